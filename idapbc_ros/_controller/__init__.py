"""The controller object, its file, its C export, and the supervisor that has no ROS in it."""
