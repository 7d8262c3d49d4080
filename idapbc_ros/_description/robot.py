"""A robot as plain data: the links and joints of a fixed-base tree."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations

Vector = tuple[float, ...]
ZERO: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Shape:
    """A box, cylinder, sphere or mesh to draw.

    ``size`` is the edges, (radius, length), (radius,) or the mesh's scale.
    """

    kind: str
    size: Vector
    xyz: Vector = ZERO
    rpy: Vector = ZERO
    mesh: str | None = None


@dataclass(frozen=True)
class Link:
    """A rigid body. ``inertia`` is ixx, ixy, ixz, iyy, iyz, izz in the frame ``xyz``, ``rpy``."""

    name: str
    mass: float = 0.0
    xyz: Vector = ZERO
    rpy: Vector = ZERO
    inertia: Vector = (0.0,) * 6
    shapes: tuple[Shape, ...] = ()

    def inertia_matrix(self) -> Array:
        """Return the inertia about the centre of mass, along the link's axes."""
        xx, xy, xz, yy, yz, zz = self.inertia
        turn = rotations.from_rpy(self.rpy)
        return turn @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ turn.T


@dataclass(frozen=True)
class Joint:
    """A ``revolute``, ``prismatic`` or ``fixed`` joint; a limit that is absent is None.

    A joint that mimics ``leader`` stands at ``multiplier`` times its position plus ``offset``.
    ``rotor`` is the inertia that its drive adds, and its spring pulls it toward ``rest``.
    """

    name: str
    kind: str
    parent: str
    child: str
    xyz: Vector = ZERO
    rpy: Vector = ZERO
    axis: Vector = (1.0, 0.0, 0.0)
    lower: float | None = None
    upper: float | None = None
    effort: float | None = None
    viscous: float = 0.0
    dry: float = 0.0
    leader: str | None = None
    multiplier: float = 1.0
    offset: float = 0.0
    velocity: float | None = None
    rotor: float = 0.0
    stiffness: float = 0.0
    rest: float = 0.0

    def frame(self, position: float = 0.0) -> tuple[Array, Array]:
        """Return the child's rotation and origin in the parent's frame."""
        turn, origin = rotations.from_rpy(self.rpy), np.array(self.xyz)
        if self.kind == "prismatic":
            origin = origin + turn @ self.axis * position
        elif self.kind == "revolute" and position:
            turn = turn @ rotations.about(self.axis, math.cos(position), math.sin(position))
        return turn, origin

    def moved(self, position: float) -> Joint:
        """Return this joint with its zero moved to ``position``."""
        turn, origin = self.frame(position)
        return replace(self, xyz=tuple(origin.tolist()), rpy=rotations.to_rpy(turn))


@dataclass(frozen=True)
class Thruster:
    """A force along a unit ``direction`` at ``position``, both fixed in a link.

    For each newton, the link also feels ``torque`` newton metres about that direction.
    """

    name: str
    link: str
    position: Vector
    direction: Vector
    torque: float = 0.0


@dataclass(frozen=True)
class Robot:
    """Links from the root outward; ``joints[i]`` carries ``links[i + 1]``."""

    name: str
    links: tuple[Link, ...]
    joints: tuple[Joint, ...]

    @property
    def moving(self) -> list[Joint]:
        """The joints that are not fixed, mimic joints included."""
        return [joint for joint in self.joints if joint.kind != "fixed"]

    @property
    def free(self) -> list[Joint]:
        """The joints that are coordinates."""
        return [joint for joint in self.moving if joint.leader is None]

    def locked(self, positions: dict[str, float]) -> Robot:
        """Return the robot with these joints, and those that mimic them, welded in place."""
        joints = []
        for joint in self.joints:
            position = positions.get(joint.leader or joint.name)
            if position is not None:
                held = joint.moved(joint.multiplier * position + joint.offset)
                joints.append(
                    Joint(held.name, "fixed", held.parent, held.child, held.xyz, held.rpy)
                )
            else:
                joints.append(joint)
        return replace(self, joints=tuple(joints))

    def flattened(self) -> Robot:
        """Return the same robot with no fixed joint below another, for parsers that recurse."""
        welds: dict[str, Joint] = {}
        joints = []
        for joint in self.joints:
            placed = joint
            if weld := welds.get(joint.parent):
                (outer, start), (inner, step) = weld.frame(), joint.frame()
                xyz, rpy = tuple((start + outer @ step).tolist()), rotations.to_rpy(outer @ inner)
                placed = replace(joint, parent=weld.parent, xyz=xyz, rpy=rpy)
            if joint.kind == "fixed":
                welds[joint.child] = placed
            joints.append(placed)
        return replace(self, joints=tuple(joints))

    def frames(self, positions: dict[str, float]) -> dict[str, tuple[Array, Array]]:
        """Return each link's rotation and origin in the root's frame."""
        frames = {self.links[0].name: (np.eye(3), np.zeros(3))}
        for joint in self.joints:
            position = positions.get(joint.leader or joint.name, 0.0)
            turn, origin = joint.frame(joint.multiplier * position + joint.offset)
            parent_turn, parent_origin = frames[joint.parent]
            frames[joint.child] = (parent_turn @ turn, parent_origin + parent_turn @ origin)
        return frames

    @staticmethod
    def from_data(data: dict[str, Any]) -> Robot:
        """Invert ``dataclasses.asdict``."""
        links = (
            Link(**{**link, "shapes": tuple(Shape(**shape) for shape in link["shapes"])})
            for link in data["links"]
        )
        return Robot(data["name"], tuple(links), tuple(Joint(**j) for j in data["joints"]))
