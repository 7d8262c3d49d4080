"""The *legs* of a course: splines that each say how far the flat output still is from its end.

At most two run at once, and they add up. So a new leg can begin while the last one slows down.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose
from idapbc_ros._graphs.stage import State, routine
from idapbc_ros._moving import splines
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.moving.path import Path

NONE, LINE, PATH, FADE = range(4)
_FADES = "fades"


class Leg(NamedTuple):
    """One leg. Its control points advance by one a knot, and slow down from the knot ``hold`` on.

    Attributes:
        kind: A ``LINE`` also speeds up, and is straight. A ``PATH`` runs along the user's points. A
            ``FADE`` takes up the difference between the state and a new path.
        knot: The last one that was passed.
        fraction: The share of the way to the next.
        spacing: The seconds between knots.
        hold: See above.
        rise: With ``ease``, the shape of the ``splines.ramp`` that changes the speed.
        ease: See ``rise``. A fade's is which of the ``FADE_PACES`` it has, counting from 1.
        data: A row for each leading joint. A line's first column is its travel in a knot. A path's
            first is where it comes to rest, and the next are its ``start``.
            A fade's are the derivatives that it starts with, in knots.
    """

    kind: Any
    knot: Any
    fraction: Any
    spacing: Any
    hold: Any
    rise: Any
    ease: Any
    data: Any

    @property
    def degree(self) -> int:
        """That of its spline."""
        return int(self.data.size2())

    @property
    def numbers(self) -> ca.SX:
        """The leg as the memory holds it."""
        return ca.SX(ca.veccat(*self))

    @property
    def last_knot(self) -> ca.SX:
        """The knot at which it is over."""
        return self.hold + self.rise + self.ease + self.degree - 3

    def after(self, seconds: Any) -> Leg:
        """Return the leg so much later, or earlier."""
        passed = self.fraction + seconds / self.spacing
        knot = self.knot + ca.floor(passed)
        kind = choose(knot < self.last_knot, self.kind, NONE)
        return self._replace(kind=kind, knot=knot, fraction=passed - ca.floor(passed))

    def ramp(self, knot: ca.SX) -> ca.SX:
        """Return its ramp at a knot."""
        return splines.ramp(knot, self.rise, self.ease, lambda x: ca.fmax(x, 0))

    def path_time(self, progress: ca.SX) -> ca.SX:
        """Return the time on a path that goes with a control point which has come so many knots."""
        return (progress + (self.degree - 1) / 2) * self.spacing

    @property
    def start(self) -> ca.SX:
        """A path's position, velocity and acceleration at zero, as far as the data has room."""
        return ca.horzcat(self.data, 0 * self.data)[:, 1:4]

    def with_column(self, column: int, values: ca.SX) -> Leg:
        """Return the leg with one column of its data changed."""
        data = ca.SX(self.data)
        data[:, column] = values
        return self._replace(data=data)


class Legs(StepStage):
    """``values`` has a row for each leading joint, and a column for each derivative."""

    _values = State()
    _leg = State()
    _other = State()
    _window = State()
    _point = State()
    _index = State()
    _row = State()
    _weights = State()
    _always = State()

    def __init__(self, context: Context, path: Path) -> None:
        super().__init__(context, "legs")
        atlas = atlas_for(self.design)
        self.path = path
        self.shape = axes, degree = len(atlas.chart.leading), atlas.degree
        self.none = np.append([NONE, 0, 0, 1, 1, 1, 1], np.zeros(self.shape))
        self._leg = self._other = self.none
        self._values = np.zeros(self.shape)
        self._window = np.zeros(axes * (degree + 1))
        self._point = np.zeros(axes)
        self._index = self._row = 0
        self._weights = np.zeros(degree)
        # Row 0 is zero, and stands for all the points after the fade.
        fades = [splines.fade(degree, pace) for pace in splines.FADE_PACES]
        self.program.tabulate(_FADES, np.vstack([np.zeros(degree), *fades]))
        self._always = True

    def leg(self, numbers: Any) -> Leg:
        """Name the parts of a leg in the memory."""
        numbers = ca.SX(numbers)
        return Leg._make([*ca.vertsplit(numbers[:7]), ca.reshape(numbers[7:], *self.shape)])

    @property
    def values(self) -> ca.SX:
        """The flat output, and its derivatives in seconds."""
        return ca.reshape(self._values, *self.shape)

    def add_up(self, end: ca.SX, first: ca.SX, second: ca.SX) -> None:
        """Evaluate a course that comes to rest at ``end``."""
        self._values = ca.vertcat(end, ca.SX.zeros(self.shape[0] * (self.shape[1] - 1)))
        self._leg = first
        self._other = second
        self._add_both()

    @routine
    def _add_both(self) -> None:
        axes, degree = self.shape
        with self.repeat("always", 2):
            with self.when(self.leg(self._leg).kind != NONE):
                self._index = self.leg(self._leg).knot + 1 - degree
                with self.repeat("always", degree + 1):
                    self._find_point()
                    self._window = ca.vertcat(self._window[axes:], self._point)
                    self._index += 1
                leg, window = self.leg(self._leg), ca.vertsplit(self._window, axes)
                found, rate = splines.derivatives(window, leg.fraction), 1 / leg.spacing
                self._values += ca.vertcat(
                    *(each * rate**order for order, each in enumerate(found))
                )
            self._leg = self._other

    def _find_point(self) -> None:
        """Set the control point at the index."""
        leg, index = self.leg(self._leg), self._index
        self._point = ca.repmat(leg.ramp(index - leg.hold), self.shape[0])
        with self.when(leg.kind == LINE):
            leg = self.leg(self._leg)
            progress = leg.ramp(self._index) - self._point[0]
            over = self._index + leg.degree - 1 >= leg.last_knot
            self._point = choose(over, 0, leg.data[:, 0] * (progress - leg.hold))
        with self.when(both(self.processor.paths, self.leg(self._leg).kind == PATH)):
            leg = self.leg(self._leg)
            self.path.look(leg.path_time(self._index - self._point[0]), leg.start)
            self._point = self.path.point - self.leg(self._leg).data[:, 0]
        with self.when(both(self.processor.paths, self.leg(self._leg).kind == FADE)):
            leg, count = self.leg(self._leg), splines.fade_points(self.shape[1])
            place = self._index + leg.degree
            self._row = choose(place <= count, (leg.ease - 1) * count + place, 0)
            self.look_up("weights", _FADES, "row")
            self._point = self.leg(self._leg).data @ self._weights
