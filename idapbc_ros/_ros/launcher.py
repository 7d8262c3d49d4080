"""A launch file as plain data, so that it can be tested without ``launch``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from idapbc_ros._description import expressions
from idapbc_ros._errors import InputError
from idapbc_ros._files import write_atomically
from idapbc_ros._ros import parameter_files
from idapbc_ros._runtime import settings
from idapbc_ros._runtime.settings import Parameter


@dataclass(frozen=True)
class Process:
    """One node. When an ``essential`` one exits, the launch ends."""

    package: str
    executable: str
    parameters: dict[str, Any] = field(default_factory=dict)
    parameter_files: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()
    remappings: tuple[tuple[str, str], ...] = ()
    essential: bool = False

    def files(self, scratch: Path) -> list[str]:
        """Return every parameter file, after writing ``parameters`` to the file ``scratch``.

        In a file, launch neither substitutes nor retypes their text.
        """
        if not self.parameters:
            return list(self.parameter_files)
        write_atomically(scratch, parameter_files.for_any_node(self.parameters))
        return [*self.parameter_files, str(scratch)]


@dataclass(frozen=True)
class Plan:
    """Nodes, and the world for Gazebo if there is one."""

    processes: list[Process]
    gazebo_arguments: str = ""


Values = Mapping[str, Any]


@dataclass(frozen=True)
class Launcher:
    """A launch file: its arguments, and the function from their values and a scratch folder."""

    arguments: tuple[Parameter, ...]
    function: Callable[[Values, Path], Plan]

    def plan(self, texts: Mapping[str, str], scratch: Path) -> Plan:
        """Read arguments as ``ros2 launch`` gives them, as text; empty means not given."""
        known = {argument.name: argument for argument in self.arguments}
        given = {name: _read(known.get(name), text) for name, text in texts.items() if text}
        values = settings.resolve(self.arguments, given)
        return self.function(values | {"given": given}, scratch)


def _read(argument: Parameter | None, text: str) -> Any:
    if argument is None or isinstance(argument.default, str):
        return text
    if isinstance(argument.default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        value = expressions.number(text)
    except InputError as error:
        raise InputError(f"{argument.name}: {error}") from error
    return int(value) if value.is_integer() else value
