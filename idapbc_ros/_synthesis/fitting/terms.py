"""Which terms the shaped energy may have, given the robot's structure."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._synthesis import defaults
from idapbc_ros._synthesis.blocks import Block, blocks_of

_HIGHEST_DEGREE = 10
# The plant is the same all along a cyclic coordinate, so Ĥ needs few powers of one.
_CYCLIC_COST = 1.0
# The fit starts with no angle beyond this, and no effort beyond this share of its room.
_FIRST_ANGLE, _FIRST_EFFORT = 0.25, 0.7


@dataclass(frozen=True, eq=False)
class Terms:
    """Products of powers of z = ``frame`` (q, q̇). The linear design's Ĥ is ½|z|², up to scales.

    Those scales are one for each block of the linearised plant, and change no gain.

    Attributes:
        frame: It is zero for a free position.
        powers: A row for each term. The squares of z come first.
        blocks: A row for each block, which is 1 at its entries of z.
        factors: For each coordinate, ½|z|² over the linear design's Ĥ in its block.
        input_joints: For each input, a coordinate of its block.
    """

    frame: Array
    powers: Array
    blocks: Array
    factors: Array
    input_joints: Array

    @property
    def squares(self) -> int:
        """How many of the terms are those squares."""
        return int(np.count_nonzero(self.powers.sum(axis=1) == 2))


def terms_for(design: Design, most: int) -> Terms:
    """Return all terms up to the highest order at which there are at most so many."""
    plant, n = design.plant, design.plant.n
    blocks = blocks_of(plant.linearisation)
    members = np.array([np.isin(np.arange(n), block.joints) for block in blocks])
    if np.any(design.energy_hessian * np.tile(~(members.T @ members), (2, 2))):
        blocks, members = [Block(np.arange(n), np.arange(plant.m))], np.ones((1, n), bool)
    members = 1 * np.tile(members, 2)
    powers = _all_powers(plant.held)
    for signs in _mirrors(design, blocks):
        powers = powers[(powers @ members.T @ (signs < 0)) % 2 == 0]
    parts = _parts(design, blocks) @ members
    powers = powers[np.count_nonzero(powers @ parts.T, axis=1) == 1]
    cyclic = powers[:, :n] @ plant.cyclic
    quadratic_in_cyclic = np.where(powers[:, n:].any(axis=1), 0, np.minimum(cyclic, 1))
    orders = powers.sum(axis=1) + _CYCLIC_COST * (cyclic - quadratic_in_cyclic)
    powers = powers[orders < np.append(np.sort(orders), np.inf)[min(most, len(orders))]]
    squares = 2 * np.eye(2 * n, dtype=int)[plant.linearisation.kept]
    frame, input_joints = _frame(design, blocks), np.abs(plant.linearisation.inputs).argmax(axis=0)
    factors = np.diag(frame.T @ frame)[n:] / np.diag(design.energy_hessian)[n:]
    return Terms(frame, np.vstack([squares, powers]), members, factors, input_joints)


def _all_powers(held: Array) -> Array:
    """Return every term above the second degree that has two velocities in it, or none."""
    n, axes = len(held), np.eye(2 * len(held), dtype=int)

    def products(places: Array, degree: int) -> Array:
        return np.asarray(axes[list(combinations_with_replacement(places, degree))].sum(axis=1))

    pairs, terms = products(np.arange(n, 2 * n), 2), []
    for degree in range(3, _HIGHEST_DEGREE + 1):
        terms.append(products(np.flatnonzero(held), degree))
        terms.append(
            (products(np.flatnonzero(held), degree - 2)[:, None] + pairs).reshape(-1, 2 * n)
        )
    return np.vstack(terms)


def _frame(design: Design, blocks: list[Block]) -> Array:
    """Cyclic coordinates come last, so that the other entries of ξ do not depend on them."""
    plant, n, hessian = design.plant, design.plant.n, design.energy_hessian
    order = [i for i in np.argsort(~plant.cyclic, kind="stable") if plant.held[i]]
    to_xi = np.zeros((n, n))
    to_xi[np.ix_(order, order)] = linalg.cholesky(hessian[np.ix_(order, order)])
    frame = linalg.block_diag(to_xi, linalg.cholesky(hessian[n:, n:]))
    reach = np.where(plant.revolute & ~plant.cyclic, _FIRST_ANGLE, np.inf)
    reach = np.minimum(reach, design.envelope[:n])
    positions = np.linalg.pinv(to_xi)
    shares = np.linalg.norm(positions, axis=1) / reach
    loads = np.linalg.norm(design.linear.gain[:, :n] @ positions, axis=1)
    loads /= _FIRST_EFFORT * defaults.headroom(plant)
    for block in blocks:
        scale = max(shares[block.joints].max(), loads[block.inputs].max(initial=0))
        frame[np.append(block.joints, n + block.joints)] *= scale or shares.max()
    return np.asarray(frame)


class _Probes:
    """The plant's accelerations at a few states and efforts, with a factor on each block's."""

    def __init__(self, design: Design, blocks: list[Block]) -> None:
        self._plant = plant = design.plant
        self.of_joint, self._of_input = np.zeros(plant.n, int), np.zeros(plant.m, int)
        for number, block in enumerate(blocks):
            self.of_joint[block.joints] = self._of_input[block.inputs] = number
        random = np.random.default_rng(0)
        self._states = random.uniform(-0.5, 0.5, (8, 2 * plant.n)) * design.envelope
        self._efforts = -self._states[::-1] @ design.linear.gain.T
        self.plain = self(np.ones(len(blocks)))

    def __call__(self, factors: Array) -> Array:
        plant = self._plant
        q, qd = np.hsplit(self._states * np.tile(factors[self.of_joint], 2), 2)
        efforts = plant.linearisation.holding + self._efforts * factors[self._of_input]
        return graphs.rows(plant.acceleration, q, qd, 0 * q, efforts)[0]

    def unchanged(self, accelerations: Array) -> Array:
        """Return true for each coordinate whose accelerations are the ``plain`` ones."""
        error = np.abs(accelerations - self.plain).max(axis=0)
        return np.asarray(error <= 1e-7 * np.abs(self.plain).max(axis=0))


def _mirrors(design: Design, blocks: list[Block]) -> list[Array]:
    """Return each choice of a sign for every block under which the plant's motion is the same."""
    probes = _Probes(design, blocks)
    choices = map(np.array, product((1, -1), repeat=len(blocks)))
    return [x for x in choices if probes.unchanged(probes(x) * x[probes.of_joint]).all()]


def _parts(design: Design, blocks: list[Block]) -> Array:
    """Return a row for each group of blocks that the others never act on, even far out."""
    probes, coupled = _Probes(design, blocks), []
    for silenced in 1 - np.eye(len(blocks)):
        moved = probes.of_joint[~probes.unchanged(probes(silenced))]
        coupled.append(np.isin(np.arange(len(blocks)), moved))
    count, labels = connected_components(np.array(coupled), directed=False)
    return np.asarray(1 * (np.arange(count)[:, None] == labels))
