"""The limits of a move: those of the spec's ``motion``, and defaults from the robot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design

# A move may use this share of the effort that holding leaves, and of a drive's top speed.
EFFORT_SHARE, _SPEED_SHARE = 0.8, 0.95
# A path may use this share: its times are the user's.
PATH_EFFORT_SHARE = 0.93
# By default an angle that does not lead may lean by this many radians, and any other such joint by
# half of its envelope. A leading joint may move at this many times its envelope's speed.
_LEAN, _TIMES_THE_ENVELOPE = 0.25, 2.0


@dataclass(frozen=True, eq=False)
class Limits:
    """Infinity stands for none.

    Attributes:
        speed: Of each joint.
        shaft_speed: Of each shaft.
        lean: How far each joint may be from the equilibrium that is being passed.
        push: The most that each effort may differ from the one that holds that equilibrium, beside
            its own limits.
    """

    speed: Array
    shaft_speed: Array
    lean: Array
    push: Array

    @staticmethod
    def of(design: Design, leading: list[int]) -> Limits:
        """Return the limits of a robot with these leading joints."""
        plant = design.plant
        leads, usual = np.isin(np.arange(plant.n), leading), design.envelope[plant.n :]
        speed = np.where(leads, _TIMES_THE_ENVELOPE * usual, np.inf)
        for joint in plant.mechanism.described_joints:
            if joint.name in plant.joints and joint.velocity:
                i = plant.joints.index(joint.name)
                speed[i] = min(speed[i], joint.velocity if plant.driven[i] else np.inf)
        lean = np.where(plant.revolute, _LEAN, design.envelope[: plant.n] / 2)
        lean = np.where(plant.cyclic | leads, np.inf, lean)
        for kind, limits in (("speed", speed), ("lean", lean)):
            for name, value in plant.motion.get(kind, {}).items():
                limits[plant.joints.index(name)] = value
        top = plant.hardware.velocity_limits
        unlimited = ~np.isfinite(plant.effort_limits).all(axis=0)
        push = np.where(unlimited, np.abs(design.linear.gain) @ design.envelope, np.inf)
        return Limits(speed, np.where(top > 0, _SPEED_SHARE * top, np.inf), lean, push)
