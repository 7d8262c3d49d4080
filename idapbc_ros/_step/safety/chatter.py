"""Noticing an effort that swings quickly and widely, and goes on doing so."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage

# From this many Hz an oscillation is fast: no recovery, push or slalom keeps up such a pace.
FAST = 2.5
# The effort's mean is taken over this many seconds.
_MEAN_TIME = 0.15
# Chatter is loud from this share of the limit, rms, and violent from this one.
_LOUD, VIOLENT = 0.2, 0.6
# The seconds for which it must be loud before a warning, and violent before a trip.
_WARN_AFTER, _TRIP_AFTER = 1.5, 3.0


class Chatter(StepStage):
    """Measures the size and the frequency of each effort about its mean, window by window.

    A half cycle ends when the effort has crossed to the other side of its mean by half of
    ``_LOUD``, so that noise on top of it adds no cycles.
    """

    _mean = State()
    _side = State()
    _since_crossing = State()
    # Sums over the present window: of the square times the time, and of the half cycles that ended.
    _square_sum = State()
    _half_cycles = State()
    _cycling_time = State()
    # The last loud window's rms and Hz.
    _size = State()
    _frequency = State()
    # These count up while it is loud or violent, and down while it is not.
    _loud_time = State()
    _violent_time = State()
    _lasting = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "chatter")
        plant = self.plant
        self._joints = np.abs(plant.linearisation.inputs).argmax(axis=0).tolist()
        zeros = np.zeros(plant.m)
        self._mean = self._side = self._since_crossing = zeros
        self._square_sum = self._half_cycles = self._cycling_time = zeros
        self._size = self._frequency = zeros
        self._loud_time = self._violent_time = self._lasting = zeros

    def forget(self) -> None:
        """Start afresh."""
        self._mean = self._side = self._since_crossing = 0
        self._square_sum = self._half_cycles = self._cycling_time = 0
        self._size = self._frequency = 0
        self._loud_time = self._violent_time = self._lasting = 0

    def update(self, efforts: ca.SX, seconds: ca.SX) -> None:
        """Take in one step's efforts, as shares of their limits."""
        swing = efforts - self._mean
        self._mean += swing * (seconds / (_MEAN_TIME + seconds))
        self._square_sum += swing**2 * seconds
        side = choose(ca.fabs(swing) > _LOUD / 2, ca.sign(swing), self._side)
        crossed, since = side != self._side, self._since_crossing + seconds
        self._side = side
        self._half_cycles += crossed
        self._cycling_time += choose(crossed, since, 0)
        self._since_crossing = choose(crossed, 0, since)

    def end_window(self, seconds: ca.SX) -> None:
        """Judge a window that has lasted so long."""
        size = ca.sqrt(self._square_sum / seconds)
        frequency = choose(self._cycling_time > 0, self._half_cycles / (2 * self._cycling_time), 0)
        loud = both(size > _LOUD, frequency > FAST)
        violent = both(loud, size > VIOLENT)
        self._size = choose(loud, size, self._size)
        self._frequency = choose(loud, frequency, self._frequency)
        self._loud_time = _counted(self._loud_time, loud, seconds, _WARN_AFTER)
        self._violent_time = _counted(self._violent_time, violent, seconds, _TRIP_AFTER)
        still_lasting = both(self._lasting, self._loud_time > 0)
        self._lasting = either(self._loud_time >= _WARN_AFTER, still_lasting)
        self._square_sum = self._half_cycles = self._cycling_time = 0

    def warnings(self) -> list[Cause]:
        """An effort has been loud for long enough, and has not been quiet for as long since."""
        return self._causes(Reason.CHATTERING, self._lasting)

    def dangers(self) -> list[Cause]:
        """An effort has been violent for long enough to threaten its motor."""
        return self._causes(Reason.CHATTERED, self._violent_time >= _TRIP_AFTER)

    def _causes(self, reason: Reason, applies: ca.SX) -> list[Cause]:
        """Each cause names the joint that its input pushes most."""
        return [
            Cause(reason, applies[j], joint, self._frequency[j], 100 * self._size[j])
            for j, joint in enumerate(self._joints)
        ]


def _counted(count: ca.SX, up: ca.SX, seconds: ca.SX, most: float) -> ca.SX:
    """Return a count of seconds, moved up or down within 0 and ``most``."""
    return choose(up, ca.fmin(count + seconds, most), ca.fmax(count - seconds, 0))
