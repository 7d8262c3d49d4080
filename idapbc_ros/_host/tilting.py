"""What an IMU's raw readings show while a hand tilts it, in its own frame and units."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array

GYRO, FORCE = slice(4, 7), slice(7, 10)
# A gyro is compared with the change of the upward direction over so many seconds.
_WINDOW = 0.8
_SMOOTHING = 0.1


def unit(vectors: Array) -> Array:
    """Return each row at a length of one, or zero."""
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))


def angle(first: Array, second: Array) -> float:
    """Return the radians between two vectors."""
    return float(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second))


def is_oriented(imu: Array) -> bool:
    """Return whether most rows have an orientation, by the step's rule."""
    whole = np.abs(np.linalg.norm(imu[:, :4], axis=1) - 1) < 0.1
    return bool(np.mean(whole & imu[:, :3].any(axis=1)) > 0.5)


def integral(time: Array, rates: Array) -> Array:
    """Return the integral of each column since the first row."""
    steps = np.einsum("t,t...->t...", np.diff(time), rates[1:] + rates[:-1]) / 2
    return np.concatenate([0 * rates[:1], np.cumsum(steps, axis=0)])


def told_up(imu: Array) -> Array:
    """Return the upward direction that each row's orientation gives."""
    x, y, z, w = unit(imu[:, :4]).T
    return np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])


def up_of(imu: Array) -> Array:
    """Return the upward direction at each row, from the orientation or else the accelerometer."""
    return told_up(imu) if is_oriented(imu) else unit(imu[:, FORCE])


def upward(time: Array, imu: Array) -> Array:
    """Return that direction, smoothed."""
    total = integral(time, up_of(imu))
    first, last = np.searchsorted(time, [time - _SMOOTHING, time + _SMOOTHING])
    return unit(total[np.minimum(last, len(time) - 1)] - total[first])


def swept(time: Array, up: Array, gyro: Array) -> Array:
    """Return how far each axis of the gyro says that ``up`` has moved, by u̇ = −ω × u.

    The indices are the row, the component of ``up``, and the gyro's axis.
    """
    return integral(time, np.cross(up[:, None], gyro[:, None] * np.eye(3)).transpose(0, 2, 1))


def changes(time: Array, values: Array) -> Array:
    """Return the change over the window that begins at each row."""
    later = np.minimum(np.searchsorted(time, time + _WINDOW), len(time) - 1)
    return np.asarray(values[later] - values)


def gain(said: Array, true: Array) -> float:
    """Return the factor that takes what was ``said`` nearest to the truth."""
    return float(np.vdot(said, true) / (np.vdot(said, said) + 1e-300))
