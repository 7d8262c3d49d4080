"""Applying the efforts of a bring-up check or a recording, which Python works out."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.stage import Input
from idapbc_ros._plant.drives import speed_loops
from idapbc_ros._step.causes import Cause
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core


class Shaking(StepStage):
    """The step then never engages.

    Attributes:
        shaking_wanted: Whether to shake in place of engaging.
        shaking_effort: The effort to apply. A mobile base's velocity drive gets it as its speed.
        shaking_failed: Whether the shaking, once it is over, has found a fault.
    """

    shaking_wanted = Input()
    shaking_effort = Input()
    shaking_failed = Input()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "shaking")
        self._core = core
        self.shaking_wanted = self.shaking_failed = False
        self.shaking_effort = np.zeros(self.plant.m)

    def apply(self) -> None:
        """Apply the effort, and let go near a stop. A sign may be wrong, so nothing is braked."""
        effort = ca.SX(self.shaking_effort)
        # The model cannot turn an effort into a speed while a hand holds the robot up.
        if self.plant.base.mobile and (loops := speed_loops(self.plant)):
            self._core.drives.run_at(self.shaking_effort)
            effort[[j for _, j in loops]] = 0
        self._core.drives.apply(effort)
        self._core.modes.let_go_if(self._near_stops)

    def _near_stops(self) -> list[Cause]:
        core = self._core
        return core.rules.near_limit(core.sensors.position, self.parameters.limit_margin)
