"""Waiting, after a lift or a fall, for the hand that stands the robot up to let go."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._plant.rolling import PITCH
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core

# It stands within so many radians of upright. It falls at the speed that a fall has at this angle.
_UPRIGHT, _FALLING = 0.3, 0.03
# Seconds: for which it must have been held still, and after that in which it must be let go.
_STANDING_TIME, _GRACE = 0.25, 0.5
# The pitch rate is averaged over this many seconds.
_SMOOTHING = 0.01


class Hand(StepStage):
    """A robot has been let go when it begins to fall away from upright.

    To start by itself, it must first have been held still there.
    """

    in_hand = Output()
    _rate = State()
    _still_time = State()
    _grace = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "hand")
        self._core = core
        self._falling_rate = _FALLING * self.plant.linearisation.falling_rate
        self.in_hand = False
        self._rate = self._still_time = self._grace = 0

    def expect(self, condition: ca.SX) -> None:
        """Note whether the robot will be in a hand before it next stands, and forget the last."""
        self.in_hand = condition
        self._rate = self._still_time = self._grace = 0

    @property
    def _lean(self) -> ca.SX:
        return self.design.error(self._core.observer.position, self.plant.equilibrium)[PITCH]

    def update(self) -> None:
        """Take in a state in which the robot is not driven."""
        sensors = self._core.sensors
        seconds = sensors.interval
        self._rate += (sensors.velocity[PITCH] - self._rate) * seconds / (_SMOOTHING + seconds)
        still = both(ca.fabs(self._lean) < _UPRIGHT, ca.fabs(self._rate) < self._falling_rate)
        self._still_time = choose(still, self._still_time + seconds, 0)
        stood = self._still_time > _STANDING_TIME
        self._grace = choose(stood, _GRACE, ca.fmax(self._grace - seconds, 0))

    def objection(self) -> Cause:
        """It has not been let go."""
        rate = ca.fabs(self._rate) / self._falling_rate
        moving = both(rate > 1, rate < _UPRIGHT / _FALLING, ca.fabs(self._lean) < _UPRIGHT)
        asked = both(not_(self.parameters.restart), self._rate * self._lean > 0)
        let_go = both(moving, either(self._grace > 0, asked))
        return Cause(Reason.IN_HAND, both(self.in_hand, not_(let_go)))
