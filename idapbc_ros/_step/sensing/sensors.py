"""The step's first stage: readings turned into a calibrated, continuous state."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, every, not_
from idapbc_ros._graphs.stage import Input, Output, State
from idapbc_ros._law.design import TURN, whole_turns
from idapbc_ros._plant import drives
from idapbc_ros._step.causes import Cause, Reason, any_of
from idapbc_ros._step.clock import SHORTEST_STEP, Clock
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.plausibility import Doubts, Possible

# A reading of this size or more is not a usable number.
LARGEST = 1e12
_MOST_UNTIMED_MOVES = 25
# A limited angle that reads this many radians beyond its stop is off by whole turns.
_BEYOND_STOP = 0.2


def seam(reading: ca.SX, previous: ca.SX) -> ca.SX:
    """Return the whole turns, in radians, by which an angle has wrapped between two readings.

    Only a sensor that stays within one turn can have crossed a seam.
    """
    within = ca.fmax(ca.fabs(reading), ca.fabs(previous)) <= TURN + 1e-6
    turns = whole_turns(reading - previous)
    return choose(both(within, ca.fabs(reading - previous - turns) < 1.5), turns, 0)


def _count(turns: ca.SX) -> ca.SX:
    """Return whole turns as an exact count, so that adding and removing them leaves no error."""
    return ca.floor(turns / TURN + 0.5)


class Sensors(StepStage):
    """Each variable but ``interval``, ``seen`` and ``settled`` has an entry for each coordinate.

    Attributes:
        reading: The position, as its sensor gives it.
        speed: The velocity as its sensor gives it, or NaN.
        position: q = sign × reading + offset + the turns counted.
        velocity: q̇, which is estimated where no speed is given.
        given: Whether a speed was given.
        travel: The motion since time last passed, or zero if none has.
        interval: The seconds since then, or zero.
        seen: Whether there has been a reading since the last restart.
        settled: Whether the velocities can be trusted yet.
    """

    reading = Input()
    speed = Input()
    position = Output()
    velocity = Output()
    given = Output()
    travel = Output()
    interval = Output()
    seen = Output()
    settled = Output()
    _previous = State()
    _has_previous = State()
    _turns = State()
    _age = State()
    _untimed_travel = State()
    _untimed_span = State()
    _untimed_moves = State()

    def __init__(self, context: Context, clock: Clock, possible: Possible) -> None:
        super().__init__(context, "sensors")
        self._clock = clock
        self.possible = possible
        self._doubts = Doubts(self.program, "sensor_doubts", possible)
        self._needs_time = self.design.observed or bool(drives.speed_loops(self.plant))
        zeros = np.zeros(self.plant.n)
        self.reading = self.speed = self.position = self.velocity = self.given = zeros
        self.travel = self._previous = self._turns = self._untimed_travel = zeros
        self.interval = self._age = self._untimed_span = self._untimed_moves = 0
        self.seen = self.settled = self._has_previous = False

    def give(self, reading: Any, speed: Any) -> None:
        """Take the readings from an earlier stage, in place of the caller's."""
        self.reading = reading
        self.speed = speed

    def _has_speed(self) -> ca.SX:
        return both(ca.fabs(self.speed) < LARGEST, not_(self.parameters.estimate_velocity))

    @property
    def last_velocity(self) -> ca.SX:
        """q̇ at the last usable reading, or zero after a restart."""
        return choose(self.seen, self.velocity, 0)

    def _bounds(self) -> Possible:
        return self.possible.after(self.last_velocity)

    def _remembered(self) -> ca.SX:
        """Return whether a reading would leave a mark on later steps.

        Where none does, the step is a function of the present state, and takes any state.
        """
        always = self._needs_time or self.plant.hardware.imu is not None
        estimating = not_(every(self._has_speed()))
        return either(always, estimating, self.parameters.sensor_check, self.parameters.swing_up)

    def _change(self) -> tuple[ca.SX, ca.SX]:
        """Return each reading's change since the last usable one, and the seam that it crossed."""
        previous = choose(self._has_previous, self._previous, self.reading)
        seams = choose(self.plant.revolute, seam(self.reading, previous), 0)
        return self.reading - previous - seams, seams

    def bad_numbers(self) -> list[Cause]:
        """Return whether a position is not a number, or a position or a speed is far too large."""
        causes = []
        for i in range(self.plant.n):
            reading, speed = self.reading[i], self.speed[i]
            top = choose(self._remembered(), self._bounds().speed[i], LARGEST)
            too_fast = both(ca.fabs(speed) >= top, not_(self.parameters.estimate_velocity))
            causes.append(Cause(Reason.BAD_POSITION, not_(ca.fabs(reading) < LARGEST), i, reading))
            causes.append(Cause(Reason.BAD_VELOCITY, too_fast, i, speed))
        return causes

    def jumps(self, reason: Reason) -> list[Cause]:
        """Return whether a reading is further from the last usable one than it can have moved."""
        change, clock = self._change()[0], self._clock
        far = self._bounds().exceeded(change, clock.coming_span)
        far = both(far, self._remembered(), not_(clock.timed_out))
        return [Cause(reason, far[i], i, change[i]) for i in range(self.plant.n)]

    def skip(self) -> ca.SX:
        """Pass over an unusable reading. Return whether it repeats the jump of the one before."""
        jumped = both(any_of(self.jumps(Reason.LEAP)), not_(any_of(self.bad_numbers())))
        lasting = both(jumped, self._doubts.confirmed_by(self.reading, self._clock.dt))
        self._doubts.keep(self.reading, jumped)
        return lasting

    def forget(self) -> None:
        """Trust no earlier reading, after a gap or a jump."""
        self._has_previous = False
        self.restart()

    def restart(self) -> None:
        """Start the velocity estimate again. Turns go on being counted."""
        self.seen = self.settled = False
        self._age = self._untimed_travel = self._untimed_span = self._untimed_moves = 0

    def update(self) -> None:
        """Take in a usable reading."""
        sign, offset = self.parameters.joint_sign, self.parameters.joint_offset
        change, seams = self._change()
        self._turns -= sign * _count(seams)
        self.position = sign * self.reading + offset + TURN * self._turns
        self._differentiate(choose(self.seen, sign * change, 0))
        self._previous = self.reading
        self.seen = self._has_previous = True
        self._doubts.keep(self.reading, refused=False)

    def _differentiate(self, change: ca.SX) -> None:
        """Set q̇ ← (τ q̇ + Δq) / (τ + Δt) where no speed is given. It holds while no time passes."""
        lag = 1 / (2 * math.pi * self.parameters.velocity_cutoff)
        seconds = choose(self.seen, self._clock.span, 0)
        travel, span = self._untimed_travel + change, self._untimed_span + seconds
        timed = span >= SHORTEST_STEP / self.design.rate
        last = self.last_velocity
        estimate = choose(timed, (lag * last + travel) / (lag + span), last)
        self.given = self._has_speed()
        self.velocity = choose(self.given, self.parameters.joint_sign * self.speed, estimate)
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
        self._turns -= _count(whole)
        self.position -= whole
        return whole
