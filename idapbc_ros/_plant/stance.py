"""Telling from a description that a robot is not bolted down, and what it stands on instead.

A URDF does not say so: a simulator sets its root link free unless that is tied to ``world``. So
this is a guess from the robot's layout, which a spec's ``base`` overrules.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from idapbc_ros._plant.layout import Layout, Spinner
from idapbc_ros._plant.wheel_finding import Axle, carrying_wheels, lowest_axle, on_the_floor, props

_LEG = re.compile("leg|hip|knee|thigh|shin|calf|ankle|foot|coxa|femur|tibia", re.IGNORECASE)
_NO_LEG = re.compile("arm|elbow|wrist|hand|finger|grip|pend|pole", re.IGNORECASE)
_ROUND = re.compile("wheel|ball|tyre|tire", re.IGNORECASE)
_NOT_ROUND = re.compile("base|stand|mount|frame|joint|socket|bot", re.IGNORECASE)
# A ball that a robot rides on has at least this share of the height of what it carries.
_LEAST_BALL = 0.12
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Stance:
    """How a robot stands.

    Attributes:
        words: They complete "the robot seems to".
        axle: Its left and right wheel, if it balances on those alone.
        brakes: Joints that, once locked, make it as steady as if it were bolted down.
    """

    words: str
    axle: Axle | None = None
    brakes: tuple[str, ...] = ()


def _listed(names: Iterable[str]) -> str:
    *first, last = (f"'{name}'" for name in names)
    if len(first) >= _MOST_NAMED:
        first, last = first[:_MOST_NAMED], "more"
    return f"{', '.join(first)} and {last}" if first else last


def stance_of(
    layout: Layout, driven: Collection[str], locked: Collection[str] = ()
) -> Stance | None:
    """Return how a robot with motors on the ``driven`` joints stands, unless it is bolted down."""
    if wheels := carrying_wheels(layout):
        stance = _on_wheels(layout, wheels)
        return None if stance.brakes and set(stance.brakes) <= set(locked) else stance
    found = None
    if layout.loose and layout.mass([0]):
        found = _on_root(layout) or _on_legs(layout, locked)
    return found or _on_idle_slides(layout, driven, locked)


def propped(layout: Layout, pair: tuple[str, str], radius: float) -> Stance | None:
    """Return how a robot stands if more than this pair of wheels is on the floor."""
    if not (others := props(layout, pair, radius)):
        return None
    words = f"rest on {_listed(others)} besides its wheels {_listed(pair)}"
    return Stance(f"{words}, like a base with a caster or with more wheels", brakes=pair)


def _on_wheels(layout: Layout, wheels: list[Spinner]) -> Stance:
    if axle := lowest_axle(wheels):
        pair = axle[0].joint, axle[1].joint
        two_wheeler = Stance(f"balance on the wheels {_listed(pair)}", axle)
        return propped(layout, pair, axle[0].radius) or two_wheeler
    low = on_the_floor(wheels)
    names = tuple(each.joint for each in low)
    if not any(layout.is_level(each.body, "revolute") for each in wheels):
        spin = _listed(each.joint for each in wheels)
        return Stance(f"fly on the rotors {spin}, or to have wheels and a z that is not up")
    if len(low) == 1:
        return Stance(f"roll on {_listed(names)} alone, like a unicycle or a ballbot")
    if len(low) == 2:
        return Stance(f"roll on {_listed(names)}, which share no level axle, like a bicycle")
    if all(abs(each.axis[2]) < 0.2 for each in low):
        return Stance(f"roll on {_listed(names)}, like a base on omni wheels", brakes=names)
    return Stance(f"ride on the slanted wheels {_listed(names)}, like a ballbot")


def _on_root(layout: Layout) -> Stance | None:
    """The root link may itself be the wheel or the ball, with the rest hinged at its centre."""
    if len(layout.children[0]) != 1 or layout.joints[1].kind != "revolute":
        return None
    links = [link for link in layout.robot.links if link.name in set(layout.bodies[0].links)]
    name = max(links, key=lambda link: link.mass).name
    height = layout.centre(*layout.carried(1))[2] - layout.centre(0)[2]
    if height <= 0 or not layout.is_balanced([0], 1):
        return None
    shapes = [shape for link in links for shape in layout.shapes(link.name)]
    ball = (
        len(shapes) == 1 and shapes[0].kind == "sphere" and shapes[0].size[0] > _LEAST_BALL * height
    )
    ball = ball and any(np.allclose(layout.origin(i), layout.origin(1)) for i in layout.children[1])
    if ball or (_ROUND.search(name) and not _NOT_ROUND.search(name)):
        return Stance(f"roll on its root link '{name}', like a unicycle or a ballbot")
    return None


def _on_legs(layout: Layout, locked: Collection[str]) -> Stance | None:
    """Two limbs are legs if they are called so, or if each bends and both reach the lowest."""
    ends = [index for index in layout.joints if not layout.children[index]]
    drops = {index: layout.centre(0)[2] - layout.centre(index)[2] for index in ends}

    def is_leg(limb: list[int]) -> bool:
        joints = [layout.joints[i] for i in limb if layout.joints[i].name not in locked]
        names = " ".join(f"{joint.name} {joint.child}" for joint in joints)
        reach = np.linalg.norm(layout.centre(limb[-1]) - layout.centre(0))
        hangs = len(joints) > 1 and drops[limb[-1]] > max(0.75 * max(drops.values()), reach / 2)
        return bool(_LEG.search(names) or (hangs and not _NO_LEG.search(names)))

    for first, second in combinations(map(layout.path, ends), 2):
        trunk = [index for index in first if index in second]
        limbs = first[len(trunk) :], second[len(trunk) :]
        if all(map(is_leg, limbs)) and all(layout.joints[i].kind == "revolute" for i in trunk):
            return Stance(f"walk on legs, from {_listed(layout.joints[x[0]].name for x in limbs)}")
    return None


def _on_idle_slides(
    layout: Layout, driven: Collection[str], locked: Collection[str]
) -> Stance | None:
    """A free body may be written as slides and hinges, on which only the floor would push."""
    busy = {*driven, *locked, *(joint.leader for joint in layout.joints.values())}
    for index, slide in layout.joints.items():
        if slide.kind != "prismatic" or slide.name in busy or slide.leader or slide.stiffness:
            continue
        beyond = layout.carried(index)
        if not any(layout.joints[i].name in driven for i in beyond):
            continue
        if not layout.is_level(index, "prismatic") and not layout.mass([index]):
            return Stance(f"stand on the floor, since nothing else holds up '{slide.name}'")
        for wheel in layout.spinners:
            if wheel.joint in driven and wheel.body in beyond and _rolls(layout, wheel):
                return Stance(f"move along '{slide.name}' by rolling on '{wheel.joint}'")
    return None


def _rolls(layout: Layout, wheel: Spinner) -> bool:
    """A wheel on the floor is under its body. A reaction wheel is up at the end of a pendulum."""
    above = layout.path(wheel.body)[:-1]
    tops = [layout.centre(above[-1])[2] + wheel.radius / 10]
    tops += [
        layout.origin(i)[2] + 3 * wheel.radius for i in above if layout.is_level(i, "revolute")
    ]
    return layout.is_level(wheel.body, "revolute") and bool(wheel.centre[2] <= min(tops))
