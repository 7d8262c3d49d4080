"""The score of version 3 of DFKI's double-pendulum leaderboard, by its rules restated.

It is the share of a minute for which the tip is above 90% of its reach. The robot starts hanging.
Fifteen times, a PID with gravity compensation takes over both joints for 0.2 s, and drags them
toward random angles. The robot is that of version 2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from benchmarks.double_pendulum import LENGTHS, LIMIT, PERIOD, Body, advance, weight
from idapbc_ros import Controller
from idapbc_ros._arrays import Array

BEST = {"acrobot": 0.658, "pendubot": 0.799}
# No weight was chosen on these.
SEEDS = range(12)
SECONDS, _KNOCKS, _KNOCK_LASTS = 60.0, 15, 0.2
_PROPORTIONAL, _INTEGRAL, _DERIVATIVE = 10.0, 0.1, 1.0
# The task leaves its PID to think that steps are this long, which is half of what they are.
_ASSUMED_PERIOD = 0.001

Policy = Callable[[Array, float], Array]
"""From the state and the time to the torques on both joints."""


def entry(controller: Controller) -> Policy:
    """Return the controller as an entry, which leaves the passive joint alone.

    It is not called during a knock, so to the step each one is a gap in the states. No number of
    falls makes it give up.
    """
    runner = controller.start({"swing_up": True, "swing_tries": 1000})
    motor, last = np.array(controller.joints) == controller.inputs[0], -PERIOD

    def policy(state: Array, time: float) -> Array:
        nonlocal last
        elapsed, last = time - last, time
        return np.asarray(motor * runner.step(state[:2], state[2:], elapsed)[0])

    return policy


def simulate(policy: Policy, seed: int) -> Array:
    """Return the states of one run. The knocks are those that the task draws after this seed."""
    random = np.random.RandomState(seed)
    aims = random.uniform(0, 2 * np.pi, (10 * _KNOCKS + 1, 4))[:, :2] - np.pi
    times = np.arange(1, _KNOCKS + 1) * SECONDS / (_KNOCKS + 1) + 2 * (random.rand(_KNOCKS) - 0.5)
    due = list(zip([*times, np.inf], aims, strict=False))
    body, step = np.array([*asdict(Body()).values()]), advance()
    states, time, last_time = [np.zeros(4)], 0.0, 0.0
    # The task's PID forgets nothing between knocks.
    aim, lasted, errors, total = None, 0.0, [], np.zeros(2)
    while time < SECONDS:
        state = states[-1]
        if aim is None and time >= due[0][0]:
            aim, lasted = due.pop(0)[1], 0.0
        if aim is None or lasted > _KNOCK_LASTS:
            aim, torques = None, policy(state, time)
        else:
            errors.append(error := aim - state[:2])
            total += error * _ASSUMED_PERIOD
            slope = (error - errors[-2]) / _ASSUMED_PERIOD if len(errors) > 2 else 0.0
            pull = _PROPORTIONAL * error + _INTEGRAL * total + _DERIVATIVE * slope
            torques = np.clip(pull, -LIMIT, LIMIT) + weight(Body(), *state[:2]).full().ravel()
            lasted += time - last_time
        states.append(step(np.append(state, np.clip(torques, -LIMIT, LIMIT)), body))
        last_time, time = time, time + PERIOD
    return np.array(states)


def is_up(states: Array) -> Array:
    """Return for each state whether the tip is high enough."""
    return np.asarray(-np.cos(np.cumsum(states[:, :2], axis=1)) @ LENGTHS > 0.9 * sum(LENGTHS))


def score(controller: Controller, seed: int) -> float:
    """Return the share of one run for which the robot is up."""
    return float(is_up(simulate(entry(controller), seed))[1:].sum() * PERIOD / SECONDS)
