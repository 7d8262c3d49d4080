"""Tuning the free functions with CMA-ES, on simulated runs from the envelope.

The search stops after a fixed amount of arithmetic, not of time, so that a seed repeats it.
"""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.basin import Runs, caught, without_dry_friction
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.residual import LEAST_COVERAGE
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis import domain
from idapbc_ros._synthesis.objective import CostExcess, Objective

Progress = Callable[[float, str], None]
"""Takes the share of the work that is done, and a line of text."""

MOST_JOINTS = 5
_WORK = 1.6e12
_SHARE_WITHOUT_COMPILER = 0.01
_MOST_SECONDS = 100.0
_MOST_GENERATIONS = 300
_POPULATION = 32
_STARTS = 192
_FIRST_STEP = 0.5
_BOUND = 8.0
_PULL = 3e-5


def tune(
    design: Design, seed: int, cost_excess: CostExcess | None, progress: Progress, notes: list[str]
) -> Design:
    """Return a design that catches more, or else ``design``. Ctrl-C keeps the best so far."""
    if design.plant.n > MOST_JOINTS:
        notes.append(f"a robot with more than {MOST_JOINTS} joints is not tuned: it takes too long")
        return design
    if find_spec("cma") is None:
        raise InputError("tuning needs cma: pip install cma, or pass --no-tune")
    tuner = None
    try:
        progress(0.0, "compiling")
        tuner = Tuner(design, seed, cost_excess, notes)
        tuner.search(progress)
    except KeyboardInterrupt:
        notes.append("tuning was interrupted; this is the best design found until then")
    if tuner is None:
        return design
    tuner.pool.shutdown(cancel_futures=True)
    return tuner.best()


class Tuner:
    """One search, from a design that already keeps the promises on domain and residual."""

    def __init__(
        self, design: Design, seed: int, cost_excess: CostExcess | None, notes: list[str]
    ) -> None:
        self.began, self.design, self.notes = time.monotonic(), design, notes
        self.random, self.pool = np.random.default_rng(seed), ThreadPoolExecutor(os.cpu_count())
        self.objective = Objective(design, cost_excess)
        self.untuned = Runs(Law(without_dry_friction(design)))
        self.space, native = self.objective.space, self.objective.runs.native
        # A long graph outgrows the processor's caches, so each of its operations costs more.
        share = min(1.0, 2.5 / design.plant.n) ** 2 * (1 if native else _SHARE_WITHOUT_COMPILER)
        self.work, self.budget = 0.0, share * _WORK
        self.count = _STARTS if native and design.plant.n <= 3 else _STARTS // 4
        self.judging = self._starts(8 * self.count)
        self.kept: list[tuple[float, Array]] = []

    def _starts(self, count: int) -> Array:
        # Seeds this large never repeat those of the starts that results are reported on.
        return box(self.design.envelope, count, int(self.random.integers(2**20, 2**31)))

    def _scores(self, points: Sequence[Array], starts: Sequence[Array]) -> Array:
        """Score each point on its starts, with the runs on all cores."""
        jobs = [
            self.pool.submit(self.objective.basin, *pair)
            for pair in zip(points, starts, strict=True)
        ]
        penalties = np.array([self.objective.penalty(point) for point in points])
        shares, work = np.array([job.result() for job in jobs]).T
        self.work += work.sum()
        return np.asarray(shares - penalties)

    def _keep(self, point: Array) -> None:
        self.kept.append(
            (float(self._scores([point] * 4, np.split(self.judging, 4)).mean()), point)
        )

    def _opening(self) -> tuple[Array, Array]:
        """Return the best of a few plain points, and how far to step along each coordinate.

        Robots differ a hundredfold in how delicate each function is, so each is probed.
        """
        for handover in (-3.0, -1.0, 1.0):
            self._keep(self.space.point(self.design.weights | {"outer.handover": [handover]}))
        start = max(self.kept, key=lambda entry: entry[0])[1]
        starts, steps = self._starts(self.count), np.ones(len(start))
        level = self._scores([start], [starts])[0]
        for group in self.space.groups():
            for _ in range(3):
                shift = _FIRST_STEP * steps * group * self.random.standard_normal((2, len(start)))
                if (
                    self._scores([*(start + shift), *(start - shift)], [starts] * 4).mean()
                    > 0.95 * level
                ):
                    break
                steps[group] /= 3
        return start, steps

    def search(self, progress: Progress) -> None:
        """Run CMA-ES until the budget is spent, keeping the promising points."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cma

        if self.untuned(self.judging)[0].all():
            self.notes.append("every start tried is caught already, so nothing was tuned")
            return
        start, steps = self._opening()
        options = {
            "popsize": _POPULATION,
            "CMA_stds": steps,
            "randn": lambda *shape: self.random.standard_normal(shape),
            "seed": np.nan,
            "verbose": -9,
            "verb_log": 0,
            "signals_filename": "",
        }
        strategy, first = cma.CMAEvolutionStrategy(start, _FIRST_STEP, options), self._top()
        for generation in range(1, _MOST_GENERATIONS + 1):
            # A few starts close in keep a wider basin from being bought with holes near its centre.
            starts = np.vstack([self._starts(self.count), self._starts(self.count // 12) / 6])
            asked = strategy.ask()
            scores = self._scores(list(np.clip(asked, -_BOUND, _BOUND)), [starts] * len(asked))
            strategy.tell(asked, (_PULL * np.square(asked).sum(axis=1) - scores).tolist())
            done = min(1.0, max(self.work / self.budget, generation / _MOST_GENERATIONS))
            if late := done < 1 and time.monotonic() - self.began > _MOST_SECONDS:
                self.notes.append("tuning hit its time limit, so a second run may differ")
            if late or done == 1 or generation % 4 == 0:
                self._keep(np.clip(strategy.mean, -_BOUND, _BOUND))
            progress(done, f"score {first:.3f} -> {self._top():.3f}")
            if late or done == 1:
                return

    def _top(self) -> float:
        return max(score for score, _ in self.kept)

    def best(self) -> Design:
        """Return a top design that keeps the promises and beats the first on new starts.

        Here the real law runs, with all its steps and to the real definition of caught.
        """
        starts, cost_excess = self._starts(len(self.judging)), self.objective.cost_excess
        baseline = self.untuned(starts)[0].mean()
        for _, point in sorted(self.kept, key=lambda entry: -entry[0])[:4]:
            design, measured = domain.draw(self.space.design(point, self.design))
            if (
                measured.accurate(1.5)
                and measured.quarter_coverage >= LEAST_COVERAGE + 0.03
                and (cost_excess is None or cost_excess(design.linear) <= 0)
                and Loop.real(design.plant, design.linear.gain).stable(design.rate)
                and caught(design, starts).mean() > baseline
            ):
                return design
        return self.design
