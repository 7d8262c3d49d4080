"""Deciding whether the robot can keep a path, and how much it must be smoothed for that."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.graphs import ceiling
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Input, Output, State, routine
from idapbc_ros._moving import profiles, splines
from idapbc_ros._moving.limits import PATH_EFFORT_SHARE
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.moving.course import Course
from idapbc_ros._step.moving.legs import FADE, PATH
from idapbc_ros._step.moving.path import LONGEST_PATH, MOST_POINTS
from idapbc_ros._step.moving.rehearsal import Rehearsal
from idapbc_ros._step.moving.targets import Targets
from idapbc_ros._step.transitions import Mode

# The knots' spacing is tried at so many values, each this many times the last.
_SPACINGS, _WIDER = 12, 1.3
_MOST_KNOTS, _MOST_SAMPLES = 20_000, 2_000_000
# A path may pass a limit of ``motion`` by this factor.
_SLACK = 1.02
# The first smoothing that needs at most these shares of the allowed effort, and of the allowed
# distance from the path, is taken. Failing that, the one that keeps nearest to the path is.
_GENTLE, _FAITHFUL = 0.6, 0.15
# Smoothing may take a joint off the path by this share of the path's extent, but by no less and no
# more than these shares of its envelope.
_OF_THE_EXTENT, _LEAST, _MOST = 0.05, 0.01, 0.5


class PathCheck(StepStage):
    """``check`` changes nothing that the step goes on to use.

    Attributes:
        smoothing: Which of the ways to smooth it, counting from 1, or 0 if it is refused.
        refusal: The record of why.
        refusal_time: The time on the path that this is about.
    """

    smoothing = Input()
    refusal = Output()
    refusal_time = Output()
    _index = State()
    _looping = State()
    _sampling = State()
    _time = State()
    _point = State()
    _extent = State()
    _least_strayed = State()
    # In one try: the largest share of the allowed distance from the path, and the first break.
    _strayed = State()
    _break = State()
    _break_time = State()
    # The course for the path.
    _state = State()
    _end = State()
    _path = State()
    _fade = State()

    def __init__(
        self, context: Context, core: Core, course: Course, targets: Targets, rehearsal: Rehearsal
    ) -> None:
        super().__init__(context, "path_check")
        self._core = core
        self._course = course
        self._targets = targets
        self._rehearsal = rehearsal
        self._legs = course.legs
        self._leading = course.leading
        self._reach = self.design.envelope[course.leading]
        self.smoothing = self.refusal_time = self._index = self._time = self._extent = 0
        self._least_strayed = self._strayed = self._break_time = 0
        self._looping = self._sampling = False
        self.refusal = self._break = np.zeros(4)
        self._point = self.plant.equilibrium
        self._state = np.zeros(self._legs.shape)
        self._end = np.zeros(len(course.leading))
        self._path = self._fade = self._legs.none

    @routine
    def check(self) -> None:
        """Fill in each row's missing positions, and set ``smoothing``."""
        setpoint, modes = self._core.setpoint, self._core.modes
        self.smoothing = self.refusal_time = 0
        self.refusal = Cause(Reason.NOT_BALANCING).record
        balancing = both(
            modes.among(Mode.ENGAGED, Mode.WAITING), not_(modes.faulty), not_(modes.resting)
        )
        with self.when(both(balancing, setpoint.family == setpoint.wanted_family)):
            self.refusal = Cause(Reason.PATH_POINTS, bound=MOST_POINTS).record
            self._complete_rows()
            with self.when(both(self._index > 0, self._index == self._legs.path.path_rows)):
                self._choose_smoothing()

    def _start(self) -> ca.SX:
        """Return the equilibrium that the robot is passing, or on which it is about to engage."""
        setpoint = self._core.setpoint
        return choose(
            self._core.modes.among(Mode.ENGAGED), setpoint.position, setpoint.joint_target
        )

    def _complete_rows(self) -> None:
        """Stop at the first row that is wrong."""
        path, targets, origin = self._legs.path, self._targets, self._core.setpoint.origin
        self._point = self._start() + origin
        self._index = self._extent = 0
        self._time = -1
        self._looping = path.path_rows > 0
        with self.repeat("looping", MOST_POINTS):
            path.read(self._index)
            targets.locate(path.row[1:], self._point)
            self.refusal_time = time = path.row[0]
            in_order = both(time > self._time, time >= 0, time <= LONGEST_PATH)
            self.refusal = choose(
                in_order, targets.miss, Cause(Reason.PATH_TIMES, bound=LONGEST_PATH).record
            )
            sound = both(in_order, not_(targets.missed))
            away = targets.nearest - self._core.setpoint.origin - self._start()
            self._extent = ca.fmax(self._extent, ca.norm_inf(away[self._leading] / self._reach))
            self._point = targets.nearest
            self._time = time
            self._index += sound
            self._looping = both(sound, self._index < path.path_rows)
            path.write(ca.vertcat(time, targets.nearest))

    def _choose_smoothing(self) -> None:
        """Try each pace of the fade, at ever wider spacings.

        A refusal names what stood in the way of the try that got furthest.
        """
        paces = len(splines.FADE_PACES)
        self._index = 1
        self._least_strayed = np.inf
        self.refusal_time = -1
        self._looping = True
        with self.repeat("looping", _SPACINGS * paces):
            self._rehearse()
            rehearsal = self._rehearsal
            kept = both(self._strayed <= 1, rehearsal.over, rehearsal.worst <= _SLACK)
            good = both(kept, self._strayed <= _FAITHFUL, rehearsal.worst_effort <= _GENTLE)
            better = either(good, both(kept, self._strayed < self._least_strayed))
            self.smoothing = choose(better, self._index, self.smoothing)
            self._least_strayed = choose(better, self._strayed, self._least_strayed)
            telling = both(
                self._break_time > self.refusal_time, either(self._strayed <= 1, self._index == 1)
            )
            self.refusal = choose(telling, self._break, self.refusal)
            self.refusal_time = choose(telling, self._break_time, self.refusal_time)
            # What goes wrong after the fade, no other fade can mend.
            fade = self._legs.leg(self._fade)
            late = both(not_(kept), self._break_time > fade.last_knot * fade.spacing)
            self._index += choose(late, paces + 1 - fade.ease, 1)
            self._looping = both(not_(good), self._index <= _SPACINGS * paces)

    def _rehearse(self) -> None:
        legs, rehearsal = self._legs, self._rehearsal
        self._lay_course()
        rehearsal.begin(self._end, legs.leg(self._path), legs.leg(self._fade), 1, PATH_EFFORT_SHARE)
        rehearsal.go_on_from(self._course.progress, 0, self._course.settling > 0)
        self._strayed = 0
        self._sampling = True
        with self.repeat("sampling", _MOST_SAMPLES):
            rehearsal.sample()
            leg = legs.leg(self._path)
            legs.path.look(rehearsal.seconds, leg.start)
            strays = self._strays()
            self._strayed = ca.fmax(
                self._strayed, ca.mmax(ca.vertcat(*(x.value / x.bound for x in strays)))
            )
            self._sampling = not_(either(rehearsal.over, rehearsal.worst > _SLACK, any_of(strays)))
        self._break = choose(
            any_of(self._strays()), first_of(self._strays()), rehearsal.nearest_limit()
        )
        self._break_time = rehearsal.seconds

    def _strays(self) -> list[Cause]:
        origin = self._core.setpoint.origin[self._leading]
        off = ca.fabs(self._legs.values[:, 0] + origin - self._legs.path.point)
        allowed = ca.fmin(ca.fmax(_OF_THE_EXTENT * self._extent, _LEAST), _MOST) * self._reach
        return [
            Cause(Reason.PATH_STRAYS, off[axis] > allowed[axis], i, off[axis], allowed[axis])
            for axis, i in enumerate(self._leading)
        ]

    def _try(self) -> tuple[ca.SX, ca.SX]:
        """Return the number of the present try's spacing, from 0, and of its fade, from 1."""
        spacing = ca.floor((self._index - 0.5) / len(splines.FADE_PACES))
        return spacing, self._index - spacing * len(splines.FADE_PACES)

    @routine
    def _lay_course(self) -> None:
        """Make the path's leg, and a fade from the present state onto it."""
        legs, setpoint, leading = self._legs, self._core.setpoint, self._leading
        standing = ca.SX.zeros(*legs.shape)
        standing[:, 0], standing[:, 1] = self._start()[leading], setpoint.velocity[leading]
        self._state = choose(
            self._course.settling > 0, ca.vec(self._course.values), ca.vec(standing)
        )
        legs.path.read(0)
        state, first = ca.reshape(self._state, *legs.shape), legs.path.row
        start = choose(first[0] > 0, state[:, 0] + setpoint.origin[leading], first[1:][leading])
        leg = legs.leg(legs.none)._replace(kind=PATH)
        self._path = leg._replace(data=ca.horzcat(start, start, state[:, 1:-1])).numbers
        legs.path.read(legs.path.path_rows - 1)
        leg, last = legs.leg(self._path), legs.path.row
        closest = ca.fmax(profiles.closest_knots(self.design.rate), last[0] / _MOST_KNOTS)
        leg = leg._replace(spacing=closest * ca.exp(math.log(_WIDER) * self._try()[0]))
        hold = ca.fmax(ceiling(last[0] / leg.spacing - (leg.degree - 1) / 2), 0)
        self._path = leg._replace(hold=hold).with_column(0, last[1:][leading]).numbers
        self._end = (last[1:] - setpoint.origin)[leading]
        legs.add_up(self._end, self._path, ca.SX(legs.none))
        leg, ease = legs.leg(self._path), self._try()[1]
        hold = splines.fade_points(leg.degree) - leg.degree + 2 - ease
        fade = leg._replace(kind=FADE, hold=hold, ease=ease)
        in_knots = ca.diag(ca.vertcat(*(fade.spacing**order for order in range(fade.degree))))
        gap = (ca.reshape(self._state, *legs.shape) - legs.values) @ in_knots
        self._fade = fade._replace(data=gap).numbers

    def begin(self) -> None:
        """Put the course on a path that has been checked, and make its last point the target."""
        self._index = self.smoothing
        self._lay_course()
        legs, setpoint = self._legs, self._core.setpoint
        self._course.set(self._end, legs.leg(self._path), legs.leg(self._fade))
        self._course.start_from(self._state)
        legs.path.read(legs.path.path_rows - 1)
        setpoint.order(legs.path.row[1:] - setpoint.origin, brisk=False)
