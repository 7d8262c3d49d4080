"""Least squares for the matching conditions, with the rest of the freedom spent on volume.

It minimises, by Levenberg and Marquardt's method,

    ½ mean (residual / σ)² + ½ Σ (excess of each share over 1)² + ½ μ |θ|² − ln volume

at states on the level set Ĥ = ½, which moves as Ĥ does. σ falls as the search goes on. Each round
has new rays, besides those of the last round that were worst.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._synthesis.fitting.conditions import Conditions
from idapbc_ros._synthesis.fitting.level_set import Fan, Jets
from idapbc_ros._synthesis.fitting.terms import Terms

_ROUNDS, _RAYS, _VOLUME_RAYS = 28, 600, 2000
_FIRST_SIGMA, _LAST_SIGMA = 3e-3, 5e-5
_RIDGE = 0.02
# A share is penalised from about this far below 1, and with this weight.
_SOFTNESS, _SHARE_WEIGHT = 0.02, 0.1
# A ray is wild if it is this many times as far off as most.
_WILD = 10.0
_WORST, _SPREADS = 8, (0.0, 0.1, 0.25)
_NUDGE, _TRIES = 1e-4, 6


class _Rays(NamedTuple):
    """One round's rays: those on which the conditions are asked, and those that measure volume.

    For the latter, ``lengths`` turns a radius into the measure's own, at which the ray is
    ``leaving`` the envelope.
    """

    fan: Fan
    jets: Jets
    volume_fan: Fan
    lengths: Array
    leaving: Array


class Search:
    """The unknowns are the logarithm of each block's scale, and then θ.

    With z scaled by those, Ĥ = ½|z|² + Σ θ Π zᵢ^pᵢ.
    """

    def __init__(self, design: Design, terms: Terms, seed: int) -> None:
        self._design, self._terms, self._random = design, terms, np.random.default_rng(seed)
        self._conditions = Conditions(design, terms)
        self._kept = design.plant.linearisation.kept
        self._in_blocks = terms.powers @ terms.blocks.T
        self._ridge = np.repeat([0, _RIDGE], [len(terms.blocks), len(terms.powers) - terms.squares])
        self.unknowns, self._damping = np.zeros(len(self._ridge)), 10.0
        self._hard = np.zeros((0, len(self._kept)))
        self._sigma, self._weights = _FIRST_SIGMA, np.ones((1, 1))
        self._rays = self._new_rays()

    def scales(self, unknowns: Array) -> Array:
        """Return the factor on each entry of z."""
        return np.asarray(np.exp(unknowns[: len(self._terms.blocks)] @ self._terms.blocks))

    def coefficients(self, unknowns: Array) -> Array:
        """Return those of all the terms, for z as it is before it is scaled."""
        logs, theta = np.split(unknowns, [len(self._terms.blocks)])
        own = np.append(np.full(self._terms.squares, 0.5), theta)
        return np.asarray(own * np.exp(self._in_blocks @ logs))

    def _by_unknowns(self, by_coefficients: Array) -> Array:
        """Turn a Jacobian by the coefficients into one by the unknowns."""
        factors = np.exp(self._in_blocks @ self.unknowns[: len(self._terms.blocks)])
        by_logs = by_coefficients @ (self.coefficients(self.unknowns)[:, None] * self._in_blocks)
        return np.hstack([by_logs, (by_coefficients * factors)[:, self._terms.squares :]])

    def run(self, progress: Callable[[float], None]) -> tuple[Array, Array]:
        """Return the factor on each entry of z, and θ."""
        shares = np.minimum(np.arange(_ROUNDS) / (0.75 * _ROUNDS), 1)
        for done, share in enumerate(shares):
            progress(done / _ROUNDS)
            self._sigma = _FIRST_SIGMA * (_LAST_SIGMA / _FIRST_SIGMA) ** share
            self._improve()
            self._rays = self._new_rays()
        return self.scales(self.unknowns), self.unknowns[len(self._terms.blocks) :]

    def _new_rays(self) -> _Rays:
        """Most rays have little kinetic energy, since those reach the furthest poses."""
        random, n, scales = self._random, self._design.plant.n, self.scales(self.unknowns)
        halves = _unit((random.normal(size=(_RAYS, 2 * n)) * self._kept).reshape(_RAYS, 2, n))
        moving = np.pi / 2 * random.uniform(size=(_RAYS, 1)) ** 2
        fresh = np.hstack([halves[:, 0] * np.cos(moving), halves[:, 1] * np.sin(moving)])
        near = [self._hard + s * random.normal(size=self._hard.shape) / n**0.5 for s in _SPREADS]
        rays = _unit(np.vstack([fresh, *near]) * self._kept) / scales
        # Only what lies in the envelope counts as volume, so these rays are spread to suit both.
        to_state = np.linalg.pinv(self._terms.frame) / scales / self._design.envelope[:, None]
        to_state, powers = to_state[:, self._kept], self._terms.powers
        root = linalg.cholesky(np.eye(to_state.shape[1]) + to_state.T @ to_state / 2)
        spread = _unit(random.normal(size=(_VOLUME_RAYS, len(root)))) @ np.linalg.inv(root).T
        return _Rays(
            fan=Fan(powers, rays),
            jets=Jets(powers, rays),
            volume_fan=Fan(powers, _unit(spread) @ np.eye(2 * n)[self._kept] / scales),
            lengths=np.linalg.norm(spread, axis=1),
            leaving=1 / np.abs(spread @ to_state.T).max(axis=1),
        )

    def _log_volume(self, coefficients: Array) -> tuple[float, Array]:
        """Return it, but for a constant, and its slope by the logarithm of each ray's radius."""
        rays, power = self._rays, self._kept.sum()
        radii = rays.volume_fan.radii(coefficients)[0] / rays.lengths
        inside = 1 / (1 + (radii / rays.leaving) ** power)
        volumes = radii**power * inside
        return float(np.log(volumes.sum())), power * volumes * inside / volumes.sum()

    def _values(
        self, radii: Array, coefficients: Array, scales: Array, slopes: bool = False
    ) -> list[Array]:
        function = self._conditions.slopes if slopes else self._conditions.values
        states = radii[:, None] * self._rays.fan.directions
        return graphs.rows(function, states, self._rays.jets.at(radii, coefficients), scales)

    def _rows(self, values: Array) -> tuple[Array, Array]:
        """Return what is squared for each of the conditions' values, and its slope by that."""
        equation = np.arange(values.shape[1]) < self._conditions.equations
        values = np.nan_to_num(values, nan=1e3, posinf=1e3, neginf=1e3)
        excess, unit = (values - 1) / _SOFTNESS, self._sigma * len(values) ** 0.5
        rows = np.where(equation, values / unit, _SHARE_WEIGHT * np.logaddexp(0, excess))
        slopes = np.where(equation, 1 / unit, _SHARE_WEIGHT * special.expit(excess) / _SOFTNESS)
        return self._weights * rows, self._weights * slopes

    def _tame_wild_rays(self, values: Array) -> None:
        """Weigh down each ray that is far worse than most, so that it does not rule the rest."""
        self._weights = np.ones((len(values), 1))
        sizes = np.linalg.norm(self._rows(values)[0], axis=1, keepdims=True)
        self._weights = 1 / np.sqrt(np.maximum(sizes / max(_WILD * np.median(sizes), 0.5), 1))

    def _judge(self, unknowns: Array) -> tuple[float, Array]:
        """Return the cost, and the rows."""
        coefficients = self.coefficients(unknowns)
        radii = self._rays.fan.radii(coefficients)[0]
        values = self._values(radii, coefficients, self.scales(unknowns))[0]
        rows = self._rows(values)[0].ravel()
        squares = rows @ rows + self._ridge @ unknowns**2
        return squares / 2 - self._log_volume(coefficients)[0], rows

    def _linearise(self) -> tuple[Array, Array, Array]:
        """Return which rows matter, their Jacobian, and the gradient of the log of the volume."""
        coefficients = self.coefficients(self.unknowns)
        radii, scales = self._rays.fan.radii(coefficients)[0], self.scales(self.unknowns)
        values, by_jet = self._values(radii, coefficients, scales, slopes=True)
        outward = (self._values(radii * (1 + _NUDGE), coefficients, scales)[0] - values) / _NUDGE
        self._tame_wild_rays(values)
        rows, slopes = self._rows(values)
        self._keep_hard_rays(values)
        matter = (slopes > 1e-3 * _SHARE_WEIGHT / _SOFTNESS) | (np.abs(rows) > 1e-3)
        jacobian = self._rays.jets.pull_back(radii, by_jet)[matter]
        growth = self._rays.fan.growth(coefficients)[np.nonzero(matter)[0]]
        jacobian += outward[matter][:, None] * growth
        jacobian = self._by_unknowns(jacobian)
        for i, block in enumerate(self._terms.blocks):  # The conditions read the scales too.
            nudged = self._values(radii, coefficients, scales * (1 + _NUDGE * block))[0]
            jacobian[:, i] += (nudged - values)[matter] / _NUDGE
        jacobian = np.nan_to_num(jacobian * slopes[matter][:, None], posinf=0, neginf=0)
        volume = self._log_volume(coefficients)[1] @ self._rays.volume_fan.growth(coefficients)
        return matter.ravel(), jacobian, self._by_unknowns(volume[None])[0]

    def _keep_hard_rays(self, values: Array) -> None:
        residuals, shares = np.hsplit(values, [self._conditions.equations])
        worst = np.argsort(-shares, axis=0)[:_WORST]
        worst = worst[np.take_along_axis(shares, worst, axis=0) > 0.8]
        misfits = np.argsort(-np.abs(residuals).max(axis=1))[: 2 * _WORST]
        self._hard = self._rays.fan.directions[np.union1d(worst, misfits)] * self.scales(
            self.unknowns
        )

    def _improve(self) -> None:
        """Take one step. It is corrected once for its own curvature, which lets it be longer."""
        matter, jacobian, volume = self._linearise()
        cost, rows = self._judge(self.unknowns)
        hessian = jacobian.T @ jacobian
        gradient = rows[matter] @ jacobian + self._ridge * self.unknowns - volume
        for _ in range(_TRIES):
            factors = linalg.cho_factor(hessian + np.diag(self._ridge + self._damping))
            step = -linalg.cho_solve(factors, gradient)
            bend = (self._judge(self.unknowns + step)[1] - rows)[matter] - jacobian @ step
            step -= linalg.cho_solve(factors, bend @ jacobian)
            if self._judge(self.unknowns + step)[0] < cost:
                self.unknowns, self._damping = self.unknowns + step, self._damping / 3
                return
            self._damping *= 4


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
