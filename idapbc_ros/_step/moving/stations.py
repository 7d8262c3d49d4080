"""Finding the equilibrium that goes with the leading joints' positions."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import choose, every, some
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._moving.chart import Station
from idapbc_ros._moving.likeness import Likeness, likeness
from idapbc_ros._step.context import Context, StepStage

_MOST_STEPS = 40
# The search ends at a step of this share of the envelope, plus so many roundings.
_FOUND, _ROUNDINGS = 1e-7, 200


def _split(numbers: ca.SX, like: list[ca.SX]) -> list[ca.SX]:
    """Cut a column into matrices with the shapes of ``like``."""
    pieces = ca.vertsplit(numbers, np.cumsum([0, *(each.numel() for each in like)]).tolist())
    return [ca.reshape(piece, *each.shape) for piece, each in zip(pieces, like, strict=True)]


class Stations(StepStage):
    """After ``find``, ``position`` is the equilibrium, and the properties describe it.

    If only cyclic joints lead, all of a family's equilibria are alike, and nothing is searched for.
    """

    position = Output()
    family = Output()
    _goal = State()
    _searching = State()
    _station = State()
    _likeness = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "stations")
        self.atlas = atlas_for(self.design)
        self.chart = self.atlas.chart
        self.position = self.plant.equilibrium
        self.family = 0
        self._same = Likeness.same(self.plant.n)
        self._like = [ca.SX(ca.DM(each)) for each in self.atlas.sheets[0].station.parts]
        if self.chart.bending:
            self._goal = np.zeros(len(self.chart.leading))
            self._searching = False
            self._station = np.zeros(sum(each.numel() for each in self._like))
            self._likeness = np.zeros(sum(each.numel() for each in self._same.parts))

    def centre(self, family: ca.SX) -> ca.SX:
        """Return the equilibrium for which a family was designed."""
        return self.atlas.pick(family, lambda sheet: self.plant.equilibrium + sheet.family.centre)

    @property
    def at_centre(self) -> Station:
        """The station at the centre of the family."""
        return Station(*self.atlas.pick_each(self.family, lambda sheet: sheet.station.parts))

    @property
    def station(self) -> Station:
        """The plant about the equilibrium."""
        if not self.chart.bending:
            return self.at_centre
        found = Station(*_split(self._station, self._like))
        return found if self.plant.inputs_vary else found.with_inputs_of(Station(*self._like))

    @property
    def likeness(self) -> Likeness:
        """How it compares with the centre of its family."""
        if not self.chart.yielding:
            return self._same
        return Likeness(*_split(self._likeness, self._same.parts))

    def find(self, family: ca.SX, start: ca.SX, goal: ca.SX) -> None:
        """Go from one of a family's equilibria to that whose leading joints are at ``goal``.

        A free joint stays as it is at the start.
        """
        self.family = family
        if self.chart.bending:
            self.position = start
            self._goal = goal
            self._search()
        else:
            position = choose(self.plant.held, self.centre(family), start)
            position[self.chart.leading] = goal
            self.position = position

    @routine
    def _search(self) -> None:
        chart, plant = self.chart, self.plant
        small = (_FOUND + _ROUNDINGS * self.processor.rounding) * chart.reach
        self._searching = True
        with self.repeat("searching", _MOST_STEPS):
            pose = self.position - plant.equilibrium
            step = chart.toward(pose, self._goal - plant.equilibrium[chart.leading])
            self._station = ca.veccat(*chart.station(pose).parts)
            self._searching = some(choose(plant.cyclic, False, ca.fabs(step) > small))
            self.position += step
        position, centre = ca.SX(self.position), self.centre(self.family)
        position[chart.leading] = self._goal
        central = every(position[chart.bending] == centre[chart.bending])
        self.position = choose(central * ~plant.cyclic, centre, position)
        if chart.yielding:
            rows = self.atlas.pick(self.family, lambda sheet: sheet.rows)
            inverse = self.atlas.pick(self.family, lambda sheet: sheet.inverse)
            self._likeness = ca.veccat(*likeness(rows, inverse, self.station, chart.reach).parts)
