"""State to command through the node, beside a node that only echoes; start-up and memory."""

from __future__ import annotations

import os
import time

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from benchmarks.common import bundled, child, judged, resident_megabytes
from idapbc_ros._ros import names, plumbing

CONTROLLER = ["idapbc_ros._ros.entry", "controller_node"]


class Probe:
    """Sends states into one namespace and times the answers."""

    def __init__(self, namespace: str, joints: list[str]) -> None:
        node = Node("probe", namespace=namespace)
        self.state = JointState(
            name=joints, position=[0.001] * len(joints), velocity=[0.0] * len(joints)
        )
        self.publisher = node.create_publisher(JointState, names.STATES, plumbing.RELIABLE)
        node.create_subscription(Float64MultiArray, names.COMMANDS, self._note, plumbing.RELIABLE)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(node)
        self.arrived, self.count = 0.0, 0

    def _note(self, _: object) -> None:
        self.arrived = time.perf_counter()

    def round_trip(self) -> float:
        """Return the seconds until the answer, or infinity after 50 ms."""
        self.count += 1
        stamp = self.state.header.stamp
        stamp.sec, stamp.nanosec = divmod(self.count * 2_000_000, 10**9)
        self.arrived, sent = 0.0, time.perf_counter()
        self.publisher.publish(self.state)
        while not self.arrived and time.perf_counter() - sent < 0.05:
            self.executor.spin_once(0.05)
        return self.arrived - sent if self.arrived else np.inf

    def connect(self) -> None:
        """Wait for the first answer."""
        if not any(np.isfinite(self.round_trip()) for _ in range(1200)):
            raise RuntimeError("the node does not answer")

    def sample(self, count: int) -> list[float]:
        """Time round trips at 500 Hz."""
        trips = []
        for _ in range(count):
            trips.append(self.round_trip())
            time.sleep(max(0.002 - trips[-1], 0))
        return trips


def main() -> None:
    """Alternate between the two nodes, so that both meet the same load."""
    rclpy.init()
    space = f"/bench{os.getpid()}"
    for name in ("chain8", "cartpole"):
        probe, began = Probe(f"{space}/{name}", bundled(name).joints), time.perf_counter()
        with child(CONTROLLER, f"{space}/{name}", controller=name) as process:
            probe.connect()
            ready = time.perf_counter() - began
            print(
                f"{name}: ready in seconds {judged(ready, 3)}, "
                f"MB {judged(resident_megabytes(process), 250)}"
            )
    joints = bundled("cartpole").joints
    probes = [Probe(f"{space}/{name}", joints) for name in ("ours", "echo")]
    with (
        child(CONTROLLER, f"{space}/ours", controller="cartpole", state_timeout=5),
        child(["benchmarks.echo"], f"{space}/echo"),
    ):
        for probe in probes:
            probe.connect()
            probe.sample(300)
        trips = np.array([[probe.sample(100) for probe in probes] for _ in range(60)])
    for label, percentile, target in (("median", 50, 1.25), ("99th percentile", 99, 1.5)):
        ours, echo = np.percentile(trips, percentile, axis=(0, 2))
        print(
            f"{label}: {1e6 * ours:.0f} us, echo {1e6 * echo:.0f} us, "
            f"ratio {judged(ours / echo, target)}"
        )
    rclpy.try_shutdown()
