"""Moves from rest to rest in MuJoCo, beside the least time possible and an input shaper.

``python -m benchmarks.moves FIRST COUNT`` draws other random robots.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import seeded_options, workers
from benchmarks.least_time import least_time, shaper_time
from benchmarks.random_robots import random_mover
from idapbc_ros import _bundled
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._plant.spec import Spec, load_spec
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.run import run_errands
from idapbc_ros._synthesis.pipeline import build

# No default was chosen on these.
_SEEDS = range(1000, 1020)
_SLOWEST, _FURTHEST_PAST = 1.5, 1.05
FLAWS = Flaws(delay=0.004, mass_error=0.1)
# For each bundled robot: the joint, how far it goes, its top speed, and the others' lean.
_BUNDLED = {
    "crane": ("travel", 3.0, 1.5, 0.3),
    "cartpole": ("slider", 2.0, 2.0, 0.3),
    "furuta": ("motor", 1.5, 5.0, 0.3),
    "wheel": ("motor", 20.0, 40.0, 0.3),
    "pvtol": ("x", 2.0, 2.0, 0.3),
    "double_cartpole": ("slider", 1.5, 1.5, 0.25),
    "triple_cartpole": ("slider", 0.5, 1.5, 0.2),
    "ballbeam": ("slide", 0.6, 1.0, 0.3),
    "pendubot": ("shoulder", 0.7, 2.0, 0.3),
    "acrobot": ("elbow", 1.0, 2.0, 0.3),
}


@dataclass(frozen=True)
class Result:
    """Times are in seconds. ``past`` is the largest share that was used of a ``motion`` limit."""

    title: str
    cyclic: bool
    seconds: float
    least: float
    shaper: float | None
    past: float
    flawed_seconds: float

    @property
    def met(self) -> bool:
        """Whether it meets all three targets."""
        in_time = self.seconds <= _SLOWEST * self.least
        return in_time and self.past <= _FURTHEST_PAST and self.flawed_seconds < np.inf

    def __str__(self) -> str:
        """Return a row of the table."""
        shaper = f"{self.shaper:.2f} s" if self.shaper else ""
        return (
            f"| {self.title} | {self.seconds:.2f} s | {self.least:.2f} s | "
            f"{self.seconds / self.least:.2f} | {shaper} | {self.past:.2f} | "
            f"{self.flawed_seconds:.2f} s |{'' if self.met else ' MISSED'}"
        )


def measure(
    title: str, spec: Spec, joint: str, distance: float, speed: float, lean: float
) -> Result:
    """Synthesise with no tuning, and make the move on the true robot and on a flawed one."""
    plant, index = spec.plant, spec.plant.joints.index(joint)
    leaning = [name for name, turns in zip(plant.joints, plant.revolute, strict=True) if turns]
    motion = {"speed": {joint: speed}, "lean": {name: lean for name in leaning if name != joint}}
    spec = replace(spec, plant=replace(plant, motion=motion, poses={}), swing_up=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        blueprint = build(spec, tune=False)
    design, errand = blueprint.design, {joint: plant.equilibrium[index] + distance}
    run, limits = run_errands(blueprint, [errand]), atlas_for(design).limits
    assert run.courses is not None
    leans, speeds = np.abs(run.states[:, : plant.n] - run.courses), np.abs(run.states[:, plant.n :])
    flawed = run_errands(blueprint, [errand], FLAWS, linger=30.0)
    seconds = [
        (not each.fell and each.arrival(each.errands[0][0])) or np.inf for each in (run, flawed)
    ]
    return Result(
        title,
        bool(plant.cyclic[index]),
        seconds[0],
        least_time(design, run, index, limits.speed, limits.lean),
        shaper_time(design, index, distance, speed),
        float(max((leans / limits.lean).max(), (speeds / limits.speed).max())),
        seconds[1],
    )


def _bundled_move(name: str) -> Result:
    joint, distance, *limits = _BUNDLED[name]
    spec = load_spec(_bundled.spec_path(name))
    return measure(f"{name}, {joint} by {distance:g}", spec, joint, distance, *limits)


def random_move(folder: Path, seed: int) -> Result:
    """Measure the move of a random robot, whose spec has no tolerances and no envelope."""
    title, urdf, keys, move = random_mover(seed)
    (path := folder / f"mover{seed}.urdf").write_text(urdf)
    spec: dict[str, Any] = {"robot": str(path), **keys}
    return measure(title, load_spec(spec), "motor", *move)


def main(seeds: range = _SEEDS, names: tuple[str, ...] = tuple(_BUNDLED)) -> None:
    """Print a row for each move."""
    print("| move | settles in | least time | ratio | shaper | share of a limit | flawed |")
    with workers(None) as (pool, folder):
        for result in pool.map(_bundled_move, names):
            print(result, flush=True)
        results = list(pool.map(partial(random_move, folder), seeds))
    print(*results, sep="\n")
    ratios = [each.seconds / each.least for each in results]
    print(
        f"random robots: {sum(each.met for each in results)} of {len(results)} meet every target; "
        f"the ratio's median is {np.median(ratios):.2f}, and its largest {max(ratios):.2f}"
    )


if __name__ == "__main__":
    main(seeded_options("moves").seeds, ())
