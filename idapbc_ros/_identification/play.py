"""Guessing on which side of its play each wheel's motor stands.

The encoder of a geared wheel is on the motor, so it reads the wheel's angle plus a twist of up to
half the play. That is as large as much of a balancing robot's motion, and follows the torque, so a
fit that ignored it would take it for a lighter robot. The twist is fitted as a sum of *sides*: the
sign, at several lags, of the torque that the rotor passes on, since crossing takes time, and
that of the speed, for unknown friction.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant

_LAGS = (0.0, 0.01, 0.025, 0.05)
# Signals are smoothed over this share of the time constant of falling, and a sign turns within this
# share of their rms.
_SMOOTHING, _SOFT = 0.09, 0.3


def count(plant: Plant) -> int:
    """Return how many sides each motor has. On a fixed base, ``flexing`` finds the play."""
    return (len(_LAGS) + 1) * rolls(plant)


def _needed(plant: Plant, position: Array, speed: Array, acceleration: Array) -> Array:
    """Return the torque that the wheels need for a motion, with their common part from the pitch.

    The pitch has no play in its reading, and no motor in its equation.
    """
    gradient = graphs.rows(plant.terms, position - plant.equilibrium)[1]
    mass = plant.linearisation.mass - np.diag(plant.hardware.rotor_inertia)
    force = acceleration @ mass + gradient + plant.viscous * speed
    common = mass @ np.append(np.sign(mass[-1, :-1]), 0)
    return np.asarray(force - np.outer(force[:, -1], common / common[-1]))[:, :-1]


def sides(plant: Plant, position: Array, effort: Array, in_volts: Array, step: float) -> Array:
    """Return numbers within ±½ by row, input and side, for rows that are ``step`` seconds apart."""
    seconds = _SMOOTHING / max(plant.linearisation.falling_rate, 2.0)

    def smooth(values: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter1d(values, seconds / step, 0, mode="nearest"))

    speed = np.gradient(smooth(position), step, axis=0)
    acceleration, rows = np.gradient(speed, step, axis=0), np.arange(len(effort))
    torque = smooth(effort)[np.maximum(rows - round(plant.hardware.delay / step), 0)]
    torque -= drives.emf_damping(plant)[:-1] * in_volts * speed[:, :-1]
    torque -= (plant.hardware.rotor_inertia * acceleration)[:, :-1]
    if loops := [j for _, j in drives.speed_loops(plant)]:
        torque[:, loops] = _needed(plant, position, speed, acceleration)[:, loops]
    lagged = [torque[np.maximum(rows - round(lag / step), 0)] for lag in _LAGS]
    signals = np.stack([*lagged, speed[:, :-1]], axis=2)
    usual = 1.5 * np.median(np.abs(signals), axis=0) + 1e-300
    return np.asarray(np.tanh(signals / (_SOFT * usual)) / 2)
