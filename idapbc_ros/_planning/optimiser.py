"""One trajectory by multiple shooting, with a free final time. Fatrop solves it."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.plan import Trajectory
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._planning.stages import Stages
from idapbc_ros._plant import drives

_ITERATIONS, _DEFECT, _DIGITS = 55, 1e-4, 6
# The iterations for each passive joint beyond the first.
_FURTHER = 25
_SHORTEST_STEP = 0.25


@dataclass(frozen=True, eq=False)
class Request:
    """What to plan.

    Attributes:
        guess: Its first state and its last knot are kept.
        bounds: Two rows, lower and upper, on q, q̇, u, and the effort that a supply must give.
        count: The number of steps.
        from_still: Whether the first effort is kept too.
        hurry: A further cost for each second.
    """

    guess: Trajectory
    bounds: Array
    count: int
    from_still: bool
    hurry: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """A trajectory and its cost, if one was found, and the solver's ``work`` in operations."""

    trajectory: Trajectory | None
    cost: float
    work: float


class Optimiser:
    """A stage's state is (q, q̇, u, step), and its control is u̇."""

    def __init__(self, model: SwingModel) -> None:
        self.model = model
        self._scale = np.append(model.plan.sizes, model.plan.longest_step)
        self._supplied = np.flatnonzero([drive.back_emf for drive in model.plant.hardware.drives])
        stage = self._stage()
        self._stages, self._operations = Stages(stage), stage.n_instructions()
        self._solvers: dict[int, ca.Function] = {}

    def _solver(self, count: int) -> ca.Function:
        if count not in self._solvers:
            options = {"print_level": 0, "tol": 1e-3, "mu_init": 0.1}
            passive = max(self.model.n - self.model.plant.m, 1)
            options["max_iter"] = _ITERATIONS + _FURTHER * (passive - 1) + count // 3
            self._solvers[count] = self._stages.solver(count, options)
        return self._solvers[count]

    def _stage(self) -> ca.Function:
        model, plant, plan, n = self.model, self.model.plant, self.model.plan, self.model.n
        here, turn = ca.SX.sym("here", len(self._scale)), ca.SX.sym("turn", plant.m)
        hurry, pose = ca.SX.sym("hurry"), ca.SX.sym("pose", n)
        _, speeds, efforts = np.split(plan.sizes, [n, 2 * n])
        state, effort, step = ca.vertsplit(
            here * self._scale, [0, 2 * n, 2 * n + plant.m, here.numel()]
        )
        following = effort + turn * efforts * step * plan.frequency
        end = ca.vertcat(model.glide(state, effort, following, step), following, step)
        power = (plant.terms(state[:n])[2].T @ state[n:]) * effort
        power /= np.abs(plant.linearisation.inputs).T @ speeds * efforts
        rate = (
            model.cost_rate(state, effort, pose)
            + hurry
            + plan.style.weights.smoothness * ca.sumsqr(turn)
        )
        rate += plan.style.weights.power * ca.sum1(ca.sqrt(power**2 + 0.01))
        supply = ((effort + drives.emf_effort(plant, state[n:])) / efforts)[
            self._supplied.tolist(), 0
        ]
        results = [end / self._scale, rate * step * plan.frequency, supply]
        given = [ca.vertcat(here, turn), ca.vertcat(hurry, pose)]
        return ca.Function("stage", given, results, {"cse": True})

    def solve(self, request: Request) -> Solution:
        """Improve on the request's guess. Any result that meets the constraints will do."""
        model, count, m, size = self.model, request.count, self.model.plant.m, len(self._scale)
        longest, guess = model.plan.longest_step, request.guess
        knots = guess.at(np.linspace(0, guess.duration, count + 1))
        step = np.clip(guess.duration / count, 1.2 * _SHORTEST_STEP * longest, 0.95 * longest)
        boxes, supply = np.hsplit(request.bounds, [size - 1])
        boxes = np.hstack(
            [boxes, [[_SHORTEST_STEP * longest], [longest]], [[-np.inf] * m, [np.inf] * m]]
        )
        boxes = np.repeat(boxes[:, None], count + 1, axis=1)
        given = 2 * model.n + m * request.from_still
        ends = np.flatnonzero(np.append(~model.ignored, np.ones(model.n + m)))
        boxes[:, 0, :given], boxes[:, -1, ends] = knots[0, :given], knots[-1, ends]
        first = np.column_stack([knots, np.full(count + 1, step), np.zeros((count + 1, m))])
        scale = np.append(self._scale, np.ones(m))
        x0, lbx, ubx = ((each / scale).ravel()[:-m] for each in (first, *boxes))
        supply = (supply / self._scale[2 * model.n : -1])[:, self._supplied]
        lbg, ubg = np.tile(np.hstack([np.zeros((2, size)), supply]), count)
        solver, aim = self._solver(count), np.append(request.hurry, knots[-1, : model.n])
        found = self._stages.interruption.deferred(
            lambda: solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg, p=aim)
        )
        work = solver.stats()["n_call_nlp_hess_l"] * count * self._operations
        x, g = found["x"].full().ravel(), found["g"].full().ravel()
        if not np.concatenate([lbg - g, g - ubg, lbx - x, x - ubx]).max() < _DEFECT:
            return Solution(None, np.inf, work)
        rows = np.append(x, np.zeros(m)).reshape(count + 1, -1) * scale
        # Rounding keeps the file small.
        units = 10.0 ** (_DIGITS - 1 - np.ceil(np.log10(scale)))
        rows = np.round(rows * units) / units + 0.0
        return Solution(
            Trajectory(float(rows[0, size - 1]), rows[:, : size - 1]), float(found["f"]), work
        )
