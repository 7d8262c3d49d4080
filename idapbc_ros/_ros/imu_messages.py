"""sensor_msgs/Imu, to and from the step's ten numbers."""

from __future__ import annotations

from collections.abc import Sequence

from sensor_msgs.msg import Imu


def numbers(message: Imu) -> list[float]:
    """A part whose covariance starts with −1 is absent. An absent gyro is NaN, the others zero."""
    turn, gyro, felt = message.orientation, message.angular_velocity, message.linear_acceleration
    parts = (
        ([turn.x, turn.y, turn.z, turn.w], message.orientation_covariance, 0.0),
        ([gyro.x, gyro.y, gyro.z], message.angular_velocity_covariance, float("nan")),
        ([felt.x, felt.y, felt.z], message.linear_acceleration_covariance, 0.0),
    )
    return [absent if spread[0] == -1 else x for part, spread, absent in parts for x in part]


def message_of(reading: Sequence[float], frame: str, oriented: bool) -> Imu:
    """Invert ``numbers``."""
    message = Imu()
    turn, gyro, felt = message.orientation, message.angular_velocity, message.linear_acceleration
    message.header.frame_id = frame
    gyro.x, gyro.y, gyro.z, felt.x, felt.y, felt.z = reading[4:]
    if oriented:
        turn.x, turn.y, turn.z, turn.w = reading[:4]
    else:
        message.orientation_covariance[0] = -1
    return message
