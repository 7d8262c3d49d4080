"""The time between states, evened out where they come in bursts."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._step.context import Context, StepStage

# A burst is a time step above this many mean ones, followed by one below this share of the mean.
_LONG, _SHORT = 1.7, 0.3
# The mean is over this many states, and bursts are expected for this many seconds after the last.
_MEAN_OF, _BURSTS_LAST = 256, 1.0
# A group has at most this many states, and this many times as many as its time accounts for.
_LARGEST_GROUP, _MOST_SURPLUS = 64, 2
# Time that earlier bursts left over is paid out over this many states. No more than these
# seconds are ever held back.
_PAID_OVER, _MOST_BACKLOG = 500, 0.05


class Pace(StepStage):
    """States that are stamped on arrival may come in bursts, though read at a steady pace.

    The long time step before a burst is then shared out among its states. A *group* is a state
    and those that come on its heels. The mean learns from whole groups, so bursts do not sway it.

    Attributes:
        step: The seconds that this state stands for.
        backlog: The seconds that are yet to be shared out.
        in_burst: Whether this state came on the heels of another.
        bursts: The number of bursts so far.
    """

    step = Output()
    backlog = Output()
    in_burst = Output()
    bursts = Output()
    _mean = State()
    _after_long_step = State()
    _bursty_time = State()
    _left_over = State()
    _group_time = State()
    _group_size = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "pace")
        self.step = self.backlog = self.bursts = self._bursty_time = self._left_over = 0
        self._group_time = self._group_size = 0
        self.in_burst = self._after_long_step = False
        self._mean = self.period

    def give(self, dt: float) -> None:
        """Take a time step as it is."""
        self.step = dt

    def forget(self) -> None:
        """Drop the time of the states that never came."""
        self.backlog = self._left_over = 0

    def restart(self) -> None:
        """Drop all that was learnt."""
        self.forget()
        self._mean = self.period
        self._bursty_time = self._after_long_step = self._group_time = self._group_size = 0

    def update(self, dt: ca.SX) -> None:
        """Work out ``step``. A bad time step, or a timeout, is passed on as it is."""
        ordinary = both(dt >= 0, dt <= self.parameters.state_timeout)
        short = both(ordinary, dt < _SHORT * self._mean)
        begins = both(short, self._after_long_step)
        self._after_long_step = both(ordinary, dt > _LONG * self._mean)
        self.bursts += begins
        left = choose(ordinary, ca.fmax(self._bursty_time - dt, 0), 0)
        self._bursty_time = choose(begins, _BURSTS_LAST, left)
        self._learn_mean(dt, ordinary, short)

        bursty, owed = self._bursty_time > 0, self.backlog + dt
        self._left_over = choose(short, self._left_over, self.backlog)
        share = ca.fmin(owed, self._mean + self._left_over / _PAID_OVER)
        share = ca.fmax(share, owed - _MOST_BACKLOG)
        self.step = choose(bursty, share, dt)
        self.backlog = choose(bursty, owed - share, 0)
        self.in_burst = both(bursty, short)

    def _learn_mean(self, dt: ca.SX, ordinary: ca.SX, short: ca.SX) -> None:
        """Take in the group that has ended, if one has, and add this state to the present one."""
        ended = either(not_(short), self._group_size >= _LARGEST_GROUP)
        surplus = self._group_time - self._group_size * self._mean
        self._mean += choose(ended, surplus / _MEAN_OF, 0)
        time, size = choose(ended, 0, self._group_time), choose(ended, 0, self._group_size)
        awaited = both(self._bursty_time > 0, size * self._mean < _MOST_SURPLUS * time)
        paused = both(dt == 0, not_(awaited))
        counts = both(ordinary, not_(paused))
        self._group_time = time + choose(counts, dt, 0)
        self._group_size = size + counts
