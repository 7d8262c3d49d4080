"""The step's mode, and the ways from one mode to another."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.program import Program
from idapbc_ros._step.causes import CONTROLLING, Cause, Mode, Reason
from idapbc_ros._step.drives import Output


class Modes:
    """Records the routine ``let_go``, which ends any driving for the reason in ``cause``."""

    def __init__(self, program: Program, output: Output) -> None:
        self.m, self._output = program.variables, output
        waiting = Cause(Reason.NO_STATES).numbers
        program.declare(mode=Mode.WAITING, faulty=0, trips=0, resting=0)
        program.declare(reason=waiting, cause=waiting, last_trip=waiting)
        with program.routine("let_go"):
            self._let_go()

    def among(self, *modes: Mode) -> ca.SX:
        """Return whether the mode is one of these."""
        return sum((self.m.mode == int(mode) for mode in modes), ca.SX(0))

    def become(self, mode: Mode, reason: ca.SX) -> None:
        """Change the mode, with no trip."""
        m = self.m
        m.mode, m.reason, m.faulty = int(mode), reason, 0
        self._output.rest()

    def _off(self) -> ca.SX:
        """The mode after a trip."""
        latching = self.m.latch + self.m.resting + self.among(Mode.CHECKING)
        return ca.if_else(latching, int(Mode.LATCHED), int(Mode.WAITING))

    def _let_go(self) -> None:
        m = self.m
        tripping, listening = self.among(*CONTROLLING), self.among(Mode.WAITING)
        m.reason = ca.if_else(tripping + listening, m.cause, m.reason)
        m.faulty = ca.fmax(m.faulty, tripping + listening)
        m.last_trip, m.trips = ca.if_else(tripping, m.cause, m.last_trip), m.trips + tripping
        m.mode = ca.if_else(tripping + self.among(Mode.BRAKING), self._off(), m.mode)
        self._output.rest()
