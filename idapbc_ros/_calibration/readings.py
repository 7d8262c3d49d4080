"""What raw readings show by themselves: a wrap, the size of a count, and their rate."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import median_filter

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import TURN

# The usual units in a turn: radians, turns and degrees.
USUAL_TURNS = (TURN, 1.0, 360.0)
_POWERS_OF_TWO = tuple(2.0**power for power in range(6, 33))
# A step of more than this share of all that a reading spans is a wrap.
_WRAPPING = 0.7
# Medians of so many samples remove a single glitch, and one that a slow sensor repeats.
_SINGLE, _REPEATED = 5, 41


def nearest(value: float, choices: Iterable[float], share: float) -> float | None:
    """Return the choice that is nearest to a value, if it is within this share of it."""
    best = min(choices, key=lambda choice: abs(choice - value), default=np.inf)
    return best if abs(best - value) <= share * abs(value) else None


def round_counts(counts: float) -> list[float]:
    """Return the counts in a turn that an encoder with about so many may well have."""
    return [*_POWERS_OF_TWO, *(step * float(round(counts / step)) for step in (100, 360))]


def are_counts(reading: Array) -> bool:
    """Return whether the readings are whole numbers."""
    return bool((reading == np.round(reading)).all() and np.ptp(reading) > 20)


def count_of(reading: Array) -> float:
    """Return the step of which all changes are multiples, or zero if there is none."""
    changes = np.abs(np.diff(reading))
    changes = changes[changes > 1e-7 * np.ptp(reading)]
    if len(changes) < 10:
        return 0.0
    multiples = changes[changes < 20.5 * changes.min()] / changes.min()
    whole = np.abs(multiples - np.round(multiples)).max() < 0.05
    return float(changes.min() * multiples.sum() / np.round(multiples).sum()) if whole else 0.0


def wrap_of(reading: Array) -> float:
    """Return the period at which one encoder's readings wrap, or zero if they never did."""
    reading = median_filter(reading, _SINGLE, mode="mirror")
    steps, span = np.diff(reading), np.ptp(reading)
    jumps = np.abs(steps) > _WRAPPING * span
    if not jumps.any() or np.count_nonzero(steps[~jumps]) < 10:
        return 0.0
    # A jump is the period, less what the joint moved meanwhile.
    period = float(span + np.median(np.abs(steps[~jumps & (steps != 0)])))
    if not are_counts(reading):
        return nearest(period, USUAL_TURNS, 0.02) or period
    exact = nearest(period, _POWERS_OF_TWO, 0.005) or nearest(period, round_counts(period), 0.02)
    return exact or float(round(period))


def wrap_comment(wrap: float) -> str:
    """Say how sure a wrap is."""
    return "seen to wrap" if wrap else "not seen to; set it if it does further on"


def unwrapped(reading: Array, wrap: float) -> Array:
    """Return the readings of a slow move with no glitch or wrap, ending as the last one does."""
    reading = median_filter(reading, _SINGLE, mode="mirror")
    reading = np.unwrap(reading[::-1], period=wrap)[::-1] if wrap else reading
    return np.asarray(median_filter(reading, _REPEATED, mode="mirror"))


def counter_wrap(step: float) -> float:
    """Return the power of two by which a counter has wrapped in this step, or zero."""
    is_whole = step == round(step) and abs(step) > 1000
    return (is_whole and nearest(abs(step), _POWERS_OF_TWO[2::8], 0.02)) or 0.0


def rates(time: Array, readings: Array) -> tuple[float, float]:
    """Return the states in a second, and the new readings of the slowest sensor.

    A sensor's pace shows where its joint moves fastest, since each new sample then differs.
    """
    states, periods = 1 / float(np.median(np.diff(time))), []
    for reading in readings.T:
        changed = np.flatnonzero(np.diff(reading)) + 1
        sizes = np.abs(np.diff(reading[changed]))
        if len(sizes) > 20:
            large = (sizes >= np.percentile(sizes, 75)) & (sizes > 1.5 * count_of(reading))
            periods += [float(np.median(np.diff(time[changed])[large]))] if large.any() else []
    return states, min(states, 1 / max(periods, default=1e-300))
