"""Fitting departures to slices, and weighing one supposition against another.

Each departure has a normal prior. An error counts by its logarithm, as under Cauchy's distribution,
so a slice with a push or a collision in it does not bend the fit. The evidence for a supposition is
Laplace's approximation, which charges it for each freedom that it uses.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.slices import Slices

# A good model predicts to this share of a slice's accelerations, beside the readings' noise.
GOOD = 0.05
# Slices overlap and their errors are alike, so each counts for less than an independent sample.
_WORTH = 0.5
# An acceleration from under this share of the usual forces is lost among friction and cogging.
_SLIGHT = 0.03
# The evidence that it costs to excuse any slice at all, and each one.
_EXCUSING, _EXCUSE = 4.0, 1.3
_MOST_EVALUATIONS = 25
# No departure goes beyond this many of its doubts.
_FURTHEST = 3.0


@dataclass(frozen=True, eq=False)
class Fit:
    """The likeliest departures under one supposition.

    Attributes:
        vector: The departures.
        deviations: Their standard deviations.
        signs: The joints' signs and then the motors'.
        errors: Measured less predicted, as a share of each slice's accelerations.
        evidence: The logarithm of the log's likelihood, but for a constant.
    """

    vector: Array
    deviations: Array
    signs: Array
    errors: Array
    evidence: float

    @property
    def by_slice(self) -> Array:
        """The size of the error in each slice, for its worst joint."""
        return np.asarray(np.linalg.norm(self.errors, axis=1).max(axis=1))

    @property
    def misfit(self) -> float:
        """The usual one of those sizes."""
        return float(np.exp(np.mean(np.log(self.by_slice + GOOD))) - GOOD)


class Fitter:
    """Fits one log. Its errors are shares of the accelerations under ``vector`` and ``signs``.

    Attributes:
        units: What each error is a share of.
    """

    def __init__(self, slices: Slices, vector: Array, signs: Array) -> None:
        self.slices = slices
        departures, linear = slices.departures, slices.departures.plant.linearisation
        seen = np.linalg.norm(slices.measured, axis=1)
        usual = np.hypot(seen, slices.sizes(vector, signs))[:, None] / np.sqrt(2)
        slight = _SLIGHT * np.abs(np.linalg.inv(linear.mass)) @ departures.forces
        slight = slight / np.exp(departures.parts(vector).scale)
        self.units = np.sqrt(usual**2 + slight**2 + (slices.noise / GOOD) ** 2)
        # What is kept of each error, and the price of the rest.
        self._kept = np.tile(np.eye(len(slight)), (len(slices), 2, 1, 1))
        self._price = 0.0

    def excusing(self, directions: Array) -> Fitter:
        """Return a fitter that lets each slice err along one direction of q̈, if it has one."""
        axes = (self._kept @ (directions[:, None] / self.units)[..., None])[..., 0]
        axes /= np.linalg.norm(axes, axis=2, keepdims=True) + 1e-300
        other = copy(self)
        other._kept = self._kept - axes[..., None] * axes[..., None, :]
        other._price = _EXCUSING + _EXCUSE * np.count_nonzero(directions.any(axis=1))
        return other

    def errors(self, vector: Array, signs: Array) -> Array:
        """Return measured less predicted, as shares."""
        errors = (self.slices.measured - self.slices.predicted(vector, signs)) / self.units
        return np.asarray(
            (self._kept @ np.nan_to_num(errors, nan=1e6).clip(-1e6, 1e6)[..., None])[..., 0]
        )

    def cost(self, vector: Array, signs: Array) -> float:
        """Return minus the logarithm of the likelihood."""
        return _WORTH * float(np.log1p((self.errors(vector, signs) / GOOD) ** 2).sum())

    def fit(self, doubts: Array, signs: Array, starts: Sequence[Array] = ()) -> Fit:
        """Fit from the best of ``starts`` and of zero. A departure with no doubt stays zero."""
        free, count = np.flatnonzero(doubts), self.slices.measured.size
        spread = np.diag(doubts)[:, free]

        def residuals(x: Array) -> Array:
            return np.append(self.errors(spread @ x, signs) / GOOD, x)

        def slopes(x: Array) -> Array:
            shares = self.slices.slopes(spread @ x, signs) / self.units[..., None] / GOOD
            shares = self._kept @ np.nan_to_num(shares)
            return np.vstack([-shares.reshape(count, -1) @ spread, np.eye(len(x))])

        def loss(squares: Array) -> Array:
            # With no second derivative, this is least squares with weights that follow the errors.
            rho = np.array([squares, np.ones_like(squares), np.zeros_like(squares)])
            rho[0, :count] = 2 * _WORTH * np.log1p(squares[:count])
            rho[1, :count] = 2 * _WORTH / (1 + squares[:count])
            return rho

        firsts = [np.zeros(len(free)), *(start[free] / doubts[free] for start in starts)]
        first = min(firsts, key=lambda x: self.cost(spread @ x, signs) + x @ x / 2)
        with np.errstate(all="ignore"):
            found = least_squares(
                residuals,
                first.clip(-0.99 * _FURTHEST, 0.99 * _FURTHEST),
                slopes,
                (-_FURTHEST, _FURTHEST),
                loss=loss,
                ftol=1e-3,
                max_nfev=_MOST_EVALUATIONS,
            )
        _, sizes, axes = np.linalg.svd(found.jac, full_matrices=False)
        deviations = np.linalg.norm(spread @ axes.T / sizes, axis=1)
        vector, evidence = spread @ found.x, -found.cost - np.log(sizes).sum() - self._price
        return Fit(vector, deviations, signs, self.errors(vector, signs), evidence)
