"""Trim: the sensors' zero errors and the steady loads, which the observer's corrections reveal."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, every, some
from idapbc_ros._graphs.stage import Constant, Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.observer_design import observer_for

# The unknowns move only while no joint is faster than this share of its envelope.
_CALM = 0.5
# Their corrections are averaged over this many seconds, and must point within this many bounds.
_DRIFT_TIME, _PLAUSIBLE = 0.1, 1.5
# After an average that does not, they stand still for this many seconds, while it dies away.
_PAUSE = 0.4


def _averaged(rate: ca.SX, correction: ca.SX, seconds: ca.SX) -> ca.SX:
    return (_DRIFT_TIME * rate + correction) / (_DRIFT_TIME + seconds)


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
    _quick_drift = State()
    _pause = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "trim")
        self._filter = observer_for(self.design)
        loads = np.zeros(self.plant.m)
        self.load = loads if self.design.trim else Constant(loads)
        self.unknowns = self._drift = self._quick_drift = np.zeros(len(self._filter.names))
        self._allowed = False
        self._pause = 0

    @property
    def offset(self) -> ca.SX:
        """Each position's reading less its true value."""
        return ca.DM(self._filter.offsets) @ self.unknowns

    @property
    def watches(self) -> bool:
        """Whether it holds back for pushes. A burden that changes has to be followed at once."""
        return bool(self._filter.names) and not self.plant.base.burden.changes

    @property
    def at_a_bound(self) -> ca.SX:
        """Whether an unknown can grow no further."""
        return some(ca.fabs(self.unknowns) >= self._filter.bounds)

    def allow(self, allowed: ca.SX, velocity_error: ca.SX) -> None:
        """Let the unknowns move at the next reading, if the robot is also calm.

        A free joint does not count: a zero error is just what keeps a reaction wheel spinning.
        """
        speeds = choose(self.plant.held, ca.fabs(velocity_error), 0)
        calm = ca.mmax(speeds / self.design.envelope[self.plant.n :]) < _CALM
        calm = either(calm, not self.watches)
        self._allowed = both(allowed, calm, self.design.trim)

    def hold(self) -> None:
        """Keep the unknowns as they are until they are next allowed to move."""
        self._allowed = False

    def forget(self) -> None:
        """Drop the recent corrections. The unknowns are constants, so they are kept."""
        self.hold()
        self._drift = self._quick_drift = self._pause = 0

    def reset(self) -> None:
        """Drop the unknowns too, since a fault may have misled them."""
        self.forget()
        self.put(0)

    def watch(self, quick_correction: ca.SX, seconds: ca.SX) -> None:
        """Pause after corrections that no unknown within its bounds would give, as a push does.

        These are the quick filter's, since the calm one makes a push look like an unknown.
        """
        if not self.watches:
            return
        self._quick_drift = _averaged(self._quick_drift, quick_correction, seconds)
        shares = ca.fabs(self._quick_drift) * self._filter.trim_time / self._filter.bounds
        self._pause = choose(every(shares < _PLAUSIBLE), ca.fmax(self._pause - seconds, 0), _PAUSE)

    def update(self, correction: ca.SX, seconds: ca.SX) -> None:
        """Move the unknowns by an average of their corrections, unless they are held or paused."""
        if not self._filter.names:
            return
        bounds = self._filter.bounds
        self._drift = _averaged(self._drift, correction, seconds)
        change = choose(both(self._allowed, self._pause == 0), self._drift * seconds, 0)
        self.put(clip(self.unknowns + change, -bounds, bounds))

    def put(self, unknowns: ca.SX | float) -> None:
        """Set the unknowns."""
        if self._filter.names:
            self.unknowns = unknowns
            self.load = ca.DM(self._filter.loads) @ self.unknowns
