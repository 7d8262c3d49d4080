"""A robot on two wheels as a fit sees it: in the angles that its sensors read.

Those are its shafts: the wheels' joints and the pitch. Each has its own noise, friction and drive,
as a joint of a fixed base has, so the same fit serves both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._identification.bodies import KINDS, UPPER, Bodies, Lumps, inertia_of
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import COORDINATES, PITCH, Rolling
from idapbc_ros._plant.tree import Body, Tree

# The wheels' inertia is believed to this share. A body's centre may be this share of its size off.
_WHEEL_DOUBT, _DOUBT_ACROSS = 0.3, 0.15


@dataclass(frozen=True)
class OnShafts(Rolling):
    """For shafts S q, the terms are S⁻ᵀ M S⁻¹, V and S⁻ᵀ G."""

    base_kind: ClassVar[str] = Tree.base_kind

    @property
    def joints(self) -> list[str]:
        """The wheels' joints and the pitch."""
        return [*self.actuated, COORDINATES[PITCH]]

    @property
    def revolute(self) -> Array:
        """All are angles."""
        return np.ones(len(COORDINATES), bool)

    @property
    def _inverse(self) -> ca.SX:
        return ca.sparsify(graphs.constant(np.linalg.inv(self.gearing)), 1e-15)

    def terms(self, q: ca.SX, inertias: Sequence[Any] = ()) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G."""
        inverse = self._inverse
        mass, potential, _ = super().terms(inverse @ q, inertias)
        return inverse.T @ mass @ inverse, potential, graphs.constant(np.eye(3, 2))

    def turning(self, q: ca.SX, qd: ca.SX, inertias: Sequence[Any] = ()) -> ca.SX:
        """Return the force on a robot that leans and turns."""
        inverse = self._inverse
        return inverse.T @ super().turning(inverse @ q, inverse @ qd, inertias)


def on_shafts(plant: Plant) -> Plant:
    """Return the plant with its shafts as its coordinates. Those of a fixed base already are."""
    if not plant.base.mobile:
        return plant
    old = cast(Rolling, plant.mechanism)
    mechanism = OnShafts(old.robot, old.actuated, (), old.gravity, wheels=old.wheels)
    equilibrium = plant.gearing @ plant.equilibrium
    return replace(plant, mechanism=mechanism, equilibrium=equilibrium, free=(), poses={})


def rolls(plant: Plant) -> bool:
    """Return whether this is a plant on wheels, as ``on_shafts`` gives it."""
    return isinstance(plant.mechanism, OnShafts)


class RollingBodies(Bodies):
    """The links of the body, and last a factor on both wheels' inertia.

    A wheel's mass moves just as the body's does, and its centre tells where its tyre is. Both stay.
    """

    _across = _DOUBT_ACROSS

    def __init__(self, tree: Tree, weighed: list[str]) -> None:
        super().__init__(tree, weighed)
        self.count += 1

    def _doubted_bodies(self) -> list[tuple[int, Body]]:
        return [(0, self.tree.bodies[0])]

    def heavier(self, factor: float) -> Array:
        """Return the unknowns that make the body heavier by a factor."""
        return np.append(super().heavier(factor), 0)

    def changed(self, unknowns: Array) -> Tree:
        """Return the tree for some values of the unknowns."""
        tree, factor = super().changed(unknowns[:-1]), float(np.exp(_WHEEL_DOUBT * unknowns[-1]))
        body = self.tree.bodies[0].links
        links = (
            x if x.name in body else replace(x, inertia=tuple(factor * i for i in x.inertia))
            for x in tree.robot.links
        )
        return replace(tree, robot=replace(tree.robot, links=tuple(links)))


class RollingLumps(Lumps):
    """The whole robot's inertial values about the axle, the wheels' spin, and one rotor for both.

    The motors are taken to be alike, since a difference between their rotors hardly shows.
    """

    tree: OnShafts

    def __init__(self, tree: Tree) -> None:
        self.tree = cast(OnShafts, tree)
        self.names = [(f"whole robot: {kind}", unit) for kind, unit in KINDS]
        self.names += [("each wheel: inertia", "kg m²"), ("each wheel: rotor inertia", "kg m²")]
        self.matrix = np.eye(len(self.names), len(self.names) + 2)
        self.matrix[-1, -3:-1] = 0.5
        self.own_rotor = np.array([True, True, False])

    def values(self, tree: Tree) -> Array:
        """Return all the sums but the rotor."""
        mass, moment, inertia, *spins = cast(Rolling, tree).inertias
        return np.array([mass, *moment, *inertia[UPPER], np.mean(spins)])

    def _inertias(self, sums: ca.SX) -> list[ca.SX]:
        stated = np.array(self.tree.inertias[3:])
        spins = [sums[-2] + apart for apart in (stated - stated.mean()).tolist()]
        return [sums[0], sums[1:4], inertia_of(sums[4:10]), *spins]

    def rotors(self, sums: ca.SX) -> ca.SX:
        """Return each shaft's."""
        return ca.vertcat(sums[-1], sums[-1], 0)

    def terms(self, q: ca.SX, sums: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G in terms of the sums."""
        mass, potential, inputs = self.tree.terms(q, self._inertias(sums))
        return mass + ca.diag(self.rotors(sums)), potential, inputs

    def turning(self, q: ca.SX, qd: ca.SX, sums: ca.SX) -> ca.SX:
        """Return the force on a robot that leans and turns."""
        return self.tree.turning(q, qd, self._inertias(sums))
