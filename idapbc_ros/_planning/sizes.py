"""Where a robot hangs, and how large and fast its swings are, from its model alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import optimize

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import TURN, within_half_a_turn
from idapbc_ros._law.plan import Plan
from idapbc_ros._law.styles import QUICK, THRIFTY
from idapbc_ros._plant import motion
from idapbc_ros._plant.linearisation import Linearisation
from idapbc_ros._plant.plant import Plant

# A trajectory may use this share of each joint and velocity limit. The rest is for feedback.
USABLE = 0.75
_FAR, _SAME = 1e3, 1e-3
_TOP_SPEED = 6.0
# Knots are at most this many radians of the fastest swing apart.
_FASTEST_STEP = 0.5
# In 1/s. A faster damper would not bear some milliseconds of delay.
_FASTEST_DAMPER = 30.0
# The tolerances of q, q̇ and u for tracking, as shares of their usual sizes.
_TOLERANCES = (0.25, 0.4, 0.4)


def usable_room(plant: Plant, share: float = USABLE) -> Array:
    """Return the lowest and the highest q that a trajectory may have, from the equilibrium."""
    return np.asarray(share * (plant.joint_limits - plant.equilibrium))


def energy(plant: Plant) -> ca.Function:
    """Return the function (q, q̇) → the robot's own energy above the equilibrium's, and ∂qV."""
    state = ca.SX.sym("state", 2 * plant.n)
    mass, potential, _ = plant.energy_terms(state[: plant.n] + plant.equilibrium)
    potential -= ca.substitute(potential, state, 0 * state)
    total = potential + ca.bilin(mass, state[plant.n :], state[plant.n :]) / 2
    return graphs.function([state], [total, ca.gradient(potential, state)[: plant.n]])


def lowest_pose(plant: Plant) -> Array:
    """Return the lowest pose that a nudge leads down to, measured from the equilibrium.

    Raises:
        DesignError: There is none clear of the stops.
    """
    function, bounds = energy(plant), np.clip(usable_room(plant), -_FAR, _FAR) * ~plant.cyclic
    nudges = np.random.default_rng(0).uniform(-1, 1, (8, plant.n)) * np.minimum(bounds[1], 2)
    nudges = np.clip(nudges, *bounds)
    unit = np.abs(graphs.rows(function, np.hstack([nudges, 0 * nudges]))[0]).max() + 1e-300

    def height(pose: Array) -> tuple[float, Array]:
        value, slope = graphs.numbers(function, np.append(pose, 0 * pose))
        return value.item() / unit, slope[:, 0] / unit

    options = {"ftol": 0, "gtol": 1e-12}
    found = [
        optimize.minimize(height, nudge, jac=True, bounds=bounds.T, options=options)
        for nudge in nudges
    ]
    best = min(found, key=lambda result: round(result.fun, 6))
    sliding = np.abs(height(best.x)[1]) > 1e-4
    for i in np.flatnonzero(sliding & ~(plant.driven & (plant.limited | plant.cyclic))):
        where = "comes to rest on its joint limit" if plant.limited[i] else "falls without end"
        raise DesignError(f"'{plant.joints[i]}' {where}, so there is no pose to swing from")
    return within_half_a_turn(best.x, plant.swinging & ~plant.limited)


def resting_pose(plant: Plant, alone: bool = True) -> Array:
    """Return the ``lowest_pose``, from which a swing-up starts.

    Raises:
        DesignError: There is none, or it is the equilibrium and that is the goal ``alone``.
    """
    lowest = lowest_pose(plant)
    if alone and not np.abs(lowest).max() > _SAME:
        raise DesignError("the pose to hold is already the one in which the robot rests")
    pose = lowest + plant.equilibrium
    pose -= TURN * np.floor((pose + np.pi - 1e-3) / TURN) * (plant.swinging & ~plant.limited)
    return np.asarray(np.round(pose, 7) - plant.equilibrium)


def linearised(plant: Plant, pose: Array) -> Linearisation:
    """Return the plant to first order about a pose, with the effort that holds it there."""
    mass, gradient, inputs = graphs.numbers(plant.terms, pose)
    holding = np.linalg.lstsq(inputs, gradient[:, 0], rcond=None)[0]
    q = ca.SX.sym("q", plant.n)
    _, force, columns = plant.terms(q)
    slope = graphs.function([q], [ca.jacobian(force - columns @ holding, q)])
    return Linearisation(mass, graphs.numbers(slope, pose)[0], inputs, holding)


def frequencies(linear: Linearisation) -> Array:
    """Return the frequencies of the modes that swing, in rad/s."""
    squares = np.abs(np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness)))
    return np.sqrt(squares[squares >= 1e-4 * squares.max()])


def outline(plant: Plant, poses: Sequence[Array] = (), quick: bool = False) -> Plan:
    """Return a plan with its sizes and its damping law, but no trajectories yet.

    A swinging angle's size is a radian. Any other joint's is how far it must go to swing one so.
    An effort's is what lifts the robot over that distance, or else moves the joint that far.
    """
    rest, goals = resting_pose(plant, alone=not poses), np.array([np.zeros(plant.n), *poses])
    apart = np.abs(within_half_a_turn(goals - rest, plant.swinging & ~plant.limited)).max(axis=1)
    resting = int(np.append(apart <= _SAME, True).argmax())
    states = np.pad(np.vstack([goals, rest]), ((0, 0), (0, plant.n)))
    linear, lift = linearised(plant, rest), float(np.ptp(graphs.rows(energy(plant), states)[0]))
    frequency = float(frequencies(linear).min()) or 1.0
    # A damped frequency meets neither a resonance nor a zero, which lie on the axes.
    dynamic = (frequency * np.exp(1j * np.pi / 4)) ** 2 * linear.mass + linear.stiffness
    travel = np.linalg.norm(np.linalg.solve(dynamic, linear.inputs), axis=1) + 1e-300
    leading = plant.swinging if plant.swinging.any() else travel > 0
    position = np.where(plant.swinging, 1.0, travel / travel[leading].max())
    position = np.minimum(position, np.abs(usable_room(plant)).max(axis=0))
    reach = np.abs(linear.inputs) * position[:, None]
    moved = np.diag(linear.mass) * (frequency * position) ** 2
    effort = np.maximum(lift / 2, moved[reach.argmax(axis=0)]) / reach.max(axis=0)
    speed, limits = frequency * position, plant.hardware.velocity_limits
    strength = np.minimum(effort, np.abs(plant.effort_limits).max(axis=0))
    sizes = np.concatenate([position, speed, np.minimum(effort, 2.5 * strength)])
    tolerances = np.concatenate(
        [share * x for share, x in zip(_TOLERANCES, (position, speed, strength), strict=True)]
    )
    top = np.where(limits > 0, limits, _TOP_SPEED * speed)
    fastest = max(frequencies(linear).max(), motion.fastest_pole(plant) / 2)
    step = min((QUICK if quick else THRIFTY).stride / frequency, _FASTEST_STEP / fastest)
    springs, dampers = _damping(plant, linear, frequency)
    plan = Plan(rest, frequency, step, sizes, tolerances, top, springs, dampers, quick=quick)
    return replace(plan, poses=tuple(goals[1:]), ways=((),) * len(poses), resting=resting)


def _damping(plant: Plant, linear: Linearisation, frequency: float) -> tuple[Array, Array]:
    """Return the spring and the damper at the motors that calm a small swing soonest."""
    inputs, (a, b) = linear.inputs, linear.state_space(plant.viscous)
    inertia = 1 / np.diag(inputs.T @ np.linalg.solve(linear.mass, inputs))
    kept = np.append(~plant.cyclic | plant.limited, np.ones(plant.n, bool))

    def growth(gains: tuple[Array, Array]) -> float:
        gain = np.hstack([(inputs * gains[0]).T * plant.limited, (inputs * gains[1]).T])
        return float(np.linalg.eigvals((a - b @ gain)[np.ix_(kept, kept)]).real.max())

    springs = np.geomspace(0.5, 8, 9) * frequency**2
    dampers = np.minimum(np.geomspace(0.5, 8, 9) * frequency, _FASTEST_DAMPER)
    return min(((k * inertia, d * inertia) for k in springs for d in dampers), key=growth)
