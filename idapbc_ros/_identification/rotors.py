"""Weighing the wheels' rotors by their rattle in the play.

Whatever the play does, a wheel gets the motor's torque u less what its rotor J takes, and the
encoder reads that rotor's angle φ. So, summed over both wheels, the pitch θ obeys

    θ̈ = a (u − J φ̈ − b φ̇ − f sign φ̇) + c θ.

In a rigid robot φ̈ follows from the other terms, so J hardly shows. A rotor that crosses its play
moves by itself, and least squares finds J as a ratio, with no need of the masses or of the play.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, signal

from idapbc_ros._arrays import Array
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._identification.windows import LONGEST_DELAY, STEP, Windows
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import PITCH

# The equation is judged in bands around these multiples of the rate of falling. Below them the
# robot moves as if it were rigid, and above them the sensors' noise and the tyres take over.
_BANDS = (5.0, 7.0, 10.0)
# A band's filter reaches this many deviations to each side. One is between these many seconds.
_REACH, _WIDTHS = 4.5, (1.5 * STEP, 0.07)
# The IMU may be this many seconds behind the encoders, or ahead.
_SKEW = 0.02
# Dry friction turns within this share of the usual speed.
_SLIDING = 0.1
# It takes between these many stretches of a log. A rotor is believed if it is so many deviations.
_FEWEST, _MOST, _SURE = 6, 100, 3.0
# Nor is one ever known better than to this share.
_BEST = 0.05


class Rotor(NamedTuple):
    """The inertia of each wheel's rotor, and its standard deviation, in kg m².

    ``delay`` is the seconds by which it answers an effort, roughly.
    """

    inertia: float
    spread: float
    delay: float

    def put_into(self, plant: Plant) -> Plant:
        """Return the plant with these rotors and this delay."""
        rotors = np.append(np.full(plant.m, self.inertia), 0)
        hardware = replace(plant.hardware, rotor_inertia=rotors, delay=max(self.delay, 0.0))
        return replace(plant, hardware=hardware)


def _filtered(values: Array, width: float, order: int = 0, late: float = 0.0) -> Array:
    """Return a derivative of rows that are delayed, and passed around √2 / ``width`` rad/s."""
    half = round((_REACH * width + _SKEW) / STEP)
    x = (STEP * np.arange(-half, half + 1) - late) / width
    kernel = np.polynomial.HermiteE.basis(order + 2)(x) * np.exp(-(x**2) / 2) / (-width) ** order
    return np.asarray(signal.fftconvolve(values, kernel[None], "valid", axes=1))


def _in_band(plant: Plant, windows: Windows, width: float) -> Rotor:
    """Fit the equation, the delay and the IMU's lag. Leaving out each part gives the spread."""
    forward = np.sign(plant.linearisation.mass[PITCH, :PITCH])
    angle, pitch = windows.position[..., :PITCH] @ forward, windows.position[..., PITCH]
    # Friction may act on the rotor, or on the wheel, which does not rattle.
    speed = windows.velocity[..., :PITCH]
    speeds = (speed, ndimage.gaussian_filter1d(speed, width / STEP / 2, axis=1))
    slidings = [np.tanh(x / (_SLIDING * speed.std() + 1e-300)) @ forward for x in speeds]
    drag = windows.from_motion(plant)
    # The angles' trend is taken out, since a filter that is cut short lets a little of it through.
    angle = signal.detrend(angle)
    others = [_filtered(angle, width, 2), _filtered(angle, width, 1)]
    others += [_filtered(x, width) for x in slidings]

    def terms(delay: float, skew: float) -> Array:
        torque = np.pad((windows.efforts(delay)[0] + drag) @ forward, ((0, 0), (0, 1)), "edge")
        first = _filtered(torque, width, 0, STEP / 2)
        return np.dstack([first, *others, *(_filtered(pitch, width, k, -skew) for k in (0, 2))])

    def solve(rows: Array) -> Array:
        rows = rows.reshape(-1, rows.shape[2])
        units = np.linalg.norm(rows[:, :-1], axis=0) + 1e-300
        return np.append(np.linalg.lstsq(rows[:, :-1] / units, rows[:, -1])[0] / units, -1)

    def left(lags: Array) -> Array:
        rows = terms(*lags) * weights
        return np.asarray(rows @ solve(rows) / (np.linalg.norm(rows[..., -1]) + 1e-300))

    weights, bounds = np.ones((len(windows), 1, 1)), ([-_SKEW, -_SKEW], [LONGEST_DELAY, _SKEW])
    delays = np.arange(0, LONGEST_DELAY / 2, width / 2)
    lags = min((np.array([x, 0]) for x in delays), key=lambda x: float(np.linalg.norm(left(x))))
    # A stretch with a knock in it counts for less.
    squares = (left(lags) ** 2).mean(axis=1)
    weights = (1 + squares / (3 * np.median(squares) + 1e-300))[:, None, None] ** -0.5
    lags = optimize.least_squares(
        lambda x: left(x).ravel(), lags + 1e-4, bounds=bounds, x_scale=width
    ).x
    rows = terms(*lags) * weights
    parts = np.arange(len(rows)) * _FEWEST // len(rows)
    factors = np.array([solve(rows[parts != k]) for k in range(_FEWEST)])
    inertias = -factors[:, 1] / (factors[:, 0] + 1e-300)
    return Rotor(float(inertias.mean()), float(inertias.std() * np.sqrt(_FEWEST - 1)), lags[0])


def weigh(plant: Plant, windows: Windows) -> Rotor | None:
    """Return the rotor of a robot on wheels, or None if no rattle shows it."""
    if not rolls(plant) or drives.speed_loops(plant) or len(longer := windows.joined()) < _FEWEST:
        return None
    falling = max(plant.linearisation.falling_rate, 2.0)
    widths = np.clip(np.sqrt(2) / np.multiply(_BANDS, falling), *_WIDTHS)
    found = np.array([_in_band(plant, longer.some(_MOST), width) for width in widths])
    inertia, scatter, delay = np.median(found, axis=0).tolist()
    # Bands that disagree show what the equation lacks.
    spread = np.linalg.norm([scatter, found[:, 0].std(), _BEST * inertia])
    return Rotor(inertia, float(spread), delay) if inertia > _SURE * spread else None
