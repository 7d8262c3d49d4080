"""How a robot must lean so that what it carries follows a path, from its linearisation.

The motion q = Σ N_j dʲy/dtʲ obeys the passive equation νᵀ(M q̈ + D q̇ + K q) = 0 for every y(t), if
the polynomial N(s) solves νᵀ(M s² + D s + K) N(s) = 0. At rest y is the leading joints' position.
It is known as the flat output: for a crane, it is where the load is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array

_SOLVED = 1e-8


@dataclass(frozen=True, eq=False)
class PassiveEquation:
    """The rows νᵀK, νᵀD and νᵀM as ``terms``, and each joint's usual size as ``reach``."""

    terms: Array
    reach: Array

    @property
    def _frequency(self) -> float:
        stiffness, _, mass = (np.linalg.norm(each * self.reach) for each in self.terms)
        return float(np.sqrt(stiffness / mass)) if stiffness else 1.0

    def leans(self, tangent: Array, free: Array) -> Array:
        """Return N₀, N₁ and so on, of the least degree, for motion along ``tangent``.

        That is left out of N₀, and what remains there is the travel of the ``free`` joints.
        """
        wanted = -self.terms @ tangent
        (_, passive, n), frequency = self.terms.shape, self._frequency
        powers = frequency ** np.arange(3)[:, None]
        terms = self.terms * self.reach * powers[..., None]
        sizes = np.linalg.norm(terms, axis=(0, 2))
        terms, wanted = terms / sizes[:, None], wanted * powers / sizes
        for degree in range(0, 2 * passive + 1, 2):
            product = np.zeros((degree + 3, passive, degree + 1, n))
            for j in range(degree + 1):
                product[j : j + 3, :, j] = terms
            product[:, :, 0] *= free
            matrix = product.reshape(-1, (degree + 1) * n)
            right = np.append(wanted, np.zeros(degree * passive))
            solution = np.linalg.lstsq(matrix, right, rcond=1e-11)[0]
            if np.linalg.norm(matrix @ solution - right) <= _SOLVED * np.linalg.norm(right) + 1e-13:
                break
        solution[np.abs(solution) < 1e-11 * np.abs(solution).max()] = 0
        found = solution.reshape(-1, n) * self.reach
        return np.asarray(found / frequency ** np.arange(len(found))[:, None])
