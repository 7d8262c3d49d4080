"""Where a robot comes to rest when it is heavier or lighter than its model.

The law holds the model's weight. Only an error in position makes it give any more, so the robot
sags. A free coordinate has no position to hold, and moves at a steady speed instead. Each sag here
has an entry for each coordinate, which is that position or that speed. Trim plays no part.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import optimize

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant import motion
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.linear_step import estimated
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._step.sensing.observer_design import flow, observer_for

# The mass factor at which a sag is designed for and quoted.
HEAVIER = 1.1
# The pose is followed from the target in steps of this much in the mass factor's logarithm.
_STRIDE = 0.1
# A robot is at rest if this share of the acceleration that its weight would give is left.
_AT_REST = 1e-6


def weight(plant: Plant) -> Array:
    """Return the force on each coordinate that carries the masses at the target: G u₀ − springs."""
    linear, hardware = plant.linearisation, plant.hardware
    springs = hardware.stiffness * (plant.equilibrium - hardware.rest)
    force = linear.inputs @ linear.holding - springs
    return np.where(np.abs(force) > plant.round_off, force, 0.0)


def load(plant: Plant) -> Array:
    """Return the part of each holding effort that grows with the masses."""
    return np.asarray(np.linalg.pinv(plant.linearisation.inputs) @ weight(plant))


def sagging(plant: Plant) -> Array:
    """Return the place in (q, q̇) of each entry of a sag."""
    return np.asarray(np.arange(plant.n) + np.where(plant.held, 0, plant.n))


def linear_sag(plant: Plant, gain: Array, mass_factor: float) -> Array:
    """Return the sag of the linearised loop with every mass scaled by f = ``mass_factor``.

    It solves (K + (f − 1) K_w + G K₀) q = (1 − f) w. Here w is the ``weight``, K_w is K without
    the springs, and K₀ is the gain on positions.
    """
    linear, loop, n = plant.linearisation, Loop.real(plant, gain), plant.n
    restoring = -linear.mass @ (loop.a - loop.b @ loop.gain)[n:]
    restoring[:, :n] += (mass_factor - 1) * (linear.stiffness - np.diag(plant.hardware.stiffness))
    surplus = (1 - mass_factor) * weight(plant)
    return np.asarray(np.linalg.lstsq(restoring[:, sagging(plant)], surplus, rcond=None)[0])


def _estimate_error(design: Design) -> Array:
    """Return E, for which the law is given x + E a in place of a steady state x.

    Here a is the acceleration that the observer's model expects and the robot does not have.
    """
    plant, n = design.plant, design.plant.n
    if not (design := replace(design, trim=False)).observed:
        return np.zeros((2 * n, n))
    model, entry = plant.linearisation.state_space(plant.viscous)[0], np.eye(2 * n, n, -n)
    onward, pushed = flow(model, entry, 1 / design.rate)
    uncorrected = np.eye(2 * n) - observer_for(design).gain @ np.eye(n, 2 * n)
    filtered = np.linalg.solve(np.eye(2 * n) - uncorrected @ onward, uncorrected @ pushed)
    onward, pushed = flow(model, entry, plant.hardware.delay)
    return np.asarray(onward @ np.where(estimated(design)[:, None], filtered, 0) + pushed)


class Sag:
    """The sag of the nonlinear robot under the whole law, and behind any observer."""

    def __init__(self, law: Law) -> None:
        design, plant = law.design, law.design.plant
        self._plant, self._gain = plant, design.linear.gain
        state, factor = ca.vertcat(law.q, law.qd), ca.SX.sym("factor")
        period = 1 / design.rate / motion.substeps(plant, 1 / design.rate, np.inf)
        springs = plant.hardware.stiffness * (law.q + (plant.equilibrium - plant.hardware.rest))
        free_fall = plant.acceleration(law.q, 0, springs, 0)
        estimate = state + ca.DM(_estimate_error(design)) @ ((1 - factor) * free_fall)
        effort = law.of_state(law.demand)(estimate)
        following = motion.advance(plant, state, effort, period, 0.0, factor)
        acceleration = (following[plant.n :] - law.qd) / period
        self._motion = graphs.function([state, factor], [acceleration, effort])

    def _at(self, sag: Array, mass_factor: float) -> list[Array]:
        """Return the acceleration and the effort."""
        state = np.zeros(2 * len(sag))
        state[sagging(self._plant)] = sag
        return [x.full().ravel() for x in self._motion(state, mass_factor)]

    def __call__(self, mass_factor: float) -> Array:
        """Return the sag, which is infinite if the robot finds no rest that its inputs can hold."""
        plant = self._plant
        falling = np.linalg.norm(np.linalg.solve(plant.linearisation.mass, weight(plant)))
        sag = np.zeros(plant.n)
        if not falling:
            return sag
        count = 1 + int(abs(np.log(mass_factor)) / _STRIDE)
        for factor in np.geomspace(1, mass_factor, count + 1)[1:]:
            guess = sag if sag.any() else linear_sag(plant, self._gain, factor)
            sag = optimize.root(lambda x, f=factor: self._at(x, f)[0], guess, method="lm").x
            acceleration, effort = self._at(sag, factor)
            if not np.linalg.norm(acceleration) < _AT_REST * falling:
                return np.full(plant.n, np.inf)
        lower, upper = plant.effort_limits
        return sag if ((lower < effort) & (effort < upper)).all() else np.full(plant.n, np.inf)
