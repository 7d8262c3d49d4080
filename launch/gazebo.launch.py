"""The controller node and gz-sim, through ros_gz_bridge or gz_ros2_control."""

from launch import LaunchDescription

from idapbc_ros._ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    """``ros2 launch idapbc_ros gazebo.launch.py --show-args`` lists the arguments."""
    return describe("gazebo")
