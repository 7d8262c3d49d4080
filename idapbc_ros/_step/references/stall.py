"""Noticing that something holds a robot on the floor back: a wall, a kerb or a hand."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._plant.rolling import TRAVEL
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.sensing.observer_design import observer_for

# It is held if it has under this share of the speed that the law wants of it, and that is over
# this share of the envelope's.
_HELD, _WANTED = 0.4, 0.03
# That must last for so many of the loop's time constants, or so few once trim is at a bound.
_PATIENCE, _AT_A_BOUND = 1.0, 0.2
# A load beyond that bound would roll it away for ever, so this ends after so many envelopes.
_FURTHEST = 2.0
# In those time constants: the span of trim's average, and its pause after a stall.
_MEMORY, _WARY = 2.0, 4.0


class Stall(StepStage):
    """A law with the gains k and d wants the speed q̇* − (k / d)(q − q*).

    Trim would take what holds the robot back for a load, and lean against it more and more.

    Attributes:
        stalled: Whether the travel, and the heading, have just been found to be held.
    """

    stalled = Output()
    _held_time = State()
    _rolled = State()
    _wary_time = State()
    _free_trim = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "stall")
        self._core = core
        gains = np.linalg.norm(self.design.linear.gain, axis=0)
        self._decay = gains[:2] / gains[3:5]
        self.stalled = self._held_time = np.zeros(2)
        self._rolled = self._wary_time = 0
        self._free_trim = np.zeros(len(observer_for(self.design).names))

    def forget(self) -> None:
        """Start afresh."""
        self.stalled = self._held_time = self._rolled = self._wary_time = 0
        self._free_trim = self._core.observer.trim.unknowns

    def update(self, seconds: ca.SX) -> None:
        """Take in a state in which the robot balances."""
        observer, setpoint = self._core.observer, self._core.setpoint
        error = self.design.error(observer.position, setpoint.position + setpoint.lean[:3])[:2]
        wanted, velocity = setpoint.velocity[:2] - self._decay * error, observer.velocity[:2]
        spent, (reach, speeds) = observer.trim.at_a_bound, np.split(self.design.envelope, 2)
        self._rolled = choose(
            either(spent, self._wary_time > 0), self._rolled + velocity[TRAVEL] * seconds, 0
        )
        # Until trim has found a new load, the robot rolls the wrong way with nothing holding it.
        progress = choose(spent, velocity * ca.sign(wanted), ca.fabs(velocity))
        held = both(
            progress < _HELD * ca.fabs(wanted),
            ca.fabs(wanted) > _WANTED * speeds[:2],
            ca.fabs(self._rolled) < _FURTHEST * reach[TRAVEL],
            self.design.trim,
            not_(self.parameters.dry_run),
        )
        time = ca.fmax(self._held_time + choose(held, seconds, -seconds) * self._decay[TRAVEL], 0)
        self.stalled = time > choose(spent, _AT_A_BOUND, _PATIENCE)
        self._held_time = choose(self.stalled, 0, time)
        self._remember_free_trim(seconds * self._decay[TRAVEL])

    def _remember_free_trim(self, time: ca.SX) -> None:
        """Keep an average of trim from before it was held. ``time`` is in the loop's constants."""
        wary = choose(some(self.stalled), _WARY, ca.fmax(self._wary_time - time, 0))
        self._wary_time = wary
        free = both(wary == 0, not_(some(self._held_time > 0)))
        change = (self._core.observer.trim.unknowns - self._free_trim) * time / (_MEMORY + time)
        self._free_trim += choose(free, change, 0)

    def ease_off(self, driven: ca.SX) -> None:
        """Put trim back. While it is ``driven`` on, as up a kerb, wait until trim is at a bound."""
        trim = self._core.observer.trim
        trim.put(choose(either(trim.at_a_bound, not_(driven)), self._free_trim, trim.unknowns))
