"""A rig whose board is on a serial port."""

from launch import LaunchDescription

from idapbc_ros._ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    """``ros2 launch idapbc_ros serial.launch.py --show-args`` lists the arguments."""
    return describe("serial")
