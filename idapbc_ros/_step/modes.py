"""The stage that holds the mode and the reason for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.drives import Drives
from idapbc_ros._step.transitions import CONTROLLING, TRANSITIONS, Event, Mode


class Modes(StepStage):
    """The mode changes only by ``TRANSITIONS``, and every change first asks for the safe effort.

    Attributes:
        reason: The record of why the step is in its mode.
        last_trip: The record of the last trip's cause.
        faulty: Whether that reason is a fault.
        resting: Whether the step is to stay off, once it stops driving.
    """

    mode = Output()
    reason = Output()
    last_trip = Output()
    trips = Output()
    faulty = Output()
    resting = Output()
    _cause = State()
    _latch = State()
    _brake = State()

    def __init__(self, context: Context, drives: Drives) -> None:
        super().__init__(context, "modes")
        self._drives = drives
        self._forgives: Callable[[ca.SX], Any] = lambda cause: False
        self.mode = Mode.WAITING
        self.reason = self.last_trip = self._cause = Cause(Reason.NO_STATES).numbers
        self.trips = 0
        self.faulty = self.resting = self._latch = self._brake = False

    def forgive(self, rule: Callable[[ca.SX], Any]) -> None:
        """At build time, say which causes never latch, unless the step was asked to stay off."""
        self._forgives = rule

    def among(self, *modes: Mode) -> ca.SX:
        """Return whether the mode is one of these."""
        return either(*(self.mode == int(mode) for mode in modes))

    @property
    def latching(self) -> ca.SX:
        """Whether any trip would latch now."""
        return either(self.parameters.latch, self.resting, self.among(Mode.CHECKING))

    def _follow(self, event: Event, happens: Any = True) -> None:
        sources, target = TRANSITIONS[event]
        self.mode = choose(both(happens, self.among(*sources)), int(target), self.mode)

    def change(self, event: Event, reason: ca.SX, faulty: Any = False) -> None:
        """Follow an event that is no trip, for the reason in a record."""
        self._follow(event)
        self.reason = reason
        self.faulty = faulty
        self._drives.rest()

    def start(self) -> None:
        """Wait for a state to engage on, whatever came before."""
        self.change(Event.START, Cause(Reason.NO_STATES).record)
        self.resting = False

    def explain(self, reason: ca.SX) -> None:
        """Give another reason for the same mode."""
        self.reason = reason

    def stay_off(self) -> None:
        """Latch as soon as the step stops driving."""
        self.resting = True

    def let_go(self, cause: ca.SX, latch: Any = False, brake: Any = False) -> None:
        """End any driving. In a controlling mode that is a trip, with the record ``cause``."""
        self._cause = cause
        self._latch = latch
        self._brake = brake
        self._trip()

    def let_go_if(
        self,
        causes: Callable[[], list[Cause]],
        latch: bool = False,
        brake: Callable[[], Any] = lambda: False,
    ) -> None:
        """Let go if any cause applies. Values cannot cross the branch, so functions give them."""
        with self.when(any_of(causes())):
            self.let_go(first_of(causes()), latch, brake())

    @routine
    def _trip(self) -> None:
        tripping = self.among(*CONTROLLING)
        noted = either(tripping, self.among(Mode.WAITING))
        self.reason = choose(noted, self._cause, self.reason)
        self.faulty = either(self.faulty, noted)
        self.last_trip = choose(tripping, self._cause, self.last_trip)
        self.trips += tripping
        forgiven = both(self._forgives(self._cause), self.among(Mode.ENGAGED), not_(self.resting))
        latch = both(either(self._latch, self.latching), not_(forgiven))
        self._follow(Event.TRIP_AND_BRAKE, self._brake)
        self._follow(Event.TRIP_AND_LATCH, both(latch, not_(self._brake)))
        self._follow(Event.TRIP, not_(self._brake))
        self._drives.rest()
