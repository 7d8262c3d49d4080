"""What general code may ask about the way in which a robot meets the ground."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import casadi as ca

from idapbc_ros._arrays import Array
from idapbc_ros._description.fields import Field
from idapbc_ros._description.robot import Robot
from idapbc_ros._plant import keys
from idapbc_ros._plant.dynamics import Mechanism
from idapbc_ros._plant.tree import Stage, Tree

# What a base may refuse, besides the spec's keys: following a commanded speed.
TASKS = ("steer",)
# From an effort to the q̈ that it gives. A base that has no use for q̈ never builds it.
Response = Callable[[ca.SX], ca.SX]
# From a share of an effort to that q̈, and to what each input then puts through the ground.
Passage = Callable[[float], tuple[ca.SX, ca.SX]]
# A rotation and an origin.
Frame = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Defaults:
    """What synthesis assumes where the spec is silent.

    Attributes:
        pose: The position to hold.
        tolerance_factors: Multiply the usual position tolerances.
        speed_factor: The fastest pole is at most near this many times the robot's own frequency.
        widest_lean: The most radians that the envelope gives an angle on which gravity acts.
        leaning: True for each coordinate in which the robot usually starts alone, and at rest.
    """

    pose: Array
    tolerance_factors: Array
    speed_factor: float
    widest_lean: float
    leaning: Array


@dataclass(frozen=True)
class Burden:
    """What trim may have to find.

    Attributes:
        offset: The most radians by which the angle of balance may be off.
        load: The most steady effort, as a share of the limit.
        changes: Whether it comes and goes, as a payload or a slope does, and so is no fault.
    """

    offset: float = 0.15
    load: float = 0.3
    changes: bool = False


class Base(ABC):
    """One kind of base, around the mechanism that has its equations.

    Positions ``q`` are in the robot's own coordinates, not measured from the equilibrium.

    Attributes:
        kind: Its name in each layer's table of bases.
        key: The key that asks for it, in a spec and in a stored tree. A fixed base has none.
        mobile: Whether the root link moves through the world. An IMU must then tell its attitude.
        refused_tasks: For each of ``TASKS`` that it cannot do, the reason.
    """

    kind: ClassVar[str]
    key: ClassVar[str | None]
    mobile: ClassVar[bool]
    refused_tasks: ClassVar[Mapping[str, str]]
    burden: ClassVar[Burden] = Burden()

    def __init__(self, mechanism: Mechanism) -> None:
        self.mechanism = mechanism

    # Reading and storing.

    @staticmethod
    @abstractmethod
    def read(
        top: Field, robot: Robot, has_scenery: bool, gravity: float, parameters: dict[str, float]
    ) -> Tree:
        """Return a spec's robot with its inputs. With ``has_scenery``, its root is the ground."""

    @staticmethod
    @abstractmethod
    def from_data(tree: dict[str, Any]) -> Tree:
        """Return the mechanism that a controller file stores under ``tree``."""

    @property
    @abstractmethod
    def sizes(self) -> dict[str, tuple[float, ...]]:
        """Its own stored numbers, by name. Each must be positive."""

    @abstractmethod
    def notes(self, effort_limits: Array) -> list[str]:
        """Say where the model departs from what a user would assume, given the motors' limits."""

    def refusal(self, what: str) -> str:
        """Say why this base cannot take one of ``TASKS`` or a spec's key. Empty if it can."""
        if what in TASKS:
            return self.refused_tasks.get(what, "")
        return keys.refusal(what, self.kind)

    # Coordinates and shafts.

    @property
    def coordinates(self) -> list[str]:
        """The names of q."""
        return list(self.mechanism.joints)

    @property
    @abstractmethod
    def on_floor(self) -> Array:
        """True for each coordinate that places the robot on the floor, and so may be anywhere."""

    @property
    @abstractmethod
    def shafts(self) -> list[str]:
        """The names of the parts that carry friction, rotors, drives and sensors."""

    @property
    @abstractmethod
    def joint_shafts(self) -> list[str]:
        """The shafts that are real joints, which a spec may name."""

    @property
    @abstractmethod
    def gearing(self) -> Array:
        """The matrix from the coordinates to the shafts."""

    @abstractmethod
    def revolute_shafts(self, revolute: Array) -> Array:
        """Return true for each shaft that is an angle, given which coordinates are."""

    @abstractmethod
    def shaft_inputs(self, inputs: Array) -> Array:
        """Return the matrix from the inputs to the efforts on the shafts, given G."""

    # Forces and bounds.

    @abstractmethod
    def constraint_force(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return the force that the ground adds to Lagrange's equations. It is quadratic in q̇."""

    @property
    @abstractmethod
    def traction(self) -> float:
        """The most effort that each input can put through the ground at rest."""

    @abstractmethod
    def gripping_share(self, q: ca.SX, qd: ca.SX, passage: Passage) -> ca.SX:
        """Return the largest share of an effort, up to 1, with which nothing slips."""

    @abstractmethod
    def lifts_off(
        self, q: ca.SX, qd: ca.SX, effort: ca.SX, response: Response, share: float
    ) -> ca.SX:
        """Return whether a contact with the floor bears less than ``share`` of its usual load."""

    @abstractmethod
    def passive_fall_bounds(self, reach: Array) -> Array:
        """Return the radians at which each passive angle has fallen, given the envelope's reach."""

    @property
    @abstractmethod
    def defaults(self) -> Defaults:
        """What synthesis assumes where the spec is silent."""

    # The IMU.

    @abstractmethod
    def imu_links(self, tree: Tree) -> list[str]:
        """Return the links that may carry the IMU, the root first."""

    @abstractmethod
    def imu_stages(self, tree: Tree, link: str) -> tuple[list[Stage], Frame]:
        """Return the joints from the ground to a link, and the last one's frame in its body."""

    # Scenery.

    @property
    @abstractmethod
    def summary(self) -> dict[str, str]:
        """Its lines in the summary of a controller, by title."""

    @abstractmethod
    def drawn(self, robot: Robot) -> Robot:
        """Return a copy of the robot, with any shapes that the base adds to it."""

    @abstractmethod
    def root_frames(self, path: Array, rows: Array) -> list[Frame]:
        """Return the root link's frame in the world at some ``rows`` of a path of positions."""
