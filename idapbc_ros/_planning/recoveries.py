"""Trajectories to one goal from states that a fall may leave."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.spatial import KDTree

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import TURN, within_half_a_turn
from idapbc_ros._law.plan import Trajectory
from idapbc_ros._planning import sizes
from idapbc_ros._planning.optimiser import Request, Solution
from idapbc_ros._planning.search import Search
from idapbc_ros._plant.drives import clip

# Each start is the least well covered of this many. This share of them lie near the top.
_CHOICES, _NEAR_TOP = 4, 0.3
# A guess coasts for at most this many knots, each of which counts as at least this much distance².
_COASTING, _PATIENCE, _PIECES = 32, 0.02, 3
# It must keep within the bounds for this many knots. Making it counts as this many operations.
_CLEAR_KNOTS, _GUESSING = 12, 2e4
# A random push takes three levels, each of at most this many usual efforts.
_LEVELS, _STRONGEST = 3, 2.0
# A recovery gets this many knots more than its guess, and is left out if that is too many.
_SPARE_KNOTS, _LONGEST_RECOVERY = 8, 96


class Recoveries:
    """Each new trajectory starts where the others serve worst.

    Attributes:
        trajectories: The goal's library: those that were given, and then the recoveries.
    """

    def __init__(self, search: Search, goal: int, given: Sequence[Trajectory]) -> None:
        self._search, self._model, self._goal = search, search.model, goal
        self._coverage = search.model.plan.style.coverage
        self._energy = sizes.energy(self._model.plant)
        self.trajectories: list[Trajectory] = []
        # For each knot: its trajectory and index, and its state with √(price × cost left).
        self._places: list[tuple[int, int]] = []
        self._points = np.zeros((0, 2 * self._model.n + 1))
        self._tree: KDTree | None = None
        for trajectory in given:
            self._add(trajectory)

    def fill(self, share: float) -> Iterator[float]:
        """Grow by this share of all knots, or of all work, and yield how much of that is done."""
        search, coverage, begun = self._search, self._coverage, self._search.work
        given = sum(len(each.knots) - 1 for each in self.trajectories[1:])
        while self.trajectories:
            spent = (search.work - begun) / (coverage.work * self._model.n**2 / 2)
            if (done := max((len(self._places) - given) / coverage.knots, spent) / share) >= 1:
                break
            yield done
            self._grow()

    def _grow(self) -> None:
        """Try for one more trajectory."""
        search, plan = self._search, self._model.plan
        near_top = search.random.random() < _NEAR_TOP
        starts = np.array([self._start(near_top) for _ in range(_CHOICES)])
        start = starts[self._nearest(starts)[0].argmax()]
        drawn = (self._guess(start, pushed=k > 0) for k in range(1 + self._coverage.pushes))
        guesses = sorted(filter(None, drawn), key=lambda each: each[0])
        best = Solution(None, np.inf, 0.0)
        for _, guess in guesses[: self._coverage.solved]:
            steps, grain = guess.duration / plan.longest_step + _SPARE_KNOTS, self._coverage.grain
            count = grain * math.ceil(steps / grain)
            if count <= max(_LONGEST_RECOVERY, 2 * len(self.trajectories[0].knots)):
                request = Request(guess, search.bounds, count, False, plan.style.weights.hurry)
                best = min(best, search.solve(request, self._goal), key=lambda each: each.cost)
        if best.trajectory:
            self._add(best.trajectory)

    def _add(self, trajectory: Trajectory) -> None:
        rows, size = self._search.tracking.rows(trajectory, self._goal)[:-1], 2 * self._model.n
        self._places += [(len(self.trajectories), index) for index in range(len(rows))]
        self.trajectories.append(trajectory)
        left = np.sqrt(self._coverage.price * rows[:, size : size + 1])
        self._points = np.vstack([self._points, np.hstack([self._scaled(rows[:, :size]), left])])
        self._tree = None

    def _start(self, near_top: bool) -> Array:
        """Draw a state with at most the energy that a push might leave."""
        model, n, random = self._model, self._model.n, self._search.random
        positions, speeds, _ = np.split(model.plan.sizes, [n, 2 * n])
        reach = np.where(model.plant.swinging, np.pi * (0.35 if near_top else 1), 3 * positions)
        reach = np.append(reach * ~model.ignored, self._coverage.speeds * speeds)
        top = np.pad(model.plan.goals[self._goal] * (self._goal != model.plan.resting), (0, n))
        lower, upper = 0.9 * self._search.bounds[:, : 2 * n]
        box = np.clip([top - reach, top + reach], lower, upper)
        states = random.uniform(box[0], box[1], (64, 2 * n))
        states[:, n:] *= random.uniform(0.2, 1, (64, 1))
        poses = np.pad(model.plan.goals, ((0, 0), (0, n)))
        heights, energies = (graphs.rows(self._energy, x)[0][:, 0] for x in (poses, states))
        most = heights.max() + self._coverage.energy * np.ptp(heights)
        return np.asarray(states[np.argmax(energies < most)])

    @cached_property
    def _periods(self) -> Array:
        """A whole turn of each coordinate that can turn, in its usual size, and else zero."""
        model = self._model
        return np.pad(TURN * model.turning / model.plan.sizes[: model.n], (0, model.n))

    def _scaled(self, states: Array) -> Array:
        """Return states in their usual sizes, with each angle that can turn in its first turn."""
        model, turning = self._model, self._periods > 0
        points = states / model.plan.sizes[: 2 * model.n] * ~np.pad(model.ignored, (0, model.n))
        # The first remainder of a tiny negative number rounds to the period itself.
        points[:, turning] = points[:, turning] % self._periods[turning] % self._periods[turning]
        return np.asarray(points)

    def _nearest(self, states: Array) -> tuple[Array, Array]:
        """Return for each state the least distance² + price × cost left, and that knot's number."""
        if self._tree is None:
            periods = np.append(self._periods, 0)
            self._tree = KDTree(self._points, boxsize=periods, balanced_tree=False)
        distances, numbers = self._tree.query(np.pad(self._scaled(states), ((0, 0), (0, 1))))
        return distances**2, numbers

    @cached_property
    def _coast(self) -> ca.Function:
        """The function state, pushes, share of the damping law → the states and knots it passes."""
        model, state = self._model, ca.SX.sym("state", 2 * self._model.n)
        push, damping = ca.SX.sym("push", model.plant.m), ca.SX.sym("damping")
        lower, upper = self._search.bounds[:, 2 * model.n : 2 * model.n + model.plant.m]
        end, effort = state, ca.SX(0)
        for _ in range(_PIECES):
            effort = clip(model.guarded(end, push + damping * model.damped(end)), lower, upper)
            end = model.glide(end, effort, effort, model.plan.longest_step / _PIECES)
        step = graphs.function([state, push, damping], [end, ca.vertcat(state, effort)])
        return step.mapaccum(_COASTING)

    def _path(self, start: Array, pushed: bool) -> Array:
        """Return the knots that the robot passes while it is damped, or pushed at random."""
        model, random = self._model, self._search.random
        pushes, damping = np.zeros((model.plant.m, _COASTING)), 1.0
        if pushed:
            strongest = _STRONGEST * model.plan.sizes[len(start) :, None]
            levels = strongest * random.uniform(-1, 1, (model.plant.m, _LEVELS))
            switches = np.sort(random.uniform(0, _COASTING / 2, _LEVELS - 1))
            pushes = levels[:, np.searchsorted(switches, np.arange(_COASTING))]
            damping = random.uniform(0, 1)
        self._search.work += _GUESSING
        return np.asarray(graphs.numbers(self._coast, start, pushes, damping)[1].T)

    def _guess(self, start: Array, pushed: bool) -> tuple[float, Trajectory] | None:
        """Let the robot run until it passes near a knot, and go on along that trajectory.

        The number beside the guess is lower for a more promising one.
        """
        model, size, longest = self._model, len(start), self._model.plan.longest_step
        path, (lower, upper) = self._path(start, pushed), self._search.bounds[:, :size]
        if not ((lower < path[:, :size]) & (path[:, :size] < upper))[:_CLEAR_KNOTS].all():
            return None
        counts = 2 * np.flatnonzero((np.abs(path[::2]) < 1e9).all(axis=1))
        scores, knots = self._nearest(path[counts, :size])
        scores += max(_PATIENCE, self._coverage.price * longest) * counts
        count, (number, index) = counts[scores.argmin()], self._places[knots[scores.argmin()]]
        old = self.trajectories[number]
        onward = old.at(np.append(np.arange(index * old.step, old.duration, longest), old.duration))
        error = path[count, :size] - onward[0, :size]
        error[: model.n] = within_half_a_turn(error[: model.n], model.turning) * ~model.ignored
        onward[:, :size] += path[count, :size] - error - onward[0, :size]
        # The gap is closed over the knots after the join.
        onward[:, :size] += np.linspace(1, 0, len(onward))[:, None] ** 3 * error
        return scores.min(), Trajectory(longest, np.vstack([path[:count], onward]))
