"""Taking out of a log what no robot did: wild rows, wraps and leaps of the clock.

Nothing here trusts a column's units, since those may be wrong too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from idapbc_ros._arrays import Array
from idapbc_ros._identification.logs import Log
from idapbc_ros._plant.plant import Plant

# A reading is held against the median of this many rows. It is wild this many large steps away.
_NEIGHBOURS, _WILD = 9, 5.0
# A longer gap, in seconds, is shortened to this. No window spans either.
_LONGEST_GAP = 2.0
# A wrap crosses this share of its column's range. One near a usual period is taken as that.
_WRAP = 0.7
_PERIODS = np.array([2 * np.pi, 360.0, *2.0 ** np.arange(33)])


def leap(values: Array) -> float:
    """Return the least change from one row to the next that is no motion of this column."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    # Some of the few steps of a column that hardly moves may be the leaps themselves.
    return _WILD * float(np.quantile(steps, 0.98)) if len(steps) > 20 else np.inf


def _wrap_period(values: Array) -> float:
    """Return the period at which a column wraps, in its own units, or zero if it never does."""
    steps = np.diff(values)
    wraps = np.abs(steps) > _WRAP * np.ptp(values)
    if not wraps.any():
        return 0.0
    motion = np.convolve(steps * ~wraps, [0.5, 0, 0.5], "same")
    period = float(np.median(np.abs(steps - motion)[wraps]))
    usual = _PERIODS[np.abs(period / _PERIODS - 1) < 0.01]
    return float(usual[0]) if len(usual) else period


def wrap_periods(logs: Sequence[Log]) -> Array:
    """Return the period at which each position wraps in any of the logs, or zero."""
    periods = np.array([list(map(_wrap_period, log.position.T)) for log in logs])
    # In a log where a joint hardly moves, a flicker of its reading looks like a wrap.
    spans = np.max([np.ptp(log.position, axis=0) for log in logs], axis=0)
    return np.asarray(np.max(periods * (periods > _WRAP * spans), axis=0))


def _middle(values: Array) -> Array:
    return np.asarray(ndimage.median_filter(values, _NEIGHBOURS, mode="mirror"))


def _wild_readings(values: Array, angle: bool) -> Array:
    """Find readings far from their neighbours. A flicker across a wrap is none."""
    middle = _middle(values)
    far = np.abs(values - middle) > leap(middle)
    if not angle:
        return np.asarray(far)
    unwrapped = np.unwrap(values % (2 * np.pi))
    middle = _middle(unwrapped)
    turns = np.abs(values - _middle(values)) / (2 * np.pi)
    flicker = np.abs(turns - 1) < leap(middle) / (2 * np.pi)
    return np.asarray((far & ~flicker) | (np.abs(unwrapped - middle) > leap(middle)))


def _wild_efforts(values: Array) -> Array:
    """Find efforts far outside the range of the others. An effort may well leap within that."""
    usual = np.abs(_middle(values)).max()
    return np.asarray((np.abs(values) > 4 * _WILD * usual) & (usual > 0))


def cleaned(log: Log, plant: Plant) -> Log:
    """Return the log without its wild rows and with its long gaps shortened, with notes on both."""
    wild, notes = np.zeros(len(log.time), bool), list(log.notes)
    for values, angle in zip(log.position.T, plant.revolute, strict=True):
        wild |= _wild_readings(values, angle)
    for values in log.effort.T:
        wild |= _wild_efforts(values)
    if wild.any():
        first = log.time[wild][0]
        notes.append(f"left out {wild.sum()} wild row(s), the first at {first:.6g} s")
    time = log.time[~wild]
    steps = np.diff(time, prepend=time[0])
    if steps.max() > _LONGEST_GAP:
        notes.append(
            f"left out {(steps > _LONGEST_GAP).sum()} gap(s) in its clock, the longest "
            f"of {steps.max():.3g} s, at {time[steps.argmax() - 1]:.6g} s"
        )
    time = np.cumsum(np.minimum(steps, _LONGEST_GAP))
    position, effort = log.position[~wild], log.effort[~wild]
    return replace(log, time=time, position=position, effort=effort, notes=tuple(notes))
