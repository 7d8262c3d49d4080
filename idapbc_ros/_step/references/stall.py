"""Noticing that something holds a robot on the floor back: a wall, a kerb or a hand."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._plant.rolling import TRAVEL
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core

# It is held if it has under this share of the speed that the law wants of it, and that is over
# this share of the envelope's.
_HELD, _WANTED = 0.4, 0.03
# That must last for so many of the loop's time constants, or so few once trim is at a bound.
_PATIENCE, _AT_A_BOUND = 1.0, 0.2
# A load beyond that bound would roll it away for ever, so this ends after so many envelopes.
_FURTHEST = 2.0


class Stall(StepStage):
    """A law with the gains k and d wants the speed q̇* − (k / d)(q − q*).

    Trim would take what holds the robot back for a load, and lean against it more and more.

    Attributes:
        stalled: Whether the travel, and the heading, have just been found to be held.
    """

    stalled = Output()
    _held_time = State()
    _rolled = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "stall")
        self._core = core
        gains = np.linalg.norm(self.design.linear.gain, axis=0)
        self._decay = gains[:2] / gains[3:5]
        self.stalled = self._held_time = np.zeros(2)
        self._rolled = 0

    def forget(self) -> None:
        """Start afresh."""
        self.stalled = self._held_time = self._rolled = 0

    def update(self, seconds: ca.SX) -> None:
        """Take in a state in which the robot balances."""
        observer, setpoint = self._core.observer, self._core.setpoint
        error = self.design.error(observer.position, setpoint.position + setpoint.lean[:3])[:2]
        wanted, velocity = setpoint.velocity[:2] - self._decay * error, observer.velocity[:2]
        spent, (reach, speeds) = observer.trim.at_a_bound, np.split(self.design.envelope, 2)
        self._rolled = choose(spent, self._rolled + velocity[TRAVEL] * seconds, 0)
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
