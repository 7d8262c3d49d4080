"""M, V and G of a robot's tree as CasADi expressions.

The composite rigid-body algorithm runs in each body's own frame, with round-off snapped to zero.
Terms that cancel in a world frame, such as sin² + cos², then never enter the graph.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._description.robot import Joint, Robot, Thruster


@dataclass
class Body:
    """Links welded together. ``moment`` is mass × centre; ``inertia`` is about the origin."""

    joint: Joint | None
    parent: int
    turn: Array
    origin: Array
    links: list[str] = field(default_factory=list)
    mass: float = 0.0
    moment: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))


@dataclass(frozen=True, eq=False)
class Stage:
    """A joint, placed by ``turn`` and ``origin`` in the body before it."""

    joint: Joint
    turn: Array
    origin: Array


def _snap(values: Array) -> ca.SX:
    clean = np.where(np.abs(values) < 1e-14 * np.abs(values).max(), 0.0, values)
    return ca.SX(ca.DM(np.where(np.abs(np.abs(clean) - 1) < 1e-15, np.sign(clean), clean)))


@dataclass(frozen=True)
class Tree:
    """A ``Mechanism``: a robot with its inputs, under gravity along −z of the root link."""

    base_kind: ClassVar[str] = "fixed"
    trigonometric: ClassVar[bool] = True
    least_mass_share: ClassVar[float] = 1e-15

    robot: Robot
    actuated: tuple[str, ...]
    thrusters: tuple[Thruster, ...] = ()
    gravity: float = 9.81

    @property
    def joints(self) -> list[str]:
        """The coordinates."""
        return [joint.name for joint in self.robot.free]

    @property
    def inputs(self) -> list[str]:
        """The driven joints, then the thrusters."""
        return [*self.actuated, *(thruster.name for thruster in self.thrusters)]

    @property
    def revolute(self) -> Array:
        """True for each coordinate that is an angle."""
        return np.array([joint.kind == "revolute" for joint in self.robot.free])

    @property
    def described_joints(self) -> Sequence[Joint]:
        """The moving joints, with the mimics."""
        return self.robot.moving

    @property
    def parameters(self) -> dict[str, float]:
        """Nothing: a description holds plain numbers."""
        return {}

    @property
    def moving_bodies(self) -> list[Body]:
        """The bodies whose weight acts on a coordinate."""
        return self.bodies[1:]

    @property
    def round_off(self) -> float:
        """The size of a gravity torque that is no more than the noise of rotated frames."""
        bodies = self.moving_bodies
        reach = sum(float(np.linalg.norm(body.origin)) for body in bodies[1:])
        weight = sum(body.mass * (reach + 1e-2) + np.linalg.norm(body.moment) for body in bodies)
        return float(1e-13 * abs(self.gravity) * weight)

    def links_moved_by(self, joints: Collection[str]) -> list[str]:
        """Return the link that each of these joints carries."""
        return [body.links[0] for body in self.bodies if body.joint and body.joint.name in joints]

    def as_tree(self, refusal: str) -> Tree:
        """Return this tree."""
        return self

    def to_data(self) -> dict[str, Any]:
        """Return what a controller file stores in its ``model``."""
        return {"tree": asdict(self)}

    @cached_property
    def _welded(self) -> tuple[list[Body], dict[str, tuple[int, Array, Array]]]:
        bodies = [Body(None, -1, np.eye(3), np.zeros(3))]
        places: dict[str, tuple[int, Array, Array]] = {}
        for joint, link in zip((None, *self.robot.joints), self.robot.links, strict=True):
            index, turn, origin = 0, np.eye(3), np.zeros(3)
            if joint:
                index, turn, origin = places[joint.parent]
                step_turn, step = joint.frame()
                turn, origin = turn @ step_turn, origin + turn @ step
            if joint and joint.kind != "fixed":
                bodies.append(Body(joint, index, turn, origin))
                index, turn, origin = len(bodies) - 1, np.eye(3), np.zeros(3)
            places[link.name] = (index, turn, origin)
            body, centre = bodies[index], origin + turn @ link.xyz
            arm = rotations.skew(centre)
            body.links.append(link.name)
            body.mass += link.mass
            body.moment = body.moment + link.mass * centre
            body.inertia = body.inertia + turn @ link.inertia_matrix() @ turn.T
            body.inertia = body.inertia - link.mass * arm @ arm
        return bodies, places

    @property
    def bodies(self) -> list[Body]:
        """The base, then one body for each moving joint."""
        return self._welded[0]

    def place(self, link: str) -> tuple[int, Array, Array]:
        """Return the number of a link's body, and the link's rotation and origin in that body."""
        return self._welded[1][link]

    def stages(self, link: str) -> list[Stage]:
        """Return the moving joints from the root to a link."""
        index = self.place(link)[0]
        stages: list[Stage] = []
        while (body := self.bodies[index]).joint:
            stages.insert(0, Stage(body.joint, body.turn, body.origin))
            index = body.parent
        return stages

    def terms(self, q: ca.SX, inertias: Sequence[Any] = ()) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G at the joint positions ``q``.

        ``inertias`` may give each moving body another mass, moment and inertia, as graph values.
        """
        names, moving = self.joints, self.robot.moving
        coupling = np.zeros((len(moving), len(names)))
        for row, joint in zip(coupling, moving, strict=True):
            row[names.index(joint.leader or joint.name)] = joint.multiplier
        gear = ca.SX(ca.sparsify(ca.DM(coupling)))
        motion = _Motion(self.bodies, gear @ q + ca.DM([joint.offset for joint in moving]))
        mass, moment = motion.mass_and_moment(inertias)
        columns = [ca.SX(np.eye(len(names))[names.index(name)]) for name in self.actuated]
        for thruster in self.thrusters:
            index, turn, origin = self.place(thruster.link)
            force = turn @ thruster.direction
            torque = np.cross(origin + turn @ thruster.position, force) + thruster.torque * force
            columns.append(gear.T @ motion.efforts(index, _snap(force), _snap(torque)))
        inputs = ca.horzcat(*columns) if columns else ca.SX(len(names), 0)
        return gear.T @ mass @ gear, self.gravity * moment[2], inputs


