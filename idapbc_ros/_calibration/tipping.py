"""The first part of a calibration on wheels: a hand tips the robot and turns it, for its IMU."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import imu_figures
from idapbc_ros._calibration.bench import Bench, Rows
from idapbc_ros._calibration.findings import Findings
from idapbc_ros._calibration.imu_figures import Pose
from idapbc_ros._description import rotations
from idapbc_ros._errors import DesignError
from idapbc_ros._host import tilting
from idapbc_ros._host.nudging import Held
from idapbc_ros._host.tilting import FORCE, GYRO
from idapbc_ros._law.design import TURN
from idapbc_ros._step.sensing.attitude import LARGEST_BIAS
from idapbc_ros._step.settings import IMU_ANGLES

_Found = TypeVar("_Found")
_TRIES, _STILL_SECONDS = 3, 1.0
# In radians: how far up may wander in a robot that lies still, and the least and the most tipping.
_RESTING, _TIPPED = 0.04, (0.3, 1.3)
# The shares by which a turn by hand may differ from what the tipping showed, from a usual unit,
# and by which gravity may.
_WHOLE_TURN, _GYRO, _ACCELEROMETER = 0.3, 0.04, 0.08


def joined(parts: Iterable[Rows]) -> Rows:
    """Return rows one after another."""
    columns = zip(*((x.time, x.reading, x.command, x.imu) for x in parts), strict=True)
    return Rows(*map(np.concatenate, columns))


class Hand:
    """Asks the user for moves. ``log`` has all the rows so far."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.log: list[Rows] = []

    def move(self, text: str) -> tuple[Rows, Rows]:
        """Return the rows of a move, and those of the stillness after it."""
        during = self.bench.ask(f"{text} Then press Enter.", ("",))[1]
        self.log += [during, self.bench.watch(_STILL_SECONDS)]
        return joined(self.log[-2:]), self.log[-1]

    def insist(
        self, attempt: Callable[[], _Found | str], again: Callable[[], None] = lambda: None
    ) -> _Found:
        """Repeat an attempt while it gives a complaint, each time after ``again``."""
        for left in reversed(range(_TRIES)):
            if not isinstance(found := attempt(), str):
                return found
            if left:
                self.bench.user.say(f"That did not work: {found}.")
                again()
        raise DesignError(found)


@dataclass(frozen=True, eq=False)
class KnownImu:
    """Turns an IMU's raw readings into SI, in the level frame of a robot at its balance."""

    to_level: Array
    bias: Array
    gyro_factors: Array
    force_factor: float
    gravity: float

    def gyro(self, imu: Array) -> Array:
        """Return the rad/s of a row, or of each."""
        return np.asarray(self.gyro_factors * (imu[..., GYRO] - self.bias) @ self.to_level.T)

    def force(self, imu: Array) -> Array:
        """Return what one row feels. With no usable accelerometer, that is gravity alone."""
        if self.force_factor:
            return np.asarray(self.to_level @ imu[FORCE] * self.force_factor)
        return np.asarray(self.to_level @ tilting.told_up(imu[None])[0] * self.gravity)


