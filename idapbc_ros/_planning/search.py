"""Finding trajectories to one goal that feedback can follow, also on a robot that differs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.plan import Plan, Trajectory
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._law.tracking import ARRIVED, Tracking
from idapbc_ros._planning.guesses import Guesses
from idapbc_ros._planning.optimiser import Optimiser, Request, Solution
from idapbc_ros._planning.sizes import USABLE, outline, usable_room
from idapbc_ros._plant.plant import Plant

# Trajectories have one of these numbers of steps. From a standstill, each gets so many guesses.
COUNTS = {24: 0, 48: 14, 72: 0, 96: 6, 144: 0, 192: 4, 288: 4, 432: 4, 640: 4}
# Beyond this many steps, only a guess that obeys the dynamics is worth trying.
_LONGEST_DRAWN = 96
# The work for one trajectory from a standstill, for each square of the number of joints.
_WORK = 8e6
# A trajectory must bear each of these factors on the motors' strength, and on the robot's pace.
_FLAWS = ((0.9, 1.0), (1.08, 1.0), (1.0, 0.985), (1.0, 1.015))
# A margin is the most of these multiples of those flaws that it bears.
_MARGINS = (1.0, 1.4, 2.0, 2.8, 4.0)
# Twice the time must bring the cost under this share.
_WORTH_WAITING = 0.8


class Search:
    """``work`` counts the solver's operations, so that no result depends on the clock.

    ``fragile`` says whether a trajectory has been found that could not be followed.
    """

    def __init__(
        self,
        plant: Plant,
        seed: int,
        plan: Plan | None = None,
    ) -> None:
        self.model = SwingModel(plant, plan or outline(plant))
        self.tracking, self.random = Tracking(self.model), np.random.default_rng(seed)
        self.work, self.fragile = 0.0, False
        self.guesses = Guesses(self.model, self.random)

    @cached_property
    def _optimiser(self) -> Optimiser:
        return Optimiser(self.model)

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
            holding + self.model.plan.style.usable * (x - friction - holding)
            for x in (plant.effort_limits, stall)
        ]
        return np.hstack(
            [usable_room(plant), sides * USABLE * self.model.plan.top_speeds, *efforts]
        )

    def solve(self, request: Request, goal: int) -> Solution:
        """Optimise, and keep the result only if it can be followed."""
        if (request.bounds[0] >= request.bounds[1]).any():
            return Solution(None, np.inf, 0.0)
        found = self._optimiser.solve(request)
        self.work += found.work
        if found.trajectory and not self._bears(found.trajectory, goal):
            self.fragile = True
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

    def margin(self, trajectory: Trajectory, goal: int) -> float:
        """Return how many times the flaws of ``_FLAWS`` feedback can make up for."""
        borne = takewhile(lambda times: self._bears(trajectory, goal, times), _MARGINS)
        return max(borne, default=0.0)

    def _bears(self, trajectory: Trajectory, goal: int, times: float = 1.0) -> bool:
        rows = self.tracking.rows(trajectory, goal)
        rows = np.vstack([rows, np.repeat(rows[-1:], 10, axis=0)])
        ride = self._ride.mapaccum(len(rows))
        for flaw in np.power(_FLAWS, times):
            _, strays, lost = graphs.numbers(
                ride, trajectory.knots[0, : 2 * self.model.n], rows.T, flaw
            )
            if lost.any() or not strays[0, -1] < ARRIVED:
                return False
        return True

    def attempts(self, start: int, goal: int, count: int, tries: int) -> Iterator[Solution]:
        """Yield what each of some guesses leads to, from one goal to another."""
        for index in range(tries):
            guess = None
            if index % 2 == 0 or count > _LONGEST_DRAWN:
                guess = self.guesses.pumped(start, goal, count, self.bounds)
            if guess or count <= _LONGEST_DRAWN:
                guess = guess or self.guesses.drawn(start, goal, count)
                yield self.solve(Request(guess, self.bounds, count, from_still=True), goal)

    def from_still(self, start: int, goal: int) -> Trajectory | None:
        """Return the best trajectory from the other goal. More time is given while that pays."""
        best, begun = Solution(None, np.inf, 0.0), self.work
        for count, tries in filter(all, COUNTS.items()):
            before, budget = best.cost, _WORK * self.model.n**2
            for found in self.attempts(start, goal, count, tries):
                if found.cost < min(best.cost, _WORTH_WAITING * before):
                    best = found
                enough = best.trajectory and (
                    goal == self.model.plan.resting or count > _LONGEST_DRAWN
                )
                if enough or self.work - begun > budget * (1 if best.trajectory else 3):
                    return best.trajectory
            if best.trajectory:
                pressed = best.trajectory.step > 0.99 * self.model.plan.longest_step
                if not pressed or best.cost == before:
                    break
        return best.trajectory
