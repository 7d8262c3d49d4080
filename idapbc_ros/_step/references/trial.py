"""Simulating the way on from one of the plan's knots, to find what it would cost."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._law.tracking import ARRIVED, Tracking
from idapbc_ros._step.allowance import Allowance
from idapbc_ros._step.context import Context, StepStage

TABLE = "plan"
# Costs in seconds: of an error that needs no search, and of one that no trajectory can take.
ON_TRACK, _LOST = 0.05, 300.0
FAILED = 1e30
# A simulation has from this few to this many knots, and about this many operations.
_FEWEST_KNOTS, _MOST_KNOTS, _OPERATIONS = 8, 40, 40_000
# Beside the model's operations, one knot takes about this many for each of its numbers.
_OPERATIONS_FOR_A_NUMBER = 20


class Trial(StepStage):
    """Call ``begin``, and then ``go_on`` until it is ``over``.

    Attributes:
        error_cost: The seconds that it would take to get back on track from where it has come to.
    """

    over = Output()
    error_cost = Output()
    _state = State()
    _row = State()
    _knot = State()
    _knots_done = State()
    _cost_so_far = State()
    _looping = State()

    def __init__(
        self,
        context: Context,
        allowance: Allowance,
        tracking: Tracking,
        goal_pose: Callable[[], ca.SX],
    ) -> None:
        super().__init__(context, "trial")
        self._allowance = allowance
        self._tracking = tracking
        self._goal_pose = goal_pose
        gliding = tracking.model.glide.n_instructions()
        self._most_knots = int(np.clip(_OPERATIONS // gliding, _FEWEST_KNOTS, _MOST_KNOTS))
        self._operations = gliding + _OPERATIONS_FOR_A_NUMBER * tracking.width
        self._state = np.zeros(2 * self.plant.n)
        self._knot = np.zeros(tracking.width)
        self.error_cost = self._row = self._knots_done = self._cost_so_far = 0
        self.over = self._looping = False

    @property
    def cost(self) -> ca.SX:
        """The cost of the whole way, once the trial is over, or ``FAILED``."""
        left = self._tracking.knot(self._knot).cost + self.error_cost
        return choose(self.error_cost < ARRIVED, self._cost_so_far + left, FAILED)

    def begin(self, state: ca.SX, row: ca.SX) -> None:
        """Start from a (q, q̇) about the equilibrium, and a row of the table."""
        self._state = state
        self._row = row
        self._begin()

    @routine
    def _begin(self) -> None:
        self.look_up("knot", TABLE, "row")
        error_cost = self._tracking.stray(self._state, self._tracking.knot(self._knot))
        self._cost_so_far = self._tracking.model.plan.style.choice.first_error * error_cost
        self._knots_done = 0
        self.over = False

    @routine
    def go_on(self) -> None:
        """Follow the table from knot to knot, for as long as the allowance lasts."""
        model, tracking = self._tracking.model, self._tracking
        self._looping = self._allowance.lasts
        with self.repeat("looping", self._most_knots):
            knot = tracking.knot(self._knot)
            next_state, effort = tracking.ride(self._state, knot)
            # Time that is spent at the goal costs nothing.
            free = choose(knot.next == self._row, 1 - model.plan.style.weights.relief, 0)
            rate = model.cost_rate(self._state, effort, self._goal_pose())
            self._cost_so_far += knot.step * (rate - free)
            self._state = next_state
            self._row = knot.next
            self.look_up("knot", TABLE, "row")
            cost = tracking.stray(self._state, tracking.knot(self._knot))
            self.error_cost = choose(model.out_of_bounds(self._state), FAILED, cost)
            self._knots_done += 1
            undecided = both(self.error_cost > ON_TRACK / 4, self.error_cost < _LOST)
            self.over = not_(both(undecided, self._knots_done < self._most_knots))
            self._allowance.spend(self._operations)
            self._looping = both(not_(self.over), self._allowance.lasts)
