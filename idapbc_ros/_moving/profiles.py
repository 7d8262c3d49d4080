"""The quickest shape of a move for each distance, on the linearised robot.

A move is a spline. Its control points speed up along a ``ramp``, and from the knot ``hold`` on they
slow down along the same one. The step stretches it in time until the real robot keeps its limits.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._moving import splines

# The table's distances start at this share of the envelope, and grow by this factor.
SHORTEST, GROWTH, ROWS = 0.01, 1.3, 28
_RISES, _EASES = (1, 2, 3, 4, 5, 7, 10, 16), (1, 2, 4)
# Seconds between knots. An effort can cross its whole range in that time, so it may not be short.
_CLOSEST, _FARTHEST, _SPACINGS = 0.025, 4.0, 56
_FEWEST_PERIODS = 4


def closest_knots(rate: float) -> float:
    """Return the fewest seconds between two knots."""
    return max(_CLOSEST, _FEWEST_PERIODS / rate)


@cache
def _shapes(degree: int) -> list[tuple[int, int, int, Array]]:
    """Return each hold, rise and ease, with its derivatives at every half knot, as rows."""
    shapes = []
    for rise, ease in ((rise, ease) for rise in _RISES for ease in _EASES if ease <= rise):
        for hold in range(rise, rise + ease + degree + 1):
            knots = np.arange(1 - degree, hold + rise + ease + degree - 2)
            up, down = (
                splines.ramp(x, rise, ease, lambda x: np.maximum(x, 0))
                for x in (knots, knots - hold)
            )
            window = list(np.lib.stride_tricks.sliding_window_view(up - down, degree + 1).T)
            values = splines.derivatives(window, np.array([[0.0], [0.5]]))
            shapes.append((hold, rise, ease, np.reshape(values, (degree, -1))))
    return shapes


def table(shares: Array, reach: float, rate: float) -> Array:
    """Return the hold, rise, ease and seconds between knots, in a row for each distance.

    ``shares`` has a row for each limit. It gives the share of that limit which each derivative of
    the flat output takes up.
    """
    degree = shares.shape[1]
    shares = shares[np.abs(shares).max(axis=1) > 0]
    spacings = np.geomspace(closest := closest_knots(rate), _FARTHEST + 8 * closest, _SPACINGS)
    timed = shares / spacings[:, None, None] ** np.arange(degree)
    distances = reach * SHORTEST * GROWTH ** np.arange(ROWS)[:, None]
    best, rows = np.full(ROWS, np.inf), np.tile([1.0, 1.0, 1.0, _FARTHEST], (ROWS, 1))
    for hold, rise, ease, values in _shapes(degree):
        needed = np.ceil(distances * np.abs(timed @ values).max(axis=(1, 2), initial=0))
        # Once the two ramps no longer overlap, a longer hold changes nothing else.
        may_cruise = hold == rise + ease + degree
        holds = np.where(needed <= hold, hold, needed if may_cruise else np.inf)
        costs = (holds + rise + ease + degree - 3) * spacings
        for row in np.flatnonzero(costs.min(axis=1) < best):
            column = costs[row].argmin()
            best[row], rows[row] = (
                costs[row, column],
                (holds[row, column], rise, ease, spacings[column]),
            )
    return rows
