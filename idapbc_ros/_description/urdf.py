"""URDF elements to a robot, forgiving whatever leaves the mechanics unambiguous."""

from __future__ import annotations

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar
from xml.etree.ElementTree import Element

from idapbc_ros._description import expressions, limits, vendor_tags
from idapbc_ros._description.robot import ZERO, Joint, Link, Robot, Shape, Vector
from idapbc_ros._errors import InputError, unknown

KINDS = {
    "revolute": "revolute",
    "continuous": "revolute",
    "prismatic": "prismatic",
    "fixed": "fixed",
}
INERTIA_KEYS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
SHAPE_KEYS = {"box": ("size",), "cylinder": ("radius", "length"), "sphere": ("radius",)}
NO_BALLS = "But a robot that rolls on a ball or a caster, or that walks, cannot be modelled"
_Part = TypeVar("_Part", Link, Joint)


def read_robot(root: Element) -> Robot:
    """Build the tree from the ``<link>`` and ``<joint>`` tags directly under ``<robot>``."""
    for element in root:
        if element.tag.rpartition(":")[2] in ("loop_joint", "loop", "linear_bushing_rpy"):
            raise InputError(f"<{element.tag}> makes a closed loop; only trees are supported")
    # Another format's own parts have been counted, and converting it adds some.
    if not vendor_tags.converted(root):
        for tag in ("link", "joint"):
            limits.check_part_count(tag, len(root.findall(tag)))
    links = _by_name("link", [_link(element) for element in root.findall("link")])
    carried = {child.get("link", "").strip() for child in root.iterfind("joint/child")}
    joints = _by_name("joint", [_joint(each, carried) for each in root.findall("joint")])
    if not links:
        raise InputError("the robot description has no <link>")
    for element in root.findall("gazebo/joint"):
        if element.find("parent") is not None and element.get("name") not in joints:
            raise InputError(
                f"the <gazebo> joint '{element.get('name')}' makes a closed loop; "
                "only trees are supported"
            )
    if any(joint.parent == "world" for joint in joints.values()):
        links.setdefault("world", Link("world"))
    ordered = _walk(links, [_follow_mimic(joint, joints) for joint in joints.values()])
    base = ordered[0].parent if ordered else next(iter(links))
    ordered_links = (links[base], *(links[joint.child] for joint in ordered))
    robot = Robot(root.get("name", "robot").strip(), ordered_links, tuple(ordered))
    return vendor_tags.with_rotors_and_springs(robot, root)


def _by_name(what: str, parts: list[_Part]) -> dict[str, _Part]:
    named: dict[str, _Part] = {}
    for part in parts:
        if named.setdefault(part.name, part) != part:
            raise InputError(f"two different {what}s are named '{part.name}'")
    return named


def _walk(links: dict[str, Link], joints: list[Joint]) -> list[Joint]:
    """Order the joints depth first, siblings by name, so that the order of tags never matters."""
    carrier: dict[str, Joint] = {}
    below = defaultdict(list)
    for joint in sorted(joints, key=lambda joint: joint.name, reverse=True):
        for role, name in (("parent", joint.parent), ("child", joint.child)):
            if name not in links:
                raise InputError(f"joint '{joint.name}': {unknown(f'{role} link', name, links)}")
        if (other := carrier.setdefault(joint.child, joint)) is not joint:
            raise InputError(
                f"joints '{joint.name}' and '{other.name}' both carry link '{joint.child}', "
                "which makes a closed loop; only trees are supported"
            )
        below[joint.parent].append(joint)
    roots = [name for name in links if name not in carrier and (name in below or links[name].mass)]
    if len(roots) > 1:
        raise InputError(f"no joint connects the links {', '.join(roots[:8])} to one another")
    ordered, stack = [], list(below[roots[0]]) if roots else []
    while stack:
        ordered.append(stack.pop())
        stack.extend(below[ordered[-1].child])
    if len(ordered) < len(joints):
        loop = sorted({joint.name for joint in joints} - {joint.name for joint in ordered})
        raise InputError(
            f"joints {', '.join(loop[:8])} make a closed loop; only trees are supported"
        )
    return ordered


def _follow_mimic(joint: Joint, joints: dict[str, Joint]) -> Joint:
    """Point a mimic joint at the free joint at the end of its chain."""
    for _ in range(limits.NESTING):
        if joint.leader is None:
            return joint
        leader = joints.get(joint.leader)
        if leader is None or leader.kind == "fixed":
            moving = (name for name, other in joints.items() if other.kind != "fixed")
            raise InputError(f"mimic of '{joint.name}': {unknown('joint', joint.leader, moving)}")
        if leader.leader is None:
            return joint
        joint = replace(
            joint,
            leader=leader.leader,
            multiplier=joint.multiplier * leader.multiplier,
            offset=joint.offset + joint.multiplier * leader.offset,
        )
    raise InputError(f"joint '{joint.name}' mimics joints that mimic one another in a circle")


