"""Changing the course so that it ends at the goal. No change is made unless its rehearsal passes.

A leg that leads elsewhere is made to slow down sooner. A new line is stretched in time until it
just keeps the limits, and begins at the first moment at which it also does so with the last leg.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.graphs import ceiling
from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import State
from idapbc_ros._moving.limits import EFFORT_SHARE, PATH_EFFORT_SHARE
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.moving.course import Course
from idapbc_ros._step.moving.legs import LINE, NONE, PATH, Leg
from idapbc_ros._step.moving.line import HOPELESS, Line
from idapbc_ros._step.moving.rehearsal import Rehearsal
from idapbc_ros._step.references.glide import goal

_MOST_SAMPLES = 50_000
# Operations for each second of the control period: about a twentieth of it on a desktop processor.
_OPERATIONS = 2.5e8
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

    def __init__(self, context: Context, core: Core, course: Course, rehearsal: Rehearsal) -> None:
        super().__init__(context, "steering")
        self._core = core
        self._course = course
        self._rehearsal = rehearsal
        self._legs = course.legs
        self._line = Line(context, core.setpoint, course.legs)
        self._reach = self.design.envelope[course.leading]
        operations = min(_OPERATIONS * self.period, self.processor.allowance)
        self._per_step = int(np.clip(operations // rehearsal.operations(), 2, _MOST_SAMPLES))
        self._task = _Task.NONE
        self._samples = self._ahead = 0
        self._sampling = False
        self._shortened = self._legs.none
        self._shift = np.zeros(len(course.leading))
        self._stop_knots = _QUICKEST_STOP

    def forget(self) -> None:
        """Drop all work in progress."""
        self._task = _Task.NONE
        self._line.forget()
        self._stop_knots = _QUICKEST_STOP

    def interrupt(self) -> None:
        """Start the present rehearsal again, since another stage has used it."""
        self._task = _Task.NONE

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off its positions."""
        self._line.move_origin(shift)
        self._rehearsal.move_origin(shift)

    @property
    def _goal(self) -> ca.SX:
        return goal(self._core)[self._course.leading]

    def steer(self) -> None:
        """Do one step's share of the work."""
        rehearsal = self._rehearsal
        self._ahead -= self._core.clock.span
        with self.when(both(self._task == _Task.NONE, some(self._goal != self._course.end))):
            self._choose_task()
        with self.when(self._task != _Task.NONE):
            self._sampling = True
            with self.repeat("sampling", self._per_step):
                rehearsal.sample()
                self._samples += 1
                failed = rehearsal.worst > choose(self._task == _Task.STRETCH, HOPELESS, _SLACK)
                too_long = self._samples >= _MOST_SAMPLES
                self._sampling = not_(either(rehearsal.over, failed, too_long))
            with self.when(not_(self._sampling)):
                self._conclude()

    def _choose_task(self) -> None:
        course, setpoint = self._course, self._core.setpoint
        legs = self._once_stopped(course.first), self._once_stopped(course.second), self._line.leg
        # Each step that the rehearsal takes adds at most one sample to it.
        steps = ca.floor(sum(map(self._rehearsal.samples, legs)) / (self._per_step - 1))
        self._ahead = steps * ca.fmax(self.period, self._core.clock.span)
        self._samples = 0
        course.set(course.end, course.second, course.first)  # The two legs take turns.
        self._try_to_shorten()
        # A robot on wheels may be rolling under another reference.
        free = either(setpoint.led, ca.norm_1(setpoint.velocity) == 0)
        may_begin = both(setpoint.brisk, course.second.kind == NONE, free)
        with self.when(both(self._task == _Task.NONE, may_begin)):
            self._try_the_line()

    def _once_stopped(self, leg: Leg) -> Leg:
        """Return a leg that is as long as this one will be, if it is a path that gets stopped."""
        soonest = ca.fmin(leg.hold, leg.knot + 1 + 2 * self._stop_knots)
        return leg._replace(hold=choose(leg.kind == PATH, soonest, leg.hold))

    def _try_to_shorten(self) -> None:
        """A line that leads to the goal ends as near to it as it can, and any other at once."""
        course, leg = self._course, self._course.first.after(self._ahead)
        travel, left = leg.data[:, 0] / self._reach, (self._goal - course.end) / self._reach
        knots = ca.dot(left, travel) / ca.sumsqr(travel)
        distance = ca.sumsqr((self._goal - course.values[:, 0]) / self._reach)
        on_the_way = ca.sumsqr(left - knots * travel) <= _ON_THE_WAY**2 * distance
        nearest = choose(both(leg.kind == LINE, on_the_way), leg.hold + ceiling(knots - 0.5), 0)
        hold = ca.fmax(ca.fmax(leg.knot + 1, 0), nearest)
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
        self._legs.path.look(leg.path_time(leg.hold + (leg.rise + leg.ease) / 2 - 1), leg.start)
        leg, point = self._legs.leg(self._shortened), self._legs.path.point
        self._shift = point - leg.data[:, 0]
        self._shortened = leg.with_column(0, point).numbers

    def _try_the_line(self) -> None:
        """A goal that has moved only a little keeps its line, so that a stream of them gets one."""
        course, line, setpoint = self._course, self._line, self._core.setpoint
        change = ca.sumsqr((self._goal - line.goal) / self._reach)
        serves = both(line.starts_at(course.end), change <= _ON_THE_WAY**2 * line.length_squared())
        with self.when(not_(serves)):
            line.draw(course.end, self._goal)
        self._task = choose(line.ready, _Task.JOIN, _Task.STRETCH)
        first = line.leg.after(choose(line.ready, -self._ahead, 0))
        second = self._legs.leg(choose(line.ready, course.first.numbers, self._legs.none))
        self._rehearsal.begin(line.goal, first, second, self.parameters.move_speed, EFFORT_SHARE)
        self._rehearsal.go_on_from(course.progress, course.seconds, both(line.ready, setpoint.led))

    def _conclude(self) -> None:
        course, line, setpoint = self._course, self._line, self._core.setpoint
        in_time = either(self._ahead >= -1e-3 * self.period, not_(course.running))
        passed = both(self._rehearsal.over, self._rehearsal.worst <= _SLACK, in_time)
        self._task = choose(either(passed, self._task == _Task.STRETCH), self._task, _Task.NONE)
        with self.when(self._task == _Task.STRETCH):
            line.stretch(self._rehearsal)
            self._task = choose(both(line.ready, not_(setpoint.led)), _Task.JOIN, _Task.NONE)
            with self.when(line.hopeless):
                setpoint.slow_down()
                self.forget()
        with self.when(both(self._task == _Task.SHORTEN, course.running)):
            now = course.first
            leg = self._legs.leg(self._shortened)._replace(knot=now.knot, fraction=now.fraction)
            course.set(course.end + self._shift, leg, course.second)
            self.forget()
        with self.when(both(self._task == _Task.JOIN, setpoint.brisk, line.starts_at(course.end))):
            wait = choose(setpoint.led, ca.fmax(self._ahead, 0), 0)
            course.set(line.goal, line.leg.after(-wait), course.first)
            self.forget()
        self._task = _Task.NONE
