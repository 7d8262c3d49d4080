"""What the step does only on wheels: follow a velocity, keep odometry, and notice being lifted."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.rolling import HEADING, TRAVEL, Rolling
from idapbc_ros._step.causes import Cause, Mode, Reason
from idapbc_ros._step.safety.rules import Rules

# A moving target leads the robot by at most this share of the envelope.
_LEASH = 0.7
# A ramp's corners are rounded over this many times √(l / g). With less, the robot rolls back.
_ROUNDING = 3.0
# Driving may use this share of a wheel's top speed. The rest is for balancing.
_CRUISING = 0.6
# Seconds: after which an unexplained change of speed is forgotten, and that a wheel may spin.
_MEMORY, _PATIENCE = 0.15, 0.2
# Shares: of √(g l) at which a wheel spins, and of its top speed at which a drive is spent.
_SPINNING, _SPENT = 0.3, 0.75
# Gyro and wheels may differ by this share of the turn rate, and so many radians in so many seconds.
_TRACK_ERROR, _MOST_VEERED, _VEERING_TIME = 0.25, 0.3, 1.0


class Steering:
    """``wanted`` is a speed and a turn rate, given ``wanted_age`` seconds ago.

    ``odometry`` is x, y and the yaw of the axle's middle, from where it was first seen.
    """

    def __init__(self, program: Program, rules: Rules, rolling: Rolling) -> None:
        self.m, self.rules, self.rolling = program.variables, rules, rolling
        self.design, self.plant = rules.design, rules.plant
        program.declare(
            wanted=np.zeros(2), wanted_age=np.inf, ramp=np.zeros(2), odometry=np.zeros(3)
        )
        program.declare(unexplained=np.zeros(2), last_wheels=np.zeros(2), spent=0)
        program.declare(veering=0, veered=0)

    def forget(self) -> None:
        """A command from before a fault is not followed after it."""
        self.m.wanted_age = np.inf

    def update(self) -> None:
        """Take in a measured state."""
        m, (ahead, turn, _) = self.m, ca.vertsplit(self.m.travel)
        middle = m.odometry[2] + turn / 2
        m.odometry += ca.vertcat(ahead * ca.cos(middle), ahead * ca.sin(middle), turn)
        m.wanted_age += m.elapsed * (m.dt > 0)
        engaged = m.mode == int(Mode.ENGAGED)
        m.pace, m.ramp, m.surge = engaged * m.pace, engaged * m.ramp, engaged * m.surge

    def begin(self) -> None:
        """Start from standing still. Wheels' counts mark no place, so none is driven back to."""
        m = self.m
        m.unexplained = m.spent = m.veered = 0
        m.last_wheels = self._wheels(m.measured_velocity)
        m.joint_target = ca.if_else(m.encoders_seen, m.reference, m.joint_target)

    def _wheels(self, velocity: ca.SX) -> ca.SX:
        """Return the speed of each tyre's rim against the body."""
        return self.plant.at_shafts(velocity)[:2] * self.rolling.wheels.radius

    def _top_speed(self) -> float:
        """Return the speed of a rim at which the slower drive has nothing left to give."""
        hardware = self.plant.hardware
        tops = [x for x in hardware.velocity_limits if x]
        tops += [d.supply / d.back_emf for d in hardware.drives if d.supply and d.back_emf]
        return float(min(tops, default=1e9) * self.rolling.wheels.radius)

    def move_target(self) -> None:
        """Ramp ``pace`` to the command, or to zero once that is old, and carry the target along.

        A command that is too fast is slowed as a whole, which keeps its curve.
        """
        m, half = self.m, self.rolling.axle.half_track
        live = (m.wanted_age <= m.cmd_vel_timeout) * (ca.norm_1(m.wanted) < ca.inf)
        wanted, step = ca.if_else(live, m.wanted, 0), ca.fmin(m.dt, m.state_timeout)
        speed, turn = ca.vertsplit(ca.fabs(wanted))
        cruising = _CRUISING * self._top_speed()
        excess = [speed / m.max_speed, turn / m.max_turn_rate]
        wanted /= ca.mmax(ca.vertcat(1, *excess, (speed + half * turn) / cruising))
        most = m.max_acceleration * step * ca.DM([1, 1 / half])
        m.ramp = clip(wanted, m.ramp - most, m.ramp + most)
        lag = _ROUNDING * math.sqrt(self._height() / self.rolling.gravity)
        change = (m.ramp - m.pace[:2]) / (lag + step)
        change = ca.if_else(ca.fabs(change) * lag > 1e-3 * m.max_acceleration, change, 0)
        pace = ca.vertcat(ca.if_else(change, m.pace[:2] + change * step, m.ramp), 0)
        m.surge = change[TRAVEL]
        shift = (m.pace + pace) / 2 * step
        error = self.design.error(m.position, m.reference + shift)
        leash = _LEASH * self.design.envelope[: self.plant.n]
        for i in (TRAVEL, HEADING):
            shift[i] += (error[i] - clip(error[i], -leash[i], leash[i])) * (ca.norm_1(pace) > 0)
        m.pace, m.reference, m.joint_target = pace, m.reference + shift, m.joint_target + shift

    def lifted(self) -> Cause:
        """Return whether a wheel spins as it could not on the ground. Call it once in each step.

        Either its rim has gained or missed √(g l) of speed beside the model, where l is the height
        of the centre of mass, which is more than any push that could be caught. Or it is near its
        top speed. A bump does that too, so it must last. Running far away counts at once.
        """
        m, plant, step = self.m, self.plant, self.m.interval
        velocity, offset = m.measured_velocity, m.position - plant.equilibrium
        expected = plant.acceleration(
            offset, velocity, plant.viscous_force(velocity), m.sent + m.load
        )
        wheels, large = self._wheels(velocity), math.sqrt(self.rolling.gravity * self._height())
        change = wheels - m.last_wheels - step * self._wheels(expected)
        m.unexplained, m.last_wheels = (m.unexplained + change) / (1 + step / _MEMORY), wheels
        flat_out = ca.mmax(ca.fabs(wheels)) > _SPENT * self._top_speed()
        spinning = (ca.fabs(m.unexplained) > large) * (ca.fabs(wheels) > _SPINNING * large)
        away = self.rules.fallen(m.position, m.reference)[TRAVEL].condition
        m.spent = ca.fmax(m.spent + ca.if_else(ca.mmax(spinning) + flat_out, step, -step), 0)
        return Cause(Reason.LIFTED, ((m.spent > _PATIENCE) + away) * (1 - m.dry_run))

    def disagreeing(self) -> Cause:
        """The gyro turns by ``veering`` rad/s more than the wheels say. Call it once in each step.

        A frozen or reversed encoder does that. A track that is a little wrong must not trip.
        """
        m = self.m
        allowed = _TRACK_ERROR * ca.fabs(m.measured_velocity[HEADING])
        excess = m.veering - clip(m.veering, -allowed, allowed)
        m.veered = (m.veered + excess * m.interval) / (1 + m.interval / _VEERING_TIME)
        tripped = (ca.fabs(m.veered) > _MOST_VEERED) * m.sensor_check * (1 - m.dry_run)
        return Cause(Reason.VEERING, tripped, value=m.veered)

    def _height(self) -> float:
        return max(self.rolling.height, self.rolling.wheels.radius)
