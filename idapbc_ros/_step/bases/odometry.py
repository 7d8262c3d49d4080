"""Where on the floor a robot on two wheels has got to."""

from __future__ import annotations

from functools import partial
from typing import cast

import casadi as ca
import numpy as np

from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._law.design import TURN
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import PITCH
from idapbc_ros._step.context import Context, Parameters, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.parameter import Parameter

# ``correction`` takes these, in this order.
MULTIPLIERS = (
    "left_wheel_radius_multiplier",
    "right_wheel_radius_multiplier",
    "wheel_separation_multiplier",
)
# In m² and rad², or their rates': the start that diff_drive_controller suggests.
_VARIANCES = (0.001, 0.001, 0.001, 0.001, 0.001, 0.01)


def odometry_parameters(plant: Plant) -> list[Parameter]:
    """Return those that correct the odometry and say how it is published."""
    shown, anything = partial(Parameter, in_step=False), (0, 1e300)
    return [
        shown("odom_frame_id", "odom", "The frame of the odometry."),
        shown("base_frame_id", "", "The frame that the odometry moves; by default the footprint."),
        shown("tf_frame_prefix", "", "Goes before each frame's name; ~ is the namespace."),
        shown("enable_odom_tf", True, "Also publish the odometry as a transform."),
        shown("publish_rate", 50.0, "The most odometry messages in a second.", (0.01, 1e4)),
        shown("publish_limited_velocity", False, "Publish the speeds that are aimed for."),
        shown("pose_covariance_diagonal", _VARIANCES, "Of x, y, z, roll, pitch, yaw.", anything),
        shown("twist_covariance_diagonal", _VARIANCES, "Of their rates.", anything),
        *(Parameter(name, 1.0, "The true size over the spec's.", (0.5, 2)) for name in MULTIPLIERS),
    ]


def correction(plant: Plant, left: ca.SX, right: ca.SX, separation: ca.SX) -> ca.SX:
    """Return the matrix from the model's travel and heading, or their rates, to the true ones.

    With half the track b, the rims truly roll left · (travel − b heading) and right · (travel +
    b heading), and are separation · 2 b apart.
    """
    half_track = cast(TwoWheels, plant.base).half_track
    mean, skew = (right + left) / 2, (right - left) / 2
    return ca.blockcat(
        [[mean, skew * half_track], [skew / half_track / separation, mean / separation]]
    )


def _multipliers(parameters: Parameters) -> list[ca.SX]:
    return [getattr(parameters, name) for name in MULTIPLIERS]


def as_modelled(plant: Plant, parameters: Parameters, speeds: ca.SX) -> ca.SX:
    """Return the model's speed and turn rate that give these true ones."""
    return ca.inv_minor(correction(plant, *_multipliers(parameters))) @ speeds


class Odometer(StepStage):
    """The place and the yaw are measured from where the robot was first seen.

    Attributes:
        odometry: x, y and the yaw of the axle's middle.
        yaw: That yaw, less its whole turns.
        pitch: The body's, as measured. The estimate's has a load's lean trimmed off.
    """

    odometry = Output()
    yaw = Output()
    pitch = Output()
    # The odometry's whole metres and turns, and the rest, to which a small step can be added.
    _whole = State()
    _rest = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "odometer")
        self._core = core
        self.odometry = self._whole = self._rest = np.zeros(3)
        self.yaw = self.pitch = 0

    def update(self) -> None:
        """Add the sensors' last change."""
        sensors, corrected = (
            self._core.sensors,
            correction(self.plant, *_multipliers(self.parameters)),
        )
        ahead, turn = ca.vertsplit(corrected @ sensors.travel[:PITCH])
        self.pitch = sensors.position[PITCH]
        middle, units = self.yaw + turn / 2, ca.DM([1, 1, TURN])
        rest = self._rest + ca.vertcat(ahead * ca.cos(middle), ahead * ca.sin(middle), turn)
        whole = ca.floor(rest / units + 0.5)
        self._whole += whole
        self._rest = rest - whole * units
        self.odometry = self._whole * units + self._rest
        self.yaw = self._rest[2]
