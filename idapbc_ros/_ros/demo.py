"""The controller node and the simulator node, run together without ``ros2 launch``."""

from __future__ import annotations

import json
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rclpy
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from idapbc_ros._errors import DesignError
from idapbc_ros._ros import children
from idapbc_ros._ros.entry import stay_on_loopback
from idapbc_ros._ros.simulator_node import SimulatorNode
from idapbc_ros._simulation.run import Run

_PATIENCE = 120.0


def perform(controller: Path, scene: Mapping[str, Any], progress: Callable[[float], None]) -> Run:
    """Run in lock-step, on this machine only and in a namespace that no real robot listens to.

    ``scene`` holds the simulator's parameters.
    """
    stay_on_loopback()
    namespace = f"/idapbc_demo_{secrets.token_hex(4)}"
    command = [sys.executable, "-m", "idapbc_ros._ros.entry", "controller_node", "--ros-args"]
    command += ["-r", f"__ns:={namespace}", "--log-level", "warn", "-p", "state_timeout:=10.0"]
    command += ["-p", f"controller:={json.dumps(str(controller.resolve()), ensure_ascii=False)}"]
    # The push is a trip, which must not crowd out the flights of a real robot.
    flights = TemporaryDirectory(prefix="idapbc-")
    command += ["-p", f"flight_folder:={json.dumps(flights.name, ensure_ascii=False)}"]
    command += ["-p", "swing_up:=true"] * scene.get("hanging", False)
    values = {"controller": str(controller), "lockstep": True, **scene}
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    child = subprocess.Popen(command, cwd=Path(__file__).parents[2])
    answered = time.monotonic()

    def keep_going() -> bool:
        if child.poll() is not None:
            raise DesignError(f"the controller node exited with code {child.returncode}")
        if time.monotonic() - answered > _PATIENCE:
            raise DesignError(
                "the controller node does not answer; is DDS traffic on loopback blocked?"
            )
        return True

    def advance(simulated: float) -> None:
        nonlocal answered
        answered = time.monotonic()
        progress(simulated)

    try:
        overrides = [Parameter(name, value=value) for name, value in values.items()]
        node = SimulatorNode(namespace=namespace, parameter_overrides=overrides)
        try:
            return node.record(keep_going, advance)
        finally:
            node.destroy_node()
    finally:
        children.end([child])
        flights.cleanup()
        rclpy.try_shutdown()
