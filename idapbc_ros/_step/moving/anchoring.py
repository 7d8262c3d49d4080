"""Keeping the law's design with the equilibrium that it holds."""

from __future__ import annotations

from dataclasses import astuple

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose, every
from idapbc_ros._graphs.stage import Constant, Output, State, routine
from idapbc_ros._law.anchor import Anchor
from idapbc_ros._law.design import LinearPart
from idapbc_ros._law.free import Weights
from idapbc_ros._moving.likeness import carried
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.moving.stations import Stations
from idapbc_ros._step.sensing.observer_design import observer_for

# Trim's unknowns must have at least this share of the effect that they have at the equilibrium.
_LEAST_EFFECT = 0.2


class Anchoring(StepStage):
    """Without ``symbols`` for it, the anchor is the plant's equilibrium for good.

    Attributes:
        suits_trim: Whether trim, which was designed at the equilibrium, converges at the anchor.
    """

    suits_trim = Output()
    _numbers = State()

    def __init__(self, context: Context, stations: Stations | None, symbols: Anchor | None) -> None:
        super().__init__(context, "anchoring")
        self._home = Anchor.at_equilibrium(self.design, Weights({}))
        self._stations = stations
        self._symbols = symbols
        self.suits_trim = True if symbols and self.design.trim else Constant(True)
        if symbols:
            self._numbers = ca.evalf(symbols.pick(self._home)).full()

    @property
    def anchor(self) -> Anchor:
        """The present one."""
        return self._symbols.filled(self._numbers) if self._symbols else self._home

    def substitution(self) -> tuple[ca.SX, ca.SX]:
        """Return the law's symbols for the anchor, and their present values."""
        return (self._symbols.symbols, self._numbers) if self._symbols else (ca.SX(0, 1),) * 2

    @routine
    def update(self) -> None:
        """Make the anchor the equilibrium that the stations have just found."""
        if not (self._symbols and self._stations):
            return
        stations, plant = self._stations, self.plant
        station, family, pick = stations.station, stations.family, stations.atlas.pick
        matrices = stations.atlas.pick_each(family, lambda sheet: astuple(sheet.family.linear))
        if stations.chart.bending:
            matrices = carried(
                LinearPart(*matrices), stations.at_centre, station, stations.likeness
            )
        offset = choose(plant.cyclic, 0, stations.position - plant.equilibrium)
        shaped = pick(family, lambda sheet: sheet.family.shaped)
        flags = [both(family == 0, every(offset == 0)), family == 0, shaped]
        terms = [offset, station.holding, station.mass, station.stiffness, station.inputs]
        anchor = Anchor(*terms, *matrices, *flags)
        self._numbers = self._symbols.pick(anchor)
        if self.design.trim:
            self.suits_trim = self._suits_trim(anchor)

    def _suits_trim(self, anchor: Anchor) -> ca.SX:
        """The accelerations that the unknowns cause must still point much as they do at home."""
        observer = observer_for(self.design)
        if not observer.names:
            return ca.SX(1)

        def effects(at: Anchor) -> ca.SX:
            forces = at.inputs @ observer.loads + at.stiffness @ observer.offsets
            return graphs.solve_definite(at.mass, forces) * ca.repmat(
                ca.DM(units), 1, forces.size2()
            )

        units = 1 / self.design.envelope[: self.plant.n]
        ratio = np.linalg.pinv(ca.evalf(effects(self._home)).full()) @ effects(anchor)
        bounds = ca.diag(ca.DM(observer.bounds))
        ratio = ca.inv(bounds) @ ratio @ bounds
        least = _LEAST_EFFECT * ca.SX.eye(len(observer.names))
        return graphs.smallest_pivot((ratio + ratio.T) / 2 - least) > 0
