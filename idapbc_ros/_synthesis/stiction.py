"""A law for while dry friction holds every passive joint still.

A balancing gain pushes the driven joints away whenever the passive ones do not answer, until they
break loose. With much friction those swings grow too large to catch. But while the passive joints
stick, the robot is fully actuated, and can rest if it asks little of their friction. No one linear
gain suits both the stuck and the sliding robot, so the step switches between two.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design, Stiction

# The law is used where hunting could take a joint this share of its envelope away.
HARMFUL = 0.25
# How much a driven joint's error counts beside the share of friction that is used.
_WEIGHT = 0.1
# A passive joint counts as held if its spare friction would stop it in this many seconds.
_STOPPING_TIME = 0.5


def hunting(design: Design) -> Array:
    """Return how far passive dry friction, as a steady force, could move each joint of the loop."""
    plant, linear = design.plant, design.plant.linearisation
    closed = linear.stiffness + linear.inputs @ design.linear.gain[:, : plant.n]
    inverse = np.linalg.pinv if plant.free else np.linalg.inv
    return np.asarray(np.abs(inverse(closed)) @ (plant.dry * ~plant.driven))


def law_for(design: Design) -> Stiction | None:
    """Return the law, if hunting would do harm and every passive joint has dry friction.

    With the passive joints p stuck, the driven ones d obey q̈_d = a, and friction must supply
    λ = M_pd a + K_p q. The gain is LQR's for the cost |λ / dry|² plus a little of the error.
    """
    plant, linear, n = design.plant, design.plant.linearisation, design.plant.n
    passive, driven = np.flatnonzero(~plant.driven), np.flatnonzero(plant.driven)
    harmless = (hunting(design) <= HARMFUL * design.envelope[:n]).all()
    if harmless or plant.free or len(driven) != plant.m or not plant.dry[passive].all():
        return None
    dry, count, moving = plant.dry[passive, None], len(driven), np.append(driven, n + driven)
    by_state = np.hstack([linear.stiffness[passive] / dry, np.zeros((len(passive), n))])
    by_input = linear.mass[np.ix_(passive, driven)] / dry
    reach, speed = np.split(design.envelope[moving], 2)
    state = by_state[:, moving].T @ by_state[:, moving] + _WEIGHT * np.diag(
        design.envelope[moving] ** -2
    )
    effort = by_input.T @ by_input + _WEIGHT**2 * np.diag((reach / speed**2) ** 2)
    cross, b = by_state[:, moving].T @ by_input, np.eye(2 * count)[:, count:]
    cost = linalg.solve_continuous_are(np.eye(2 * count, k=count), b, state, effort, s=cross)
    gain = np.zeros((count, 2 * n))
    gain[:, moving] = np.linalg.solve(effort, b.T @ cost + cross.T)
    # The driven joints rest where that cost is least, for the angles at which the others stick.
    resting = np.linalg.solve(state[:count, :count], by_state[:, driven].T @ by_state[:, passive])
    gain[:, passive] = gain[:, driven] @ resting
    forces = linear.mass[np.ix_(driven, driven)] @ gain
    forces[:, :n] -= linear.stiffness[driven]
    stopping = np.zeros_like(by_state)
    stopping[:, n + passive] = linear.mass[np.ix_(passive, passive)] / dry / _STOPPING_TIME
    return Stiction(
        np.linalg.solve(linear.inputs[driven], forces), by_state - by_input @ gain, stopping
    )
