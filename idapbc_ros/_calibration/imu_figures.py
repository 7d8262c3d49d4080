"""An IMU's mounting, units and signs, from a robot that a hand has tilted and turned."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import readings
from idapbc_ros._calibration.bench import Rows
from idapbc_ros._host import tilting
from idapbc_ros._host.tilting import FORCE, GYRO, angle, unit
from idapbc_ros._law.design import TURN

_G, _DEGREE = 9.80665, TURN / 360
# SI, degrees and thousandths of them, and the counts of common chips: 16 bits, and ST's.
USUAL_GYROS = (
    1.0,
    *(_DEGREE * x for x in (1, 1e-3, 8.75e-3, 17.5e-3, 35e-3, 70e-3)),
    *(_DEGREE * 125 * 2**power / 2**15 for power in range(6)),
)
USUAL_ACCELEROMETERS = (1.0, 0.01, _G, _G / 1000, *(_G / 2**power for power in range(8, 16)))
# Each other choice of the gyro's signs must differ by so many radians, and fit so much worse.
_APART, _WORSE = 0.12, 0.2
# In radians: how well the axle is measured, and how well a hand finds the balance.
_AXLE, _BALANCE = 0.03, 0.06


def _quarter_turns() -> list[Array]:
    turns = (
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    )
    return [turn for turn in turns if np.linalg.det(turn) > 0]


@dataclass(frozen=True, eq=False)
class Pose:
    """The means of an IMU's readings while the robot was still, until ``time``."""

    time: float
    up: Array
    gyro: Array
    force: Array

    @staticmethod
    def of(rows: Rows) -> Pose:
        """Average them."""
        up = unit(tilting.upward(rows.time, rows.imu).mean(axis=0))
        gyro, force = rows.imu[:, GYRO].mean(axis=0), rows.imu[:, FORCE].mean(axis=0)
        return Pose(float(np.median(rows.time)), up, gyro, force)


def gyro_factors(rows: Rows, bias: Array, poses: list[Pose]) -> Array | None:
    """Return the rough rad/s in a unit of each axis, with its sign. None if a sign is in doubt.

    The signs come from all the motion. A hand's acceleration passes for tilt, so the size comes
    from the way between still ``poses``.
    """
    up = tilting.upward(rows.time, rows.imu)
    swept = tilting.swept(rows.time, up, rows.imu[:, GYRO] - bias)
    true, axes = tilting.changes(rows.time, up), tilting.changes(rows.time, swept)
    choices = [np.array(signs) for signs in product((1.0, -1.0), repeat=3)]
    best = max(choices, key=lambda signs: float(np.vdot(unit((axes @ signs).ravel()), true)))
    size = tilting.gain(axes @ best, true)
    for other in (signs for signs in choices if (signs != best).any()):
        apart, middle = size * axes @ (best - other), size * axes @ (best + other) / 2
        # The truth is at a half if the best signs are right, and at minus a half if the others are.
        if np.abs(apart).max() < _APART or tilting.gain(apart, true - middle) < _WORSE:
            return None
    said = swept[np.searchsorted(rows.time, [pose.time for pose in poses])] @ best
    ups = np.array([pose.up for pose in poses])
    return np.asarray(best * tilting.gain(np.diff(said, axis=0), np.diff(ups, axis=0)))


def headings(rows: Rows, bias: Array, factors: Array) -> Array:
    """Return the radians that the IMU has turned about its upward direction, at each row."""
    rates = factors * (rows.imu[:, GYRO] - bias) * tilting.upward(rows.time, rows.imu)
    return tilting.integral(rows.time, rates.sum(axis=1))


def rounded(value: float, usual: tuple[float, ...], share: float) -> tuple[float, str]:
    """Return the usual unit within a share of a value, or else the value, with a comment."""
    if exact := readings.nearest(value, usual, share):
        return exact, f"{value:.4g} is rounded to a usual unit"
    return value, f"±{share / 2:.0%}"


def _level_from(left: Array, up: Array) -> Array:
    up = unit(up - left * (left @ up))
    return np.array([np.cross(left, up), left, up])


def mounting(upright: Array, leaning: Array, link_to_level: Array) -> Array:
    """Return the rotation from the IMU to its link, from its ups at the balance and tipped forward.

    Whole quarter turns are taken where they are within the error of the measurement.
    """
    left = unit(np.cross(leaning, upright))
    found = _level_from(left, upright)
    squares = (link_to_level @ turn for turn in _quarter_turns())
    square = max(squares, key=lambda turn: float(np.vdot(turn, found)))
    left = square[1] if angle(square[1], left) < _AXLE else left
    found, tidy = _level_from(left, upright), _level_from(left, square[2])
    return np.asarray(link_to_level.T @ (tidy if angle(tidy[2], found[2]) < _BALANCE else found))
