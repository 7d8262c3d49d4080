"""The step's first stage: readings turned into a calibrated, continuous state."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, every, not_, some
from idapbc_ros._graphs.stage import Constant, Input, Output, State
from idapbc_ros._law.design import whole_turns
from idapbc_ros._plant import drives
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.clock import SHORTEST_STEP, Clock
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.plausibility import Possible
from idapbc_ros._step.sensing.screen import Channels, Screen

# A reading of this size or more is not a usable number.
LARGEST = 1e12
_MOST_UNTIMED_MOVES = 25
# A limited angle that reads this many radians beyond its stop is off by whole turns.
_BEYOND_STOP = 0.2
# A given speed is odd if it differs from the last by its own size and this many envelopes.
_ODD_SPEED = 3.0


class Sensors(StepStage):
    """The first eight have an entry for each coordinate.

    Attributes:
        reading: The position, as its sensor gives it.
        speed: The velocity as its sensor gives it, or NaN.
        position: q = sign × scale × reading + offset + the turns counted.
        velocity: q̇, which is estimated where no speed is given.
        given: Whether a speed was given.
        travel: The motion since time last passed, or zero if none has.
        expected_velocity: The best guess of q̇, by which to judge the next reading.
        felt_velocity: q̇ with its quick changes from an IMU, if it is ``felt``.
        interval: The seconds since time last passed, or zero.
        seen: Whether there has been a reading since the last restart.
        settled: Whether the velocities can be trusted yet.
        glitches: The number of states with a single wrong sample.
        repeats: The number of states with a reading that only repeated.
        sensor_period: The seconds between new readings, if a sensor is slower than the states.
    """

    reading = Input()
    speed = Input()
    position = Output()
    velocity = Output()
    given = Output()
    travel = Output()
    expected_velocity = Output()
    felt_velocity = Output()
    felt = Output()
    interval = Output()
    seen = Output()
    settled = Output()
    glitches = Output()
    repeats = Output()
    sensor_period = Output()
    # The readings in radians or metres, before their signs.
    _scaled_reading = State()
    _scaled_speed = State()
    _speed_glitch = State()
    _age = State()
    _untimed_travel = State()
    _untimed_span = State()
    _untimed_moves = State()
    _earlier_period = State()

    def __init__(self, context: Context, clock: Clock, possible: Possible) -> None:
        super().__init__(context, "sensors")
        self._clock = clock
        self.possible = possible
        channels = Channels.of_coordinates(self.design, possible)
        self._screen = Screen(context, "screen", clock, channels)
        self._needs_time = self.design.observed or bool(drives.speed_loops(self.plant))
        zeros = np.zeros(self.plant.n)
        self.reading = self.speed = self.position = self.velocity = self.given = zeros
        self.travel = self.expected_velocity = self._untimed_travel = zeros
        self._scaled_reading = self._scaled_speed = self._speed_glitch = zeros
        self.interval = self._age = self._untimed_span = self._untimed_moves = 0
        self.glitches = self.repeats = self.sensor_period = self._earlier_period = 0
        self.seen = self.settled = False
        mobile = self.plant.base.mobile
        self.felt_velocity, self.felt = (zeros, False) if mobile else (Constant(zeros), Constant(0))

    @property
    def modelled(self) -> ca.SX:
        """Whether the observer runs."""
        return either(self.design.observed, self.parameters.sensor_check, self.parameters.swing_up)

    @property
    def doubt(self) -> ca.SX:
        """The seconds by which the last reading may be older or newer than it seems."""
        return self.sensor_period + self._clock.pace.backlog

    @property
    def _wrap(self) -> ca.SX:
        """The period of each reading in radians or metres, or zero."""
        return self.parameters.joint_scale * self.parameters.joint_wrap

    def read(self) -> None:
        """Take the caller's readings, in their own units."""
        self.feel(False, 0)
        parameters, scale = self.parameters, self.parameters.joint_scale
        home = parameters.joint_sign * (self.plant.equilibrium - parameters.joint_offset)
        position = self._screen.unwrapped(scale * self.reading, self._wrap, home)
        self.give(
            choose(ca.fabs(self.reading) < LARGEST, position, self.reading), scale * self.speed
        )

    def give(self, reading: Any, speed: Any) -> None:
        """Take readings in radians or metres from an earlier stage."""
        self._scaled_reading = reading
        self._scaled_speed = speed

    def feel(self, felt: Any, velocity: Any) -> None:
        """Take the velocity that an earlier stage has found, on a base that moves."""
        if self.plant.base.mobile:
            self.felt = felt
            self.felt_velocity = self.parameters.joint_sign * velocity

    def note_earlier_screening(self, earlier: Screen, glitch: ca.SX, waited_out: ca.SX) -> None:
        """Count what an earlier stage has bridged. A jump that it ``waited_out`` is real."""
        self.glitches += either(glitch, some(earlier.glitch))
        self.repeats += some(earlier.stale)
        self._earlier_period = ca.mmax(earlier.hold)
        self._screen.expect_jump(waited_out)

    def expect(self, velocity: ca.SX) -> None:
        """Take a better guess of q̇ than the sensors' own."""
        self.expected_velocity = velocity

    def _has_speed(self) -> ca.SX:
        return both(ca.fabs(self._scaled_speed) < LARGEST, not_(self.parameters.estimate_velocity))

    def _screening(self) -> ca.SX:
        """Return whether readings are doubted, which they are if one would leave a mark.

        Where none does, the step is a function of the present state, and takes any state.
        """
        always = self._needs_time or self.plant.hardware.imu is not None
        remembered = either(always, not_(every(self._has_speed())), self.modelled)
        return both(remembered, not_(self._clock.timed_out))

    def judge(self) -> None:
        """Look at the new readings, without taking them in."""
        sign, screen, screening = self.parameters.joint_sign, self._screen, self._screening()
        expected = sign * self.expected_velocity
        screen.judge(
            self._scaled_reading, self._clock.coming_span, expected, screening, self.modelled
        )
        allowed = _ODD_SPEED * self.design.envelope[self.plant.n :] + ca.fabs(self.velocity)
        odd = ca.fabs(sign * self._scaled_speed - self.velocity) > allowed
        # A speed that was worked out from a wrong position is wrong twice, there and back.
        wrong = either(screen.glitch, both(odd, either(screen.doubted, not_(self._speed_glitch))))
        self._speed_glitch = both(screening, self.seen, self._has_speed(), wrong)

    def bad_numbers(self) -> list[Cause]:
        """Return whether a position is not a number, or a position or a speed is far too large."""
        causes, tops = [], self.possible.after(self.expected_velocity).speed
        for i in range(self.plant.n):
            reading, speed = self._scaled_reading[i], self._scaled_speed[i]
            top = choose(self._screening(), tops[i], LARGEST)
            counts = not_(either(self.parameters.estimate_velocity, self._speed_glitch[i]))
            causes.append(Cause(Reason.BAD_POSITION, not_(ca.fabs(reading) < LARGEST), i, reading))
            causes.append(Cause(Reason.BAD_VELOCITY, both(ca.fabs(speed) >= top, counts), i, speed))
        return causes

    def jumps(self, reason: Reason) -> list[Cause]:
        """Return whether a reading is again further from the last good one than it can move."""
        screen = self._screen
        return [Cause(reason, screen.impossible[i], i, screen.jump[i]) for i in range(self.plant.n)]

    def skip(self) -> ca.SX:
        """Pass over an unusable reading. Return whether it repeats the jump of the one before."""
        self._screen.refuse()
        return both(self._screen.lasting, ca.norm_1(self._scaled_reading) < LARGEST)

    def forget(self) -> None:
        """Trust no earlier reading, after a gap or a jump."""
        self._screen.forget()
        self.expected_velocity = 0
        self._restart_velocity()

    def restart(self) -> None:
        """Drop all that was learnt from the readings. Turns go on being counted."""
        self._screen.restart()
        self._restart_velocity()

    def _restart_velocity(self) -> None:
        self.seen = self.settled = self._speed_glitch = False
        self._age = self._untimed_travel = self._untimed_span = self._untimed_moves = 0

    def update(self) -> None:
        """Take in a usable reading."""
        sign, screen = self.parameters.joint_sign, self._screen
        new_glitch = either(screen.glitch, both(self._speed_glitch, not_(screen.doubted)))
        self.glitches += some(new_glitch)
        self.repeats += some(screen.stale)
        screen.accept(self._clock.span)
        self.sensor_period = ca.fmax(ca.mmax(screen.hold), self._earlier_period)
        self.position = sign * screen.value + self.parameters.joint_offset
        self._differentiate(choose(self.seen, sign * screen.change, 0))
        self.expected_velocity = self.velocity
        self.seen = True

    def _differentiate(self, change: ca.SX) -> None:
        """Set q̇ ← (τ q̇ + Δq) / (τ + Δt) where no speed is given. It holds while no time passes."""
        lag = 1 / (2 * math.pi * self.parameters.velocity_cutoff)
        seconds = choose(self.seen, self._clock.span, 0)
        travel, span = self._untimed_travel + change, self._untimed_span + seconds
        timed = span >= SHORTEST_STEP / self.design.rate
        last = choose(self.seen, self.velocity, 0)
        estimate = choose(timed, (lag * last + travel) / (lag + span), last)
        speed = choose(self._speed_glitch, last, self.parameters.joint_sign * self._scaled_speed)
        self.given = self._has_speed()
        self.velocity = choose(self.given, speed, estimate)
        self.travel = choose(timed, travel, 0)
        self.interval = choose(timed, span, 0)
        self._untimed_travel = choose(timed, 0, travel)
        self._untimed_span = choose(timed, 0, span)
        moved = ca.norm_1(choose(either(self._needs_time, not_(self.given)), change, 0)) > 0
        self._untimed_moves = choose(timed, 0, self._untimed_moves + moved)
        self._age += seconds
        self.settled = either(every(self.given), self._age >= 2 * lag)

    def frozen_time(self) -> Cause:
        """Return whether too many readings have moved while no time passed."""
        return Cause(Reason.FROZEN_TIME, self._untimed_moves > _MOST_UNTIMED_MOVES)

    def far_wraps(self) -> ca.SX:
        """Return how far each reading has been unwrapped, if that is far enough to cost digits."""
        return self._screen.far_wraps(self._wrap)

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off the position, now and from now on."""
        self._screen.move_origin(self.parameters.joint_sign * shift, self._wrap)
        self.position -= shift

    def expect_fall(self, fall: ca.SX) -> None:
        """Note that an earlier stage's readings will be less by ``fall``, though nothing moved."""
        self._screen.expect_fall(fall)

    def drop_turns(self, home: ca.SX) -> ca.SX:
        """Drop the whole turns that take an angle far from ``home``, and return them in radians."""
        plant, whole = self.plant, ca.SX.zeros(self.plant.n)
        for i in np.flatnonzero(plant.angular).tolist():
            lower, upper = plant.joint_limits[:, i].tolist()
            centre, reach = home[i], self.design.envelope[i]
            if plant.limited[i]:
                centre, reach = (lower + upper) / 2, (upper - lower) / 2 + _BEYOND_STOP
            if math.isfinite(reach):
                away = self.position[i] - centre
                whole[i] = choose(ca.fabs(away) > reach, whole_turns(away), 0)
        self._screen.drop_turns(self.parameters.joint_sign * whole)
        self.position -= whole
        return whole
