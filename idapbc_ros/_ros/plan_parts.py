"""The pieces that several launch plans share."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from idapbc_ros import _bundled
from idapbc_ros._controller import storage
from idapbc_ros._description import urdf_writer
from idapbc_ros._description.fields import to_quoted_yaml
from idapbc_ros._errors import InputError
from idapbc_ros._export import plugin_export
from idapbc_ros._files import write_atomically
from idapbc_ros._host import frames
from idapbc_ros._law.design import Design
from idapbc_ros._plant.plant import HOME
from idapbc_ros._ros import names, parameter_files, plugins
from idapbc_ros._ros.launcher import Process, Values
from idapbc_ros._step import settings
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.references.driving_limits import DRIVING

_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
_TRUE_TO_ROS = ("true", "yes", "y", "on")
_BROADCASTER, _FORWARDER = "imu_sensor_broadcaster", "effort_controller"


def pick(parameters: tuple[Parameter, ...], *chosen: str) -> tuple[Parameter, ...]:
    """Return the parameters of these names."""
    return tuple(parameter for parameter in parameters if parameter.name in chosen)


NODE = (
    *pick(settings.GENERAL, "state_timeout", "latch", "engage", "swing_up", "sensor_check"),
    *pick(settings.GENERAL, "move_speed", "dry_run", "bringup_check", "record"),
    Parameter("pose", HOME, "The pose to hold, among the spec's."),
    *(parameter for parameter in DRIVING if "." in parameter.name),
)


def _exported_controller(values: Values) -> tuple[str, Design]:
    file = plugins.controller_file(values["plugin"])
    blueprint = storage.read(file)
    if values["controller"]:
        wanted = storage.read(_bundled.controller_path(values["controller"]))
        if storage.text_of(wanted) != storage.text_of(blueprint):
            raise InputError(
                f"the plugin '{values['plugin']}' was not exported from {values['controller']}; "
                "export and build it again"
            )
    return str(file), blueprint.design


def chosen_controller(values: Values, scratch: Path, default: str = "") -> tuple[str, Design]:
    """Return the controller file and its design. Motors get no default robot."""
    if values.get("plugin"):
        return _exported_controller(values)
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


def given(values: Values, parameters: tuple[Parameter, ...]) -> dict[str, Any]:
    """Return those of the parameters that were given as launch arguments."""
    return {p.name: values[p.name] for p in parameters if p.name in values["given"]}


def without_shared_memory() -> dict[str, str]:
    """With Fast DDS's shared memory, a new listener can freeze a process for 0.3 s."""
    return {_TRANSPORTS: os.environ.get(_TRANSPORTS, "UDPv4")}


def controller_node(
    values: Values,
    path: str,
    scratch: Path,
    fixed: Values | None = None,
    defaults: Values | None = None,
) -> Process:
    """The user's file wins over ``defaults``. ``fixed`` and the launch arguments win over both."""
    parameters = {"controller": path, **(fixed or {}), **given(values, NODE)}
    texts = {"defaults.yaml": parameter_files.for_any_node(defaults) if defaults else ""}
    if values["params_file"]:
        texts["params_file.yaml"] = parameter_files.without(Path(values["params_file"]), parameters)
    files = tuple(str(scratch / name) for name, text in texts.items() if text)
    for file in map(Path, files):
        write_atomically(file, texts[file.name])
    return Process(
        "idapbc_ros",
        "idapbc_controller",
        parameters,
        files,
        essential=True,
        first=True,
        environment=without_shared_memory(),
    )


def write(path: Path, content: Any) -> str:
    """Write XML or YAML, and return the path."""
    text = tostring(content, "unicode") if isinstance(content, Element) else to_quoted_yaml(content)
    write_atomically(path, text)
    return str(path)


def drawing(design: Design) -> Element:
    """Return a URDF of the plant, with shapes to show."""
    robot = urdf_writer.anchored(urdf_writer.with_shapes(design.plant.robot(), meshes=True))
    return urdf_writer.to_urdf(urdf_writer.unanchored(robot) if design.plant.base.mobile else robot)


def _root_of(description: Element) -> str:
    children = {child.get("link") for child in description.findall("joint/child")}
    parents = (parent.get("link", "") for parent in description.findall("joint/parent"))
    return next((name for name in parents if name not in children), "world")


