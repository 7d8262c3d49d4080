"""The user's path: a smooth curve through points that the caller lends to the step."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import choose
from idapbc_ros._graphs.stage import Input, Output, State, routine
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._step.context import Context, StepStage

MOST_POINTS, LONGEST_PATH = 10_000, 3600


def _slope(before: ca.SX, after: ca.SX, time_before: ca.SX, time_after: ca.SX) -> ca.SX:
    """Return the velocity at a point, from the mean ones on its two sides.

    It is that of a parabola, held low enough that the curve overshoots no point (Hyman, 1983).
    """
    middle = (before * time_after + after * time_before) / (time_before + time_after)
    most = choose(before * after > 0, 3 * ca.fmin(ca.fabs(before), ca.fabs(after)), 0)
    return ca.fmin(ca.fmax(middle, -most), most)


class Path(StepStage):
    """Each row is a time, and then every joint's position. Between rows the path is a cubic.

    Attributes:
        path_rows: How many rows there are.
        row: The one that was last read.
        point: The leading joints' positions at the time that was last looked at.
    """

    path_rows = Input()
    row = Output()
    point = Output()
    _index = State()
    _time = State()
    _start = State()
    _start_speed = State()
    # The search: the last row that is not later than the time, and how far to look beyond it.
    _found = State()
    _stride = State()
    # The times and the leading positions of the two points on either side.
    _around = State()
    _always = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "path")
        self._leading = atlas_for(self.design).chart.leading
        self.program.lent_shape = MOST_POINTS, 1 + self.plant.n
        self.path_rows = self._index = self._time = self._found = self._stride = 0
        self.row = np.zeros(1 + self.plant.n)
        self.point = self._start = self._start_speed = np.zeros(len(self._leading))
        self._around = np.zeros(4 * (1 + len(self._leading)))
        self._always = True

    def read(self, index: ca.SX | int) -> None:
        """Set ``row``."""
        self._index = index
        self._transfer(to_table=False)

    def write(self, row: ca.SX) -> None:
        """Replace the row that was last read."""
        self.row = row
        self._transfer(to_table=True)

    def _transfer(self, to_table: bool) -> None:
        row, index, count = map(self.full_name, ("row", "index", "path_rows"))
        self.program.transfer(row, index, count, to_table)

    def look(self, time: ca.SX, start: ca.SX, start_speed: ca.SX) -> None:
        """Set ``point``. Up to time zero, the path comes to ``start`` at a steady speed."""
        self._time = time
        self._start = start
        self._start_speed = start_speed
        self._look()

    @routine
    def _look(self) -> None:
        self._find_row()
        width = 1 + len(self._leading)
        self._found -= 1
        with self.repeat("always", 4):
            self.read(ca.fmin(self._found, self.path_rows - 1))
            given = ca.vertcat(self.row[0], self.row[1:][self._leading])
            point = choose(self._found < 0, ca.vertcat(0, self._start), given)
            self._around = ca.vertcat(self._around[width:], point)
            self._found += 1
        around = ca.reshape(self._around, width, 4)
        spans, travels = ca.horzsplit(ca.diff(around[0, :].T).T), ca.diff(around[1:, :], 1, 1)
        means = [travels[:, i] / span for i, span in enumerate(spans)]
        first = choose(spans[0] > 0, _slope(*means[:2], *spans[:2]), self._start_speed)
        last = choose(spans[2] > 0, _slope(*means[1:], *spans[1:]), 0)
        since, mean = self._time - around[0, 1], means[1]
        share = since / spans[1]
        speed = first + share * (3 * mean - 2 * first - last + share * (first + last - 2 * mean))
        between = around[1:, 1] + choose(spans[1] > 0, since * speed, 0)
        self.point = choose(self._time < 0, self._start + self._time * self._start_speed, between)

    def _find_row(self) -> None:
        halvings = MOST_POINTS.bit_length()
        self._found = -1
        self._stride = 2 ** (halvings - 1)
        with self.repeat("always", halvings):
            with self.when(self._found + self._stride < self.path_rows):
                self.read(self._found + self._stride)
                self._found += choose(self.row[0] <= self._time, self._stride, 0)
            self._stride /= 2
