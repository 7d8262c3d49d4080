"""In MuJoCo: every change among the poses of links on a cart, on bundled robots and like ones."""

from __future__ import annotations

import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import pairwise, permutations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml

from benchmarks.common import REPORTED_SEED, bundled
from benchmarks.swing import flawed
from idapbc_ros import Controller, synthesise
from idapbc_ros._law.design import within_half_a_turn
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig

_CONFIG = Path(__file__).parents[1] / "config"
_ROBOTS, _LIKE_ONES = ("double_cartpole", "triple_cartpole"), 2
# Each link of a like robot is up to this many times as heavy, and as long, or as light and short.
_SPREAD = 1.3
# Seconds: for a change, and for which the robot must then stay within so many radians of its pose.
_LONGEST, _STAYS, _NEAR = 60.0, 1.0, 0.15
# A change that takes this many seconds longer than its ways has not gone as planned.
_LATE = 3.0


@dataclass(frozen=True)
class Change:
    """The seconds of one change, or infinity; whether it went as planned, and touched a stop."""

    seconds: float
    as_planned: bool
    touched: bool


def tour(count: int) -> list[int]:
    """Return a round trip from pose 0 that makes each change among ``count`` poses once."""
    unused, path, trip = list(permutations(range(count), 2)), [0], []
    while path:
        if change := next((each for each in unused if each[0] == path[-1]), None):
            unused.remove(change)
            path.append(change[1])
        else:
            trip.append(path.pop())
    return trip[::-1]


def changes(controller: Controller, flaws: Flaws) -> dict[tuple[str, str], Change]:
    """Make all changes in one run, each from wherever the last one left the robot."""
    design, plan = controller._blueprint.design, controller._blueprint.plan
    plant, names = design.plant, ["home", *(family.poses[0] for family in design.other_families)]
    rig, period = Rig(design, np.zeros(2 * plant.n), flaws), 1 / design.rate
    runner, trip, results = controller.start({"swing_up": True}), tour(len(names)), {}
    for start, goal in pairwise(trip):
        runner.go(names[goal])
        begun, arrived, touched = rig.time, np.inf, False
        while rig.time < min(arrived, begun + _LONGEST) + _STAYS:
            rig.advance(runner.step(*np.split(rig.sense(), 2), period))
            error = (rig.physics.state - rig.rest)[: plant.n] - plan.goals[goal]
            near = np.abs(within_half_a_turn(error, plant.swinging))[plant.swinging].max() < _NEAR
            arrived = min(arrived, rig.time) if near and runner.mode == "engaged" else np.inf
            touched = touched or bool(rig.failure(may_be_down=True))
        stops = (start, *plan.route(start, goal))
        planned = sum(
            next(way.duration for way in plan.libraries[b] if way.start == a)
            for a, b in pairwise(stops)
        )
        seconds = arrived - begun
        results[names[start], names[goal]] = Change(seconds, seconds < planned + _LATE, touched)
    return results


def like(name: str, seed: int) -> Controller:
    """Synthesise for a bundled spec, with other masses and lengths of the links."""
    spec = yaml.safe_load((_CONFIG / f"{name}.yaml").read_text())
    robot, random = ElementTree.parse(_CONFIG / spec["robot"]), np.random.default_rng(seed)
    for link in robot.findall("link[inertial]"):
        mass, length = _SPREAD ** random.uniform(-1, 1, 2)
        onward = robot.findall(f"joint/parent[@link='{link.get('name')}']/../origin")
        for origin in (*link.findall("inertial/origin"), *onward):
            origin.set("xyz", " ".join(str(length * float(x)) for x in origin.get("xyz").split()))
        for tag, factor in (("mass", mass), ("inertia", mass * length**2)):
            element = link.find(f"inertial/{tag}")
            element.attrib = {key: str(factor * float(x)) for key, x in element.attrib.items()}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        robot.write(path := Path(folder, "robot.urdf"))
        return synthesise(spec | {"robot": str(path)})


def row(title: str, controller: Controller) -> str:
    """Return the direct ways, and for each set of flaws the changes that were made."""
    blueprint = controller._blueprint
    pairs = list(permutations(range(len(blueprint.design.families)), 2))
    cells = [title, f"{sum(len(blueprint.plan.route(*x)) == 1 for x in pairs)} of {len(pairs)}"]
    for flaws in (Flaws(), flawed(blueprint)):
        made = changes(controller, flaws).values()
        seconds = np.array([each.seconds for each in made])
        planned, touched = np.sum([(each.as_planned, each.touched) for each in made], axis=0)
        counts = f"{np.isfinite(seconds).sum()}; {planned}; {touched}"
        cells.append(f"{counts}; {np.median(seconds):.1f} s; {seconds.max():.1f} s")
    return f"| {' | '.join(cells)} |"


def _measured(name: str, number: int) -> str:
    if not number:
        return f"{row(name, bundled(name))} |"
    began = time.perf_counter()
    controller = like(name, REPORTED_SEED + number)
    seconds = time.perf_counter() - began
    return f"{row(f'like {name}, {number}', controller)} {seconds:.0f} s |"


def main() -> None:
    """Print a row for each robot."""
    print("Each run gives: made; as planned; touched a stop; median; longest.")
    print("| robot | direct ways | as modelled | flawed | synthesis |", flush=True)
    jobs = [(name, number) for name in _ROBOTS for number in range(1 + _LIKE_ONES)]
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(_measured, *zip(*jobs, strict=True)):
            print(line, flush=True)
