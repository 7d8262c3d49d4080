"""Sorting a spec's poses into families, and designing a law for each new one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, Family, within_half_a_turn
from idapbc_ros._law.plan import Plan
from idapbc_ros._moving.chart import Chart
from idapbc_ros._moving.ranges import target_range
from idapbc_ros._plant.plant import HOME, Plant

_STEPS, _SAME = 60, 1e-6


def with_families(design: Design, design_at: Callable[[Plant], Design]) -> Design:
    """Return the design with a family for every pose. ``design_at`` makes a linear one anywhere.

    Raises:
        DesignError: A pose cannot be held.
    """
    plant, chart = design.plant, Chart(design)
    families, poses = list(design.families), {}
    for name, pose in plant.poses.items():
        for number, family in enumerate(families):
            if (member := _as_member(design, chart, family, pose)) is not None:
                families[number] = replace(family, poses=(*family.poses, name))
                poses[name] = member
                break
        else:
            centre = np.where(plant.cyclic, plant.equilibrium, pose)
            try:
                own = design_at(replace(plant, equilibrium=centre, poses={}))
            except DesignError as error:
                raise DesignError(f"the pose '{name}': {error}") from error
            families.append(
                Family(centre - plant.equilibrium, own.linear, own.kind != "lqr", (name,))
            )
            poses[name] = pose
    if not poses:
        return design
    return replace(design, plant=replace(plant, poses=poses), other_families=tuple(families[1:]))


def missing_ways(design: Design, plan: Plan | None, asked: bool) -> list[str]:
    """Warn of the changes of pose that the robot cannot make."""
    names = [HOME, *(family.poses[0] for family in design.other_families)]
    if len(names) > 1 and not asked:
        return [f"only a swing leads to {', '.join(names[1:])}; 'swing_up: true' would plan that"]
    changes = permutations(range(len(names)), 2)
    missing = [f"{names[a]} to {names[b]}" for a, b in changes if plan and not plan.reaches(a, b)]
    return [f"no way was found from {', '.join(missing)}"] if missing else []


def _as_member(design: Design, chart: Chart, family: Family, pose: Array) -> Array | None:
    """Return the pose, in the turns that the family counts, if it is one of that family's."""
    plant, leading = design.plant, chart.leading
    turning = plant.swinging & ~plant.limited
    wanted = family.centre + within_half_a_turn(pose - plant.equilibrium - family.centre, turning)
    lower, upper = (target_range(design, chart, family) - plant.equilibrium)[:, leading]
    if not ((lower <= wanted[leading]) & (wanted[leading] <= upper)).all():
        return None
    here = ca.SX.sym("here", plant.n)
    step = graphs.function([here], [here + chart.toward(here, graphs.constant(wanted[leading]))])
    reached = (
        graphs.numbers(step.fold(_STEPS), family.centre)[0][:, 0] if leading else family.centre
    )
    same = (np.abs(reached - wanted) < _SAME * chart.reach)[plant.held].all()
    return np.asarray(plant.equilibrium + reached) if same else None
