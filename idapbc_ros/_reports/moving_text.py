"""Where a controller can go, and how quickly, in words."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._plant.plant import HOME
from idapbc_ros._step import settings
from idapbc_ros._step.parameter import resolve
from idapbc_ros._step.safety.rules import Rules


def target_bounds(design: Design) -> Array:
    """Return the lowest and the highest target of each joint at home, with default parameters."""
    atlas, margin = atlas_for(design), 2 * resolve(settings.GENERAL, {})["limit_margin"]
    bounds = atlas.sheets[0].range.copy()
    for i in atlas.chart.leading:
        bounds[:, i] = np.clip(bounds[:, i], *Rules(design).lines(i, margin))
    return bounds


def moving_lines(design: Design) -> dict[str, str]:
    """Return a line for the targets, for the limits of a move, and for any poses."""
    plant, atlas = design.plant, atlas_for(design)
    ranges = [
        f"{name} " + (f"from {lower:.4g} to {upper:.4g}" if upper - lower < np.inf else "anywhere")
        for name, (lower, upper) in zip(plant.joints, target_bounds(design).T + 0.0, strict=True)
        if upper - lower > 1e-9
    ]
    lines = {"targets": "; ".join(ranges) or "none can move"}
    if ranges:
        limits = {"speed": atlas.limits.speed, "lean": atlas.limits.lean}
        lines["motion"] = ", ".join(
            f"{kind} {{{_finite(plant.joints, values)}}}" for kind, values in limits.items()
        )
    if plant.poses:
        groups = [[HOME], *([] for _ in design.other_families)]
        for name in plant.poses:
            groups[design.family_of(name)].append(name)
        lines["poses"] = "; ".join(", ".join(group) for group in groups)
        lines["poses"] += " (a swing leads from one group to another)" if groups[1:] else ""
    return lines


def _finite(names: list[str], values: Array) -> str:
    return ", ".join(
        f"{name}: {x:.4g}" for name, x in zip(names, values, strict=True) if x < np.inf
    )
