"""The model, world and bridge that gz-sim needs, for any joint-driven robot."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import urdf_writer
from idapbc_ros._description.robot import Link, Robot
from idapbc_ros._errors import InputError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._ros import gazebo_drives, gazebo_extras, names, ros2_control

WORLD, MODEL = "idapbc", "robot"
# sdformat takes 1e-6 kg for no mass at all.
_LEAST_MASS = 2e-6
_STATES = f"/world/{WORLD}/model/{MODEL}/joint_state"


@dataclass(frozen=True)
class Flavour:
    """How one line of Gazebo releases spells things."""

    tool: str
    library: str
    namespace: str
    messages: str
    verb: str
    variables: str

    def plugin(self, parent: Element, file: str, name: str) -> Element:
        """Add one of Gazebo's own systems."""
        filename = f"{self.library}-{file}-system"
        return SubElement(
            parent, "plugin", filename=filename, name=f"{self.namespace}::systems::{name}"
        )


FLAVOURS = {
    "gz": Flavour("gz", "gz-sim", "gz::sim", "gz.msgs", "sim", "GZ_SIM"),
    "fortress": Flavour(
        "ign", "ignition-gazebo", "ignition::gazebo", "ignition.msgs", "gazebo", "IGN_GAZEBO"
    ),
}


def joint_driven(plant: Plant) -> Tree:
    """Return the tree of a plant that has a URDF and no thrusters."""
    tree = plant.mechanism
    if not isinstance(tree, Tree) or tree.thrusters:
        raise InputError(
            "Gazebo and ros2_control need a robot with a URDF, driven at its joints only"
        )
    return tree


def _physical(plant: Plant, robot: Robot) -> Robot:
    """Make each link a body that sdformat keeps: it drops a massless one, with its joints.

    An inertia that no real body has is mended in whichever way changes M least.
    """
    tree, mass = joint_driven(plant), plant.linearisation.mass
    plant = replace(plant, hardware=replace(plant.hardware, rotor_inertia=np.zeros(plant.n)))
    scale = np.sqrt(np.diag(mass))
    tiny = 1e-7 * min(np.diag(mass).min(), *(link.mass for link in robot.links if link.mass))
    links = list(robot.links)

    def change(index: int, link: Link) -> float:
        changed = replace(robot, links=(*links[:index], link, *links[index + 1 :]))
        other = replace(plant, mechanism=replace(tree, robot=changed)).linearisation.mass
        return float(np.abs((other - mass) / np.outer(scale, scale)).max())

    moving = {joint.child for joint in robot.moving}
    for index, link in enumerate(robot.links):
        if not link.mass and link.name not in moving and not any(link.inertia):
            continue
        a, b, c = np.maximum(np.linalg.eigvalsh(link.inertia_matrix()), tiny).tolist()
        choices = [(a, b, c)]
        if a + b < c * (1 + 1e-9):
            c *= 1 + 1e-7
            choices = [
                (c * (1 + 1e-7) - b, b, c),
                (a, c * (1 + 1e-7) - a, c),
                (a, b, (a + b) * (1 - 1e-7)),
            ]
        mended = [
            urdf_writer.with_principal_inertia(replace(link, mass=max(link.mass, _LEAST_MASS)), m)
            for m in choices
        ]
        links[index] = min(mended, key=partial(change, index)) if mended[1:] else mended[0]
    return replace(robot, links=tuple(links))


def description(plant: Plant, start: Mapping[str, float], rate: float) -> Element:
    """Return the URDF, with each joint's zero moved to its ``start``, and any IMU read at ``rate``.

    Gazebo cannot set a joint's position at spawn, so the tilt is built in and the node is given
    the same offsets. A robot that has no wheels is anchored to the world.
    """
    robot = _physical(plant, gazebo_drives.robot_for(plant, joint_driven(plant)))
    if mimics := [joint.name for joint in robot.joints if joint.leader]:
        raise InputError(
            f"Gazebo's DART engine cannot simulate the mimic joint '{mimics[0]}'; lock its leader"
        )
    joints = []
    for joint in robot.joints:
        shift = start.get(joint.name, 0.0)
        lower, upper = (
            None if bound is None else bound - shift for bound in (joint.lower, joint.upper)
        )
        joints.append(
            replace(joint.moved(shift), lower=lower, upper=upper, rest=joint.rest - shift)
        )
    robot = urdf_writer.with_shapes(replace(robot, name=MODEL, joints=tuple(joints)), meshes=True)
    placed = urdf_writer.anchored(robot)
    links = {old.name: new.name for old, new in zip(robot.links, placed.links[1:], strict=True)}
    placed = urdf_writer.unanchored(placed) if plant.base.mobile else placed
    root = urdf_writer.to_urdf(placed.flattened())
    gazebo_extras.SCENERY[plant.base.kind](plant.mechanism).add_to_robot(root, links)
    if plant.hardware.imu:
        gazebo_extras.add_imu(root, joint_driven(plant), plant.hardware.imu, links, rate)
    for joint in (joint for joint in joints if joint.stiffness):
        spring = SubElement(root, "gazebo", reference=joint.name)
        SubElement(spring, "implicitSpringDamper").text = "true"
        SubElement(spring, "springStiffness").text = repr(joint.stiffness)
        SubElement(spring, "springReference").text = repr(joint.rest)
    return root


