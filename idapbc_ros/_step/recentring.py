"""Keeping the digits of a coordinate that grows without end, such as a wheel's angle."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, some
from idapbc_ros._law.design import TURN, whole_turns
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.sensors import Sensors


class Recentring(StepStage):
    """In single precision, positions are measured from an origin that follows the robot.

    It moves by multiples of 2π, and only along coordinates that have no limit and that the
    dynamics ignore. So no command changes.
    """

    def __init__(
        self, context: Context, sensors: Sensors, move_origin: Callable[[ca.SX], None]
    ) -> None:
        super().__init__(context, "recentring")
        self._sensors = sensors
        self._move_origin = move_origin

    def update(self) -> None:
        """Move the origin, if the robot has gone far from it."""
        needed = either(some(self._shift()), some(self._sensors.far_wraps()))
        with self.when(both(self.processor.single, needed)):
            self._move_origin(self._shift())

    def _shift(self) -> ca.SX:
        away = self._sensors.position - self.plant.equilibrium
        return choose(both(self.plant.may_be_free, ca.fabs(away) > TURN), whole_turns(away), 0)
