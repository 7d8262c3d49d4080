"""Where on the floor a robot on two wheels has got to."""

from __future__ import annotations

from typing import cast

import casadi as ca
import numpy as np

from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._law.design import TURN
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.parameter import Parameter


def odometry_parameters(plant: Plant) -> list[Parameter]:
    """Return those that say how the odometry is published."""
    root = cast(TwoWheels, plant.base).root_link
    return [
        Parameter("odom_frame_id", "odom", "The frame of the odometry.", in_step=False),
        Parameter("base_frame_id", root, "The frame that the odometry moves.", in_step=False),
        Parameter(
            "enable_odom_tf", True, "Also publish the odometry as a transform.", in_step=False
        ),
    ]


class Odometer(StepStage):
    """Both outputs are measured from where the robot was first seen.

    Attributes:
        odometry: x, y and the yaw of the axle's middle.
        yaw: That yaw, less its whole turns.
    """

    odometry = Output()
    yaw = Output()
    # The odometry's whole metres and turns, and the rest, to which a small step can be added.
    _whole = State()
    _rest = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "odometer")
        self._core = core
        self.odometry = self._whole = self._rest = np.zeros(3)
        self.yaw = 0

    def update(self) -> None:
        """Add the sensors' last change."""
        ahead, turn, _ = ca.vertsplit(self._core.sensors.travel)
        middle, units = self.yaw + turn / 2, ca.DM([1, 1, TURN])
        rest = self._rest + ca.vertcat(ahead * ca.cos(middle), ahead * ca.sin(middle), turn)
        whole = ca.floor(rest / units + 0.5)
        self._whole += whole
        self._rest = rest - whole * units
        self.odometry = self._whole * units + self._rest
        self.yaw = self._rest[2]
