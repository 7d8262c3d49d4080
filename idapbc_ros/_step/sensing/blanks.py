"""Readings that may be no more than the 0.0 that a driver gives before its first message."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, either, not_, some
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.sensors import LARGEST, Sensors

# A stiffness counts as negative below this share of the largest.
_ROUNDING = 1e-9


class Blanks(StepStage):
    """A joint that would fall is blank until it reads something other than zero.

    No real robot stays on an unstable equilibrium to the last digit. A motor, or a joint that
    hangs, may well rest at zero. An IMU's zeros are no usable reading in the first place.

    Attributes:
        ended: Whether the last reading followed a joint's blank ones, and was real.
    """

    ended = Output()
    _blank = State()

    def __init__(self, context: Context, sensors: Sensors, doubting: Callable[[], ca.SX]) -> None:
        """``doubting`` says whether the parameters ask for this."""
        super().__init__(context, "blanks")
        self._sensors = sensors
        self._doubting = doubting
        plant = self.plant
        stiffness = np.linalg.eigvalsh(plant.linearisation.stiffness)
        falls = stiffness[0] < -_ROUNDING * np.abs(stiffness).max() and not plant.hardware.imu
        self._watched = 1.0 * (falls & ~plant.driven)
        self._blank = self._watched
        self.ended = False

    @property
    def remain(self) -> ca.SX:
        """Whether any joint is still blank."""
        return both(self._doubting(), some(self._blank))

    def restart(self) -> None:
        """Doubt zeros again, since the driver may have been restarted too."""
        self._blank = self._watched

    def update(self) -> None:
        """Look at the caller's readings."""
        sizes = ca.fabs(self._sensors.reading), ca.fabs(self._sensors.speed)
        real = either(*(both(size > 0, size < LARGEST) for size in sizes))
        self.ended = both(self._sensors.seen, some(both(self._blank, real)))
        self._blank = both(self._blank, not_(real))

    def objections(self) -> list[Cause]:
        """Return whether each joint is blank."""
        blank = both(self._doubting(), self._blank)
        return [Cause(Reason.BLANK, blank[i], i) for i in range(self.plant.n)]
