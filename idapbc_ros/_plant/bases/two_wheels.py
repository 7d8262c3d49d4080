"""A root link that balances on two wheels. ``rolling`` has its equations of motion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.fields import Field
from idapbc_ros._description.robot import Joint, Link, Robot
from idapbc_ros._errors import unknown
from idapbc_ros._plant.bases.base import Base, Burden, Defaults, Frame, Passage, Response
from idapbc_ros._plant.keys import KEYS, check_allowed
from idapbc_ros._plant.rolling import (
    COORDINATES,
    FORWARD,
    HEADING,
    LEFT,
    PITCH,
    TRAVEL,
    UP,
    Rolling,
    Wheels,
    axle_of,
)
from idapbc_ros._plant.tree import Stage, Tree

# The root that takes the place of a description's ground. It is no frame of the robot's.
_STAND_IN = "in_place_of_ground"


class TwoWheels(Base):
    """The coordinates are the travel, the heading and the pitch.

    The shafts are the left wheel's joint, the right wheel's joint and the pitch.
    """

    kind = "two_wheels"
    key = "wheels"
    mobile = True
    refused_tasks: ClassVar[Mapping[str, str]] = {}
    burden = Burden(offset=0.35, load=0.7, changes=True)
    mechanism: Rolling

    @property
    def radius(self) -> float:
        """The wheels' radius in metres."""
        return self.mechanism.wheels.radius

    @property
    def grip(self) -> float:
        """The tyres' coefficient of friction."""
        return self.mechanism.wheels.grip

    @property
    def half_track(self) -> float:
        """Half of the distance in metres between the wheels."""
        return self.mechanism.axle.half_track

    @property
    def height(self) -> float:
        """The distance in metres from the axle to the centre of mass."""
        return self.mechanism.height

    @property
    def gravity(self) -> float:
        """In m/s²."""
        return self.mechanism.gravity

    @property
    def root_link(self) -> str:
        """The name of the link that the wheels carry."""
        first, second, *_ = (link.name for link in self.mechanism.robot.links)
        return second if first.rstrip("_") == _STAND_IN else first

    @staticmethod
    def read(
        top: Field, robot: Robot, has_scenery: bool, gravity: float, parameters: dict[str, float]
    ) -> Tree:
        """Read ``wheels``."""
        return _read_wheels(top, robot, has_scenery, gravity, parameters)

    @staticmethod
    def from_data(tree: dict[str, Any]) -> Tree:
        """Return the stored robot on its wheels."""
        robot = Robot.from_data(tree["robot"])
        wheels = Wheels(**tree["wheels"])
        return Rolling(robot, tuple(tree["actuated"]), (), tree["gravity"], wheels=wheels)

    @property
    def sizes(self) -> dict[str, tuple[float, ...]]:
        """The radius and the grip."""
        return {"wheels": (self.radius, self.grip)}

    def notes(self, effort_limits: Array) -> list[str]:
        """Say if forward is not x, if the tyres bound the effort, or if a wheel is lopsided."""
        rolling = self.mechanism
        notes = []
        forward = np.round(rolling.axle.turn[:, 0], 3) + 0.0
        if forward[0] < 0.999:
            notes.append(
                f"with '{rolling.wheels.left}' on the left, forward is {forward.tolist()} in "
                "the root link, not its x axis"
            )
        if np.abs(effort_limits).max() > rolling.traction:
            notes.append(
                f"each tyre's torque is held to {rolling.traction:.3g}, where it would slip "
                f"with a 'grip' of {rolling.wheels.grip:g}"
            )
        for body in rolling.bodies[1:]:
            off = np.linalg.norm(np.cross(body.turn @ body.moment, rolling.axle.turn[:, 1]))
            if off > 0.05 * body.mass * rolling.wheels.radius:
                notes.append(f"the centre of mass of '{body.links[0]}' is taken to lie on the axle")
        return notes

    @property
    def on_floor(self) -> Array:
        """The travel and the heading are."""
        return np.array([True, True, False])

    @property
    def shafts(self) -> list[str]:
        """The wheels' joints and the pitch."""
        return [*self.joint_shafts, COORDINATES[PITCH]]

    @property
    def joint_shafts(self) -> list[str]:
        """The wheels' joints, left first."""
        return self.mechanism.inputs

    @property
    def gearing(self) -> Array:
        """The matrix from q to the left joint, the right joint and the pitch."""
        return self.mechanism.gearing

    def revolute_shafts(self, revolute: Array) -> Array:
        """Return true for all three."""
        return np.ones(len(COORDINATES), dtype=bool)

    def shaft_inputs(self, inputs: Array) -> Array:
        """Return the matrix by which each motor turns its own wheel."""
        return np.eye(len(COORDINATES), len(self.joint_shafts))

    def constraint_force(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return the force on a robot that leans and turns."""
        return self.mechanism.turning(q, qd)

    @property
    def traction(self) -> float:
        """The torque in N m at which a wheel that bears half of the weight begins to slip."""
        return self.mechanism.traction

    def gripping_share(self, q: ca.SX, qd: ca.SX, passage: Passage) -> ca.SX:
        """Return the largest share s of an effort, up to 1, with which no tyre slips.

        Each wheel needs |s τ| ≤ grip · radius · N, where its load N is N₀ + s (N₁ − N₀). A robot
        that pitches fast or turns takes weight off its wheels.
        """
        lever, (acceleration, torque) = self.grip * self.radius, passage(1)
        idle = lever * self.mechanism.loads(q, qd, passage(0)[0])
        full = lever * self.mechanism.loads(q, qd, acceleration)
        needed = ca.fabs(torque) - (full - idle)
        share = ca.fmin(ca.fmax(idle / ca.fmax(needed, 1e-300), 0), 1)
        return ca.mmin(ca.if_else(ca.fabs(torque) > full, share, 1))

    def lifts_off(
        self, q: ca.SX, qd: ca.SX, effort: ca.SX, response: Response, share: float
    ) -> ca.SX:
        """Return whether a wheel bears less than ``share`` of half the weight."""
        loads = self.mechanism.loads(q, qd, response(effort))
        mass = self.mechanism.rigid[0]
        return ca.mmin(loads) < share * mass * self.gravity / 2

    def passive_fall_bounds(self, reach: Array) -> Array:
        """Return 1.2 atan(grip), beyond which gravity outpulls the tyres, or the reach if wider."""
        return np.asarray(np.maximum(1.2 * np.arctan(self.grip), reach))

    @property
    def defaults(self) -> Defaults:
        """It stands balanced, and usually starts from a lean."""
        return Defaults(
            pose=np.array([0.0, 0.0, self.mechanism.balancing_pitch]),
            # A floor has no ends, and tyres have little grip to spare for hurrying home.
            tolerance_factors=np.array([3.0, 1.0, 1.0]),
            # A robot that snaps back lifts its wheels off the floor.
            speed_factor=1.0,
            widest_lean=0.8 * np.arctan(self.grip),
            leaning=np.array([False, False, True]),
        )

    def imu_links(self, tree: Tree) -> list[str]:
        """Return the links of the body on the wheels."""
        return tree.bodies[0].links

    def imu_stages(self, tree: Tree, link: str) -> tuple[list[Stage], Frame]:
        """Return the joints by which it turns, rolls forward and pitches, and the axle's frame."""
        joints = (
            Joint(COORDINATES[HEADING], "revolute", "", "", axis=tuple(UP)),
            Joint(COORDINATES[TRAVEL], "prismatic", "", "", axis=tuple(FORWARD)),
            Joint(COORDINATES[PITCH], "revolute", "", "", axis=tuple(LEFT)),
        )
        axle = self.mechanism.axle
        return [Stage(joint, np.eye(3), np.zeros(3)) for joint in joints], (axle.turn, axle.origin)

    @property
    def summary(self) -> dict[str, str]:
        """The wheels' size and track."""
        return {"wheels": f"a radius of {self.radius:.4g} m, {2 * self.half_track:.4g} m apart"}

    def drawn(self, robot: Robot) -> Robot:
        """Return the robot with a disc for each wheel that has no shape."""
        return self.mechanism.drawn(robot)

    def root_frames(self, path: Array, rows: Array) -> list[Frame]:
        """Return the frames, with each step of travel taken along its heading from the origin."""
        steps = np.diff(path[:, TRAVEL], prepend=0) * np.exp(1j * path[:, HEADING])
        places = np.cumsum(steps)
        return [
            self.mechanism.root_frame(path[row], (places[row].real, places[row].imag))
            for row in rows
        ]


def _without_scenery(robot: Robot, joint: str) -> Robot:
    """Keep only the root's branch that has this joint, and let the root travel with it."""
    root = robot.links[0].name
    branch: dict[str, str] = {}
    for each in robot.joints:
        branch[each.child] = each.child if each.parent == root else branch[each.parent]
    wanted = next(branch[each.child] for each in robot.joints if each.name == joint)
    mount, *joints = (each for each in robot.joints if branch[each.child] == wanted)
    base = _STAND_IN
    while base in branch:
        base += "_"
    links = (link for link in robot.links[1:] if branch[link.name] == wanted)
    return Robot(robot.name, (Link(base), *links), (replace(mount, parent=base), *joints))


def _read_wheels(
    top: Field, robot: Robot, grounded: bool, gravity: float, parameters: dict[str, float]
) -> Rolling:
    """Return the robot on its wheels. If ``grounded``, or called world, the root is the ground."""
    section, names = top["wheels"], [joint.name for joint in robot.free]
    given = KEYS["wheels"].read(section)
    check_allowed(top, TwoWheels.kind)
    pair = left, right = given["left"].text(), given["right"].text()
    for side, name in zip(("left", "right"), pair, strict=True):
        if name not in names or name in COORDINATES:
            clash = f"rename the joint '{name}', since a coordinate has that name"
            given[side].fail(clash if name in names else unknown("joint", name, names))
    if left == right:
        section.fail("'left' and 'right' name the same joint")
    if top["actuated"] and set(top["actuated"].names("joint")) != set(pair):
        top["actuated"].fail("with 'wheels', those two joints are the inputs; leave this out")
    if others := [joint.name for joint in robot.moving if joint.name not in pair]:
        section.fail(
            "legs and other joints that move on a rolling robot cannot be modelled: only the "
            f"wheels may move; add these to 'locked': [{', '.join(others)}]"
        )
    if gravity <= 0:
        section.fail("wheels need gravity to press them onto the ground")
    root = robot.links[0].name
    grounded = (grounded or root == "world") and all(j.parent != root for j in robot.moving)
    robot = _without_scenery(robot, left) if grounded else robot
    for joint in robot.moving:
        if joint.stiffness:
            section.fail(f"the wheel on '{joint.name}' has a spring, so it cannot roll away")
    # Descriptions often give a wheel huge limits, in place of none.
    joints = tuple(replace(joint, lower=None, upper=None) for joint in robot.joints)
    sizes = {key: given[key].positive(parameters) for key in given.keys() & {"radius", "grip"}}
    rolling = Rolling(
        replace(robot, joints=joints), pair, (), gravity, wheels=Wheels(left, right, **sizes)
    )
    if len(rolling.bodies) != 3 or any(body.parent for body in rolling.bodies[1:]):
        section.fail("both wheels must turn on the same body")
    if not rolling.bodies[0].mass:
        section.fail("the body on the wheels has no mass; check its <inertial>")
    with section.blamed():
        axle_of(rolling, left, right)
    return rolling
