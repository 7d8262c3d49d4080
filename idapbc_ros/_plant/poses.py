"""The poses in which a robot can stand still, and the two that have names."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice, product

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.equilibrium import ROUNDING, Balance
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros.theory import verdict

NAMES = ("upright", "hanging")
_MOST_STARTS = 64


def _undriven(plant: Plant) -> Plant:
    if not isinstance(plant.mechanism, Tree):
        return plant
    return replace(plant, mechanism=replace(plant.mechanism, actuated=(), thrusters=()))


def _has_room(plant: Plant, pose: Array) -> bool:
    """Say whether each joint can move both ways from a pose, as a controller needs.

    Limits that span a whole turn, as from 0 to 2π, are ignored when a pose lies on them.
    """
    lower, upper = plant.joint_limits
    room, span = np.minimum(pose - lower, upper - pose), upper - lower
    whole_turn = plant.swinging & (span > 2 * (np.pi - ROUNDING)) & np.isfinite(span)
    needed = np.where(whole_turn, -ROUNDING, np.minimum(ROUNDING, span / 100))
    return bool((room >= needed).all())


def _all(plant: Plant) -> list[Array]:
    """Return the distinct equilibria that the joints' limits leave room around."""
    lower, upper = plant.joint_limits
    middle = np.nan_to_num(plant.joint_limits, posinf=0, neginf=0).mean(axis=0)
    home = np.where((lower < 0) & (upper > 0), 0.0, middle)
    turning = plant.swinging
    # With every joint driven any pose can be held; those that need no effort are the natural ones.
    balance = Balance(plant if plant.m < plant.n else _undriven(plant))
    every = (0, np.pi, np.pi / 2, -np.pi / 2)
    few = every if turning.sum() <= 3 else (0, -np.pi / 2)
    angles = [few if driven else every for driven in plant.driven[turning]]
    found: list[Array] = []
    for choice in islice(product(*angles), _MOST_STARTS):
        start = home.copy()
        start[turning] += choice
        movable = ~plant.driven if plant.m < plant.n else turning
        pose = balance.solve(start, movable)
        pose = balance.solve(start, ~plant.cyclic) if pose is None else pose
        if pose is not None:
            pose = np.where(
                plant.angular,
                pose - 2 * np.pi * np.ceil((pose - home - ROUNDING) / (2 * np.pi) - 0.5),
                pose,
            )
            new = all(np.abs(pose - other).max() > ROUNDING for other in found)
            if new and _has_room(plant, pose):
                found.append(pose)
    if not found and plant.m == plant.n:
        return [home]
    return found


def controllable(plant: Plant, pose: Array) -> bool:
    """Say whether the inputs reach every motion about a pose, but a drift that is left free."""
    linear = replace(plant, equilibrium=pose).linearisation
    return (
        len(verdict(linear.mass, linear.stiffness, linear.inputs).modes) == linear.drifts.shape[1]
    )


def equilibria(plant: Plant) -> tuple[list[Array], Array | None]:
    """Return the equilibria of a plant at zero, the highest first, and the lowest of them.

    If some are controllable, the others are left out. Of equal heights, that nearer zero is first.
    """
    poses, q = _all(plant), ca.SX.sym("q", plant.n)
    poses = [pose for pose in poses if controllable(plant, pose)] or poses
    poses.sort(key=lambda pose: float(np.abs(pose).sum()))
    potential = graphs.function([q], [plant.energy_terms(q)[1]])

    def height(pose: Array) -> float:
        return round(float(potential(pose)), 5)

    return sorted(poses, key=height, reverse=True), min(poses, key=height, default=None)
