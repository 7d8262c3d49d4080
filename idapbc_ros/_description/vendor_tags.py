"""What Drake's and Gazebo's tags add to a URDF's dynamics, and what of that we leave out."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

from idapbc_ros._description import expressions
from idapbc_ros._description.robot import Joint, Robot
from idapbc_ros._errors import InputError

# Tags that change how a fixed-base robot moves in free air, each with the values that do not.
_NO = ("0", "false")
_UNMODELLED = {
    "gravity": ("1", "true"),
    "turnGravityOff": _NO,
    "static": _NO,
    "kinematic": _NO,
    "dampingFactor": _NO,
    "velocity_decay": (),
    "fluid_added_mass": (),
    "inertial": (),
    "dynamics": (),
    "linear_spring_damper": (),
    "controller_gains": (),
}
_FORCE_PLUGINS = re.compile("buoyancy|hydrodynamics|lift.?drag|wind|spring|mimic|gearbox", re.I)


def _local(element: Element) -> str:
    return element.tag.rpartition(":")[2]


def _number(owner: Element, tag: str, joint: str, default: float) -> float:
    """Read the last tag of this name below ``owner``, from its text or its ``value``."""
    found = [element for element in owner.iter() if _local(element) == tag]
    if not found:
        return default
    try:
        value = expressions.number(found[-1].get("value") or found[-1].text or "")
    except InputError as error:
        raise InputError(f"joint '{joint}', <{found[-1].tag}>: {error}") from error
    if abs(value) > 1e12 or (value < 0 and tag in ("rotor_inertia", "springStiffness")):
        raise InputError(f"joint '{joint}', <{found[-1].tag}>: {value:g} is out of range")
    return value


def _with_tags(joint: Joint, blocks: list[Element], transmissions: list[Element]) -> Joint:
    name, rotor = joint.name, 0.0
    for transmission in transmissions:
        gear = _number(transmission, "gear_ratio", name, 1.0)
        rotor += gear**2 * _number(transmission, "rotor_inertia", name, 0.0)
    for block in blocks:
        stiffness = _number(block, "springStiffness", name, joint.stiffness)
        rest = _number(block, "springReference", name, joint.rest)
        joint = replace(joint, stiffness=stiffness, rest=rest)
    return replace(joint, rotor=rotor)


def with_rotors_and_springs(robot: Robot, root: Element) -> Robot:
    """Add Drake's rotors, as gear ratio² × rotor inertia, and Gazebo's springs."""
    blocks: dict[str, list[Element]] = {joint.name: [] for joint in robot.moving}
    transmissions: dict[str, list[Element]] = {name: [] for name in blocks}
    for block in root.findall("gazebo"):
        blocks.get(block.get("reference", "").strip(), []).append(block)
    for transmission in root.findall("transmission"):
        for joint in transmission.findall("joint")[:1]:
            transmissions.get(joint.get("name", "").strip(), []).append(transmission)
    joints = (
        _with_tags(j, blocks[j.name], transmissions[j.name]) if j.name in blocks else j
        for j in robot.joints
    )
    return replace(robot, joints=tuple(joints))


def _unmodelled(root: Element) -> Iterator[str]:
    for block in root:
        name = _local(block)
        if name in _UNMODELLED or (
            ":" in block.tag and re.search("joint|constraint|bushing", name)
        ):
            yield f"<{block.tag}>"
        elif name == "mujoco":
            yield from (f"<mujoco> <{e.tag}>" for e in block if e.tag not in ("compiler", "size"))
        elif name in ("gazebo", "transmission"):
            for element in _outside_plugins(block):
                text, harmless = (
                    (element.text or "").strip().lower(),
                    _UNMODELLED.get(_local(element)),
                )
                if harmless is not None and re.sub(r"\.0*$", "", text) not in harmless:
                    yield f"<{block.tag}> <{element.tag}>"
                elif element.tag == "plugin" and _FORCE_PLUGINS.search(element.get("filename", "")):
                    yield f"the plugin '{element.get('filename')}'"
        elif name == "joint":
            for dynamics in block.findall("dynamics"):
                for key, value in dynamics.attrib.items():
                    if key not in ("damping", "friction") and value.strip(" 0."):
                        yield f"<dynamics {key}>"


def _outside_plugins(block: Element) -> Iterator[Element]:
    for element in block:
        yield element
        if element.tag not in ("plugin", "sensor", "visual", "collision"):
            yield from _outside_plugins(element)


def notes_on_unmodelled(root: Element) -> list[str]:
    """Return a note if the description has tags that change the dynamics and are not read."""
    found = list(dict.fromkeys(_unmodelled(root)))
    notes = [note.text or "" for note in root.iterfind("idapbc/note")]
    if not found:
        return notes
    return [
        f"the description has {', '.join(found[:10])}, which can change the dynamics in a "
        "simulator and is not modelled here; "
        "the spec has 'springs', 'rotor_inertia' and 'friction'",
        *notes,
    ]


def command_interfaces(root: Element, joint: str) -> list[str]:
    """Return the names of the commands that ``<ros2_control>`` offers on a joint."""
    return [
        interface.get("name", "")
        for element in root.findall("ros2_control/joint")
        if element.get("name") == joint
        for interface in element.findall("command_interface")
    ]


def effort_range(root: Element, joint: str) -> tuple[float, float]:
    """Return the ``min`` and ``max`` of a joint's effort command or MJCF servo, or infinities."""
    bounds = {"min": -math.inf, "max": math.inf}
    for servo in root.iterfind("idapbc/servo"):
        if servo.get("joint") == joint:
            bounds = {key: expressions.number(servo.get(key, "")) for key in bounds}
    for element in root.iterfind("ros2_control/joint"):
        found = element.iterfind("command_interface[@name='effort']/param")
        for each in found if element.get("name") == joint else ():
            with suppress(InputError):
                bounds[each.get("name", "")] = expressions.number(each.text or "")
    return (
        (bounds["min"], bounds["max"]) if bounds["min"] < bounds["max"] else (-math.inf, math.inf)
    )