def _numbers(owner: Element, tag: str, key: str, default: Vector) -> Vector:
    element = owner.find(tag)
    text = "" if element is None else element.get(key, "")
    if not text.strip():
        return default
    try:
        values = tuple(expressions.number(word.rstrip(",")) for word in text.split())
        if len(values) != len(default):
            raise InputError(f"expected {len(default)} number(s), found '{text[:60]}'")
        if max(map(abs, values)) > 1e12 and tag != "limit":
            raise InputError(f"'{text[:60]}' is too large")
    except InputError as error:
        if tag == "limit" and text.strip().lower().lstrip("+-.") in ("inf", "infinity"):
            return (-math.inf if "-" in text else math.inf,)
        raise InputError(
            f"{owner.tag} '{owner.get('name', '')}', <{tag} {key}>: {error}"
        ) from error
    return values


def _scalar(owner: Element, tag: str, key: str, default: float = 0.0) -> float:
    return _numbers(owner, tag, key, (default,))[0]


def _name(element: Element | None, key: str, where: str) -> str:
    name = "" if element is None else element.get(key, "").strip()
    if not name:
        raise InputError(f"{where} is missing")
    return name


def _link(element: Element) -> Link:
    name = _name(element, "name", "the name of a <link>")
    mass = _scalar(element, "inertial/mass", "value")
    if mass < 0:
        raise InputError(f"link '{name}' has a negative mass, {mass:g}")
    return Link(
        name,
        mass,
        *_origin(element, "inertial/origin"),
        inertia=tuple(_scalar(element, "inertial/inertia", key) for key in INERTIA_KEYS),
        shapes=tuple(filter(None, map(read_shape, element.findall("visual")))),
    )


def read_shape(visual: Element) -> Shape | None:
    """Read a visual or a collision if it is sound: a faulty one must not stop synthesis."""
    with suppress(InputError):
        mesh = visual.find("geometry/mesh")
        if mesh is not None and (file := mesh.get("filename", "")).startswith("package://"):
            scale = _numbers(visual, "geometry/mesh", "scale", (1.0, 1.0, 1.0))
            return Shape("mesh", scale, *_origin(visual, "origin"), mesh=file)
        for kind, keys in SHAPE_KEYS.items():
            blank = ZERO if kind == "box" else (0.0,)
            size = sum((_numbers(visual, f"geometry/{kind}", key, blank) for key in keys), ())
            if min(size) > 0:
                return Shape(kind, size, *_origin(visual, "origin"))
    return None


def _origin(owner: Element, tag: str) -> tuple[Vector, Vector]:
    return _numbers(owner, tag, "xyz", ZERO), _numbers(owner, tag, "rpy", ZERO)


def _joint(element: Element, carried: set[str]) -> Joint:
    """A floating joint on the root link is read as a weld; ``vendor_tags.free_joint`` names it."""
    name = _name(element, "name", "the name of a <joint>")
    declared = _name(element, "type", f"the type of joint '{name}'").lower()
    on_root = all(x.get("link", "").strip() not in carried for x in element.iterfind("parent"))
    if declared == "planar" or (declared == "floating" and not on_root):
        raise InputError(
            f"joint '{name}' is {declared}, which is not supported; "
            f"write it as a chain of prismatic and continuous joints. {NO_BALLS}"
        )
    declared = "fixed" if declared == "floating" else declared
    if declared not in KINDS:
        balls = f". {NO_BALLS}" if declared in ("ball", "spherical") else ""
        raise InputError(f"joint '{name}': {unknown('type', declared, KINDS)}{balls}")
    parent, child = (
        _name(element.find(role), "link", f"the <{role} link> of joint '{name}'")
        for role in ("parent", "child")
    )
    joint = Joint(name, KINDS[declared], parent, child, *_origin(element, "origin"))
    if declared == "fixed":
        return joint
    axis = _numbers(element, "axis", "xyz", joint.axis)
    if not (length := math.hypot(*axis)):
        raise InputError(f"the axis of joint '{name}' is zero")
    lower, upper, effort = (_scalar(element, "limit", key) for key in ("lower", "upper", "effort"))
    bounded = declared != "continuous" and lower < upper
    joint = replace(
        joint,
        axis=tuple(part / length for part in axis),
        lower=lower if bounded and lower > -1e12 else None,
        upper=upper if bounded and upper < 1e12 else None,
        effort=effort if 0 < effort < math.inf else None,
        viscous=max(_scalar(element, "dynamics", "damping"), 0.0),
        dry=max(_scalar(element, "dynamics", "friction"), 0.0),
    )
    # Only a warning rests on this figure, so a faulty one must not stop synthesis.
    with suppress(InputError):
        if 0 < (velocity := _scalar(element, "limit", "velocity")) < math.inf:
            joint = replace(joint, velocity=velocity)
    if (mimic := element.find("mimic")) is None:
        return joint
    return replace(
        joint,
        leader=_name(mimic, "joint", f"the joint that '{name}' mimics"),
        multiplier=_scalar(element, "mimic", "multiplier", 1.0),
        offset=_scalar(element, "mimic", "offset"),
    )
