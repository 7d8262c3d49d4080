"""What the IMU of a robot on wheels says of its motion, beside what the wheels say.

No torque enters, so this holds whatever the motors do. A tyre that rolls has its rim at the speed
that the IMU finds for it, ẋ ∓ b ψ̇. And about the line where the tyres touch, only gravity and
outside forces change the angular momentum.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from scipy import integrate, signal

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.departures import natural_frequency
from idapbc_ros._diagnosis.flight import Flight
from idapbc_ros._diagnosis.slices import Trace
from idapbc_ros._host.flight_format import IMU
from idapbc_ros._identification.pitch_series import in_axle_frame, smooth
from idapbc_ros._plant.rolling import PITCH, Rolling

# The step's own pitch leans on the wheels, so for these last seconds the gyro alone is followed.
_DISTRUSTED = 1.5
# In radians of the robot's fall: the smoothing of a speed and of a force, and a speed's memory.
_QUICK, _BLOW, _MEMORY = 0.15, 0.3, 3.0
# Beyond this lean in rad, the robot may be on the floor.
_DOWN = 0.8
# The pitch may be off by these rad, and drift by these rad/s. A slip of so many √(g l) is noise.
_TILT, _NOISE = np.array([0.04, 0.03]), 0.02


class Signs(NamedTuple):
    """Factors on the wheels' readings, and on the gyro's pitch and its yaw."""

    left: int = 1
    right: int = 1
    pitch: int = 1
    yaw: int = 1


def _integral(values: Array, time: Array) -> Array:
    return np.asarray(integrate.cumulative_trapezoid(values, time, axis=0, initial=0))


class Footing:
    """The flight from when the step took over, on an even grid, with some signs reversed.

    Attributes:
        time: The grid.
        pitch: At each time, from the equilibrium.
        pitching: Its rate.
        up: True until the robot is first down.
        driven: The rims' mean speed against the body.
        slip: By how much each has lately outrun the IMU, in √(g l).
        sinking: The mean of the same for the axle's speed downward, which it cannot have.
        shove: The moment from outside, as the lean in rad at which gravity gives as much.
        moments: The size of all the other moments, likewise.
    """

    def __init__(self, flight: Flight, signs: Signs) -> None:
        plant, self._flight = flight.plant, flight
        self._rolling = rolling = cast(Rolling, plant.mechanism)
        self.frequency = natural_frequency(plant)
        self.speed = float(np.sqrt(rolling.gravity * max(rolling.height, rolling.wheels.radius)))
        self._step = max(float(np.median(np.diff(flight.time))), 0.5 / flight.blueprint.design.rate)
        self.time = time = np.arange(flight.time[flight.first], flight.time[-1], self._step)
        self._split = max(flight.time[flight.last] - _DISTRUSTED, time[0])
        imu = self._on_grid(flight.table("imu", list(IMU)))
        _, gyro, force, self._lever = in_axle_frame(plant, imu, "", flight.parameters)
        self._wheels = self._on_grid(self._angles()) * signs[:2]
        self._pitch = pitch = self._from_gyro(signs.pitch * gyro[:, 1])
        self.pitch, self.pitching = pitch - plant.equilibrium[PITCH], self._rate(pitch)
        self.up = np.cumsum(np.abs(self.pitch) > _DOWN) == 0
        cos, sin = np.cos(pitch), np.sin(pitch)
        turning = self._smooth(signs.yaw * (gyro[:, 2] * cos - gyro[:, 0] * sin))
        ahead = self._lever[0] * cos + self._lever[2] * sin
        felt = _integral(force[:, 0] * cos + force[:, 2] * sin + ahead * turning**2, time)
        speed = self._smooth(felt) - self._rate(ahead) + self._lever[1] * turning
        spinning = self._rate(self._wheels * -rolling.gearing[:2, PITCH])
        self.driven = rolling.wheels.radius * spinning.mean(axis=1)
        rims = rolling.wheels.radius * (spinning + self.pitching[:, None])
        gained = self._without_tilt(self._lately(rims.mean(axis=1) - speed))
        veered = np.diff(rims)[:, 0] / 2 - rolling.axle.half_track * turning
        self.slip = (gained[:, None] + np.outer(veered, [-1, 1])) / self.speed
        risen = _integral(force[:, 2] * cos - force[:, 0] * sin - rolling.gravity, time)
        risen = self._smooth(risen) - self._rate(self._lever[2] * cos - self._lever[0] * sin)
        self.sinking = float(np.abs(self._lately(risen)).mean()) / self.speed
        self.shove, self.moments = self._moments(speed, spinning)

    def _on_grid(self, table: Array) -> Array:
        rows = np.isfinite(table).all(axis=1) & (self._flight.columns["usable"] > 0)
        return np.column_stack(
            [np.interp(self.time, self._flight.time[rows], x) for x in table[rows].T]
        )

    def _angles(self) -> Array:
        """Return each wheel's angle as the step read it."""
        positions = self._flight.table("position", self._flight.plant.joints)
        return np.asarray(positions @ self._rolling.gearing[:2].T)

    def _smooth(self, values: Array, radians: float = _QUICK) -> Array:
        return smooth(values, radians / self.frequency / self._step)

    def _rate(self, values: Array, radians: float = _QUICK) -> Array:
        return self._smooth(np.gradient(values, self._step, axis=0), radians)

    def _lately(self, values: Array) -> Array:
        """Return the change of the values, with the older part forgotten."""
        kept = np.exp(-self._step * self.frequency / _MEMORY)
        return np.asarray(signal.lfilter([1], [1, -kept], np.diff(values, prepend=values[0])))

    def _without_tilt(self, gained: Array) -> Array:
        """Take out the speed that a slight error in the pitch lends the IMU, through gravity."""
        time, noise = self.time - self.time[0], _NOISE * self.speed
        late = np.maximum(self.time - self._split, 0)
        lent = [self._lately(self._rolling.gravity * x) for x in (time, late**2 / 2)]
        columns, left = np.column_stack(lent) * _TILT, gained
        for _ in range(8):
            weights = self.up * self._step * self.frequency / (noise**2 + left**2)
            weighted = columns.T * weights
            left = gained - columns @ np.linalg.solve(
                weighted @ columns + np.eye(2), weighted @ gained
            ).clip(-1, 1)
        return left

    def _from_gyro(self, rate: Array) -> Array:
        """Return the step's pitch, and toward the end the gyro's, less its bias if that shows."""
        flight, turned = self._flight, _integral(rate, self.time)
        fused = self._on_grid(flight.table("position", flight.plant.joints))[:, PITCH]
        split = int(np.searchsorted(self.time, self._split))
        if split * self._step > 1:
            turned -= np.polyfit(self.time[:split], (turned - fused)[:split], 1)[0] * self.time
        return np.append(fused[:split], fused[split] + turned[split:] - turned[split])

    def _moments(self, speed: Array, spinning: Array) -> tuple[Array, Array]:
        mass, (x, _, z), inertia, *spins = self._rolling.inertias
        cos, sin, radius = np.cos(self._pitch), np.sin(self._pitch), self._rolling.wheels.radius
        forward, upward = x * cos + z * sin, z * cos - x * sin
        parts = [
            (mass * radius + upward) * self._rate(speed, _BLOW),
            (inertia[1, 1] + upward * radius) * self._rate(self.pitching, _BLOW),
            self._rate(spinning @ spins, _BLOW),
            -self._smooth(forward * (self._rolling.gravity + radius * self.pitching**2), _BLOW),
        ]
        weight = mass * self.speed**2
        return self._lately(np.sum(parts, axis=0) / weight), np.abs(parts).sum(axis=0) / weight

    @property
    def misfit(self) -> float:
        """The usual slip of the worse wheel while the robot is up, by its mean square root."""
        return (
            float(np.sqrt(np.abs(self.slip[self.up]).max(axis=1)).sum() / max(self.up.sum(), 1))
            ** 2
        )

    def trace(self, until: float) -> Trace:
        """Return the flight's rows up to a time, with these signs and this pitch."""
        old = self._flight.trace
        shafts = np.column_stack([self._wheels, self._pitch])
        position = shafts @ np.linalg.inv(self._rolling.gearing).T
        rows = (self.time[0] <= old.time) & (
            old.time <= min(until, self.time[self.up].max(initial=0))
        )
        position = np.column_stack([np.interp(old.time[rows], self.time, x) for x in position.T])
        return Trace(old.time[rows], position, old.command[rows])


def has_footing(flight: Flight) -> bool:
    """Return whether a flight is on wheels, and has enough of an accelerometer's readings."""
    if not flight.plant.base.mobile:
        return False
    table = np.hstack(
        [flight.table("imu", list(IMU)), flight.table("position", flight.plant.joints)]
    )
    rows = (
        np.isfinite(table).all(axis=1) & table[:, 7:10].any(axis=1) & (flight.columns["usable"] > 0)
    )
    lasts = flight.time[-1] - flight.time[flight.first] > 20 / flight.blueprint.design.rate
    return bool(flight.first < flight.last and lasts and rows[flight.first :].sum() > 20)
