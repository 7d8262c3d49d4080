"""Checking what users give to the functions of this package."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from matplotlib.axes import Axes

from idapbc_ros._controller.controller import Controller
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._reports.figures import Plane
from idapbc_ros._step.blueprint import Blueprint


def blueprint_of(controller: Controller) -> Blueprint:
    """Unwrap a controller."""
    if not isinstance(controller, Controller):
        raise InputError(
            "expected a Controller, from load_controller or synthesise; "
            f"found a {type(controller).__name__}"
        )
    return controller._blueprint


def number(value: Any, what: str, lower: float = -1e9, upper: float = 1e9) -> float:
    """Return a number that lies within bounds."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise InputError(f"{what} must be a number, not {value!r:.80}")
    if not lower <= float(value) <= upper:
        raise InputError(f"{what} must be from {lower:g} to {upper:g}, not {float(value):g}")
    return float(value)


def whole_number(value: Any, what: str, lower: int, upper: int) -> int:
    """Return a count that lies within bounds."""
    if not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {value!r:.80}")
    return int(number(value, what, lower, upper))


def mapping(given: Any, what: str) -> dict[str, Any]:
    """Return values by their names. None stands for no values."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must map names to values, not {given!r:.80}")
    return dict(given)


def by_joint(given: Any, what: str, joints: Sequence[str], *bounds: float) -> dict[str, float]:
    """Return a number for each joint that is named."""
    values = mapping(given, what)
    for name in values:
        if name not in joints:
            raise InputError(f"{what}: {unknown('joint', name, joints)}")
    return {name: number(x, f"{what} of '{name}'", *bounds) for name, x in values.items()}


def plane_of(names: Any, joints: Sequence[str], default: Plane) -> Plane:
    """Find two coordinates, named as the columns of a log. A joint's bare name is its position."""
    if names is None:
        return default
    places = {f"velocity:{name}": len(joints) + i for i, name in enumerate(joints)}
    choices = [*joints, *places]
    places |= {text: i for i, name in enumerate(joints) for text in (f"position:{name}", name)}
    if isinstance(names, str) or not isinstance(names, Sequence) or len(names) != 2:
        raise InputError(f"plane must be two names, such as {(choices[0], choices[-1])}")
    for name in map(str, names):
        if name not in places:
            raise InputError(f"plane: {unknown('coordinate', name, choices)}")
    across, up = (places[str(name)] for name in names)
    if across == up:
        raise InputError(f"plane must be two different coordinates, not '{names[0]}' twice")
    return across, up


def axes_of(given: Any) -> Axes:
    """Return the user's axes, or for None those of a new figure of pyplot's."""
    if given is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").subplots()
    if not isinstance(given, Axes):
        raise InputError(f"expected Matplotlib's Axes; found a {type(given).__name__}")
    return given
