"""What ros2_control needs, in Gazebo and on hardware."""

from __future__ import annotations

import math
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from idapbc_ros._errors import InputError
from idapbc_ros._law.design import Design
from idapbc_ros._plant.plant import Plant

# Controllers cannot activate while Gazebo is paused, so the spawner must be patient.
SPAWNER_ARGUMENTS = (
    *("joint_state_broadcaster", "effort_controller", "--activate-as-group"),
    *("--controller-manager-timeout", "120", "--switch-timeout", "120"),
)


def command_interface(plant: Plant) -> str:
    """Return the kind of command that the drives take. A forwarding controller serves one."""
    kinds = sorted({drive.command for drive in plant.hardware.drives})
    if len(kinds) > 1:
        raise InputError(
            f"the drives take {' and '.join(kinds)} commands, and this launch file forwards only "
            "one kind; use controller.launch.py, with 'output: joints' in a params_file"
        )
    return kinds[0]


def configuration(design: Design, interface: str) -> dict[str, Any]:
    """Return the controller manager's parameters, at the controller's rate."""
    manager = {
        "update_rate": math.ceil(design.rate),
        "joint_state_broadcaster": {"type": "joint_state_broadcaster/JointStateBroadcaster"},
        "effort_controller": {"type": "forward_command_controller/ForwardCommandController"},
    }
    forward = {"joints": list(design.plant.inputs), "interface_name": interface}
    return {
        "controller_manager": {"ros__parameters": manager},
        "effort_controller": {"ros__parameters": forward},
    }


def add_interfaces(root: Element, plant: Plant, plugin: str, interface: str) -> None:
    """Add state interfaces for every joint, and a command ``interface`` for the driven ones."""
    system = SubElement(root, "ros2_control", name="idapbc", type="system")
    SubElement(SubElement(system, "hardware"), "plugin").text = plugin
    for name in plant.joints:
        joint = SubElement(system, "joint", name=name)
        if name in plant.inputs:
            SubElement(joint, "command_interface", name=interface)
        for state in ("position", "velocity"):
            SubElement(joint, "state_interface", name=state)


def require_interfaces(root: Element, plant: Plant) -> None:
    """Refuse a description whose ``<ros2_control>`` cannot serve this controller."""
    offered = {
        (joint.get("name"), interface.tag, interface.get("name"))
        for joint in root.findall("ros2_control/joint")
        for interface in joint
    }
    if not offered:
        raise InputError(
            "the robot's description has no <ros2_control>: give the spec of one that has as "
            "robot:=, or name the driver with hardware_plugin:="
        )
    needed = [(name, "state_interface", "position") for name in plant.joints]
    for entry in needed + [
        (name, "command_interface", command_interface(plant)) for name in plant.inputs
    ]:
        if entry not in offered:
            raise InputError(
                f"<ros2_control> gives the joint '{entry[0]}' no {entry[2]} {entry[1]}"
            )
