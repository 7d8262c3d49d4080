"""A launch file as plain data, so that it can be tested without ``launch``."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from idapbc_ros._errors import DesignError
from idapbc_ros._files import write_atomically
from idapbc_ros._ros import parameter_files
from idapbc_ros._runtime import settings
from idapbc_ros._runtime.settings import Parameter


@dataclass(frozen=True)
class Process:
    """One node, or with no ``package`` a plain command.

    The launch ends when one fails, or when an ``essential`` one exits. The one that is ``first``
    is stopped before any other.
    """

    package: str
    executable: str
    parameters: dict[str, Any] = field(default_factory=dict)
    parameter_files: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()
    remappings: tuple[tuple[str, str], ...] = ()
    essential: bool = False
    first: bool = False
    environment: dict[str, str] = field(default_factory=dict)

    def prefix(self, scratch: Path) -> str:
        """Return the command line that runs this process under its keeper."""
        keeper, role = Path(__file__).with_name("keeper.py"), "first" if self.first else "later"
        return shlex.join([sys.executable, "-IS", str(keeper), role, str(scratch / "first.lock")])

    def ends_launch(self, code: int) -> bool:
        """Return whether the launch should end, now that this process has exited.

        Raises:
            DesignError: It has failed, and so should the launch.
        """
        if code:
            raise DesignError(
                f"{self.executable} failed with exit code {code}; its own message is above"
            )
        return self.essential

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
    """What to start."""

    processes: list[Process]


Values = Mapping[str, Any]


@dataclass(frozen=True)
class Launcher:
    """A launch file: its arguments, and the function from their values and a scratch folder."""

    arguments: tuple[Parameter, ...]
    function: Callable[[Values, Path], Plan]

    def plan(self, texts: Mapping[str, str], scratch: Path) -> Plan:
        """Read arguments as ``ros2 launch`` gives them, as text; empty means not given.

        A launch file that includes ours may have arguments of its own. But one that is nearly
        the name of a switch of the node, such as ``dryrun``, is refused.
        """
        known = [argument.name for argument in self.arguments]
        switches = [
            p.name for p in settings.GENERAL if isinstance(p.default, bool) and p.name in known
        ]
        texts = {
            k: x for k, x in texts.items() if k in known or settings.looks_like_ours(k, switches)
        }
        given = settings.from_text(self.arguments, texts)
        values = settings.resolve(self.arguments, given)
        return self.function(values | {"given": given}, scratch)
