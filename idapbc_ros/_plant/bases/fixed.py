"""A root link that is bolted to the world. Formulas count as such a robot too."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.fields import Field
from idapbc_ros._description.robot import Robot, Thruster
from idapbc_ros._errors import unknown
from idapbc_ros._plant.bases.base import Base, Defaults, Frame, Passage, Response
from idapbc_ros._plant.keys import KEYS, check_allowed, or_default
from idapbc_ros._plant.tree import Stage, Tree


class Fixed(Base):
    """The coordinates are the joints and the shafts, and the ground takes any force."""

    kind = "fixed"
    key = None
    mobile = False
    refused_tasks: ClassVar[Mapping[str, str]] = {"steer": "only a robot on 'wheels' can be driven"}

    @staticmethod
    def read(
        top: Field, robot: Robot, has_scenery: bool, gravity: float, parameters: dict[str, float]
    ) -> Tree:
        """Read ``actuated`` and ``thrusters``."""
        check_allowed(top, Fixed.kind)
        for item in top["actuated"].items():
            for joint in robot.joints:
                if joint.name == item.text() and (joint.leader or joint.kind == "fixed"):
                    state = f"mimics '{joint.leader}'" if joint.leader else "is fixed or locked"
                    item.fail(f"'{joint.name}' {state}, so it cannot be driven")
        joints = [joint.name for joint in robot.free]
        actuated = top["actuated"].names("joint", joints)
        thrusters = [
            _thruster(name, field, robot, parameters)
            for name, field in top["thrusters"].pairs("name").items()
        ]
        if not actuated and not thrusters:
            top.fail(f"name the driven joints under 'actuated'. Choices: {', '.join(joints)}")
        return Tree(robot, tuple(actuated), tuple(thrusters), gravity)

    @staticmethod
    def from_data(tree: dict[str, Any]) -> Tree:
        """Return the stored robot with its inputs."""
        thrusters = tuple(Thruster(**thruster) for thruster in tree["thrusters"])
        robot = Robot.from_data(tree["robot"])
        return Tree(robot, tuple(tree["actuated"]), thrusters, tree["gravity"])

    @property
    def sizes(self) -> dict[str, tuple[float, ...]]:
        """It has none."""
        return {}

    def notes(self, effort_limits: Array) -> list[str]:
        """It has none."""
        return []

    @property
    def on_floor(self) -> Array:
        """No coordinate is."""
        return np.zeros(len(self.coordinates), dtype=bool)

    @property
    def shafts(self) -> list[str]:
        """The coordinates."""
        return self.coordinates

    @property
    def joint_shafts(self) -> list[str]:
        """Every shaft."""
        return self.shafts

    @property
    def gearing(self) -> Array:
        """The identity."""
        return np.eye(len(self.coordinates))

    def revolute_shafts(self, revolute: Array) -> Array:
        """Return the same as for the coordinates."""
        return revolute

    def shaft_inputs(self, inputs: Array) -> Array:
        """Return G itself."""
        return inputs

    def constraint_force(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return zero."""
        return ca.SX(len(self.coordinates), 1)

    @property
    def traction(self) -> float:
        """There is no bound."""
        return math.inf

    def gripping_share(self, q: ca.SX, qd: ca.SX, passage: Passage) -> ca.SX:
        """Return 1."""
        return ca.SX(1)

    def lifts_off(
        self, q: ca.SX, qd: ca.SX, effort: ca.SX, response: Response, share: float
    ) -> ca.SX:
        """Return false."""
        return ca.SX(0)

    def passive_fall_bounds(self, reach: Array) -> Array:
        """Return twice the reach, from π/2 to 0.7 π: an angle has fallen well before it hangs."""
        return np.asarray(np.clip(2 * reach, np.pi / 2, 0.7 * np.pi))

    @property
    def defaults(self) -> Defaults:
        """The pose is zero, and the starts fill the envelope."""
        n = len(self.coordinates)
        return Defaults(
            pose=np.zeros(n),
            tolerance_factors=np.ones(n),
            speed_factor=2.0,
            widest_lean=1.5,
            leaning=np.zeros(n, dtype=bool),
        )

    def imu_links(self, tree: Tree) -> list[str]:
        """Return every link."""
        return [link.name for link in tree.robot.links]

    def imu_stages(self, tree: Tree, link: str) -> tuple[list[Stage], Frame]:
        """Return the robot's own joints."""
        return tree.stages(link), (np.eye(3), np.zeros(3))

    @property
    def summary(self) -> dict[str, str]:
        """It has no line."""
        return {}

    def drawn(self, robot: Robot) -> Robot:
        """Return the robot as it is."""
        return robot

    def root_frames(self, path: Array, rows: Array) -> list[Frame]:
        """Return the world's own frame for each row."""
        return [(np.eye(3), np.zeros(3)) for _ in rows]


def _thruster(name: str, field: Field, robot: Robot, parameters: dict[str, float]) -> Thruster:
    """Read one entry of ``thrusters``."""
    KEYS["thrusters"].read(field)
    if any(joint.name == name for joint in robot.moving):
        field.fail(f"a joint is already called '{name}'")
    link, links = field["link"].text(), [link.name for link in robot.links]
    if link not in links:
        field["link"].fail(unknown("link", link, links))
    place = or_default(field["position"], KEYS["thrusters"].keys["position"])
    position = tuple(item.number(parameters) for item in place.items(3))
    direction = [item.number(parameters) for item in field["direction"].items(3)]
    if not (length := math.hypot(*direction)):
        field["direction"].fail("the direction is zero")
    torque = or_default(field["torque"], KEYS["thrusters"].keys["torque"]).number(parameters)
    return Thruster(name, link, position, tuple(part / length for part in direction), torque)
