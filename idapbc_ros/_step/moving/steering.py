"""Changing the course so that it ends at the goal. No change is made unless its rehearsal passes.

A leg that leads elsewhere is made to slow down sooner. A new line is taken from the table of
profiles, and stretched in time until it just keeps the limits. It begins at the first moment at
which it also keeps them together with the last leg.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.graphs import ceiling, rough_log
from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import State
from idapbc_ros._moving import profiles
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._moving.limits import EFFORT_SHARE, PATH_EFFORT_SHARE
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.moving.course import Course
from idapbc_ros._step.moving.legs import LINE, NONE, PATH
from idapbc_ros._step.moving.rehearsal import Rehearsal
from idapbc_ros._step.references.glide import goal

_TABLE = "profiles"
_MOST_SAMPLES = 50_000
# Operations for each second of the control period: about a tenth of it on a desktop processor.
_OPERATIONS = 2.5e8
# Stretching aims at this share of the nearest limit, and is content from this one on.
_AIM, _NEAR = 0.99, 0.96
# After so many rehearsals it is content with any that passes. After so many, a glide takes over.
_ENOUGH, _MOST_TRIES = 6, 20
# One that passes a limit by this factor is broken off.
_HOPELESS = 4.0
# When a line ends, the rehearsed model may be this share of its length from the goal. That shrinks
# with the line's time about as the square of a limit's share does.
_ARRIVED = 0.012
# Slowing down sooner, or joining two legs, may pass a limit by this factor.
_SLACK = 1.02
# A leg still leads to a goal that is this share of its distance off the leg's line.
_ON_THE_WAY = 0.3
# A path is stopped over at least so many knots, and at most so many.
_QUICKEST_STOP, _SLOWEST_STOP = 2, 70


class _Task:
    """What is being rehearsed."""

    NONE, SHORTEN, STRETCH, JOIN = range(4)


class Steering(StepStage):
    """Call ``steer`` in every step."""

    _task = State()
    _samples = State()
    _sampling = State()
    # The seconds until the change that is being rehearsed. A slow processor needs them to finish.
    _ahead = State()
    # The changed leg, and how that moves the course's end.
    _shortened = State()
    _shift = State()
    _stop_knots = State()
    # The new line, where it goes, and its rehearsals so far.
    _line = State()
    _line_goal = State()
    _line_is_ready = State()
    _tries = State()
    _last_try = State()
    _too_close = State()
    _wide_enough = State()
    _row = State()
    _profile = State()
    _excess = State()
    _longest_ramp = State()
    _longest_hold = State()

    def __init__(self, context: Context, core: Core, course: Course, rehearsal: Rehearsal) -> None:
        super().__init__(context, "steering")
        self._core = core
        self._course = course
        self._rehearsal = rehearsal
        self._legs = course.legs
        self._atlas = atlas = atlas_for(self.design)
        self._reach = atlas.chart.reach[course.leading]
        self.program.tabulate(_TABLE, atlas.profiles)
        operations = min(_OPERATIONS * self.period, self.processor.allowance)
        self._per_step = int(np.clip(operations // rehearsal.operations(), 1, _MOST_SAMPLES))
        self._task = _Task.NONE
        self._samples = self._ahead = self._tries = self._row = 0
        self._longest_ramp = self._longest_hold = 0
        self._sampling = self._line_is_ready = False
        self._shortened = self._line = self._legs.none
        self._shift = self._line_goal = np.zeros(len(course.leading))
        self._stop_knots = _QUICKEST_STOP
        self._last_try = np.zeros(2)
        self._too_close = self._wide_enough = 0
        self._profile = np.zeros(4)
        self._excess = 1

    def forget(self) -> None:
        """Drop all work in progress."""
        self._task = _Task.NONE
        self._line = self._legs.none
        self._stop_knots = _QUICKEST_STOP

    def interrupt(self) -> None:
        """Start the present rehearsal again, since another stage has used it."""
        self._task = _Task.NONE

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off its positions."""
        self._line_goal -= shift[self._course.leading]

    @property
    def _goal(self) -> ca.SX:
        return goal(self._core)[self._course.leading]

    def steer(self) -> None:
        """Do one step's share of the work."""
        self._ahead -= self._core.clock.span
        with self.when(both(self._task == _Task.NONE, some(self._goal != self._course.end))):
            self._choose_task()
        with self.when(self._task != _Task.NONE):
            self._sampling = True
            with self.repeat("sampling", self._per_step):
                self._rehearsal.sample()
                self._samples += 1
                failed = self._rehearsal.worst > choose(
                    self._task == _Task.STRETCH, _HOPELESS, _SLACK
                )
                self._sampling = not_(
                    either(self._rehearsal.over, failed, self._samples >= _MOST_SAMPLES)
                )
            with self.when(not_(self._sampling)):
                self._conclude()

    def _choose_task(self) -> None:
        course, line = self._course, self._legs.leg(self._line)
        samples = sum(map(self._rehearsal.samples, (course.first, course.second, line)))
        self._ahead = ca.floor(samples / self._per_step) * ca.fmax(
            self.period, self._core.clock.span
        )
        self._samples = 0
        course.set(course.end, course.second, course.first)  # The two legs take turns.
        self._try_to_shorten()
        standing = either(
            course.running, course.settling > 0, ca.norm_1(self._core.setpoint.velocity) == 0
        )
        may_begin = both(self._core.setpoint.brisk, course.second.kind == NONE, standing)
        with self.when(both(self._task == _Task.NONE, may_begin)):
            self._try_a_line()

    def _try_to_shorten(self) -> None:
        course, leg = self._course, self._course.first.after(self._ahead)
        travel, left = leg.data[:, 0] / self._reach, (self._goal - course.end) / self._reach
        knots = ca.dot(left, travel) / ca.sumsqr(travel)
        distance = ca.sumsqr((self._goal - course.values[:, 0]) / self._reach)
        on_the_way = ca.sumsqr(left - knots * travel) <= _ON_THE_WAY**2 * distance
        hold = ca.fmax(leg.knot + 1, 0)
        hold = choose(
            both(leg.kind == LINE, on_the_way), ca.fmax(hold, leg.hold + ceiling(knots - 0.5)), hold
        )
        stoppable = either(leg.kind == LINE, both(leg.kind == PATH, leg.rise < _QUICKEST_STOP))
        self._shift = (hold - leg.hold) * leg.data[:, 0]
        self._shortened = course.first._replace(hold=hold).numbers
        with self.when(both(stoppable, hold < leg.hold)):
            self._task = _Task.SHORTEN
            with self.when(both(self.processor.paths, course.first.kind == PATH)):
                self._stop_the_path()
            caution = choose(course.has(PATH), 1, self.parameters.move_speed)
            effort_share = choose(course.has(PATH), PATH_EFFORT_SHARE, EFFORT_SHARE)
            legs = self._legs.leg(self._shortened), course.second
            self._rehearsal.begin(course.end + self._shift, *legs, caution, effort_share)
            self._rehearsal.go_on_from(course.progress, course.seconds, self._core.setpoint.led)

    def _stop_the_path(self) -> None:
        """Its time runs ever slower, so it stops on the path. Each try takes longer over that."""
        knots, leg = self._stop_knots, self._legs.leg(self._shortened)
        self._stop_knots = choose(knots < _SLOWEST_STOP, ceiling(1.3 * knots), _QUICKEST_STOP)
        leg = leg._replace(rise=knots, ease=ceiling(knots / 2))
        self._shortened = leg.numbers
        time = leg.path_time(leg.hold + (leg.rise + leg.ease) / 2 - 1)
        self._legs.path.look(time, leg.start)
        leg, point = self._legs.leg(self._shortened), self._legs.path.point
        self._shift = point - leg.data[:, 0]
        self._shortened = leg.with_column(0, point).numbers

    def _try_a_line(self) -> None:
        course, line = self._course, self._legs.leg(self._line)
        change, travel = (
            (self._goal - self._line_goal) / self._reach,
            line.hold * line.data[:, 0] / self._reach,
        )
        with self.when(
            either(line.kind == NONE, ca.sumsqr(change) > _ON_THE_WAY**2 * ca.sumsqr(travel))
        ):
            self._draw_line()
        self._task = choose(self._line_is_ready, _Task.JOIN, _Task.STRETCH)
        joins = self._line_is_ready
        line = self._legs.leg(self._line).after(choose(joins, -self._ahead, 0))
        last = self._legs.leg(choose(joins, course.first.numbers, self._legs.none))
        self._rehearsal.begin(self._line_goal, line, last, self.parameters.move_speed, EFFORT_SHARE)
        self._rehearsal.go_on_from(
            course.progress, course.seconds, both(joins, self._core.setpoint.led)
        )

    def _draw_line(self) -> None:
        """Take the ramps of the joint whose are longest, and the longest time between them."""
        self._line_goal = self._goal
        self._line_is_ready = False
        self._tries = self._longest_ramp = self._longest_hold = self._too_close = 0
        self._wide_enough = np.inf
        axes = len(self._reach)
        for axis, reach in enumerate(self._reach.tolist()):
            distance = (
                ca.fabs(self._line_goal - self._course.end)[axis] / self.parameters.move_speed
            )
            wanted = rough_log(distance / (profiles.SHORTEST * reach) + 1e-9) / math.log(
                profiles.GROWTH
            )
            row = clip(ca.floor(wanted + 0.5), 0, profiles.ROWS - 1)
            self._row = (self._core.setpoint.family * axes + axis) * profiles.ROWS + row
            self._excess = distance / (
                profiles.SHORTEST * reach * ca.exp(math.log(profiles.GROWTH) * row)
            )
            self.look_up("profile", _TABLE, "row")
            self._consider_profile()
        line = self._legs.leg(self._line)
        hold = ceiling(self._longest_hold / line.spacing - 1e-3)
        travel = (self._line_goal - self._course.end) / hold
        self._line = line._replace(kind=LINE, hold=hold).with_column(0, travel).numbers

    def _consider_profile(self) -> None:
        """A joint that must go ``excess`` times as far as its profile's cruises so much longer."""
        (hold, rise, ease, spacing), excess = ca.vertsplit(self._profile), self._excess
        line = self._legs.leg(self._legs.none)._replace(spacing=spacing, rise=rise, ease=ease)
        cruises = either(hold >= rise + ease + line.degree, excess > profiles.GROWTH)
        # One that is far below the table, or stays where it is, counts for less.
        weight = ca.sqrt(ca.sqrt(ca.fmin(excess * profiles.GROWTH, 1)))
        ramp = weight * (rise + ease + line.degree) * spacing
        self._line = choose(ramp > self._longest_ramp, line.numbers, self._line)
        self._longest_ramp = ca.fmax(ramp, self._longest_ramp)
        self._longest_hold = ca.fmax(
            weight * choose(cruises, excess, 1) * hold * spacing, self._longest_hold
        )

    def _conclude(self) -> None:
        course, rehearsal = self._course, self._rehearsal
        in_time = either(self._ahead >= -1e-3 * self.period, not_(course.running))
        passed = both(rehearsal.over, rehearsal.worst <= _SLACK, in_time)
        self._task = choose(either(passed, self._task == _Task.STRETCH), self._task, _Task.NONE)
        with self.when(self._task == _Task.STRETCH):
            self._stretch()
            self._task = choose(
                both(self._line_is_ready, not_(self._core.setpoint.led)), _Task.JOIN, _Task.NONE
            )
        with self.when(both(self._task == _Task.SHORTEN, course.running)):
            self._take_shortened()
        with self.when(both(self._task == _Task.JOIN, self._core.setpoint.brisk)):
            line = self._legs.leg(self._line).after(
                choose(self._core.setpoint.led, -ca.fmax(self._ahead, 0), 0)
            )
            course.set(self._line_goal, line, course.first)
            self.forget()
        self._task = _Task.NONE

    def _take_shortened(self) -> None:
        course, leg = self._course, self._legs.leg(self._shortened)
        first = leg._replace(knot=course.first.knot, fraction=course.first.fraction)
        course.set(course.end + self._shift, first, course.second)
        self.forget()

    def _stretch(self) -> None:
        """Take the next spacing from a line through the logarithms of the last two rehearsals."""
        rehearsal, line = self._rehearsal, self._legs.leg(self._line)
        length = line.hold * ca.norm_inf(line.data[:, 0] / self._reach)
        left_over = ca.norm_inf(rehearsal.left_over[self._course.leading] / self._reach) / (
            _ARRIVED * length + 1e-5
        )
        worst = choose(rehearsal.over, ca.fmax(rehearsal.worst, ca.sqrt(left_over)), _HOPELESS)
        closest = profiles.closest_knots(self.design.rate)
        self._tries += 1
        self._too_close = choose(worst <= 1, self._too_close, line.spacing)
        self._wide_enough = choose(worst <= 1, line.spacing, self._wide_enough)
        near = both(worst <= 1, either(worst > _NEAR, line.spacing <= 1.001 * closest))
        self._line_is_ready = either(near, both(self._tries >= _ENOUGH, self._wide_enough < ca.inf))
        now = rough_log(ca.vertcat(line.spacing, worst / _AIM + 1e-9))
        steepness = (self._last_try[1] - now[1]) / (now[0] - self._last_try[0])
        steepness = clip(choose(self._tries > 1, steepness, 2), 0.7, line.degree)
        self._last_try = now
        spacing = ca.fmax(ca.exp(now[0] + clip(now[1] / steepness, -0.7, 0.7)), closest)
        spacing = ca.fmax(spacing, 1.01 * self._too_close)
        between = spacing < self._wide_enough
        spacing = choose(between, spacing, ca.sqrt(self._too_close * self._wide_enough))
        self._line = line._replace(
            spacing=choose(self._line_is_ready, self._wide_enough, spacing)
        ).numbers
        with self.when(both(not_(self._line_is_ready), self._tries >= _MOST_TRIES)):
            self._core.setpoint.slow_down()
            self.forget()
