"""A log cut into short slices, with the mean accelerations that the readings show in each.

A slice has the weights (1 − s²)² and s (1 − s²)², for s from −1 to 1. They vanish at its ends with
their slopes, so ∫ w q̈ = ∫ ẅ q needs no derivative of the readings, and no first state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._graphs import graphs
from idapbc_ros._plant import drives

# The model is evaluated once in each bin. Each slice starts half-way through the last.
BINS = 12
# A slice lasts this many radians of the robot's natural frequency.
_LENGTH = 1.2
# On wheels it lasts this many, since their readings are taken to have this many radians of play.
_ON_WHEELS, _PLAY = 1.8, np.array([0.015, 0.015, 0.005])
# A gap between rows of more than this share of a slice spoils it.
_GAP = 0.2


@dataclass(frozen=True, eq=False)
class Trace:
    """Rows of readings, in radians or metres, and of the commands that were held from then on."""

    time: Array
    position: Array
    command: Array


def slice_seconds(departures: Departures) -> float:
    """Return about how long a slice lasts."""
    return (_ON_WHEELS if departures.plant.base.mobile else _LENGTH) / departures.frequency


def reading_noise(position: Array, resolution: Array) -> Array:
    """Return each reading's deviation: its rounding, or the roughness of its calmer rows."""
    rough = np.abs(np.diff(position, 4, axis=0)) if len(position) > 4 else 0 * position
    return np.asarray(np.maximum(resolution / np.sqrt(12), np.median(rough, axis=0) / 5.6))


class Slices:
    """Arrays of accelerations have an axis for the slices, the two weights, and the joints.

    Args:
        departures: The model.
        trace: The log, whose time rises.
        pivot: The pose that a wrong sign or scale leaves in place.
        since: The time at which the first slice starts.

    Attributes:
        starts: The time at which each slice starts.
        length: The seconds that each lasts.
        measured: The accelerations that the readings show.
        noise: The deviation that the readings' own gives to those.
    """

    def __init__(self, departures: Departures, trace: Trace, pivot: Array, since: float) -> None:
        self.departures, self._pivot, self._trace = departures, pivot, trace
        period = max(float(np.median(np.diff(trace.time))), 0.5 / departures.design.rate)
        rows = max(round(slice_seconds(departures) / BINS / period), 1)
        count = max(int((trace.time[-1] - since) / period + 1e-6) // rows, 2)
        times = since + period * np.arange(count * rows)
        away = np.column_stack([np.interp(times, trace.time, q) for q in trace.position.T]) - pivot
        self.length = BINS * rows * period
        self._edges = since + period * (rows * np.arange(count + 1) - 0.5)
        self._away = away.reshape(count, rows, -1).mean(axis=1)
        self._rate = np.gradient(self._away, rows * period, axis=0)
        held = trace.command[:-1] * np.diff(trace.time)[:, None]
        self._impulses = np.vstack([0 * held[:1], np.cumsum(held, axis=0)])

        s = np.linspace(-1, 1, BINS * rows)
        weights = np.array([(1 - s**2) ** 2, 2 * s * (1 - s**2) ** 2])
        weights /= weights[0].sum()
        bending = np.diff(np.pad(weights, ((0, 0), (1, 1))), 2) / period**2
        self._weights = weights.reshape(2, BINS, rows).sum(axis=2)
        firsts = np.arange(0, count - BINS + 1, BINS // 2)
        firsts = firsts[self._unbroken(since + period * rows * firsts)]
        self.starts = since + period * rows * firsts
        self._bins = firsts[:, None] + np.arange(BINS)
        self.measured = bending @ away[rows * firsts[:, None] + np.arange(BINS * rows)]
        noise = reading_noise(trace.position, departures.plant.resolution)
        self.noise = np.linalg.norm(bending, axis=1)[:, None] * noise
        if departures.plant.base.mobile:
            # Crossing the play is a step in the reading, and not a noise that averages out.
            steps = np.cumsum(bending, axis=1).std(axis=1)[:, None]
            play = np.abs(np.linalg.inv(departures.plant.gearing)) @ _PLAY
            self.noise = np.hypot(self.noise, steps * play)

    def __len__(self) -> int:
        """Return the number of slices."""
        return len(self.starts)

    def _unbroken(self, starts: Array) -> Array:
        time = self._trace.time
        gaps = np.flatnonzero(np.diff(time) > _GAP * self.length)
        inside = (time[gaps + 1] > starts[:, None]) & (time[gaps] < starts[:, None] + self.length)
        return np.asarray(~inside.any(axis=1))

    @property
    def positions(self) -> Array:
        """The readings in each bin of each slice."""
        return np.asarray(self._away[self._bins] + self._pivot)

    @property
    def masses(self) -> Array:
        """The model's M in the middle of each slice."""
        plant = self.departures.plant
        middles = self.positions.mean(axis=1) - plant.equilibrium
        return graphs.rows(plant.terms, middles)[0].reshape(-1, plant.n, plant.n)

    def keep(self, wanted: Array) -> None:
        """Drop the other slices."""
        self.starts, self._bins = self.starts[wanted], self._bins[wanted]
        self.measured = self.measured[wanted]

    def _signals(self, delay: float) -> Array:
        """Return each bin's mean command as it arrives, or for a velocity drive its mean rate."""
        plant, time = self.departures.plant, self._trace.time
        sent, width = self._edges - plant.hardware.delay - delay, np.diff(self._edges)[:, None]
        sums = np.column_stack([np.interp(sent, time, column) for column in self._impulses.T])
        for _, j in drives.speed_loops(plant):
            middles = time + np.gradient(time) / 2
            sums[:, j] = np.interp(sent, middles, self._trace.command[:, j])
        return np.asarray(np.diff(sums, axis=0) / width)

    def _arguments(self, vector: Array, signs: Array) -> tuple[Array, ...]:
        return self._away, self._rate, self._signals(vector[-1]), vector, signs, self._pivot

    def predicted(self, vector: Array, signs: Array) -> Array:
        """Return the accelerations that the model gives along the measured motion."""
        (values,) = graphs.rows(self.departures.motion, *self._arguments(vector, signs))
        return np.asarray(self._weights @ values[self._bins])

    def sizes(self, vector: Array, signs: Array) -> Array:
        """Return the rms in each slice of the parts of that: from the drives, and all else."""
        away, rate, signals, *others = self._arguments(vector, signs)
        (whole,) = graphs.rows(self.departures.motion, away, rate, signals, *others)
        (undriven,) = graphs.rows(self.departures.motion, away, rate, 0 * signals, *others)
        squares = undriven**2 + (whole - undriven) ** 2
        return np.asarray(np.sqrt(self._weights[0] @ squares[self._bins]))

    def slopes(self, vector: Array, signs: Array) -> Array:
        """Return the derivative of ``predicted`` by the departures, along a last axis."""
        plant, step = self.departures.plant, self.length / BINS / 4
        by_vector, by_signal = (
            x.reshape(len(x), plant.n, -1)
            for x in graphs.rows(self.departures.slopes, *self._arguments(vector, signs))
        )
        later = (self._signals(vector[-1] + step) - self._signals(vector[-1] - step)) / (2 * step)
        by_vector[:, :, -1] = np.einsum("bnm,bm->bn", by_signal, later)
        return np.asarray(np.einsum("wb,sbnp->swnp", self._weights, by_vector[self._bins]))
