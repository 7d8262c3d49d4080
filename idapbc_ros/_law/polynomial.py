"""A shaped energy that is a polynomial, as numbers and as a graph."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Ĥ = Σ c Π zᵢ^pᵢ, in z = (ξ, η) = ``frame`` (q, q̇). Each term has no η in it, or two.

    Attributes:
        frame: It mixes no position with a velocity.
        powers: p, with a row for each term.
        coefficients: c.
        level: The Ĥ up to which the matching conditions hold.
        outer_level: The Ĥ up to which it rises along every ray, with a positive shaped mass.
        radius: A bound on |ξ| below that level. Further out, a polynomial means nothing.
    """

    frame: Array
    powers: Array
    coefficients: Array
    level: float
    outer_level: float
    radius: float

    @staticmethod
    def from_data(data: dict[str, Any]) -> Polynomial:
        """Return the one that a controller file stores."""
        arrays = (np.array(data[name]) for name in ("frame", "powers", "coefficients"))
        frame, powers, coefficients = arrays
        levels = data["level"], data["outer_level"], data["radius"]
        return Polynomial(frame, powers, coefficients, *levels)

    def to_data(self) -> dict[str, Any]:
        """Return it as lists and numbers."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def parts(self, xi: ca.SX) -> tuple[list[ca.SX], ca.SX]:
        """Return the part of V̂ of each degree, and the matrix W in Ĥ = V̂ + ½ ηᵀWη."""
        n = xi.numel()

        @cache
        def monomial(powers: tuple[int, ...]) -> ca.SX:
            if not any(powers):
                return ca.SX(1)
            last = int(np.flatnonzero(powers)[-1])
            return monomial(tuple(p - (i == last) for i, p in enumerate(powers))) * xi[last]

        by_degree = [ca.SX(0)] * (1 + self.powers.sum(axis=1).max())
        upper = ca.SX.zeros(n, n)
        for powers, coefficient in zip(self.powers, self.coefficients.tolist(), strict=True):
            term = coefficient * monomial(tuple(powers[:n].tolist()))
            if pair := np.repeat(np.arange(n), powers[n:]).tolist():
                upper[pair[0], pair[1]] += term
            else:
                by_degree[powers.sum()] = by_degree[powers.sum()] + term
        return by_degree, upper + upper.T


def sparse(matrix: Array) -> ca.SX:
    """Return a constant whose zeros cost nothing."""
    return ca.sparsify(graphs.constant(matrix))
