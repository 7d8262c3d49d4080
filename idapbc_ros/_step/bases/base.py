"""What the step asks of a base, answered here for one that is fixed to the ground."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.causes import Cause
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.parameter import Parameter


class Base(StepStage):
    """Another kind of base overrides what differs."""

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "base")
        self.core = core

    @staticmethod
    def own_parameters(plant: Plant) -> list[Parameter]:
        """Return the parameters that only this kind has."""
        return []

    def update(self) -> None:
        """Take in a measured state, and let go if the base is in trouble."""

    def on_engaging(self) -> None:
        """The step has been waiting, and now engages."""

    def on_balanced(self) -> None:
        """The step has been engaged for one more state, and has asked the drives for an effort."""

    def in_hand(self) -> ca.SX:
        """Return whether a hand has had the robot since it last stood."""
        return ca.SX(0)

    def objections(self) -> list[Cause]:
        """Return its own reasons not to engage."""
        return []

    def forgives(self, cause: ca.SX) -> ca.SX:
        """Return whether a trip with this record is to wait, whatever would make it latch."""
        return ca.SX(0)

    def stays_put(self) -> ca.SX:
        """Return whether to engage where the robot stands, however near its target is."""
        return ca.SX(0)

    # With an IMU, the encoders' readings pass through these, in this order.

    def _encoders(self) -> list[int]:
        return [self.plant.shafts.index(name) for name in self.plant.encoders]

    def encoder_units(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return each encoder's scale, its wrap, and its scaled reading at the equilibrium."""
        parameters, encoders = self.parameters, self._encoders()
        home = parameters.joint_sign * (self.plant.equilibrium - parameters.joint_offset)
        return parameters.joint_scale[encoders], parameters.joint_wrap[encoders], home[encoders]

    def signed(self, encoders: ca.SX) -> ca.SX:
        """Return positions or speeds with any sign that the sensors' stage cannot apply later."""
        return encoders

    def calibrated(self, position: ca.SX, speed: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the shafts' true positions and speeds."""
        encoders = self._encoders()
        sign = self.parameters.joint_sign[encoders]
        return sign * position + self.parameters.joint_offset[encoders], sign * speed

    def compare_with_imu(self, turn_rate: ca.SX, felt: ca.SX, speeds: ca.SX) -> None:
        """Take in what the encoders and the IMU disagree by.

        Args:
            turn_rate: How much faster the gyro turns about the vertical.
            felt: Whether there is an accelerometer.
            speeds: For each sliding coordinate, how much more speed the encoders give than that.
        """
