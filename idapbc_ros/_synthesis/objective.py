"""What the tuner maximises: the basin and the safe region, less some penalties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.basin import Runs, caught, decay_time, horizon, without_dry_friction
from idapbc_ros._simulation.drivetrain_margins import judged_shafts
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.margins import bare_delay_margin
from idapbc_ros._simulation.safe_region import energy_rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis import domain
from idapbc_ros._synthesis.drivetrain_promise import DrivetrainPromise
from idapbc_ros._synthesis.space import Space

CostExcess = Callable[[LinearPart], float]
"""Lets the linear design change, as long as this function of it stays at or below zero."""

# A run that gets this close is as good as caught, and one that takes this long as good as lost.
_NEARLY_SETTLED = 0.06
_DECAY_TIMES = 14
_PROBES = 96
# The search holds each effort for this share of the delay margin. That is quicker than the real
# rate, and favours laws that bear some delay.
_HOLD = 0.125
_LONGEST_HOLD = 0.0125
# The share of the basin that an e-fold larger safe region is worth: until it is as large as
# both LQR's and the untuned design's, with some to spare, and beyond that.
_WORTH_BELOW, _WORTH_ABOVE = 0.04, 0.008
_RAYS, _WORST_RAYS, _NEIGHBOURS = 96, 4, 8
# A modest lean as a share of the envelope, and the seconds and mass factor that it is tried with.
_MODEST, _LATE, _HEAVY = 0.7, 0.008, 1.12


@dataclass(frozen=True)
class Trial:
    """The starts and the rays on which rival points are compared."""

    starts: Array
    rays: Array


class Objective:
    """Scores points of a design's ``space``. ``lqr_size`` is that of LQR's safe region, if any."""

    def __init__(
        self, design: Design, cost_excess: CostExcess | None, lqr_size: float | None
    ) -> None:
        self.design, self.cost_excess = design, cost_excess
        self.promise = DrivetrainPromise(design) if cost_excess and judged_shafts(design) else None
        delay = bare_delay_margin(design)
        # Half the RK4 steps, with the domain's edge moved out to match, give nearly the same law.
        rough = replace(
            without_dry_friction(design),
            trim=False,
            steps=design.steps // 2,
            tolerance=16 * design.tolerance,
            rate=min(design.rate, 1 / min(_HOLD * delay, _LONGEST_HOLD)),
        )
        self.space = space = Space(rough, cost_excess is not None)
        seconds = min(horizon(design), _DECAY_TIMES * decay_time(design))
        self.runs = Runs(space.law, space.symbols, _NEARLY_SETTLED, seconds)
        inside = graphs.function([space.law.q, space.symbols], [ca.SX(space.law.inside)])
        self._inside = evaluation.batch(inside)
        poses = box(design.envelope[: design.plant.n], _PROBES, seed=2)
        self._poses = np.vstack([poses / 4, poses])
        self._rays, self._wanted_size = None, 1.0
        if lqr_size is not None:
            exact = Space(design, cost_excess is not None)
            self._rays = rays = energy_rays(exact.law, exact.symbols)
            untuned, raw = space.values(space.point(design.weights)), self.trial(1, 0).rays
            rays.nearest = max(rays.nearest, rays.walk(raw, 3, weights=untuned)[0].min() / 2)
            self._wanted_size = max(1.2 * lqr_size, self._safe_size(untuned, raw), 1e-30)

    def merit(self, basin: float, safe_size: float) -> float:
        """Return the logarithm of the basin, plus what the safe region is worth."""
        gain = float(np.log(max(safe_size, 1e-30) / self._wanted_size))
        return float(np.log(basin + 0.01)) + gain * (_WORTH_BELOW if gain < 0 else _WORTH_ABOVE)

    def judge(self, design: Design, starts: Array) -> tuple[float, float]:
        """Return the merit and the basin of the real law, at the real rate and in full."""
        basin = float(caught(design, starts).mean())
        size = energy_rays(Law(design)).estimate().size if self._rays else 1.0
        return self.merit(basin, size), basin

    def _leans(self, count: int, seed: int) -> Array:
        """A robot on wheels mostly starts at rest and leaning, which a box hardly ever samples."""
        design = self.design
        leaning = design.plant.base.defaults.leaning
        if not leaning.any():
            return np.zeros((0, len(design.envelope)))
        return box(design.envelope * np.append(leaning, np.zeros_like(leaning)), count, seed)

    def keeps_leans(self, design: Design) -> bool:
        """Say whether a design catches each modest lean that the first does, late and heavy."""
        if not len(leans := _MODEST * self._leans(32, 0)):
            return True
        first, tuned = (
            Runs(Law(without_dry_friction(each)), delay=_LATE)(leans, mass_factor=_HEAVY).caught
            for each in (self.design, design)
        )
        return bool((tuned >= first).all())

    def trial(self, count: int, seed: int) -> Trial:
        """Draw ``count`` starts. A few close in keep holes from opening near the basin's centre."""
        envelope = self.design.envelope
        starts = np.vstack([box(envelope, count, seed), box(envelope / 6, count // 12 + 1, seed)])
        starts = np.vstack([starts, self._leans(count // 3, seed)])
        rays = np.random.default_rng(seed).normal(
            size=(_RAYS, self.design.plant.linearisation.kept.sum())
        )
        return Trial(starts, rays / np.linalg.norm(rays, axis=1, keepdims=True))

    def _safe_size(self, weights: Array, rays: Array) -> float:
        """A quick estimate: the worst of the rays, and then of their neighbours."""
        if self._rays is None:
            return 1.0
        level, tried = np.inf, rays
        for spread in (0.3, 0.1, 0.0):
            energies = self._rays.walk(tried, 5, weights=weights)[1]
            level = min(level, energies.min())
            worst = np.repeat(tried[np.argsort(energies)[:_WORST_RAYS]], _NEIGHBOURS, axis=0)
            tried = worst + spread * rays[: len(worst)]
        return self._rays.size(rays[: _RAYS // 2], level, 5, weights=weights)

    def score(self, point: Array, trial: Trial) -> tuple[float, float]:
        """Return a point's merit less its penalties, and the operations that its runs took."""
        weights = self.space.values(point)
        runs = self.runs(trial.starts, weights)
        basin = np.where(runs.caught, 1 - 0.1 * runs.steps / self.runs.most_steps, 0).mean()
        value = self.merit(basin, self._safe_size(weights, trial.rays))
        return value - self._penalty(point, weights), float(runs.steps.sum() * self.runs.operations)

    def _penalty(self, point: Array, weights: Array) -> float:
        """Return what a point forfeits for a small domain, a high cost or a fragile loop."""
        inside = self._inside(self._poses, np.tile(weights, (len(self._poses), 1)))
        quarter, whole = inside.reshape(2, -1).mean(axis=1)
        total = 5 * max(0.0, domain.WANTED_COVERAGE + 0.04 - quarter)
        # The law outside the domain is tuned too, and must not win by shrinking the domain.
        total = (total + 0.05 * (1 - whole)) * self.design.matches
        if self.cost_excess:
            linear = self.space.linear(point)
            total += 5 * float(np.clip(self.cost_excess(linear), 0, 10))
            total += not Loop.real(self.design.plant, linear.gain).stable(self.design.rate / 1.5)
        if self.promise:
            total += self.promise.shortfall(self.space.linear(point))
        return float(total)
