"""The simulated robot: MuJoCo for a URDF, or else the spec's own equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._plant import motion
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.drivetrain import Drivetrain
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics
from idapbc_ros._simulation.rolling_physics import on_two_wheels

_LONGEST_STEP = 0.001


class Physics(Protocol):
    """A plant whose ``state`` is (q, q̇) as the robot would report it."""

    state: Array

    @property
    def shafts(self) -> Array:
        """The shafts' positions and speeds."""

    def step(self, effort: Array) -> None:
        """Advance by one time step."""


@runtime_checkable
class Liftable(Protocol):
    """The physics of a robot that is not bolted down."""

    def lift(self) -> None:
        """Take the robot off the floor."""

    def imbalance(self) -> Array:
        """Return how far from the equilibrium its true load, on this floor, makes it stand."""


def time_step(plant: Plant, rate: float) -> float:
    """Return a whole fraction of the control period that is short enough for the plant."""
    fastest = motion.fastest_pole(plant)
    return float(1 / rate / min(np.ceil(max(1 / _LONGEST_STEP, fastest) / rate), 1000))


def physics(plant: Plant, step: float, flaws: Flaws) -> Physics:
    """Return the plant with the flaws' masses, on a base that leans as they say."""
    return PHYSICS[plant.base.kind](plant, step, flaws)


def _fixed(plant: Plant, step: float, flaws: Flaws) -> Physics:
    if flaws.lift_time or flaws.floor_grip or flaws.payload or flaws.sill:
        raise InputError("lift_time, floor_grip, payload and sill are for a robot on 'wheels'")
    mass_factor = 1 + flaws.mass_error
    if isinstance(plant.mechanism, Tree):
        drivetrain = Drivetrain.of(plant, flaws)
        simulated = MujocoPhysics(plant, plant.mechanism, step, mass_factor, drivetrain)
        if flaws.base_tilt:
            simulated.lean(np.append(plant.equilibrium, np.zeros(plant.n)), flaws.base_tilt)
        return simulated
    if flaws.base_tilt:
        raise InputError("a 'model' has no base to tilt")
    return FormulaPhysics(plant, step, mass_factor)


PHYSICS: dict[str, Callable[[Plant, float, Flaws], Physics]] = {
    "fixed": _fixed,
    "two_wheels": on_two_wheels,
}


class FormulaPhysics:
    """The plant's own equations, integrated. A ``model`` has no URDF for MuJoCo."""

    def __init__(self, plant: Plant, step: float, mass_factor: float) -> None:
        state, effort = ca.SX.sym("state", 2 * plant.n), ca.SX.sym("effort", plant.m)
        # Dry friction is the force that would stop a joint in two steps, up to its strength.
        stopping = state[plant.n :] / np.diag(np.linalg.inv(plant.linearisation.mass)) / (2 * step)
        dry = -ca.fmin(ca.fmax(stopping, -plant.dry), plant.dry)
        rest = np.append(plant.equilibrium, np.zeros(plant.n))
        following = motion.advance(plant, state - rest, effort, step, dry, mass_factor)
        self._advance = evaluation.buffered(graphs.function([state, effort], [following + rest]))
        self._gearing = np.kron(np.eye(2), plant.gearing)
        self.state = rest

    @property
    def shafts(self) -> Array:
        """The shafts' positions and speeds."""
        return np.asarray(self._gearing @ self.state)

    def step(self, effort: Array) -> None:
        """Advance by one time step."""
        self.state = self._advance(self.state, effort)
