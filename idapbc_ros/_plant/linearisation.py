"""A plant to first order at its equilibrium."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from idapbc_ros._arrays import Array

_RANK_TOLERANCE = 1e-9


def _null_columns(rows: Array) -> Array:
    _, sizes, directions = np.linalg.svd(rows)
    return np.asarray(directions[np.count_nonzero(sizes > _RANK_TOLERANCE) :].T)


@dataclass(frozen=True)
class Linearisation:
    """M q̈ + K q = G (u − u₀), where ``holding`` is u₀ and K = ∂q(∂qV − G u₀).

    ``free`` lists the coordinates whose position does not matter. ``gearing`` is the plant's, and
    None stands for the identity.
    """

    mass: Array
    stiffness: Array
    inputs: Array
    holding: Array
    free: tuple[int, ...] = ()
    gearing: Array | None = None

    def state_space(self, viscous: Array | None = None) -> tuple[Array, Array]:
        """Return A and B for the state (q, q̇), with ``viscous`` friction on each shaft."""
        n, m = self.inputs.shape
        friction = np.zeros((n, n)) if viscous is None else np.diag(viscous)
        friction = friction if self.gearing is None else self.gearing.T @ friction @ self.gearing
        lower = np.linalg.solve(self.mass, np.hstack([-self.stiffness, -friction, self.inputs]))
        a, b = np.hsplit(lower, [2 * n])
        return np.vstack([np.eye(n, 2 * n, n), a]), np.vstack([np.zeros((n, m)), b])

    @cached_property
    def falling_rate(self) -> float:
        """The fastest rate, in rad/s, at which the robot falls or swings with no friction."""
        squares = np.abs(np.linalg.eigvals(np.linalg.solve(self.mass, self.stiffness)))
        return float(np.sqrt(squares.max()))

    @cached_property
    def kept(self) -> Array:
        """True for each entry of (q, q̇) that is not a free position."""
        return ~np.isin(np.arange(2 * len(self.mass)), self.free)

    @cached_property
    def conserved(self) -> Array:
        """Rows WᵀM, with WᵀG = 0 and WᵀK = 0: no input can change the momenta WᵀM q̇."""
        root = np.linalg.cholesky(self.mass)
        inputs = np.linalg.solve(root, self.inputs)
        stiffness = np.linalg.solve(root, np.linalg.solve(root, self.stiffness.T).T)
        inputs = inputs / (np.linalg.norm(inputs, axis=0) + 1e-300)
        both = np.hstack([inputs, stiffness / (np.linalg.norm(stiffness, 2) or 1.0)])
        return np.asarray((root @ _null_columns(both.T)).T)

    @cached_property
    def drifts(self) -> Array:
        """Columns D: steady motions of free coordinates that take up all that is ``conserved``.

        Undriven coordinates take it if they can, so that a cube's yaw drifts and its wheels stop.
        There are no columns if the free coordinates cannot take it all.
        """
        n, free = len(self.mass), list(self.free)
        scale = np.sqrt(np.diag(self.mass))
        for takers in ([i for i in free if not self.inputs[i].any()], free) if free else ():
            momenta = (self.conserved / scale)[:, takers]
            if momenta.size and np.linalg.matrix_rank(momenta, 1e-6) == len(momenta):
                return np.asarray((np.eye(n) / scale)[:, takers] @ np.linalg.pinv(momenta))
        return np.zeros((n, 0))

    @property
    def neutral(self) -> int:
        """How many poles stay at zero by design: one for each free position and each drift."""
        return len(self.free) + self.drifts.shape[1]

    @cached_property
    def regulated(self) -> Array:
        """The projection of (q, q̇) that should go to zero: no free position, and no drift."""
        n, projection = len(self.mass), np.diag(1.0 * self.kept)
        if self.drifts.size:
            projection[n:, n:] -= self.drifts @ self.conserved
        return projection
