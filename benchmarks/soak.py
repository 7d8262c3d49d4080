"""Ten minutes at 1 kHz in real time, between the two nodes: memory, rate and trips."""

from __future__ import annotations

import os
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from benchmarks.common import bundled, child, judged, resident_megabytes
from benchmarks.node import CONTROLLER
from idapbc_ros import Controller
from idapbc_ros._law.law import Law


def main() -> None:
    """Print a line each minute. Noisy sensors keep the controller working."""
    shipped, space, latest = bundled("cartpole"), f"/soak{os.getpid()}", dict[str, str]()
    rclpy.init()
    node = Node("watcher")
    node.create_subscription(
        DiagnosticArray,
        f"{space}/diagnostics",
        lambda array: latest.update({pair.key: pair.value for pair in array.status[0].values}),
        10,
    )
    with tempfile.TemporaryDirectory() as folder:
        path, memory = Path(folder, "fast.json"), []
        fast = Law(replace(shipped._blueprint.design, rate=1000.0))
        Controller(replace(shipped._blueprint, law=fast)).save(path)
        remapped = [*CONTROLLER, "--ros-args", "-r", f"/diagnostics:={space}/diagnostics", "--"]
        with (
            child(remapped, space, controller=path, latch=True, sensor_check=True) as process,
            child([CONTROLLER[0], "simulator_node"], space, controller=path, noise=0.001),
        ):
            while latest.get("state") != "engaged" and process.poll() is None:
                rclpy.spin_once(node, timeout_sec=1)
            began, answered = time.monotonic(), 0
            for minute in range(1, 11):
                while time.monotonic() < began + 60 * minute:
                    rclpy.spin_once(node, timeout_sec=1)
                memory.append(resident_megabytes(process))
                rate, answered = (int(latest["states"]) - answered) / 60, int(latest["states"])
                print(
                    f"minute {minute:2}: {memory[-1]:.1f} MB, {rate:.0f} states a second, "
                    f"{latest['state']}, {latest['trips']} trips {latest['last_trip']}",
                    flush=True,
                )
    print(f"last minute's memory over the first's: {judged(memory[-1] / memory[0], 1.02)}")
    print(f"trips: {judged(int(latest['trips']), 0)}")
    rclpy.try_shutdown()
