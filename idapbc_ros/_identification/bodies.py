"""The links' inertial values as unknowns, and the few sums of them that the motion depends on."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.robot import Link
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.tree import Body, Tree

UPPER = np.triu_indices(3)
KINDS = (
    ("mass", "kg"),
    *((f"mass × centre {axis}", "kg m") for axis in "xyz"),
    *((f"inertia {'xyz'[i]}{'xyz'[j]}", "kg m²") for i, j in zip(*UPPER, strict=True)),
)
_LINKS_PER_BODY = 3
# A description is believed to about this share: of a mass, and of a centre along and across itself.
_DOUBT, _DOUBT_ACROSS = 0.4, 0.03


def _symmetric(entries: Array) -> Array:
    matrix = np.zeros((3, 3))
    matrix[UPPER] = matrix.T[UPPER] = entries
    return matrix


def possible(inertia: Array) -> Array:
    """Return the nearest inertia that a real body has: its second moments cannot be negative."""
    moments, axes = np.linalg.eigh(np.trace(inertia) / 2 * np.eye(3) - inertia)
    if moments[0] >= 0:
        return inertia
    second = axes * np.maximum(moments, 1e-5 * np.abs(moments).max()) @ axes.T
    return np.asarray(np.trace(second) * np.eye(3) - second)


class Bodies:
    """Ten unknowns for each link that matters, in units of doubt. Zero is the description."""

    _across = _DOUBT_ACROSS

    def __init__(self, tree: Tree, weighed: list[str]) -> None:
        self.tree, self._weighed = tree, weighed
        links, self._sizes = {link.name: link for link in tree.robot.links}, dict[str, float]()
        for index, body in self._doubted_bodies():
            reach = [np.linalg.norm(each.origin) for each in tree.bodies if each.parent == index]
            size = max(
                np.sqrt(abs(np.trace(body.inertia)) / (2 * body.mass + 1e-300)), 1e-3, *reach
            )
            heaviest = sorted((links[name] for name in body.links), key=lambda link: -link.mass)
            self._sizes |= {x.name: float(size) for x in heaviest[:_LINKS_PER_BODY] if x.mass > 0}
        self.count = 10 * len(self._sizes)

    def _doubted_bodies(self) -> list[tuple[int, Body]]:
        return list(enumerate(self.tree.bodies))[1:]

    def _link(self, link: Link, unknowns: Array) -> Link:
        size, centre = self._sizes[link.name], np.array(link.xyz)
        density = np.exp(_DOUBT * unknowns[0] * (link.name not in self._weighed))
        along = np.outer(centre, centre) / (np.linalg.norm(centre) + 1e-300)
        centre += (_DOUBT * along + self._across * size * np.eye(3)) @ unknowns[1:4]
        doubts = _DOUBT * (np.abs(link.inertia) + _DOUBT_ACROSS * link.mass * size**2)
        inertia = density * possible(_symmetric(link.inertia + doubts * unknowns[4:]))
        return replace(
            link,
            mass=float(density * link.mass),
            xyz=tuple(centre.tolist()),
            inertia=tuple(inertia[UPPER].tolist()),
        )

    def heavier(self, factor: float) -> Array:
        """Return the unknowns that make each link heavier by a factor, unless it was weighed."""
        unknowns = np.zeros((len(self._sizes), 10))
        unknowns[:, 0] = [np.log(factor) / _DOUBT * (x not in self._weighed) for x in self._sizes]
        return unknowns.ravel()

    def changed(self, unknowns: Array) -> Tree:
        """Return the tree for some values of the unknowns. Every link in it is physically valid."""
        given = dict(zip(self._sizes, unknowns.reshape(-1, 10), strict=True))
        links = (
            self._link(x, given[x.name]) if x.name in given else x for x in self.tree.robot.links
        )
        return replace(self.tree, robot=replace(self.tree.robot, links=tuple(links)))


def inertia_of(entries: ca.SX) -> ca.SX:
    """Return the symmetric matrix with these six entries on and above its diagonal."""
    return ca.reshape(entries[_symmetric(np.arange(6)).ravel().astype(int).tolist()], 3, 3)


class Lumps:
    """The motion is linear in the inertial values and the rotors, and depends only on some sums.

    Attributes:
        matrix: From those values, the rotors last, to the sums.
        own_rotor: True for each joint whose rotor can be told from its links.
        names: What each sum is mostly, and its unit.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree, n = tree, len(tree.joints)
        names = [(f"{b.links[0]}: {kind}", unit) for b in tree.bodies[1:] for kind, unit in KINDS]
        names += [
            (f"{j.name}: rotor inertia", "kg m²" if j.kind == "revolute" else "kg")
            for j in tree.robot.free
        ]
        q, values = ca.SX.sym("q", n), ca.SX.sym("values", len(names))
        mass, potential, _ = self._terms(q, values)
        effects = ca.jacobian(ca.vertcat(ca.vec(mass), ca.gradient(potential, q)), values)
        poses = np.random.default_rng(0).uniform(-2, 2, (20, n))
        effects = graphs.rows(
            graphs.function([q, values], [effects.T]), poses, np.zeros(len(names))
        )[0]
        effects, self._kept, basis = (
            effects.reshape(-1, len(names)),
            [],
            np.zeros((effects.size // len(names), 0)),
        )
        for index, column in enumerate(effects.T):
            rest = column - basis @ (basis.T @ column)
            if np.linalg.norm(rest) > 1e-4 * np.linalg.norm(column) + 1e-6:
                self._kept.append(index)
                basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
        self.matrix = np.linalg.lstsq(effects[:, self._kept], effects, rcond=None)[0]
        self.matrix[np.abs(self.matrix) < 1e-11] = 0
        self.own_rotor = np.isin(np.arange(len(names))[-n:], self._kept)
        lumped = (np.abs(self.matrix) > 1e-7).sum(axis=1) > 1
        self.names = [
            (names[i][0] + ", lumped" * int(x), names[i][1])
            for i, x in zip(self._kept, lumped, strict=True)
        ]

    def values(self, tree: Tree) -> Array:
        """Return each moving body's mass, first moment and inertia about its joint, end to end."""
        return np.concatenate([[b.mass, *b.moment, *b.inertia[UPPER]] for b in tree.bodies[1:]])

    def turning(self, q: ca.SX, qd: ca.SX, sums: ca.SX) -> ca.SX:
        """Return the force that the ground adds to Lagrange's equations."""
        return ca.SX(q.numel(), 1)

    def rotors(self, sums: ca.SX) -> ca.SX:
        """Return the inertia on the motor's side of each joint's play, where play is fitted."""
        return ca.SX(len(self.own_rotor), 1)

    def _terms(self, q: ca.SX, values: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        n = q.numel()
        bodies = [(x[0], x[1:4], inertia_of(x[4:])) for x in ca.vertsplit(values[:-n], 10)]
        mass, potential, inputs = self.tree.terms(q, bodies)
        return mass + ca.diag(values[-n:]), potential, inputs

    def terms(self, q: ca.SX, sums: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G in terms of the sums."""
        values = ca.SX.zeros(self.matrix.shape[1])
        values[self._kept] = sums
        return self._terms(q, values)
