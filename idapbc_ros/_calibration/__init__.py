"""Finding a running rig's zeros, signs and scales, with its owner's help. No ROS is in it."""
