"""The numbers of an odometry message. No ROS is in it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from idapbc_ros._host.machine import Machine


@dataclass(frozen=True)
class Odometry:
    """A place in m, the quaternion of its yaw, and the estimated speeds in m/s and rad/s."""

    x: float
    y: float
    quaternion_z: float
    quaternion_w: float
    speed: float
    turn_rate: float


def odometry_of(machine: Machine) -> Odometry:
    """Return the odometry of a robot on wheels."""
    (x, y, _), yaw = machine.values["odometry"].tolist(), float(machine.values["yaw"][0])
    speed, turn_rate, _ = machine.values["velocity"].tolist()
    return Odometry(x, y, math.sin(yaw / 2), math.cos(yaw / 2), speed, turn_rate)
