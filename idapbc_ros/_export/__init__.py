"""The step as C, and as a ros2_control plugin around that C."""
