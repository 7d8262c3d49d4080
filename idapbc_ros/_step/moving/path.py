"""The user's path: a smooth curve through points that the caller lends to the step."""

from __future__ import annotations

from itertools import pairwise

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import choose
from idapbc_ros._graphs.stage import Input, Output, State, routine
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._step.context import Context, StepStage

MOST_POINTS, LONGEST_PATH = 10_000, 3600


def _passing(before: ca.SX, after: ca.SX, time_before: ca.SX, time_after: ca.SX) -> ca.SX:
    """Return the velocity and the acceleration at a point, from the mean speeds on its two sides.

    They are those of a parabola. Where that would overshoot a point, the curve is made flatter.
    """
    both_times = time_before + time_after
    speed = (before * time_after + after * time_before) / both_times
    most = choose(before * after > 0, 3 * ca.fmin(ca.fabs(before), ca.fabs(after)), 0)
    flattened = ca.fmin(ca.fmax(speed, -most), most)
    share = flattened / choose(speed == 0, 1, speed)
    return ca.horzcat(flattened, share * 2 * (after - before) / both_times)


def _quintic(share: ca.SX, span: ca.SX, travel: ca.SX, first: ca.SX, last: ca.SX) -> ca.SX:
    """Return how far the curve has come, a ``share`` of the way between two points, by Bézier."""
    steps = [span * each[:, 0] / 5 for each in (first, last)]
    bends = [span**2 * each[:, 1] / 20 for each in (first, last)]
    points = [0 * travel, steps[0], 2 * steps[0] + bends[0]]
    points += [travel - 2 * steps[1] + bends[1], travel - steps[1], travel]
    while len(points) > 1:
        points = [before + share * (after - before) for before, after in pairwise(points)]
    return points[0]


class Path(StepStage):
    """Each row is a time, and then every joint's position. Between rows the path is a quintic.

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
        self.point = np.zeros(len(self._leading))
        self._start = np.zeros(3 * len(self._leading))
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

    def look(self, time: ca.SX, start: ca.SX) -> None:
        """Set ``point``. ``start`` has the position, velocity and acceleration at zero."""
        self._time = time
        self._start = start
        self._look()

    @routine
    def _look(self) -> None:
        self._find_row()
        width = 1 + len(self._leading)
        self._found -= 1
        with self.repeat("always", 4):
            self.read(ca.fmin(self._found, self.path_rows - 1))
            given = ca.vertcat(self.row[0], self.row[1:][self._leading])
            point = choose(self._found < 0, ca.vertcat(0, self._start[: width - 1]), given)
            self._around = ca.vertcat(self._around[width:], point)
            self._found += 1
        around = ca.reshape(self._around, width, 4)
        spans, travels = ca.horzsplit(ca.diff(around[0, :].T).T), ca.diff(around[1:, :], 1, 1)
        means = [travels[:, i] / span for i, span in enumerate(spans)]
        start, time = ca.reshape(self._start, -1, 3), self._time
        first = choose(spans[0] > 0, _passing(*means[:2], *spans[:2]), start[:, 1:])
        last = choose(spans[2] > 0, _passing(*means[1:], *spans[1:]), 0 * first)
        share = (self._time - around[0, 1]) / spans[1]
        travel = _quintic(share, spans[1], travels[:, 1], first, last)
        between = around[1:, 1] + choose(spans[1] > 0, travel, 0)
        self.point = choose(time < 0, start @ ca.vertcat(1, time, time**2 / 2), between)

    def _find_row(self) -> None:
        halvings = MOST_POINTS.bit_length()
        self._found = -1
        self._stride = 2 ** (halvings - 1)
        with self.repeat("always", halvings):
            with self.when(self._found + self._stride < self.path_rows):
                self.read(self._found + self._stride)
                self._found += choose(self.row[0] <= self._time, self._stride, 0)
            self._stride /= 2
