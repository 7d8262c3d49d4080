"""How soft a drivetrain, and how much play, the loop bears near its target.

Each motor is parted from its joint in turn, while the others stay rigid. The law gets the
observer's state, as it does on a rig once the reported velocities turn rough.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._simulation.drivetrain import falling_rate
from idapbc_ros._simulation.flexible_robot import FlexibleRobot
from idapbc_ros._simulation.linear_step import LinearStep, TrueRobot, is_stable, linear_step
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.margins import reach
from idapbc_ros._step.sensing.observer_design import Observer, flow, observer_for, typical_effort

MOST_JOINTS = 12
# An effort chatters if it moves by this share of its limit, rms.
CHATTER = 0.15
# A typical belt rings at this many times the robot's pace, and the teeth of a gear at this many.
_BELT, _TEETH = 12.0, 50.0
_TYPICAL_PLAY_IN_RADIANS, _TYPICAL_PLAY_IN_METRES = 0.012, 0.0012
# Play is linear up to this share of the envelope.
_WIDEST_PLAY = 0.1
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
        bears_softer: Whether the search for a spring ended with no failure.
        bears_more_play: Whether ``play`` is only as far as a linear model reaches.
    """

    motor: str
    revolute: bool
    ringing: float
    stiffness: float
    play: float
    bears_softer: bool
    bears_more_play: bool

    @property
    def typical_play(self) -> float:
        """The play of a typical worn drivetrain."""
        return _TYPICAL_PLAY_IN_RADIANS if self.revolute else _TYPICAL_PLAY_IN_METRES


def _pace(design: Design) -> float:
    """Return how fast the robot falls or swings in 1/s, or if it does neither, the loop's pace."""
    slowest = np.abs(Loop.real(design.plant, design.linear.gain).poles()).min()
    own = falling_rate(design.plant)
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
    """Say whether the loop is stable behind a spring that rings at this many Hz."""
    return is_stable(design, _closed(design, observer, robot.joined(ringing)))


def _contact(twist: float, rate: float, stiffness: float, damping: float) -> float:
    """Return the force across a play of 1."""
    if abs(twist) <= 0.5:
        return 0.0
    return stiffness * (twist - (0.5 if twist > 0 else -0.5)) + damping * rate


def _chatter(design: Design, robot: FlexibleRobot, ringing: float) -> Array:
    """Return each effort's rms under a play of 1, with flanks that ring at this many Hz.

    All but the force between the flanks is linear. That force is found at the middle of each
    substep and held for it, which neither adds energy to their ringing nor takes any away.
    """
    parted, period, size = robot.parted, 1 / design.rate, len(robot.push)
    step = _closed(design, observer_for(design), parted)
    stiffness, damping = robot.spring(ringing).tolist()
    fastest = np.sqrt(stiffness * (1 / robot.rotor + 1 / robot.load))
    count = int(np.ceil(fastest * period / _SUBSTEP))
    # The robot's state after each substep is a linear map of (z, the forces).
    state, rest, forces = np.vsplit(np.eye(len(step.onward) + count), [size, len(step.onward)])
    loop = np.vstack([state, rest])
    acting = step.acting @ loop
    half, pushed_half = flow(parted.a, parted.b, period / count / 2)
    whole, pushed = flow(parted.a, np.column_stack([parted.b, robot.push]), period / count)
    twists = []
    for force in forces:
        twists.append(robot.twist @ (half @ state + pushed_half @ acting))
        state = whole @ state + pushed @ np.vstack([acting, force])
    onward = np.vstack([state, step.onward[size:] @ loop])

    periods = min(int(_RUN / _pace(design) / period), _MOST_PERIODS)
    history = np.zeros((periods + 1, len(loop) + count))
    # The motor starts against one flank, unknown to the observer.
    history[0, design.plant.n] = 0.5
    for now, following in pairwise(history):
        for index, twist in enumerate(twists, len(loop)):
            now[index] = _contact(*twist.dot(now).tolist(), stiffness, damping)
        following[: len(loop)] = onward.dot(now)
    efforts = history[periods // 4 :] @ (step.effort @ loop).T
    return np.asarray(np.sqrt(np.mean(efforts**2, axis=0)))


def _most_play(design: Design, robot: FlexibleRobot) -> float:
    """Return the play at which an effort chatters. The chatter is in proportion to the play."""
    plant = design.plant
    # Stiffer flanks than this would take too many substeps.
    together = robot.rotor / (robot.rotor + robot.load)
    stiffest = _MOST_SUBSTEPS * _SUBSTEP * design.rate * np.sqrt(together)
    ringing = min(_TEETH * _pace(design), stiffest) / (2 * np.pi)
    if not bears_spring(design, observer_for(design), robot, ringing):
        return 0.0
    room = np.abs(plant.effort_limits - plant.linearisation.holding).min(axis=0)
    limits = np.where(np.isfinite(room), room, typical_effort(design))
    return float(CHATTER / ((_chatter(design, robot, ringing) / limits).max() + 1e-300))


def softest_ringing(design: Design, shaft: int) -> float:
    """Soften a stiff spring until the loop fails, and return the Hz at which it then rings."""
    robot, observer = FlexibleRobot(design.plant, shaft), observer_for(design)
    softest = _pace(design) / (2 * np.pi)
    stiffest = max(design.rate, _TEETH * softest)

    def bears(ringing: float) -> bool:
        return bears_spring(design, observer, robot, ringing)

    return reach(bears, stiffest, softest, density=12) if bears(stiffest) else np.inf


def _margin(design: Design, motor: str, shaft: int) -> DrivetrainMargin:
    plant, robot = design.plant, FlexibleRobot(design.plant, shaft)
    ringing = softest_ringing(design, shaft)
    play = _most_play(design, robot)
    widest = _WIDEST_PLAY * float(np.abs(plant.gearing[shaft]) @ design.envelope[: plant.n])
    return DrivetrainMargin(
        motor=motor,
        revolute=bool(plant.revolute_shafts[shaft]),
        ringing=ringing,
        stiffness=float(robot.spring(ringing)[0]),
        play=min(play, widest),
        bears_softer=ringing <= _pace(design) / (2 * np.pi),
        bears_more_play=play > widest,
    )


@lru_cache(maxsize=8)
def drivetrain_margins(design: Design) -> tuple[DrivetrainMargin, ...]:
    """Measure each of the ``judged_shafts``."""
    return tuple(_margin(design, motor, shaft) for motor, shaft in judged_shafts(design).items())
