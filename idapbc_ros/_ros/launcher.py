"""A launch file as plain data, so that it can be tested without ``launch``."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from idapbc_ros._errors import DesignError, InputError, unknown
from idapbc_ros._files import write_atomically
from idapbc_ros._ros import parameter_files
from idapbc_ros._step import settings, spelling
from idapbc_ros._step.parameter import Parameter, from_text, resolve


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

# Arguments that other launch files often have, though they are like a name of ours.
_COMMONPLACE = (
    *("autostart", "output", "speed", "relay", "logs", "logging", "gpu", "replay", "plan"),
    *("warn", "word", "sensor_frame", "sensor_name", "sensor_type"),
    *("calibration", "calibrator", "recalibrate"),
)
# With a word added, these name something else: ``robot_x``, ``x_pose``.
_NOUNS = (
    *("robot", "controller", "params_file", "interface"),
    *("plugin", "gazebo", "calibrate", "pose"),
)
_FOR_A_PARENT = (
    "If that is an argument of a launch file that includes this one, "
    "put the include in a GroupAction with forwarding=False"
)


def _is_another(noun: str, name: str) -> bool:
    """Return whether ``name`` is one of ``_NOUNS`` with a word that makes it another thing."""
    if noun not in _NOUNS or name in (f"{noun}_file", f"{noun}_path"):
        return False
    return bool(re.fullmatch(f"{noun}_.+|.+_{noun}", name))


def _refuse_if_meant_for_us(name: str, known: list[str]) -> None:
    """Refuse an unknown argument that is nearly one of ``known``, or is a node's parameter."""
    if name in _COMMONPLACE:
        return
    if any(name == parameter.name for parameter in settings.GENERAL):
        raise InputError(f"{name} is no launch argument; set it in a params_file. {_FOR_A_PARENT}")
    if spelling.looks_like_ours(name, [each for each in known if not _is_another(each, name)]):
        raise InputError(f"{unknown('launch argument', name, known)}. {_FOR_A_PARENT}")


@dataclass(frozen=True)
class Launcher:
    """A launch file: its arguments, and the function from their values and a scratch folder."""

    arguments: tuple[Parameter, ...]
    function: Callable[[Values, Path], Plan]

    def plan(self, texts: Mapping[str, str], scratch: Path) -> Plan:
        """Read arguments as ``ros2 launch`` gives them, as text; empty means not given.

        A launch file that includes ours passes on all of its own arguments, and those are ignored.
        But one that seems meant for us, such as ``dryrun``, is refused. The values also hold the
        arguments that were ``given``, and the ``namespace`` that such a file has pushed.
        """
        known = [argument.name for argument in self.arguments]
        for name, text in texts.items():
            if text and name not in known:
                _refuse_if_meant_for_us(name, known)
        try:
            given = from_text(self.arguments, {k: x for k, x in texts.items() if k in known})
            values = resolve(self.arguments, given)
        except InputError as error:
            raise InputError(f"{error}. {_FOR_A_PARENT}") from error
        namespace = texts.get("ros_namespace", "").strip("/")
        return self.function(values | {"given": given, "namespace": namespace}, scratch)
