"""The step's first stage: readings turned into a calibrated, continuous state."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import TURN, Design, whole_turns
from idapbc_ros._plant import drives
from idapbc_ros._step.causes import Cause, Reason, any_of
from idapbc_ros._step.sensing.plausibility import Doubts, Possible

LARGEST = 1e12
# A velocity is estimated only across at least this share of a period.
SHORTEST_STEP = 0.05
_MOST_UNTIMED_MOVES = 25
# A limited angle that reads this many radians beyond its stop is off by whole turns.
_BEYOND_STOP = 0.2


def seam(reading: ca.SX, previous: ca.SX) -> ca.SX:
    """Return the whole turns by which an angle's sensor has wrapped between two readings.

    Only a sensor that stays within one turn can have crossed a seam.
    """
    within = ca.fmax(ca.fabs(reading), ca.fabs(previous)) <= TURN + 1e-6
    turns = whole_turns(reading - previous)
    return turns * within * (ca.fabs(reading - previous - turns) < 1.5)


class Sensors:
    """From ``reading``, ``speed`` (NaN where there is none) and ``dt`` to a ``measured`` state.

    ``travel`` and ``interval`` are the motion and the time since time last passed, or else zero.
    """

    def __init__(self, program: Program, design: Design, possible: Possible) -> None:
        self.m, self.design, zeros = program.variables, design, np.zeros(design.plant.n)
        program.declare(reading=zeros, speed=zeros, dt=0, measured=zeros, measured_velocity=zeros)
        program.declare(given=zeros, travel=zeros, interval=0)
        program.declare(previous=zeros, turns=zeros, seen=0, age=0, settled=0)
        program.declare(untimed_travel=zeros, untimed_span=0, untimed_moves=0)
        program.declare(known=0, skipped=0)
        self._possible, self._doubts = possible, Doubts(program, "doubted", possible)
        self._needs_time = design.observed or bool(drives.speed_loops(design.plant))

    def _bounds(self) -> Possible:
        return self._possible.after(ca.if_else(self.m.seen, self.m.measured_velocity, 0))

    def _remembered(self) -> ca.SX:
        """Return whether a reading would leave a mark on later steps.

        Where none does, the step is a function of the present state, and takes any state.
        """
        m = self.m
        estimating = m.estimate_velocity + (1 - ca.mmin(ca.fabs(m.speed) < LARGEST))
        always = self._needs_time or self.design.plant.hardware.imu is not None
        return float(always) + estimating + m.sensor_check + m.swing_up > 0

    def _steps(self) -> tuple[ca.SX, ca.SX]:
        """Return each reading's change since the last usable one, and the seams in that."""
        m = self.m
        previous = ca.if_else(m.known, m.previous, m.reading)
        return m.reading - previous, seam(m.reading, previous) * (1.0 * self.design.plant.revolute)

    def jumps(self, reason: Reason) -> list[Cause]:
        """A reading is further from the last usable one than its joint can have moved."""
        m, (step, seams) = self.m, self._steps()
        far = self._bounds().exceeded(step - seams, m.dt + m.skipped)
        far *= self._remembered() * (m.silence <= m.state_timeout)
        return [Cause(reason, far[i], i, step[i] - seams[i]) for i in range(step.numel())]

    def skip(self) -> ca.SX:
        """Pass over an unusable reading. Return whether it repeats the jump of the one before."""
        m = self.m
        jumped = any_of(self.jumps(Reason.LEAP)) * (1 - any_of(self.unusable()))
        lasting = jumped * self._doubts.confirmed_by(m.reading, m.dt)
        self._doubts.keep(m.reading, jumped)
        m.skipped += m.dt
        return lasting

    def unusable(self) -> list[Cause]:
        """A position is not a number, or a position or a velocity is absurdly large."""
        m, causes = self.m, []
        for i in range(self.design.plant.n):
            top = ca.if_else(self._remembered(), self._bounds().speed[i], LARGEST)
            absurd = (ca.fabs(m.speed[i]) >= top) * (1 - m.estimate_velocity)
            causes += [
                Cause(Reason.BAD_POSITION, 1 - (ca.fabs(m.reading[i]) < LARGEST), i, m.reading[i]),
                Cause(Reason.BAD_VELOCITY, absurd, i, m.speed[i]),
            ]
        return causes

    def forget(self) -> None:
        """Trust no earlier reading, after a gap or a jump."""
        self.m.known = self.m.skipped = 0
        self.restart()

    def restart(self) -> None:
        """Start the velocity estimate again."""
        m = self.m
        m.seen = m.age = m.settled = m.untimed_travel = m.untimed_span = m.untimed_moves = 0

    def update(self) -> None:
        """Take in a usable reading: q = sign × reading + offset + the turns counted."""
        m, (step, seams) = self.m, self._steps()
        m.turns -= m.joint_sign * ca.floor(seams / TURN + 0.5)
        m.measured = m.joint_sign * m.reading + m.joint_offset + TURN * m.turns
        self._differentiate(m.joint_sign * (step - seams) * m.seen)
        m.previous, m.seen, m.known = m.reading, 1, 1
        self._doubts.keep(m.reading, 0)

    def _differentiate(self, step: ca.SX) -> None:
        """q̇ ← (τ q̇ + Δq) / (τ + Δt) where no speed is given. It holds while no time passes."""
        m = self.m
        lag = 1 / (2 * math.pi * m.velocity_cutoff)
        travel, span = m.untimed_travel + step, m.untimed_span + m.dt * m.seen
        timed = span >= SHORTEST_STEP / self.design.rate
        kept = ca.if_else(m.seen, m.measured_velocity, 0)
        estimate = ca.if_else(timed, (lag * kept + travel) / (lag + span), kept)
        given = (ca.fabs(m.speed) < LARGEST) * (1 - m.estimate_velocity)
        m.measured_velocity = ca.if_else(given, m.joint_sign * m.speed, estimate)
        m.given, m.travel, m.interval = given, travel * timed, span * timed
        m.untimed_travel, m.untimed_span = travel * (1 - timed), span * (1 - timed)
        moved = ca.norm_1(step if self._needs_time else step * (1 - given)) > 0
        m.untimed_moves = (m.untimed_moves + moved) * (1 - timed)
        m.age += m.dt * m.seen
        m.settled = ca.logic_or(ca.mmin(given), m.age >= 2 * lag)

    def frozen(self) -> Cause:
        """The estimate has had to hold for too many readings that moved."""
        return Cause(Reason.FROZEN_TIME, self.m.untimed_moves > _MOST_UNTIMED_MOVES)

    def drop_turns(self, reference: ca.SX) -> None:
        """Drop the whole turns that an angle has gathered while nothing was controlling it."""
        m, plant = self.m, self.design.plant
        whole = ca.SX.zeros(plant.n)
        for i in np.flatnonzero(plant.angular).tolist():
            lower, upper = plant.joint_limits[:, i].tolist()
            centre, reach = reference[i], self.design.envelope[i]
            if plant.limited[i]:
                centre, reach = (lower + upper) / 2, (upper - lower) / 2 + _BEYOND_STOP
            if math.isfinite(reach):
                away = m.measured[i] - centre
                whole[i] = whole_turns(away) * (ca.fabs(away) > reach)
        m.turns -= ca.floor(whole / TURN + 0.5)
        m.measured -= whole
        m.position -= whole
