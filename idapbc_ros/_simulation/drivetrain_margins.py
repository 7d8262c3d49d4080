"""How soft a drivetrain, and how much play, the loop bears near its target.

All motors are parted from their joints at once, since two soft drives do more harm than either.
Their springs ring at one frequency. The law gets the observer's state, as it does on a rig once the
reported velocities turn rough.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._simulation.drivetrain import METRES_PER_RADIAN, STIFF
from idapbc_ros._simulation.flaws import WORN
from idapbc_ros._simulation.flexible_robot import FlexibleRobot
from idapbc_ros._simulation.linear_step import LinearStep, TrueRobot, is_stable, linear_step
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.margins import reach
from idapbc_ros._step.sensing.observer_design import Observer, flow, observer_for, typical_effort

MOST_JOINTS = 12
# An effort chatters if it moves by this share of its limit, rms.
CHATTER = 0.15
# A typical belt rings at this many times the robot's pace, and the teeth of a gear at this many.
_BELT, _TEETH = WORN["belt"], STIFF
_TYPICAL_PLAY_IN_RADIANS, _TYPICAL_PLAY_IN_METRES = WORN["play"], WORN["play"] * METRES_PER_RADIAN
# The linear model is believed for play up to this share of the envelope, and this many times the
# typical. With more, the flanks strike hard enough to make a wheel slip.
_WIDEST_PLAY, _MOST_TIMES_TYPICAL = 0.1, 10.0
# A run with play lasts this many of the robot's time constants, up to so many periods.
_RUN, _MOST_PERIODS = 80.0, 4000
# The contact's ringing advances by at most this many radians in a substep.
_SUBSTEP, _MOST_SUBSTEPS = 0.7, 64


@dataclass(frozen=True)
class DrivetrainMargin:
    """What the loop bears between one motor and its joint.

    Attributes:
        motor: The input's name.
        revolute: Whether the units are those of an angle.
        ringing: It bears each spring that rings at this many Hz or more, with the motor held.
            This is infinite if it bears none.
        stiffness: The softest of those, in N m/rad or N/m.
        play: The most play from flank to flank, in radians or metres.
        typical_play: That of a typical worn drivetrain.
        bears_softer: Whether the search for a spring ended with no failure.
        bears_more_play: Whether ``play`` is only as far as a linear model reaches.
    """

    motor: str
    revolute: bool
    ringing: float
    stiffness: float
    play: float
    typical_play: float
    bears_softer: bool
    bears_more_play: bool


def _typical_play(design: Design) -> Array:
    """Return the play of a typical worn drivetrain on each shaft."""
    revolute = design.plant.revolute_shafts
    return np.where(revolute, _TYPICAL_PLAY_IN_RADIANS, _TYPICAL_PLAY_IN_METRES)


def _pace(design: Design) -> float:
    """Return how fast the robot falls or swings in 1/s, or if it does neither, the loop's pace."""
    slowest = np.abs(Loop.real(design.plant, design.linear.gain).poles()).min()
    own = design.plant.linearisation.falling_rate
    return float(own if own > 1e-3 * slowest else slowest)


def typical_ringing(design: Design) -> float:
    """Return the Hz at which a typical belt on this robot rings, with the motor held."""
    return _BELT * _pace(design) / (2 * np.pi)


def judged_shafts(design: Design) -> dict[str, int]:
    """Return the shaft of each input that has the margins: a motor that gives an effort."""
    plant = design.plant
    if plant.n > MOST_JOINTS:
        return {}
    return {
        plant.inputs[index]: shaft
        for shaft, index, _ in plant.motors
        if (shaft, index) not in drives.speed_loops(plant)
    }


def _closed(design: Design, observer: Observer, robot: TrueRobot) -> LinearStep:
    return linear_step(design, observer, np.ones(2 * design.plant.n, dtype=bool), robot)


def bears_spring(design: Design, observer: Observer, robot: FlexibleRobot, ringing: float) -> bool:
    """Say whether the loop is stable behind springs that ring at this many Hz."""
    return is_stable(design, _closed(design, observer, robot.joined(ringing)))


def _contact(twist: float, rate: float, gap: float, stiffness: float, damping: float) -> float:
    """Return the force between two flanks that have a gap of this whole width."""
    if abs(twist) <= gap / 2:
        return 0.0
    return stiffness * (twist - math.copysign(gap / 2, twist)) + damping * rate


