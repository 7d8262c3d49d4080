"""Finding trajectories to one goal that feedback can follow, also on a robot that differs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import TURN
from idapbc_ros._law.plan import Trajectory
from idapbc_ros._law.tracking import ARRIVED, Tracking
from idapbc_ros._planning.optimiser import Optimiser, Request, Solution
from idapbc_ros._planning.sizes import USABLE, usable_room

# Trajectories have one of these numbers of steps. From a standstill, each gets so many guesses.
COUNTS = {24: 0, 48: 12, 72: 0, 96: 6, 192: 4, 384: 3}
# A trajectory must bear each of these factors on the motors' strength, and on the robot's pace.
_FLAWS = ((0.9, 1.0), (1.08, 1.0), (1.0, 0.985), (1.0, 1.015))
# Twice the time must bring the cost under this share.
_WORTH_WAITING = 0.8


class Search:
    """``work`` counts the solver's operations, so that no result depends on the clock."""

    def __init__(self, tracking: Tracking, seed: int) -> None:
        self.tracking, self.model = tracking, tracking.model
        self.random, self.work = np.random.default_rng(seed), 0.0
        self._optimiser = cache(lambda count: Optimiser(self.model, count))

    @cached_property
    def bounds(self) -> Array:
        """What a trajectory may use of q, q̇, u and the supply. Dry friction comes off first."""
        plant, sides = self.model.plant, np.array([[-1], [1]])
        holding = plant.linearisation.holding
        friction = sides * (
            np.abs(np.linalg.pinv(plant.linearisation.inputs)) @ (plant.dry * plant.driven)
        )
        stall = sides * [drive.stall for drive in plant.hardware.drives]
        efforts = [
            holding + USABLE * (x - friction - holding) for x in (plant.effort_limits, stall)
        ]
        return np.hstack(
            [usable_room(plant), sides * USABLE * self.model.plan.top_speeds, *efforts]
        )

    def solve(self, request: Request, count: int, down: bool) -> Solution:
        """Optimise, and keep the result only if it can be followed."""
        if (request.bounds[0] >= request.bounds[1]).any():
            return Solution(None, np.inf, 0.0)
        found = self._optimiser(count).solve(request)
        self.work += found.work
        # The bounds are wider than the robot's when they are only being tried out.
        if (
            found.trajectory
            and request.bounds is self.bounds
            and not self._bears(found.trajectory, down)
        ):
            return replace(found, trajectory=None, cost=np.inf)
        return found

    @cached_property
    def _ride(self) -> ca.Function:
        tracking = self.tracking
        state, row = ca.SX.sym("state", 2 * self.model.n), ca.SX.sym("row", tracking.width)
        flaw, knot = ca.SX.sym("flaw", 2), tracking.knot(row)
        following = tracking.ride(state, knot._replace(step=flaw[1] * knot.step), flaw[0])[0]
        results = [following, tracking.stray(state, knot), self.model.out_of_bounds(state)]
        return graphs.function([state, row, flaw], results)

    def _bears(self, trajectory: Trajectory, down: bool) -> bool:
        rows = self.tracking.rows(trajectory, down)
        rows = np.vstack([rows, np.repeat(rows[-1:], 10, axis=0)])
        ride = self._ride.mapaccum(len(rows))
        for flaw in _FLAWS:
            _, strays, lost = graphs.numbers(
                ride, trajectory.knots[0, : 2 * self.model.n], rows.T, flaw
            )
            if lost.any() or not strays[0, -1] < ARRIVED:
                return False
        return True

    def guess(self, start: Array, down: bool, seconds: float) -> Trajectory:
        """Return swings that grow, or fade, from the knot ``start`` to some turn of the goal."""
        model, n, random = self.model, self.model.n, self.random
        goal, share = model.goal(down), np.linspace(0, 1, 97)[:, None]
        turns = np.round((start - goal)[:n] / TURN + random.normal(0, 0.3, n))
        goal[:n] += TURN * turns * model.turning
        swings = max(round(seconds * model.plan.frequency / np.pi - random.uniform(1, 2)), 0)
        hanging, other, rise = (goal, start, 1 - share) if down else (start, goal, share)
        knots = hanging + (other - hanging) * rise * np.cos(np.pi * swings * (1 - rise))
        sway = np.sin(np.pi * share) * np.sin(
            np.pi * (swings + 1) * share + random.uniform(0, TURN, n)
        )
        knots[:, :n] += 0.7 * model.plan.sizes[:n] * sway
        knots[1:-1, n : 2 * n] = np.gradient(knots[:, :n], seconds / 96, axis=0)[1:-1]
        return Trajectory(seconds / 96, knots)

    def attempts(self, down: bool, count: int, tries: int, bounds: Array) -> Iterator[Solution]:
        """Yield what each of some guesses leads to, from the other goal."""
        for _ in range(tries):
            seconds = self.random.uniform(0.5, 1) * count * self.model.plan.longest_step
            guess = self.guess(self.model.goal(not down), down, seconds)
            yield self.solve(Request(guess, bounds, from_still=True), count, down)

    def from_still(self, down: bool) -> Trajectory | None:
        """Return the best trajectory from the other goal. More time is given while that pays."""
        best = Solution(None, np.inf, 0.0)
        for count, tries in filter(all, COUNTS.items()):
            found = [best, *self.attempts(down, count, -(-tries // (1 + 2 * down)), self.bounds)]
            before, best = best, min(found, key=lambda each: each.cost)
            if best.trajectory:
                pressed = best.trajectory.step > 0.99 * self.model.plan.longest_step
                if not pressed or best.cost > _WORTH_WAITING * before.cost:
                    return (
                        before.trajectory
                        if best.cost > _WORTH_WAITING * before.cost
                        else best.trajectory
                    )
        return best.trajectory
