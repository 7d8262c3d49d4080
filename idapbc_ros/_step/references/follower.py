"""Following one of the plan's trajectories, and changing to a better one.

While the robot strays, each search looks through one slice of the table for the nearest knot. It
simulates the way on from there, and the way that is being followed, and takes the cheaper.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Constant, Output, State, routine
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._law.tracking import Tracking
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.references.trial import FAILED, ON_TRACK, TABLE, Trial

_SLICE = 512
# One step moves on by at most this many knots.
_MOST_KNOTS_IN_A_STEP = 8
# Scoring a knot takes about this many operations for each of its numbers.
_OPERATIONS_FOR_A_NUMBER = 12


class _Task:
    """The parts of a search, in their order."""

    NONE, TRY_PRESENT, FIND_NEAREST, TRY_NEAREST = range(4)


class Follower(StepStage):
    """The table has a section for each goal: the goal's own row, and then its library's knots.

    Attributes:
        goal: The number of the plan's goal that it makes for.
        following: Whether there is a trajectory to follow.
        changed: Whether that is another than in the last step.
        nominal: Its (q*, q̇*) now, measured from the equilibrium.
        effort: u*(t) − K(t) (x − x*(t)).
    """

    goal = Output()
    following = Output()
    changed = Output()
    nominal = Output()
    effort = Output()
    # The last knot that was passed, the seconds since then, and the cost of the robot's error.
    _row = State()
    _knot = State()
    _phase = State()
    _error_cost = State()
    _next_row = State()
    _next_knot = State()
    # The search.
    _task = State()
    _rows_left = State()
    _cursor = State()
    _cursor_knot = State()
    _best_row = State()
    _best_score = State()
    _present_cost = State()
    _failed_searches = State()
    # The seconds since the state from which the nearest way is being tried.
    _trial_age = State()
    _looping = State()
    _searching = State()

    def __init__(self, context: Context, core: Core, model: SwingModel) -> None:
        super().__init__(context, "follower")
        self._observer = core.observer
        self._allowance = core.allowance
        self._model = model
        self.tracking = tracking = Tracking(model)
        self._choice = model.plan.style.choice
        sections: list[Array] = []
        for goal in range(len(model.plan.goals)):
            sections.append(tracking.table(goal, first=sum(map(len, sections))))
        self._edges = np.cumsum([0, *map(len, sections)]).tolist()
        self.program.tabulate(TABLE, np.vstack(sections))
        self.goal = 0
        self.following = self.changed = self._looping = False
        self._searching = False if self._choice.searches > 1 else Constant(0)
        self.nominal = np.zeros(2 * self.plant.n)
        self.effort = np.zeros(self.plant.m)
        self._knot = self._next_knot = np.zeros(tracking.width)
        self._cursor_knot = np.zeros(tracking.search_width)
        self._row = self._next_row = self._cursor = self._best_row = self._failed_searches = 0
        self._phase = self._error_cost = self._best_score = 0
        self._present_cost = self._rows_left = self._trial_age = 0
        self._task = _Task.NONE
        self._trial = Trial(
            context, core.allowance, tracking, lambda: self.of_goal(model.plan.goals)
        )

    @property
    def state(self) -> ca.SX:
        """The robot's (q, q̇) about the equilibrium."""
        return ca.vertcat(self._observer.position - self.plant.equilibrium, self._observer.velocity)

    @property
    def at_goal(self) -> ca.SX:
        """Whether the trajectory is over, and its goal is being held."""
        return both(self.following, self._row == self._goal_row)

    @property
    def on_track(self) -> ca.SX:
        """Whether the robot is so near its trajectory that no search is needed."""
        return both(self.following, self._error_cost < ON_TRACK)

    @property
    def restless(self) -> ca.SX:
        """Whether every moment counts. It never does on the way to rest."""
        return both(self._choice.restless, self.goal != self._model.plan.resting)

    @property
    def content(self) -> ca.SX:
        """Whether no search is needed."""
        return both(self.on_track, either(not_(self.restless), self.at_goal))

    def of_goal(self, values: Sequence[Any]) -> ca.SX:
        """Return the one of these numbers or arrays that belongs to the present goal."""
        chosen = choose(self.goal, values[1], values[0])
        for goal, value in enumerate(values[2:], 2):
            chosen = choose(self.goal == goal, value, chosen)
        return chosen

    @property
    def _goal_row(self) -> ca.SX:
        return self.of_goal(self._edges[:-1])

    def begin(self, goal: ca.SX | int) -> None:
        """Drop the trajectory, and start the search at the ones from a standstill."""
        self.goal = goal
        self.following = False
        self._task = _Task.NONE
        self._failed_searches = 0
        self._cursor = self._goal_row

    def first_row(self, start: int, goal: int) -> int:
        """Return the row at which the way between two goals begins, or else the goal's own."""
        row = self._edges[goal] + 1
        for trajectory in self._model.plan.libraries[goal]:
            if trajectory.start == start:
                return int(row)
            row += len(trajectory.knots) - 1
        return int(self._edges[goal])

    def set_out(self, goal: ca.SX, row: ca.SX) -> None:
        """Follow the way to a goal from this row on."""
        self._row = row
        self.begin(goal)
        self.following = self.changed = True
        self._phase = 0
        self._track()

    def advance(self, seconds: ca.SX) -> None:
        """Move along the trajectory, if there is one."""
        self._phase += seconds
        self._trial_age += seconds
        self.changed = False
        with self.when(self.following):
            self._track()
        self._task = choose(self.content, _Task.NONE, self._task)

    @routine
    def _track(self) -> None:
        """Set ``nominal``, which obeys the model exactly between knots, and ``effort``."""
        model, tracking = self._model, self.tracking
        self._looping = True
        with self.repeat("looping", _MOST_KNOTS_IN_A_STEP):
            self.look_up("knot", TABLE, "row")
            knot = tracking.knot(self._knot)
            self._looping = self._phase >= knot.step
            self._row = choose(self._looping, knot.next, self._row)
            self._phase -= choose(self._looping, knot.step, 0)
        self.look_up("knot", TABLE, "row")
        self._next_row = tracking.knot(self._knot).next
        self.look_up("next_knot", TABLE, "next_row")
        knot, after = tracking.knot(self._knot), tracking.knot(self._next_knot)
        self._phase = ca.fmin(self._phase, knot.step)
        share = self._phase / knot.step
        planned = knot.effort + share * (knot.next_effort - knot.effort)
        gain = knot.gain + share * (after.gain - knot.gain)
        self.nominal = model.glide(knot.state, knot.effort, planned, self._phase)
        self.effort = planned - gain @ model.difference(self.state, self.nominal)
        self._error_cost = tracking.stray(self.state, knot, self.nominal)

    def search(self) -> None:
        """Search for as long as the allowance lasts. A computer does all that is allowed."""
        if self._choice.searches == 1:
            self._search()
            return
        self._searching = True
        with self.repeat("searching", self._choice.searches):
            self._search()
            self._searching = both(self.restless, self._allowance.lasts)

    def _search(self) -> None:
        with self.when(self._task == _Task.NONE):
            self._begin_search()
        with self.when(self._task == _Task.TRY_PRESENT):
            self._trial.go_on()
            with self.when(self._trial.over):
                self._present_cost = self._trial.cost
                self._begin_slice()
        with self.when(self._task == _Task.FIND_NEAREST):
            self._find_nearest()
        with self.when(self._task == _Task.TRY_NEAREST):
            self._trial.go_on()
            with self.when(self._trial.over):
                self._conclude()

    def _begin_search(self) -> None:
        self._present_cost = FAILED
        self._begin_slice()
        with self.when(self.following):
            self._task = _Task.TRY_PRESENT
            # The error is carried back to the last knot, so that the simulation has whole steps.
            at_knot = self.tracking.knot(self._knot).state + self.state - self.nominal
            self._trial.begin(at_knot, self._row)

    def _begin_slice(self) -> None:
        self._task = _Task.FIND_NEAREST
        self._rows_left = _SLICE
        self._best_score = FAILED
        self._best_row = self._cursor

    def _find_nearest(self) -> None:
        self._looping = self._allowance.lasts
        with self.repeat("looping", _SLICE):
            self.look_up("cursor_knot", TABLE, "cursor")
            knot = self.tracking.knot(self._cursor_knot)
            score = self.tracking.stray(self.state, knot) + self._choice.cost_left * knot.cost
            self._best_row = choose(score < self._best_score, self._cursor, self._best_row)
            self._best_score = ca.fmin(score, self._best_score)
            more = self._cursor + 1 < self.of_goal(self._edges[1:])
            self._cursor = choose(more, self._cursor + 1, self._goal_row)
            self._rows_left = choose(more, self._rows_left - 1, 0)
            self._allowance.spend(_OPERATIONS_FOR_A_NUMBER * self.tracking.search_width)
            self._looping = both(self._rows_left > 0, self._allowance.lasts)
        with self.when(self._rows_left == 0):
            self._task = _Task.TRY_NEAREST
            self._trial_age = 0
            self._trial.begin(self.state, self._best_row)

    def _conclude(self) -> None:
        """Change to a cheaper way. One that fails is dropped once the whole table has no better."""
        self._task = _Task.NONE
        self._error_cost = self._trial.error_cost
        self.changed = self._trial.cost < self._choice.better * self._present_cost
        failing = both(self._present_cost >= FAILED, not_(self.changed))
        self._failed_searches = choose(failing, self._failed_searches + 1, 0)
        slices = math.ceil(np.diff(self._edges).max() / _SLICE)
        self.following = both(self.following, self._failed_searches <= slices)
        with self.when(self.changed):
            self.following = True
            self._row = self._best_row
            self._phase = self._trial_age
            self._track()
