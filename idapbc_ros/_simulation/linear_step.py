"""The step with its observer, linearised, around a robot that need not be its model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._simulation.loop import cancelling_gain
from idapbc_ros._step.sensing.effort_history import delay_weights
from idapbc_ros._step.sensing.observer_design import Observer, flow, model


@dataclass(frozen=True, eq=False)
class TrueRobot:
    """ẋ = A x + B c under the commands c. Its sensors give (q, q̇) as ``readings`` x."""

    a: Array
    b: Array
    readings: Array


@dataclass(frozen=True, eq=False)
class LinearStep:
    """Maps from z = (the robot's state, the estimate, the efforts sent, the commands sent).

    Attributes:
        onward: To z one period later.
        effort: To the efforts that the law asks for now.
        acting: To the commands that act during the coming period.
    """

    onward: Array
    effort: Array
    acting: Array


def estimated(design: Design) -> Array:
    """Return True for each entry of (q, q̇) that the law always gets from the observer."""
    return np.tile((design.plant.resolution > 0) | (design.bandwidth is not None), 2)


def linear_step(
    design: Design,
    observer: Observer,
    from_observer: Array,
    robot: TrueRobot,
    extra_delay: float = 0.0,
) -> LinearStep:
    """Close the loop. The law gets the reading of each entry that is not ``from_observer``.

    A command is its effort plus the back-EMF that the step expects.
    """
    plant, period = design.plant, 1 / design.rate
    n, m, delay, emf = plant.n, plant.m, plant.hardware.delay, drives.emf_damping(plant)
    past, coming = delay_weights(delay, period)
    late = delay_weights(delay + extra_delay, period)[0]
    sizes = np.cumsum([len(robot.a), len(observer.gain), m * len(past), m * len(late)])
    if not emf.any():
        sizes[2:] = sizes[1] + m * max(len(past), len(late))
    state, estimate, efforts, commands = np.vsplit(np.eye(sizes[-1]), sizes[:-1])

    def mixed(weights: Array, history: Array) -> Array:
        return np.asarray(np.kron(weights, np.eye(m)) @ history[: m * len(weights)])

    read = robot.readings @ state
    a, b = model(design, observer.offsets, observer.loads)
    onward, pushed = flow(a, b, period)
    predicted = onward @ estimate + pushed @ mixed(past, efforts)
    corrected = predicted + observer.gain @ (read[:n] - predicted[:n])
    given = np.where(from_observer[:, None], corrected[: 2 * n], read)
    ahead = np.vstack([given, corrected[2 * n :]])
    for weights in coming:
        onward, pushed = flow(a, b, delay / len(coming))
        ahead = onward @ ahead + pushed @ mixed(weights, efforts)
    gain = design.linear.gain + cancelling_gain(plant)
    trimming = gain[:, :n] @ observer.offsets - observer.loads
    effort = -gain @ ahead[: 2 * n] + trimming @ ahead[2 * n :]
    sent = np.vstack([effort, efforts])
    issued = sent
    if emf.any():
        lost = plant.shaft_inputs.T * emf @ plant.gearing @ ahead[n : 2 * n]
        issued = np.vstack([effort + lost, commands])
    acting = mixed(late, issued)
    onward, pushed = flow(robot.a, robot.b, period)
    following = onward @ state + pushed @ acting
    rows = [following, corrected, sent[: len(efforts)], issued[: len(commands)]]
    return LinearStep(np.vstack(rows), effort, acting)


def is_stable(design: Design, step: LinearStep) -> bool:
    """Say whether nothing grows."""
    # A drift and its position share the eigenvalue 1, which round-off splits by its own root.
    most = 1 + (1e-6 if design.plant.linearisation.drifts.size else 1e-9)
    loop = step.onward
    return bool(np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() <= most)