def _chatter(design: Design, robot: FlexibleRobot, ringing: float) -> Array:
    """Return each effort's rms under typical play, with flanks that ring at this many Hz.

    All but the forces between the flanks is linear. Those are found at the middle of each substep
    and held for it, which neither adds energy to the ringing nor takes any away.
    """
    parted, period, motors = robot.parted, 1 / design.rate, len(robot.shafts)
    step = _closed(design, observer_for(design), parted)
    size, order = len(parted.a), len(step.onward)
    fastest = np.abs(np.linalg.eigvals(robot.joined(ringing).a).imag).max()
    count = math.ceil(fastest * period / _SUBSTEP)
    half, pushed_half = flow(parted.a, parted.b, period / count / 2)
    whole, pushed = flow(parted.a, np.hstack([parted.b, robot.push]), period / count)
    gaps = _typical_play(design)[robot.shafts]
    flanks = np.column_stack([gaps, *robot.springs(ringing)]).tolist()

    # The robot's state after each substep is a linear map of (z, the forces of this period).
    loop, forces = np.vsplit(np.eye(order + count * motors), [order])
    state, acting, contacts = loop[:size], step.acting @ loop, []
    for force in np.vsplit(forces, count):
        twists = robot.twist @ (half @ state + pushed_half @ acting)
        contacts += [(twists[i::motors].copy(), flanks[i]) for i in range(motors)]
        state = whole @ state + pushed @ np.vstack([acting, force])
    onward = np.vstack([state, step.onward[size:] @ loop])

    periods = min(math.ceil(_RUN / _pace(design) / period), _MOST_PERIODS)
    history = np.zeros((periods + 1, loop.shape[1]))
    # Each motor starts elsewhere in its gap, or a symmetric robot would show only half its modes.
    history[0, design.plant.n : design.plant.n + motors] = gaps * np.linspace(0.5, -0.2, motors)
    for now, following in pairwise(history):
        for index, (twist, flank) in enumerate(contacts, order):
            now[index] = _contact(*twist.dot(now).tolist(), *flank)
        following[:order] = onward.dot(now)
    efforts = history[periods // 4 :] @ (step.effort @ loop).T
    return np.asarray(np.sqrt(np.mean(efforts**2, axis=0)))


def _play_borne(design: Design, robot: FlexibleRobot) -> float:
    """Return how many times the typical play makes an effort chatter. The two are in proportion."""
    plant = design.plant
    # Stiffer flanks than this would take too many substeps.
    lightest = (robot.rotors / (robot.rotors + robot.loads)).min()
    stiffest = _MOST_SUBSTEPS * _SUBSTEP * design.rate * np.sqrt(lightest)
    ringing = min(_TEETH * _pace(design), stiffest) / (2 * np.pi)
    if not bears_spring(design, observer_for(design), robot, ringing):
        return 0.0
    room = np.abs(plant.effort_limits - plant.linearisation.holding).min(axis=0)
    limits = np.where(np.isfinite(room), room, typical_effort(design))
    share = (_chatter(design, robot, ringing) / limits).max()
    return float(CHATTER / (share + 1e-300)) if np.isfinite(share) else 0.0


def softest_ringing(design: Design, robot: FlexibleRobot) -> float:
    """Soften stiff springs until the loop fails, and return the Hz at which they then ring."""
    observer, softest = observer_for(design), _pace(design) / (2 * np.pi)
    stiffest = max(design.rate, _TEETH * softest)

    def bears(ringing: float) -> bool:
        return bears_spring(design, observer, robot, ringing)

    return reach(bears, stiffest, softest, density=12) if bears(stiffest) else np.inf


@lru_cache(maxsize=8)
def drivetrain_margins(design: Design) -> tuple[DrivetrainMargin, ...]:
    """Return the margin of each of the ``judged_shafts``."""
    plant, shafts = design.plant, judged_shafts(design)
    if not shafts:
        return ()
    robot = FlexibleRobot(plant, list(shafts.values()))
    ringing, typical = softest_ringing(design, robot), _typical_play(design)
    play = _play_borne(design, robot) * typical
    travel = np.abs(plant.gearing) @ design.envelope[: plant.n]
    widest = np.minimum(_WIDEST_PLAY * travel, _MOST_TIMES_TYPICAL * typical)
    return tuple(
        DrivetrainMargin(
            motor=motor,
            revolute=bool(plant.revolute_shafts[shaft]),
            ringing=ringing,
            stiffness=float(stiffness),
            play=float(min(play[shaft], widest[shaft])),
            typical_play=float(typical[shaft]),
            bears_softer=ringing <= _pace(design) / (2 * np.pi),
            bears_more_play=bool(play[shaft] > widest[shaft]),
        )
        for (motor, shaft), stiffness in zip(shafts.items(), robot.springs(ringing)[0], strict=True)
    )
