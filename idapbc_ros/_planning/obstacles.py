"""Saying which limit keeps a robot from getting up, by planning again with each one eased."""

from __future__ import annotations

import numpy as np

from idapbc_ros._planning.search import COUNTS, Search

_EASINGS = (1.0, 4.0, 30.0)
_COUNT, _TRIES = 96, 2


def in_the_way(search: Search) -> str:
    """Return the cause in words, for a robot for which no trajectory was found."""
    plant, n, m = search.model.plant, search.model.n, search.model.plant.m
    limits = {
        f"the effort limit of '{name}'": [2 * n + j, 2 * n + m + j]
        for j, name in enumerate(plant.inputs)
        if np.isfinite(search.bounds[:, [2 * n + j, 2 * n + m + j]]).any()
    }
    for i, name in enumerate(plant.joints):
        if plant.limited[i]:
            limits[f"the joint limit of '{name}'"] = [i]
        if plant.hardware.velocity_limits[i]:
            limits[f"the velocity limit of '{name}'"] = [n + i]

    def possible(columns: list[int], factor: float) -> bool:
        bounds = search.bounds.copy()
        middle, width = bounds[:, columns].clip(-1e9, 1e9).mean(axis=0), np.abs(bounds[:, columns])
        middle *= np.array(columns) >= 2 * n
        bounds[:, columns] = middle + factor * width * [[-1], [1]]
        return any(each.trajectory for each in search.attempts(False, _COUNT, _TRIES, bounds))

    if possible([0], 1.0):
        return "a way up exists, but feedback cannot follow it on a robot that is a tenth heavier"
    for factor in _EASINGS[1:]:
        if culprits := [text for text, columns in limits.items() if possible(columns, factor)]:
            return f"{' or '.join(culprits)} is in the way; {factor:g} times as much would do"
    if len(limits) > 1 and possible([i for each in limits.values() for i in each], _EASINGS[-1]):
        return f"{' and '.join(limits)} are in the way together"
    seconds = max(COUNTS) * search.model.plan.longest_step
    return f"no way up within {seconds:.0f} s was found, even with the limits eased"
