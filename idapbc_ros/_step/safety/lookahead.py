"""Predicting whether the law would catch the present state, a slice of the work in each step.

Two runs are simulated, with the step's own law and rules. In the first, the law starts at once on
a lighter robot. In the second, it starts late on a heavier one: the robot first coasts for as long
as the decision and the drive take. The truth should lie between them, and both must end well.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._step import model
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import any_of
from idapbc_ros._step.safety.region import SafeRegion
from idapbc_ros._step.safety.rules import LATENCY, Rules

_IDLE, _PROMPT, _LATE = 0, 1, 2
_STEPS = 10
_LIGHTER, _HEAVIER = 0.97, 1.12
# The simulated law holds each effort for this share of the longest stable period.
# That stands for a delay.
_HOLD = 0.31
_LONGEST_HOLD = 0.025
# The prompt run starts with this many samples at this share of the hold, to stand for no delay.
_FINE_SAMPLES, _FINE_HOLD = 40, 0.23
# A run lasts this many time constants of the slowest mode, and no more than this many seconds.
_DECAY_TIMES, _LONGEST_RUN = 6.5, 3.2
# A prompt run that is this many seconds slower than the late one has lingered near a second
# equilibrium, where a hair decides.
_LINGERING = 0.2
# Operations for each second of the control period: about a twentieth of it on a desktop processor.
_OPERATIONS = 7e7
_MOST_SAMPLES = 1500
# Shares of the envelope: where a run has settled, and how far the robot may stray from the start.
_SETTLED, _STRAY = 0.01, 0.05


@dataclass(frozen=True)
class Schedule:
    """How the runs are cut up. Times are in seconds.

    Attributes:
        hold: The time between the simulated law's samples.
        samples: The most samples in a run, besides the fine ones.
        per_step: The most samples in one control step.
        coast: How late the law starts in the second run.
    """

    hold: float
    samples: int
    per_step: int
    coast: float

    @staticmethod
    def of(blueprint: Blueprint, operations: int) -> Schedule:
        """Fit the runs into ten control steps, given the ``operations`` of the law."""
        found, period = blueprint.findings, 1 / blueprint.design.rate
        hold = max(period, min(_HOLD / max(found.lowest_rate, 1e-9), _LONGEST_HOLD))
        slowest = 1 / max(-max(real for real, _ in found.poles), 1e-9)
        samples = int(np.clip(min(_DECAY_TIMES * slowest, _LONGEST_RUN) / hold, 40, _MOST_SAMPLES))
        operations += model.operations(blueprint.design, hold)
        per_step = max(
            int(_OPERATIONS * period / operations),
            math.ceil((2 * samples + _FINE_SAMPLES) / _STEPS),
        )
        deciding = samples // (2 * per_step) * period
        return Schedule(hold, samples, per_step, deciding + min(LATENCY, found.delay_margin / 2))


class Lookahead:
    """Records the routine ``look``, which sets ``verdict``: 1 for yes, −1 for no, 0 for not yet."""

    def __init__(
        self, program: Program, blueprint: Blueprint, rules: Rules, region: SafeRegion
    ) -> None:
        self.m, self.rules, self.region = program.variables, rules, region
        self.design, self.plant = blueprint.design, blueprint.design.plant
        self.schedule = schedule = Schedule.of(blueprint, program.operations("law"))
        # A robot that holds a load tolerates less; the runs stay well inside its margins.
        lightest, heaviest = np.sqrt(blueprint.findings.mass_range)
        self._factors = min(_HEAVIER, heaviest), max(_LIGHTER, lightest)
        self._coasting_samples = math.ceil(schedule.coast / schedule.hold)
        m, states = self.m, np.zeros(2 * self.plant.n)
        program.declare(run=_IDLE, verdict=0, looking=0, sample=0, calm=0, outcome=0)
        program.declare(took=0, first_took=0, timed_out=0)
        program.declare(path=states, began=states, coasted=states)
        with program.routine("look"):
            m.verdict, m.looking = 0, 1
            with program.when(m.run == _IDLE):
                self._begin(_PROMPT)
            with program.repeat("looking", schedule.per_step):
                m.query = self._errors(m.path)
                program.call("law")
                self._judge()
                program.call("move")
                m.path = m.ahead
                with program.when(m.outcome):
                    self._conclude()

    def forget(self) -> None:
        """Drop the prediction in progress."""
        self.m.run = self.m.verdict = 0

    def _errors(self, state: ca.SX) -> ca.SX:
        n = self.plant.n
        return ca.vertcat(self.design.error(state[:n], self.m.reference), state[n:])

    def _begin(self, run: ca.SX | int) -> None:
        m = self.m
        m.run, m.sample, m.calm, m.took, m.first_took = run, 0, 0, 0, m.took
        m.path = ca.vertcat(m.position, m.velocity)
        m.began = m.coasted = self._errors(m.path)

    def _judge(self) -> None:
        """Choose the effort until the next sample, and see whether the run has ended.

        A run that is neither lost nor home when its time is up passes if its last third was calm:
        inside the envelope, and clear of the effort limits.
        """
        m, plant, schedule = self.m, self.plant, self.schedule
        position, velocity = ca.vertsplit(m.path, plant.n)
        late = m.run == _LATE
        coasting = late * (m.sample < self._coasting_samples)
        m.coasted = ca.if_else(late * (m.sample <= self._coasting_samples), m.query, m.coasted)
        # The error in mass leaves the load alone: that only moves the point where the run settles.
        m.ahead, m.mass_factor = m.path, ca.if_else(late, *self._factors)
        load = m.load + (m.mass_factor - 1) * plant.linearisation.holding
        m.push = ca.if_else(coasting, m.motor_safe_effort, m.answer - m.rub + load)
        fine = (1 - late) * (m.sample < _FINE_SAMPLES)
        hold = ca.if_else(
            fine, max(_FINE_HOLD * schedule.hold, 1 / self.design.rate), schedule.hold
        )
        m.span = ca.if_else(coasting, schedule.coast / self._coasting_samples, hold)
        size = self.design.distance(m.query)
        lower, upper = plant.effort_limits
        m.calm = (m.calm + 1) * (size < 1) * ca.mmin((lower < m.answer) * (m.answer < upper))
        m.sample += 1
        m.took += m.span
        lost = any_of(
            self.rules.letting_go(position, velocity, m.reference, m.answer, m.limit_margin)
        )
        lost += self.rules.hopping(m.query[: plant.n], velocity, m.push, 0.0)
        home = (1 - coasting) * ((size < _SETTLED) + m.stuck + self.region.holds_query())
        over = m.sample >= schedule.samples + _FINE_SAMPLES * (1 - late)
        over *= 2 * (m.calm >= schedule.samples / 3) - 1
        m.timed_out = ca.if_else(late, m.timed_out, home == 0)
        m.outcome = ca.if_else(lost, -1, ca.if_else(home, 1, over))

    def _conclude(self) -> None:
        """A verdict counts only if the robot is still near the state that it was made for."""
        m = self.m
        now = self._errors(ca.vertcat(m.position, m.velocity))
        allowed = ca.fabs(m.coasted - m.began) * 2 + _STRAY * self.design.envelope
        fresh = ca.mmin(ca.fabs(now - m.began) <= allowed)
        lingered = (m.run == _LATE) * (1 - m.timed_out) * (m.first_took - m.took > _LINGERING)
        m.verdict = ca.if_else((m.outcome < 0) + lingered, -1, (m.run == _LATE) * fresh)
        m.looking = (m.outcome > 0) * (m.run == _PROMPT)
        self._begin(_LATE * m.looking)
