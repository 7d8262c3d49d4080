"""The scores of versions 2 and 3 of DFKI's double-pendulum leaderboard, by its rules restated."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import knocks
from benchmarks.double_pendulum import LENGTHS, LIMIT, PERIOD, STEPS, Body, Trial, simulate, urdf
from idapbc_ros import Controller, synthesise
from idapbc_ros._arrays import Array

# The best entry's performance, and the best entry's robustness.
BEST = {"acrobot": (0.655, 0.751), "pendubot": (0.682, 0.913)}
_MOTORS = {"acrobot": "elbow", "pendubot": "shoulder"}
_LEVELS, _REPEATS, _PUSHED_RUNS = 21, 10, 50


def controller_for(robot: str, swing_up: bool | str = True) -> Controller:
    """Synthesise from the URDF, the motor, the pose, the effort limit and ``swing_up`` alone."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "robot.urdf")).write_text(urdf())
        motor = _MOTORS[robot]
        spec = {"robot": str(path), "actuated": [motor], "equilibrium": {"shoulder": np.pi}}
        return synthesise(spec | {"effort_limits": {motor: LIMIT}, "swing_up": swing_up})


def performance(states: Array, commands: Array, motor: int) -> float:
    """Return 1 − the mean of tanh(π x / scale) over five measures, or 0 if it does not stay up."""
    heights = -np.cos(np.cumsum(states[:, :2], axis=1)) @ LENGTHS
    if (last_down := np.flatnonzero(heights <= 0.9 * sum(LENGTHS))[-1]) >= STEPS - 1:
        return 0.0
    measures = {
        20.0: [(last_down + 1) * PERIOD, (commands**2).sum() * PERIOD],
        60.0: [np.abs(np.diff(states[:, motor]) * commands).sum()],
        0.1: [np.diff(commands).std()],
        400.0: [(states[:-1, 2:] ** 2).sum() * PERIOD],
    }
    return 1 - float(np.mean([np.tanh(np.pi * x / s) for s, xs in measures.items() for x in xs]))


def _bodies(levels: int) -> Iterator[Body]:
    plain, spread = Body(), np.linspace(-1, 1, levels).tolist()
    ranges = {"rotor": (5e-5, 5e-5), "viscous1": (0, 0.1), "viscous2": (0, 0.1)}
    ranges |= {"dry1": (0, 0.2), "dry2": (0, 0.2)}
    ranges |= {key: (x := getattr(plain, key), x / 4) for key in ("r1", "i1", "r2", "m2", "i2")}
    for key, (middle, reach) in ranges.items():
        yield from (replace(plain, **{key: middle + reach * share}) for share in spread)


def _pushes(random: np.random.Generator) -> Array:
    """Three bell-shaped torques on each joint, 1 to 1.5 s apart, of 0.5 to 5 N m."""
    times = random.permutation(np.cumsum(random.uniform(1, 1.5, 6)))
    widths, sizes = (
        random.uniform(0.05, 0.1, 6),
        random.uniform(0.5, 5, 6) * random.choice([-1, 1], 6),
    )
    bells = sizes * np.exp(-(((np.arange(STEPS)[:, None] * PERIOD - times) / widths) ** 2) / 2)
    return np.asarray(bells.reshape(STEPS, 2, 3).sum(axis=2))


def robustness(
    controller: Controller, levels: int = _LEVELS, repeats: int = _REPEATS
) -> dict[str, Array]:
    """Return whether each case ends at the top. A noisy one must do so in most of its repeats."""
    random = np.random.default_rng(0)

    def passes(trial: Trial, count: int = 1) -> bool:
        ends = np.array([simulate(controller, trial, random)[0][-1] for _ in range(count)])
        ends[:, :2] = (ends[:, :2] - (0, -np.pi)) % (2 * np.pi) - np.pi
        return bool((np.abs(ends) < (0.35, 0.35, 1, 1)).all(axis=1).mean() > 0.5)

    def sweep(key: str, lowest: float, highest: float, count: int = 1) -> list[bool]:
        return [passes(Trial(**{key: x}), count) for x in np.linspace(lowest, highest, levels)]

    cases = {
        "model": [passes(Trial(body)) for body in _bodies(levels)],
        "velocity noise": sweep("velocity_noise", 0, 0.5, repeats),
        "torque noise": sweep("torque_noise", 0, 1.1, repeats),
        "response": sweep("responsiveness", 0.1, 2),
        "delay": sweep("delay", 0, 0.04),
        "pushes": [passes(Trial(pushes=_pushes(random))) for _ in range(_PUSHED_RUNS)],
    }
    return {name: np.array(results) for name, results in cases.items()}


def _scores(robot: str) -> tuple[float, dict[str, float]]:
    controller = controller_for(robot)
    run = simulate(controller, Trial(), np.random.default_rng(0))
    parts = {name: float(each.mean()) for name, each in robustness(controller).items()}
    return performance(*run, controller.joints.index(_MOTORS[robot])), parts


def _uptimes(robot: str) -> list[float]:
    controller = controller_for(robot, "quick")
    return [knocks.score(controller, seed) for seed in knocks.SEEDS]


def main() -> None:
    """Print all six scores beside the best entries'."""
    with ProcessPoolExecutor(len(BEST)) as pool:
        for robot, (score, parts) in zip(BEST, pool.map(_scores, BEST), strict=True):
            ours = score, float(np.mean([*parts.values()]))
            for title, x, best in zip(
                ("performance", "robustness"), ours, BEST[robot], strict=True
            ):
                print(
                    f"{robot} {title}: {x:.3f} against {best:.3f}{'' if x > best else '  MISSED'}"
                )
            print("  " + ", ".join(f"{name} {share:.2f}" for name, share in parts.items()))
        for robot, scores in zip(BEST, pool.map(_uptimes, BEST), strict=True):
            mean, best = np.mean(scores), knocks.BEST[robot]
            print(f"{robot} version 3: {mean:.3f} against {best:.3f}", end="")
            print(f"{'' if mean > best else '  MISSED'}\n  {min(scores):.3f} to {max(scores):.3f}")
