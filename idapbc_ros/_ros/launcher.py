"""A launch file as plain data, so that it can be tested without ``launch``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
        given = settings.from_text(self.arguments, texts)
        values = settings.resolve(self.arguments, given)
        return self.function(values | {"given": given}, scratch)
