"""Installed pluginlib classes, and an exported controller's place in a launch."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from idapbc_ros._errors import InputError, unknown
from idapbc_ros._export import plugin_export
from idapbc_ros._plant.plant import Plant
from idapbc_ros._ros import parameter_files
from idapbc_ros._ros.launcher import Values
from idapbc_ros._step import spelling
from idapbc_ros._step.parameter import from_text, resolve


def _prefixes() -> list[Path]:
    return [Path(x) for x in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if x]


def hardware_classes() -> list[str]:
    """Return the hardware plugins that the ament index lists."""
    names = []
    for prefix in _prefixes():
        index = prefix / "share/ament_index/resource_index/hardware_interface__pluginlib__plugin"
        for file in (line for entry in index.glob("*") for line in entry.read_text().split()):
            with suppress(OSError, ElementTree.ParseError):
                classes = ElementTree.parse(prefix / file).iter("class")
                names += [each.get("name") or each.get("type", "") for each in classes]
    return names


def require_hardware(description: ElementTree.Element) -> None:
    """Refuse a driver that is not installed, for which the manager would wait for ever."""
    installed = hardware_classes()
    for plugin in description.findall("ros2_control/hardware/plugin"):
        if installed and (name := (plugin.text or "").strip()) not in installed:
            raise InputError(unknown("hardware plugin", name, installed))


def controller_file(package: str) -> Path:
    """Return the controller file from which an installed plugin was exported."""
    for prefix in _prefixes():
        if (file := prefix / "share" / package / plugin_export.CONTROLLER_FILE).is_file():
            return file
    raise InputError(
        f"no exported controller is installed as the package '{package}'; write it with "
        "'idapbc export --ros2-control', build it with colcon, and source the workspace"
    )


def texts_in_params_file(values: Values) -> dict[str, str]:
    """Return what the user's file gives to the controller, at the root or in its namespace."""
    if not values["params_file"]:
        return {}
    file = Path(values["params_file"])
    return parameter_files.texts_for(file, plugin_export.NAME, values["namespace"])


def section(values: Values, plant: Plant, defaults: Values, overriding: Values) -> dict[str, Any]:
    """Return the plugin's parameters. The user's file wins over ``defaults`` alone."""
    known, texts = plugin_export.parameters(plant), texts_in_params_file(values)
    ours = {
        name: x
        for name, x in texts.items()
        if spelling.looks_like_ours(name, [p.name for p in known])
    }
    given = {**defaults, **from_text(known, ours), **overriding}
    checked = resolve(known, given)
    for name in filter(checked.get, ("bringup_check", "record")):
        raise InputError(f"{name} needs the Python node; launch without plugin:=")
    return {plugin_export.NAME: {"ros__parameters": {name: checked[name] for name in given}}}
