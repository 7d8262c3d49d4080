"""Noticing that balancing is going badly, though the robot is still up."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.safety.braking import Brakes
from idapbc_ros._step.safety.chatter import Chatter
from idapbc_ros._step.safety.oscillation import Oscillation
from idapbc_ros._step.sensing.observer_design import typical_effort
from idapbc_ros._step.transitions import Mode

# Seconds between verdicts.
_WINDOW = 0.5


class Monitor(StepStage):
    """A warning is the reason for the mode ``engaged``. With ``sensor_check``, a danger trips.

    The same trouble would come back on engaging again, so such a trip always latches.
    """

    _seconds = State()

    def __init__(self, context: Context, core: Core, brakes: Brakes) -> None:
        super().__init__(context, "monitor")
        self._core = core
        self._brakes = brakes
        self._chatter = Chatter(context)
        self._oscillation = Oscillation(context, core.setpoint)
        self._seconds = 0

    def on_state(self) -> None:
        """Keep nothing from one engagement for the next."""
        with self.when(not_(self._core.modes.among(Mode.ENGAGED))):
            self._seconds = 0
            self._chatter.forget()
            self._oscillation.forget()

    def move_origin(self, shift: ca.SX) -> None:
        """Note that the setpoint has fallen by ``shift``, though nobody steered."""
        self._oscillation.move_origin(shift)

    def on_balanced(self) -> None:
        """Take in what the law has just seen and asked for.

        In a dry run the law does not move the robot, so no oscillation can be its fault.
        """
        law, modes = self._core.law, self._core.modes
        with self.when(both(modes.among(Mode.ENGAGED), self._time_step() > 0)):
            self._seconds += self._time_step()
            self._chatter.update(self._efforts(), self._time_step())
            with self.when(not_(self.parameters.dry_run)):
                error = (law.error - self._core.setpoint.lean)[: self.plant.n]
                self._oscillation.update(error, self._efforts(), self._time_step())
        with self.when(self._seconds >= _WINDOW):
            self._chatter.end_window(self._seconds)
            self._oscillation.end_window(self._seconds)
            self._seconds = 0
            self._give_verdict()

    def _time_step(self) -> ca.SX:
        return ca.fmin(self._core.clock.span, _WINDOW)

    def _efforts(self) -> ca.SX:
        """Return the law's efforts, as shares of the room from holding the pose to their limits.

        They leave out a move's own, the sensor check's probe, and what overcomes dry friction. One
        with no limit is measured against what the envelope would ask of it.
        """
        law, holding = self._core.law, self.plant.linearisation.holding
        room = np.abs(self.plant.effort_limits - holding).min(axis=0)
        room = np.where(np.isfinite(room), room, typical_effort(self.design))
        setpoint = self._core.setpoint
        return (law.effort - law.friction - setpoint.anchor.holding - setpoint.effort) / room

    def _give_verdict(self) -> None:
        modes, parameters = self._core.modes, self.parameters
        warnings = [*self._chatter.warnings(), *self._oscillation.warnings()]
        modes.explain(choose(any_of(warnings), first_of(warnings), Cause(Reason.ENGAGED).record))
        may_trip = both(parameters.sensor_check, not_(parameters.dry_run))
        with self.when(both(may_trip, any_of(self._dangers()))):
            modes.stay_off()
            modes.let_go(first_of(self._dangers()), brake=self._brakes.begin())

    def _dangers(self) -> list[Cause]:
        return [*self._chatter.dangers(), *self._oscillation.dangers()]
