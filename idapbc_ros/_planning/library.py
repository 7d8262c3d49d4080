"""From a plant to a plan: the way up from rest, the way down, and ways back from anywhere."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import graphs
from idapbc_ros._interrupts import never_lost
from idapbc_ros._law.design import within_half_a_turn
from idapbc_ros._law.plan import Plan, Trajectory
from idapbc_ros._planning import obstacles, sizes
from idapbc_ros._planning.changes import Changes
from idapbc_ros._planning.optimiser import Request
from idapbc_ros._planning.search import COUNTS, Search
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.plant import Plant

MOST_JOINTS = 4
# The library is full at this many knots, or after this much of the solver's work for each joint.
_KNOTS, _WORK = 6000, 4e7
_DOWN_SHARE = 0.1
# What a second costs a recovery, beyond what it costs a start from rest.
_HURRY = 6.0
# Each start is the least well covered of this many. This share of them lie near the top.
_CHOICES, _NEAR_TOP = 4, 0.3
# A guess damps the robot for at most this many knots, each of which counts as this much distance.
_COASTING, _PATIENCE, _PIECES = 32, 0.02, 3
# A recovery gets this many knots more than its guess, and is left out if that is too many.
_SPARE_KNOTS, _LONGEST_RECOVERY = 8, 96
# A start's energy above the highest goal's is at most this share of what a swing-up adds.
_EXCESS = 0.8


@never_lost()
def plan_swing(
    plant: Plant,
    seed: int,
    progress: Callable[[float, str], None],
    poses: Sequence[Array] = (),
    quick: bool = False,
) -> Plan:
    """Plan how to get up, how to change among ``poses``, and how to come down.

    Args:
        plant: The robot.
        seed: That of the random guesses and starts.
        progress: Is told the share that is done, and what has been found.
        poses: Other equilibria, measured from the plant's. Some may prove ``missing``.
        quick: Whether to plan for time, and not for thrift.

    Raises:
        DesignError: No way to the equilibrium was found. The message says what is in the way.
    """
    if plant.n > MOST_JOINTS:
        raise DesignError(f"it is planned for at most {MOST_JOINTS} joints, not {plant.n}")
    search = Search(plant, seed, poses, quick)
    changes, plan = Changes(search), search.model.plan
    goals, first_part = range(len(plan.goals)), 0.8 if poses else 0.1
    changes.find(lambda share, text: progress(first_part * share, text))
    starts = sorted(goals, key=lambda start: start != plan.resting)
    ways = [[changes.ways[x, goal] for x in starts if (x, goal) in changes.ways] for goal in goals]
    plan = plan.with_libraries(ways)
    if not (plan.up and plan.reaches(plan.resting, 0)):
        progress(max(first_part, 0.5), "looking for what is in the way")
        raise DesignError(obstacles.in_the_way(search))
    text = "ways back from falls" if poses else f"up from rest in {plan.up[0].duration:.1f} s"
    shares = np.full(len(goals), (1 - _DOWN_SHARE) / (len(goals) - 1))
    shares[plan.resting] = _DOWN_SHARE
    for goal, share in enumerate(shares):
        library = _Library(search, goal, ways[goal])
        for done in library.fill(share):
            progress(first_part + (1 - first_part) * (shares[:goal].sum() + done * share), text)
        ways[goal] = library.trajectories
    return plan.with_libraries(ways)


class _Library:
    """Trajectories to one goal. Each new one starts where the others serve worst."""

    def __init__(self, search: Search, goal: int, first: Sequence[Trajectory]) -> None:
        self.search, self.model, self.goal = search, search.model, goal
        self.trajectories: list[Trajectory] = []
        self.rows = np.zeros((0, search.tracking.width))
        self._places: list[tuple[int, int]] = []
        self._energy = sizes.energy(self.model.plant)
        for trajectory in first:
            self._add(trajectory)

    def fill(self, share: float) -> Iterator[float]:
        """Grow by this share of all knots, or of all work, and yield how much of that is done."""
        search, begun = self.search, self.search.work
        given = len(self.rows) - len(self.trajectories[0].knots) + 1 if self.trajectories else 0
        while self.trajectories:
            spent = (search.work - begun) / (_WORK * self.model.n**2 / 2)
            if (done := max((len(self.rows) - given) / _KNOTS, spent) / share) >= 1:
                break
            yield done
            self._grow()

    def _add(self, trajectory: Trajectory) -> None:
        rows = self.search.tracking.rows(trajectory, self.goal)[:-1]
        self._places += [(len(self.trajectories), index) for index in range(len(rows))]
        self.trajectories.append(trajectory)
        self.rows = np.vstack([self.rows, rows])

    def _start(self, near_top: bool) -> Array:
        """Draw a state with at most the energy that a push might leave."""
        model, n, random = self.model, self.model.n, self.search.random
        positions, speeds, _ = np.split(model.plan.sizes, [n, 2 * n])
        swinging = model.plant.swinging
        reach = (
            np.where(swinging, np.pi * (0.35 if near_top else 1), 3 * positions) * ~model.ignored
        )
        reach = np.append(reach, 2.5 * speeds)
        lower, upper = 0.9 * self.search.bounds[:, : 2 * n]
        states = random.uniform(np.maximum(-reach, lower), np.minimum(reach, upper), (64, 2 * n))
        states[:, n:] *= random.uniform(0.2, 1, (64, 1))
        states[:, :n] += model.plan.goals[self.goal] * (self.goal != model.plan.resting)
        poses = np.pad(model.plan.goals, ((0, 0), (0, n)))
        heights, energies = (graphs.rows(self._energy, x)[0][:, 0] for x in (poses, states))
        return np.asarray(states[np.argmax(energies < heights.max() + _EXCESS * np.ptp(heights))])

    def _differences(self, state: Array) -> Array:
        model, errors = self.model, state - self.rows[:, : len(state)]
        errors[:, : model.n] = within_half_a_turn(errors[:, : model.n], model.turning)
        errors[:, : model.n] *= ~model.ignored
        return np.asarray(errors)

    def _nearest(self, state: Array, handicap: float = 0.0) -> tuple[float, int]:
        """Return the square of the distance to the nearest knot, plus ``handicap``, and its row."""
        errors = self._differences(state) / self.model.plan.sizes[: len(state)]
        distances = np.einsum("ij,ij->i", errors, errors)
        return float(distances.min()) + handicap, int(distances.argmin())

    @cached_property
    def _coast(self) -> ca.Function:
        """The function state → the states and the knots that the damping law passes."""
        model, state = self.model, ca.SX.sym("state", 2 * self.model.n)
        lower, upper = self.search.bounds[:, 2 * model.n : 2 * model.n + model.plant.m]
        end, effort = state, ca.SX(0)
        for _ in range(_PIECES):
            effort = clip(model.guarded(end, model.damped(end)), lower, upper)
            end = model.glide(end, effort, effort, model.plan.longest_step / _PIECES)
        step = graphs.function([state], [end, ca.vertcat(state, effort)])
        return step.mapaccum(_COASTING)

    def _guess(self, start: Array) -> Trajectory | None:
        """Damp the robot until it passes near a knot, and go on along that trajectory."""
        size, longest = len(start), self.model.plan.longest_step
        path = graphs.numbers(self._coast, start)[1].T
        lower, upper = self.search.bounds[:, :size]
        if not ((lower < path[:12, :size]) & (path[:12, :size] < upper)).all():
            return None
        path = np.nan_to_num(path)
        joins = [(*self._nearest(path[k, :size], _PATIENCE * k), k) for k in range(0, len(path), 2)]
        _, row, count = min(joins)
        old, index = self.trajectories[self._places[row][0]], self._places[row][1]
        times = np.append(np.arange(index * old.step, old.duration, longest), old.duration)
        onward, error = old.at(times), self._differences(path[count, :size])[row]
        onward[:, :size] += path[count, :size] - error - onward[0, :size]
        # The gap is closed over the knots after the join.
        onward[:, :size] += np.linspace(1, 0, len(onward))[:, None] ** 3 * error
        return Trajectory(longest, np.vstack([path[:count], onward]))

    def _grow(self) -> None:
        """Try for one more trajectory."""
        search, longest = self.search, self.model.plan.longest_step
        near_top = search.random.random() < _NEAR_TOP
        start = max((self._start(near_top) for _ in range(_CHOICES)), key=self._nearest)
        search.work += _WORK / 2000
        if guess := self._guess(start):
            wanted = guess.duration / longest + _SPARE_KNOTS
            count = min((count for count in COUNTS if count >= wanted), default=max(COUNTS))
            if count > max(_LONGEST_RECOVERY, 2 * len(self.trajectories[0].knots)):
                return
            found = search.solve(Request(guess, search.bounds, count, False, _HURRY), self.goal)
            if found.trajectory:
                self._add(found.trajectory)
