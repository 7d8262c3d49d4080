"""Long runs of the step, recorded and replayed, to show that a change leaves its numbers alone.

    python -m benchmarks.replays record FOLDER [ROBOT_OR_FILE ...]     # before the change
    python -m benchmarks.replays compare FOLDER                        # after it

Each run is in closed loop with a flawed rig, through pushes, bad readings, gaps and orders. A
replay gives the step the same calls, and requires the same command, mode, reason and trim.
"""

from __future__ import annotations

import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros import Controller, InputError, Runner, _bundled, load_controller
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig

Call = tuple[Any, ...]
_STEPS, _STEPS_BETWEEN_STARTS = 10_000, 2_000
_HARDWARE = {"engage": "gentle", "latch": True, "sensor_check": True}


def _scenes(controller: Controller) -> Iterator[tuple[dict[str, Any], bool]]:
    """Yield each run's parameters, and whether its readings have velocities."""
    swings = {"swing_up": controller._blueprint.plan is not None}
    yield {}, True
    yield _HARDWARE | swings, False
    yield swings | {"sensor_check": True, "swing_tries": 2}, True
    yield {"engage": "envelope", "bringup_check": swings["swing_up"]}, False


def _make(runner: Runner, call: Call) -> Call:
    """Make one call, and return all that can be seen after it."""
    name, *arguments = call
    machine = runner._machine
    with suppress(InputError):
        getattr(runner if hasattr(runner, name) else machine, name)(*arguments)
    seen = (*machine.command.tolist(), *runner.trim.values(), *runner.odometry.tolist())
    return runner.mode, runner.reason, machine.last_trip, *seen


def _order(controller: Controller, random: np.random.Generator) -> Call:
    design = controller._blueprint.design
    joint = int(design.plant.movable.argmax())
    target = design.plant.equilibrium[joint] + random.uniform(-0.2, 0.2) * design.envelope[joint]
    orders = [("reset",), ("reset",), ("rest",), ("wait", 0.03), ("wait", 0.2), ("inspect",)]
    orders += [("aim", controller.joints[joint], target), ("drive", *random.uniform(-1, 1, 2))]
    return orders[random.integers(len(orders))]


def _state(rig: Rig, velocities: bool, random: np.random.Generator) -> Call:
    position, speed, imu = rig.read()
    dt = 1 / rig.design.rate
    if random.random() < 1e-3:
        position[random.integers(len(position))] += random.choice([np.nan, 0.2, 50])
    if random.random() < 5e-4:
        dt = random.choice([-1, 0, 0.03, 0.5])
    if imu is None:
        return "step", position, speed if velocities else None, dt
    imu[:4] *= velocities
    return "step_imu", position, speed if velocities else None, imu, dt


def _record(
    controller: Controller, parameters: dict[str, Any], velocities: bool, seed: int
) -> list[tuple[Call, Call]]:
    design, random = controller._blueprint.design, np.random.default_rng(seed)
    runner, rows = controller.start(parameters), []
    for start in range(_STEPS // _STEPS_BETWEEN_STARTS):
        share = (0.03, 0.1, 0.3)[start % 3]
        state = share * design.envelope * random.uniform(-1, 1, len(design.envelope))
        joint = int(random.integers(design.plant.n))
        knock = {controller.joints[joint]: 4 * share * design.envelope[design.plant.n + joint]}
        flaws = Flaws(noise=1e-5, mass_error=0.03, seed=start, push=knock, push_time=2.0)
        rig = Rig(design, state, flaws)
        for step in range(_STEPS_BETWEEN_STARTS):
            calls = [_state(rig, velocities, random)]
            if step == 5:
                calls.append(("reset",))
            if random.random() < 1e-3:
                calls.append(_order(controller, random))
            rows += [(call, _make(runner, call)) for call in calls]
            rig.advance(runner._machine.command)
    return rows


def record(folder: Path, names: list[str]) -> None:
    """Record each robot's runs."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, name in enumerate(names):
        controller = load_controller(_bundled.controller_path(name))
        runs = [
            (parameters, _record(controller, parameters, velocities, seed))
            for seed, (parameters, velocities) in enumerate(_scenes(controller))
        ]
        (folder / f"{Path(name).stem}-{number}.pickle").write_bytes(pickle.dumps((name, runs)))
        modes = sorted({seen[0] for _, rows in runs for _, seen in rows})
        print(f"{name}: {sum(len(rows) for _, rows in runs)} calls, in {', '.join(modes)}")


def compare(folder: Path) -> bool:
    """Replay every run, print the first difference in each, and return whether there was none."""
    same = True
    for file in sorted(folder.glob("*.pickle")):
        name, runs = pickle.loads(file.read_bytes())
        controller = load_controller(_bundled.controller_path(name))
        for parameters, rows in runs:
            runner = controller.start(parameters)
            for number, (call, before) in enumerate(rows):
                if (now := _make(runner, call)) != before:
                    print(f"{name} {parameters}, call {number}, {call}:\n  {before}\n  {now}")
                    same = False
                    break
        print(f"{name}: replayed")
    return same


if __name__ == "__main__":
    if sys.argv[1] == "record":
        record(Path(sys.argv[2]), sys.argv[3:] or _bundled.names())
    else:
        sys.exit(not compare(Path(sys.argv[2])))
