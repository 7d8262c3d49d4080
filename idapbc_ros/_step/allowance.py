"""How much more work this step may put into predicting and searching."""

from __future__ import annotations

import math

import casadi as ca

from idapbc_ros._graphs.stage import Constant, State
from idapbc_ros._step.context import Context, StepStage


class Allowance(StepStage):
    """Work that can wait stops once the allowance is spent, and goes on in the next step.

    A computer's has no end, and then all of this costs nothing.
    """

    _left = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "allowance")
        self.operations = context.processor.allowance
        self.has_end = math.isfinite(self.operations)
        self._left = self.operations if self.has_end else Constant(1)

    @property
    def lasts(self) -> ca.SX:
        """Whether any is left."""
        return self._left > 0

    def renew(self) -> None:
        """Start a step."""
        if self.has_end:
            self._left = self.operations

    def spend(self, operations: int) -> None:
        """Count some work."""
        if self.has_end:
            self._left -= operations
