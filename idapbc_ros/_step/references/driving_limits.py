"""The speeds and accelerations that a robot on two wheels is allowed, and can keep."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import choose
from idapbc_ros._law.design import Design
from idapbc_ros._moving.leaning import PassiveEquation
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.rolling import PITCH, TRAVEL
from idapbc_ros._step.bases.proportions import Proportions
from idapbc_ros._step.context import Parameters
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.sensing.observer_design import typical_effort

_POSITIVE, _UP, _DOWN = (1e-3, 100), (0, 100), (-100, 0)
# The last six have the names and the signs that diff_drive_controller gives them.
DRIVING = (
    Parameter("cmd_vel_timeout", 0.5, "Seconds without a command before stopping.", (1e-3, 60)),
    Parameter("max_speed", 1.0, "The most m/s that a command can ask for.", _POSITIVE),
    Parameter("max_turn_rate", 3.0, "The most rad/s that a command can ask for.", _POSITIVE),
    Parameter("max_acceleration", 1.0, "How fast the speed changes, in m/s^2.", _POSITIVE),
    Parameter("linear.x.max_velocity", 0.0, "Unless 0, it stands for max_speed.", _UP),
    Parameter("linear.x.min_velocity", -100.0, "A tighter limit for going backward.", _DOWN),
    Parameter("linear.x.max_acceleration", 0.0, "Unless 0, it stands for max_acceleration.", _UP),
    Parameter("linear.x.max_deceleration", 0.0, "Unless 0, the limit for slowing down.", _DOWN),
    Parameter("angular.z.max_velocity", 0.0, "Unless 0, it stands for max_turn_rate.", _UP),
    Parameter("angular.z.max_acceleration", 0.0, "Unless 0, the limit in rad/s^2.", _UP),
)

# A command passes through so many lags, each of this share of the time in which the robot falls.
LAGS, _OF_THE_FALL = 3, 0.75
# Driving may use this share of a wheel's top speed, and this of its effort. The rest balances.
_CRUISING, _PUSHING = 0.6, 0.3
# It leans by at most so many radians, and a curve takes this share of what would tip it or skid.
_LEANING, _CORNERING = 0.25, 0.4
# The distance to stop allows for a load, by this factor.
_STOPPING_MARGIN = 1.2


def _given(value: ca.SX, otherwise: ca.SX) -> ca.SX:
    return choose(value > 0, value, otherwise)


class DrivingLimits:
    """As in a move, the robot leans so that its flat output y follows: q = y + N ÿ.

    Attributes:
        lean: N, with a column for the travel and one for the heading.
        push: The matrix from ÿ and its second derivative to the effort.
        smoothing: The time constant in seconds of each of the ``LAGS``.
    """

    def __init__(self, design: Design, parameters: Parameters) -> None:
        self._design, self._parameters = design, parameters
        self._sizes = Proportions.of(design.plant)
        linear, axes = design.plant.linearisation, np.eye(3)[:, :2]
        passive = np.linalg.svd(linear.inputs)[0][:, -1:].T
        terms = passive @ np.array([linear.stiffness, 0 * linear.mass, linear.mass])
        equation = PassiveEquation(terms, design.envelope[:3])
        leans = (equation.leans(axis, np.zeros(3)) for axis in axes.T)
        self.lean: Array = np.column_stack([np.pad(x, ((0, 2), (0, 0)))[2] for x in leans])
        forces = linear.mass @ axes + linear.stiffness @ self.lean, linear.mass @ self.lean
        self.push: Array = np.linalg.pinv(linear.inputs) @ np.hstack(forces)
        self.smoothing = _OF_THE_FALL * float(np.sqrt(abs(self.lean[TRAVEL, TRAVEL])))
        self.smoothing = max(self.smoothing, 0.5 * self._sizes.natural_time, 4 / design.rate)

    @property
    def velocities(self) -> ca.SX:
        """The most speed and turn rate."""
        given, cruising = self._parameters, _CRUISING * self._sizes.top_speed
        wanted = ca.vertcat(
            _given(given.linear_x_max_velocity, given.max_speed),
            _given(given.angular_z_max_velocity, given.max_turn_rate),
        )
        return ca.fmin(wanted, ca.DM([cruising, cruising / self._sizes.half_track]))

    def accelerations(self, slowing: ca.SX | bool) -> ca.SX:
        """Return the most change in each second of the speed, and of the turn rate."""
        given = self._parameters
        forward = _given(given.linear_x_max_acceleration, given.max_acceleration)
        turning = _given(given.angular_z_max_acceleration, forward / self._sizes.half_track)
        forward = choose(slowing, _given(-given.linear_x_max_deceleration, forward), forward)
        efforts = np.abs(self.push[:, :2].T / typical_effort(self._design)).max(axis=1) / _PUSHING
        shares = np.maximum(efforts, np.abs(self.lean[PITCH]) / _LEANING)
        return ca.fmin(ca.vertcat(forward, turning), ca.DM(1 / shares))

    def allowed(self, command: ca.SX) -> ca.SX:
        """Return a command, slowed along its own curve as far as the limits demand."""
        sizes, (speed, turn) = self._sizes, ca.vertsplit(ca.fabs(command))
        sideways = sizes.gravity * min(sizes.half_track / (sizes.height + sizes.radius), 0.8)
        excess = ca.vertcat(
            1,
            ca.fabs(command) / self.velocities,
            (speed + sizes.half_track * turn) / (_CRUISING * sizes.top_speed),
            ca.sqrt(speed) * ca.sqrt(turn / (_CORNERING * sideways)),
        )
        slowest = ca.vertcat(self._parameters.linear_x_min_velocity, -ca.inf)
        return clip(command / ca.mmax(excess), slowest, ca.inf)

    @property
    def summary(self) -> ca.SX:
        """The ``velocities``, their accelerations, the distance to stop, and the lag."""
        speed, braking = self.velocities[0], self.accelerations(True)
        lag = LAGS * self.smoothing + self._design.plant.hardware.delay
        stopping = _STOPPING_MARGIN * speed * (lag + speed / braking[0] / 2)
        either_way = ca.fmin(self.accelerations(False), braking)
        return ca.vertcat(self.velocities, either_way, stopping, lag)
