"""Time-varying LQR along a plan's trajectories, as one table with a row for each knot."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.plan import Trajectory
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._plant.drives import clip

# At a goal, the Riccati equation settles over this many steps.
_SETTLING = 400
# A robot is on a trajectory if its error costs less than this many seconds.
ARRIVED = 1.0


class Knot(NamedTuple):
    """One row of the table.

    Attributes:
        state: Where the robot should be.
        cost: What is left of the trajectory's cost.
        factor: The upper triangle of R, where |R e|² is the cost of tracking away the error e.
        effort: The effort here.
        next_effort: The effort at the next knot.
        step: The seconds until then.
        next: That knot's row. The goal's row names itself.
        gain: K in u = effort − K e.
    """

    state: Any
    cost: Any
    factor: Any
    effort: Any
    next_effort: Any
    step: Any
    next: Any
    gain: Any


class Tracking:
    """The gains are for efforts that are held for a whole step, so they tolerate some delay."""

    def __init__(self, model: SwingModel) -> None:
        self.model, size, m = model, 2 * model.n, model.plant.m
        self._upper = ca.Sparsity.upper(size)
        self._edges = np.cumsum([0, size, 1, self._upper.nnz(), m, m, 1, 1, m * size]).tolist()
        self._goals: dict[int, tuple[Array, Array]] = {}
        self.width, self.search_width = self._edges[-1], self._edges[3]

    def knot(self, row: ca.SX) -> Knot:
        """Name the parts of a row, or of its first ``search_width`` numbers."""
        row = ca.vertcat(row, ca.SX.zeros(self.width - row.numel()))
        knot = Knot(*ca.vertsplit(row, self._edges))
        gain = ca.reshape(knot.gain, self.model.plant.m, -1)
        return knot._replace(factor=ca.SX(self._upper, knot.factor), gain=gain)

    def stray(self, state: ca.SX, knot: Knot, reference: ca.SX | None = None) -> ca.SX:
        """Return the cost in seconds of getting back onto the trajectory."""
        reference = knot.state if reference is None else reference
        return ca.sumsqr(knot.factor @ self.model.difference(state, reference))

    def ride(self, state: ca.SX, knot: Knot, strength: ca.SX | float = 1.0) -> tuple[ca.SX, ca.SX]:
        """Return the state at the next knot, and the effort, on a robot of that ``strength``."""
        model, error = self.model, self.model.difference(state, knot.state)
        effort = model.guarded(state, knot.effort - knot.gain @ error, error)
        last = clip(effort + knot.next_effort - knot.effort, *model.plant.effort_limits)
        return model.glide(state, strength * effort, strength * last, knot.step), effort

    @cached_property
    def _backward(self) -> ca.Function:
        """The function (S, cost), (state, both efforts, step), goal → (S, cost) earlier, row.

        K = (R + BᵀS B)⁻¹ BᵀS A and S ← Q + KᵀR K + (A − B K)ᵀ S (A − B K), in units of tolerances.
        """
        model, size, m = self.model, 2 * self.model.n, self.model.plant.m
        later, given = ca.SX.sym("later", size**2 + 1), ca.SX.sym("given", size + 2 * m + 1)
        state, first, last, step = ca.vertsplit(given, np.cumsum([0, size, m, m, 1]).tolist())
        pose = ca.SX.sym("pose", model.n)
        unit, push = (ca.diag(ca.DM(x)) for x in np.split(model.plan.tolerances, [size]))
        back, end = ca.inv(unit), model.glide(state, first, last, step)
        a = back @ ca.jacobian(end, state) @ unit
        b = back @ (ca.jacobian(end, first) + ca.jacobian(end, last)) @ push
        s = ca.reshape(later[:-1], size, size)
        gain = graphs.solve_definite(step * ca.SX.eye(m) + b.T @ s @ b, b.T @ s @ a)
        weights = ca.diag(ca.DM(np.append(~model.ignored, np.ones(model.n))))
        s = step * (weights + gain.T @ gain) + (a - b @ gain).T @ s @ (a - b @ gain)
        s = ca.densify((s + s.T) / 2)
        factor = ca.densify(ca.chol(s + 1e-9 * ca.SX.eye(size))) @ back
        cost = later[-1] + step * model.cost_rate(state, first, pose)
        row = [state, cost, *ca.project(factor, self._upper).nonzeros(), first, last, step, 0]
        row.append(ca.vec(push @ gain @ back))
        return graphs.function(
            [later, given, pose], [ca.vertcat(ca.vec(s), cost), ca.vertcat(*row)]
        )

    def _sweep(self, later: Array, segments: Array, goal: int) -> tuple[Array, Array]:
        sweep = self._backward.mapaccum(len(segments))
        carried, rows = graphs.numbers(sweep, later, segments[::-1].T, self.model.plan.goals[goal])
        return carried[:, -1], rows.T[::-1]

    def _goal(self, number: int) -> tuple[Array, Array]:
        """Return the steady S with no cost left, and the goal's row."""
        if number not in self._goals:
            goal, size = self.model.goal(number), 2 * self.model.n
            stay = np.concatenate([goal, goal[size:], [self.model.plan.longest_step]])
            steady, rows = self._sweep(np.zeros(size**2 + 1), np.tile(stay, (_SETTLING, 1)), number)
            steady[-1] = rows[0, size] = 0
            self._goals[number] = steady, rows[:1]
        return self._goals[number]

    def rows(self, trajectory: Trajectory, goal: int) -> Array:
        """Return a row for each knot but the last, and then the goal's. ``next`` is not set."""
        (steady, last), knots = self._goal(goal), trajectory.knots
        steps = np.full(len(knots) - 1, trajectory.step)
        segments = np.column_stack([knots[:-1], knots[1:, 2 * self.model.n :], steps])
        return np.vstack([self._sweep(steady, segments, goal)[1], last])

    def table(self, goal: int, first: int) -> Array:
        """Return the goal's row, which gets the number ``first``, and then its library's."""
        library = self.model.plan.libraries[goal]
        blocks = [self._goal(goal)[1], *(self.rows(each, goal)[:-1] for each in library)]
        table, onward = np.vstack(blocks), self._edges[-3]
        table[:, onward] = first + 1 + np.arange(len(table))
        table[np.cumsum([len(block) for block in blocks]) - 1, onward] = first
        return table
