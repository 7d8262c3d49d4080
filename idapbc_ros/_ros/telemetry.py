"""What the controller node shows: diagnostics, the log, Ĥ and the state as it understands it."""

from __future__ import annotations

import math
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from idapbc_ros._host import reporting
from idapbc_ros._host.health import Health, Source, Status
from idapbc_ros._host.reporter import LogLine, Reporter
from idapbc_ros._ros.wheel_topics import WheelTopics


def diagnostics(node: Node, name: str, hardware: str, status: Status) -> DiagnosticArray:
    """Return the message for one status."""
    entry = DiagnosticStatus(
        level=getattr(DiagnosticStatus, status.level),
        name=name,
        message=status.message,
        hardware_id=hardware,
        values=[KeyValue(key=key, value=value) for key, value in status.values.items()],
    )
    array = DiagnosticArray(status=[entry])
    array.header.stamp = node.get_clock().now().to_msg()
    return array


class Telemetry:
    """All of it is published from ``tick``, away from the path of a command."""

    def __init__(self, node: Node, supervisor: Source) -> None:
        self._node, self._supervisor, self._health = node, supervisor, Health(supervisor)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._energy = node.create_publisher(Float64, "~/energy", 10)
        self._effort = node.create_publisher(Float64MultiArray, "~/effort", 10)
        self._state = node.create_publisher(JointState, "~/state", 10)
        machine = supervisor.machine
        self._wheels = None if machine.plant.base.refusal("steer") else WheelTopics(node, machine)
        self._stamp: Any = None
        self._reporter = Reporter(self._health)

    def close(self) -> None:
        """Remove the publishers."""
        for publisher in (self._diagnostics, self._energy, self._effort, self._state):
            self._node.destroy_publisher(publisher)
        if self._wheels:
            self._wheels.close()

    def note_state(self, stamp: Any, seconds: float, longest: float = 0.0) -> None:
        """Record a state and how long it took, or the last of several and their times."""
        self._health.record(seconds, longest)
        self._stamp = stamp

    def tick(self, now: float) -> None:
        """Publish the newest state to whoever listens, and the diagnostics when due or changed."""
        machine = self._supervisor.machine
        if self._stamp is not None and machine.count("has_state"):
            if self._energy.get_subscription_count() and math.isfinite(h := machine.inspect()[0]):
                self._energy.publish(Float64(data=h))
            if self._effort.get_subscription_count():
                self._effort.publish(Float64MultiArray(data=machine.values["effort"].tolist()))
            if self._state.get_subscription_count():
                q, qd = (machine.values[name].tolist() for name in ("position", "velocity"))
                state = JointState(name=machine.plant.joints, position=q, velocity=qd)
                state.header.stamp = self._stamp
                self._state.publish(state)
        if self._wheels:
            self._wheels.tick(now, self._stamp)
        self._stamp = None
        if self._reporter.due(now):
            self.report(now)

    def report(self, now: float) -> None:
        """Publish the diagnostics, and log what is new."""
        node = self._node
        status, lines = self._reporter.report(now)
        name = reporting.STATUS_NAME.format(node=node.get_name())
        self._diagnostics.publish(diagnostics(node, name, reporting.HARDWARE_ID, status))
        self.log(lines)

    def log(self, lines: list[LogLine]) -> None:
        """Write to the node's log."""
        node = self._node
        for line in lines:
            # rclpy ties a severity to each calling line, so each needs its own.
            if line.is_error:
                node.get_logger().error(line.text)
            else:
                node.get_logger().info(line.text)
