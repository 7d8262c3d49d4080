"""Each launch file: its arguments, and what it starts."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from idapbc_ros._errors import InputError
from idapbc_ros._ros import gazebo_model
from idapbc_ros._ros.gazebo_plan import gazebo_plan
from idapbc_ros._ros.hardware_plan import hardware_plan
from idapbc_ros._ros.launcher import Launcher, Plan, Process, Values
from idapbc_ros._ros.plan_parts import (
    NODE,
    chosen_controller,
    controller_node,
    drawing,
    for_start,
    given,
    pick,
    showing,
)
from idapbc_ros._ros.serial_plan import SERIAL, serial_plan
from idapbc_ros._ros.simulator_settings import SIMULATOR
from idapbc_ros._step.parameter import Parameter

_SIMULATOR = tuple(parameter for parameter in SIMULATOR if parameter.name != "controller")
_COMMON = (
    Parameter("robot", "", "A bundled robot, or a spec, which is synthesised without tuning."),
    Parameter("controller", "", "A controller file, in place of synthesising one for the robot."),
    Parameter("params_file", "", "A ROS parameter file for the controller node."),
    Parameter("rviz", False, "Show the robot in RViz."),
    *NODE,
)
_CALIBRATE = Parameter("calibrate", False, "Start the rig alone, for 'idapbc calibrate' to drive.")
_NOT_WHILE_CALIBRATING = ("plugin", "dry_run", "swing_up", "record", "bringup_check")


def _for_a_rig(
    arguments: tuple[Parameter, ...], function: Callable[[Values, Path], Plan]
) -> Launcher:
    """Return a launch file that also takes ``calibrate``."""

    def checked(values: Values, scratch: Path) -> Plan:
        for name in _NOT_WHILE_CALIBRATING:
            if values["calibrate"] and values.get(name):
                raise InputError(f"calibrate starts no controller, so leave out {name}:=")
        return function(values, scratch)

    return Launcher((*_COMMON, _CALIBRATE, *arguments), checked)


def _controller_plan(values: Values, scratch: Path) -> Plan:
    path, design = chosen_controller(values, scratch)
    return Plan(
        [
            controller_node(values, path, scratch),
            *(showing(values, design, drawing(design)) if values["rviz"] else []),
        ]
    )


def _sim_plan(values: Values, scratch: Path) -> Plan:
    path, design = chosen_controller(values, scratch, "cartpole")
    parameters = {"controller": path, **given(values, _SIMULATOR)}
    processes = [
        controller_node(values, path, scratch, defaults=for_start(values)),
        Process("idapbc_ros", "idapbc_simulator", parameters, essential=True),
    ]
    if values["rviz"]:
        processes += showing(values, design, drawing(design))
    return Plan(processes)


_PLUGIN = Parameter(
    "plugin", "", "A package from 'idapbc export --ros2-control', to run in place of the node."
)
_GAZEBO = (
    _PLUGIN,
    *pick(SIMULATOR, "tilt", "hanging"),
    Parameter("interface", "bridge", "How ROS reaches Gazebo.", choices=("bridge", "ros2_control")),
    Parameter(
        "gazebo",
        "auto",
        "gz is Garden or later; auto takes the one that is installed.",
        choices=("auto", *gazebo_model.FLAVOURS),
    ),
    Parameter("gui", True, "Open Gazebo's window."),
)
_HARDWARE = (
    _PLUGIN,
    Parameter(
        "hardware_plugin",
        "",
        "The motors' ros2_control system plugin, in place of the description's.",
    ),
)

LAUNCHERS = {
    "controller": Launcher(_COMMON, _controller_plan),
    "sim": Launcher(_COMMON + _SIMULATOR, _sim_plan),
    "gazebo": Launcher(_COMMON + _GAZEBO, gazebo_plan),
    "hardware": _for_a_rig(_HARDWARE, hardware_plan),
    "serial": _for_a_rig(SERIAL, serial_plan),
}
