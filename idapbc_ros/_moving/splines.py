"""Uniform B-splines, which make any row of control points into a smooth motion.

A spline of degree p depends on a *window* of p + 1 control points. Each time that a *knot* is
passed, a new one enters. So a change to the points that are yet to enter makes no jump in the first
p − 1 derivatives.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array

# A fade dies away at about one of these rates, in radians a knot. It has so many knots beside its
# two windows.
FADE_PACES, _FADE_KNOTS = (0.95, 0.55, 0.3), 14


def derivatives(window: list[Any], fraction: Any) -> list[Any]:
    """Return the value and its first p − 1 derivatives, a ``fraction`` of the way between knots.

    Time is counted in knots. The arguments may be numbers, arrays or graph values.
    """
    bases: list[list[Any]] = [[1.0]]
    for degree in range(1, len(window)):
        last = [0.0, *bases[-1], 0.0]
        bases.append(
            [
                ((fraction + degree - j) * last[j] + (j + 1 - fraction) * last[j + 1]) / degree
                for j in range(degree + 1)
            ]
        )
    values = []
    for basis in reversed(bases[1:]):
        values.append(sum(weight * point for weight, point in zip(basis, window, strict=True)))
        window = [after - before for before, after in pairwise(window)]
    return values


def fade_points(degree: int) -> int:
    """Return how many control points a fade has."""
    return _FADE_KNOTS + 2 * degree


def fade(degree: int, pace: float) -> Array:
    """Return the control points that take ``derivatives`` at a knot to zero, as a row for each.

    The first p are fixed by those derivatives. The others keep the squares of the points small, and
    those of their (p − 1)th differences, which stand for the effort.
    """
    fixed = np.linalg.inv(np.array(derivatives(list(np.eye(degree + 1)), 0.0))[:, :degree])
    count = fade_points(degree)
    points = np.eye(count + degree, count)
    costs = np.vstack([np.diff(points, degree - 1, axis=0), pace ** (degree - 1) * points])
    free = np.linalg.lstsq(costs[:, degree:], -costs[:, :degree] @ fixed, rcond=None)[0]
    return np.vstack([fixed, free])


def ramp(knot: Any, rise: Any, ease: Any, positive: Any) -> Any:
    """Return the control point at ``knot`` of a motion that starts at 0, and speeds up to 1 a knot.

    Its speed is a step, averaged over ``rise`` knots and again over ``ease`` knots. ``positive``
    gives the larger of its argument and zero.
    """

    def cubic(x: Any) -> Any:
        x = positive(x)
        return x * (x + 1) * (x + 2)

    steady = positive(knot - rise - ease)
    x = knot - steady
    return steady + (cubic(x) - cubic(x - rise) - cubic(x - ease)) / (6 * rise * ease)
