"""The numbers that fix a swing-up: a library of trajectories, and the sizes that go with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law import styles

_ARRAYS = ("rest", "sizes", "tolerances", "top_speeds", "stiffness", "damping")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Rows of (q, q̇, u), ``step`` seconds apart, with q measured from the equilibrium.

    Between two of these knots the effort is a straight line. One that begins at a standstill has
    the number of that goal as its ``start``.
    """

    step: float
    knots: Array
    start: int | None = None

    @property
    def duration(self) -> float:
        """The seconds from the first knot to the last."""
        return self.step * (len(self.knots) - 1)

    def at(self, times: Array) -> Array:
        """Return a row for each time, on straight lines between the knots."""
        known = self.step * np.arange(len(self.knots))
        return np.column_stack([np.interp(times, known, column) for column in self.knots.T])


Library = tuple[Trajectory, ...]


@dataclass(frozen=True, eq=False)
class Plan:
    """How one robot gets up, changes its pose and comes down.

    Its *goals* are numbered: 0 is the equilibrium, and k is ``poses[k - 1]``. The resting pose
    follows those, unless it is one of them. Each goal has a library of trajectories that end there,
    with those from other goals first.

    Attributes:
        rest: The pose in which it hangs, measured from the equilibrium.
        frequency: Its own frequency there, in rad/s.
        longest_step: The most seconds between two knots.
        sizes: The q, q̇ and u that are usual in a swing.
        tolerances: Those of q, q̇ and u for the LQR that follows a trajectory.
        top_speeds: Above these, the robot is only damped.
        stiffness: For each input, the spring of the law that damps it.
        damping: That law's damper.
        up: The library of the equilibrium. Its first trajectory starts at rest, if any does.
        down: That of the resting pose, where this is a goal of its own.
        poses: Other equilibria, measured from the first.
        ways: The library of each.
        resting: The number of the goal at which the robot rests.
        quick: Whether time counts for more than thrift.
    """

    rest: Array
    frequency: float
    longest_step: float
    sizes: Array
    tolerances: Array
    top_speeds: Array
    stiffness: Array
    damping: Array
    up: Library = ()
    down: Library = ()
    poses: tuple[Array, ...] = ()
    ways: tuple[Library, ...] = ()
    resting: int = 1
    quick: bool = False

    @property
    def style(self) -> styles.Style:
        """What it is planned for."""
        return styles.QUICK if self.quick else styles.THRIFTY

    @property
    def goals(self) -> list[Array]:
        """The pose of each goal."""
        held = [np.zeros_like(self.rest), *self.poses]
        return held + [self.rest] * (self.resting == len(held))

    @property
    def libraries(self) -> list[Library]:
        """The trajectories to each goal."""
        return [self.up, *self.ways, self.down][: len(self.goals)]

    def with_libraries(self, libraries: Sequence[Sequence[Trajectory]]) -> Plan:
        """Return the plan with these trajectories to each goal."""
        up, *others = (tuple(each) for each in (*libraries, ()))
        count = len(self.poses)
        return replace(self, up=up, ways=tuple(others[:count]), down=others[count])

    @cached_property
    def _routes(self) -> dict[tuple[int, int], tuple[int, ...]]:
        """The goals that are passed after each start, the fewest first and then the quickest."""
        direct = {
            (each.start, goal): each.duration
            for goal, library in enumerate(self.libraries)
            for each in library
            if each.start is not None
        }
        routes: dict[tuple[int, int], tuple[int, ...]] = {}
        paths: list[tuple[float, tuple[int, ...]]] = [(0.0, (k,)) for k in range(len(self.goals))]
        while paths:
            longer = []
            for seconds, path in sorted(paths):
                if (path[0], path[-1]) not in routes:
                    routes[path[0], path[-1]] = path[1:]
                    onward = ((t, goal) for (start, goal), t in direct.items() if start == path[-1])
                    longer += [(seconds + t, (*path, goal)) for t, goal in onward]
            paths = longer
        return routes

    def route(self, start: int, goal: int) -> tuple[int, ...]:
        """Return the goals at which the robot stops, up to ``goal``. With no way there are none."""
        return self._routes.get((start, goal), ())

    def reaches(self, start: int, goal: int) -> bool:
        """Return whether the robot can get from one goal to another, if need be through others."""
        return (start, goal) in self._routes

    @property
    def missing(self) -> list[tuple[int, int]]:
        """The changes (start, goal), among the equilibrium and the poses, that have no way."""
        changes = permutations(range(1 + len(self.poses)), 2)
        return [change for change in changes if not self.reaches(*change)]

    @property
    def patience(self) -> float:
        """The seconds after which a try has failed: time to calm down, and to get up twice."""
        longest = max(each.duration for library in (self.up, *self.ways) for each in library)
        return 15 / self.frequency + 2 * longest + 2.0

    def to_data(self) -> dict[str, Any]:
        """Return what a controller file stores. What a plan does not use is left out."""

        def stored(library: Library) -> list[dict[str, Any]]:
            return [
                {"step": each.step, "knots": each.knots.ravel().tolist()}
                | ({"start": each.start} if self.poses else {})
                for each in library
            ]

        data: dict[str, Any] = {"frequency": self.frequency, "longest_step": self.longest_step}
        data |= {name: getattr(self, name).tolist() for name in _ARRAYS}
        data |= {"up": stored(self.up), "down": stored(self.down)}
        if self.poses:
            data["poses"] = [pose.tolist() for pose in self.poses]
            data |= {"ways": [stored(library) for library in self.ways], "resting": self.resting}
        return data | ({"quick": True} if self.quick else {})

    @staticmethod
    def from_data(data: dict[str, Any]) -> Plan:
        """Invert ``to_data``."""

        def read(library: list[dict[str, Any]], first_start: int | None = None) -> Library:
            return tuple(
                Trajectory(
                    each["step"],
                    np.array(each["knots"], float).reshape(-1, len(data["sizes"])),
                    each.get("start", None if index else first_start),
                )
                for index, each in enumerate(library)
            )

        arrays: dict[str, Any] = {name: np.array(data[name], dtype=float) for name in _ARRAYS}
        return Plan(
            frequency=data["frequency"],
            longest_step=data["longest_step"],
            **arrays,
            up=read(data["up"], first_start=1),
            down=read(data["down"], first_start=0),
            poses=tuple(np.array(pose, dtype=float) for pose in data.get("poses", ())),
            ways=tuple(read(library) for library in data.get("ways", ())),
            resting=data.get("resting", 1),
            quick=data.get("quick", False),
        )
