"""The designs that the tuner searches, as one vector of numbers."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._law.free import Weights
from idapbc_ros._law.law import Law
from idapbc_ros._plant.plant import Plant
from idapbc_ros._synthesis.modal import Modes, admissible

_LINEAR_STEP = 0.3


def _symmetric(plant: Plant) -> bool:
    """Say whether q → −q, u → −u changes nothing, which makes features odd in q useless."""
    probes = np.random.default_rng(0).uniform(-1, 1, (4, plant.n))
    here, there = graphs.rows(plant.terms, probes), graphs.rows(plant.terms, -probes)
    same = all(
        np.allclose(a, sign * b, rtol=0, atol=1e-4 * np.abs(a).max())
        for a, b, sign in zip(here, there, (1, -1, 1), strict=True)
    )
    return same and np.allclose(plant.effort_limits[0], -plant.effort_limits[1])


class Space(Weights):
    """A law whose weights are symbols. With ``free_gain``, so is its linear design.

    A point holds the weights, then for a free gain the logarithms of factors on λ and each mode.
    """

    def __init__(self, design: Design, free_gain: bool) -> None:
        super().__init__(design.weights)
        self.base, self.free_gain = design, free_gain
        self._skip_odd = _symmetric(design.plant)
        self._groups: dict[str, ca.SX] = {}
        self._matrices: dict[str, ca.SX] = {}
        self.law = Law(design, self)
        matrices = [ca.vec(matrix) for matrix in self._matrices.values()]
        self.symbols = ca.vertcat(ca.SX(0, 1), *self._groups.values(), *matrices)
        self._modes = Modes.of(design.plant.linearisation, design.linear)

    def take(self, name: str, count: int) -> list[ca.SX]:
        """Hand the law symbols in place of stored weights."""
        if not count or (self._skip_odd and name.endswith(".odd")):
            return super().take(name, count)
        return list(ca.vertsplit(self._groups.setdefault(name, ca.SX.sym(name, count))))

    def has(self, name: str) -> bool:
        """Use every group."""
        return True

    def matrix(self, name: str, value: Array) -> ca.SX:
        """Hand the law symbols in place of the linear design, if that is free."""
        if not self.free_gain:
            return super().matrix(name, value)
        return self._matrices.setdefault(name, ca.SX.sym(name, *value.shape))

    def point(self, weights: dict[str, list[float]]) -> Array:
        """Return the point with these weights and the starting linear design."""
        parts = [weights.get(name, [0.0] * group.numel()) for name, group in self._groups.items()]
        return np.concatenate([*parts, np.zeros(2 * self.base.plant.n * self.free_gain)])

    def groups(self) -> list[Array]:
        """Return a mask over a point's coordinates for each function that they shape."""
        names = [
            name.rstrip("0123456789") for name, g in self._groups.items() for _ in range(g.numel())
        ]
        names += ["linear"] * (2 * self.base.plant.n * self.free_gain)
        return [np.array(names) == name for name in dict.fromkeys(names)]

    def linear(self, point: Array) -> LinearPart:
        """Return the linear design at a point."""
        plant, n = self.base.plant.linearisation, self.base.plant.n
        if not self.free_gain or not point[-2 * n :].any():
            return self.base.linear
        factors = np.exp(_LINEAR_STEP * point[-2 * n :])
        eigenvalues = self._modes.eigenvalues * factors[:n]
        shapes = admissible(plant, eigenvalues, self._modes.shapes)
        # Keep how strongly the inputs act on each mode, so that λ and damping vary apart.
        reach = [
            np.linalg.norm(np.linalg.solve(plant.mass @ j, plant.inputs), axis=1)
            for j in (shapes, self._modes.shapes)
        ]
        shapes *= reach[0] / reach[1] * np.sqrt(factors[n:])
        return Modes(eigenvalues, shapes, self._modes.damping).part(plant)

    def drawn_back(self, point: Array, share: float) -> Array:
        """Return a point with its weights, and only this share of its move of the linear design."""
        moves = 2 * self.base.plant.n if self.free_gain else 0
        weights, linear = np.split(point, [len(point) - moves])
        return np.concatenate([weights, share * linear])

    def values(self, point: Array) -> Array:
        """Return the numbers for ``symbols`` at a point."""
        if not self.free_gain:
            return point
        linear = self.linear(point)
        matrices = [getattr(linear, name).ravel(order="F") for name in self._matrices]
        return np.concatenate([point[: -2 * self.base.plant.n], *matrices])

    def design(self, point: Array, like: Design) -> Design:
        """Return ``like`` with the weights and the linear design of a point."""
        numbers = iter(np.round(point, 6).tolist())
        weights = {
            name: [next(numbers) for _ in range(g.numel())] for name, g in self._groups.items()
        }
        return replace(like, weights=weights, linear=self.linear(point))
