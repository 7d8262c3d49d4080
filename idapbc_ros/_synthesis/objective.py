"""What the tuner maximises: the share of starts caught, less penalties that guard the promises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.basin import Runs, decay_time, horizon, without_dry_friction
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.safe_region import energy_rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis import defaults, domain
from idapbc_ros._synthesis.space import Space

CostExcess = Callable[[LinearPart], float]
"""Lets the linear design change, as long as this function of it stays at or below zero."""

# A run that gets this close is as good as caught, and one that takes this long as good as lost.
_NEARLY_SETTLED = 0.06
_DECAY_TIMES = 14
_PROBES = 96


class Objective:
    """Scores points of a design's ``space``."""

    def __init__(self, design: Design, cost_excess: CostExcess | None) -> None:
        self.design, self.cost_excess = design, cost_excess
        # Half the RK4 steps, with the domain's edge moved out to match, give nearly the same law.
        rough = replace(design, steps=design.steps // 2, tolerance=16 * design.tolerance)
        self.space = space = Space(without_dry_friction(rough), cost_excess is not None)
        seconds = min(horizon(design), _DECAY_TIMES * decay_time(design))
        self.runs = Runs(space.law, space.symbols, _NEARLY_SETTLED, seconds)
        self._operations = self.runs.step.n_instructions()
        law, holding = space.law, design.plant.linearisation.holding
        load = ca.mmax(ca.fabs(law.demand - holding) / defaults.headroom(design.plant))
        self._probe = graphs.function(
            [ca.vertcat(law.q, law.qd), space.symbols], [law.inside, load]
        )
        spread = box(design.envelope, _PROBES, seed=2)
        self._states = np.vstack([spread / 4, spread, self._safe_edge()])

    def _safe_edge(self) -> Array:
        """Return states a little inside the untuned safe region's boundary."""
        rays = energy_rays(Law(self.design))
        directions = rays.directions(
            np.random.default_rng(0).normal(size=(_PROBES, len(rays.frame)))
        )
        return np.asarray(0.7 * rays.walk(directions)[0].min() * directions)

    def basin(self, point: Array, starts: Array) -> tuple[float, float]:
        """Return the share of starts caught, less a little for slowness, and the work done."""
        won, samples = self.runs(starts, self.space.values(point))
        scores = np.where(won, 1 - 0.05 * samples / self.runs.most_samples, 0)
        return float(scores.mean()), float(samples.sum() * self._operations)

    def penalty(self, point: Array) -> float:
        """Return what a point forfeits for a small domain, a small safe region or a high cost."""
        inside, load = graphs.rows(self._probe, self._states, self.space.values(point))
        quarter, whole, safe = inside.reshape(3, -1).mean(axis=1)
        total = 2 * max(0.0, domain.WANTED_COVERAGE + 0.04 - quarter)
        # The law outside the domain is tuned too, and must not win by shrinking the domain.
        total += 0.04 * (1 - whole) + 0.2 * (1 - safe)
        total += 0.05 * np.log(np.clip(np.nan_to_num(load[-_PROBES:].max()), 1, 100))
        if self.cost_excess:
            linear = self.space.linear(point)
            total += 2 * float(np.clip(self.cost_excess(linear), 0, 10))
            total += not Loop.real(self.design.plant, linear.gain).stable(self.design.rate / 1.5)
        return float(total)
