"""The control step as a colcon package that holds a ros2_control controller.

The C++ is in ``plugin/`` and is the same for every robot. Only tables of data are written here.
"""

from __future__ import annotations

import csv
import io
import math
import re
from pathlib import Path
from string import Template
from typing import Any

from idapbc_ros import __version__
from idapbc_ros._controller import storage
from idapbc_ros._description.fields import to_quoted_yaml
from idapbc_ros._errors import InputError
from idapbc_ros._export import c_export
from idapbc_ros._graphs import c_code
from idapbc_ros._graphs.dialects import DOUBLE
from idapbc_ros._host import flight_format, frames, health, odometry, reporting
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step import settings, spelling, status
from idapbc_ros._step.assembly import whole_step
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import Reason
from idapbc_ros._step.parameter import Parameter

NAME = "idapbc_controller"
CONTROLLER_FILE, CONFIGURATION = "config/controller.json", "config/controllers.yaml"
MARK = "Written by 'idapbc export'"
# What the plugin reads from the step's memory, by its name there and in ``status``.
_PLACES = {
    "Trips": "trips",
    "Pose": "pose",
    "Origin": "origin",
    "Target": "joint_target",
    "Setpoint": "setpoint",
    "SetpointVelocity": "setpoint_velocity",
    "Lean": "lean",
    "Stood": "has_stood",
}


def parameters(plant: Plant) -> list[Parameter]:
    """Return the plugin's parameters: the node's, and the interface of each drive."""
    interfaces = [
        Parameter(f"motors.{name}.interface", drive.command, "The command interface to claim.")
        for name, drive in zip(plant.inputs, plant.hardware.drives, strict=True)
    ]
    return [*settings.GENERAL, *settings.for_plant(plant), *interfaces]


def _value(value: Any) -> str:
    if isinstance(value, str):
        return f"std::string({c_export.string(value)})"
    if isinstance(value, tuple):
        return f"std::vector<double>{{{', '.join(map(_value, value))}}}"
    if isinstance(value, float):
        return DOUBLE.literal(value)
    return str(value).lower() if isinstance(value, bool) else f"std::int64_t{{{value}}}"


def _constant(name: str, value: float | str | tuple[tuple[str, str], ...]) -> str:
    """Return the C++ for a number, a text, or a table of pairs of texts."""
    name = "k" + name.title().replace("_", "")
    if isinstance(value, str):
        return f"constexpr const char * {name} = {c_export.string(value)};"
    if isinstance(value, tuple):
        rows = (f"\n  {{{', '.join(map(c_export.string, row))}}}" for row in value)
        return f"constexpr const char * {name}[][2] = {{{','.join(rows)}}};"
    return f"constexpr double {name} = {DOUBLE.literal(float(value))};"


def _places(blueprint: Blueprint) -> str:
    places = status.outputs(whole_step(blueprint).program)
    found = {name: places[field] for name, field in _PLACES.items() if field in places}
    return ", ".join(f"k{name}At = {place.start}" for name, place in found.items())


def _wheel_tables(plant: Plant) -> str:
    links = frames.links_of(plant).items()
    rows = (f"{{{c_export.string(name)}, {_value(tuple(pose))}}}" for name, pose in links)
    code = c_code.emit(odometry.graph(plant), "odometry_numbers", DOUBLE)
    fields = {
        "footprint": c_export.string(frames.footprint_of(plant)),
        "links": ",\n    ".join(rows),
        "code": code.replace("*restrict ", "*"),
    }
    return _filled("wheels.inc", fields)


