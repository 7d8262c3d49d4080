"""The simulated robot: MuJoCo for a URDF, or else the spec's own equations."""

from __future__ import annotations

from typing import Protocol

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._plant import motion
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import SPARE_GRIP
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics
from idapbc_ros._simulation.rolling_physics import RollingPhysics

_LONGEST_STEP = 0.001


class Physics(Protocol):
    """A plant whose ``state`` is (q, q̇) as the robot would report it."""

    state: Array

    @property
    def shafts(self) -> Array:
        """The shafts' positions and speeds."""

    def step(self, effort: Array) -> None:
        """Advance by one time step."""


def time_step(plant: Plant, rate: float) -> float:
    """Return a whole fraction of the control period that is short enough for the plant."""
    fastest = motion.fastest_pole(plant)
    return float(1 / rate / min(np.ceil(max(1 / _LONGEST_STEP, fastest) / rate), 1000))


def physics(plant: Plant, step: float, flaws: Flaws) -> Physics:
    """Return the plant with the flaws' masses, on a base that leans as they say."""
    mass_factor, tree = 1 + flaws.mass_error, plant.mechanism
    if not plant.rolling and (flaws.lift_time or flaws.floor_grip):
        raise InputError("lift_time and floor_grip are for a robot on 'wheels'")
    if not isinstance(tree, Tree):
        if flaws.base_tilt:
            raise InputError("a 'model' has no base to tilt")
        return FormulaPhysics(plant, step, mass_factor)
    simulated: MujocoPhysics
    if rolling := plant.rolling:
        grip = flaws.floor_grip or SPARE_GRIP * rolling.wheels.grip
        simulated = RollingPhysics(plant, rolling, step, mass_factor, grip)
    else:
        simulated = MujocoPhysics(plant, tree, step, mass_factor)
    if flaws.base_tilt:
        simulated.lean(np.append(plant.equilibrium, np.zeros(plant.n)), flaws.base_tilt)
    return simulated


class FormulaPhysics:
    """A ``model`` has no URDF for MuJoCo, so its own equations are integrated."""

    def __init__(self, plant: Plant, step: float, mass_factor: float) -> None:
        state, effort = ca.SX.sym("state", 2 * plant.n), ca.SX.sym("effort", plant.m)
        # Dry friction is the force that would stop a joint in two steps, up to its strength.
        stopping = state[plant.n :] / np.diag(np.linalg.inv(plant.linearisation.mass)) / (2 * step)
        dry = -ca.fmin(ca.fmax(stopping, -plant.dry), plant.dry)
        rest = np.append(plant.equilibrium, np.zeros(plant.n))
        following = motion.advance(plant, state - rest, effort, step, dry, mass_factor)
        self._advance = evaluation.buffered(graphs.function([state, effort], [following + rest]))
        self.state = rest

    @property
    def shafts(self) -> Array:
        """The shafts' positions and speeds."""
        return self.state

    def step(self, effort: Array) -> None:
        """Advance by one time step."""
        self.state = self._advance(self.state, effort)
