"""A description's own ``<ros2_control>`` blocks: completed and checked, and never replaced."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement

from idapbc_ros._errors import InputError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._ros import ros2_control

_CONSTANTS = "mock_components/GenericSystem"


def _child(parent: Element, tag: str, name: str | None = None) -> Element:
    """Return the first such child, after adding it if there is none."""
    found = next((x for x in parent.findall(tag) if name in (None, x.get("name"))), None)
    return SubElement(parent, tag, {"name": name} if name else {}) if found is None else found


def _joints(root: Element, name: str) -> list[Element]:
    return [joint for joint in root.findall("ros2_control/joint") if joint.get("name") == name]


def _interfaces(joints: list[Element]) -> set[tuple[str, str | None]]:
    kinds = ("state_interface", "command_interface")
    return {(x.tag, x.get("name")) for joint in joints for x in joint if x.tag in kinds}


def _needs(plant: Plant, commands: list[str], joint: str) -> list[tuple[str, str]]:
    pairs = zip(plant.inputs, commands, strict=True)
    driven = [("command_interface", kind) for name, kind in pairs if name == joint]
    return [("state_interface", "position"), *driven]


def _driver_blocks(root: Element, plant: Plant, plugin: str) -> list[Element]:
    """Return the blocks that name ``plugin``, else those that hold a motor, else a new one."""
    blocks = root.findall("ros2_control")
    if named := [x for x in blocks if x.findtext("hardware/plugin", "").strip() == plugin]:
        return named
    driving = [x for x in blocks if any(j.get("name") in plant.inputs for j in x.findall("joint"))]
    driving = driving or [SubElement(root, "ros2_control")]
    for block in driving:
        block.attrib = {"name": "idapbc", **block.attrib, "type": "system"}
        _child(_child(block, "hardware"), "plugin").text = plugin
    return driving


def give_to_driver(root: Element, plant: Plant, plugin: str, commands: list[str]) -> None:
    """Make ``plugin`` the motors' driver, and add the joints and interfaces that are lacking."""
    block = _driver_blocks(root, plant, plugin)[0]
    for name in plant.encoders:
        joints = _joints(root, name) or [_child(block, "joint", name)]
        listed, wanted = _interfaces(joints), _needs(plant, commands, name)
        if not listed:
            wanted.append(("state_interface", "velocity"))
        for tag, kind in wanted:
            if (tag, kind) not in listed:
                SubElement(joints[0], tag, name=kind)
    if plant.hardware.imu and not ros2_control.imu_sensor(root):
        ros2_control.add_imu(block)


def require_interfaces(root: Element, plant: Plant, commands: list[str]) -> None:
    """Refuse a description whose ``<ros2_control>`` cannot serve this controller.

    A joint that lists no interface is taken on trust, since some drivers offer a fixed set.
    """
    if root.find("ros2_control/joint") is None:
        raise InputError(
            "the robot's description has no <ros2_control>: give the spec of one that has as "
            "robot:=, or name the driver with hardware_plugin:="
        )
    if plant.hardware.imu:
        if not ros2_control.imu_sensor(root):
            raise InputError("<ros2_control> has no <sensor> with the state interfaces of an IMU")
        if lacking := [x for x in _lacking_in_imu(root) if x.startswith("angular_velocity")]:
            raise InputError(f"<ros2_control> gives the IMU no {lacking[0]} state_interface")
    for name in plant.encoders:
        if not (joints := _joints(root, name)):
            raise InputError(f"<ros2_control> does not list the joint '{name}'")
        if all(_interfaces([joint]) for joint in joints):
            for tag, kind in _needs(plant, commands, name):
                if (tag, kind) not in _interfaces(joints):
                    raise InputError(f"<ros2_control> gives the joint '{name}' no {kind} {tag}")


def require_doubles(root: Element, plant: Plant, commands: list[str]) -> None:
    """Refuse interfaces that ros2_control's broadcaster and forwarding controller cannot carry."""
    for name in plant.encoders:
        for interface in (x for joint in _joints(root, name) for x in joint):
            kind, data_type = interface.get("name"), interface.get("data_type", "double")
            if data_type != "double" and (interface.tag, kind) in _needs(plant, commands, name):
                raise InputError(
                    f"the {kind} of '{name}' is a {data_type}, and ros2_control passes only "
                    "doubles to and from a node; use plugin:="
                )


def _lacking_in_imu(root: Element) -> list[str]:
    name = ros2_control.imu_sensor(root)
    listed = _interfaces([x for x in root.findall("ros2_control/sensor") if x.get("name") == name])
    return [x for x in ros2_control.IMU_INTERFACES if ("state_interface", x) not in listed]


def pad_imu(root: Element) -> None:
    """Add a block that gives zeros, which mean "absent", for the parts that the IMU lacks.

    ros2_control's IMU broadcaster starts only with all ten interfaces.
    """
    if lacking := _lacking_in_imu(root):
        block = SubElement(root, "ros2_control", name="idapbc_imu_padding", type="system")
        SubElement(SubElement(block, "hardware"), "plugin").text = _CONSTANTS
        sensor = SubElement(block, "sensor", name=ros2_control.imu_sensor(root))
        for name in lacking:
            interface = SubElement(sensor, "state_interface", name=name)
            SubElement(interface, "param", name="initial_value").text = "0"
