"""Nudging one wheel of a robot that a hand holds upright on the floor.

Each nudge is a pause, a push and a pull. A push from rest moves a wheel its own way, whether
inertia, drag or the hand resists it most. So the answer is x(T) − 2 x(0) + x(−T) around the start
of a push of T seconds, which no steady drift enters. The robot may still ring from earlier nudges,
so their directions follow no rhythm, and their part is fitted too.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._host import tilting
from idapbc_ros._plant import drives
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import PITCH, UP
from idapbc_ros._step.sensing.observer_design import flow

# A push should turn a wheel by so many radians, which is well over any play, at so many m/s².
_AIM, _ACCELERATION = 0.12, 1.2
# The pulses of a nudge, as an effort, and at their ends as a speed.
_EFFORTS, _SPEEDS = (0, 0, 1, -1), (0, 0, 0, 1, 0)
# The least and the most nudges that are measured, and the most that are tried.
_FEWEST, _MOST, _MOST_TRIED = 10, 20, 70
_GROWTH = 2.0
# In aims: an answer that is strong enough, too strong, none at all, and a wheel that runs away.
_ENOUGH, _TOO_MUCH, _NOTHING, _RUNAWAY = 0.6, 2.5, 0.15, 15.0
# The robot is no longer held if it leans by so many radians, smoothed over so many seconds.
_FALLING, _SMOOTHING = 0.5, 0.15
# A figure is sure if it is so many times its own deviation.
_SURE = 3.0

IDLE = "the wheels hardly moved"


class Held:
    """A robot on two wheels at its balance. The level frame has x forward and z up.

    Attributes:
        level: The rotation from the body to the level frame.
        senses: For each wheel's joint, 1 if it counts up as it rolls forward, or else −1.
        rolling: The matrix from the coordinates to each wheel's forward turn.
        has_steppers: Whether a drive takes a speed, and so holds its wheel against a hand.
        pulse: The seconds of a push.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant, self.chain = plant, ImuChain(plant)
        self.level = rotations.from_rpy((0.0, plant.equilibrium[PITCH], 0.0))
        self.senses = -plant.gearing[:2, PITCH]
        self.rolling = self.senses[:, None] * plant.gearing[:2]
        self.has_steppers = bool(drives.speed_loops(plant))
        radius = cast(TwoWheels, plant.base).radius
        self.pulse = float(np.clip(np.sqrt(2 * _AIM * radius / _ACCELERATION), 0.1, 0.25))

    def takes_speed(self, motor: int) -> bool:
        """Return whether a drive's command is a speed."""
        return self.plant.hardware.drives[motor].command == "velocity"

    def expected(self, motor: int, size: float) -> float:
        """Return the sum of both wheels' answers, if no hand held the robot."""
        plant = self.plant
        seconds = self.pulse - min(plant.hardware.delay, self.pulse / 3)
        if self.takes_speed(motor):
            return size * seconds**2 / self.pulse / 2
        a, b = plant.linearisation.state_space(plant.viscous + drives.emf_damping(plant))
        return size * abs(
            float(self.rolling.sum(axis=0) @ flow(a, b, seconds)[1][: plant.n, motor])
        )


@dataclass(frozen=True, eq=False)
class Turns:
    """How far each wheel turns forward in a push, in radians.

    Attributes:
        driven: Which wheel that is the push of, and 1 if forward or else −1. None if in doubt.
    """

    wheels: Array
    driven: tuple[int, float] | None

    @staticmethod
    def fitted(terms: Array, answers: Array) -> Turns:
        """Return the part of each nudge's ``answers`` that goes with the first of the ``terms``."""
        weights = np.linalg.pinv(terms)
        both = answers @ [[1, 1], [1, -1]]
        left_over = both - terms @ weights @ both
        spread = np.sqrt((left_over**2).sum(axis=0) / (len(terms) - terms.shape[1]))
        ahead, aside = weights[0] @ both
        sure = np.abs([ahead, aside]) > _SURE * spread * np.linalg.norm(weights[0]) + 0.03 * _AIM
        driven = int(ahead * aside < 0), float(np.sign(ahead))
        return Turns(weights[0] @ answers, driven if sure.all() else None)


@dataclass(frozen=True, eq=False)
class Answer:
    """To a push of this ``size``, as the encoders ``read`` it and as the IMU ``felt`` it."""

    size: float
    read: Turns
    felt: Turns


def is_upright(smoothed: Array, force: Array, seconds: float) -> tuple[Array, bool]:
    """Smooth what the IMU feels in the level frame, and return that with the answer."""
    smoothed = (_SMOOTHING * smoothed + seconds * force) / (_SMOOTHING + seconds)
    return smoothed, bool(smoothed[2] > np.cos(_FALLING) * np.linalg.norm(smoothed))