def add_bridge_plugins(root: Element, plant: Plant, flavour: Flavour) -> None:
    """Add the systems that publish joint states and apply joint forces or speeds."""
    gazebo = SubElement(root, "gazebo")
    publisher = flavour.plugin(gazebo, "joint-state-publisher", "JointStatePublisher")
    for name in plant.encoders:
        SubElement(publisher, "joint_name").text = name
    for name, drive in zip(plant.inputs, plant.hardware.drives, strict=True):
        system = ("apply-joint-force", "ApplyJointForce")
        if drive.command == "velocity":
            system = ("joint-controller", "JointController")
        SubElement(flavour.plugin(gazebo, *system), "joint_name").text = name


def add_control_plugin(root: Element, plant: Plant, configuration: Path) -> None:
    """Add gz_ros2_control."""
    commands = [gazebo_drives.interface(plant)] * plant.m
    ros2_control.add_interfaces(root, plant, "gz_ros2_control/GazeboSimSystem", commands)
    name = "gz_ros2_control::GazeboSimROS2ControlPlugin"
    plugin = SubElement(
        SubElement(root, "gazebo"), "plugin", filename="gz_ros2_control-system", name=name
    )
    SubElement(plugin, "parameters").text = str(configuration)
    SubElement(plugin, "hold_joints").text = "false"


def world(plant: Plant, rate: float, model: Path, flavour: Flavour, pose: Array) -> Element:
    """Return a world whose step divides the control period. A robot on wheels is at ``pose``."""
    root = Element("sdf", version="1.8")
    scene = SubElement(root, "world", name=WORLD)
    physics = SubElement(scene, "physics", name="default", type="ignored")
    SubElement(physics, "max_step_size").text = repr(float(1 / rate / np.ceil(1000 / rate)))
    SubElement(physics, "real_time_factor").text = "1"
    SubElement(scene, "gravity").text = f"0 0 {-joint_driven(plant).gravity!r}"
    flavour.plugin(scene, "physics", "Physics")
    flavour.plugin(scene, "user-commands", "UserCommands")
    flavour.plugin(scene, "scene-broadcaster", "SceneBroadcaster")
    SubElement(
        SubElement(scene, "light", name="sun", type="directional"), "direction"
    ).text = "-0.3 0.5 -0.8"
    included = SubElement(scene, "include")
    SubElement(included, "uri").text = str(model)
    if plant.hardware.imu:
        flavour.plugin(scene, "imu", "Imu")
    gazebo_extras.SCENERY[plant.base.kind](plant.mechanism).add_to_world(scene, included, pose)
    return root


def _valid_topic(topic: str) -> str:
    """Return a topic as Gazebo's plugins spell it, without what gz-transport forbids."""
    return re.sub("@|~|//|:=", "", topic.replace(" ", "_"))


def bridge(plant: Plant, flavour: Flavour, joints: bool) -> list[dict[str, object]]:
    """Return ros_gz_bridge's configuration: the clock and, with ``joints``, states and forces."""
    rows = [("/clock", "/clock", "rosgraph_msgs/msg/Clock", "Clock", "GZ_TO_ROS")]
    if joints:
        rows.append(
            (f"/{names.STATES}", _STATES, "sensor_msgs/msg/JointState", "Model", "GZ_TO_ROS")
        )
        if plant.hardware.imu:
            imu = f"/{names.IMU}"
            rows.append((imu, imu, "sensor_msgs/msg/Imu", "IMU", "GZ_TO_ROS"))
        topics = names.joint_topics(plant.inputs)
        for name, topic, drive in zip(plant.inputs, topics, plant.hardware.drives, strict=True):
            kind = "vel" if drive.command == "velocity" else "force"
            command = _valid_topic(f"/model/{MODEL}/joint/{name}/cmd_{kind}")
            rows.append((f"/{topic}", command, "std_msgs/msg/Float64", "Double", "ROS_TO_GZ"))
    return [
        {
            "ros_topic_name": ros_topic,
            "gz_topic_name": gz_topic,
            "ros_type_name": ros_type,
            "gz_type_name": f"{flavour.messages}.{gz_type}",
            "direction": direction,
            "subscriber_queue": 1,
            "publisher_queue": 1,
        }
        for ros_topic, gz_topic, ros_type, gz_type, direction in rows
    ]
