"""Following one of the plan's trajectories, and changing to a better one.

While the robot strays, each step searches one slice of the table for the nearest knot. It then
simulates the way on from there, and the way that is being followed, and takes the cheaper.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._law.tracking import ARRIVED, Tracking
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.observer import Observer

_TABLE = "plan"
_SLICE = 512
# One step moves on by at most this many knots.
_MOST_KNOTS_IN_A_STEP = 8
# Costs in seconds: of an error that needs no search, and of one that no trajectory can take.
_ON_TRACK, _LOST = 0.05, 300.0
# In the search, the cost that is left counts for this much beside the error.
_COST_LEFT = 0.2
# A simulation has from this few to this many knots, and about this many operations.
_FEWEST_KNOTS, _MOST_KNOTS, _OPERATIONS = 8, 40, 40_000
# Another trajectory must cost less than this share of the present one.
_BETTER = 0.7
_FAILED = 1e30


class Follower(StepStage):
    """The table's rows are the knots of the ways up, and then those of the ways down.

    Attributes:
        descending: Whether the goal is to hang at rest, and not the equilibrium.
        following: Whether there is a trajectory to follow.
        changed: Whether that is another than in the last step.
        nominal: Its (q*, q̇*) now, measured from the equilibrium.
        effort: u*(t) − K(t) (x − x*(t)).
    """

    descending = Output()
    following = Output()
    changed = Output()
    nominal = Output()
    effort = Output()
    # The last knot that was passed, the seconds since then, and the cost of the robot's error.
    _row = State()
    _knot = State()
    _phase = State()
    _error_cost = State()
    # The next knot, or the one that a simulation has reached.
    _other_row = State()
    _other_knot = State()
    # The search.
    _cursor = State()
    _cursor_knot = State()
    _best_row = State()
    _best_score = State()
    _present_cost = State()
    _failed_searches = State()
    # A simulation.
    _trial_state = State()
    _trial_cost = State()
    _looping = State()

    def __init__(self, context: Context, observer: Observer, model: SwingModel) -> None:
        super().__init__(context, "follower")
        self._observer = observer
        self._model = model
        self._tracking = tracking = Tracking(model)
        up = tracking.table(model.plan.up, down=False, first=0)
        down = tracking.table(model.plan.down, down=True, first=len(up))
        self._rows_up = len(up)
        self._rows_down = len(down)
        self.program.tabulate(_TABLE, np.vstack([up, down]))
        self.descending = self.following = self.changed = self._looping = False
        self.nominal = self._trial_state = np.zeros(2 * self.plant.n)
        self.effort = np.zeros(self.plant.m)
        self._knot = self._other_knot = np.zeros(tracking.width)
        self._cursor_knot = np.zeros(tracking.search_width)
        self._row = self._other_row = self._cursor = self._best_row = self._failed_searches = 0
        self._phase = self._error_cost = self._best_score = 0
        self._present_cost = self._trial_cost = 0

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
        return both(self.following, self._error_cost < _ON_TRACK)

    @property
    def _goal_row(self) -> ca.SX:
        return choose(self.descending, self._rows_up, 0)

    def begin(self, descending: bool) -> None:
        """Drop the trajectory, and start the search at the one from a standstill."""
        self.descending = descending
        self.following = False
        self._failed_searches = 0
        self._cursor = self._goal_row

    def advance(self, seconds: ca.SX) -> None:
        """Move along the trajectory, if there is one."""
        self._phase += seconds
        self.changed = False
        with self.when(self.following):
            self._track()

    @routine
    def _track(self) -> None:
        """Set ``nominal``, which obeys the model exactly between knots, and ``effort``."""
        model, tracking = self._model, self._tracking
        self._looping = True
        with self.repeat("looping", _MOST_KNOTS_IN_A_STEP):
            self.look_up("knot", _TABLE, "row")
            knot = tracking.knot(self._knot)
            self._looping = self._phase >= knot.step
            self._row = choose(self._looping, knot.next, self._row)
            self._phase -= choose(self._looping, knot.step, 0)
        self.look_up("knot", _TABLE, "row")
        self._other_row = tracking.knot(self._knot).next
        self.look_up("other_knot", _TABLE, "other_row")
        knot, after = tracking.knot(self._knot), tracking.knot(self._other_knot)
        self._phase = ca.fmin(self._phase, knot.step)
        share = self._phase / knot.step
        planned = knot.effort + share * (knot.next_effort - knot.effort)
        gain = knot.gain + share * (after.gain - knot.gain)
        self.nominal = model.glide(knot.state, knot.effort, planned, self._phase)
        self.effort = planned - gain @ model.difference(self.state, self.nominal)
        self._error_cost = tracking.stray(self.state, knot, self.nominal)

    def search(self) -> None:
        """Change to a cheaper way. One that fails is dropped once the whole table has no better."""
        self._present_cost = _FAILED
        with self.when(self.following):
            # The error is carried back to the last knot, so that the simulation has whole steps.
            at_knot = self._tracking.knot(self._knot).state + self.state - self.nominal
            self._simulate_from(at_knot, self._row)
            self._present_cost = self._trial_cost
        self._find_nearest_in_slice()
        self._simulate_from(self.state, self._best_row)
        self.changed = self._trial_cost < _BETTER * self._present_cost
        failing = both(self._present_cost >= _FAILED, not_(self.changed))
        self._failed_searches = choose(failing, self._failed_searches + 1, 0)
        slices = math.ceil(self._rows_up / _SLICE)
        self.following = both(self.following, self._failed_searches <= slices)
        with self.when(self.changed):
            self.following = True
            self._row = self._best_row
            self._phase = 0
            self._track()

    def _find_nearest_in_slice(self) -> None:
        self._looping = True
        self._best_score = _FAILED
        self._best_row = self._cursor
        with self.repeat("looping", _SLICE):
            self.look_up("cursor_knot", _TABLE, "cursor")
            knot = self._tracking.knot(self._cursor_knot)
            score = self._tracking.stray(self.state, knot) + _COST_LEFT * knot.cost
            self._best_row = choose(score < self._best_score, self._cursor, self._best_row)
            self._best_score = ca.fmin(score, self._best_score)
            end = self._rows_up + choose(self.descending, self._rows_down, 0)
            self._looping = self._cursor + 1 < end
            self._cursor = choose(self._looping, self._cursor + 1, self._goal_row)

    def _simulate_from(self, state: ca.SX, row: ca.SX) -> None:
        """Set ``_trial_cost`` for following the table from a state and a row."""
        self._trial_state = state
        self._other_row = row
        self._simulate()

    @routine
    def _simulate(self) -> None:
        model, tracking = self._model, self._tracking
        self.look_up("other_knot", _TABLE, "other_row")
        self._trial_cost = tracking.stray(self._trial_state, tracking.knot(self._other_knot))
        self._looping = True
        knots = np.clip(_OPERATIONS // model.glide.n_instructions(), _FEWEST_KNOTS, _MOST_KNOTS)
        with self.repeat("looping", int(knots)):
            knot = tracking.knot(self._other_knot)
            next_state, effort = tracking.ride(self._trial_state, knot)
            # Time that is spent at the goal costs nothing.
            time_rate = choose(knot.next == self._other_row, 1, 0)
            self._trial_cost += knot.step * (model.cost_rate(self._trial_state, effort) - time_rate)
            self._trial_state = next_state
            self._other_row = knot.next
            self.look_up("other_knot", _TABLE, "other_row")
            cost = tracking.stray(self._trial_state, tracking.knot(self._other_knot))
            self._error_cost = choose(model.out_of_bounds(self._trial_state), _FAILED, cost)
            self._looping = both(self._error_cost > _ON_TRACK / 4, self._error_cost < _LOST)
        left = tracking.knot(self._other_knot).cost + self._error_cost
        self._trial_cost = choose(self._error_cost < ARRIVED, self._trial_cost + left, _FAILED)
