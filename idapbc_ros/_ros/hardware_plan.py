"""What hardware.launch.py starts."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

from idapbc_ros import _bundled
from idapbc_ros._controller import storage
from idapbc_ros._export import plugin_export
from idapbc_ros._law.design import Design
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import driver_blocks, gazebo_model, plugins, ros2_control
from idapbc_ros._ros.launcher import Plan, Process, Values
from idapbc_ros._ros.plan_parts import (
    chosen_controller,
    controller_node,
    drawing,
    fed_by_manager,
    managed,
    showing,
    without_shared_memory,
)
from idapbc_ros._step import settings

_PATIENCE = 30


def _description(values: Values, design: Design, commands: list[str]) -> Element:
    description = None
    if values["robot"] and not storage.is_controller_file(
        spec := _bundled.spec_path(values["robot"])
    ):
        description = load_spec(spec).description
    description = drawing(design) if description is None else description
    if values["hardware_plugin"]:
        driver_blocks.give_to_driver(description, design.plant, values["hardware_plugin"], commands)
    driver_blocks.require_interfaces(description, design.plant, commands)
    ros2_control.mend_limits(description)
    plugins.require_hardware(description)
    if not values["plugin"]:
        driver_blocks.require_doubles(description, design.plant, commands)
        if design.plant.hardware.imu:
            driver_blocks.pad_imu(description)
    return description


def hardware_plan(values: Values, scratch: Path) -> Plan:
    """Write the manager's configuration, and return what to start."""
    path, design = chosen_controller(values, scratch)
    plant, nodes = design.plant, []
    gazebo_model.joint_driven(plant)
    commands = [drive.command for drive in plant.hardware.drives]
    if values["plugin"]:
        chosen = plugins.section(values, plant, {}, {})[plugin_export.NAME]["ros__parameters"]
        pairs = zip(plant.inputs, commands, strict=True)
        commands = [chosen.get(f"motors.{name}.interface", kind) for name, kind in pairs]
    else:
        ros2_control.command_interface(plant)
    if not values["plugin"] and not values["calibrate"]:
        cautious = settings.ON_HARDWARE | {"pause_timeout": values["state_timeout"]}
        nodes = [fed_by_manager(controller_node(values, path, scratch, defaults=cautious), design)]
    description = _description(values, design, commands)
    sensor, namespace = ros2_control.imu_sensor(description), values["namespace"]
    file, spawner = managed(
        values, design, scratch, commands[0], settings.ON_HARDWARE, {}, _PATIENCE, sensor, namespace
    )
    manager = Process(
        "controller_manager",
        "ros2_control_node",
        parameter_files=(file,),
        remappings=(("~/robot_description", "robot_description"),),
        essential=True,
        environment={} if values["plugin"] else without_shared_memory(),
    )
    return Plan([*nodes, manager, spawner, *showing(values, design, description)])
