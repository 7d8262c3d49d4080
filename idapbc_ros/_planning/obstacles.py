"""Saying which limit keeps a robot from getting up, by planning again without each one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._planning.search import COUNTS, Search
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._plant.plant import Plant

_Easing = Callable[[Plant], Plant]
_COUNT, _TRIES = 48, 6


def _unbounded(limits: Array, index: int) -> Array:
    return np.where(np.arange(limits.shape[1]) == index, [[-np.inf], [np.inf]], limits)


def _effort(j: int) -> _Easing:
    def eased(plant: Plant) -> Plant:
        drives = tuple(Drive() if k == j else d for k, d in enumerate(plant.hardware.drives))
        hardware = replace(plant.hardware, drives=drives)
        return replace(plant, effort_limits=_unbounded(plant.effort_limits, j), hardware=hardware)

    return eased


def _travel(i: int) -> _Easing:
    return lambda plant: replace(plant, joint_limits=_unbounded(plant.joint_limits, i))


def _speed(i: int) -> _Easing:
    def eased(plant: Plant) -> Plant:
        limits = plant.hardware.velocity_limits * (np.arange(plant.n) != i)
        return replace(plant, hardware=replace(plant.hardware, velocity_limits=limits))

    return eased


def _possible(plant: Plant) -> bool:
    with suppress(DesignError):
        return any(each.trajectory for each in Search(plant, 0).attempts(1, 0, _COUNT, _TRIES))
    return False


def in_the_way(search: Search) -> str:
    """Return the cause in words, for a search that found no trajectory."""
    plant, limits = search.model.plant, {}
    for j, name in enumerate(plant.inputs):
        if np.isfinite(plant.effort_limits[:, j]).any():
            limits[f"the effort limit of '{name}'"] = _effort(j)
    for i, name in enumerate(plant.joints):
        if plant.limited[i]:
            limits[f"the joint limit of '{name}'"] = _travel(i)
        if plant.hardware.velocity_limits[i]:
            limits[f"the velocity limit of '{name}'"] = _speed(i)
    if culprits := [text for text, eased in limits.items() if _possible(eased(plant))]:
        return f"{' or '.join(culprits)} is in the way: without it there is a plan"
    if len(limits) > 1 and _possible(reduce(lambda p, eased: eased(p), limits.values(), plant)):
        return f"{' and '.join(limits)} are in the way together"
    if search.fragile:
        return "there is a way up, but feedback cannot follow it on a robot that is a little off"
    seconds = max(COUNTS) * search.model.plan.longest_step
    return f"no way up within {seconds:.0f} s was found, and no limit is to blame"
