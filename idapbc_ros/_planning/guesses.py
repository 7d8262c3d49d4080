"""First guesses at the way from one goal to another."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import TURN
from idapbc_ros._law.plan import Trajectory
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._planning.sizes import energy
from idapbc_ros._plant.drives import clip

_PIECES = 3
# A fall is over once the robot is within this many usual sizes of rest.
_CALM = 0.25
# A guess stands still at each end for this share of its time, which leaves room to improve it.
_PAUSE = 0.06


class Guesses:
    """Each is random, and fits into ``count`` of the plan's longest steps."""

    def __init__(self, model: SwingModel, random: np.random.Generator) -> None:
        self.model, self.random = model, random
        goals = np.array(model.plan.goals)
        self._heights = graphs.rows(energy(model.plant), np.hstack([goals, 0 * goals]))[0][:, 0]

    def drawn(self, origin: int, aim: int, count: int) -> Trajectory:
        """Return swings that grow, or fade, drawn with no regard to the dynamics."""
        model, n, random = self.model, self.model.n, self.random
        start, goal, share = model.goal(origin), model.goal(aim), np.linspace(0, 1, 97)[:, None]
        seconds = random.uniform(0.5, 1) * count * model.plan.longest_step
        turns = np.round((start - goal)[:n] / TURN + random.normal(0, 0.3, n))
        goal[:n] += TURN * turns * model.turning
        swings = max(round(seconds * model.plan.frequency / np.pi - random.uniform(1, 2)), 0)
        down = self._heights[aim] < self._heights[origin]
        hanging, other, rise = (goal, start, 1 - share) if down else (start, goal, share)
        knots = hanging + (other - hanging) * rise * np.cos(np.pi * swings * (1 - rise))
        sway = np.sin(np.pi * (swings + 1) * share + random.uniform(0, TURN, n))
        knots[:, :n] += 0.7 * model.plan.sizes[:n] * np.sin(np.pi * share) * sway
        knots[1:-1, n : 2 * n] = np.gradient(knots[:, :n], seconds / 96, axis=0)[1:-1]
        return Trajectory(seconds / 96, knots)

    def backward(self, way: Trajectory, origin: int) -> Trajectory:
        """Return a way to ``origin``, played backward from there."""
        model, n, knots = self.model, self.model.n, way.knots[::-1].copy()
        knots[:, n : 2 * n] *= -1
        knots[:, :n] -= knots[0, :n] - model.plan.goals[origin]
        return Trajectory(way.step, knots)

    @cached_property
    def _fall(self) -> ca.Function:
        """One step of a fall, forward or backward in time, with the motors against the swing."""
        model, plant, n = self.model, self.model.plant, self.model.n
        state, limits = ca.SX.sym("state", 2 * n), ca.SX.sym("limits", plant.m, 2)
        way, damping = ca.SX.sym("way"), ca.SX.sym("damping")
        drop = model.plan.rest - model.plan.goals[int(self._heights.argmax())]
        joint = int(np.argmax(np.abs(drop / model.plan.sizes[:n])))
        end, effort, efforts = state, ca.SX(0), model.plan.sizes[2 * n :]
        for _ in range(_PIECES):
            mass, _, inputs = plant.terms(end[:n])
            seen = ca.vertcat(end[:n], way * end[n:])
            lever = graphs.solve_definite(mass, inputs)[joint, :].T * efforts
            power = (
                lever * seen[n + joint] / (model.plan.sizes[n + joint] ** 2 * model.plan.frequency)
            )
            against = damping * model.damped(seen) - efforts * ca.tanh(30 * power)
            effort = clip(model.guarded(seen, against), limits[:, 0], limits[:, 1])
            end = model.glide(end, effort, effort, way * model.plan.longest_step / _PIECES)
        return graphs.function([state, limits, way, damping], [end, ca.vertcat(state, effort)])

    def pumped(self, origin: int, aim: int, count: int, bounds: Array) -> Trajectory | None:
        """Return a braked fall to rest, if it ends in time. Played backward, it pumps up.

        This has as many swings as a weak motor needs. One of the two goals must be the resting one.
        """
        model, n, plan = self.model, self.model.n, self.model.plan
        limits = self.random.uniform(0.7, 0.95) * bounds[:, 2 * n : 2 * n + model.plant.m].T
        down = aim == plan.resting
        top = model.goal(origin if down else aim)
        toward = np.append(np.sign(plan.rest - top[:n]), np.zeros(n))
        nudged = top[: 2 * n] + self.random.choice([-0.1, 0.1]) * toward * plan.sizes[: 2 * n]
        given = nudged, limits, 2 * down - 1, self.random.uniform(0, 0.6)
        knots = graphs.numbers(self._fall.mapaccum(int(0.85 * count)), *given)[1].T
        rest = np.tile(model.goal(plan.resting), (len(knots), 1))
        rest[:, :n] += TURN * np.round((knots - rest)[:, :n] / TURN) * model.turning
        near = np.abs((knots - rest) / plan.sizes)[:, : 2 * n] < _CALM
        if not (calm := near[:, np.tile(~model.plant.cyclic, 2)].all(axis=1)).any():
            return None
        rest[:, :n] = np.where(model.ignored, knots[:, :n], rest[:, :n])
        last = int(calm.argmax())
        pause = np.ones((1 + int(_PAUSE * last), 1))
        knots = np.vstack([pause * top, knots[:last], pause * rest[last]])
        if not down:
            knots = knots[::-1].copy()
            knots[:, :n] -= knots[0, :n] - plan.goals[origin]
        return Trajectory(plan.longest_step, knots) if np.isfinite(knots).all() else None
