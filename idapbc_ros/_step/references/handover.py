"""Changing from one law to another with no jump in the effort."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import choose
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core

# The difference between the two laws fades with this time constant in seconds.
_FADE = 0.015


class Handover(StepStage):
    """A new law starts from the last effort, and the difference fades."""

    _difference = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "handover")
        self._clock = core.clock
        self._drives = core.drives
        self._difference = np.zeros(self.plant.m)

    def begin(self, new_effort: ca.SX, changed: Any = True) -> None:
        """If the law has ``changed``, note how far its effort is from the last one."""
        self._difference = choose(changed, self._drives.last_effort - new_effort, self._difference)

    def clear(self) -> None:
        """Leave nothing to fade."""
        self._difference = 0

    def fade(self) -> ca.SX:
        """Return what is left of the difference, and let it fade by one step."""
        left = self._difference
        self._difference = left * _FADE / (_FADE + self._clock.elapsed)
        return left