class _Motion:
    """The bodies' frames at one configuration."""

    def __init__(self, bodies: list[Body], positions: ca.SX) -> None:
        self.bodies = bodies
        self.frames: dict[int, tuple[ca.SX, ca.SX]] = {}
        self.axes: dict[int, tuple[ca.SX, bool]] = {}
        for index, body in enumerate(bodies):
            if body.joint is None:
                continue
            value, axis = positions[index - 1], np.array(body.joint.axis)
            turn, origin = _snap(body.turn), _snap(body.origin)
            if body.joint.kind == "revolute":
                turn = turn @ rotations.about(axis, ca.cos(value), ca.sin(value), _snap)
            else:
                origin = origin + _snap(body.turn @ axis) * value
            self.frames[index] = (turn, origin)
            self.axes[index] = (_snap(axis), body.joint.kind == "revolute")

    def efforts(self, index: int, force: ca.SX, torque: ca.SX) -> ca.SX:
        """Return the effort at each joint from a wrench on one body, given in its frame."""
        result = ca.SX.zeros(len(self.axes))
        while index:
            axis, turns = self.axes[index]
            result[index - 1] = ca.dot(axis, torque if turns else force)
            turn, origin = self.frames[index]
            force = turn @ force
            torque = turn @ torque + ca.cross(origin, force)
            index = self.bodies[index].parent
        return result

    def mass_and_moment(self, inertias: Sequence[Any]) -> tuple[ca.SX, ca.SX]:
        """Return M, and the first moment of all moving mass in the base's frame."""
        composite: list[list[Any]] = [
            [body.mass, _snap(body.moment), _snap(body.inertia)] for body in self.bodies
        ]
        composite[1 : 1 + len(inertias)] = map(list, inertias)
        composite[0][1] = ca.SX.zeros(3)
        matrix = ca.SX.zeros(len(self.axes), len(self.axes))
        for index in range(len(self.axes), 0, -1):
            mass, moment, inertia = composite[index]
            axis, turns = self.axes[index]
            if turns:
                column = self.efforts(index, ca.cross(axis, moment), inertia @ axis)
            else:
                column = self.efforts(index, mass * axis, ca.cross(moment, axis))
            matrix[:index, index - 1] = column[:index]
            matrix[index - 1, :index] = column[:index].T
            turn, origin = self.frames[index]
            moment, arm = turn @ moment, ca.skew(origin)
            mixed = arm @ ca.skew(moment)
            parent = composite[self.bodies[index].parent]
            parent[0] += mass
            parent[1] += moment + mass * origin
            parent[2] += turn @ inertia @ turn.T - (mixed + mixed.T) - mass * (arm @ arm)
        return matrix, composite[0][1]
