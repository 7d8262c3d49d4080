"""Every linear energy-shaping design, as unconstrained numbers.

A design is its squared frequencies λ, its modes J scaled so that μ = 1, and Kd. Each mode must
lie in the null space of G⊥(K − λM), so a free vector is projected onto that space.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import linalg

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import LinearPart
from idapbc_ros._plant.linearisation import Linearisation

# A singular matrix then gives numbers that are not finite, which the search steps back from.
_SOLVER = ("qr", {"eps": 0.0})


@dataclass(frozen=True, eq=False)
class Modes:
    """λ, J with μ = 1, and Kd."""

    eigenvalues: Array
    shapes: Array
    damping: Array

    def part(self, plant: Linearisation) -> LinearPart:
        """Apply the linear recipe, scaled so that det M̂ = det M."""
        momenta = plant.mass @ self.shapes
        logs = np.linalg.slogdet(plant.mass)[1] - 2 * np.linalg.slogdet(momenta)[1]
        scale, dual = np.exp(logs / len(momenta)), np.linalg.inv(self.shapes)
        closed = (momenta * self.eigenvalues) @ dual
        position = np.linalg.lstsq(plant.inputs, closed - plant.stiffness, rcond=None)[0]
        velocity = self.damping @ np.linalg.solve(momenta, plant.inputs).T @ dual
        return LinearPart(
            scale * momenta @ momenta.T,
            (dual.T * self.eigenvalues) @ dual / scale,
            scale * self.damping,
            np.hstack([position, velocity]),
        )

    @staticmethod
    def of(plant: Linearisation, part: LinearPart) -> Modes:
        """Invert ``part``."""
        metric = plant.mass @ np.linalg.solve(part.shaped_mass, plant.mass)
        eigenvalues, shapes = linalg.eigh(part.shaped_stiffness, metric)
        return Modes(eigenvalues, shapes, part.damping)


def admissible(plant: Linearisation, eigenvalues: Array, shapes: Array) -> Array:
    """Project each column of ``shapes`` onto the modes that feedback can give at its λ."""
    root = np.linalg.cholesky(plant.mass).T
    passive = linalg.null_space(plant.inputs.T).T
    columns = []
    for value, shape in zip(eigenvalues, (root @ shapes).T, strict=True):
        rows = passive @ (plant.stiffness - value * plant.mass) @ np.linalg.inv(root)
        columns.append(shape - np.linalg.pinv(rows) @ (rows @ shape) if len(rows) else shape)
    return np.linalg.solve(root, np.array(columns).T)


class Family:
    """The designs around ``start``, for a plant with M = I, as a differentiable map to the gain.

    The graph is one of whole matrices: written out in scalars, it would take minutes to build for
    thirty joints. A mode with λ = 0 stays in the span of the orthonormal columns ``free``.
    """

    def __init__(self, plant: Linearisation, start: Modes, free: Array) -> None:
        n, m = plant.inputs.shape
        numbers = ca.MX.sym("numbers", n + n * n + m * (m + 1) // 2)
        logs, shifts, lower = ca.vertsplit(numbers, [0, n, n + n * n, numbers.numel()])
        eigenvalues = ca.exp(logs) * start.eigenvalues
        shapes = ca.DM(start.shapes) @ _with_positive_diagonal(ca.reshape(shifts, n, n))
        passive, columns = linalg.null_space(plant.inputs.T).T, ca.horzsplit(shapes)
        for index, shape in enumerate(columns):
            if not start.eigenvalues[index]:
                columns[index] = ca.DM(free @ free.T) @ shape
            elif len(passive):
                rows = ca.DM(passive @ plant.stiffness) - eigenvalues[index] * ca.DM(passive)
                columns[index] = shape - rows.T @ ca.solve(rows @ rows.T, rows @ shape, *_SOLVER)
        shapes = ca.horzcat(*columns)
        triangle = _with_positive_diagonal(ca.densify(ca.MX(ca.Sparsity.lower(m), lower)))
        root = ca.DM(np.linalg.cholesky(start.damping)) @ triangle
        dual = ca.solve(shapes, ca.densify(ca.MX.eye(n)), *_SOLVER)
        closed = shapes @ ca.diag(eigenvalues) @ dual
        position = ca.DM(np.linalg.pinv(plant.inputs)) @ (closed - plant.stiffness)
        gain = ca.horzcat(position, root @ root.T @ (dual @ plant.inputs).T @ dual)
        seed = ca.MX.sym("seed", m, 2 * n)
        self.size = numbers.numel()
        self._modes = ca.Function("modes", [numbers], [eigenvalues, shapes, root @ root.T])
        self._gain = ca.Function("gain", [numbers], [gain])
        pull = ca.gradient(ca.dot(gain, seed), numbers)
        self._pull = ca.Function("pull", [numbers, seed], [pull])

    def modes(self, numbers: Array) -> Modes:
        """Return the design."""
        eigenvalues, shapes, damping = graphs.numbers(self._modes, numbers)
        return Modes(eigenvalues[:, 0], shapes, damping)

    def gain(self, numbers: Array) -> Array:
        """Return the design's gain."""
        return graphs.numbers(self._gain, numbers)[0]

    def pull_back(self, numbers: Array, by_gain: Array) -> Array:
        """Turn a gradient by the gain into one by the numbers."""
        return graphs.numbers(self._pull, numbers, by_gain)[0][:, 0]


def _with_positive_diagonal(matrix: ca.MX) -> ca.MX:
    diagonal = ca.diag(matrix)
    return matrix + ca.diag(ca.exp(diagonal) - diagonal)
