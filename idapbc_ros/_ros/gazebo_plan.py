"""What gazebo.launch.py starts."""

from __future__ import annotations

import logging
import os
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._ros import gazebo_drives, gazebo_model, names
from idapbc_ros._ros.launcher import Plan, Process, Values
from idapbc_ros._ros.plan_parts import (
    chosen_controller,
    controller_node,
    fed_by_manager,
    for_start,
    managed,
    showing,
    write,
)
from idapbc_ros._simulation.rig import hanging, tilted

_LOG = logging.getLogger("idapbc_ros")
# Gazebo stalls for seconds while it starts. The robot stands still meanwhile, so that is no fault.
_PATIENT = {"state_timeout": 10.0}
# Controllers cannot activate while Gazebo is paused, so the spawner waits this many seconds.
_PATIENCE = 120


def _for_gazebo(path: str, design: Design, scratch: Path) -> tuple[str, Design]:
    """Gazebo has no dead zones and no delay, so the controller must not make up for them."""
    plant = gazebo_drives.without_dead_zones_and_delay(design.plant)
    if plant is design.plant:
        return path, design
    _LOG.warning("Gazebo simulates no dead zone and no delay, so the spec's are left out")
    law = Law(replace(design, plant=plant))
    storage.write(scratch / "for_gazebo.json", replace(storage.read(Path(path)), law=law))
    return str(scratch / "for_gazebo.json"), law.design


def _line(chosen: str) -> str:
    """Return the line of releases to run: the one that goes with this ROS, if it is installed."""
    if chosen != "auto":
        return chosen
    lines = ["fortress", "gz"] if os.environ.get("ROS_DISTRO") == "humble" else ["gz", "fortress"]
    return next((x for x in lines if shutil.which(gazebo_model.FLAVOURS[x].tool)), lines[0])


def _server(flavour: gazebo_model.Flavour, world: str, gui: bool) -> Process:
    """Gazebo itself, told where ROS keeps plugins and meshes."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    paths = {
        f"{flavour.variables}_RESOURCE_PATH": [str(Path(prefix, "share")) for prefix in prefixes],
        f"{flavour.variables}_SYSTEM_PLUGIN_PATH": [os.environ.get("LD_LIBRARY_PATH", "")],
    }
    environment = {
        name: os.pathsep.join(filter(None, [os.environ.get(name), *more]))
        for name, more in paths.items()
    }
    arguments = (flavour.verb, world) if gui else (flavour.verb, "-s", world)
    return Process("", flavour.tool, arguments=arguments, essential=True, environment=environment)


def gazebo_plan(values: Values, scratch: Path) -> Plan:
    """Write the model, the world and the bridge, and return what to start."""
    path, stated = chosen_controller(values, scratch, "cartpole")
    path, design = _for_gazebo(path, stated, scratch)
    plant, line, plugin = design.plant, _line(values["gazebo"]), values["plugin"]
    bridged, flavour = values["interface"] == "bridge" and not plugin, gazebo_model.FLAVOURS[line]
    if values["dry_run"]:
        raise InputError("Gazebo starts on the first command, and a dry_run sends none")
    if plugin and design is not stated:
        raise InputError(
            "the plugin makes up for a dead zone or a delay, and Gazebo has neither; "
            "launch without plugin:=, or export one from a spec without them"
        )
    away = (
        hanging(storage.read(Path(path))) if values["hanging"] else tilted(design, values["tilt"])
    )
    pose, defaults = plant.equilibrium + away[: plant.n], _PATIENT | dict(for_start(values))
    start = {} if plant.base.mobile else dict(zip(plant.joints, pose.tolist(), strict=True))
    model = gazebo_model.description(plant, start, design.rate)
    fixed: dict[str, Any] = {
        f"joints.{name}.offset": x for name, x in start.items() if name in plant.encoders
    }
    fixed |= gazebo_drives.scales(plant)
    processes = []
    if bridged:
        gazebo_model.add_bridge_plugins(model, plant, flavour)
    else:
        interface = gazebo_drives.interface(plant)
        claims = {f"motors.{name}.interface": interface for name in plant.inputs}
        file, spawner = managed(
            values, design, scratch, interface, defaults, fixed | claims, _PATIENCE, names.IMU
        )
        gazebo_model.add_control_plugin(model, plant, Path(file))
        processes.append(spawner)
    model_file = Path(write(scratch / "robot.urdf", model))
    world = write(
        scratch / "world.sdf", gazebo_model.world(plant, design.rate, model_file, flavour, pose)
    )
    bridge = write(scratch / "bridge.yaml", gazebo_model.bridge(plant, flavour, bridged))
    topic = (
        names.joint_topics(plant.inputs)[0]
        if bridged
        else names.SHOWN_EFFORT
        if plugin
        else names.COMMANDS
    )
    processes += [
        _server(flavour, world, values["gui"]),
        Process("ros_gz_bridge", "parameter_bridge", {"config_file": bridge}, essential=True),
        Process("idapbc_ros", "_idapbc_gazebo_starter", {"gazebo": line, "topic": topic}),
    ]
    if not plugin:
        fixed["output"] = "joints" if bridged else "array"
        node = controller_node(values, path, scratch, fixed, defaults)
        processes.append(node if bridged else fed_by_manager(node, design))
    if values["rviz"] or not bridged:
        processes += showing(values, design, model, use_sim_time=True)
    return Plan(processes)
