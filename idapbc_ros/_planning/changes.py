"""The ways from a standstill at each goal to each other one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from idapbc_ros._law.plan import Trajectory
from idapbc_ros._planning.optimiser import Request
from idapbc_ros._planning.search import Search

Change = tuple[int, int]
# In each round, a change gets a guess with each of these numbers of steps.
_COUNTS = (48, 72, 96)
# Every change gets so many rounds, and so many while it has no way with the margin that is wanted.
_ROUNDS, _MOST_ROUNDS, _WANTED_MARGIN = 3, 12, 2.0
# A way is worth this many times the cost for each time that its margin doubles.
_WORTH_OF_MARGIN = 2.0


class Changes:
    """Local searches from random guesses, since with several passive joints most of them fail.

    Attributes:
        ways: The best that has been found for each change (start, goal).
    """

    def __init__(self, searches: Sequence[Search]) -> None:
        """There is one of ``searches`` for each goal."""
        self._searches, self._model = searches, searches[0].model
        self.ways: dict[Change, Trajectory] = {}
        self._margins: dict[Change, float] = {}
        self._scores: dict[Change, float] = {}
        self._reversed: set[Trajectory] = set()

    def find(self, progress: Callable[[float, str], None]) -> None:
        """Look for every way. Each round serves all changes, so that each can help its reverse."""
        plan, plant, resting = self._model.plan, self._model.plant, self._model.plan.resting
        changes = list(permutations(range(len(plan.goals)), 2))
        rounds = _MOST_ROUNDS if plan.poses or plant.n - plant.m > 1 else 0
        for index in range(rounds):
            share, part = 1 - 0.8**index, 0.2 * 0.8**index
            wanting = [x for x in changes if self._margins.get(x, 0) < _WANTED_MARGIN]
            due = changes if index < _ROUNDS else wanting
            for done, change in enumerate(due):
                text = f"{len(self.ways)} of {len(changes)} ways between poses"
                progress(share + part * done / len(due), text)
                for guess, count in self._guesses(change):
                    self._try(change, guess, count)
        # A weak motor needs more swings than those guesses have.
        for start, goal in sorted(changes, key=lambda change: change[0] != resting):
            hopeless = start != resting and not self.ways
            if resting in (start, goal) and (start, goal) not in self.ways and not hopeless:
                progress(1.0 if rounds else 0.0, "looking for a way from rest, and back")
                if way := self._searches[goal].from_still(start, goal):
                    self.ways[start, goal] = replace(way, start=start)

    def _guesses(self, change: Change) -> Iterator[tuple[Trajectory, int]]:
        """Yield the reverse change played backward, which but for friction is a way, and others."""
        back, guesses = self.ways.get(change[::-1]), self._searches[change[1]].guesses
        if back and back not in self._reversed:
            self._reversed.add(back)
            yield guesses.backward(back, change[0]), len(back.knots) - 1
        for count in _COUNTS:
            yield guesses.drawn(*change, count), count

    def _try(self, change: Change, guess: Trajectory, count: int) -> None:
        search, (start, goal) = self._searches[change[1]], change
        found = search.solve(Request(guess, search.bounds, count, from_still=True), goal)
        if found.trajectory:
            margin = search.margin(found.trajectory, goal)
            score = found.cost / _WORTH_OF_MARGIN ** np.log2(margin)
            if score < 0.99 * self._scores.get(change, np.inf):
                self.ways[change] = replace(found.trajectory, start=start)
                self._margins[change], self._scores[change] = margin, score
