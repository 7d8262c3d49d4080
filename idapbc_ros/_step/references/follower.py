"""Following one of the plan's trajectories, and changing to a better one.

While the robot strays, each step searches one slice of the table for the nearest knot. It then
simulates the way on from there, and the way that is being followed, and takes the cheaper.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._law.tracking import ARRIVED, Tracking

_SLICE = 512
# Costs in seconds: of an error that needs no search, and of one that no trajectory can take.
_ON_TRACK, _LOST = 0.05, 300.0
# In the search, the cost that is left counts for this much beside the error.
_COST_LEFT = 0.2
# A simulation has at most this many knots, and about this many operations.
_MOST_KNOTS, _OPERATIONS = 40, 40_000
# Another trajectory must cost less than this share of the present one.
_BETTER = 0.7
_FAILED = 1e30


class Follower:
    """Records the routines ``track`` and ``search``. They set ``following`` and ``planned``."""

    def __init__(self, program: Program, model: SwingModel) -> None:
        self.program, self.m, self.model = program, program.variables, model
        self.tracking = tracking = Tracking(model)
        up = tracking.table(model.plan.up, down=False, first=0)
        down = tracking.table(model.plan.down, down=True, first=len(up))
        self._ups, self._downs = len(up), len(down)
        program.tabulate(plan=np.vstack([up, down]))
        rows, states = np.zeros(tracking.width), np.zeros(2 * model.n)
        program.declare(row=0, phase=0, knot=rows, other_row=0, other_knot=rows)
        program.declare(planned=np.zeros(model.plant.m), stray=0, lagging=0, descending=0)
        program.declare(cursor=0, scanning=0, head=rows[: tracking.search_width], doubts=0)
        program.declare(best_row=0, best_score=0, nominal=states, own_cost=0)
        program.declare(trial=states, trial_cost=0, riding=0, changed=0)
        for name in ("track", "try_out", "search"):
            with program.routine(name):
                getattr(self, f"_{name}")()

    @property
    def state(self) -> ca.SX:
        """The robot's (q, q̇) about the equilibrium."""
        return ca.vertcat(self.m.position - self.model.plant.equilibrium, self.m.velocity)

    @property
    def at_goal(self) -> ca.SX:
        """Whether the trajectory is over, and its goal is being held."""
        return self.m.following * (self.m.row == self._first())

    def _first(self) -> ca.SX:
        return self.m.descending * self._ups

    def begin(self, descending: ca.SX | int) -> None:
        """Drop the trajectory, and start the search at the one from a standstill."""
        m = self.m
        m.descending, m.following, m.doubts = descending, 0, 0
        m.cursor = self._first()

    def _track(self) -> None:
        """Move on by ``phase``: u = u*(t) − K(t) (x − x*(t)), where x* obeys the model exactly."""
        program, m, model = self.program, self.m, self.model
        m.lagging = 1
        with program.repeat("lagging", 8):
            program.look_up("knot", "plan", "row")
            knot = self.tracking.knot(m.knot)
            m.lagging = m.phase >= knot.step
            m.row, m.phase = (
                ca.if_else(m.lagging, knot.next, m.row),
                m.phase - m.lagging * knot.step,
            )
        program.look_up("knot", "plan", "row")
        m.other_row = self.tracking.knot(m.knot).next
        program.look_up("other_knot", "plan", "other_row")
        knot, after = self.tracking.knot(m.knot), self.tracking.knot(m.other_knot)
        m.phase = ca.fmin(m.phase, knot.step)
        share = m.phase / knot.step
        effort = knot.effort + share * (knot.next_effort - knot.effort)
        m.nominal = model.glide(knot.state, knot.effort, effort, m.phase)
        gain = knot.gain + share * (after.gain - knot.gain)
        m.planned = effort - gain @ model.difference(self.state, m.nominal)
        m.stray = self.tracking.stray(self.state, knot, m.nominal)

    def _try_out(self) -> None:
        """Set ``trial_cost`` for the way on from the state ``trial`` and the row ``other_row``."""
        program, m, tracking = self.program, self.m, self.tracking
        program.look_up("other_knot", "plan", "other_row")
        m.trial_cost, m.riding = tracking.stray(m.trial, tracking.knot(m.other_knot)), 1
        count = min(_MOST_KNOTS, _OPERATIONS // self.model.glide.n_instructions())
        with program.repeat("riding", max(count, 8)):
            knot = tracking.knot(m.other_knot)
            following, effort = tracking.ride(m.trial, knot)
            m.trial_cost += knot.step * (
                self.model.cost_rate(m.trial, effort) - (knot.next == m.other_row)
            )
            m.trial, m.other_row = following, knot.next
            program.look_up("other_knot", "plan", "other_row")
            m.stray = tracking.stray(m.trial, tracking.knot(m.other_knot))
            m.stray = ca.if_else(self.model.out_of_bounds(m.trial), _FAILED, m.stray)
            m.riding = (m.stray > _ON_TRACK / 4) * (m.stray < _LOST)
        left = tracking.knot(m.other_knot).cost + m.stray
        m.trial_cost = ca.if_else(m.stray < ARRIVED, m.trial_cost + left, _FAILED)

    def _scan(self) -> None:
        program, m = self.program, self.m
        m.scanning, m.best_score, m.best_row = 1, _FAILED, m.cursor
        with program.repeat("scanning", _SLICE):
            program.look_up("head", "plan", "cursor")
            knot = self.tracking.knot(m.head)
            score = self.tracking.stray(self.state, knot) + _COST_LEFT * knot.cost
            m.best_row = ca.if_else(score < m.best_score, m.cursor, m.best_row)
            m.best_score = ca.fmin(score, m.best_score)
            m.scanning = m.cursor + 1 < self._ups + m.descending * self._downs
            m.cursor = ca.if_else(m.scanning, m.cursor + 1, self._first())

    def wants_search(self) -> ca.SX:
        """Return whether the robot is off its trajectory."""
        return 1 - self.m.following * (self.m.stray < _ON_TRACK)

    def _search(self) -> None:
        """A trajectory that would fail is given up once the whole table has offered no better."""
        program, m = self.program, self.m
        m.own_cost = _FAILED
        with program.when(m.following):
            # The error is carried back to the last knot, so that the simulation has whole steps.
            m.trial = self.tracking.knot(m.knot).state + self.state - m.nominal
            m.other_row = m.row
            program.call("try_out")
            m.own_cost = m.trial_cost
        self._scan()
        m.trial, m.other_row = self.state, m.best_row
        program.call("try_out")
        m.changed = m.trial_cost < _BETTER * m.own_cost
        m.doubts = (m.doubts + 1) * (m.own_cost >= _FAILED) * (1 - m.changed)
        m.following *= m.doubts <= math.ceil(self._ups / _SLICE)
        with program.when(m.changed):
            m.following, m.row, m.phase = 1, m.best_row, 0
            program.call("track")
