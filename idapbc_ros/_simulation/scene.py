"""How a user's run begins, how long it lasts and which parameters it has, with the defaults."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._simulation import rig
from idapbc_ros._simulation.errands import LINGER, LONGEST_ERRAND, Errand
from idapbc_ros._step.blueprint import Blueprint

_MOST_SAMPLES = 2_000_000
_USUAL_SECONDS, _USUAL_TILT = 10.0, 0.1


@dataclass(frozen=True, eq=False)
class Scene:
    """The arguments of these names for ``run.simulate``."""

    start: Array
    seconds: float
    parameters: dict[str, Any]
    linger: float


def duration_bounds(design: Design) -> tuple[float, float]:
    """Return the seconds of the shortest run and of the longest."""
    return 1 / design.rate, _MOST_SAMPLES / design.rate


def set_scene(
    blueprint: Blueprint,
    positions: Mapping[str, float] | None,
    velocities: Mapping[str, float] | None,
    hanging: bool,
    duration: float | None,
    errands: Sequence[Errand],
    parameters: Mapping[str, Any],
) -> Scene:
    """Fill in whatever is None. The joints' names and the numbers must have been checked.

    With no positions, no velocities and no errands, the robot starts from a small tilt. Otherwise
    a joint that is not named starts at its equilibrium, or where it hangs.
    """
    design, plant, n = blueprint.design, blueprint.design.plant, blueprint.design.plant.n
    tilt = _USUAL_TILT if positions is None and velocities is None and not errands else 0.0
    start = rig.hanging(blueprint) if hanging else rig.tilted(design, tilt)
    for name, position in (positions or {}).items():
        i = plant.joints.index(name)
        offset = position - plant.equilibrium[i]
        start[i] = (offset + np.pi) % TURN - np.pi if design.wrapped[i] else offset
    for name, velocity in (velocities or {}).items():
        start[n + plant.joints.index(name)] = velocity
    pose = parameters.get("pose")
    if not (hanging or positions) and isinstance(pose, str) and pose in plant.poses:
        start[:n] += plant.poses[pose] - plant.equilibrium
    swings = bool(blueprint.plan) and any(isinstance(errand, str) for errand in errands)
    usual = min(LONGEST_ERRAND * len(errands) or _USUAL_SECONDS, duration_bounds(design)[1])
    return Scene(
        start,
        usual if duration is None else duration,
        {"swing_up": hanging or swings, **parameters},
        LINGER if duration is None else np.inf,
    )
