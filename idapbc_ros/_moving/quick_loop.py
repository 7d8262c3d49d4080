"""A loop for a model of the robot, which has no noise and no delay to slow it down."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._plant.linearisation import Linearisation

# Its modes decay at least at this many times the robot's slowest own frequency, or the law's
# slowest pole if that is quicker; but at no more than this share of the control rate.
_DECAY, _OF_THE_RATE = 1.5, 0.04
# A passive joint that is moved only through another bears less gain.
_CHAINED_DECAY = 1.1
# A slower mode is not waited for.
_LEAST_DECAY = 0.5
_ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class QuickLoop:
    """Its q̈ for each entry of (q, q̇), and its slowest decay and its fastest rate in 1/s."""

    acceleration: Array
    decay: float
    fastest: float


def quick_loop(design: Design, linear: Linearisation, law_gain: Array, chained: bool) -> QuickLoop:
    """Take the gain that gives the decay, or the law's own if that is quicker."""
    plant = design.plant
    a, b = linear.state_space(plant.viscous * ~plant.driven)
    own = np.sqrt(np.abs(np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness))))
    slowest = own[own >= 0.01 * own.max()].min() if plant.m < plant.n else np.inf
    slowest = max(slowest, np.sort(np.abs(np.linalg.eigvals(a - b @ law_gain)))[linear.neutral])
    decay = min((_CHAINED_DECAY if chained else _DECAY) * slowest, _OF_THE_RATE * design.rate)

    def decay_of(gain: Array) -> float:
        if not np.isfinite(gain).all():
            return -np.inf
        return float(np.sort(-np.linalg.eigvals(a - b @ gain).real)[linear.neutral])

    best = max(law_gain, _thriftiest(a, b, decay, design.envelope * linear.kept), key=decay_of)
    closed = a - b @ best
    damping = np.linalg.eigvals(closed[plant.n :, plant.n :])
    fastest = float(np.abs([*np.linalg.eigvals(closed), *damping]).max())
    return QuickLoop(closed[plant.n :], max(decay_of(best), _LEAST_DECAY), fastest)


def _thriftiest(a: Array, b: Array, decay: float, sizes: Array) -> Array:
    """Return the gain that gives a decay for the least effort. States of no size are left out."""
    kept, gain = sizes > 0, np.zeros_like(b.T)
    sizes = sizes[kept]
    shifted = a[np.ix_(kept, kept)] * sizes / sizes[:, None] + decay * np.eye(len(sizes))
    inputs = b[kept] / sizes[:, None]
    units = 1 / np.linalg.norm(inputs, axis=0)
    gain[:, kept] = (inputs * units**2).T @ _riccati(shifted, inputs * units, decay) / sizes
    return gain


def _riccati(a: Array, b: Array, frequency: float) -> Array:
    """Solve AᵀP + P A − P B BᵀP + Q = 0 for a small Q, by the sign of its Hamiltonian matrix."""
    size = len(a)
    sign = np.block([[a, -b @ b.T], [-0.01 * frequency**2 * np.eye(size), -a.T]])
    try:
        for _ in range(_ITERATIONS):
            sign = (sign + np.linalg.inv(sign)) / 2
        left, right = np.hsplit(sign + np.eye(2 * size), 2)
        return np.asarray(np.linalg.lstsq(right, -left, rcond=None)[0])
    except np.linalg.LinAlgError:
        return np.full_like(a, np.nan)
