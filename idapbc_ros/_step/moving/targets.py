"""Finding the equilibrium that has some joints where the user wants them."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import choose, either, not_, some
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._law.design import whole_turns
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.moving.stations import Stations

# A target may be at most this far from zero, and this far outside its range.
_FARTHEST, _ROUNDING = 1e9, 1e-9
# A joint that does not lead may be asked to be this many radians, or this share of its envelope,
# from where it must be. A planner starts from measured positions.
_NEAR, _NEAR_SHARE = 0.02, 0.05
_MOST_STEPS, _FOUND, _REGULAR = 30, 1e-5, 1e-6


class Targets(StepStage):
    """Positions are true ones, with the origin in them.

    Attributes:
        lowest_target: The least that each target may be, in the family that is wanted.
        highest_target: The most.
        nearest: The equilibrium that ``locate`` found.
        missed: Whether that lacks a position which was wanted.
        miss: The record of which.
    """

    lowest_target = Output()
    highest_target = Output()
    nearest = Output()
    missed = Output()
    miss = Output()
    _wanted = State()
    _goal = State()
    _searching = State()

    def __init__(self, context: Context, core: Core, stations: Stations) -> None:
        super().__init__(context, "targets")
        self._core = core
        self._stations = stations
        self.lowest_target = self.highest_target = self.nearest = self.plant.equilibrium
        self._wanted = self.plant.equilibrium
        self._goal = np.zeros(len(stations.chart.leading))
        self.missed = self._searching = False
        self.miss = np.zeros(4)

    @routine
    def find_range(self) -> None:
        """Keep each range twice ``limit_margin`` from the stops, unless its centre is nearer."""
        family, stations = self._core.setpoint.wanted_family, self._stations
        bounds = stations.atlas.pick(
            family, lambda sheet: np.clip(sheet.range, -_FARTHEST, _FARTHEST)
        )
        margin, centre = 2 * self.parameters.limit_margin, stations.centre(family)
        for i in set(stations.chart.leading) & set(np.flatnonzero(self.plant.limited).tolist()):
            lower, upper = self._core.rules.lines(i, margin)
            bounds[0, i] = ca.fmax(bounds[0, i], ca.fmin(lower, centre[i]))
            bounds[1, i] = ca.fmin(bounds[1, i], ca.fmax(upper, centre[i]))
        self.lowest_target = bounds[0, :]
        self.highest_target = bounds[1, :]

    def locate(self, wanted: ca.SX, start: ca.SX) -> None:
        """Find the equilibrium nearest to ``start`` that has the positions which are not NaN."""
        self._wanted = wanted
        self.nearest = start
        self._locate()

    def _named(self) -> ca.SX:
        return either(self._wanted <= 0, self._wanted > 0)

    def _within_range(self, positions: ca.SX) -> ca.SX:
        leading = self._stations.chart.leading
        return clip(positions, self.lowest_target[leading], self.highest_target[leading])

    @routine
    def _locate(self) -> None:
        stations, chart = self._stations, self._stations.chart
        self.find_range()
        named = self._named()
        self._goal = self._within_range(choose(named, self._wanted, self.nearest)[chart.leading])
        self._searching = True
        with self.repeat("searching", _MOST_STEPS if chart.yielding else 1):
            stations.find(self._core.setpoint.wanted_family, self.nearest, self._goal)
            self.nearest = stations.position
            if chart.yielding:
                self._improve()
        self.missed = any_of(self._misses())
        self.miss = first_of(self._misses())

    def _gap(self) -> ca.SX:
        """Return wanted − nearest. Whole turns count only for the leading joints."""
        gap = choose(self._named(), self._wanted - self.nearest, 0)
        leads = np.isin(range(self.plant.n), self._stations.chart.leading)
        return gap - choose(self.design.wrapped & ~leads, whole_turns(gap), 0)

    def _improve(self) -> None:
        """Place the joints that yield, by a Gauss-Newton step of the unnamed leading ones."""
        chart, tangent = self._stations.chart, self._stations.station.tangent
        named, reach = self._named(), chart.reach
        rows = ca.diag(named[chart.yielding] / reach[chart.yielding])
        columns = ca.diag(not_(named)[chart.leading] * reach[chart.leading])
        slope, gap = rows @ tangent[chart.yielding, :] @ columns, rows @ self._gap()[chart.yielding]
        weights = slope @ slope.T + _REGULAR * ca.SX.eye(len(chart.yielding))
        step = slope.T @ graphs.solve_definite(weights, gap)
        goal = self._within_range(self._goal + columns @ step / ca.fmax(ca.norm_inf(step), 1))
        self._searching = some(ca.fabs(goal - self._goal) > _FOUND * reach[chart.leading])
        self._goal = goal

    def _misses(self) -> list[Cause]:
        plant, chart, gap = self.plant, self._stations.chart, self._gap()
        near = np.minimum(_NEAR_SHARE * chart.reach, np.where(plant.revolute, _NEAR, np.inf))
        exact = np.isin(range(plant.n), chart.leading) | ~plant.held
        allowed = np.where(exact, _ROUNDING, near)
        return [
            Cause(
                Reason.OUT_OF_RANGE,
                not_(ca.fabs(gap[i]) <= allowed[i]),
                i,
                self._wanted[i],
                self.nearest[i],
            )
            for i in range(plant.n)
        ]
