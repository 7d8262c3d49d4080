"""Where a robot's bodies, wheels and shapes are in its description's own pose.

Vectors are in the root link's frame. Bodies are numbered as in ``Tree``, with the root's as 0.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations, vendor_tags
from idapbc_ros._description.robot import Joint, Robot, Shape
from idapbc_ros._description.urdf import read_shape
from idapbc_ros._plant.tree import Tree

# An axis is upright if its z is above this. The wheels on a ballbot's ball slant less.
_UPRIGHT = 0.95
_NO_RADIUS = 0.05
_WHEEL = re.compile("wheel|tyre|tire", re.IGNORECASE)


def turns_fully(joint: Joint) -> bool:
    """Say whether a joint is a hinge with room for a whole turn."""
    span = math.inf if joint.lower is None or joint.upper is None else joint.upper - joint.lower
    return joint.kind == "revolute" and span > 2 * math.pi - 0.1


@dataclass(frozen=True, eq=False)
class Spinner:
    """A balanced body on a hinge that turns fully, with all that it carries: a wheel or a rotor.

    ``measured`` says what the radius was taken from.
    """

    body: int
    joint: str
    centre: Array
    axis: Array
    radius: float
    measured: str

    @property
    def bottom(self) -> float:
        """The height of its lowest point."""
        return float(self.centre[2] - self.radius * math.hypot(*self.axis[:2]))


class Layout:
    """The geometry of a robot, with the shapes that its description gives it."""

    def __init__(self, description: Element, robot: Robot) -> None:
        self.robot, self._description = robot, description
        self._tree = Tree(robot, ())
        self.bodies = self._tree.bodies
        self.joints = dict(enumerate(robot.moving, start=1))
        self.loose = robot.links[0].name != "world" or bool(vendor_tags.free_joint(description))
        self._frames = [(np.eye(3), np.zeros(3))]
        self.children: list[list[int]] = [[] for _ in self.bodies]
        for index, body in enumerate(self.bodies[1:], start=1):
            turn, origin = self._frames[body.parent]
            self._frames.append((turn @ body.turn, origin + turn @ body.origin))
            self.children[body.parent].append(index)

    def path(self, index: int) -> list[int]:
        """Return the bodies from the root's child down to this one."""
        path = []
        while index:
            path.append(index)
            index = self.bodies[index].parent
        return path[::-1]

    def carried(self, index: int) -> list[int]:
        """Return a body and all those beyond it."""
        found = [index]
        for each in found:
            found.extend(self.children[each])
        return found

    def origin(self, index: int) -> Array:
        """Return where a body's joint is."""
        return self._frames[index][1]

    def axis(self, index: int) -> Array:
        """Return the direction of a body's joint."""
        return self._frames[index][0] @ self.joints[index].axis

    def is_level(self, index: int, kind: str) -> bool:
        """Say whether a body's joint is of this kind, and is not upright."""
        return self.joints[index].kind == kind and abs(self.axis(index)[2]) < _UPRIGHT

    def mass(self, indices: Iterable[int]) -> float:
        """Return that of some bodies."""
        return sum(self.bodies[index].mass for index in indices)

    def centre(self, *indices: int) -> Array:
        """Return some bodies' centre of mass, or the first one's origin if they have none."""
        if not (mass := self.mass(indices)):
            return self.origin(indices[0])
        placed = ((self.bodies[index], *self._frames[index]) for index in indices)
        return np.sum([b.mass * origin + turn @ b.moment for b, turn, origin in placed], 0) / mass

    def inertia(self, indices: Iterable[int], point: Array, axis: Array) -> float:
        """Return some bodies' moment of inertia about a line."""
        total = 0.0
        for index in indices:
            body, (turn, origin) = self.bodies[index], self._frames[index]
            arm = np.cross(axis, origin - point)
            total += float(axis @ turn @ body.inertia @ turn.T @ axis)
            total += float(arm @ (body.mass * arm + 2 * np.cross(axis, turn @ body.moment)))
        return total

    def is_balanced(self, indices: list[int], hinge: int) -> bool:
        """A wheel's centre of mass is far nearer to its axis than its radius of gyration."""
        point, axis = self.origin(hinge), self.axis(hinge)
        off = np.sum(np.cross(self.centre(*indices) - point, axis) ** 2)
        return bool(self.mass(indices) * off <= 0.1 * self.inertia(indices, point, axis))

    def link_frame(self, link: str) -> tuple[Array, Array]:
        """Return a link's rotation and origin."""
        index, turn, origin = self._tree.place(link)
        outer, start = self._frames[index]
        return outer @ turn, start + outer @ origin

    @cached_property
    def _links(self) -> dict[str, Element]:
        return {link.get("name", "").strip(): link for link in self._description.iterfind("link")}

    def shapes(self, link: str, kind: str = "") -> list[Shape]:
        """Return a link's ``collision`` or ``visual`` shapes; by default, the first that it has."""
        if not kind:
            return self.shapes(link, "collision") or self.shapes(link, "visual")
        elements = self._links[link].iterfind(kind) if link in self._links else ()
        return [shape for shape in map(read_shape, elements) if shape and shape.kind != "mesh"]

    def undersides(self, link: str) -> Iterator[tuple[Array, float]]:
        """Yield the point under the middle of each of a link's shapes, and the shape's size."""
        outer, origin = self.link_frame(link)
        for shape in self.shapes(link):
            up = np.abs((outer @ rotations.from_rpy(shape.rpy))[2])
            depth = float(up @ shape.size) / 2 if shape.kind == "box" else shape.size[0]
            if shape.kind == "cylinder":
                depth = depth * math.hypot(*up[:2]) + up[2] * shape.size[1] / 2
            yield origin + outer @ shape.xyz - (0, 0, depth), max(shape.size)

    @cached_property
    def spinners(self) -> list[Spinner]:
        """The outermost ones. A gearbox's play and an omni wheel's rollers are part of theirs."""
        found: list[Spinner] = []
        waiting = list(self.children[0])
        for index in waiting:
            if self._spins(index):
                found += [] if self.joints[index].leader else [self._spinner(index)]
            else:
                waiting.extend(self.children[index])
        return found

    def _spins(self, index: int) -> bool:
        """CAD exports often misplace a centre of mass, so a wheel's name is believed too."""
        joint, parts = self.joints[index], self.carried(index)
        if not turns_fully(joint):
            return False
        if len(parts) == 1:
            return bool(_WHEEL.search(joint.child)) or self.is_balanced(parts, index)

        def is_play_or_roller(part: int) -> bool:
            across = np.cross(self.axis(index), self.origin(part) - self.origin(index))
            inner = self.joints[part]
            return inner.kind == "revolute" and (turns_fully(inner) or bool(across @ across < 1e-6))

        level = self.is_level(index, "revolute")
        return level and all(map(is_play_or_roller, parts)) and self.is_balanced(parts, index)

    def _spinner(self, index: int) -> Spinner:
        parts = self.carried(index)
        name, origin, axis = self.joints[index].name, self.origin(index), self.axis(index)
        centre = origin + axis * (axis @ (self.centre(*parts) - origin))
        links = [link for part in parts for link in self.bodies[part].links]
        for kind in ("collision", "visual"):
            shapes = (shape for link in links for shape in self.shapes(link, kind))
            if radii := [shape.size[0] for shape in shapes if shape.kind != "box"]:
                return Spinner(index, name, centre, axis, max(radii), f"its {kind} shape")
        mass, spin = self.mass(parts), self.inertia(parts, origin, axis)
        radius = math.sqrt(2 * spin / mass) if mass and spin > 0 else _NO_RADIUS
        measured = "its inertia, for want of a round shape; MEASURE IT"
        return Spinner(index, name, centre, axis, float(f"{radius:.2g}"), measured)
