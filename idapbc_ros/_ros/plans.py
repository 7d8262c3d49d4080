"""What each launch file starts."""

from __future__ import annotations

import logging
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import yaml

from idapbc_ros import _bundled
from idapbc_ros._controller import storage
from idapbc_ros._description import urdf_writer
from idapbc_ros._errors import InputError
from idapbc_ros._files import write_atomically
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import gazebo_drives, gazebo_model, names, parameter_files, ros2_control
from idapbc_ros._ros.launcher import Launcher, Plan, Process, Values
from idapbc_ros._ros.simulator_settings import SIMULATOR
from idapbc_ros._runtime import settings
from idapbc_ros._runtime.settings import Parameter
from idapbc_ros._simulation.rig import hanging, tilted

_LOG = logging.getLogger("idapbc_ros")


def _pick(parameters: tuple[Parameter, ...], *chosen: str) -> tuple[Parameter, ...]:
    return tuple(parameter for parameter in parameters if parameter.name in chosen)


_NODE = _pick(
    settings.GENERAL,
    *("state_timeout", "latch", "engage", "swing_up", "sensor_check", "dry_run", "bringup_check"),
)
_SIMULATOR = tuple(parameter for parameter in SIMULATOR if parameter.name != "controller")
_COMMON = (
    Parameter("robot", "", "A bundled robot, or a spec, which is synthesised without tuning."),
    Parameter("controller", "", "A controller file, in place of synthesising one for the robot."),
    Parameter("params_file", "", "A ROS parameter file for the controller node."),
    Parameter("rviz", False, "Show the robot in RViz."),
    *_NODE,
)


def _controller(values: Values, scratch: Path, default: str = "") -> tuple[str, Design]:
    """Return the controller file and its design. Motors get no default robot."""
    chosen = values["controller"] or values["robot"] or default
    if not chosen:
        raise InputError(
            f"give controller:=FILE, or robot:= a spec or one of {', '.join(_bundled.names())}"
        )
    path = _bundled.controller_path(chosen)
    if not values["controller"] and not storage.is_controller_file(path):
        from idapbc_ros._synthesis.pipeline import synthesise

        controller, path = synthesise(path, tune=False), scratch / "controller.json"
        controller.save(path)
    return str(path.resolve()), storage.read(path).design


def _given(values: Values, parameters: tuple[Parameter, ...]) -> dict[str, Any]:
    return {p.name: values[p.name] for p in parameters if p.name in values["given"]}


def _node(
    values: Values,
    path: str,
    scratch: Path,
    fixed: Values | None = None,
    defaults: Values | None = None,
) -> Process:
    """The user's file wins over ``defaults``. ``fixed`` and the launch arguments win over both."""
    parameters = {"controller": path, **(fixed or {}), **_given(values, _NODE)}
    texts = {"defaults.yaml": parameter_files.for_any_node(defaults) if defaults else ""}
    if values["params_file"]:
        texts["params_file.yaml"] = parameter_files.without(Path(values["params_file"]), parameters)
    files = tuple(str(scratch / name) for name, text in texts.items() if text)
    for file in map(Path, files):
        write_atomically(file, texts[file.name])
    return Process("idapbc_ros", "idapbc_controller", parameters, files, essential=True)


def _write(path: Path, content: Any) -> str:
    text = tostring(content, "unicode") if isinstance(content, Element) else yaml.safe_dump(content)
    write_atomically(path, text)
    return str(path)


def _drawing(design: Design) -> Element:
    robot = urdf_writer.with_shapes(design.plant.robot(), meshes=True)
    return urdf_writer.to_urdf(urdf_writer.anchored(robot))


def _showing(values: Values, description: Element, **parameters: Any) -> list[Process]:
    text = tostring(description, "unicode")
    publisher = Process(
        "robot_state_publisher", "robot_state_publisher", {"robot_description": text, **parameters}
    )
    children = {child.get("link") for child in description.findall("joint/child")}
    base = next(
        (
            p.get("link", "")
            for p in description.findall("joint/parent")
            if p.get("link") not in children
        ),
        "world",
    )
    arguments = ("-d", str(_bundled.share() / "config/robot.rviz"), "-f", base)
    return [
        publisher,
        *[Process("rviz2", "rviz2", parameters, arguments=arguments)] * values["rviz"],
    ]


def _controller_plan(values: Values, scratch: Path) -> Plan:
    path, design = _controller(values, scratch)
    return Plan(
        [
            _node(values, path, scratch),
            *(_showing(values, _drawing(design)) if values["rviz"] else []),
        ]
    )


