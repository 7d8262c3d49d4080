"""The spec's ``poses`` and ``motion``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.fields import Field
from idapbc_ros._plant.equilibrium import Balance, settle
from idapbc_ros._plant.keys import KEYS
from idapbc_ros._plant.plant import HOME, Plant

MOST_POSES = 64


def with_poses_and_motion(top: Field, plant: Plant, parameters: dict[str, float]) -> Plant:
    """Return the plant with both keys read."""
    motion = {}
    for kind, section in KEYS["motion"].read(top["motion"]).items():
        given = section.pairs("joint", plant.joints)
        motion[kind] = {name: value.positive(parameters) for name, value in given.items()}
    sections = top["poses"].pairs()
    if len(sections) > MOST_POSES:
        top["poses"].fail(f"there may be {MOST_POSES} poses, not {len(sections)}")
    if HOME in sections:
        sections[HOME].fail(f"'{HOME}' is the name of the spec's own equilibrium; choose another")
    if "" in sections:
        top["poses"].fail("a pose needs a name")
    poses = {name: _pose(section, plant, parameters) for name, section in sections.items()}
    return replace(plant, poses=poses, motion=motion) if poses or motion else plant


def _pose(section: Field, plant: Plant, parameters: dict[str, float]) -> Array:
    """A joint that is left out stays as it is at home, unless it must move to keep the balance."""
    given, pose = section.pairs("joint", plant.joints), plant.equilibrium.copy()
    for name, value in given.items():
        if not plant.held[plant.joints.index(name)]:
            value.fail(f"the spec leaves '{name}' free, so it has no position to hold")
        pose[plant.joints.index(name)] = value.number(parameters)
    balance, others = Balance(plant), ~np.isin(plant.joints, list(given)) & ~plant.cyclic
    for movable in (others & ~plant.driven, others):
        if (balanced := balance.solve(pose - plant.equilibrium, movable)) is not None:
            pose = plant.equilibrium + balanced
            break
    with section.blamed():
        return settle(replace(plant, equilibrium=pose), given, []).equilibrium
