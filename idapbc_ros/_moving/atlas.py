"""All that is worked out from a design before it can move. This uses NumPy and CasADi alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, Family
from idapbc_ros._moving import profiles
from idapbc_ros._moving.chart import Chart, Station
from idapbc_ros._moving.leaning import PassiveEquation
from idapbc_ros._moving.likeness import least_change, passive_rows
from idapbc_ros._moving.limits import EFFORT_SHARE, Limits
from idapbc_ros._moving.quick_loop import QuickLoop, quick_loop
from idapbc_ros._moving.ranges import target_range
from idapbc_ros._plant import drives
from idapbc_ros._plant.linearisation import Linearisation


class Sheet:
    """One family's part of the atlas. Its ``station`` is at the family's centre, as numbers."""

    def __init__(self, design: Design, chart: Chart, family: Family) -> None:
        self._design, self._chart, self.family = design, chart, family
        plant, station = design.plant, chart.station(graphs.constant(family.centre))
        self.station = Station(*(np.nan_to_num(ca.evalf(each).full()) for each in station.parts))
        self.rows = ca.evalf(passive_rows(station)).full().reshape(-1, plant.n)
        self.inverse = least_change(self.rows, chart.reach)
        self._drag = plant.gearing.T @ np.diag(plant.viscous) @ plant.gearing
        terms = [self.station.stiffness, self._drag, self.station.mass]
        self._equation = PassiveEquation(self.station.passive.T @ np.array(terms), chart.reach)

    @cached_property
    def range(self) -> Array:
        """The lowest and the highest target of each joint."""
        return target_range(self._design, self._chart, self.family)

    @property
    def falls(self) -> bool:
        """Whether the robot would fall from the centre, if the effort stayed as it is."""
        return bool(self._squares.min() < -1e-9 * np.abs(self._squares).max())

    @property
    def swings_back(self) -> bool:
        """Whether it would swing about the centre instead, as a crane's load does."""
        return not self.falls and bool(self._squares.max() > 1e-6)

    @cached_property
    def _squares(self) -> Array:
        """The squares of the frequencies at the centre, in rad²/s²."""
        return np.linalg.eigvals(np.linalg.solve(self.station.mass, self.station.stiffness)).real

    @cached_property
    def quick_loop(self) -> QuickLoop:
        """The loop that keeps a model of the robot on a course."""
        plant, station = self._design.plant, self.station
        terms = station.mass, station.stiffness, station.inputs, station.holding
        linear = Linearisation(*terms, plant.free, plant.gearing)
        return quick_loop(self._design, linear, self.family.linear.gain, chained=self.degree > 5)

    @cached_property
    def _leans(self) -> list[Array]:
        free = ~self._design.plant.held
        return [self._equation.leans(axis, free) for axis in self.station.tangent.T]

    @property
    def degree(self) -> int:
        """The least degree of a spline that gives an effort with no jumps."""
        return max(map(len, self._leans), default=1) + 2

    def leans(self, degree: int) -> Array:
        """Return each N_j, with a column for each leading joint, for splines of this degree."""
        padded = [np.pad(each, ((0, degree - 2 - len(each)), (0, 0))) for each in self._leans]
        return np.stack(padded, axis=-1)

    def profiles(self, degree: int, limits: Limits) -> Array:
        """Return the table of profiles of each leading joint in turn."""
        design, plant, station = self._design, self._design.plant, self.station
        room = np.abs(plant.effort_limits - station.holding.T).min(axis=0)
        room = np.minimum(room, [drive.stall for drive in plant.hardware.drives])
        room = np.minimum(EFFORT_SHARE * room, limits.push)
        drag = self._drag + plant.gearing.T @ np.diag(drives.emf_damping(plant)) @ plant.gearing
        tables = []
        for axis, i in enumerate(self._chart.leading):
            lean = np.pad(self.leans(degree)[..., axis].T, ((0, 0), (0, 2)))
            position = lean + np.outer(station.tangent[:, axis], np.eye(degree)[0])
            speed, acceleration = (np.roll(position, shift, axis=1) for shift in (1, 2))
            force = station.stiffness @ lean + drag @ speed + station.mass @ acceleration
            shares = [
                lean * plant.held[:, None] / limits.lean[:, None],
                speed / limits.speed[:, None],
                plant.gearing @ speed / limits.shaft_speed[:, None],
                np.linalg.pinv(station.inputs) @ force / room[:, None],
            ]
            tables.append(profiles.table(np.vstack(shares), self._chart.reach[i], design.rate))
        return np.vstack(tables)


class Atlas:
    """A ``chart``, the ``limits`` of a move, and one of the ``sheets`` for each family."""

    def __init__(self, design: Design) -> None:
        self.chart = Chart(design)
        self.limits = Limits.of(design, self.chart.leading)
        self.sheets = [Sheet(design, self.chart, family) for family in design.families]

    @property
    def degree(self) -> int:
        """The degree of every spline."""
        return max(sheet.degree for sheet in self.sheets)

    @property
    def decay(self) -> float:
        """The slowest rate at which a model's stray dies away, in 1/s."""
        return min(sheet.quick_loop.decay for sheet in self.sheets)

    @property
    def fastest(self) -> float:
        """The fastest rate in any model's loop, in 1/s."""
        return max(sheet.quick_loop.fastest for sheet in self.sheets)

    @property
    def has_anchors(self) -> bool:
        """Whether the law must hold any equilibrium that is unlike the plant's own."""
        return bool(self.chart.bending) or len(self.sheets) > 1

    @cached_property
    def profiles(self) -> Array:
        """The table of profiles of each family in turn."""
        return np.vstack([sheet.profiles(self.degree, self.limits) for sheet in self.sheets])

    def pick(self, family: ca.SX, value: Callable[[Sheet], Any]) -> ca.SX:
        """Return the value of the sheet with this number. What all agree on stays a constant."""
        return _chosen(family, [value(sheet) for sheet in self.sheets])

    def pick_each(self, family: ca.SX, values: Callable[[Sheet], Iterable[Any]]) -> list[ca.SX]:
        """Like ``pick``, for several values."""
        return [_chosen(family, each) for each in zip(*map(values, self.sheets), strict=True)]


def _chosen(number: ca.SX, values: Iterable[Any]) -> ca.SX:
    first, *others = (np.atleast_1d(np.asarray(value, float)) for value in values)
    chosen = graphs.constant(first)
    for index, other in enumerate(others, start=1):
        for place in np.flatnonzero((other != first).ravel(order="F")).tolist():
            chosen[place] = ca.if_else(
                number == index, other.ravel(order="F")[place], chosen[place]
            )
    return chosen


@lru_cache(maxsize=8)
def atlas_for(design: Design) -> Atlas:
    """Return a design's atlas."""
    return Atlas(design)
