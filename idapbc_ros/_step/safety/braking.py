"""Stopping the joints that would otherwise run into their limits once the law has let go."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.program import Program
from idapbc_ros._step.safety.rules import Rules

# Shares of the envelope's speed.
_STILL, _SLOW = 0.01, 0.1


class Brakes:
    """A damper on each of ``rules.brakes``: u = −q̇ / (τ (M⁻¹)_ii), within the effort limits.

    It only ever opposes its joint's motion, so it takes energy out of the robot.
    """

    def __init__(self, program: Program, rules: Rules) -> None:
        self.m, self.rules, self.plant = program.variables, rules, rules.plant
        self._speeds = rules.design.envelope[self.plant.n :]
        program.declare(braked=0, first_speed=np.zeros(self.plant.n))

    def begin(self) -> ca.SX:
        """Start the clock, and return whether any joint needs braking."""
        m = self.m
        m.braked, m.first_speed = 0, ca.fabs(m.velocity)
        moving = (m.first_speed[i] > _STILL * self._speeds[i] for i, _, _ in self.rules.brakes)
        return (sum(moving, ca.SX(0)) > 0) * (m.brake_time > 0)

    def apply(self, elapsed: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the effort, and whether braking is over.

        It is over when time is up, or when each joint would stay clear of its stop by itself: it
        has no momentum, and the rest of the robot does not pull it toward the nearer stop. It is
        also over if a joint speeds up, since a reversed motor would drive it into the stop.
        """
        m, plant, lag = self.m, self.plant, self.rules.brake_lag
        offset, velocity = m.position - plant.equilibrium, m.velocity
        mass = plant.terms(offset)[0]
        inverse = graphs.solve_definite(mass, ca.SX.eye(plant.n))
        coasting = plant.acceleration(offset, velocity, 0, m.motor_safe_effort)
        effort, at_rest, wrong = m.motor_safe_effort, ca.SX(1), ca.SX(0)
        for i, j, gear in self.rules.brakes:
            lower, upper = plant.effort_limits[:, j].tolist()
            effort[j] = graphs.limit(-velocity[i] / (lag * inverse[i, i] * gear), lower, upper)
            least, most = plant.joint_limits[:, i].tolist()
            side = ca.sign((m.position[i] - least) - (most - m.position[i]))
            at_rest *= ca.fabs(mass[i, :] @ velocity) < _STILL * self._speeds[i] * mass[i, i]
            at_rest *= (ca.fabs(velocity[i]) < _SLOW * self._speeds[i]) * (side * coasting[i] <= 0)
            # The last effort of the law may still be on its way.
            late = lag * inverse[i, i] * abs(gear) * min(max(-lower, upper), 1e300)
            allowed = ca.fmin(late, m.first_speed[i]) + _SLOW * self._speeds[i]
            wrong += ca.fabs(velocity[i]) > m.first_speed[i] + allowed
        m.braked += elapsed
        return effort, at_rest + wrong + (m.braked > m.brake_time) > 0
