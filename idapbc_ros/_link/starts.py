"""The bridge's own parameters, and the frame with which it starts a board."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._link.layout import Kind, Layout
from idapbc_ros._plant import drives
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.drives import command_limits
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.processor import Processor
from idapbc_ros._step.sensing.plausibility import Possible

# The default timeout: so many seconds, or so many periods if that is longer.
_TIMEOUT, _TIMEOUT_PERIODS = 0.045, 2.5

LINK = (
    Parameter("port", "", "The board's serial port, such as /dev/ttyACM0."),
    Parameter("baud", 0, "The sketch's baud rate; 0 is that of the exported examples.", (0, 1e8)),
    Parameter(
        "link_timeout",
        0.0,
        "Seconds of silence after which the board gives the safe command; 0 is 0.045.",
        (0, 60),
    ),
)


def _as_on_board(parameter: Parameter, number: float) -> Parameter:
    """Return a parameter whose default is a float that the board has sent."""
    default = parameter.default
    if number == np.float32(parameter.number(default)):
        return parameter
    if isinstance(default, float):
        # The shortest text gives 0.4 back, and not 0.40000001, which may be out of range.
        value: Any = float(str(np.float32(number)))
    elif isinstance(default, str):
        value = dict(enumerate(parameter.choices)).get(number, str(number))  # type: ignore[call-overload]
    else:
        value = type(default)(number) if np.isfinite(number) else number
    return replace(parameter, default=parameter.check(value))


def with_the_boards_defaults(layout: Layout, numbers: list[float]) -> list[Parameter]:
    """Return the node's parameters. Those that the sketch sets hold, unless they are given."""
    try:
        own = {p.name: _as_on_board(p, x) for p, x in zip(layout.parameters, numbers, strict=False)}
    except InputError as error:
        raise InputError(f"in the board's sketch, {error}") from error
    every = (*settings.GENERAL, *settings.for_plant(layout.blueprint.design.plant))
    return [own.get(parameter.name, parameter) for parameter in every]


def safe_and_limits(blueprint: Blueprint, values: Mapping[str, Any]) -> Array:
    """Return rows of the safe commands, the least and the most, each in its drive's own units."""
    design = blueprint.design
    plant, numbers = design.plant, settings.step_values(design.plant, values)
    gain = np.multiply(numbers["motor_sign"], numbers["motor_scale"])
    wanted = drives.command_for(
        plant, ca.SX(ca.DM(numbers["motor_safe_effort"])), ca.SX.zeros(plant.n)
    )
    safe = gain * ca.evalf(wanted).full().ravel()
    safe[[j for _, j in drives.speed_loops(plant)]] = 0
    limits = gain * command_limits(plant, Possible.of(design, blueprint.plan))
    limits = Processor(single=True).within(np.sort(limits, axis=0).clip(-1e38, 1e38))
    return np.vstack([safe.clip(*limits) + 0.0, limits])


def start_frame(
    layout: Layout, values: Mapping[str, Any], step_on_board: bool
) -> tuple[Kind, list[float]]:
    """Return the kind and the numbers of the start, from all of the bridge's parameters."""
    period = 1 / layout.blueprint.design.rate
    timeout = values["link_timeout"] or max(_TIMEOUT, _TIMEOUT_PERIODS * period)
    if timeout < 2 * period:
        raise InputError(f"link_timeout must be at least two periods, which is {2 * period:g} s")
    if not step_on_board:
        return Kind.START_RELAY, [timeout, *safe_and_limits(layout.blueprint, values).ravel()]
    if values["bringup_check"] or values["record"]:
        raise InputError("only the node can shake the robot; give step_on:=computer")
    return Kind.START_STEP, [timeout, *(p.number(values[p.name]) for p in layout.parameters)]
