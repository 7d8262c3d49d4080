"""The step's first stage: readings turned into a calibrated, continuous state."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import TURN, Design, whole_turns
from idapbc_ros._runtime.causes import Cause, Reason

LARGEST = 1e12
# A velocity is estimated only across at least this share of a period.
_SHORTEST_STEP = 0.05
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

    def __init__(self, program: Program, design: Design) -> None:
        self.m, self.design, zeros = program.variables, design, np.zeros(design.plant.n)
        program.declare(reading=zeros, speed=zeros, dt=0, measured=zeros, measured_velocity=zeros)
        program.declare(given=zeros, travel=zeros, interval=0)
        program.declare(previous=zeros, turns=zeros, seen=0, age=0, settled=0)
        program.declare(untimed_travel=zeros, untimed_span=0, untimed_moves=0)

    def unusable(self) -> list[Cause]:
        """A position is not a number, or a position or a velocity is absurdly large."""
        m, causes = self.m, []
        for i in range(self.design.plant.n):
            absurd = (ca.fabs(m.speed[i]) >= LARGEST) * (1 - m.estimate_velocity)
            causes += [
                Cause(Reason.BAD_POSITION, 1 - (ca.fabs(m.reading[i]) < LARGEST), i, m.reading[i]),
                Cause(Reason.BAD_VELOCITY, absurd, i, m.speed[i]),
            ]
        return causes

    def forget(self) -> None:
        """Start the velocity estimate again, after a gap or a jump in time."""
        m = self.m
        m.seen = m.age = m.settled = m.untimed_travel = m.untimed_span = m.untimed_moves = 0

    def update(self) -> None:
        """Take in a usable reading: q = sign × reading + offset + the turns counted."""
        m = self.m
        previous = ca.if_else(m.seen, m.previous, m.reading)
        step = m.reading - previous
        seams = seam(m.reading, previous) * (1.0 * self.design.plant.revolute)
        m.turns -= m.joint_sign * seams
        m.measured = m.joint_sign * m.reading + m.joint_offset + m.turns
        self._differentiate(m.joint_sign * (step - seams))
        m.previous, m.seen = m.reading, 1

    def _differentiate(self, step: ca.SX) -> None:
        """q̇ ← (τ q̇ + Δq) / (τ + Δt) where no speed is given. It holds while no time passes."""
        m = self.m
        lag = 1 / (2 * math.pi * m.velocity_cutoff)
        travel, span = m.untimed_travel + step, m.untimed_span + m.dt * m.seen
        timed = span >= _SHORTEST_STEP / self.design.rate
        kept = ca.if_else(m.seen, m.measured_velocity, 0)
        estimate = ca.if_else(timed, (lag * kept + travel) / (lag + span), kept)
        given = (ca.fabs(m.speed) < LARGEST) * (1 - m.estimate_velocity)
        m.measured_velocity = ca.if_else(given, m.joint_sign * m.speed, estimate)
        m.given, m.travel, m.interval = given, travel * timed, span * timed
        m.untimed_travel, m.untimed_span = travel * (1 - timed), span * (1 - timed)
        m.untimed_moves = (m.untimed_moves + (ca.norm_1(step * (1 - given)) > 0)) * (1 - timed)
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
        m.turns -= whole
        m.measured -= whole
        m.position -= whole
