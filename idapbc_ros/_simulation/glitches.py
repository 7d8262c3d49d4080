"""Single wrong samples."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._simulation.flaws import Flaws


class Glitches:
    """Each of ``sensors`` errs on its own, but never in its first sample, nor twice in a row."""

    def __init__(self, sensors: int, flaws: Flaws, rate: float) -> None:
        self._chance = flaws.glitch_rate / min(flaws.sensor_rate or rate, rate)
        self._size = flaws.glitch_size
        self._wrong = np.ones(sensors, dtype=bool)

    def errors(self, random: np.random.Generator) -> Array:
        """Return each sensor's error in the next sample: zero, or the glitch's size either way."""
        self._wrong = (random.random(len(self._wrong)) < self._chance) & ~self._wrong
        if not self._wrong.any():
            return np.zeros(len(self._wrong))
        return np.where(self._wrong, self._size * random.choice((-1, 1), len(self._wrong)), 0.0)
