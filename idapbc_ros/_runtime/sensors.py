"""Joint state messages turned into a calibrated, continuous state.

This runs once for each message, on a few numbers, so it uses lists: NumPy would be slower.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from idapbc_ros._plant.plant import Plant

_TURN = 2 * math.pi
_LARGEST = 1e12


class UnusableError(Exception):
    """A message names our joints but cannot be used."""


class Sensors:
    """``read`` picks a message apart without side effects, and ``update`` takes it in."""

    def __init__(self, plant: Plant, settings: Mapping[str, Any]) -> None:
        self.joints, self._angular = plant.joints, plant.angular.tolist()
        self._signs = [settings[f"joints.{name}.sign"] for name in self.joints]
        self._offsets = [settings[f"joints.{name}.offset"] for name in self.joints]
        self._always_estimate = settings["estimate_velocity"]
        self._lag = 1 / (_TURN * settings["velocity_cutoff"])
        self._names: list[str] = []
        self._places: list[int] = []
        self._problem = ""
        self.position, self.velocity = [0.0] * plant.n, [0.0] * plant.n
        self.readings: list[float] = []
        self._turns = [0.0] * plant.n
        self._age = 0.0
        self.settled = False

    def forget(self) -> None:
        """Start the velocity estimate again, after a gap or a jump in time."""
        self.readings, self._age, self.settled = [], 0.0, False

    def read(
        self, names: list[str], position: Sequence[float], velocity: Sequence[float]
    ) -> tuple[list[float], list[float]] | None:
        """Return our joints' readings, with NaN for an absent velocity; None if none is ours."""
        if names != self._names:
            self._match(names)
        if not self._places:
            return None
        if self._problem:
            raise UnusableError(self._problem)
        if len(position) < len(names) or 0 < len(velocity) < len(names):
            raise UnusableError(
                f"short arrays: {len(names)} names, {len(position)} positions "
                f"and {len(velocity)} velocities"
            )
        angles = [position[place] for place in self._places]
        if len(velocity) and not self._always_estimate:
            speeds = [velocity[place] for place in self._places]
        else:
            speeds = [math.nan] * len(angles)
        for name, angle, speed in zip(self.joints, angles, speeds, strict=True):
            if not abs(angle) < _LARGEST:
                raise UnusableError(f"the position of '{name}' is {angle}, not a usable number")
            if abs(speed) >= _LARGEST:
                raise UnusableError(f"the velocity of '{name}' is {speed}, not a usable number")
        return angles, speeds

    def _match(self, names: list[str]) -> None:
        self._names = list(names)
        self._places = [names.index(name) for name in self.joints if name in names]
        missing = [name for name in self.joints if name not in names]
        twice = [name for name in self.joints if names.count(name) > 1]
        self._problem = ""
        if missing or twice:
            self._problem = f"the joint '{(missing or twice)[0]}' is " + (
                "missing" if missing else "named twice"
            )

    def update(self, readings: list[float], speeds: list[float], elapsed: float) -> None:
        """Take in readings that are ``elapsed`` seconds newer than the last."""
        previous, estimated = self.readings or readings, False
        fresh = not self.readings
        self._age += elapsed * (not fresh)
        for i, (reading, speed, sign) in enumerate(zip(readings, speeds, self._signs, strict=True)):
            step = reading - previous[i]
            if self._angular[i] and abs(step) > math.pi:
                short = math.remainder(step, _TURN)
                # Only a sensor that stays within one turn can have crossed a seam.
                if abs(short) < 1.5 and max(abs(reading), abs(previous[i])) <= _TURN + 1e-6:
                    self._turns[i] += sign * (short - step)
                    step = short
            self.position[i] = sign * reading + self._offsets[i] + self._turns[i]
            if math.isnan(speed):
                estimated = True
                kept = 0.0 if fresh else self._lag * self.velocity[i]
                self.velocity[i] = (kept + sign * step) / (self._lag + elapsed)
            else:
                self.velocity[i] = sign * speed
        self.readings = readings
        self.settled = not estimated or self._age >= 2 * self._lag

    def drop_turns(self, index: int, centre: float) -> None:
        """Count an angle's turns afresh, from the one nearest to ``centre``."""
        error = self.position[index] - centre
        whole = error - math.remainder(error, _TURN)
        self._turns[index] -= whole
        self.position[index] -= whole
