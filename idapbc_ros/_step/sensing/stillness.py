"""Telling a frozen encoder from a joint that really stands still.

While a reading stands still, work out where its joint would be if it moved unseen. That is done
twice: from the joint's own equation of motion, and from the others'. A joint that really sticks
fools only the first, and a push on another joint only the second. Where the others say nothing, or
all joints stand still, the first must also beat friction.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import choose, either, every, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.sensors import Sensors

# Seconds over which forces, and speeds, are averaged.
FORCE_TIME, _SPEED_TIME = 0.05, 0.02
# Seconds: how long a steady error takes to be learnt, and an unseen motion to be forgotten.
_BIAS_TIME, _LEAK_TIME = 1.0, 2.0
# The share of its envelope that a joint may seem to have moved while its reading stood still.
_UNSEEN_TRAVEL = 0.1
# Friction that the spec does not state may hold a joint against this share of a large force.
_STICKING = 0.06


def _shrunk(value: ca.SX, by: ca.SX) -> ca.SX:
    """Move a value toward zero by a given amount, and no further than zero."""
    return value - clip(value, -by, by)


class Stillness(StepStage):
    """``seconds`` is how long each reading has stood still.

    Args:
        context: The step's.
        sensors: Give the readings.
        settling: The seconds that the observer needs to follow each reading.
        large_force: A force that is large for each joint.
    """

    seconds = Output()
    _last_speed = State()
    # These hold what the joints' own equations say, and then what the others' say.
    _unseen_speed = State()
    _unseen_travel = State()
    _bias = State()
    _bias_before_stillness = State()

    def __init__(
        self, context: Context, sensors: Sensors, settling: Array, large_force: Array
    ) -> None:
        super().__init__(context, "stillness")
        plant = self.plant
        self._sensors = sensors
        self._settling = settling
        self._reach, self._speeds = np.split(self.design.envelope, 2)
        self.count = np.maximum(plant.resolution, self._reach / 200)
        self.dry_friction = np.abs(plant.gearing.T) @ plant.dry
        self._sticking = _STICKING * large_force + 1.5 * self.dry_friction
        self.seconds = self._last_speed = np.zeros(plant.n)
        self._unseen_speed = self._unseen_travel = np.zeros(2 * plant.n)
        self._bias = self._bias_before_stillness = np.zeros(2 * plant.n)

    def begin(self) -> None:
        """Start afresh."""
        self.seconds = self._last_speed = self._unseen_speed = self._unseen_travel = 0
        self._bias = self._bias_before_stillness = 0

    def update(self, impulse: ca.SX, mass: ca.SX) -> None:
        """Take in the impulse that the model has missed since the last reading."""
        travel, interval = self._sensors.travel, self._sensors.interval
        still, span = travel == 0, self.seconds + interval
        speed = (_SPEED_TIME * self._last_speed + travel) / (_SPEED_TIME + span)
        self.seconds = choose(still, span, 0)
        self._last_speed = choose(still, self._last_speed, speed)
        suspect = ca.repmat(self.seconds > self._settling + self._sensors.doubt, 2)
        change = self._unseen_change(impulse, mass, suspect)
        noise = 0.1 * self._speeds + self.plant.resolution / _SPEED_TIME
        first_speed = ca.repmat(_shrunk(self._last_speed, ca.DM(noise)), 2)
        leak = 1 + interval / _LEAK_TIME
        self._unseen_speed = choose(suspect, (self._unseen_speed + change) / leak, first_speed)
        # One count, averaged like the force, is a speed that means nothing.
        real_speed = _shrunk(self._unseen_speed, ca.DM(np.tile(self.count, 2) / FORCE_TIME))
        self._unseen_travel = choose(suspect, self._unseen_travel + real_speed * interval, 0) / leak

    def _unseen_change(self, impulse: ca.SX, mass: ca.SX, suspect: ca.SX) -> ca.SX:
        """Return the change of each joint's speed that would explain the impulse, in both ways."""
        interval, inertia = self._sensors.interval, ca.diag(mass)
        weights = (mass - ca.diag(inertia)) @ ca.diag(1 / inertia)
        coupling = ca.sum2(weights * mass)
        coupled = coupling > 0.01 * inertia
        from_others = choose(coupled, weights @ impulse, 0) / (coupling + 1e-300)
        missed = ca.vertcat(impulse / inertia, from_others)
        self._bias = (_BIAS_TIME * self._bias + missed) / (_BIAS_TIME + interval)
        self._bias_before_stillness = choose(suspect, self._bias_before_stillness, self._bias)
        own, others = ca.vertsplit(self._bias_before_stillness * interval - missed, self.plant.n)
        alone = either(not_(coupled), every(suspect))
        own = _shrunk(own, choose(alone, self._sticking, 0) * interval / inertia)
        return ca.vertcat(own, choose(coupled, others, own))

    def frozen(self) -> ca.SX:
        """Return, for each joint, whether both ways say that it has moved far unseen."""
        plant = self.plant
        room = np.abs(plant.joint_limits - plant.equilibrium).min(axis=0)
        far = _UNSEEN_TRAVEL * np.minimum(self._reach, room) + 4 * plant.resolution
        return ca.fmin(*ca.vertsplit(ca.fabs(self._unseen_travel), plant.n)) > far
