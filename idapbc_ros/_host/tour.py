"""Driving a balancing robot to and fro with a dither on its motors, and writing a fit's log."""

from __future__ import annotations

import cmath
import math
from pathlib import Path
from typing import cast

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._host.log_writer import LogWriter
from idapbc_ros._law.design import Design
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.rolling import HEADING, PITCH, TRAVEL
from idapbc_ros._step.sensing.observer_design import typical_effort

# It stands for this many seconds first, so that a hand can let go. It grows and fades over so many.
_SETTLING, _GROWTH = 2.0, 3.0
# The patch of floor has a radius of this many metres, or this many heights of the centre of mass.
_LEAST_PATCH, _PATCH = 0.5, 2.0
# The waves of the travel: their amplitudes in patches, and their accelerations in m/s².
_STRIDES, _SURGES = np.array([0.36, 0.08]), np.array([0.25, 0.55])
# The waves of the heading: their amplitudes in rad, and their frequencies over those of the travel.
_SWERVES, _SWERVING = np.array([0.5, 0.15]), np.array([1.45, 0.8])
# What the robot strays from those waves is made up at these rates, in 1/s: ahead, and to the side.
_HOMING, _SIDLING = 0.3, 0.15
# The dither has these waves for each motor, between these multiples of the rate of falling.
_WAVES, _BAND = 12, (0.5, 4.0)
# Its rms is at most this share of its peak, and what holds the body at this lean in rad.
_CREST, _HARDEST = 0.4, 0.12
# Everything shrinks beyond this lean in rad, and beyond this share of the way to the edge.
_STEEP, _FAR = 0.25, 0.7


class Tour(LogWriter):
    """Give ``step`` each state while the robot balances. It returns the effort to add.

    Args:
        design: The controller, of which only the rough model is used.
        path: The CSV.
        seconds: How long to record.
        share: The most dither, as a share of what the motors and the tyres can give.

    Attributes:
        patch: The metres from its start beyond which the recording ends.
        twist: The speed and the turn rate to ask for.
    """

    def __init__(self, design: Design, path: Path, seconds: float, share: float) -> None:
        super().__init__(design.plant, path)
        plant, base = design.plant, cast(TwoWheels, design.plant.base)
        linear, self._seconds = plant.linearisation, seconds
        self.patch = max(_LEAST_PATCH, _PATCH * base.height)
        paces = np.sqrt(_SURGES / (_STRIDES * self.patch))
        self._paces = np.array([paces, _SWERVING * paces])
        self._amplitudes = np.array([_STRIDES * self.patch, _SWERVES])
        self._sidling = _SIDLING / float(((self._amplitudes[0] * paces) ** 2).sum() / 2)
        self._falling = max(linear.falling_rate, 2.0)
        random = np.random.default_rng(0)
        band = np.geomspace(*_BAND, 2 * _WAVES) * random.uniform(0.97, 1.03, 2 * _WAVES)
        self._waves = np.minimum(self._falling * band.reshape(-1, 2).T, design.rate / 4)
        self._phases = random.uniform(0, 2 * np.pi, self._waves.shape)
        # One signal pitches the body, and the other turns it.
        self._mixing = np.sign(linear.inputs[[TRAVEL, HEADING]]).T
        response = np.linalg.solve(linear.mass, linear.inputs @ self._mixing)
        hardest = _HARDEST * self._falling**2 / np.abs(response[[PITCH, HEADING], [0, 1]])
        self._most = share * min(typical_effort(design).min(), base.traction)
        self._sizes = np.minimum(_CREST * self._most * np.array([1, 0.6]), hardest)
        self._stood = self._level = 0.0
        self._place, self.twist = 0j, np.zeros(2)

    def end(self, cause: str) -> None:
        """End it early, and keep the rows so far."""
        kept = f"; its first {self._time:.0f} s are in {self.path}" if self.begun else ""
        self.result = f"recording stopped: {cause}{kept}"
        self.close()

    def _step(
        self, position: Array, velocity: Array, applied: Array, commands: Array, elapsed: float
    ) -> Array | None:
        self._stood += elapsed
        if not self.begun:
            self._home, self._travel = position.copy(), position[TRAVEL]
            if self._stood < _SETTLING:
                return np.zeros(self._plant.m)
        self._write(position, velocity, applied, commands, elapsed)
        turned = math.remainder(position[HEADING] - self._home[HEADING], 2 * math.pi)
        self._place += cmath.rect(position[TRAVEL] - self._travel, turned)
        self._travel = position[TRAVEL]
        if abs(self._place) > self.patch:
            self.end(f"the robot strayed {self.patch:.2g} m from where it began")
        elif self._time >= self._seconds:
            self._succeed()
        if self.result:
            return None
        lean = abs(position[PITCH] - self._home[PITCH])
        room = math.sqrt(self.patch**2 - self._place.imag**2)
        if lean < _STEEP and abs(self._place.real) < _FAR * room:
            self._level = min(self._level + elapsed / _GROWTH, 1)
        else:
            self._level /= 1 + self._falling * elapsed / 2
        level = min(self._level, (self._seconds - self._time) / _GROWTH)
        phases, amplitudes = self._paces * self._time, level * self._amplitudes
        waves = amplitudes * np.exp(1j * phases)
        wanted, speeds, surges = ((waves * (1j * self._paces) ** k).imag.sum(1) for k in range(3))
        # It moves sideways as a car parks: by turning one way forward, and the other in reverse.
        sidling = np.array([0, -self._sidling * self._place.imag])
        astray = (self._place.real, turned) - wanted - sidling * speeds[0]
        self.twist = speeds + sidling * surges[0] - _HOMING * astray
        signals = np.sin(self._waves * self._time + self._phases).sum(axis=1) / np.sqrt(_WAVES / 2)
        dither = self._mixing @ (level * self._sizes * signals)
        return np.asarray(np.clip(dither, -self._most, self._most))
