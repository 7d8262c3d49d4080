"""A board on a serial port: the protocol, and the computer's end of it. No ROS is in it."""
