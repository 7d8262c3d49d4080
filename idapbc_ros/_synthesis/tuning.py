"""Tuning the free functions with CMA-ES, on simulated runs of the control step.

The search stops after a fixed amount of arithmetic, never of time. So a seed repeats it, however
busy the machine is and however many cores it has.
"""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._interrupts import never_lost
from idapbc_ros._law.design import Design
from idapbc_ros._simulation.margins import stable
from idapbc_ros._simulation.residual import LEAST_COVERAGE
from idapbc_ros._synthesis import domain
from idapbc_ros._synthesis.objective import CostExcess, Objective, Trial

Progress = Callable[[float, str], None]
"""Takes the share of the work that is done, and a line of text."""

MOST_JOINTS = 5
_WORK = 0.8e12
_SHARE_WITHOUT_COMPILER = 0.01
_MOST_GENERATIONS = 220
_POPULATION = 32
_STARTS = 192
_FIRST_STEP = 0.5
_BOUND = 8.0
_PULL = 6e-5
# The shares of the linear design's move that are tried, until it bears its drivetrains.
_RETREAT = (1.0, 0.8, 0.6, 0.4, 0.2)
_LOG = logging.getLogger("idapbc_ros")


def tune(
    design: Design,
    seed: int,
    cost_excess: CostExcess | None,
    lqr_size: float | None,
    progress: Progress,
    notes: list[str],
) -> Design:
    """Return a design with more merit, or else ``design``. Ctrl-C keeps the best so far."""
    if design.plant.n > MOST_JOINTS:
        notes.append(f"a robot with more than {MOST_JOINTS} joints is not tuned: it takes too long")
        return design
    if find_spec("cma") is None:
        raise InputError("tuning needs cma: pip install cma, or pass --no-tune")
    tuner = None
    try:
        with never_lost():
            progress(0.0, "compiling")
            tuner = Tuner(Objective(design, cost_excess, lqr_size), seed)
            tuner.search(progress)
    except KeyboardInterrupt:
        _LOG.warning("tuning stopped; going on with the best design so far. Ctrl-C again quits")
        notes.append("tuning was interrupted; this is the best design found until then")
    if tuner is None:
        return design
    tuner.pool.shutdown(cancel_futures=True)
    return tuner.best()


class Tuner:
    """One search, from a design that already keeps the promises on domain and residual."""

    def __init__(self, objective: Objective, seed: int) -> None:
        self.objective, self.design, self.space = objective, objective.design, objective.space
        self.random, self.pool = np.random.default_rng(seed), ThreadPoolExecutor(os.cpu_count())
        n, native = self.design.plant.n, objective.runs.native
        # A long graph outgrows the processor's caches, so each of its operations costs more.
        share = min(1.0, 2.5 / n) ** 2 * (1 if native else _SHARE_WITHOUT_COMPILER)
        self.work, self.budget = 0.0, share * _WORK
        self.generations = max(1, round(share**0.5 * _MOST_GENERATIONS))
        # A gain alone is cheap to run, and with few starts its search often stalls.
        cheap = n <= 3 or self.design.kind == "linear"
        self.count = _STARTS if native and cheap else _STARTS // 4
        self.judging = [self._trial(4 * self.count) for _ in range(4)]
        self.kept: list[tuple[float, Array]] = []

    def _trial(self, count: int) -> Trial:
        # Seeds this large never repeat those of the starts that results are reported on.
        return self.objective.trial(count, int(self.random.integers(2**20, 2**31)))

    def _scores(self, points: Sequence[Array], trials: Sequence[Trial]) -> Array:
        """Score each point on its trial, on all cores."""
        scores, work = np.array(list(self.pool.map(self.objective.score, points, trials))).T
        self.work += work.sum()
        return np.asarray(scores)

    def _keep(self, point: Array) -> None:
        scores = self._scores([point] * len(self.judging), self.judging)
        self.kept.append((float(scores.mean()), point))

    def _opening(self) -> tuple[Array, Array]:
        """Return the best of a few plain points, and how far to step along each coordinate.

        Robots differ a hundredfold in how delicate each function is, so each is probed.
        """
        for handover in (-3.0, -1.0, 1.0) if self.design.matches else (0.0,):
            self._keep(self.space.point(self.design.weights | {"outer.handover": [handover]}))
        start = max(self.kept, key=lambda entry: entry[0])[1]
        trial, steps = self._trial(self.count), np.ones(len(start))
        level = self._scores([start], [trial])[0]
        for group in self.space.groups():
            for _ in range(3):
                shift = _FIRST_STEP * steps * group * self.random.standard_normal((2, len(start)))
                if (
                    self._scores([*(start + shift), *(start - shift)], [trial] * 4).mean()
                    > level - 0.05
                ):
                    break
                steps[group] /= 3
        return start, steps

    def search(self, progress: Progress) -> None:
        """Run CMA-ES until the budget is spent, keeping the promising points."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cma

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
        for generation in range(1, self.generations + 1):
            asked, trial = strategy.ask(), self._trial(self.count)
            scores = self._scores(list(np.clip(asked, -_BOUND, _BOUND)), [trial] * len(asked))
            strategy.tell(asked, (_PULL * np.square(asked).sum(axis=1) - scores).tolist())
            done = min(1.0, max(self.work / self.budget, generation / self.generations))
            if done == 1 or generation % 6 == 0:
                self._keep(np.clip(strategy.mean, -_BOUND, _BOUND))
            progress(done, f"merit {self._top() - first:+.1%}")
            if done == 1:
                return

    def _top(self) -> float:
        return max(score for score, _ in self.kept)

    def _sturdy(self, point: Array) -> Array:
        """Draw a point's linear design back toward the untuned one, until it keeps the promise."""
        promise = self.objective.promise
        for share in _RETREAT:
            nearer = self.space.drawn_back(point, share)
            if promise is None or promise.kept_by(self.space.linear(nearer)):
                return nearer
        return self.space.drawn_back(point, 0.0)

    def best(self) -> Design:
        """Return a top design that keeps the promises and beats the first on new starts.

        Here the real law runs at the real rate.
        """
        starts, cost_excess = self._trial(8 * self.count).starts, self.objective.cost_excess
        first = self.objective.judge(self.design, starts)
        for _, point in sorted(self.kept, key=lambda entry: -entry[0])[:4]:
            design, measured = domain.draw(self.space.design(self._sturdy(point), self.design))
            if (
                (
                    not design.matches
                    or (
                        measured.accurate(1.5)
                        and measured.quarter_coverage >= LEAST_COVERAGE + 0.03
                    )
                )
                and (cost_excess is None or cost_excess(design.linear) <= 0)
                and stable(design)
                and self.objective.keeps_leans(design)
                and (found := self.objective.judge(design, starts))[0] > first[0]
                and found[1] >= first[1]
            ):
                return design
        return self.design
