"""Python that runs at each tick around the step, with no ROS in it."""
