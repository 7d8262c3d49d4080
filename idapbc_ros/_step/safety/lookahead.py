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

from idapbc_ros._graphs.logic import both, choose, either, every, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._step import motion
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import any_of
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.safety.region import SafeRegion
from idapbc_ros._step.safety.rules import LATENCY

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
        operations: What one sample takes.
    """

    hold: float
    samples: int
    per_step: int
    coast: float
    operations: int

    @staticmethod
    def of(blueprint: Blueprint, operations: int) -> Schedule:
        """Fit the runs into ten control steps, or into as many as a small board needs.

        ``operations`` are those of the law.
        """
        found, period = blueprint.findings, 1 / blueprint.design.rate
        hold = max(period, min(_HOLD / max(found.lowest_rate, 1e-9), _LONGEST_HOLD))
        slowest = 1 / max(-max(real for real, _ in found.poles), 1e-9)
        samples = int(np.clip(min(_DECAY_TIMES * slowest, _LONGEST_RUN) / hold, 40, _MOST_SAMPLES))
        operations += motion.operations(blueprint.design, hold)
        per_step = max(
            int(_OPERATIONS * period / operations),
            math.ceil((2 * samples + _FINE_SAMPLES) / _STEPS),
        )
        per_step = math.ceil(min(per_step, blueprint.processor.allowance / operations))
        deciding = samples // (2 * per_step) * period
        coast = deciding + min(LATENCY, found.delay_margin / 2)
        return Schedule(hold, samples, per_step, coast, operations)


class Lookahead(StepStage):
    """After ``look``, the state is ``caught``, or ``lost``, or neither if it is not yet known."""

    caught = Output()
    lost = Output()
    _looking = State()
    # The run: which it is, its (q, q̇), and its errors at the start and after coasting.
    _run = State()
    _state = State()
    _first_error = State()
    _coasted_error = State()
    # Its samples so far, how many of the last were calm, and its seconds.
    _samples = State()
    _calm_samples = State()
    _seconds = State()
    _passed = State()
    _failed = State()
    # Of the prompt run, once the late one has begun.
    _prompt_seconds = State()
    _prompt_came_home = State()

    def __init__(
        self, context: Context, core: Core, blueprint: Blueprint, region: SafeRegion
    ) -> None:
        super().__init__(context, "lookahead")
        self._core = core
        self._region = region
        self._schedule = Schedule.of(blueprint, core.law.operations())
        self._coasting_samples = math.ceil(self._schedule.coast / self._schedule.hold)
        # A robot that holds a load tolerates less; the runs stay well inside its margins.
        lightest, heaviest = np.sqrt(blueprint.findings.mass_range)
        self._lighter = max(_LIGHTER, lightest)
        self._heavier = min(_HEAVIER, heaviest)
        self.caught = self.lost = self._looking = False
        self._passed = self._failed = self._prompt_came_home = False
        self._run = _IDLE
        self._state = self._first_error = self._coasted_error = np.zeros(2 * self.plant.n)
        self._samples = self._calm_samples = self._seconds = self._prompt_seconds = 0

    def forget(self) -> None:
        """Drop the prediction in progress."""
        self._run = _IDLE

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off the run's positions."""
        self._state -= ca.vertcat(shift, 0 * shift)

    def look(self) -> None:
        """Do one step's share of the prediction, starting one if none is in progress."""
        allowance = self._core.allowance
        self.caught = self.lost = False
        self._looking = allowance.lasts
        with self.when(self._run == _IDLE):
            self._begin(_PROMPT)
        with self.repeat("looking", self._schedule.per_step):
            self._take_sample()
            with self.when(either(self._passed, self._failed)):
                self._conclude()
            allowance.spend(self._schedule.operations)
            self._looking = both(self._looking, allowance.lasts)

    def _error(self, state: ca.SX) -> ca.SX:
        position, velocity = ca.vertsplit(state, self.plant.n)
        return ca.vertcat(self.design.error(position, self._core.setpoint.position), velocity)

    def _begin(self, run: ca.SX | int) -> None:
        self._run = run
        self._start_run()

    @routine
    def _start_run(self) -> None:
        self._prompt_seconds = self._seconds
        self._samples = self._calm_samples = self._seconds = 0
        self._state = self._core.observer.state
        self._first_error = self._coasted_error = self._error(self._state)

    def _take_sample(self) -> None:
        """Evaluate the law, see whether the run has ended, and hold the effort until the next."""
        core, law, schedule = self._core, self._core.law, self._schedule
        law.evaluate(self._error(self._state))
        late = self._run == _LATE
        coasting = both(late, self._samples < self._coasting_samples)
        coasted = both(late, self._samples <= self._coasting_samples)
        self._coasted_error = choose(coasted, law.error, self._coasted_error)
        mass_factor = choose(late, self._heavier, self._lighter)
        # The error in mass leaves the load alone: that only moves the point where the run settles.
        load = core.observer.load + (mass_factor - 1) * core.setpoint.anchor.holding
        effort = choose(
            coasting, self.parameters.motor_safe_effort, law.effort - law.friction + load
        )
        fine = both(not_(late), self._samples < _FINE_SAMPLES)
        hold = choose(fine, max(_FINE_HOLD * schedule.hold, self.period), schedule.hold)
        seconds = choose(coasting, schedule.coast / self._coasting_samples, hold)
        self._samples += 1
        self._seconds += seconds
        self._judge(effort, late, coasting)
        core.motion.advance(self._state, effort, seconds, mass_factor)
        self._state = core.motion.state

    def _judge(self, effort: ca.SX, late: ca.SX, coasting: ca.SX) -> None:
        """Set whether the run has passed or failed.

        A run that is neither lost nor home when its time is up passes if its last third was calm:
        inside the envelope, and clear of the effort limits.
        """
        core, law, plant, schedule = self._core, self._core.law, self.plant, self._schedule
        position, velocity = ca.vertsplit(self._state, plant.n)
        size, (lower, upper) = self.design.distance(law.error), plant.effort_limits
        calm = both(size < 1, every(both(law.effort > lower, law.effort < upper)))
        self._calm_samples = choose(calm, self._calm_samples + 1, 0)
        letting_go = core.rules.letting_go(
            position, velocity, core.setpoint.position, law.effort, self.parameters.limit_margin
        )
        lost = either(any_of(letting_go), law.lifts_off(effort, velocity))
        settled = either(size < _SETTLED, law.stuck, self._region.holds_last_evaluated())
        home = both(not_(coasting), settled)
        over = self._samples >= schedule.samples + choose(late, 0, _FINE_SAMPLES)
        ended_calmly = both(over, self._calm_samples >= schedule.samples / 3)
        self._prompt_came_home = choose(late, self._prompt_came_home, home)
        self._passed = both(not_(lost), either(home, ended_calmly))
        self._failed = both(not_(self._passed), either(lost, over))

    def _conclude(self) -> None:
        """A verdict counts only if the robot is still near the state that it was made for."""
        first, late = self._first_error, self._run == _LATE
        allowed = ca.fabs(self._coasted_error - first) * 2 + _STRAY * self.design.envelope
        fresh = every(ca.fabs(self._error(self._core.observer.state) - first) <= allowed)
        slower = self._prompt_seconds - self._seconds > _LINGERING
        self.lost = either(self._failed, both(late, self._prompt_came_home, slower))
        self.caught = both(not_(self.lost), late, fresh)
        self._looking = both(self._passed, not_(late))
        self._begin(choose(self._looking, _LATE, _IDLE))
