"""Following ``cmd_vel`` on two wheels."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Input, Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.rolling import HEADING, PITCH, TRAVEL
from idapbc_ros._step.bases.two_wheels import Proportions
from idapbc_ros._step.context import Context
from idapbc_ros._step.references.glide import Glide
from idapbc_ros._step.references.reference import Shared
from idapbc_ros._step.transitions import Mode

# A moving target leads the robot by at most this share of the envelope.
_LEASH = 0.7
# A ramp's corners are rounded over this many times √(l / g). With less, the robot rolls back.
_ROUNDING = 3.0
# The rounding ends once what is left is this many seconds of the largest acceleration.
_ROUNDED = 1e-3
# Driving may use this share of a wheel's top speed. The rest is for balancing.
_CRUISING = 0.6


class Driving(Glide):
    """A glide whose target is carried along at a commanded speed and turn rate.

    Attributes:
        cmd_vel: The speed in m/s and the turn rate in rad/s.
        cmd_vel_age: The seconds since they were given.
        limits: What it can keep: the speed, the turn rate and their accelerations; then the
            distance in which it stops from that speed, and the seconds by which it lags.
    """

    feeds_forward = True
    cmd_vel = Input()
    cmd_vel_age = Input()
    limits = Output()
    _ramp = State()

    def __init__(self, context: Context, shared: Shared) -> None:
        super().__init__(context, shared)
        self._sizes = Proportions.of(self.plant)
        self.cmd_vel = self._ramp = np.zeros(2)
        self.cmd_vel_age = np.inf
        self.limits = np.zeros(6)

    def on_fault(self) -> None:
        """Drop the command."""
        self.cmd_vel_age = np.inf

    def on_reset(self) -> None:
        """Drop the command, and work out the limits."""
        self.on_fault()
        parameters, sizes = self.parameters, self._sizes
        speed = ca.fmin(parameters.max_speed, _CRUISING * sizes.top_speed)
        steepest, lag = parameters.max_acceleration, _ROUNDING * math.sqrt(sizes.height / 9.81)
        stopping = speed * (lag + speed / steepest / 2)
        turning = parameters.max_turn_rate, steepest / sizes.half_track
        self.limits = ca.vertcat(speed, turning[0], steepest, turning[1], stopping, lag)

    def on_state(self) -> None:
        """Let the command age. Unless engaged, the setpoint stands still."""
        setpoint, engaged = self.core.setpoint, self.core.modes.among(Mode.ENGAGED)
        self.cmd_vel_age += self.core.clock.span
        self._ramp = choose(both(engaged, not_(setpoint.led)), self._ramp, 0)
        moving = (setpoint.velocity, setpoint.lean, setpoint.effort)
        setpoint.feed_forward(*(choose(engaged, value, 0) for value in moving))

    def advance(self) -> None:
        """Carry the setpoint and the target along, and then glide. A command ends any move."""
        setpoint = self.core.setpoint
        if setpoint.stations:
            with self.when(setpoint.ordered), self.when(ca.norm_1(self._allowed_command()) > 0):
                setpoint.stay(balancing=True)
        rolling = either(self.cmd_vel_age < ca.inf, ca.norm_1(setpoint.velocity))
        with self.when(both(rolling, not_(setpoint.led))):
            self._drive()
        super().advance()

    def _allowed_command(self) -> ca.SX:
        """Return the command, or zero once it is old. One that is too fast keeps its curve."""
        parameters, sizes = self.parameters, self._sizes
        live = both(
            self.cmd_vel_age <= parameters.cmd_vel_timeout, ca.norm_1(self.cmd_vel) < ca.inf
        )
        command = choose(live, self.cmd_vel, 0)
        speed, turn = ca.vertsplit(ca.fabs(command))
        excess = ca.vertcat(
            1,
            speed / parameters.max_speed,
            turn / parameters.max_turn_rate,
            (speed + sizes.half_track * turn) / (_CRUISING * sizes.top_speed),
        )
        return command / ca.mmax(excess)

    def _drive(self) -> None:
        """Ramp q̇* to the command, with rounded corners, and lean into its change."""
        setpoint, sizes, seconds = self.core.setpoint, self._sizes, self.seconds
        steepest = self.parameters.max_acceleration
        most = steepest * seconds * ca.DM([1, 1 / sizes.half_track])
        self._ramp = clip(self._allowed_command(), self._ramp - most, self._ramp + most)
        lag = _ROUNDING * math.sqrt(sizes.height / sizes.gravity)
        before = setpoint.velocity
        acceleration = (self._ramp - before[:2]) / (lag + seconds)
        rounding = ca.fabs(acceleration) * lag > _ROUNDED * steepest
        velocity = ca.vertcat(choose(rounding, before[:2] + acceleration * seconds, self._ramp), 0)
        forward = choose(rounding, acceleration, 0)[TRAVEL]
        lean, effort = self._for_unit_acceleration()
        setpoint.feed_forward(velocity, ca.DM(lean) * forward, ca.DM(effort) * forward)
        shift = self._leashed((before + velocity) / 2 * seconds, ca.norm_1(velocity) > 0)
        setpoint.aim(setpoint.joint_target + choose(setpoint.brisk, 0, shift))
        setpoint.place(setpoint.position + shift)

    def _leashed(self, shift: ca.SX, moving: ca.SX) -> ca.SX:
        """Return a shift of the setpoint that waits for a robot which has fallen behind."""
        error = self.design.error(self.core.observer.position, self.core.setpoint.position + shift)
        leash = _LEASH * self.design.envelope
        for i in (TRAVEL, HEADING):
            shift[i] += choose(moving, error[i] - clip(error[i], -leash[i], leash[i]), 0)
        return shift

    def _for_unit_acceleration(self) -> tuple[Array, Array]:
        """Return the (q, q̇) and the effort that keep the robot gaining 1 m/s each second."""
        linear, lean = self.plant.linearisation, np.zeros(2 * self.plant.n)
        forces = np.column_stack([-linear.stiffness[:, PITCH], linear.inputs])
        solution = np.linalg.lstsq(forces, linear.mass[:, TRAVEL], rcond=None)[0]
        lean[PITCH] = solution[0]
        return lean, solution[1:]
