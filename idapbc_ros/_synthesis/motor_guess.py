"""Guessing a robot's driven joints from its description, and its poses under them."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._plant import poses
from idapbc_ros._plant.equilibrium import check_terms
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import bare_plant
from idapbc_ros._plant.tree import Tree

_COMMANDED = "they have a command interface in the description"
_UNMARKED = "nothing in the file sets any joints apart, and this choice can control the robot"


@dataclass(frozen=True, eq=False)
class Guess:
    """A plant at zero, the evidence for its inputs, and its equilibria, the highest first."""

    plant: Plant
    why: str
    poses: list[Array]
    lowest: Array | None

    @staticmethod
    def of(plant: Plant, why: str) -> Guess:
        """Find the equilibria."""
        return Guess(plant, why, *poses.equilibria(plant))

    @property
    def works(self) -> bool:
        """Whether any pose can be controlled."""
        return bool(self.poses) and poses.controllable(self.plant, self.poses[0])


def _marked(description: Element, tree: Tree) -> Iterator[tuple[list[str], str]]:
    """Yield the sets of joints that the description marks as driven, with the evidence for each.

    Exporters give every joint a transmission and an effort, so those count only if some lack one.
    """
    offered, joints = description.findall("ros2_control/joint"), tree.joints
    evidence: dict[str, Container[str | None]] = {
        _COMMANDED: {j.get("name") for j in offered if j.find("command_interface") is not None},
        "they have a <transmission>": {
            joint.get("name") for joint in description.findall("transmission/joint")
        },
        "they have an effort limit": {joint.name for joint in tree.robot.free if joint.effort},
    }
    for why, marked in evidence.items():
        names = [name for name in joints if name in marked]
        if names and (len(names) < len(joints) or why == _COMMANDED):
            yield names, why


def marked_motors(description: Element, tree: Tree) -> list[str]:
    """Return the joints that the description marks as driven, or else all."""
    return next((names for names, _ in _marked(description, tree)), tree.joints)


def _candidates(description: Element, tree: Tree) -> Iterator[tuple[list[str], str]]:
    """Yield sets of driven joints with the evidence for each, the likeliest first."""
    yield from _marked(description, tree)
    joints = tree.joints
    for size in (1, len(joints) - 1) if 1 < len(joints) <= 3 else ():
        yield from ((list(names), _UNMARKED) for names in combinations(joints, size))
    yield joints, "nothing in the file marks a joint as passive"


def reaction_wheels(plant: Plant, tree: Tree) -> list[str]:
    """Return the driven joints that carry nothing, and whose angle has no effect."""
    carrying = {j.name for b in tree.bodies[1:] if (j := tree.bodies[b.parent].joint)}
    spinning = np.array(plant.joints)[plant.may_be_free & plant.revolute].tolist()
    wheels = [name for name in spinning if name in plant.inputs and name not in carrying]
    return wheels if plant.m < plant.n else []


def guess_motors(description: Element, tree: Tree) -> Guess:
    """Return the first candidate that can control the robot, or else the likeliest.

    Where reaction wheels leave a drift, the joints that can be free are set free.
    """
    tried: list[Guess] = []
    for actuated, why in _candidates(description, tree):
        check_terms(plant := bare_plant(replace(tree, actuated=tuple(actuated))))
        guess = Guess.of(plant, why)
        wheels = why != _UNMARKED and reaction_wheels(plant, tree) == actuated
        if not guess.works and wheels and not plant.may_be_free.all():
            free = tuple(np.flatnonzero(plant.may_be_free).tolist())
            guess = Guess.of(replace(plant, free=free), why)
        if guess.works and tried and tried[0].why != _UNMARKED:
            marked = ", ".join(tried[0].plant.inputs)
            return replace(guess, why=f"the file marks {marked}, which cannot control this robot")
        if guess.works:
            return guess
        tried.append(guess)
    return replace(tried[0], why="no choice that was tried can control this robot")
