"""Orders for a simulated run, each given once the robot has stood for a moment after the last."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from idapbc_ros._host.machine import Machine
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import Mode

Errand = Mapping[str, float] | str
"""The positions for a move, or the name of a pose."""

# Seconds for which the robot stands before each errand, and after the last.
_PAUSE, LINGER = 0.5, 3.0
# A sample move goes this share of the way to the end of the range, and at most so many envelopes.
_OF_THE_RANGE, _ENVELOPES = 0.7, 8.0
_MOST_POSES = 4
# A run that has no set length gives each errand so many seconds.
LONGEST_ERRAND = 120.0


class Errands:
    """Call ``attend`` before each step. ``given`` has the time at which each errand began."""

    def __init__(self, machine: Machine, errands: Sequence[Errand]) -> None:
        self._machine, self._errands = machine, errands
        self._busy_until = 0.0
        self.given: list[float] = []

    def attend(self, now: float) -> float:
        """Give the next order if it is due, and return the seconds since all were over."""
        orders = self._machine.orders
        if orders.moving or self._machine.mode is not Mode.ENGAGED:
            self._busy_until = now
        if len(self.given) == len(self._errands):
            return now - self._busy_until
        if now - self._busy_until >= _PAUSE:
            errand = self._errands[len(self.given)]
            if isinstance(errand, str):
                orders.go(errand)
            else:
                orders.aim(errand, brisk=True)
            self.given.append(now)
        return 0.0


def sample_move(blueprint: Blueprint) -> list[dict[str, float]]:
    """Return a move that shows the robot well, and the move back, if it has a joint to move."""
    plant, atlas = blueprint.design.plant, atlas_for(blueprint.design)
    bounds = np.clip(atlas.sheets[0].range, *plant.joint_limits) - plant.equilibrium
    farthest = np.where(plant.angular & ~plant.limited, np.pi / 2, _ENVELOPES * atlas.chart.reach)
    farthest = np.where(plant.limited | plant.angular, farthest, atlas.chart.reach / 2)
    travel = np.clip(_OF_THE_RANGE * bounds, -farthest, farthest)
    travel = np.where(travel[1] >= -travel[0], travel[1], travel[0])
    leading = [i for i in atlas.chart.leading if travel[i]]
    there = {plant.joints[i]: float(f"{plant.equilibrium[i] + travel[i]:.2g}") for i in leading}
    back = {plant.joints[i]: float(plant.equilibrium[i]) for i in leading}
    return [there, back] if leading else []


def sample_tour(blueprint: Blueprint) -> list[Errand]:
    """Return a few poses that take a swing to reach, and then home."""
    design, plan = blueprint.design, blueprint.plan
    if plan is None:
        return []
    families = enumerate(design.other_families, start=1)
    names = [x.poses[0] for i, x in families if plan.reaches(0, i) and plan.reaches(i, 0)]
    return [*names[:_MOST_POSES], "home"] if names else []