def _for_start(values: Values) -> Values:
    """To ask a simulation to start from hanging is to ask for the swing-up."""
    return {"swing_up": True} if values["hanging"] else {}


def _sim_plan(values: Values, scratch: Path) -> Plan:
    path, design = _controller(values, scratch, "cartpole")
    parameters = {"controller": path, **_given(values, _SIMULATOR)}
    simulator = Process("idapbc_ros", "idapbc_simulator", parameters, essential=True)
    return Plan(
        [
            _node(values, path, scratch, defaults=_for_start(values)),
            simulator,
            *(_showing(values, _drawing(design)) if values["rviz"] else []),
        ]
    )


_SPAWNER = Process("controller_manager", "spawner", arguments=ros2_control.SPAWNER_ARGUMENTS)


def _for_gazebo(path: str, design: Design, scratch: Path) -> tuple[str, Design]:
    """Gazebo has no dead zones and no delay, so the controller must not make up for them."""
    plant = gazebo_drives.without_dead_zones_and_delay(design.plant)
    if plant is design.plant:
        return path, design
    _LOG.warning("Gazebo simulates no dead zone and no delay, so the spec's are left out")
    law = Law(replace(design, plant=plant))
    storage.write(scratch / "for_gazebo.json", replace(storage.read(Path(path)), law=law))
    return str(scratch / "for_gazebo.json"), law.design


def _gazebo_plan(values: Values, scratch: Path) -> Plan:
    path, design = _controller(values, scratch, "cartpole")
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
        configuration = _write(scratch / "ros2_control.yaml", forwarding)
        gazebo_model.add_control_plugin(model, plant, Path(configuration))
    model_file = Path(_write(scratch / "robot.urdf", model))
    world = _write(
        scratch / "world.sdf", gazebo_model.world(plant, design.rate, model_file, flavour)
    )
    bridge = _write(scratch / "bridge.yaml", gazebo_model.bridge(plant, flavour, bridged))
    offsets = {f"joints.{name}.offset": position for name, position in start.items()}
    offsets |= gazebo_drives.scales(plant)
    topic = names.joint_topics(plant.inputs)[0] if bridged else names.COMMANDS
    processes = [
        _node(
            values,
            path,
            scratch,
            {"output": "joints" if bridged else "array", **offsets},
            _for_start(values),
        ),
        Process("ros_gz_bridge", "parameter_bridge", {"config_file": bridge}, essential=True),
        Process("idapbc_ros", "_idapbc_gazebo_starter", {"gazebo": line, "topic": topic}),
    ]
    if values["rviz"] or not bridged:
        processes += _showing(values, model, use_sim_time=True)
    return Plan(
        processes + [_SPAWNER] * (not bridged),
        ("" if values["gui"] else "-s ") + shlex.quote(world),
    )


def _hardware_plan(values: Values, scratch: Path) -> Plan:
    path, design = _controller(values, scratch)
    gazebo_model.joint_driven(design.plant)
    description, interface = None, ros2_control.command_interface(design.plant)
    if values["robot"] and not storage.is_controller_file(
        spec := _bundled.spec_path(values["robot"])
    ):
        description = load_spec(spec).description
    description = _drawing(design) if description is None else description
    if values["hardware_plugin"]:
        for block in description.findall("ros2_control"):
            description.remove(block)
        ros2_control.add_interfaces(description, design.plant, values["hardware_plugin"], interface)
    ros2_control.require_interfaces(description, design.plant)
    manager = Process(
        "controller_manager",
        "ros2_control_node",
        parameter_files=(
            _write(scratch / "ros2_control.yaml", ros2_control.configuration(design, interface)),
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
    node = _node(values, path, scratch, defaults=cautious)
    return Plan([node, manager, _SPAWNER, *_showing(values, description)])


_GAZEBO = (
    *_pick(SIMULATOR, "tilt", "hanging"),
    Parameter("interface", "bridge", "How ROS reaches Gazebo.", choices=("bridge", "ros2_control")),
    Parameter(
        "gazebo",
        "auto",
        "gz is Garden or later; auto is fortress on Humble.",
        choices=("auto", *gazebo_model.FLAVOURS),
    ),
    Parameter("gui", True, "Open Gazebo's window."),
)
_HARDWARE = (
    Parameter(
        "hardware_plugin", "", "A ros2_control system plugin, in place of the description's."
    ),
)

LAUNCHERS = {
    "controller": Launcher(_COMMON, _controller_plan),
    "sim": Launcher(_COMMON + _SIMULATOR, _sim_plan),
    "gazebo": Launcher(_COMMON + _GAZEBO, _gazebo_plan),
    "hardware": Launcher(_COMMON + _HARDWARE, _hardware_plan),
}
