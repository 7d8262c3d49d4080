"""Two-wheelers on a floor, in MuJoCo: loads, slopes, sills, hands, and a path follower's commands.

Each has the hardware settings, a noisy six-axis IMU and 2° of play. The random ones are untuned.
"""

from __future__ import annotations

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import bundled, workers
from benchmarks.two_wheelers import DRIVES, Floor, random_two_wheeler, steadying, wall
from idapbc_ros import Controller, synthesise
from idapbc_ros._step.bases.proportions import Proportions

# These robots are the ones to report on. The rules' constants were chosen on others.
REPORTED_SEEDS = range(102, 114)
_FOLLOWER = Path(__file__).parents[1] / "test/robots/follower.csv"
_SLOPE, _PAYLOAD, _SILL, _SPEED = np.radians(15), 0.3, 0.1, 0.4


@dataclass(frozen=True)
class Outcome:
    """A figure, the most that it may be, and why the robot tripped if it did."""

    value: float
    most: float
    trouble: str = ""

    @property
    def passed(self) -> bool:
        """Whether it kept within the bound, with no trip."""
        return self.value <= self.most and not self.trouble


def _speed_error(floor: Floor, speed: float) -> float:
    return abs(float(floor.states[-round(floor.design.rate) :, 3].mean()) - speed)


def place_on_a_slope(controller: Controller, uphill: bool) -> tuple[Outcome, Outcome]:
    """With a payload, return how far off it stands in m, and then how far off its speed is."""
    floor = Floor(controller, payload=_PAYLOAD, base_tilt=-_SLOPE if uphill else _SLOPE).run(5)
    standing = Outcome(abs(float(floor.states[-1, 0])), 0.1, floor.trouble)
    floor.run(4, (_SPEED, 0))
    return standing, Outcome(_speed_error(floor, _SPEED), 0.05, floor.trouble)


def over_a_sill(controller: Controller) -> Outcome:
    """With a payload, return how far off its speed is, once it should be past."""
    floor = Floor(controller, payload=_PAYLOAD, sill=_SILL).run(1).run(6, (_SPEED, 0))
    return Outcome(_speed_error(floor, _SPEED), 0.05, floor.trouble)


def following(controller: Controller, seconds: float = 30.0) -> Outcome:
    """Return the rms error of its speed, against the commands of its stated lag before."""
    times, *commands = np.loadtxt(_FOLLOWER, delimiter=",", skiprows=1).T

    def command(time: float) -> np.ndarray:
        return np.array(commands)[:, np.searchsorted(times, time + 1e-9) - 1]

    floor = Floor(controller).run(seconds, command)
    late = np.arange(len(floor.states)) / floor.design.rate - floor.limits[5]
    error = floor.states[:, 3] - command(np.maximum(late, 0))[0]
    return Outcome(float(np.sqrt(np.mean(error**2))), 0.05, floor.trouble)


def stopping(controller: Controller) -> Outcome:
    """With a payload and from its top speed, return the distance to stop over the stated one."""
    floor = Floor(controller, payload=_PAYLOAD).run(1).run(4, (100, 0))
    before = floor.states[-1, 0]
    furthest = floor.run(3, (0, 0)).states[:, 0].max()
    return Outcome(float((furthest - before) / floor.limits[4]), 1, floor.trouble)


def lifted(controller: Controller) -> Outcome:
    """Return the wheels' highest speed, as a share of their top speed. It must let go."""
    floor = Floor(controller, lift_time=1.0).run(2.5)
    sizes = Proportions.of(floor.design.plant)
    fastest = np.abs(floor.wheel_speeds[round(floor.design.rate) :]).max() * sizes.radius
    trouble = "" if "lifted" in floor.trouble else floor.trouble or "it did not let go"
    return Outcome(float(fastest / sizes.top_speed), 0.5, trouble)


def handled(controller: Controller) -> Outcome:
    """Drive it into a wall, and then steady it by hand. Return its speed at the end."""
    floor = Floor(controller).run(2, (_SPEED, 0)).touch(wall).run(2, (_SPEED, 0))
    floor.touch(None).run(3).touch(steadying).run(2).touch(None).run(5)
    return Outcome(_speed_error(floor, 0), 0.05, floor.trouble)


def trials(seed: int | None) -> dict[str, Outcome]:
    """Try a random robot, or with no seed the bundled one."""
    controller = bundled("two_wheeler")
    if seed is not None:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            controller = synthesise(random_two_wheeler(seed, Path(folder)), tune=False)
    up, down = (place_on_a_slope(controller, uphill) for uphill in (True, False))
    return {
        "uphill, m": up[0],
        "uphill, m/s": up[1],
        "downhill, m": down[0],
        "downhill, m/s": down[1],
        "sill, m/s": over_a_sill(controller),
        "follower, m/s": following(controller),
        "stop / stated": stopping(controller),
        "lifted / top": lifted(controller),
        "wall, hand, m/s": handled(controller),
    }


def main() -> None:
    """Print a row for each robot, and how many pass each trial."""
    seeds, rows = [None, *REPORTED_SEEDS], []
    with workers(None) as (pool, _):
        for seed, row in zip(seeds, pool.map(trials, seeds), strict=True):
            rows.append(row)
            name = "bundled" if seed is None else f"{seed} {DRIVES[seed % len(DRIVES)]}"
            figures = (f"{each.value:6.3f}{' ' if each.passed else '!'}" for each in row.values())
            print(f"{name:12}", *figures, *{each.trouble for each in row.values()}, flush=True)
    for trial, first in rows[0].items():
        passed, worst = sum(r[trial].passed for r in rows), max(r[trial].value for r in rows)
        verdict = "met" if passed == len(rows) else "MISSED"
        print(f"{trial}: {passed} of {len(rows)}, at worst {worst:.3f} ({first.most:g}: {verdict})")
