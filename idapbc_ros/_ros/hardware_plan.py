"""What hardware.launch.py starts."""

from __future__ import annotations

from pathlib import Path

from idapbc_ros import _bundled
from idapbc_ros._controller import storage
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import gazebo_model, ros2_control
from idapbc_ros._ros.launcher import Plan, Process, Values
from idapbc_ros._ros.plan_parts import (
    SPAWNER,
    chosen_controller,
    controller_node,
    drawing,
    showing,
    write,
)


def hardware_plan(values: Values, scratch: Path) -> Plan:
    """Write the manager's configuration, and return what to start."""
    path, design = chosen_controller(values, scratch)
    gazebo_model.joint_driven(design.plant)
    description, interface = None, ros2_control.command_interface(design.plant)
    if values["robot"] and not storage.is_controller_file(
        spec := _bundled.spec_path(values["robot"])
    ):
        description = load_spec(spec).description
    description = drawing(design) if description is None else description
    if values["hardware_plugin"]:
        for block in description.findall("ros2_control"):
            description.remove(block)
        ros2_control.add_interfaces(description, design.plant, values["hardware_plugin"], interface)
    ros2_control.require_interfaces(description, design.plant)
    manager = Process(
        "controller_manager",
        "ros2_control_node",
        parameter_files=(
            write(scratch / "ros2_control.yaml", ros2_control.configuration(design, interface)),
        ),
        remappings=(("~/robot_description", "/robot_description"),),
        essential=True,
    )
    cautious = {
        "engage": "gentle",
        "latch": True,
        "sensor_check": True,
        "pause_timeout": values["state_timeout"],
    }
    node = controller_node(values, path, scratch, defaults=cautious)
    return Plan([node, manager, SPAWNER, *showing(values, description)])
