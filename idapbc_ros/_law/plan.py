"""The numbers that fix a swing-up: a library of trajectories, and the sizes that go with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array

_ARRAYS = ("rest", "sizes", "tolerances", "top_speeds", "stiffness", "damping")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Rows of (q, q̇, u), ``step`` seconds apart, with q measured from the equilibrium.

    Between two of these knots the effort is a straight line.
    """

    step: float
    knots: Array

    @property
    def duration(self) -> float:
        """The seconds from the first knot to the last."""
        return self.step * (len(self.knots) - 1)

    def at(self, times: Array) -> Array:
        """Return a row for each time, on straight lines between the knots."""
        known = self.step * np.arange(len(self.knots))
        return np.column_stack([np.interp(times, known, column) for column in self.knots.T])


@dataclass(frozen=True, eq=False)
class Plan:
    """How one robot gets up and comes down.

    Attributes:
        rest: The pose in which it hangs, measured from the equilibrium.
        frequency: Its own frequency there, in rad/s.
        longest_step: The most seconds between two knots.
        sizes: The q, q̇ and u that are usual in a swing.
        tolerances: Those of q, q̇ and u for the LQR that follows a trajectory.
        top_speeds: Above these, the robot is only damped.
        stiffness: For each input, the spring of the law that damps it.
        damping: That law's damper.
        up: Trajectories to the equilibrium. The first starts at rest.
        down: Trajectories to rest. The first starts at the equilibrium.
    """

    rest: Array
    frequency: float
    longest_step: float
    sizes: Array
    tolerances: Array
    top_speeds: Array
    stiffness: Array
    damping: Array
    up: tuple[Trajectory, ...] = ()
    down: tuple[Trajectory, ...] = ()

    @property
    def patience(self) -> float:
        """The seconds after which a try has failed: time to calm down, and to get up twice."""
        return 15 / self.frequency + 2 * max(each.duration for each in self.up) + 2.0

    def to_data(self) -> dict[str, Any]:
        """Return what a controller file stores."""
        data: dict[str, Any] = {name: getattr(self, name).tolist() for name in _ARRAYS}
        for name in ("up", "down"):
            data[name] = [
                {"step": each.step, "knots": each.knots.ravel().tolist()}
                for each in getattr(self, name)
            ]
        return {"frequency": self.frequency, "longest_step": self.longest_step} | data

    @staticmethod
    def from_data(data: dict[str, Any]) -> Plan:
        """Invert ``to_data``."""
        fields: dict[str, Any] = {name: np.array(data[name], dtype=float) for name in _ARRAYS}
        for name in ("up", "down"):
            fields[name] = tuple(
                Trajectory(x["step"], np.array(x["knots"], float).reshape(-1, len(data["sizes"])))
                for x in data[name]
            )
        return Plan(frequency=data["frequency"], longest_step=data["longest_step"], **fields)
