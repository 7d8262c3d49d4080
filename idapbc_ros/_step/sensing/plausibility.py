"""Telling readings that no robot could give from those that this one might."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._law.plan import Plan

# No joint moves faster than this many times its envelope's speed.
_TIMES_THE_ENVELOPE = 10.0
# However narrow the envelope, an angle may turn at this many rad/s, and a slide run at so many m/s.
_LEAST_TURNING, _LEAST_SLIDING = 100.0, 10.0
# A stated limit, or a swing-up's top speed, may be passed by this factor.
_TIMES_THE_LIMIT = 3.0
# Beyond those, a speed may be this many times the one before it.
_GAIN = 2.0
# Stamps jitter, so two readings are taken to be at least this many seconds apart.
_SHORTEST_SPAN = 0.004
# Noise may add this share of the envelope to a reading, and rounding this many counts.
_NOISE, _COUNTS = 0.25, 4.0


@dataclass(frozen=True)
class Possible:
    """For each reading: the ``speed`` that it cannot leap past, and what ``noise`` may add."""

    speed: Array
    noise: Array

    @staticmethod
    def of(design: Design, plan: Plan | None) -> Possible:
        """Return the bounds on the coordinates."""
        plant, (reach, speed) = design.plant, np.split(design.envelope, 2)
        stated = np.abs(np.linalg.inv(plant.gearing)) @ plant.hardware.velocity_limits
        if plan:
            stated = np.maximum(stated, plan.top_speeds)
        least = np.where(plant.revolute, _LEAST_TURNING, _LEAST_SLIDING)
        top = np.max([_TIMES_THE_ENVELOPE * speed, _TIMES_THE_LIMIT * stated, least], axis=0)
        return Possible(top, _NOISE * reach + _COUNTS * plant.resolution)

    def through(self, gearing: Array) -> Possible:
        """Return the bounds on ``gearing`` × the coordinates."""
        return Possible(np.abs(gearing) @ self.speed, np.abs(gearing) @ self.noise)

    def after(self, last_speed: ca.SX) -> Possible:
        """Return the bounds on the next reading. A wheel in the air can gather any speed."""
        return Possible(ca.fmax(self.speed, _GAIN * ca.fabs(last_speed)), self.noise)

    def exceeded(self, travel: ca.SX, seconds: ca.SX) -> ca.SX:
        """Return, for each reading, whether |travel| > speed × seconds + noise."""
        return ca.fabs(travel) > self.speed * ca.fmax(seconds, _SHORTEST_SPAN) + self.noise
