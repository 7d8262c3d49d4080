"""Where rays from the equilibrium meet the level set Ĥ = ½, and how that depends on Ĥ."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from idapbc_ros._arrays import Array

LEVEL = 0.5
_RADII = np.linspace(0, 3, 25)
_HALVINGS = 30


def monomials(points: Array, powers: Array) -> Array:
    """Return Π zᵢ^pᵢ, with a row for each point and a column for each row of ``powers``."""
    table = points.T[:, None] ** np.arange(powers.max() + 1)[:, None]
    product = np.ones((len(powers), len(points)))
    for column, exponents in zip(table, powers.T, strict=True):
        product *= column[exponents]
    return product.T


class Fan:
    """Some rays z = r d, along each of which Ĥ is a polynomial in r."""

    def __init__(self, powers: Array, directions: Array) -> None:
        self.directions, self.degrees = directions, powers.sum(axis=1)
        self._terms = monomials(directions, powers)
        self._exponents = np.arange(self.degrees.max() + 1)

    def radii(self, coefficients: Array) -> tuple[Array, Array]:
        """Return each r at the level, and whether it is. If not, it is where Ĥ stops rising."""
        series = self._terms @ (coefficients[:, None] * (self.degrees[:, None] == self._exponents))
        heights = series @ _RADII ** self._exponents[:, None]
        ended = (heights[:, 1:] >= LEVEL) | (np.diff(heights) <= 0)
        ended[:, -1] = True
        first = ended.argmax(axis=1)
        radii, step = _RADII[first], _RADII[1]
        for _ in range(_HALVINGS):
            step /= 2
            radii = radii + step * (np.polyval(series.T[::-1], radii + step) < LEVEL)
        return radii, heights[np.arange(len(first)), first + 1] >= LEVEL

    def growth(self, coefficients: Array) -> Array:
        """Return the Jacobian of each ln r by the coefficients."""
        radii, at_level = self.radii(coefficients)
        terms = self._terms * (radii[:, None] ** self._exponents)[:, self.degrees]
        rising = np.maximum(terms @ (coefficients * self.degrees), LEVEL / 4)
        return np.asarray(-terms * (at_level / rising)[:, None])


class Jets:
    """V̂ and each coefficient of ηᵢηⱼ, with their gradients by ξ, along some rays."""

    def __init__(self, powers: Array, directions: Array) -> None:
        n = powers.shape[1] // 2
        shapes, self._shape_of = np.unique(powers[:, :n], axis=0, return_inverse=True)
        pairs = [(), *combinations_with_replacement(range(n), 2)]
        entries = [pairs.index(tuple(np.repeat(np.arange(n), row))) for row in powers[:, n:]]
        self._entry_of, self._entries = np.array(entries), len(pairs)
        lowered = [shapes, *(np.maximum(shapes - axis, 0) for axis in np.eye(n, dtype=int))]
        factors = np.vstack([np.ones(len(shapes)), shapes.T])
        self._unit = np.stack([monomials(directions[:, :n], each) for each in lowered], 1) * factors
        self._degrees = np.sum(lowered, axis=2)

    def _basis(self, radii: Array) -> Array:
        scales = radii[:, None] ** np.arange(self._degrees.max() + 1)
        return np.asarray(self._unit * scales[:, self._degrees])

    def at(self, radii: Array, coefficients: Array) -> Array:
        """Return the jet at one radius of each ray, in a row."""
        table = np.zeros((self._unit.shape[2], self._entries))
        table[self._shape_of, self._entry_of] = coefficients
        return np.asarray((self._basis(radii) @ table).transpose(0, 2, 1).reshape(len(radii), -1))

    def pull_back(self, radii: Array, by_jet: Array) -> Array:
        """Turn each ray's Jacobian by its jet into one by the coefficients."""
        basis = self._basis(radii)
        by_jet = by_jet.reshape(len(radii), -1, self._entries, basis.shape[1])
        result = np.empty((*by_jet.shape[:2], len(self._entry_of)))
        for entry in range(self._entries):
            own = self._entry_of == entry
            result[:, :, own] = by_jet[:, :, entry] @ basis[:, :, self._shape_of[own]]
        return result
