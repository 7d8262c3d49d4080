"""What gazebo.launch.py starts."""

from __future__ import annotations

import logging
import os
import shlex
from dataclasses import replace
from pathlib import Path

from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._ros import gazebo_drives, gazebo_model, names, ros2_control
from idapbc_ros._ros.launcher import Plan, Process, Values
from idapbc_ros._ros.plan_parts import (
    SPAWNER,
    chosen_controller,
    controller_node,
    for_start,
    showing,
    write,
)
from idapbc_ros._simulation.rig import hanging, tilted

_LOG = logging.getLogger("idapbc_ros")


def _for_gazebo(path: str, design: Design, scratch: Path) -> tuple[str, Design]:
    """Gazebo has no dead zones and no delay, so the controller must not make up for them."""
    plant = gazebo_drives.without_dead_zones_and_delay(design.plant)
    if plant is design.plant:
        return path, design
    _LOG.warning("Gazebo simulates no dead zone and no delay, so the spec's are left out")
    law = Law(replace(design, plant=plant))
    storage.write(scratch / "for_gazebo.json", replace(storage.read(Path(path)), law=law))
    return str(scratch / "for_gazebo.json"), law.design


def gazebo_plan(values: Values, scratch: Path) -> Plan:
    """Write the model, the world and the bridge, and return what to start."""
    path, design = chosen_controller(values, scratch, "cartpole")
    path, design = _for_gazebo(path, design, scratch)
    plant, bridged = design.plant, values["interface"] == "bridge"
    if values["dry_run"]:
        raise InputError("Gazebo starts on the first command, and a dry_run sends none")
    line = values["gazebo"]
    if line == "auto":
        line = "fortress" if os.environ.get("ROS_DISTRO") == "humble" else "gz"
    flavour = gazebo_model.FLAVOURS[line]
    away = (
        hanging(storage.read(Path(path))) if values["hanging"] else tilted(design, values["tilt"])
    )
    pose = plant.equilibrium + away[: plant.n]
    start = dict(zip(plant.joints, pose.tolist(), strict=True))
    model = gazebo_model.description(plant, start)
    if bridged:
        gazebo_model.add_bridge_plugins(model, plant, flavour)
    else:
        forwarding = ros2_control.configuration(design, gazebo_drives.interface(plant))
        configuration = write(scratch / "ros2_control.yaml", forwarding)
        gazebo_model.add_control_plugin(model, plant, Path(configuration))
    model_file = Path(write(scratch / "robot.urdf", model))
    world = write(
        scratch / "world.sdf", gazebo_model.world(plant, design.rate, model_file, flavour)
    )
    bridge = write(scratch / "bridge.yaml", gazebo_model.bridge(plant, flavour, bridged))
    offsets = {f"joints.{name}.offset": position for name, position in start.items()}
    offsets |= gazebo_drives.scales(plant)
    topic = names.joint_topics(plant.inputs)[0] if bridged else names.COMMANDS
    processes = [
        controller_node(
            values,
            path,
            scratch,
            {"output": "joints" if bridged else "array", **offsets},
            for_start(values),
        ),
        Process("ros_gz_bridge", "parameter_bridge", {"config_file": bridge}, essential=True),
        Process("idapbc_ros", "_idapbc_gazebo_starter", {"gazebo": line, "topic": topic}),
    ]
    if values["rviz"] or not bridged:
        processes += showing(values, model, use_sim_time=True)
    return Plan(
        processes + [SPAWNER] * (not bridged),
        ("" if values["gui"] else "-s ") + shlex.quote(world),
    )
