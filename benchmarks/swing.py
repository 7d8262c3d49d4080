"""In MuJoCo: getting up from hanging and from random fallen states, and what that costs."""

from __future__ import annotations

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import REPORTED_SEED, bundled
from idapbc_ros import Controller, synthesise
from idapbc_ros._arrays import Array
from idapbc_ros._planning.library import plan_swing
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, hanging
from idapbc_ros._step.blueprint import Blueprint

_ROBOTS = (
    "double_cartpole",
    "cartpole",
    "furuta",
    "acrobot",
    "pendubot",
    "wheel",
    "desktop",
    "small",
)
_SMALL_CART = {
    "robot": str(Path(__file__).parents[1] / "test/robots/small_cart.urdf"),
    "actuated": ["slide"],
}
_STARTS, _STAYS = 100, 2.0


def flawed(blueprint: Blueprint) -> Flaws:
    """Return 4 ms of delay and 5% of mass more than the spec states."""
    return Flaws(delay=blueprint.design.plant.hardware.delay + 0.004, mass_error=0.05)


def fallen_starts(blueprint: Blueprint) -> Array:
    """Return starts at any angle, over most of a rail, and faster than a swing."""
    plant = blueprint.design.plant
    room = np.abs(plant.joint_limits - plant.equilibrium).min(axis=0)
    speeds = np.where(plant.swinging, 1.5, 0.5) * blueprint.plan.sizes[plant.n : 2 * plant.n]
    reach = np.append(np.minimum(0.6 * room, np.pi), speeds)
    return np.random.default_rng(REPORTED_SEED).uniform(-reach, reach, (_STARTS, len(reach)))


def get_up(
    controller: Controller, start: Array, flaws: Flaws, seconds: float
) -> tuple[float, bool, Array]:
    """Return when the robot was up to stay, whether it touched a stop, and what it sensed."""
    design = controller._blueprint.design
    rig, runner, period = (
        Rig(design, start, flaws),
        controller.start({"swing_up": True}),
        1 / design.rate,
    )
    sensed, up, touched = [], np.inf, False
    while rig.time < min(up, seconds) + _STAYS:
        sensed.append(rig.sense())
        rig.advance(runner.step(*np.split(sensed[-1], 2), period))
        up = min(up, rig.time) if runner.mode == "engaged" else np.inf
        touched = touched or bool(rig.failure(may_be_down=True))
    return up if up <= seconds else np.inf, touched, np.array(sensed)


def _longest_step(controller: Controller, sensed: Array) -> float:
    """Replay a run five times. Each step's best time leaves out the scheduler."""
    period, times = 1 / controller._blueprint.design.rate, np.zeros((5, len(sensed)))
    for replay in times:
        runner = controller.start({"swing_up": True})
        for index, (q, qd) in enumerate(zip(*np.hsplit(sensed, 2), strict=True)):
            began = time.perf_counter()
            runner.step(q, qd, period)
            replay[index] = time.perf_counter() - began
    return float(times.min(axis=0).max() / period)


def _row(name: str) -> str:
    controller = synthesise(_SMALL_CART, tune=False) if name == "small" else bundled(name)
    design, plant, began = (
        controller._blueprint.design,
        controller._blueprint.design.plant,
        time.perf_counter(),
    )
    plan = plan_swing(plant, 0, lambda share, text: None)
    planning, controller = (
        time.perf_counter() - began,
        Controller(replace(controller._blueprint, plan=plan)),
    )
    with tempfile.TemporaryDirectory() as folder:
        controller.save(path := Path(folder, "controller.json"))
        size = path.stat().st_size
    blueprint, flaws = controller._blueprint, flawed(controller._blueprint)
    from_rest = [get_up(controller, hanging(blueprint), x, 20) for x in (Flaws(), flaws)]
    runs = [get_up(controller, start, flaws, 30) for start in fallen_starts(blueprint)]
    times = np.array([run[0] for run in runs])
    longest = max(_longest_step(controller, run[2][: round(3 * design.rate)]) for run in runs[:20])
    cells = [f"{up:.1f} s" + " TOUCHED" * touched for up, touched, _ in from_rest]
    cells += [
        f"{np.isfinite(times).mean():.0%}",
        f"{np.median(times):.1f} s",
        str(sum(run[1] for run in runs)),
    ]
    cells += [f"{planning:.0f} s", f"{size / 1e6:.2f} MB", f"{longest:.3f}"]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    """Print a row for each robot."""
    print("| robot | from hanging | flawed | fallen starts up | median | touch a stop ", end="")
    print("| planning | file | longest step, of the period |", flush=True)
    with ProcessPoolExecutor(2) as pool:
        for row in pool.map(_row, _ROBOTS):
            print(row, flush=True)
