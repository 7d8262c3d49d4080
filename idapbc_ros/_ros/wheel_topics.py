"""The controller node's topics for a robot on wheels: ``cmd_vel`` in, and ``odom`` out."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import Quaternion, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from idapbc_ros._host import reporting
from idapbc_ros._host.machine import Machine
from idapbc_ros._host.odometry import odometry_of
from idapbc_ros._ros import names, plumbing

_KINDS = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}


class WheelTopics:
    """``cmd_vel`` takes whichever of Twist and TwistStamped is being published on it."""

    def __init__(self, node: Node, machine: Machine) -> None:
        self._node, self._machine, self._looked = node, machine, -math.inf
        self._commands = self._listen(Twist)
        self._odometry = node.create_publisher(Odometry, names.ODOMETRY, 10)
        self._transforms: Any = None
        if machine.settings["enable_odom_tf"]:
            try:
                from tf2_msgs.msg import TFMessage
            except ImportError:
                node.get_logger().info("tf2_msgs is not installed, so odom has no transform")
            else:
                self._transforms = node.create_publisher(TFMessage, "/tf", 100)

    def close(self) -> None:
        """Remove the topics."""
        self._node.destroy_subscription(self._commands)
        for publisher in filter(None, (self._odometry, self._transforms)):
            self._node.destroy_publisher(publisher)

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
        if stamp is not None and self._machine.count("has_state"):
            self._publish(stamp)

    def _publish(self, stamp: Any) -> None:
        odometry, settings = odometry_of(self._machine), self._machine.settings
        message = Odometry(child_frame_id=settings["base_frame_id"])
        message.header.stamp, message.header.frame_id = stamp, settings["odom_frame_id"]
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = odometry.x, odometry.y
        pose.orientation = Quaternion(z=odometry.quaternion_z, w=odometry.quaternion_w)
        twist.linear.x, twist.angular.z = odometry.speed, odometry.turn_rate
        self._odometry.publish(message)
        if self._transforms:
            moved = TransformStamped(header=message.header, child_frame_id=message.child_frame_id)
            shift, moved.transform.rotation = moved.transform.translation, pose.orientation
            shift.x, shift.y = pose.position.x, pose.position.y
            self._transforms.publish(self._transforms.msg_type(transforms=[moved]))