class Nudging:
    """Call ``step`` with each state, until it gives None. The pushes grow until a wheel answers.

    Args:
        held: The robot.
        motor: The drive's index.
        first: The size of the first push, as an effort or a speed in any unit.
        most: That of the strongest.
        lever: The IMU's place in the body.

    Attributes:
        answer: What was measured, once it has ended well.
        failure: Or else why not.
    """

    def __init__(self, held: Held, motor: int, first: float, most: float, lever: Array) -> None:
        self._held, self._takes_speed, self._lever = held, held.takes_speed(motor), lever
        self._size, self._most = first, most
        self._rows: list[Array] = []
        self._pushes = [first]
        self._answers: list[Array] = []
        self._began, self._pitch, self._up = 0.0, 0.0, UP * held.chain.gravity
        self.answer: Answer | None = None
        self.failure = ""

    def step(self, time: float, wheels: Array, gyro: Array, force: Array) -> float | None:
        """Return the command, given the wheels' forward turns and the IMU in the level frame."""
        if not self._rows:
            self._began = time
        seconds = time - self._rows[-1][0] if self._rows else 0.0
        self._pitch += gyro[1] * seconds
        self._up, upright = is_upright(self._up, force, seconds)
        forward = force[0] + self._held.chain.gravity * self._pitch
        self._rows.append(np.array([time, *wheels, gyro[2], self._pitch, forward]))
        if not upright:
            self.failure = "the robot was not held upright"
        elif np.abs(wheels - self._rows[0][1:3]).max() > _RUNAWAY * _AIM:
            self.failure = "a wheel ran away"
        elif time - self._began >= len(_EFFORTS) * self._held.pulse:
            self._end_nudge(time)
        if self.failure or self.answer:
            return None
        pulses = (time - self._began) / self._held.pulse
        speed = float(np.interp(pulses, range(len(_SPEEDS)), _SPEEDS))
        shape = speed if self._takes_speed else _EFFORTS[min(int(pulses), len(_EFFORTS) - 1)]
        return float(self._pushes[-1] * shape)

    def _end_nudge(self, time: float) -> None:
        count = len(self._pushes)
        self._answers.append(self._measure())
        self._rows, self._began = self._rows[-1:], time
        if count % 2 == 0:
            self._review()
        if count >= _MOST_TRIED and not self.answer:
            self.failure = self.failure or "the robot was not held still"
        # The Thue–Morse sequence: each pair of nudges ends where it began.
        self._pushes.append((-1) ** count.bit_count() * self._size)

    def _review(self) -> None:
        """Change the size, or else end once enough nudges have had this one."""
        answers, count = np.array(self._answers), len(self._answers)
        pushes = np.append([0, 0], self._pushes) / self._size
        # A lean, or a gyro's bias, adds the same to each answer.
        reach = float(answers.std(axis=0).max() / _AIM)
        may_grow = self._size < self._most
        if reach > _TOO_MUCH or (reach < _ENOUGH and may_grow):
            self._resize(float(np.clip(1 / (reach + 1e-9), 0.2, _GROWTH)))
        elif count >= _FEWEST:
            lately = (pushes[: len(pushes) - ago][-count:] for ago in range(3))
            terms = np.column_stack([*lately, np.ones(count), np.arange(count)])
            read, felt = (Turns.fitted(terms, part) for part in np.hsplit(answers, 2))
            # Unlike the reach, this leaves out the ringing and the hand's own unrest.
            answered = np.abs([read.wheels, felt.wheels]).max() / _AIM
            has_room = reach < _TOO_MUCH / _GROWTH or answered < _NOTHING
            if answered < _ENOUGH / 2 and may_grow and has_room:
                self._resize(_GROWTH)
            elif answered < _NOTHING:
                self.failure = IDLE
            elif felt.driven or count >= _MOST:
                self.answer = Answer(self._size, read, felt)

    def _resize(self, factor: float) -> None:
        self._size, self._answers = min(factor * self._size, self._most), []

    def _measure(self) -> Array:
        """Return each wheel's answer by its encoder, and then by the IMU."""
        time, left, right, turning, pitch, forward = np.array(self._rows).T
        heading = tilting.integral(time, turning)
        lever = self._held.level @ self._lever
        place = tilting.integral(time, tilting.integral(time, forward))
        travel = place + lever[1] * heading - lever[2] * pitch
        marks = self._began + self._held.pulse * np.arange(1, 4)
        paths = (left, right, *self._held.rolling @ [travel, heading, pitch])
        return np.array([np.interp(marks, time, path) @ [1, -2, 1] for path in paths])