def _tables(blueprint: Blueprint) -> str:
    plant, rows = blueprint.design.plant, []
    members, leading = c_export.members(plant), atlas_for(blueprint.design).chart.leading
    for each in parameters(plant):
        member = members.get(each.name)
        joint = each.name.removeprefix("joints.").removesuffix(".target")
        cells = [
            c_export.string(each.name),
            _value(each.default),
            c_export.string(each.description),
        ]
        cells += [
            *(DOUBLE.literal(float(x)) for x in each.bounds),
            f"{{{', '.join(map(_value, each.choices))}}}",
        ]
        cells.append(f"offsetof(law_parameters, {member})" if member else "-1")
        cells.append(str(plant.joints.index(joint) if each.live and each.group else -1))
        rows.append(f"{{{', '.join(cells)}}}")
    fields = {
        "parameters": ",\n    ".join(rows),
        "reasons": ",\n    ".join(c_export.string(reason.value) for reason in Reason),
        "lowest_rate": DOUBLE.literal(float(blueprint.findings.lowest_rate)),
        "needed_rate": DOUBLE.literal(float(health.needed_rate(blueprint))),
        "reporting": "\n".join(
            _constant(name, value) for name, value in vars(reporting).items() if name.isupper()
        ),
        "places": _places(blueprint),
        "wheels": "" if plant.base.refusal("steer") else _wheel_tables(plant),
        "leads": ", ".join(_value(i in leading) for i in range(plant.n)),
        "wrapped": ", ".join(map(_value, blueprint.design.wrapped.tolist())),
        "groups": ", ".join(map(c_export.string, spelling.GROUPS)),
        "alike_percent": str(spelling.ALIKE_PERCENT),
    }
    return _filled("tables.inc", fields)


def _flight_tables(blueprint: Blueprint) -> str:
    columns = flight_format.columns(blueprint.design.plant, whole_step(blueprint).program)
    names, header = [column.name for column in columns], io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(flight_format.header(columns))
    constants = {k: x for k, x in vars(flight_format).items() if re.fullmatch("[A-Z][A-Z_]*", k)}
    fields = {
        "constants": "\n".join(_constant(f"FLIGHT_{name}", x) for name, x in constants.items()),
        "places": ", ".join(str(column.place) for column in columns),
        "measured": ", ".join(_value(column.measured) for column in columns),
        "header": c_export.string(header.getvalue()),
        "controller": c_export.string(storage.text_without_plan(blueprint)),
    }
    fields |= {name: str(names.index(name)) for name in ("dt", "usable", "trips")}
    return _filled("flight.inc", fields)


def _filled(name: str, fields: dict[str, str]) -> str:
    return Template((c_export.TEMPLATES / f"{name}.in").read_text()).substitute(fields)


def manager_settings(rate: float, controllers: dict[str, str]) -> dict[str, Any]:
    """Return the controller manager's section, for these controllers and their types."""
    types = {
        "joint_state_broadcaster": "joint_state_broadcaster/JointStateBroadcaster"
    } | controllers
    # The step keeps its own limits. The manager's would meet scaled commands and raw readings.
    values = {"update_rate": math.ceil(rate), "enforce_command_limits": False}
    values |= {name: {"type": kind} for name, kind in types.items()}  # type: ignore[misc]
    return {"controller_manager": {"ros__parameters": values}}


def export(blueprint: Blueprint, package: str) -> dict[str, str]:
    """Return the content of each file, by its path in the package."""
    plant = blueprint.design.plant
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)+", package) or package == "idapbc_ros":
        raise InputError(
            f"the package's name '{package}' must be two or more words of small letters and "
            "digits, joined by _, such as my_balancer; --prefix sets it"
        )
    if plant.mechanism.thrusters:
        raise InputError("ros2_control drives joints, and this robot has thrusters")
    fields = {"package": package, "version": __version__}
    files = {
        name: _filled(name, fields) for name in ("package.xml", "CMakeLists.txt", "plugin.xml")
    }
    sources = {
        path.name: path.read_text() for path in Path(__file__).with_name("plugin").glob("*pp")
    }
    sources |= c_export.export(blueprint, "law")
    sources |= {"tables.inc": _tables(blueprint), "flight.inc": _flight_tables(blueprint)}
    files |= {f"src/{name}": text for name, text in sorted(sources.items())}
    configuration = manager_settings(blueprint.design.rate, {NAME: f"{package}/Controller"})
    configuration[NAME] = {"ros__parameters": dict(settings.ON_HARDWARE)}
    files[CONFIGURATION] = to_quoted_yaml(configuration)
    return files | {CONTROLLER_FILE: storage.text_of(blueprint)}
