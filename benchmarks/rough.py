"""Random robots on worn rigs, in MuJoCo: how many stand quietly, beside LQR with a filter.

``python -m benchmarks.rough --help`` shows how to pick other robots, and to keep their controllers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np

from benchmarks.common import seeded_options, workers
from benchmarks.random_robots import random_robot, spec_in
from idapbc_ros import Controller
from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.spec import Spec
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.loop import lqr
from idapbc_ros._simulation.rig import Rig, tilted
from idapbc_ros._simulation.run import Run, simulate
from idapbc_ros._step.settings import ON_HARDWARE
from idapbc_ros._synthesis import pipeline

# These robots are the ones to report on. Defaults are chosen on others.
REPORTED_SEEDS = range(1000, 1100)
# The effort is judged over the last seconds of a run. Quiet is under this share of its limit, rms.
_SECONDS, _JUDGED, _QUIET = 5.0, 2.0, 0.15
# Each robot starts with its hinge this share of the envelope away.
_TILT = 0.05
_FILTERS = (0.005, 0.02, 0.05)
_SHARE_OF_LQRS = 0.95


@dataclass(frozen=True)
class Outcome:
    """``effort`` is the rms as a share of the limit, and is infinite after a ``failure``."""

    effort: float = np.inf
    failure: str = ""

    @staticmethod
    def of(run: Run) -> Outcome:
        """Judge a run."""
        if run.fell:
            return Outcome(failure=run.failure)
        efforts = run.efforts[-round(_JUDGED * run.design.rate) :]
        return Outcome(float(np.sqrt(np.mean(efforts**2)) / run.design.plant.effort_limits.max()))

    @property
    def quiet(self) -> bool:
        """Whether the robot stood quietly: no trip, no fall, no stop, and little effort."""
        return self.effort < _QUIET

    def __str__(self) -> str:
        """Give the failure, or else the effort."""
        return self.failure or f"{self.effort:.1%} of the limit"


@dataclass(frozen=True)
class Contest:
    """One robot's outcomes. ``theirs`` is LQR's, with the best of the filters."""

    seed: int
    title: str
    ours: Outcome
    theirs: Outcome


def filtered_lqr(design: Design, gain: Array, start: Array, flaws: Flaws, lag: float) -> Run:
    """Run u = −K (q, v), where v is the positions' difference through a first-order filter.

    It has the step's own effort limit and inverse of the drive, and starts at once.
    """
    plant, period = design.plant, 1 / design.rate
    q, v = ca.SX.sym("q", plant.n), ca.SX.sym("v", plant.n)
    effort = plant.linearisation.holding - ca.DM(gain) @ ca.vertcat(q - plant.equilibrium, v)
    command = drives.command_for(plant, drives.clip(effort, *drives.effort_bounds(plant, v)), v)
    law = evaluation.buffered(graphs.function([q, v], [command]))
    rig, smoothing = Rig(design, start, flaws), -np.expm1(-period / lag)
    last, velocity = None, np.zeros(plant.n)
    states, efforts, failure = [], [], ""
    while not failure and len(states) <= _SECONDS * design.rate:
        position = rig.sense()[: plant.n]
        if last is not None:
            velocity += smoothing * ((position - last) / period - velocity)
        last = position
        states.append(rig.physics.state)
        efforts.append(rig.advance(law(position, velocity)))
        failure = rig.failure()
    return Run(design, np.array(states), np.array(efforts), failure)


def _start(design: Design) -> Array:
    plant = design.plant
    return np.where(np.tile(plant.driven, 2), 0.0, tilted(design, _TILT))


def _best_lqr(design: Design, tolerances: Array, flaws: Flaws) -> Outcome:
    gain = lqr(design.plant.linearisation, tolerances)[0]
    runs = (filtered_lqr(design, gain, _start(design), flaws, lag) for lag in _FILTERS)
    return min(map(Outcome.of, runs), key=lambda outcome: outcome.effort)


def _lqr_alone(spec: Spec) -> tuple[Design, Array]:
    """Return a design and tolerances for LQR, where the observer made synthesis refuse."""
    exact = replace(spec.plant.hardware, resolution=np.zeros(spec.plant.n), delay=0.0)
    outline = pipeline.outline(replace(spec, plant=replace(spec.plant, hardware=exact)))
    return replace(outline.design, plant=spec.plant), outline.choice.tolerances


def contest(seed: int, folder: Path) -> Contest:
    """Run both controllers on one robot. Ours is synthesised only if the folder lacks its file."""
    robot = random_robot(seed)
    spec, file = spec_in(robot, folder)
    try:
        if not file.exists():
            Controller(pipeline.build(spec, tune=False)).save(file)
    except DesignError as refusal:
        ours = Outcome(failure=f"synthesis refused: {refusal}")
        return Contest(seed, robot.title, ours, _best_lqr(*_lqr_alone(spec), robot.flaws))
    blueprint = storage.read(file)
    design, tolerances = blueprint.design, np.array(blueprint.findings.tolerances)
    run = simulate(blueprint, _start(design), _SECONDS, robot.flaws, ON_HARDWARE, velocities=False)
    return Contest(seed, robot.title, Outcome.of(run), _best_lqr(design, tolerances, robot.flaws))


def _summarise(contests: list[Contest]) -> None:
    ours = sum(each.ours.quiet for each in contests)
    theirs = sum(each.theirs.quiet for each in contests)
    both = sum(each.ours.quiet and each.theirs.quiet for each in contests)
    more = "met" if ours > theirs else "MISSED"
    most = "met" if both >= _SHARE_OF_LQRS * theirs else "MISSED"
    print(f"Of {len(contests)} robots, {ours} stand quietly, and {theirs} with LQR", end=" ")
    print(f"(target more: {more})")
    print(f"Of LQR's {theirs}, {both} stand quietly (target {_SHARE_OF_LQRS:.0%}: {most})")


def main(
    seeds: Sequence[int] = REPORTED_SEEDS, keep: Path | None = None, every: bool = False
) -> None:
    """Print a line for each robot that LQR wins, or for ``every`` one, and then the counts."""
    contests = []
    with workers(keep) as (pool, folder):
        for each in pool.map(partial(contest, folder=folder), seeds):
            contests.append(each)
            if every or (each.theirs.quiet and not each.ours.quiet):
                print(f"{each.seed}, {each.title}: {each.ours}; LQR: {each.theirs}", flush=True)
    _summarise(contests)


if __name__ == "__main__":
    options = seeded_options("rough")
    main(options.seeds, options.keep, options.every)
