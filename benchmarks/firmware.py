"""The exported step on an emulated Cortex-M4F, in closed loop with MuJoCo.

It has the settings for hardware, and is given no velocities. Counts are instructions, not cycles.
"""

from __future__ import annotations

import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import bundled
from benchmarks.emulator import Image
from benchmarks.swing import fallen_starts, flawed, get_up
from idapbc_ros import Controller
from idapbc_ros._export import flash
from idapbc_ros._simulation.errands import sample_move
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, hanging, tilted
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import Mode

FLASH, RAM, LONGEST = 100_000, 8000, 100_000
_ROBOTS = ("cartpole", "furuta", "acrobot", "pendubot", "wheel", "desktop", "two_wheeler")
# Knocks, in units of the envelope's speeds.
_KNOCKS = (0.3, 1.5, -2.0)


@dataclass(frozen=True)
class Costs:
    """Bytes, and the instructions of the longest step: while balancing quietly, and of all."""

    flash: int
    ram: int
    balancing: int
    longest: int

    def cells(self, most_balancing: int | None = None) -> str:
        """Return them for a table, marking any that miss the targets."""
        targets = (FLASH, RAM, most_balancing, LONGEST) if most_balancing else [np.inf] * 4
        found = (self.flash, self.ram, self.balancing, self.longest)
        pairs = zip(found, targets, strict=True)
        return " | ".join(f"{x / 1000:.1f}{' MISSED' * (x > target)}" for x, target in pairs)


def costs(blueprint: Blueprint, folder: Path) -> Costs:
    """Swing up or drive, balance, start a move and turn back, and then take some knocks."""
    design, n = blueprint.design, blueprint.design.plant.n
    rig = Rig(design, hanging(blueprint) if blueprint.plan else tilted(design, 0.03), Flaws())
    image = Image.build(blueprint, folder)
    with image.running() as counter:
        counter.run(rig, 5, cmd_vel=(0.3, 0.5))
        quiet = counter.run(rig, 1, cmd_vel=(0.3, 0.5))
        if (quiet[:, 0] != Mode.ENGAGED).any():
            raise RuntimeError("the robot is not balancing")
        for errand in sample_move(blueprint):
            counter.move(np.array([errand.get(name, np.nan) for name in design.plant.joints]))
            counter.run(rig, 0.8)
        counter.run(rig, 2)
        for knock in _KNOCKS:
            speeds = knock * design.envelope[n:] * ~design.plant.driven
            # A knock takes a few steps, since the sensor check knows that no joint leaps.
            for _ in range(10):
                rig.physics.state = rig.physics.state + np.append(np.zeros(n), speeds / 10)
                counter.run(rig, 2 / design.rate)
            counter.run(rig, 2)
    (code, static), (_, longest, stack) = image.sizes(), np.max(counter.rows, axis=0)
    return Costs(code, static + int(stack), int(quiet[:, 1].max()), int(longest))


def _recoveries(blueprint: Blueprint) -> str:
    if blueprint.plan is None:
        return " | | "
    controller, flaws = Controller(blueprint), flawed(blueprint)
    runs = [get_up(controller, start, flaws, 30) for start in fallen_starts(blueprint)]
    times, touched = np.array([run[0] for run in runs]), sum(run[1] for run in runs)
    up = f"{np.isfinite(times).mean():.0%}" + f", {touched} TOUCHED" * (touched > 0)
    return f"{len(blueprint.plan.up)} | {up} | {np.median(times):.1f} s"


def _left_out(thin: Blueprint) -> str:
    return ", no paths" * (not thin.processor.paths) + ", no moves" * (not thin.processor.moves)


def _rows(name: str) -> str:
    whole = bundled(name)._blueprint
    thin = flash.fit(whole.for_small_board(single=True), FLASH).blueprint
    with tempfile.TemporaryDirectory() as folder:
        single = costs(thin, Path(folder)).cells(15_000 if whole.design.plant.n == 2 else 25_000)
        double = costs(whole, Path(folder)).cells()
    return (
        f"| {name} | --float --flash {FLASH}{_left_out(thin)} | {single} | {_recoveries(thin)} |\n"
        f"| | double | {double} | {_recoveries(whole)} |"
    )


def main() -> None:
    """Print two rows for each robot."""
    print("| robot | build | flash, kB | RAM with the stack, kB | balancing, thousands ", end="")
    print("| longest step | ways up | fallen starts up in 30 s | their median |", flush=True)
    with ProcessPoolExecutor(2) as pool:
        for rows in pool.map(_rows, _ROBOTS):
            print(rows, flush=True)
