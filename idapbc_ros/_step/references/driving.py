"""Following ``cmd_vel`` on two wheels."""

from __future__ import annotations

from itertools import pairwise

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import Input, Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.bases.odometry import as_modelled
from idapbc_ros._step.context import Context
from idapbc_ros._step.references.driving_limits import LAGS, DrivingLimits
from idapbc_ros._step.references.glide import Glide
from idapbc_ros._step.references.reference import Shared
from idapbc_ros._step.references.stall import Stall
from idapbc_ros._step.transitions import Mode

# A moving target leads the robot by at most this share of the envelope.
_LEASH = 0.7
# The lags have caught up with the ramp once they are within this share of the envelope's speed.
_CAUGHT_UP = 1e-4


class Driving(Glide):
    """A glide whose target is carried along at a commanded speed and turn rate.

    The command is limited, and then smoothed by equal lags, which give the derivatives of the flat
    output. So the robot leans before it speeds up, and again before it stops.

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
    # The ramp toward the command, and then what each lag makes of it.
    _speeds = State()

    def __init__(self, context: Context, shared: Shared) -> None:
        super().__init__(context, shared)
        self._limits = DrivingLimits(self.design, self.parameters)
        self._stall = Stall(context, self.core)
        self.cmd_vel = np.zeros(2)
        self.cmd_vel_age = np.inf
        self.limits = np.zeros(6)
        self._speeds = np.zeros(2 * (LAGS + 1))

    def on_fault(self) -> None:
        """Drop the command."""
        self.cmd_vel_age = np.inf

    def on_reset(self) -> None:
        """Drop the command."""
        self.on_fault()

    def on_inspect(self) -> None:
        """Work out the limits."""
        self.limits = self._limits.summary

    def on_state(self) -> None:
        """Let the command age. Unless engaged, the setpoint stands still."""
        setpoint = self.core.setpoint
        self.cmd_vel_age += self.core.clock.span
        with self.when(either(setpoint.led, not_(self.core.modes.among(Mode.ENGAGED)))):
            self._speeds = 0
            self._stall.forget()
        with self.when(not_(self.core.modes.among(Mode.ENGAGED))):
            setpoint.feed_forward(0, 0, 0)

    def advance(self) -> None:
        """Carry the setpoint and the target along, and then glide. A command ends any move."""
        setpoint = self.core.setpoint
        if setpoint.stations:
            with self.when(setpoint.ordered), self.when(ca.norm_1(self._command()) > 0):
                setpoint.stay(balancing=True)
        with self.when(not_(setpoint.led)):
            self._stall.update(self.seconds)
            with self.when(some(self._stall.stalled)):
                self._give_way()
            with self.when(ca.norm_1(ca.vertcat(self._command(), self._speeds)) > 0):
                self._drive()
        super().advance()

    def _command(self) -> ca.SX:
        """Return the command, or zero once it is old."""
        fresh = self.cmd_vel_age <= self.parameters.cmd_vel_timeout
        command = as_modelled(self.plant, self.parameters, self.cmd_vel)
        return choose(both(fresh, ca.norm_1(command) < ca.inf), command, 0)

    def _give_way(self) -> None:
        """Stop where the robot is held, since pushing on would only lean it further."""
        setpoint, stalled = self.core.setpoint, ca.vertcat(self._stall.stalled, 0)
        error = self.design.error(self.core.observer.position, setpoint.position)
        setpoint.place(setpoint.position + choose(stalled, error, 0))
        setpoint.aim(choose(stalled, setpoint.position, setpoint.joint_target))
        setpoint.feed_forward(0, 0, 0)
        self._stall.ease_off(driven=ca.norm_1(self._command()) > 0)
        self._speeds = choose(ca.repmat(stalled[:2], LAGS + 1), 0, self._speeds)

    def _drive(self) -> None:
        """Move the flat output on, and feed forward the lean and the effort that it needs."""
        setpoint, limits, seconds = self.core.setpoint, self._limits, self.seconds
        before = ca.vertsplit(self._speeds, 2)
        speeds = self._smoothed(before)
        self._speeds = ca.vertcat(*speeds)
        derivatives = [speeds[-1]]
        for _ in range(LAGS):
            speeds = [(ahead - behind) / limits.smoothing for ahead, behind in pairwise(speeds)]
            derivatives.append(speeds[-1])
        speed, acceleration, jerk, snap = derivatives
        lean, push = (ca.sparsify(ca.DM(x), 1e-12) for x in (limits.lean, limits.push))
        setpoint.feed_forward(
            ca.vertcat(speed, 0) + lean @ jerk,
            ca.vertcat(choose(self.plant.held, lean @ acceleration, 0), np.zeros(3)),
            push @ ca.vertcat(acceleration, snap),
        )
        shift = self._leashed(ca.vertcat((before[-1] + speed) / 2 * seconds, 0))
        setpoint.aim(setpoint.joint_target + choose(setpoint.brisk, 0, shift))
        setpoint.place(setpoint.position + shift)

    def _smoothed(self, before: list[ca.SX]) -> list[ca.SX]:
        """Return the ramp and each lag's output, one step later."""
        limits, seconds, ramp = self._limits, self.seconds, before[0]
        command = limits.allowed(self._command())
        most = seconds * limits.accelerations(slowing=(command - ramp)[0] * ramp[0] < 0)
        speeds = [clip(command, ramp - most, ramp + most)]
        for last in before[1:]:
            speeds.append(last + (speeds[-1] - last) * seconds / (limits.smoothing + seconds))
        behind = sum(ca.fabs(each - command) for each in speeds)
        there = behind < _CAUGHT_UP * self.design.envelope[3:5]
        return [choose(there, command, each) for each in speeds]

    def _leashed(self, shift: ca.SX) -> ca.SX:
        """Return a shift of the setpoint that waits for a robot which has fallen behind."""
        error = self.design.error(self.core.observer.position, self.core.setpoint.position + shift)
        leash = _LEASH * self.design.envelope[:3]
        return shift + choose(self.plant.base.on_floor, error - clip(error, -leash, leash), 0)
