"""A plant's motion over a short time, as graphs."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._plant.plant import Plant


def fastest_pole(plant: Plant) -> float:
    """Return the size in 1/s of the fastest open-loop pole, with viscous friction."""
    return float(np.abs(np.linalg.eigvals(plant.linearisation.state_space(plant.viscous)[0])).max())


def substeps(plant: Plant, duration: float, longest: float) -> int:
    """Return how many steps of at most ``longest`` seconds integrate ``duration`` stably."""
    return int(np.clip(np.ceil(duration * max(1 / longest, fastest_pole(plant)) - 1e-9), 1, 100))


def passive_dry_friction(plant: Plant, state: ca.SX, effort: ca.SX, duration: ca.SX) -> ca.SX:
    """Return the force that would stop each passive joint within a step, up to its dry friction."""
    dry, n = plant.dry * ~plant.driven, plant.n
    if not (rubbing := np.flatnonzero(dry).tolist()):
        return ca.SX.zeros(n)
    coming = state[n:] / duration + plant.acceleration(state[:n], state[n:], 0, effort)
    mobility = graphs.solve_definite(plant.terms(state[:n])[0], ca.SX.eye(n))[rubbing, rubbing]
    force = ca.SX.zeros(n)
    force[rubbing] = -graphs.solve_definite(mobility, coming[rubbing])
    return ca.fmin(ca.fmax(force, -dry), dry)


def advance(
    plant: Plant,
    state: ca.SX,
    effort: ca.SX,
    duration: ca.SX | float,
    force: ca.SX | float = 0.0,
    mass_factor: ca.SX | float = 1.0,
) -> ca.SX:
    """Take one RK4 step from (q, q̇), measured from the equilibrium, with viscous friction.

    Args:
        plant: The robot.
        state: Where the step starts.
        effort: The inputs, which are held.
        duration: The step, in seconds.
        force: A further force on the joints, which is held too.
        mass_factor: Multiplies every mass and rotor, which amounts to dividing the other forces.
    """
    n = plant.n

    def slope(x: ca.SX) -> ca.SX:
        spring = plant.hardware.stiffness * (x[:n] + (plant.equilibrium - plant.hardware.rest))
        others = (force + plant.viscous_force(x[n:]) - spring) / mass_factor + spring
        return ca.vertcat(x[n:], plant.acceleration(x[:n], x[n:], others, effort / mass_factor))

    return graphs.runge_kutta(slope, state, duration)
