"""The control step and what feeds it, with no ROS in it."""
