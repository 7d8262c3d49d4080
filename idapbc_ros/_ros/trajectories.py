"""The topic ``~/joint_trajectory``, and the action ``~/follow_joint_trajectory``."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from idapbc_ros._host import reporting
from idapbc_ros._host.dispatcher import Dispatcher
from idapbc_ros._host.health import Source
from idapbc_ros._host.inbox import Inbox
from idapbc_ros._ros.action_process import ActionProcess

# An order is sent once, and a long one in many packets, so none may be lost.
_ORDERS = QoSProfile(depth=10, reliability=ReliabilityPolicy.RELIABLE)


class Trajectories:
    """``state_time`` returns the last joint state's stamp, which may be by a simulation's clock."""

    def __init__(
        self, node: Node, source: Source, state_time: Callable[[], float], with_action: bool
    ) -> None:
        self._node, self._state_time = node, state_time
        self.dispatcher, joints = Dispatcher(source), source.machine.plant.joints
        self._inbox = Inbox(self.dispatcher, joints, self._clocks)
        self._subscription: Any = None
        self._action: ActionProcess | None = None
        try:
            from trajectory_msgs.msg import JointTrajectory
        except ImportError:
            node.get_logger().info("trajectory_msgs is not installed, so no trajectory is taken")
            return
        self._subscription = node.create_subscription(
            JointTrajectory, reporting.TRAJECTORY_TOPIC, self._on_message, _ORDERS, raw=True
        )
        if with_action and find_spec("control_msgs"):
            self._action = ActionProcess(node, self._inbox, joints)

    def _clocks(self) -> tuple[float, float]:
        return 1e-9 * self._node.get_clock().now().nanoseconds, self._state_time()

    def _on_message(self, message: bytes) -> None:
        self._inbox.put(message)

    def advance(self) -> None:
        """Carry on with any order. This is cheap enough to follow every state."""
        self._inbox.deliver()
        self.dispatcher.advance()
        while self._action and self.dispatcher.outcomes:
            self._action.finish(self.dispatcher.outcomes.pop(0))

    def tick(self) -> None:
        """Send any goal's feedback."""
        if self._action:
            self._action.show(self.dispatcher.progress())

    def close(self) -> None:
        """Remove the topic and the action."""
        self._inbox.close()
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        if self._action:
            self._action.close()