class Tipping:
    """``measure`` adds the IMU's parameters to the findings.

    Attributes:
        turn: The rows in which the robot was turned once to its left.
    """

    turn: Rows

    def __init__(
        self, hand: Hand, held: Held, present: Mapping[str, Any], findings: Findings
    ) -> None:
        self._hand, self._held, self._present, self._findings = hand, held, present, findings
        self._bias = np.zeros(3)
        self._clockwise = False

    def _lay_down(self) -> Pose | str:
        rows = self._hand.move("Lay the robot down, and let go of it.")[1]
        if not tilting.is_oriented(rows.imu) and not rows.imu[:, FORCE].any():
            raise DesignError("the IMU gives neither an orientation nor an acceleration")
        if np.ptp(tilting.upward(rows.time, rows.imu), axis=0).max() > 2 * _RESTING:
            return "the IMU did not lie still, or its accelerometer leaves out gravity"
        return Pose.of(rows)

    def _tip(self) -> tuple[Pose, Pose] | str:
        text = "Stand it on its wheels, and hold it still where it balances."
        upright = Pose.of(self._hand.move(text)[1])
        left = self._held.plant.inputs[0]
        text = f"Tip it forward by about 45°, and hold it. Facing forward, '{left}' is on the left."
        leaning = Pose.of(self._hand.move(text)[1])
        if not _TIPPED[0] < (tipped := tilting.angle(upright.up, leaning.up)) < _TIPPED[1]:
            return f"by the IMU it tipped {np.degrees(tipped):.0f}°"
        return upright, leaning

    def _rock(self) -> None:
        """This turns it about the axis that is upright at the balance, where gravity shows it."""
        self._hand.move(
            "With it leaning by 45°, rock it slowly from side to side, lifting each wheel twice."
        )

    def _turn_round(self) -> None:
        self._hand.move("Hold it upright again.")
        how = "Lift it, and turn it" if self._held.has_steppers else "On its wheels, turn it"
        self.turn = self._hand.move(
            f"{how} once around on the spot, anticlockwise as seen from above, until it faces "
            "exactly as before."
        )[0]

    def _gyro_factors(self, poses: list[Pose]) -> Array | str:
        factors = imu_figures.gyro_factors(joined(self._hand.log), self._bias, poses)
        if factors is None:
            return "the gyro's signs are not clear; rock it further, or check its three axes"
        return factors

    def _turns(self, factors: Array) -> float | str:
        """Return the turns that the IMU has felt. A clockwise one is believed the second time."""
        turns = float(imu_figures.headings(self.turn, self._bias, factors)[-1] / TURN)
        if abs(abs(turns) - 1) > _WHOLE_TURN:
            return f"by the gyro that was {abs(turns):.2g} of a turn"
        if turns < 0 and not self._clockwise:
            self._clockwise = True
            return "by the IMU that was clockwise; if it was not, just do the same again"
        return turns

    def measure(self, link_to_body: Array) -> KnownImu:
        """Lead the user through it. ``link_to_body`` turns the link that the IMU is said to be."""
        hand, put = self._hand, self._findings.put
        lying: Pose = hand.insist(self._lay_down)
        self._bias = lying.gyro
        tipped: tuple[Pose, Pose] = hand.insist(self._tip)
        poses = [lying, *tipped]
        self._rock()
        self._turn_round()
        factors: Array = hand.insist(lambda: self._gyro_factors(poses), self._rock)
        turns: float = hand.insist(lambda: self._turns(factors), self._turn_round)
        usual = (self._present["imu.gyro_scale"], *imu_figures.USUAL_GYROS)
        scale, comment = imu_figures.rounded(abs(factors[0] / turns), usual, _GYRO)
        put("imu.gyro_scale", scale, f"{comment}, from a whole turn")
        for axis, sign in zip("xyz", np.sign(factors), strict=True):
            put(f"imu.gyro_sign_{axis}", sign, "sure, from how the tilt changed")
        if (bias := scale * np.abs(self._bias).max()) > LARGEST_BIAS:
            self._findings.gaps.append(
                f"the gyro reads {bias:.2g} rad/s at rest, which is more than the controller "
                "can take off; have its driver do that"
            )
        link_to_level, way = self._held.level @ link_to_body, float(np.sign(turns))
        turn = imu_figures.mounting(way * tipped[0].up, way * tipped[1].up, link_to_level)
        for name, value in zip(IMU_ANGLES, rotations.to_rpy(turn), strict=True):
            comment = f"{round(np.degrees(value))}°, from how you held it and tipped it"
            put(f"imu.{name}", round(value, 9), comment)
        force, gravity = self._accelerometer(poses, way), self._held.chain.gravity
        return KnownImu(link_to_level @ turn, self._bias, scale * np.sign(factors), force, gravity)

    def _accelerometer(self, poses: list[Pose], way: float) -> float:
        """Return its signed scale, or zero if it is of no use. ``way`` is −1 if up was down."""
        findings, oriented = self._findings, tilting.is_oriented(self.turn.imu)
        if oriented and way < 0:
            findings.gaps.append(
                "the IMU's orientation has z pointing down; have its driver follow REP 145, "
                "or leave the orientation out"
            )
        along = np.array([way * pose.up @ pose.force for pose in poses])
        sizes = np.linalg.norm([pose.force for pose in poses], axis=1)
        if np.ptp(along) >= 0.5 * sizes.max() or np.abs(along).min() < 0.8 * sizes.min():
            findings.remarks.append("the accelerometer does not show gravity, so it is left as is")
            return 0.0
        usual = (self._present["imu.accelerometer_scale"], *imu_figures.USUAL_ACCELEROMETERS)
        found = self._held.chain.gravity / sizes.mean()
        scale, comment = imu_figures.rounded(found, usual, _ACCELEROMETER)
        sign = float(np.sign(along[0]))
        findings.put("imu.accelerometer_scale", scale, f"{comment}, from gravity")
        findings.put("imu.accelerometer_sign", sign, "from the way that you turned it")
        return sign * scale
