"""What ros2_control needs, in Gazebo and on hardware."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement

from idapbc_ros._errors import InputError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._ros import names

_NO_LIMIT = "1e9"
_IMU = {"orientation": "xyzw", "angular_velocity": "xyz", "linear_acceleration": "xyz"}
IMU_INTERFACES = [f"{part}.{axis}" for part, axes in _IMU.items() for axis in axes]


def command_interface(plant: Plant) -> str:
    """Return the kind of command that the drives take. A forwarding controller serves one."""
    kinds = sorted({drive.command for drive in plant.hardware.drives})
    if len(kinds) > 1:
        raise InputError(
            f"the drives take {' and '.join(kinds)} commands, and this launch file forwards only "
            "one kind; use plugin:=, or controller.launch.py with 'output: joints'"
        )
    return kinds[0]


def add_interfaces(root: Element, plant: Plant, plugin: str, commands: list[str]) -> None:
    """Add state interfaces for every sensor, and for each input the one of ``commands``."""
    system = SubElement(root, "ros2_control", name="idapbc", type="system")
    SubElement(SubElement(system, "hardware"), "plugin").text = plugin
    for name in plant.encoders:
        joint = SubElement(system, "joint", name=name)
        if name in plant.inputs:
            SubElement(joint, "command_interface", name=commands[plant.inputs.index(name)])
        for state in ("position", "velocity"):
            SubElement(joint, "state_interface", name=state)
    if plant.hardware.imu:
        add_imu(system)


def add_imu(block: Element) -> None:
    """Add a ``<sensor>`` with all the state interfaces of an IMU."""
    sensor = SubElement(block, "sensor", name=names.IMU)
    for name in IMU_INTERFACES:
        SubElement(sensor, "state_interface", name=name)


def imu_sensor(root: Element) -> str:
    """Return the name of the first ``<sensor>`` that has a gyro, if there is one."""
    gyro = "state_interface[@name='angular_velocity.x']"
    sensors = (x for x in root.iterfind("ros2_control/sensor") if x.find(gyro) is not None)
    return next((sensor.get("name", "") for sensor in sensors), "")


def mend_limits(root: Element) -> None:
    """Give urdfdom the limits that it insists on, without setting any that were not there."""
    root.set("name", root.get("name") or "robot")
    for joint in root.findall("joint"):
        limit, kind = joint.find("limit"), joint.get("type")
        if limit is None and kind in ("revolute", "prismatic"):
            limit = SubElement(joint, "limit", lower=f"-{_NO_LIMIT}", upper=_NO_LIMIT)
        if limit is not None:
            limit.attrib = {"effort": _NO_LIMIT, "velocity": _NO_LIMIT} | limit.attrib
