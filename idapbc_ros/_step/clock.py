"""The step's time: how much has passed, and for how long no state could be used."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import Input, Output, State, routine
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.pace import Pace

# A time step under this share of a period counts as none.
SHORTEST_STEP = 0.05


class Clock(StepStage):
    """All times are in seconds.

    Attributes:
        dt: The time since the last state, by the robot's clock.
        waited: The time since the last call, by a steady clock.
        span: The time since the last usable state, by the robot's clock.
        elapsed: The same, but never zero, so that a timer ends though that clock stands still.
        silence: The time since the last usable state, by the steady clock.
        problem: The record of why no state has been usable since.
    """

    dt = Input()
    waited = Input()
    span = Output()
    elapsed = Output()
    silence = Output()
    problem = Output()
    _skipped = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "clock")
        self.dt = self.waited = self.span = self.elapsed = self.silence = self._skipped = 0
        self.problem = Cause(Reason.SILENCE).numbers
        self.pace = Pace(context)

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
        return self.pace.step + self._skipped

    def give(self, dt: float) -> None:
        """Take the time step from another stage, in place of the caller's."""
        self.dt = dt
        self.pace.give(dt)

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
        self._skipped += self.pace.step

    def forget(self) -> None:
        """Drop the time of the states that were passed over, or that never came."""
        self._skipped = 0
        self.pace.forget()

    @routine
    def tick(self) -> None:
        """Take in the caller's time step."""
        self.pace.update(self.dt)

    def accept(self) -> None:
        """Take in the time of a usable state."""
        self.span = self.coming_span
        self.elapsed = choose(self.span > 0, self.span, ca.fmax(self.silence, self.period))
        self.silence = self._skipped = 0
        self.problem = Cause(Reason.SILENCE).record
