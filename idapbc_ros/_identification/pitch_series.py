"""The pitch of a robot on wheels, from a bag's IMU and wheels, with hindsight.

The gyro's integral θ̂ drifts by δ. With the specific force f in the body's frame, the IMU gains
forward speed at fₓ cos θ̂ + f_z sin θ̂ + g δ, and the wheels tell that gain too. So δ is their
difference over g, smoothed both ways in time, which leaves no lag.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from scipy import integrate, ndimage

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import HEADING, TRAVEL, Rolling
from idapbc_ros._step import settings

# The deviations in seconds of two smoothings: of the drift, and of a speed.
_SLOW, _QUICK = 1.2, 0.03
# The seconds over which a run fades in, and the times a usual correction that is a leap.
_FADE, _LEAP = 0.3, 20.0
# Two sensors disagree if they differ by this share of what they show, plus so many rad/s or rad.
_APART, _SLIGHT_TURN, _SLIGHT_LEAN = 0.4, 0.05, 0.025
_CURE = "give the node's parameters with --params, or fit a log from 'record'"


def smooth(values: Array, rows: float) -> Array:
    """Average three times, which comes near to a Gaussian of that deviation."""
    for _ in range(3):
        values = ndimage.uniform_filter1d(values, 1 + 2 * round(rows), axis=0, mode="nearest")
    return values


def in_axle_frame(plant: Plant, imu: Array, frame: str, given: Mapping[str, Any]) -> list[Array]:
    """Return the upward direction, the gyro and the accelerometer, and the IMU's place."""
    rolling = cast(Rolling, plant.mechanism)
    if frame not in rolling.bodies[0].links and plant.hardware.imu:
        frame = plant.hardware.imu.link
    (_, turn, origin), axle = rolling.place(frame), rolling.axle
    turn = axle.turn.T @ turn @ settings.imu_turn(given)
    (x, y, z, w), gyro, force = imu[:, :4].T, imu[:, 4:7], imu[:, 7:]
    up = np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), w * w + z * z - x * x - y * y])
    gyro = gyro * given["imu.gyro_scale"] * [given[f"imu.gyro_sign_{axis}"] for axis in "xyz"]
    force = force * given["imu.accelerometer_scale"] * given["imu.accelerometer_sign"]
    return [up @ turn.T, gyro @ turn.T, force @ turn.T, axle.turn.T @ (origin - axle.origin)]


def steadied(time: Array, pitch: Array, rate: Array) -> Array:
    """Return the step's pitch, with only the slow part of the corrections that it made to its gyro.

    Those follow every rattle of the wheels, and a fit would take them for motion. A correction
    that is a leap, as after a gap, or a mere lag is kept.
    """
    if len(time) < 20 or not (step := float(np.median(np.diff(time)))) > 0:
        return pitch
    made = np.diff(pitch, prepend=pitch[0])
    made -= np.diff(integrate.cumulative_trapezoid(rate, time, initial=0), prepend=0)
    usual = np.abs(made) < _LEAP * np.quantile(np.abs(made), 0.9)
    made = np.cumsum(made * usual)
    made -= smooth(made, _SLOW / step)
    return np.asarray(pitch - made + rate * (rate @ made) / (rate @ rate + 1e-300))


def pitch_series(
    plant: Plant,
    time: Array,
    imu: Array,
    wheels: Array,
    standing: Array,
    frame: str,
    parameters: Mapping[str, Any],
) -> Array:
    """Return the pitch at each row of an IMU's ten numbers and of the wheels' angles.

    Only the rows that are ``standing`` correct the drift. ``frame`` may name the IMU's link.

    Raises:
        InputError: The sensors disagree, as they do with wrong signs or units.
    """
    rolling, step = cast(Rolling, plant.mechanism), float(np.median(np.diff(time)))
    up, gyro, force, lever = in_axle_frame(plant, imu, frame.lstrip("/"), parameters)
    if not force.any():
        if not imu[:, :3].any():
            raise InputError("its IMU gives neither an acceleration nor an orientation")
        return np.asarray(np.arctan2(-up[:, 0], up[:, 2]))
    if not 0.8 < (size := np.median(np.linalg.norm(force, axis=1))) / rolling.gravity < 1.25:
        raise InputError(f"its accelerometer reads {size:.3g} for gravity; {_CURE}")
    # The weights fade out toward each end, where a derivative is poor.
    inside = ndimage.minimum_filter1d(1.0 * standing, 1 + 2 * round(_FADE / step), mode="constant")
    weights = smooth(inside, _FADE / 3 / step) + 1e-9

    def slow(values: Array) -> Array:
        # A steady drift is taken out first, since smoothing would bend it at the ends.
        line = np.polyval(np.polyfit(time - time[0], values, 1, w=weights), time - time[0])
        rest = smooth((values - line) * weights, _SLOW / step) / smooth(weights, _SLOW / step)
        return np.asarray(line + rest)

    def rate(values: Array) -> Array:
        return np.asarray(np.gradient(smooth(values, _QUICK / step), time, axis=0))

    def check(what: str, one: Array, other: Array, slight: float) -> None:
        sizes = [np.sqrt(np.cov(x, aweights=weights)) for x in (one - other, one, other)]
        if sizes[0] > _APART * max(sizes[1:]) + slight:
            raise InputError(
                f"its gyro disagrees with {what}, as with a wrong sign or unit; {_CURE}"
            )

    pitch = integrate.cumulative_trapezoid(gyro[:, 1], time, initial=0)
    plumb = np.arctan2(-force[:, 0], force[:, 2])
    pitch += slow(plumb - pitch)
    for _ in range(3):
        cos, sin = np.cos(pitch), np.sin(pitch)
        q = np.column_stack([wheels, pitch]) @ np.linalg.inv(rolling.gearing).T
        ahead, turning = lever[0] * cos + lever[2] * sin, rate(q[:, HEADING])
        gained = rate(rate(q[:, TRAVEL] + ahead) - lever[1] * turning) - ahead * turning**2
        felt = smooth(smooth(force[:, 0] * cos + force[:, 2] * sin, _QUICK / step), _QUICK / step)
        drift = (gained - felt) / rolling.gravity
        pitch = pitch + slow(drift)
    yawing = smooth(gyro[:, 2] * cos - gyro[:, 0] * sin, _QUICK / step)
    check("its wheels on how it turns", yawing, turning, _SLIGHT_TURN)
    fused, felt = (smooth(x, 5 * _QUICK / step) for x in (pitch, pitch + drift))
    check("its accelerometer and wheels on how it leans", fused, felt, _SLIGHT_LEAN)
    return np.asarray(pitch)
