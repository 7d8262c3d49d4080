"""Carrying a state forward in time by the model, for the observer and for predictions."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._law.design import Design
from idapbc_ros._plant import motion
from idapbc_ros._step.context import Context, StepStage

_LONGEST_STEP = 0.025
_MOST_STEPS = 1000
# A gap of more periods than this is not bridged by the model.
LONGEST_GAP = 12


def longest_step(design: Design) -> float:
    """Return the longest step in seconds that integrates the plant stably."""
    return min(_LONGEST_STEP, 1.5 / (motion.fastest_pole(design.plant) + 1e-9))


def operations(design: Design, seconds: float) -> int:
    """Return about how many operations it takes to advance by so many seconds."""
    steps = math.ceil(seconds / longest_step(design))
    return int(4 * steps * design.plant.acceleration.n_instructions())


class Motion(StepStage):
    """``state`` is the (q, q̇) at which the last ``advance`` ended."""

    state = Output()
    _effort = State()
    _time_left = State()
    _mass_factor = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "motion")
        self.state = np.zeros(2 * self.plant.n)
        self._effort = np.zeros(self.plant.m)
        self._time_left = 0
        self._mass_factor = 1

    def advance(self, state: ca.SX, effort: ca.SX, seconds: Any, mass_factor: Any = 1) -> None:
        """Hold an effort from a true (q, q̇), on a robot whose masses are scaled by a factor."""
        self.state = state
        self._effort = effort
        self._time_left = seconds
        self._mass_factor = mass_factor
        self._integrate()

    @routine
    def _integrate(self) -> None:
        plant, longest = self.plant, longest_step(self.design)
        rest = np.append(plant.equilibrium, np.zeros(plant.n))
        most_seconds = max(_LONGEST_STEP, LONGEST_GAP / self.design.rate, plant.hardware.delay)
        with self.repeat("time_left", min(math.ceil(most_seconds / longest), _MOST_STEPS)):
            step, offset = ca.fmin(self._time_left, longest), self.state - rest
            friction = motion.passive_dry_friction(plant, offset, self._effort, step)
            self.state = rest + motion.advance(
                plant, offset, self._effort, step, friction, self._mass_factor
            )
            self._time_left -= step
