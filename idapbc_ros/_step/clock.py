"""The step's time: how much has passed, and for how long no state could be used."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import Input, Output, State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage

# A time step under this share of a period counts as none.
SHORTEST_STEP = 0.05
# A burst is a time step above this many mean ones, followed by one below this share of the mean.
_LONG, _SHORT = 1.7, 0.3
# The mean is over this many states, and bursts are expected for this many seconds after the last.
_MEAN_OF, _BURSTS_LAST = 256, 1.0
# Time that is owed is paid out over this many states, and at once above these seconds.
_PAID_OVER, _MOST_BACKLOG = 500, 0.05


class Clock(StepStage):
    """All times are in seconds.

    States that are stamped on arrival may come in bursts, though they were read at a steady pace.
    The long time step before a burst is then shared out among its states.

    Attributes:
        dt: The time since the last state, by the robot's clock.
        waited: The time since the last call, by a steady clock.
        step_time: ``dt``, evened out if states come in bursts.
        backlog: The time that is yet to be shared out.
        in_burst: Whether this state came on the heels of another.
        bursts: The number of bursts so far.
        span: The time since the last usable state, by the robot's clock.
        elapsed: The same, but never zero, so that a timer ends though that clock stands still.
        silence: The time since the last usable state, by the steady clock.
        problem: The record of why no state has been usable since.
    """

    dt = Input()
    waited = Input()
    step_time = Output()
    backlog = Output()
    in_burst = Output()
    bursts = Output()
    span = Output()
    elapsed = Output()
    silence = Output()
    problem = Output()
    _skipped = State()
    _mean_step = State()
    _after_long_step = State()
    _bursty_time = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "clock")
        self.dt = self.waited = self.span = self.elapsed = self.silence = self._skipped = 0
        self.problem = Cause(Reason.SILENCE).numbers
        self.step_time = self.backlog = self.bursts = self._bursty_time = 0
        self.in_burst = self._after_long_step = False
        self._mean_step = self.period

    @property
    def timed_out(self) -> ca.SX:
        """Whether the silence has lasted too long."""
        return self.silence > self.parameters.state_timeout

    @property
    def timeout(self) -> ca.SX:
        """The record of that."""
        return ca.vertcat(self.problem[:3], self.parameters.state_timeout)

    @property
    def coming_span(self) -> ca.SX:
        """What ``span`` will be, if the new state is usable."""
        return self.step_time + self._skipped

    def give(self, dt: float) -> None:
        """Take the time step from another stage, in place of the caller's."""
        self.dt = self.step_time = dt

    def bad_time(self) -> Cause:
        """Return whether the time step is negative, or not a finite number."""
        return Cause(Reason.BAD_TIME, not_(both(self.dt >= 0, self.dt < ca.inf)), value=self.dt)

    def count_silence(self) -> None:
        """Add the time that was ``waited``."""
        self.silence += ca.fmax(self.waited, 0)

    def end_silence(self) -> None:
        """Note that the robot has been heard from."""
        self.silence = 0

    def note_problem(self, problem: ca.SX) -> None:
        """Keep the record of why a state could not be used."""
        self.problem = problem

    def skip(self) -> None:
        """Pass over a state, and keep its time step for the next."""
        self._skipped += self.step_time

    def forget(self) -> None:
        """Drop the time of the states that were passed over, or that never came."""
        self._skipped = self.backlog = 0

    def restart(self) -> None:
        """Drop what was learnt of the states' pace."""
        self._mean_step = self.period
        self.backlog = self._bursty_time = self._after_long_step = 0

    def tick(self) -> None:
        """Work out ``step_time``. A bad time step, or a timeout, is passed on as it is."""
        dt, mean = self.dt, self._mean_step
        ordinary = both(dt >= 0, dt <= self.parameters.state_timeout)
        short = both(ordinary, dt < _SHORT * mean)
        begins = both(short, self._after_long_step)
        self._after_long_step = both(ordinary, dt > _LONG * mean)
        self.bursts += begins
        left = choose(ordinary, ca.fmax(self._bursty_time - dt, 0), 0)
        self._bursty_time = choose(begins, _BURSTS_LAST, left)
        bursty, owed = self._bursty_time > 0, self.backlog + dt
        share = ca.fmax(ca.fmin(owed, mean + owed / _PAID_OVER), owed - _MOST_BACKLOG)
        self.step_time = choose(bursty, share, dt)
        self.backlog = choose(bursty, owed - share, 0)
        self.in_burst = both(bursty, short)
        paused = owed == 0
        self._mean_step += choose(both(ordinary, not_(paused)), (dt - mean) / _MEAN_OF, 0)

    def accept(self) -> None:
        """Take in the time of a usable state."""
        self.span = self.coming_span
        self.elapsed = choose(self.span > 0, self.span, ca.fmax(self.silence, self.period))
        self.silence = self._skipped = 0
        self.problem = Cause(Reason.SILENCE).record
