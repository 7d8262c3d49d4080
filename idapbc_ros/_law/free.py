"""The functions that the matching conditions leave free, as weighted sums of features.

Every feature vanishes at the equilibrium, so no weight changes the linearisation, and zero
weights give the untuned design. Controller files store these weights by name: changing what a
name means needs a new format version.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs

_LARGEST_LOG_GAIN = 3.0
_MOST_JOINTS_FOR_PRODUCTS = 3


class Weights:
    """Stored weights, by the name of the function that they shape."""

    def __init__(self, stored: Mapping[str, Sequence[float]]) -> None:
        self.stored = stored

    def take(self, name: str, count: int) -> list[ca.SX]:
        """Return the weights of one group; a group that is absent is zero."""
        values = self.stored.get(name, [0.0] * count)
        if len(values) != count:
            raise ValueError(f"'{name}' has {len(values)} weights instead of {count}")
        return [ca.SX(value) for value in values]

    def has(self, name: str) -> bool:
        """Say whether a group is in use."""
        return name in self.stored

    def matrix(self, name: str, value: Array) -> ca.SX:
        """Return one matrix of the linear design. The tuner may put symbols in its place."""
        return graphs.constant(value)


def _bounded(value: ca.SX) -> ca.SX:
    return value / ca.sqrt(1 + (value / _LARGEST_LOG_GAIN) ** 2)


def _squashed(value: ca.SX) -> ca.SX:
    return value / ca.sqrt(1 + value**2)


def _products(x: ca.SX) -> list[ca.SX]:
    entries = ca.vertsplit(x)
    if len(entries) > _MOST_JOINTS_FOR_PRODUCTS:
        return [ca.sumsqr(x) / len(entries)]
    return [a * b for a, b in combinations_with_replacement(entries, 2)]


class FreeFunctions:
    """d(q), the data on the start plane, Σ(q) and Kd(q, q̇), in units of the envelope.

    They depend only on the positions that are ``held``. Every weight is multiplied by ``tuned``.
    """

    def __init__(
        self, envelope: Array, held: Array, shaped_stiffness: ca.SX, weights: Weights, tuned: ca.SX
    ) -> None:
        self.weights, self._held, self._tuned = weights, 1.0 * held, tuned
        self.reach, self.speed = np.split(envelope / 2, 2)
        self.energy_unit = ca.dot(ca.diag(shaped_stiffness), ca.DM(self.reach**2)) / 2

    def _take(self, name: str, count: int) -> list[ca.SX]:
        return [self._tuned * weight for weight in self.weights.take(name, count)]

    def _mix(self, name: str, features: Sequence[ca.SX]) -> ca.SX:
        """Return the weighted sum of ``features``."""
        pairs = zip(self.weights.take(name, len(features)), features, strict=True)
        return self._tuned * sum((weight * feature for weight, feature in pairs), ca.SX(0))

    def _scaled(self, q: ca.SX) -> ca.SX:
        return q * self._held / self.reach

    def _of_position(self, name: str, q: ca.SX) -> ca.SX:
        x = self._scaled(q)
        odd = ca.vertsplit(x) if x.numel() <= _MOST_JOINTS_FOR_PRODUCTS else []
        return self._mix(f"{name}.even", _products(x)) + self._mix(f"{name}.odd", odd)

    def field(self, q: ca.SX, choices: Sequence[ca.SX], normal: ca.SX) -> ca.SX:
        """Blend the fields in ``choices``, then stretch the result along the start plane."""
        first, *others = choices
        d = first + self._mix("field.blend", [other - first for other in others])
        across = normal * self.reach**2 / ca.sumsqr(normal * self.reach)
        along_plane = d - across * ca.dot(normal, d)
        return d + self._of_position("field", q) / 4 * along_plane

    def potential(self, quadratic: ca.SX, unit: ca.SX) -> ca.SX:
        """Bend ½ zᵀK̂z so that it grows more or less steeply far out, and always grows."""
        knee, slope = (ca.exp(weight) for weight in self._take("plane.potential", 2))
        root = 2 / (1 + ca.sqrt(1 + 4 * knee * quadratic / unit))
        return quadratic * (slope + (1 - slope) * root)

    def log_inertia(self, level: ca.SX) -> ca.SX:
        """Return ln a(z)/a(0) on the start plane, from z's share ``level`` of the unit energy."""
        return _bounded(self._mix("plane.inertia", [level / 4, level / (1 + level)]))

    def _of_levels(self, name: str, levels: Sequence[ca.SX]) -> ca.SX:
        return self._mix(f"{name}.levels", [_squashed(level) for level in levels])

    def mass_gain(self, q: ca.SX, levels: Sequence[ca.SX]) -> ca.SX:
        """Return Σ(q)/Σ(0). ``levels`` are further functions of q, of about unit size."""
        return ca.exp(_bounded(self._of_position("mass", q) / 2 + self._of_levels("mass", levels)))

    def damping_gain(self, q: ca.SX, qd: ca.SX, levels: Sequence[ca.SX]) -> ca.SX:
        """Return Kd(q, q̇)/Kd(0). It is even in q̇, so damping stays the even part of dĤ/dt."""
        moving = self._mix("damping.speed", _products(qd / self.speed))
        total = (self._of_position("damping", q) + moving) / 2 + self._of_levels("damping", levels)
        return ca.exp(_bounded(total))

    def outer_factors(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return a factor for each column of the linear gain, for use outside the domain."""
        x, xd = self._scaled(q), qd / self.speed
        features = [ca.SX(1)]
        if x.numel() <= _MOST_JOINTS_FOR_PRODUCTS:
            features += [_squashed(value**2 / 2) for value in ca.vertsplit(ca.vertcat(x, xd))]
        sums = [self._mix(f"outer.gain{i}", features) for i in range(2 * x.numel())]
        return 1 + ca.vertcat(*sums) / 3

    def schedule(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return a factor for each column of a linear law's gain. Each is 1 at the equilibrium."""
        x = ca.vertcat(self._scaled(q), qd / self.speed)
        squares = ca.vertsplit(x**2) if q.numel() <= _MOST_JOINTS_FOR_PRODUCTS else [ca.sumsqr(x)]
        features = [_squashed(square / 2) for square in squares]
        sums = [self._mix(f"schedule{i}", features) for i in range(x.numel())]
        return 1 + ca.vertcat(*sums) / 3

    def handover(self, excess: ca.SX) -> ca.SX:
        """Return the shaping law's share of the effort: 1 at the domain's edge, fading outward."""
        width = 100 * ca.exp(2 * self._take("outer.handover", 1)[0])
        return 1 / (1 + ca.fmax(excess - 1, 0) / width)
