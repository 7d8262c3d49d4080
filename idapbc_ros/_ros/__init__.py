"""Thin nodes around the supervisor and the rig, and launch plans. Only this imports rclpy."""
