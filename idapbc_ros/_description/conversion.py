"""A model from another format, gathered piece by piece and written as URDF elements.

Rotors become Drake's tags, springs and IMUs Gazebo's, and motors a ``<ros2_control>`` block. What
no dialect of URDF can say goes into an ``<idapbc>`` tag, which ``vendor_tags`` reads back.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations, urdf_writer
from idapbc_ros._description.robot import Joint, Link, Robot, Vector

# Gravity within this many radians of −z is taken to be along it.
_UPRIGHT = 1e-4
# A name in use gets underscores, and after this many a number, which keeps the search short.
_MOST_UNDERSCORES = 8


def pose(turn: Array, origin: Array | Vector) -> Array:
    """Return the 4 × 4 matrix of a frame."""
    frame = np.eye(4)
    frame[:3, :3] = turn
    frame[:3, 3] = origin
    return frame


def origin_of(frame: Array) -> tuple[Vector, Vector]:
    """Return a frame as URDF's ``xyz`` and ``rpy``."""
    return tuple(frame[:3, 3].tolist()), rotations.to_rpy(frame[:3, :3])


@dataclass(frozen=True)
class Motor:
    """A ``command`` such as ``effort``, the range of the effort, and a voltage drive's keys."""

    command: str
    lower: float = -np.inf
    upper: float = np.inf
    voltage_drive: dict[str, float] | None = None


@dataclass
class Conversion:
    """``taken`` holds every name that the model uses, so that added links get other ones."""

    name: str
    taken: set[str]
    links: list[Link] = field(default_factory=list)
    joints: list[Joint] = field(default_factory=list)
    motors: dict[str, Motor] = field(default_factory=dict)
    imus: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    gravity: float = 9.81
    floating: str = ""
    delay: float = 0.0

    def unused(self, name: str) -> str:
        """Return a name like this one that nothing else has."""
        fresh = name
        while fresh in self.taken:
            fresh += "_"
            if len(fresh) == len(name) + _MOST_UNDERSCORES:
                fresh += str(len(self.taken))
        self.taken.add(fresh)
        return fresh

    def weld(self, parent: str, link: Link, frame: Array) -> None:
        """Fix a link at a frame of its parent."""
        self.links.append(link)
        name = self.unused(f"{link.name}_mount")
        self.joints.append(Joint(name, "fixed", parent, link.name, *origin_of(frame)))

    def hang(self, parent: str, link: Link, chain: list[tuple[Joint, Array]], frame: Array) -> None:
        """Carry a link on joints in series. Every frame is in the parent's, at zero.

        A URDF link stands in its joint's frame, so massless links fill in where it does not.
        """
        here = np.eye(4)
        for index, (joint, place) in enumerate(chain):
            last = index == len(chain) - 1 and np.allclose(place, frame, rtol=0, atol=1e-14)
            child = link if last else Link(self.unused(f"{joint.name}_frame"))
            xyz, rpy = origin_of(np.linalg.solve(here, place))
            self.links.append(child)
            self.joints.append(replace(joint, parent=parent, child=child.name, xyz=xyz, rpy=rpy))
            parent, here = child.name, place
        if parent != link.name:
            self.weld(parent, link, np.linalg.solve(here, frame))

    def upright(self, gravity: Array) -> Array:
        """Note the size of gravity, and return the world's frame in one where it is along −z."""
        self.gravity = float(np.linalg.norm(gravity))
        axis = np.cross(gravity, (0, 0, -1))
        angle = float(np.arctan2(np.linalg.norm(axis), -gravity[2])) if self.gravity else 0.0
        if angle < _UPRIGHT:
            return np.eye(4)
        axis = axis / np.linalg.norm(axis) if axis.any() else np.eye(3)[0]
        return pose(rotations.about(axis, np.cos(angle), np.sin(angle)), np.zeros(3))

    def to_urdf(self) -> Element:
        """Return the ``<robot>`` element."""
        robot = Robot(self.name, tuple(self.links), tuple(self.joints))
        root = urdf_writer.to_urdf(robot)
        for element, joint in zip(root.findall("joint"), self.joints, strict=True):
            if (limit := element.find("limit")) is not None:
                limit.attrib = self._limits(joint)
        for joint in self.joints:
            if joint.rotor:
                transmission = SubElement(root, "transmission")
                SubElement(transmission, "joint", name=joint.name)
                SubElement(SubElement(transmission, "actuator"), "rotor_inertia").text = repr(
                    joint.rotor
                )
            if joint.stiffness:
                block = SubElement(root, "gazebo", reference=joint.name)
                SubElement(block, "springStiffness").text = repr(joint.stiffness)
                SubElement(block, "springReference").text = repr(joint.rest)
        for link in self.imus:
            SubElement(SubElement(root, "gazebo", reference=link), "sensor", name=link, type="imu")
        self._write_motors(root)
        own = SubElement(root, "idapbc", gravity=repr(self.gravity), floating=self.floating)
        if self.delay:
            SubElement(own, "delay").text = repr(self.delay)
        for name, motor in self.motors.items():
            if motor.command != "effort" and np.isfinite([motor.lower, motor.upper]).all():
                SubElement(own, "servo", joint=name, min=repr(motor.lower), max=repr(motor.upper))
            if motor.voltage_drive and np.isfinite(motor.voltage_drive["supply"]):
                keys = {key: repr(value) for key, value in motor.voltage_drive.items()}
                SubElement(own, "voltage_drive", keys, joint=name)
        for note in self.notes:
            SubElement(own, "note").text = note
        return root

    def _limits(self, joint: Joint) -> dict[str, str]:
        motor = self.motors.get(joint.name, Motor("effort"))
        effort = min(joint.effort or np.inf, max(-motor.lower, motor.upper))
        bounded = joint.lower is not None or joint.upper is not None
        values = {
            "effort": effort,
            "velocity": joint.velocity or np.inf,
            "lower": (-1e16 if joint.lower is None else joint.lower) if bounded else np.inf,
            "upper": (1e16 if joint.upper is None else joint.upper) if bounded else np.inf,
        }
        return {key: repr(float(x)) for key, x in values.items() if np.isfinite(x)}

    def _write_motors(self, root: Element) -> None:
        system = Element("ros2_control", name="motors", type="system")
        for name, motor in self.motors.items():
            joint = SubElement(system, "joint", name=name)
            interface = SubElement(joint, "command_interface", name=motor.command)
            for key, bound in (("min", motor.lower), ("max", motor.upper)):
                if motor.command == "effort" and np.isfinite(bound):
                    SubElement(interface, "param", name=key).text = repr(float(bound))
        if self.motors:
            root.append(system)
