"""The controller node's topics on wheels: ``cmd_vel`` in; odometry, frames and limits out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav_msgs import msg as nav_msgs
from rclpy.node import Node
from std_msgs.msg import Header

from idapbc_ros._host import reporting
from idapbc_ros._host.machine import Machine
from idapbc_ros._host.odometry import Odometry, Report
from idapbc_ros._ros import names, plumbing

_KINDS = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}


def _fill(vector: Any, other: Any, numbers: Sequence[float]) -> None:
    """Share numbers out between a vector, and a second vector or a quaternion."""
    for part, own in ((vector, numbers[:3]), (other, numbers[3:])):
        for axis, number in zip("xyzw", own, strict=False):
            setattr(part, axis, number)


class WheelTopics:
    """``cmd_vel`` takes whichever of Twist and TwistStamped is being published on it."""

    def __init__(self, node: Node, machine: Machine) -> None:
        self._node, self._machine, self._looked = node, machine, -math.inf
        self._source = Odometry(machine, node.get_namespace())
        self._commands = self._listen(Twist)
        self._odometry = node.create_publisher(nav_msgs.Odometry, names.ODOMETRY, 10)
        self._limits = node.create_publisher(
            DiagnosticStatus, reporting.LIMITS_TOPIC, plumbing.LATCHED
        )
        self._limited: Any = None
        if machine.settings["publish_limited_velocity"]:
            topic = reporting.LIMITED_VELOCITY_TOPIC
            self._limited = node.create_publisher(TwistStamped, topic, 10)
        self._transforms: Any = None
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            node.get_logger().info("tf2_msgs is not installed, so odom has no transform")
        else:
            self._transforms = node.create_publisher(TFMessage, "/tf", 100)

    def close(self) -> None:
        """Remove the topics."""
        self._node.destroy_subscription(self._commands)
        for each in filter(None, (self._odometry, self._limits, self._limited, self._transforms)):
            self._node.destroy_publisher(each)

    def _listen(self, kind: Any) -> Any:
        return self._node.create_subscription(kind, names.DRIVING, self._steer, plumbing.LATEST)

    def _steer(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._machine.steer(twist.linear.x, twist.angular.z)

    def tick(self, now: float, stamp: Any) -> None:
        """Follow the publishers' type, and publish the odometry of any new state's ``stamp``."""
        if now - self._looked >= reporting.LOOKING_PERIOD:
            found = self._node.get_publishers_info_by_topic(self._commands.topic_name)
            kinds = [_KINDS[each.topic_type] for each in found if each.topic_type in _KINDS]
            self._looked = now
            if kinds and self._commands.msg_type not in kinds:
                self._node.destroy_subscription(self._commands)
                self._commands = self._listen(kinds[0])
        if limits := self._source.new_limits():
            self._publish_limits(limits)
        if stamp is not None and (report := self._source.report(now)):
            stamped = stamp.sec or stamp.nanosec
            self._publish(report, stamp if stamped else self._node.get_clock().now().to_msg())

    def _publish_limits(self, limits: list[tuple[str, str]]) -> None:
        status = DiagnosticStatus(
            name=reporting.LIMITS_NAME.format(node=self._node.get_name()),
            message=reporting.LIMITS_MESSAGE,
            hardware_id=reporting.HARDWARE_ID,
            values=[KeyValue(key=key, value=value) for key, value in limits],
        )
        self._limits.publish(status)

    def _publish(self, report: Report, stamp: Any) -> None:
        header = Header(stamp=stamp, frame_id=report.frame)
        message = nav_msgs.Odometry(header=header, child_frame_id=report.child_frame)
        _fill(message.pose.pose.position, message.pose.pose.orientation, report.pose)
        _fill(message.twist.twist.linear, message.twist.twist.angular, report.twist)
        message.pose.covariance = np.diag(report.pose_variances).ravel()
        message.twist.covariance = np.diag(report.twist_variances).ravel()
        self._odometry.publish(message)
        if self._limited:
            limited = TwistStamped(header=Header(stamp=stamp, frame_id=report.footprint))
            limited.twist.linear.x, limited.twist.angular.z = report.limited
            self._limited.publish(limited)
        if self._transforms:
            tree = self._transforms.msg_type()
            for parent, child, pose in report.transforms:
                header = Header(stamp=stamp, frame_id=parent)
                tree.transforms.append(
                    each := TransformStamped(header=header, child_frame_id=child)
                )
                _fill(each.transform.translation, each.transform.rotation, pose)
            self._transforms.publish(tree)