def _from_root(description: Element, root: str) -> Element:
    """Return a copy without the ground and scenery, which would give ``root`` a second parent."""
    joints = {
        joint: [end.get("link") for tag in ("parent", "child") for end in joint.findall(tag)]
        for joint in description.findall("joint")
    }
    if not any(root in ends[1:] for ends in joints.values()):
        return description
    kept = [root]
    for link in kept:
        kept += [str(ends[-1]) for ends in joints.values() if ends[0] == link]
    dropped = [joint for joint, ends in joints.items() if ends[0] not in kept]
    dropped += [link for link in description.findall("link") if link.get("name") not in kept]
    pruned = Element(description.tag, description.attrib)
    pruned.extend(part for part in description if part not in dropped)
    return pruned


def showing(
    values: Values, design: Design, description: Element, **parameters: Any
) -> list[Process]:
    """Return the publisher of the description, and RViz if it was asked for."""
    fixed, own = _root_of(description), {}
    if design.plant.base.mobile:
        description = _from_root(description, next(iter(frames.links_of(design.plant))))
        texts = plugins.texts_in_params_file(values)
        prefix = frames.prefix_of(texts.get("tf_frame_prefix", ""), values["namespace"])
        fixed = prefix + texts.get("odom_frame_id", names.ODOMETRY)
        own = {"frame_prefix": prefix} if prefix else {}
    own = {"robot_description": tostring(description, "unicode"), **own, **parameters}
    arguments = ("-d", str(_bundled.share() / "config/robot.rviz"), "-f", fixed)
    return [
        Process("robot_state_publisher", "robot_state_publisher", own),
        *[Process("rviz2", "rviz2", parameters, arguments=arguments)] * values["rviz"],
    ]


def fed_by_manager(node: Process, design: Design) -> Process:
    """Return the controller node, listening for any IMU where ros2_control broadcasts it."""
    remappings = ((names.IMU, f"{_BROADCASTER}/imu"),) if design.plant.hardware.imu else ()
    return replace(node, remappings=remappings)


def for_start(values: Values) -> Values:
    """To ask a simulation to start from hanging is to ask for the swing-up."""
    shaking = values["record"] or values["bringup_check"]
    return {"swing_up": True} if values["hanging"] and not shaking else {}


def _is_dry_run(values: Values) -> bool:
    """Return the controller node's ``dry_run``, which the user's file may also set."""
    if "dry_run" in values["given"] or values.get("calibrate"):
        return bool(values["dry_run"])
    return plugins.texts_in_params_file(values).get("dry_run", "").lower() in _TRUE_TO_ROS


def managed(
    values: Values,
    design: Design,
    scratch: Path,
    interface: str,
    defaults: Values,
    fixed: Values,
    patience: int,
    sensor: str = "",
    namespace: str = "",
) -> tuple[str, Process]:
    """Return the file for ros2_control's manager, and the spawner of its controllers.

    They are the exported plugin, or else one that forwards the node's commands to an ``interface``.
    A dry run has no forwarding, since to claim a command interface arms some drives.
    The spawner gives up after ``patience`` seconds. The node gets the IMU named ``sensor``.
    The manager runs in ``namespace``.
    """
    if values["plugin"]:
        kinds = {plugin_export.NAME: f"{values['plugin']}/Controller"}
        own = plugins.section(values, design.plant, defaults, {**fixed, **given(values, NODE)})
    elif _is_dry_run(values):
        kinds, own = {}, {}
    else:
        kinds = {_FORWARDER: "forward_command_controller/ForwardCommandController"}
        forwarded = {"joints": design.plant.inputs, "interface_name": interface}
        own = {_FORWARDER: {"ros__parameters": forwarded}}
    if (imu := design.plant.hardware.imu) and not values["plugin"]:
        kinds[_BROADCASTER] = f"{_BROADCASTER}/IMUSensorBroadcaster"
        own[_BROADCASTER] = {"ros__parameters": {"sensor_name": sensor, "frame_id": imu.link}}
    sections = plugin_export.manager_settings(design.rate, kinds) | own
    if namespace:
        sections = {f"/{namespace}/{name}": section for name, section in sections.items()}
    file = write(scratch / "ros2_control.yaml", sections)
    # Newer managers do not pass their own file on to a controller.
    arguments = ["joint_state_broadcaster", *kinds, "--activate-as-group", "--param-file", file]
    arguments += ["--controller-manager-timeout", str(patience), "--switch-timeout", str(patience)]
    return file, Process("controller_manager", "spawner", arguments=tuple(arguments))
