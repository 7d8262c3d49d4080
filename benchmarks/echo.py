"""The baseline for latency: an rclpy node that answers each state and computes nothing."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from idapbc_ros._ros import names, plumbing

if __name__ == "__main__":
    rclpy.init()
    node, answer = Node("echo"), Float64MultiArray(data=[1.0])
    publisher = node.create_publisher(Float64MultiArray, names.COMMANDS, plumbing.RELIABLE)
    node.create_subscription(
        JointState, names.STATES, lambda _: publisher.publish(answer), plumbing.LATEST
    )
    with contextlib.suppress(ExternalShutdownException, RuntimeError):
        rclpy.spin(node)
