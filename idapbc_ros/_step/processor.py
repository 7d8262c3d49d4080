"""What the step is built to run on."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.dialects import DOUBLE, FLOAT, Dialect

# With the rest of a step, this is under 100,000 instructions on a Cortex-M4F for a small robot.
_SMALL_ALLOWANCE = 25_000


@dataclass(frozen=True)
class Processor:
    """The default is a computer.

    Attributes:
        single: Whether numbers are in single precision.
        allowance: The operations that one step may spend on predicting and searching.
        moves: Whether the step has the code for moves. Without it, a move is a glide.
        paths: Whether it has that for paths, too.
    """

    single: bool = False
    allowance: float = math.inf
    moves: bool = True
    paths: bool = True

    @staticmethod
    def small_board(single: bool) -> Processor:
        """Return a microcontroller."""
        return Processor(single, _SMALL_ALLOWANCE)

    @property
    def rounding(self) -> float:
        """The share of itself by which one operation may change a number."""
        return float(np.finfo(np.float32 if self.single else np.float64).eps)

    def within(self, limits: Array) -> Array:
        """Return limits on either side of zero as this processor holds them, but no wider."""
        if not self.single:
            return limits
        rounded = limits.astype(np.float32)
        inward = np.nextafter(rounded, np.float32(0))
        return np.where(np.abs(rounded) > np.abs(limits), inward, rounded).astype(float)

    @property
    def dialect(self) -> Dialect:
        """The C in which the step is written."""
        return FLOAT if self.single else DOUBLE


COMPUTER = Processor()
