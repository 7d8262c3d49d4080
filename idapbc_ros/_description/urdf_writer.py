"""A robot written back as URDF that a strict parser accepts."""

from __future__ import annotations

from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from idapbc_ros._description import rotations
from idapbc_ros._description.robot import ZERO, Joint, Link, Robot, Shape, Vector
from idapbc_ros._description.urdf import INERTIA_KEYS, SHAPE_KEYS

_UNLIMITED = 1e9
_COLOURS = ("0.45 0.45 0.5 1", "0.12 0.47 0.71 1", "1 0.5 0.05 1", "0.17 0.63 0.17 1")


def _text(*values: float) -> str:
    return " ".join(repr(float(value)) for value in values)


def anchored(robot: Robot) -> Robot:
    """Root the robot in a link called ``world``, and rename links that share a joint's name."""
    reserved = {"world", *(joint.name for joint in robot.joints)}
    taken = reserved | {link.name for link in robot.links}

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    names = {
        link.name: unused(f"{link.name}_link") if link.name in reserved else link.name
        for link in robot.links
    }
    links = [replace(link, name=names[link.name]) for link in robot.links]
    joints = [replace(j, parent=names[j.parent], child=names[j.child]) for j in robot.joints]
    anchor = Joint(unused("world_anchor"), "fixed", "world", links[0].name)
    return Robot(robot.name, (Link("world"), *links), (anchor, *joints))


def unanchored(robot: Robot) -> Robot:
    """Return an ``anchored`` robot without its anchor, for one that moves about."""
    return Robot(robot.name, robot.links[1:], robot.joints[1:])


def with_shapes(robot: Robot, meshes: bool) -> Robot:
    """Give each link that has nothing to draw some rods, to its centre of mass and its children."""
    tips: dict[str, list[Vector]] = {link.name: [link.xyz] for link in robot.links}
    for joint in robot.joints:
        tips[joint.parent].append(joint.xyz)
    radius = max(float(np.linalg.norm(tip)) for own in tips.values() for tip in own) / 30 or 0.02
    links, slight = [], 1e-4 * max(link.mass for link in robot.links)
    for link in robot.links:
        shapes = [shape for shape in link.shapes if meshes or shape.mesh is None]
        if not shapes and link.mass > slight:
            shapes.append(Shape("sphere", (2 * radius,), link.xyz))
            for x, y, z in (tip for tip in tips[link.name] if any(tip)):
                rpy = (0.0, float(np.arctan2(np.hypot(x, y), z)), float(np.arctan2(y, x)))
                size = (radius, float(np.linalg.norm((x, y, z))))
                shapes.append(Shape("cylinder", size, (x / 2, y / 2, z / 2), rpy))
        links.append(replace(link, shapes=tuple(shapes)))
    return replace(robot, links=tuple(links))


def with_principal_inertia(link: Link, moments: Vector) -> Link:
    """Return the link with other principal moments, smallest first, about the same axes."""
    axes = np.linalg.eigh(link.inertia_matrix())[1]
    rpy = rotations.to_rpy(axes * np.sign(np.linalg.det(axes)))
    return replace(link, rpy=rpy, inertia=(moments[0], 0.0, 0.0, moments[1], 0.0, moments[2]))


def to_urdf(robot: Robot) -> Element:
    """Return the ``<robot>`` element. It has no collision shapes."""
    root = Element("robot", name=robot.name)
    for index, link in enumerate(robot.links):
        _write_link(SubElement(root, "link", name=link.name), link, index % len(_COLOURS))
    for joint in robot.joints:
        _write_joint(SubElement(root, "joint", name=joint.name), joint)
    return root


def _write_origin(parent: Element, xyz: Vector = ZERO, rpy: Vector = ZERO) -> None:
    SubElement(parent, "origin", xyz=_text(*xyz), rpy=_text(*rpy))


def _write_link(element: Element, link: Link, colour: int) -> None:
    if link.mass:
        inertial = SubElement(element, "inertial")
        _write_origin(inertial, link.xyz, link.rpy)
        SubElement(inertial, "mass", value=_text(link.mass))
        SubElement(
            inertial, "inertia", dict(zip(INERTIA_KEYS, map(_text, link.inertia), strict=True))
        )
    for shape in link.shapes:
        visual = SubElement(element, "visual")
        _write_origin(visual, shape.xyz, shape.rpy)
        if shape.mesh is not None:
            sizes = {"filename": shape.mesh, "scale": _text(*shape.size)}
        elif shape.kind == "box":
            sizes = {"size": _text(*shape.size)}
        else:
            sizes = dict(zip(SHAPE_KEYS[shape.kind], map(_text, shape.size), strict=True))
        SubElement(SubElement(visual, "geometry"), shape.kind, sizes)
        material = SubElement(visual, "material", name=f"colour{colour}")
        SubElement(material, "color", rgba=_COLOURS[colour])


def _write_joint(element: Element, joint: Joint) -> None:
    endless = joint.kind == "revolute" and joint.lower is None and joint.upper is None
    element.set("type", "continuous" if endless else joint.kind)
    SubElement(element, "parent", link=joint.parent)
    SubElement(element, "child", link=joint.child)
    _write_origin(element, joint.xyz, joint.rpy)
    if joint.kind == "fixed":
        return
    SubElement(element, "axis", xyz=_text(*joint.axis))
    # ros2_control cuts the effort at a velocity limit, so only a real one is set.
    limit = SubElement(element, "limit", effort=_text(joint.effort or _UNLIMITED))
    limit.set("velocity", _text(joint.velocity or _UNLIMITED))
    if not endless:
        limit.set("lower", _text(-_UNLIMITED if joint.lower is None else joint.lower))
        limit.set("upper", _text(_UNLIMITED if joint.upper is None else joint.upper))
    SubElement(element, "dynamics", damping=_text(joint.viscous), friction=_text(joint.dry))
    if joint.leader is not None:
        gearing = {"multiplier": _text(joint.multiplier), "offset": _text(joint.offset)}
        SubElement(element, "mimic", gearing, joint=joint.leader)
