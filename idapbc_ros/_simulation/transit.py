"""The ways to and from the controller: commands come late, and readings come in bursts."""

from __future__ import annotations

from collections import deque
from typing import Generic, TypeVar

import numpy as np

from idapbc_ros._arrays import Array

Reading = TypeVar("Reading")

# Seconds between the stamps of readings that arrive together.
_APART = 1e-5


class Commands:
    """Each acts after ``delay`` ± ``jitter``, and never before an older one. Times are in steps."""

    def __init__(
        self, first: Array, delay: float, jitter: float, random: np.random.Generator
    ) -> None:
        self._acting = first
        self._delay, self._jitter, self._random = delay, jitter, random
        self._waiting: deque[tuple[int, Array]] = deque()
        self._now = 0

    def send(self, command: Array) -> None:
        """Put a command on its way."""
        delay = self._delay
        if self._jitter:
            delay += self._random.uniform(-self._jitter, self._jitter)
        self._waiting.append((self._now + round(delay), np.array(command)))

    def step(self) -> Array:
        """Return the command that acts during this step, and go on to the next."""
        while self._waiting and self._waiting[0][0] <= self._now:
            self._acting = self._waiting.popleft()[1]
        self._now += 1
        return self._acting


class Pace:
    """Picks the control periods in which something happens, at once and then every ``interval``."""

    def __init__(self, interval: float, rate: float) -> None:
        self._periods = max(interval * rate, 1.0)
        self._last_turn = -1

    def due(self, period: int) -> bool:
        """Return whether it is time, which is true once for each interval."""
        turn = int(period / self._periods + 1e-9)
        due = turn > self._last_turn
        self._last_turn = turn
        return due


class Bursts(Generic[Reading]):
    """Holds readings back, and lets them through together every ``burst`` seconds."""

    def __init__(self, burst: float, rate: float) -> None:
        self._pace, self._period = Pace(burst, rate), 1 / rate
        self._held: list[Reading] = []
        self._count = 0
        self._spread = 0.0

    def arrivals(self, reading: Reading) -> list[tuple[Reading, float]]:
        """Take this period's reading. Return those that arrive, each with its stamp's time step."""
        self._held.append(reading)
        due = self._pace.due(self._count)
        self._count += 1
        if not due:
            return []
        held, self._held = self._held, []
        apart = min(_APART, self._period / (2 * len(held)))
        arrivals = [(held[0], len(held) * self._period - self._spread)]
        arrivals += [(later, apart) for later in held[1:]]
        self._spread = apart * (len(held) - 1)
        return arrivals
