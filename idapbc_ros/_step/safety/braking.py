"""Stopping the joints that would otherwise run into their limits once the law has let go."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, either
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core

# Shares of the envelope's speed.
_STILL, _SLOW = 0.01, 0.1


class Brakes(StepStage):
    """A damper on each of ``rules.brakes``: u = −q̇ / (τ (M⁻¹)_ii), within the effort limits.

    It only ever opposes its joint's motion, so it takes energy out of the robot.
    """

    _seconds = State()
    _first_speed = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "brakes")
        self._core = core
        self._speeds = self.design.envelope[self.plant.n :]
        self._seconds = 0
        self._first_speed = np.zeros(self.plant.n)

    def begin(self) -> ca.SX:
        """Start the time, and return whether any joint needs braking."""
        self._seconds = 0
        self._first_speed = ca.fabs(self._core.observer.velocity)
        moving = self._first_speed > _STILL * self._speeds
        needed = either(*(moving[i] for i, _, _ in self._core.rules.brakes))
        return both(needed, self.parameters.brake_time > 0)

    def apply(self) -> None:
        """Brake for one step, and let go if braking is over.

        It is over when time is up, or when each joint would stay clear of its stop by itself: it
        has no momentum, and the rest of the robot does not pull it toward the nearer stop. It is
        also over if a joint speeds up, since a reversed motor would drive it into the stop.
        """
        core, plant, lag = self._core, self.plant, self._core.rules.brake_lag
        position, velocity = core.observer.position, core.observer.velocity
        effort = ca.SX(self.parameters.motor_safe_effort)
        mass = plant.terms(position - plant.equilibrium)[0]
        mobility = graphs.solve_definite(mass, ca.SX.eye(plant.n))
        coasting = plant.acceleration(position - plant.equilibrium, velocity, 0, effort)
        clear, speeding_up = ca.SX(1), ca.SX(0)
        for i, j, gear in core.rules.brakes:
            lower, upper = plant.effort_limits[:, j].tolist()
            effort[j] = graphs.limit(-velocity[i] / (lag * mobility[i, i] * gear), lower, upper)
            least, most = plant.joint_limits[:, i].tolist()
            nearer_stop = ca.sign((position[i] - least) - (most - position[i]))
            clear = both(
                clear,
                ca.fabs(mass[i, :] @ velocity) < _STILL * self._speeds[i] * mass[i, i],
                ca.fabs(velocity[i]) < _SLOW * self._speeds[i],
                nearer_stop * coasting[i] <= 0,
            )
            # The last effort of the law may still be on its way.
            late = lag * mobility[i, i] * abs(gear) * min(max(-lower, upper), 1e300)
            allowed = ca.fmin(late, self._first_speed[i]) + _SLOW * self._speeds[i]
            speeding_up = either(speeding_up, ca.fabs(velocity[i]) > self._first_speed[i] + allowed)
        self._seconds += core.clock.elapsed
        core.drives.apply(effort)
        with self.when(either(clear, speeding_up, self._seconds > self.parameters.brake_time)):
            core.modes.let_go(core.modes.reason)
