"""One parameter's declaration, and checking the values that are given for it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import PurePath
from typing import Any

import numpy as np

from idapbc_ros._description import expressions
from idapbc_ros._errors import InputError, unknown

_ON, _OFF = ("true", "yes", "on", "1"), ("false", "no", "off", "none", "0")
_BAGS = (".bag", ".db3", ".mcap")
# ROS's names for a base's limits, such as ``linear.x.max_velocity``, look like a group's.
_AXES = ("linear", "angular")


@dataclass(frozen=True)
class Parameter:
    """The default's type is the parameter's: bool, int, float, str, or a tuple for a list.

    Attributes:
        name: Plain, or like ``imu.scale``, or like ``joints.NAME.sign`` for one of a group.
        live: Whether it may change while running.
        names_file: Whether the value is empty, or else a file to write.
        in_step: Whether the step reads it. It is then in the exported C too, and no free text.
    """

    name: str
    default: Any
    description: str
    bounds: tuple[float, float] = (-1e9, 1e9)
    choices: tuple[Any, ...] = ()
    live: bool = False
    names_file: bool = False
    in_step: bool = True

    @property
    def group(self) -> str:
        """``joints`` for ``joints.NAME.sign``, and empty for a parameter that stands alone."""
        first = self.name.partition(".")[0]
        return first if self.name.count(".") > 1 and first not in _AXES else ""

    @property
    def variable(self) -> str:
        """Its name in the step and in C. A group shares one, such as the array ``joint_sign``."""
        if self.group:
            return f"{self.group.removesuffix('s')}_{self.name.rpartition('.')[2]}"
        return self.name.replace(".", "_")

    def check(self, value: Any) -> Any:
        """Return ``value`` in the right type, or refuse it. An integer may stand for a float."""
        if isinstance(self.default, tuple):
            return self._check_list(value, len(self.default))
        kind, value = type(self.default), value.item() if isinstance(value, np.generic) else value
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind:
            raise InputError(f"the parameter {self.name} must be a {kind.__name__}, not {value!r}")
        if self.choices and value not in self.choices:
            listed = ", ".join(map(str, self.choices))
            raise InputError(f"the parameter {self.name} must be one of {listed}, not {value!r}")
        if self.names_file and str(value).lower() in (*_ON, *_OFF):
            raise InputError(f"the parameter {self.name} must name a file, not {value!r}")
        if isinstance(value, (int, float)) and not self.bounds[0] <= value <= self.bounds[1]:
            lower, upper = self.bounds
            raise InputError(
                f"the parameter {self.name} must be from {lower:g} to {upper:g}, not {value}"
            )
        return value

    def _check_list(self, value: Any, length: int) -> list[float]:
        items = value.tolist() if hasattr(value, "tolist") else value
        numbers = isinstance(items, (list, tuple)) and all(map(_is_number, items))
        if not numbers or len(items) != length:
            raise InputError(
                f"the parameter {self.name} must be a list of {length} numbers, not {items!r}"
            )
        return [replace(self, default=0.0).check(float(item)) for item in items]

    def number(self, value: Any) -> float:
        """Return a value as the step holds it."""
        return float(self.choices.index(value) if isinstance(value, str) else value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def resolve(parameters: Iterable[Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every parameter's value: the given one, checked, or the default."""
    known = {parameter.name: parameter for parameter in parameters}
    for name in given:
        if name not in known:
            raise InputError(unknown("parameter", name, known))
    return {name: p.check(given.get(name, p.default)) for name, p in known.items()}


def from_text(parameters: Iterable[Parameter], texts: Mapping[str, str]) -> dict[str, Any]:
    """Read values from a command line, ready for ``resolve``. Empty text means not given."""
    known = {parameter.name: parameter for parameter in parameters}
    return {name: _read(known.get(name), text) for name, text in texts.items() if text}


def _file_name(parameter: Parameter, text: str) -> str:
    """Read a file's name. A parent launch file may mean a switch, a folder or a bag by it."""
    if text.lower() in _OFF:
        return ""
    if text.endswith("/") or PurePath(text).suffix.lower() in ("", *_BAGS):
        raise InputError(f"{parameter.name} must name a file such as log.csv, not {text!r}")
    return text


def _read(parameter: Parameter | None, text: str) -> Any:
    if parameter and parameter.names_file:
        return _file_name(parameter, text)
    if parameter is None or isinstance(parameter.default, str):
        return text
    if isinstance(parameter.default, tuple):
        item = replace(parameter, default=0.0)
        return [_read(item, each.strip()) for each in text.strip("[] ").split(",")]
    if isinstance(parameter.default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        value = expressions.number(text)
    except InputError as error:
        raise InputError(f"{parameter.name}: {error}") from error
    return int(value) if value.is_integer() else value


def sign(name: str, description: str) -> Parameter:
    """Return a parameter that is 1, or else −1."""
    return Parameter(name, 1.0, description, bounds=(-1, 1), choices=(-1.0, 1.0))


def units(sensor: str) -> list[Parameter]:
    """Return the parameters that say how a position sensor, such as ``joints.cart``, counts."""
    return [
        Parameter(
            f"{sensor}.scale", 1.0, "The radians or metres in one unit of a reading.", (1e-12, 1e9)
        ),
        Parameter(
            f"{sensor}.wrap",
            0.0,
            "The period at which a reading wraps, in its own units; 0 is none.",
            (0, 1e12),
        ),
    ]
