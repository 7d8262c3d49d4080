"""Wheels that no hand can roll, such as a stepper's: each drives the robot about the other.

The gyro then tells how far the wheel has turned, through the track and the radius.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import imu_figures, wheels_by_hand
from idapbc_ros._calibration.bench import Rows, State
from idapbc_ros._calibration.tipping import Hand, KnownImu
from idapbc_ros._calibration.wheels_by_hand import Encoders
from idapbc_ros._errors import DesignError
from idapbc_ros._host import tilting
from idapbc_ros._host.nudging import Answer, Held, is_upright
from idapbc_ros._law.design import TURN
from idapbc_ros._plant.rolling import HEADING

# The robot pivots at about so many rad/s, for so many radians each way, after a ramp in seconds.
_RATE, _ANGLE, _RAMP = 0.3, 0.4, 0.3
# Of the way across, this share at the start is left out, since it takes up the play.
_SLACK = 0.3
# The shares within which a turn, and a drive's unit, are taken as usual ones. A speed
# loop may droop against the hand.
_TURN, _UNIT = 0.06, 0.25


class Pivoting:
    """``scales`` has each drive's units for one rad/s, with a comment, once it has measured."""

    def __init__(self, hand: Hand, held: Held, imu: KnownImu) -> None:
        self._hand, self._held, self._imu = hand, held, imu
        # A wheel's turn for a radian of the heading, while the other stands.
        self._ratio = float(np.ptp(held.rolling[:, HEADING]))
        self.scales: list[tuple[float, str]] = []

    def _pivot(self, j: int, speed: float) -> Rows:
        """Drive forward, twice as far back, and home. Return the rows of the way back."""
        bench, leg = self._hand.bench, _ANGLE / _RATE
        marks = np.cumsum([0, _RAMP, leg, 2 * _RAMP, 2 * leg + _RAMP, 2 * _RAMP, leg, _RAMP])
        speeds = speed * np.array([0, 1, 1, -1, -1, 1, 1, 0])
        times: list[float] = []
        heading, force = 0.0, np.array([0, 0, self._imu.gravity])

        def answer(state: State) -> Array | None:
            nonlocal heading, force
            seconds = state.time - times[-1] if times else 0.0
            times.append(state.time)
            heading += self._imu.gyro(state.imu)[2] * seconds
            force, upright = is_upright(force, self._imu.force(state.imu), seconds)
            if not upright or abs(heading) > 4 * _ANGLE:
                raise DesignError("the robot leant or turned too far while a wheel drove it")
            if (spent := state.time - times[0]) > marks[-1]:
                return None
            return np.where(np.arange(2) == j, np.interp(spent, marks, speeds), bench.safe)

        self._hand.log.append(rows := bench.drive(answer))
        begin = marks[3] + _SLACK * (marks[4] - marks[3])
        part = slice(*np.searchsorted(rows.time - rows.time[0], [begin, marks[4]]))
        return Rows(rows.time[part], rows.reading[part], rows.command[part], rows.imu[part])

    def measure(
        self, answers: list[Answer], motors: list[tuple[int, float]], present: Mapping[str, Any]
    ) -> Encoders:
        """Drive each wheel slowly. Its nudges have shown its strength, its side and its way."""
        held, names, legs = self._held, self._held.plant.inputs, []
        for j, answer in enumerate(answers):
            self._hand.bench.user.say(f"Driving '{names[j]}' slowly. Go along with the robot.")
            per_radian = held.expected(j, answer.size) / np.abs(answer.felt.wheels).max()
            legs.append(self._pivot(j, min(per_radian * _RATE * self._ratio, answer.size)))
        wraps = wheels_by_hand.wraps_in(self._hand)
        # The rate of each reading in each leg, and of the heading.
        counted = np.array([_slope(x.time, wheels_by_hand.paths(x, wraps)) for x in legs])
        turning = [_slope(x.time, tilting.integral(x.time, self._imu.gyro(x.imu)))[2] for x in legs]
        other = abs(counted[0, 1] * counted[1, 0]) > abs(counted[0, 0] * counted[1, 1])
        drivers = [1, 0] if other else [0, 1]
        counts = counted[drivers, [0, 1]]
        if not (np.abs(counts) > 3 * np.abs(counted[drivers[::-1], [0, 1]]) + 1e-12).all():
            raise DesignError("a wheel's reading does not follow its motor; check the encoders")
        sides = np.array([2 * motors[driver][0] - 1 for driver in drivers])
        found = TURN / np.linalg.solve(counted * sides, self._ratio * np.array(turning))
        turns = wheels_by_hand.tidied(found, self._hand, held, present, _TURN)
        for j, (leg, own) in enumerate(zip(legs, drivers, strict=True)):
            scale = abs(leg.command[:, j].mean() * turns[own] / TURN / counts[own])
            usual = (present[f"motors.{names[j]}.scale"], 1.0, 1 / TURN, 60 / TURN)
            scale, comment = imu_figures.rounded(scale, (*usual, abs(turns[own]) / TURN), _UNIT)
            self.scales.append((scale, f"{comment}, from how fast it drove"))
        source = (
            f"the gyro gives {abs(found[0]):.4g} and {abs(found[1]):.4g}, "
            "if the wheels' radius and their distance apart are right"
        )
        return Encoders(turns, wraps, motors[drivers[0]][0] == 1, source)


def _slope(time: Array, paths: Array) -> Array:
    return np.asarray(np.polyfit(time - time[0], paths, 1)[0])
