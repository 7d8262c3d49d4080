"""Simulated encoders, with the rig's flaws."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.glitches import Glitches


class SimulatedEncoders:
    """One on each shaft."""

    def __init__(self, design: Design, flaws: Flaws) -> None:
        plant = design.plant
        self._flaws = flaws
        count = plant.hardware.resolution
        if flaws.encoder_counts:
            count = np.where(plant.revolute_shafts, TURN, 1.0) / flaws.encoder_counts
        self._coarse = np.flatnonzero(count > 0)
        self._count = count[self._coarse]
        self._zero, self._slip, self._freeze = (
            np.array([given.get(name, 0.0) for name in plant.shafts])
            for given in (flaws.zero_error, flaws.slip, flaws.freeze)
        )
        self._last = np.full(plant.n, np.nan)
        self._sizes = (design.envelope.reshape(2, -1) @ np.abs(plant.gearing.T)).ravel()
        self._glitches = Glitches(plant.n, flaws, design.rate)

    def read(self, shafts: Array, time: float, random: np.random.Generator) -> Array:
        """Return what they make of the shafts' true positions and speeds."""
        state, flaws = shafts.copy(), self._flaws
        position, speed = state.reshape(2, -1)
        if flaws.noise:
            state += flaws.noise * self._sizes * random.standard_normal(len(state))
        if flaws.zero_error or flaws.slip:
            state += np.append(self._zero + time * self._slip, self._slip)
        if flaws.glitch_rate:
            position += self._glitches.errors(random)
        if len(self._coarse):
            position[self._coarse] = np.rint(position[self._coarse] / self._count) * self._count
        if flaws.freeze:
            frozen = (self._freeze > 0) & (self._freeze <= time) & np.isfinite(self._last)
            position[frozen] = self._last[frozen]
            speed[frozen] = 0.0
            self._last = position.copy()
        return state
