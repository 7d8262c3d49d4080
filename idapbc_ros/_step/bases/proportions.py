"""The few sizes by which the step's rules for two wheels are scaled."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from idapbc_ros._plant import drives, traction
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.plant import Plant

_NO_TOP_SPEED = 1e9


@dataclass(frozen=True)
class Proportions:
    """In metres and seconds.

    Attributes:
        height: l, from the axle to the centre of mass, and no less than the wheels' radius.
        top_speed: The speed of a rim at which the slower drive has nothing left to give.
    """

    radius: float
    half_track: float
    height: float
    gravity: float
    top_speed: float

    @staticmethod
    def of(plant: Plant) -> Proportions:
        """Measure a plant on two wheels."""
        base, height = cast(TwoWheels, plant.base), cast(TwoWheels, plant.base).height
        top_speed = _top_wheel_speed(plant) * base.radius
        height = max(height, base.radius)
        return Proportions(base.radius, base.half_track, height, base.gravity, top_speed)

    @property
    def natural_speed(self) -> float:
        """√(g l), which is more than any push that could be caught."""
        return math.sqrt(self.gravity * self.height)

    @property
    def natural_time(self) -> float:
        """√(l / g)."""
        return math.sqrt(self.height / self.gravity)


def _top_wheel_speed(plant: Plant) -> float:
    """Return the least rad/s at which a velocity limit, back-EMF or drag stops a wheel gaining."""
    hardware, tops = plant.hardware, [_NO_TOP_SPEED]
    limits = np.abs(traction.motor_limits(plant)).min(axis=0)
    for shaft, j, _ in plant.motors:
        viscous, dry = plant.viscous[shaft], plant.dry[shaft]
        slowing = viscous + drives.emf_damping(plant)[shaft]
        for effort, slope in (limits[j], viscous), (hardware.drives[j].stall, slowing):
            if slope and effort > dry:
                tops.append((effort - dry) / slope)
        tops.append(hardware.velocity_limits[shaft] or _NO_TOP_SPEED)
    return float(min(tops))
