"""Telling from a description that a robot stands on two wheels, or at least is not bolted down."""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import combinations
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import expressions
from idapbc_ros._description.robot import Joint, Robot
from idapbc_ros._errors import InputError
from idapbc_ros._plant.rolling import Wheel, axle_of
from idapbc_ros._plant.tree import Tree

# A root body with this share of the mass is more likely a chassis than a stand.
_HEAVY = 0.25
_MOST_CANDIDATES = 8


def _spins(joint: Joint) -> bool:
    span = math.inf if joint.lower is None or joint.upper is None else joint.upper - joint.lower
    return joint.kind == "revolute" and span > 4 * math.pi + 0.1


def _on_pair(robot: Robot, pair: tuple[str, str]) -> Tree:
    others = {joint.name: 0.0 for joint in robot.free if joint.name not in pair}
    return Tree(robot.locked(others), pair)


def find_wheels(robot: Robot) -> tuple[str, str] | None:
    """Return the left and right joint, if just two balanced, endless bodies share a level axle.

    Left is +y, or −x where the axle lies along x.
    """
    bodies, pairs = Tree(robot, ()).bodies, []
    ends = [
        body.joint.name
        for index, body in enumerate(bodies)
        if body.joint
        and not body.joint.leader
        and _spins(body.joint)
        and all(other.parent != index for other in bodies)
        and _balanced(body.mass, body.moment, body.inertia, np.array(body.joint.axis))
    ]
    for first, second in combinations(ends[:_MOST_CANDIDATES], 2):
        with suppress(InputError):
            x, y, _ = axle_of(_on_pair(robot, (first, second)), first, second).turn[:, 1]
            pairs.append((first, second) if y > x else (second, first))
    return pairs[0] if len(pairs) == 1 else None


def _balanced(mass: float, moment: Array, inertia: Array, axis: Array) -> bool:
    """A wheel's centre of mass is far nearer to its axis than its radius of gyration."""
    return bool(np.sum(np.cross(moment, axis) ** 2) <= 0.1 * mass * (axis @ inertia @ axis))


def wheel_radius(description: Element, robot: Robot, joint: str) -> tuple[float, str]:
    """Return a wheel's radius, and what that was taken from."""
    body = next(b for b in Tree(robot, ()).bodies if b.joint and b.joint.name == joint)
    links = [link for link in description.iterfind("link") if link.get("name") in body.links]
    for kind in ("collision", "visual"):
        radii = []
        for shape in (x for link in links for x in link.iterfind(f"{kind}/geometry/*[@radius]")):
            with suppress(InputError):
                radii.append(expressions.number(shape.get("radius", "")))
        if max(radii, default=0) > 0:
            return max(radii), f"its {kind} shape"
    wheel = Wheel.of(body, np.array(body.joint and body.joint.axis))
    radius = math.sqrt(2 * wheel.spin / wheel.mass) if wheel.mass and wheel.spin > 0 else 0.05
    return float(f"{radius:.2g}"), "its inertia, for want of a round shape; MEASURE IT"


def note_on_root(robot: Robot) -> list[str]:
    """Return a note if a heavy root link, which nothing ties to ``world``, is to be held fixed."""
    bodies = Tree(robot, ()).bodies
    total = sum(body.mass for body in bodies)
    if robot.links[0].name == "world" or bodies[0].mass <= _HEAVY * total:
        return []
    heaviest = max((x for x in robot.links if x.name in bodies[0].links), key=lambda x: x.mass)
    cure = "if the robot is not bolted down there, this model is wrong"
    if pair := find_wheels(robot):
        cure = f"if it rolls on {' and '.join(pair)}, name those under 'wheels'"
    return [
        f"the root link '{heaviest.name}' has {bodies[0].mass / total:.0%} of the mass and no "
        f"joint to 'world', and is held fixed; {cure}"
    ]