def converted(root: Element) -> bool:
    """Say whether the description was an MJCF or SDF model."""
    return root.find("idapbc") is not None


def gravity(root: Element) -> float:
    """Return the gravity of an MJCF or SDF model, or else the Earth's."""
    return next((expressions.number(x.get("gravity", "")) for x in root.iterfind("idapbc")), 9.81)


def delay(root: Element) -> float:
    """Return the longest delay of an MJCF model's actuators, in seconds."""
    return expressions.number(root.findtext("idapbc/delay", "0"))


def voltage_drive(root: Element, joint: str) -> dict[str, float]:
    """Return the spec's keys for an MJCF model's DC motor on a joint, if it has one."""
    for drive in root.iterfind("idapbc/voltage_drive"):
        if drive.get("joint") == joint:
            return {key: expressions.number(text) for key, text in drive.items() if key != "joint"}
    return {}


def free_joint(root: Element) -> str:
    """Return the name of the joint on which the robot floats, if it does."""
    floating = (
        j for j in root.iterfind("joint") if j.get("type", "").strip().lower() == "floating"
    )
    names = [joint.get("name", "") for joint in floating]
    return next(iter(names + [own.get("floating", "") for own in root.iterfind("idapbc")]), "")


def imu_links(root: Element) -> list[str]:
    """Return the links that Gazebo's or ros2_control's tags give an IMU."""
    blocks = [x for x in root.iterfind("gazebo") if x.find("sensor[@type='imu']") is not None]
    frames = root.iterfind("ros2_control/sensor/param[@name='frame_id']")
    return [x.get("reference", "").strip() for x in blocks] + [
        (x.text or "").strip() for x in frames
    ]
