"""Trim: the sensors' zero errors and the steady loads, which the observer's corrections reveal."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, every
from idapbc_ros._graphs.stage import Constant, Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.observer_design import observer_for

# The unknowns move only while no joint is faster than this share of its envelope.
_CALM = 0.5
# Their corrections are averaged over this many seconds, and must point within this many bounds.
_DRIFT_TIME, _PLAUSIBLE = 0.1, 1.5


class Trim(StepStage):
    """A design without ``trim`` has no unknowns, and its offsets and loads are zero.

    Attributes:
        unknowns: What has been found, in the order of the observer's ``names``.
        load: The effort that acts beside each input's.
    """

    unknowns = Output()
    load = Output()
    _drift = State()
    _allowed = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "trim")
        self._filter = observer_for(self.design)
        loads = np.zeros(self.plant.m)
        self.load = loads if self.design.trim else Constant(loads)
        self.unknowns = self._drift = np.zeros(len(self._filter.names))
        self._allowed = False

    @property
    def offset(self) -> ca.SX:
        """Each position's reading less its true value."""
        return ca.DM(self._filter.offsets) @ self.unknowns

    def allow(self, allowed: ca.SX, velocity_error: ca.SX) -> None:
        """Let the unknowns move at the next reading, if the robot is also calm.

        A free joint does not count: a zero error is just what keeps a reaction wheel spinning.
        """
        speeds = choose(self.plant.held, ca.fabs(velocity_error), 0)
        calm = ca.mmax(speeds / self.design.envelope[self.plant.n :]) < _CALM
        self._allowed = both(allowed, calm, self.design.trim)

    def hold(self) -> None:
        """Keep the unknowns as they are until they are next allowed to move."""
        self._allowed = False

    def forget(self) -> None:
        """Drop the recent corrections. The unknowns are constants, so they are kept."""
        self.hold()
        self._drift = 0

    def reset(self) -> None:
        """Drop the unknowns too, since a fault may have misled them."""
        self.forget()
        self._set(0)

    def update(self, correction: ca.SX, seconds: ca.SX) -> None:
        """Move the unknowns by an average of their corrections, if they could explain as much.

        A push or a hand gives corrections that no unknown within its bounds would, and is ignored.
        """
        if not self._filter.names:
            return
        bounds = self._filter.bounds
        self._drift = (_DRIFT_TIME * self._drift + correction) / (_DRIFT_TIME + seconds)
        plausible = every(ca.fabs(self._drift) * self._filter.trim_time / bounds < _PLAUSIBLE)
        change = choose(both(self._allowed, plausible), self._drift * seconds, 0)
        self._set(clip(self.unknowns + change, -bounds, bounds))

    def _set(self, unknowns: ca.SX | float) -> None:
        if self._filter.names:
            self.unknowns = unknowns
            self.load = ca.DM(self._filter.loads) @ self.unknowns
