"""What an IMU and wheels add to Gazebo's model and world."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._plant.hardware import Imu
from idapbc_ros._plant.rolling import SPARE_GRIP, Rolling
from idapbc_ros._plant.tree import Tree
from idapbc_ros._ros import names

# Every real gyro has noise, and the sensor check takes a reading that never changes for a dead one.
_GYRO_NOISE = 1e-6
# Gazebo rounds a sensor's period down to whole milliseconds, and hangs if that leaves none.
# A faster IMU is given a rate of zero, which means every step of the physics.
_FASTEST_SENSOR = 1000.0


def _put(parent: Element, path: str, text: object = None) -> Element:
    for tag in path.split("/"):
        found = parent.find(tag)
        parent = SubElement(parent, tag) if found is None else found
    parent.text = None if text is None else str(text)
    return parent


def _words(*values: float) -> str:
    return " ".join(repr(float(value)) for value in values)


def pose_text(turn: Array, origin: Array) -> str:
    """Return the content of a ``<pose>``."""
    return _words(*origin, *rotations.to_rpy(turn))


def add_imu(root: Element, tree: Tree, imu: Imu, links: dict[str, str], rate: float) -> None:
    """Fix the sensor to its body's first link, since sdformat merges the others into that one.

    ``links`` gives each link's name in the model.
    """
    body, turn, origin = tree.place(imu.link)
    block = SubElement(root, "gazebo", reference=links[tree.bodies[body].links[0]])
    sensor = SubElement(block, "sensor", name=names.IMU, type="imu")
    _put(sensor, "pose", pose_text(turn, origin))
    _put(sensor, "always_on", 1)
    _put(sensor, "update_rate", rate if rate <= _FASTEST_SENSOR else 0)
    _put(sensor, "topic", f"/{names.IMU}")
    # Gazebo would otherwise report the orientation from that at the start.
    _put(sensor, "imu/orientation_reference_frame/localization", "ENU")
    noise = _put(sensor, "imu/angular_velocity/z/noise")
    noise.set("type", "gaussian")
    _put(noise, "stddev", _GYRO_NOISE)


def add_tyres(root: Element, rolling: Rolling, links: dict[str, str]) -> None:
    """Give the robot the same balls to touch the floor with as it has in MuJoCo."""
    elements = {element.get("name"): element for element in root.findall("link")}
    for link, centre, radius in rolling.contacts():
        collision = SubElement(elements[links[link]], "collision")
        SubElement(collision, "origin", xyz=_words(*centre))
        _put(collision, "geometry/sphere").set("radius", _words(radius))
        block = SubElement(root, "gazebo", reference=links[link])
        for tag in ("mu1", "mu2"):
            _put(block, tag, SPARE_GRIP * rolling.wheels.grip)


def add_floor(scene: Element, rolling: Rolling) -> None:
    """Add level ground."""
    model = SubElement(scene, "model", name="floor")
    _put(model, "static", "true")
    link = SubElement(model, "link", name="floor")
    for kind in ("visual", "collision"):
        part = SubElement(link, kind, name=kind)
        _put(part, "geometry/plane/normal", "0 0 1")
        _put(part, "geometry/plane/size", "200 200")
    for tag in ("mu", "mu2"):
        _put(part, f"surface/friction/ode/{tag}", SPARE_GRIP * rolling.wheels.grip)


class Scenery:
    """What a base adds to Gazebo's files. A fixed one adds nothing."""

    def __init__(self, mechanism: Any) -> None:
        self.mechanism = mechanism

    def add_to_robot(self, root: Element, links: dict[str, str]) -> None:
        """Add to the robot's description, in which ``links`` gives each link's name."""

    def add_to_world(self, scene: Element, included: Element, pose: Array) -> None:
        """Add to the world, and place the ``included`` robot in it at ``pose``."""


class _TwoWheels(Scenery):
    def add_to_robot(self, root: Element, links: dict[str, str]) -> None:
        add_tyres(root, self.mechanism, links)

    def add_to_world(self, scene: Element, included: Element, pose: Array) -> None:
        add_floor(scene, self.mechanism)
        SubElement(included, "pose").text = pose_text(*self.mechanism.root_frame(pose, (0, 0)))


SCENERY = {"fixed": Scenery, "two_wheels": _TwoWheels}
