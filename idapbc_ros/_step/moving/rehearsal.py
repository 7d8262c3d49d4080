"""Going through a course before the robot does, to see how near it comes to each limit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.graphs import ceiling
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._plant import drives
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.moving.legs import LINE, NONE, Leg
from idapbc_ros._step.moving.model import Model

# A course keeps this many times ``limit_margin`` from a stop, and may need this share of the room
# that is left to brake in.
_MARGINS, _BRAKING = 1.5, 0.8
# Samples are this share of the time constant of the model's fastest rate apart, or a period.
_OF_THE_RATE = 0.7
# The model's loop runs away suddenly once the robot is too far from linear. To keep clear of that,
# a rehearsal makes the robot further from linear by this factor.
_HARSHNESS = 1.15
# A steady speed along cyclic joints changes nothing, so it is skipped after this many knots.
_STEADY_KNOTS = 2
# After the last leg, the model is watched for this many time constants.
_AFTERWARD = 1.0
# Beside the plant, a sample takes about this many operations for each number in a leg.
_OPERATIONS_FOR_A_NUMBER = 80


class Rehearsal(StepStage):
    """Call ``begin``, and then ``sample`` until it is ``over``. Every half knot has a sample.

    Attributes:
        share: The largest share of a limit that the last sample took.
        worst: The largest so far.
        worst_effort: The largest so far of a limit on effort.
        left_over: The most that each joint has strayed since the last leg ended.
        seconds: The time of the last sample.
    """

    over = Output()
    share = Output()
    worst = Output()
    worst_effort = Output()
    left_over = Output()
    seconds = Output()
    _end = State()
    _first = State()
    _second = State()
    _position = State()
    _progress = State()
    _caution = State()
    _effort_share = State()
    _stride = State()
    _continuous = State()
    _afterward = State()
    # The last sample's size and bound for each limit.
    _sizes = State()
    _bounds = State()

    def __init__(self, context: Context, core: Core, model: Model) -> None:
        super().__init__(context, "rehearsal")
        self._core = core
        self._model = model
        self._legs = model.legs
        self._stations = model.stations
        self._interval = max(_OF_THE_RATE / model.stations.atlas.fastest, self.period)
        self._watch = _AFTERWARD / model.stations.atlas.decay
        self._end = np.zeros(self._legs.shape[0])
        self._first = self._second = self._legs.none
        self._position = self.left_over = np.zeros(self.plant.n)
        self._progress = model.at_rest
        self.over = self._continuous = False
        self.share = self.worst = self.worst_effort = self.seconds = self._stride = (
            self._afterward
        ) = 0
        self._caution = self._effort_share = 1
        blank, no_effort = ca.SX.zeros(self.plant.n), ca.SX.zeros(self.plant.m)
        self._limits = self._causes(blank, blank, blank, no_effort, no_effort)
        self._sizes = self._bounds = np.ones(len(self._limits))

    def operations(self) -> int:
        """Return about how many operations a sample of a move takes."""
        plant, chart = self.plant, self._stations.chart
        model = 4 * plant.acceleration.n_instructions() + 2 * chart.operations
        return int(model + _OPERATIONS_FOR_A_NUMBER * len(self._legs.none))

    def samples(self, leg: Leg) -> ca.SX:
        """Return at least as many samples as what is left of a leg takes."""
        ramps = 2 * (leg.rise + leg.ease + leg.degree + _STEADY_KNOTS + 1)
        knots = ca.fmin(choose(self._skips(leg), ramps, ca.inf), leg.last_knot - leg.knot)
        samples = knots * self._samples_in_a_knot(leg)
        return choose(leg.kind == NONE, 0, samples + self._watch / self._interval + 2)

    def begin(self, end: ca.SX, first: Leg, second: Leg, caution: Any, effort_share: Any) -> None:
        """Start on two legs.

        They may use ``effort_share`` of the effort that is left. ``caution`` multiplies that, and
        the limits on speed and lean.
        """
        self._effort_share = effort_share
        self._end = end
        self._first = first.numbers
        self._second = second.numbers
        self._caution = caution
        self._position = self._core.setpoint.position
        self.worst = self.worst_effort = self.left_over = self.seconds = 0
        self._stride = self._afterward = 0
        self.over = self._continuous = False

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off its positions."""
        self._end -= shift[self._stations.chart.leading]
        self._position -= shift

    def go_on_from(self, progress: ca.SX, seconds: Any, led: ca.SX) -> None:
        """If the robot is being ``led``, start from the model as it was so many seconds before."""
        self._progress = progress
        self._stride = seconds = choose(led, seconds, 0)
        self._continuous = led
        self.seconds = -seconds

    @routine
    def sample(self) -> None:
        """Look at the next moment."""
        legs, model, stations = self._legs, self._model, self._stations
        self.seconds += self._stride
        legs.add_up(self._end, self._first, self._second)
        stations.find(self._core.setpoint.family, self._position, legs.values[:, 0])
        model.follow(self._progress, self._position, self._stride, self._continuous, _HARSHNESS)
        self._position = stations.position
        self._progress, now = model.numbers, model.progress
        efforts = stations.station.holding, model.push
        causes = self._causes(stations.position, now.lean, now.velocity, *efforts)
        self._sizes = sizes = ca.vertcat(*(cause.value for cause in causes))
        self._bounds = bounds = ca.vertcat(*(cause.bound for cause in causes))
        shares, of_effort = sizes / bounds, [cause.reason is Reason.PATH_EFFORT for cause in causes]
        self.share = choose(ca.sum1(shares) < ca.inf, ca.mmax(shares), ca.inf)
        self.worst = ca.fmax(self.worst, self.share)
        self.worst_effort = ca.fmax(self.worst_effort, ca.mmax(choose(of_effort, shares, 0)))
        self._move_on()

    def _move_on(self) -> None:
        first, second = self._legs.leg(self._first), self._legs.leg(self._second)
        ended = both(first.kind == NONE, second.kind == NONE)
        self.left_over = ca.fmax(self.left_over, ended * ca.fabs(self._model.stray[: self.plant.n]))
        self._stride = choose(
            ended, self._interval, ca.fmin(self._stride_on(first), self._stride_on(second))
        )
        self._continuous = self._stride < 1.2 * self._interval
        self._afterward += ended * self._stride
        self.over = self._afterward > self._watch
        self._first = first.after(self._stride).numbers
        self._second = second.after(self._stride).numbers

    def _samples_in_a_knot(self, leg: Leg) -> ca.SX:
        return 2 * ceiling(leg.spacing / 2 / self._interval)

    def _skips(self, leg: Leg) -> ca.SX:
        chart = self._stations.chart
        bends = (leg.data[chart.leading.index(i), 0] != 0 for i in chart.bending)
        return both(leg.kind == LINE, not_(either(*bends)))

    def _stride_on(self, leg: Leg) -> ca.SX:
        """Return the seconds to a leg's next sample."""
        parts = self._samples_in_a_knot(leg)
        knots = (ca.floor(parts * leg.fraction + 0.1) + 1) / parts - leg.fraction
        steady = both(
            self._skips(leg), leg.knot >= leg.rise + leg.ease + leg.degree + _STEADY_KNOTS
        )
        knots += choose(steady, ca.fmax(leg.hold - leg.knot - 1, 0), 0)
        return choose(leg.kind == NONE, ca.inf, knots * leg.spacing)

    def nearest_limit(self) -> ca.SX:
        """Return the record of the limit of which the last sample took most."""
        record, shares = ca.SX.zeros(4), self._sizes / self._bounds
        for i, limit in enumerate(self._limits):
            cause = replace(limit, value=self._sizes[i], bound=self._bounds[i])
            record = choose(not_(shares[i] < self.share), cause.record, record)
        return record

    def _causes(
        self,
        position: ca.SX,
        lean: ca.SX,
        velocity: ca.SX,
        holding: ca.SX,
        push: ca.SX,
    ) -> list[Cause]:
        """Return each limit, with a size as its value. Both that and the bound are positive."""
        plant, rules, limits = self.plant, self._core.rules, self._stations.atlas.limits
        margin, caution = self.parameters.limit_margin, self._caution
        shafts = np.abs(plant.gearing).argmax(axis=1)
        causes = [
            Cause(reason, 1, int(joints[i]), ca.fabs(sizes[i]), caution * bounds[i])
            for reason, joints, sizes, bounds in (
                (Reason.PATH_SPEED, range(plant.n), velocity, limits.speed),
                (Reason.PATH_SPEED, shafts, plant.at_shafts(velocity), limits.shaft_speed),
                (Reason.PATH_LEAN, range(plant.n), lean, limits.lean),
            )
            for i in np.flatnonzero(np.isfinite(bounds)).tolist()
        ]
        push = push + self.design.friction(velocity)
        lower, upper = drives.effort_bounds(plant, velocity)
        room = ca.fmin(
            self._effort_share * choose(push > 0, upper - holding, holding - lower), limits.push
        )
        for j, joint in enumerate(np.abs(plant.linearisation.inputs).argmax(axis=0).tolist()):
            bound = _positive(caution * room[j], push[j])
            causes.append(Cause(Reason.PATH_EFFORT, 1, joint, ca.fabs(push[j]), bound))
        for i in np.flatnonzero(plant.limited).tolist():
            lower, upper = rules.lines(i, _MARGINS * margin)
            room = choose(lean[i] > 0, upper - position[i], position[i] - lower)
            causes.append(Cause(Reason.PATH_ROOM, 1, i, ca.fabs(lean[i]), _positive(room, lean[i])))
        for i, needed, room in rules.stopping(position + lean, velocity, margin):
            causes.append(Cause(Reason.PATH_ROOM, 1, i, needed, _positive(_BRAKING * room, needed)))
        return causes


def _positive(bound: ca.SX, size: ca.SX) -> ca.SX:
    """A bound that is gone altogether counts as broken some times over."""
    return ca.fmax(bound, ca.fabs(size) / 10 + 1e-20)
