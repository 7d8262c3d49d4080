"""The controller node and ros2_control, for a real robot."""

from launch import LaunchDescription

from idapbc_ros._ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    """``ros2 launch idapbc_ros hardware.launch.py --show-args`` lists the arguments."""
    return describe("hardware")
