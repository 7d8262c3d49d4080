"""Keeps Gazebo paused until the controller answers, so that the robot cannot fall before it is up.

ros2_control activates only while time passes, so the world is nudged a few steps at a time once
everything is connected.
"""

from __future__ import annotations

import subprocess
import time

import rclpy
from rclpy.node import Node
from std_msgs.msg import Float64, Float64MultiArray

from idapbc_ros._errors import InputError
from idapbc_ros._ros import names, plumbing
from idapbc_ros._ros.gazebo_model import FLAVOURS, WORLD, Flavour
from idapbc_ros._ros.stop_signals import Stop
from idapbc_ros._step.parameter import Parameter

_PARAMETERS = (
    Parameter("gazebo", "gz", "The line of Gazebo releases.", choices=tuple(FLAVOURS)),
    Parameter("topic", names.COMMANDS, "A topic on which the controller sends commands."),
)
_BETWEEN_NUDGES = 1.0


def _control(node: Node, flavour: Flavour, request: str) -> bool:
    command = [flavour.tool, "service", "-s", f"/world/{WORLD}/control", "--timeout", "3000"]
    command += [
        "--reqtype",
        f"{flavour.messages}.WorldControl",
        "--reptype",
        f"{flavour.messages}.Boolean",
    ]
    try:
        done = subprocess.run(
            [*command, "--req", request], capture_output=True, text=True, check=False
        )
    except OSError as error:
        raise InputError(f"cannot run '{flavour.tool}' to unpause Gazebo: {error}") from error
    if not (obeyed := "true" in done.stdout):
        cause = " ".join((done.stdout + done.stderr).split())[:300]
        node.get_logger().warning(
            f"'{flavour.tool} service' failed: {cause}", throttle_duration_sec=10.0
        )
    return obeyed


def run(stop: Stop) -> int:
    """Wait for a command, unpause the world, and exit."""
    node, commands = Node("idapbc_gazebo_starter"), list[object]()
    settings = plumbing.declare(node, _PARAMETERS)
    flavour, topic = FLAVOURS[settings["gazebo"]], settings["topic"]
    kind = Float64MultiArray if topic in (names.COMMANDS, names.SHOWN_EFFORT) else Float64
    # A command must have a listener besides us. The plugin only shows its effort.
    listeners = 1 if topic == names.SHOWN_EFFORT else 2
    node.create_subscription(kind, topic, commands.append, plumbing.LATEST)
    node.get_logger().info("Gazebo stays paused until the controller answers")
    nudged = time.monotonic()
    while not stop.reason:
        rclpy.spin_once(node, timeout_sec=0.1)
        if (
            node.count_subscribers(topic) < listeners
            or not node.count_publishers(topic)
            or not node.count_publishers(names.STATES)
        ):
            nudged = time.monotonic()
        elif time.monotonic() - nudged > _BETWEEN_NUDGES:
            if commands and _control(node, flavour, "pause: false"):
                node.get_logger().info("the controller is up, and Gazebo is running")
                break
            _control(node, flavour, "pause: true, multi_step: 4")
            nudged = time.monotonic()
    node.destroy_node()
    return 0
