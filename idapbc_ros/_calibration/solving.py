"""The signs, scales, zeros and delay that make the shaking follow the model."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._diagnosis.fitting import Fit, Fitter
from idapbc_ros._diagnosis.slices import Slices, Trace
from idapbc_ros._plant import drives

# Of all the combinations of signs, so many are fitted.
_MOST_FITTED = 8
# Two fits are as good as each other within this much evidence, and this share of the better one's.
_ALIKE, _ALIKE_SHARE = 5.0, 0.1
# A fit whose usual error is over this share of the accelerations settles nothing.
POOR = 0.25


@dataclass(frozen=True, eq=False)
class Solution:
    """``sure`` says for each joint and motor whether its sign is known, given the first joint's."""

    fit: Fit
    sure: Array


def _doubts(departures: Departures, scales: Array) -> Array:
    """Return the doubts of a description that nobody has checked."""
    plant = departures.plant
    # Friction can hold a driven joint some way from where it would hang.
    zero = np.where(plant.driven, 0.15, 0.05) * ~plant.cyclic * plant.revolute
    rough = {"mass": 0.25, "length": 0.2, "spin": 0.4, "gain": 1.0, "delay": 0.03}
    # Where back-EMF is most of the drag, it shows a motor's strength without the masses.
    friction, emf = departures.friction(0.02), drives.emf_damping(plant)
    slight = np.hypot(0.05 * emf, 0.1 * departures.frequency / plant.shaft_mobility)
    friction["viscous"] = np.minimum(friction["viscous"], np.where(emf, slight, np.inf))
    return departures.vector(scale=scales, zero=zero, **rough, **friction)


def solve(departures: Departures, trace: Trace, pose: Array, scale_doubts: Array) -> Solution:
    """Fit a shaking about a pose. Each motor's sign already suits that of its own joint."""
    plant, none = departures.plant, departures.vector()
    slices = Slices(departures, trace, pose, trace.time[0])
    fitter, doubts = (
        Fitter(slices, none, np.ones(plant.n + plant.m)),
        _doubts(departures, scale_doubts),
    )
    own_joints = [joint for joint, _, _ in sorted(plant.motors, key=lambda motor: motor[1])]
    choices = [np.append(x, np.array(x)[own_joints]) for x in product((1.0, -1.0), repeat=plant.n)]
    delays = np.linspace(0, 0.8, 9) / departures.frequency
    starts = [departures.vector(delay=x, gain=y) for x in delays for y in (-1.5, -0.7, 0, 0.7)]
    choices.sort(key=lambda signs: min(fitter.cost(start, signs) for start in starts[::3]))
    fits = [fitter.fit(doubts, signs, starts) for signs in choices[:_MOST_FITTED]]
    best = max(fit.evidence for fit in fits)
    alike = [fit for fit in fits if fit.evidence > best - _ALIKE - _ALIKE_SHARE * abs(best)]
    # Of those that fit alike, such as mirror images, take the one nearest to the hand's directions.
    fit = max(alike, key=lambda fit: tuple(fit.signs))
    same_way = [other.signs for other in alike if other.signs[0] == fit.signs[0]]
    sure = (np.array(same_way) == fit.signs).all(axis=0) & (fit.misfit < POOR)
    return Solution(fit, sure)
