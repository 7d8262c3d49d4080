"""When a robot has fallen, is near a stop, or is about to hit one. Nothing else defines these.

Positions are as the robot reports them. Each rule returns one cause for each joint that it watches.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._law.design import Design
from idapbc_ros._step.causes import Cause, Reason

# The stopping distance counts on this share of the effort limit, which allows for a heavier robot.
_BRAKING_SHARE = 0.8
# The rest of the robot may outpull the motor for a moment; it is still credited with this share.
_LEAST_SHARE = 0.3
# Seconds that the sensors and the drive are allowed between a reading and its effort.
LATENCY = 0.006
_ALREADY_BRAKING = 0.95


class Rules:
    """The rules for one design."""

    def __init__(self, design: Design) -> None:
        self.design, self.plant = design, design.plant

    @cached_property
    def fall_bounds(self) -> Array:
        """How far each joint may be from its target, in radians or metres.

        A passive angle has fallen well before it hangs. A driven one may swing wider to recover.
        """
        plant, reach = self.plant, self.design.envelope[: self.plant.n]
        passive = plant.base.passive_fall_bounds(reach)
        angle = np.where(plant.driven | plant.cyclic, 0.9 * np.pi, passive)
        return np.where(self.design.wrapped, angle, 10 * reach)

    def fallen(self, position: ca.SX, reference: Any, reason: Reason = Reason.FELL) -> list[Cause]:
        """A joint is past its fall bound, or is not a number."""
        error = self.design.error(position, reference)
        return [
            Cause(reason, not_(ca.fabs(error[i]) <= bound), i, error[i])
            for i, bound in enumerate(self.fall_bounds)
        ]

    def lines(self, index: int, margin: Any) -> list[Any]:
        """Return a joint's limits, each moved ``margin`` of the way to the equilibrium."""
        rest = float(self.plant.equilibrium[index])
        limits = self.plant.joint_limits[:, index].tolist()
        return [x + margin * (rest - x) if np.isfinite(x) else x for x in limits]

    def near_limit(self, position: ca.SX, margin: Any) -> list[Cause]:
        """A joint has reached one of its ``lines``."""
        causes = []
        for i in np.flatnonzero(self.plant.limited).tolist():
            lower, upper = self.lines(i, margin)
            reached = either(position[i] <= lower, position[i] >= upper)
            causes.append(Cause(Reason.NEAR_LIMIT, reached, i, position[i]))
        return causes

    @cached_property
    def brakes(self) -> list[tuple[int, int, float]]:
        """Each limited joint that has a motor of its own: the joint, the input, and G's entry."""
        return [motor for motor in self.plant.motors if self.plant.limited[motor[0]]]

    @property
    def brake_lag(self) -> float:
        """The time constant in seconds with which a brake takes out the last of the speed."""
        return 2 * (LATENCY + 1 / self.design.rate)

    def stopping(
        self, position: ca.SX, velocity: ca.SX, margin: Any
    ) -> list[tuple[int, ca.SX, ca.SX]]:
        """Return each joint that has a brake, the room that it needs to stop, and the room it has.

        A speed v needs the room v τ + v² / 2a, where τ is ``brake_lag`` and a is the deceleration
        that the motor can give. That must hold for the joint as it moves now, and for all that it
        carries, whose speed is the momentum over M_ii: a swinging load goes on pulling.
        """
        plant, rooms = self.plant, []
        if not self.brakes:
            return []
        mass = plant.terms(position - plant.equilibrium)[0]
        mobility = graphs.solve_definite(mass, ca.SX.eye(plant.n))
        coasting = plant.acceleration(position - plant.equilibrium, velocity, 0, 0)
        for i, j, gear in self.brakes:
            (lower, upper), forward = self.lines(i, margin), velocity[i] > 0
            room = ca.if_else(forward, upper - position[i], position[i] - lower)
            force, side = (
                _BRAKING_SHARE * self._strength(j, gear, forward),
                ca.if_else(forward, 1, -1),
            )
            own = force * mobility[i, i]
            own = ca.fmax(own - side * coasting[i], _LEAST_SHARE * own)
            carried = ca.fmax(side * (mass[i, :] @ velocity) / mass[i, i], 0)
            needed = ca.fmax(
                self._distance(side * velocity[i], own), self._distance(carried, force / mass[i, i])
            )
            rooms.append((i, needed, room))
        return rooms

    def _strength(self, j: int, gear: float, forward: ca.SX) -> ca.SX:
        """Return the most force that an input can put against a joint's motion."""
        least, most = np.sort(gear * self.plant.effort_limits[:, j]).tolist()
        return ca.if_else(forward, -least, most)

    def overrun(self, position: ca.SX, velocity: ca.SX, effort: Any, margin: Any) -> list[Cause]:
        """A joint needs all its room for ``stopping``, and ``effort`` is not stopping it."""
        rooms, causes = self.stopping(position, velocity, margin), []
        for (i, needed, room), (_, j, gear) in zip(rooms, self.brakes, strict=True):
            forward = velocity[i] > 0
            against = ca.if_else(forward, -1, 1) * gear * effort[j]
            weak = against < _ALREADY_BRAKING * self._strength(j, gear, forward)
            causes.append(Cause(Reason.OVERRUN, both(needed > room, weak), i, ca.fabs(velocity[i])))
        return causes

    def _distance(self, speed: ca.SX, deceleration: ca.SX) -> ca.SX:
        """Return the room needed to stop, or zero if the motor cannot push that way at all."""
        needed = speed * self.brake_lag + speed**2 / (2 * deceleration + 1e-300)
        return choose(deceleration > 0, needed, 0)

    def letting_go(
        self, position: ca.SX, velocity: ca.SX, reference: Any, effort: ca.SX, margin: Any
    ) -> list[Cause]:
        """Every reason to stop balancing that a good state can give."""
        return [
            *self.fallen(position, reference),
            *self.near_limit(position, margin),
            *self.overrun(position, velocity, effort, margin),
        ]

    def outside_envelope(self, error: ca.SX, velocity: ca.SX) -> list[Cause]:
        """A position or a velocity is outside the envelope."""
        n, state = self.plant.n, ca.vertcat(error, velocity)
        return [
            Cause(Reason.FAST if i >= n else Reason.FAR, ca.fabs(x) > bound, i % n, x, bound)
            for i, (x, bound) in enumerate(
                zip(ca.vertsplit(state), self.design.envelope.tolist(), strict=True)
            )
        ]
