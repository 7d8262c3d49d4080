"""Parameters, each declared once with its default, description and range."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from idapbc_ros._description import expressions
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import Rolling


@dataclass(frozen=True)
class Parameter:
    """The default's type is the parameter's. Only a ``live`` one may change while running.

    One with a ``suffix`` is empty, or names a file of that kind.
    """

    name: str
    default: bool | int | float | str
    description: str
    bounds: tuple[float, float] = (-1e9, 1e9)
    choices: tuple[Any, ...] = ()
    live: bool = False
    suffix: str = ""

    def check(self, value: Any) -> Any:
        """Return ``value`` in the right type, or refuse it. An integer may stand for a float."""
        kind, value = type(self.default), value.item() if isinstance(value, np.generic) else value
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind:
            raise InputError(f"the parameter {self.name} must be a {kind.__name__}, not {value!r}")
        if self.choices and value not in self.choices:
            listed = ", ".join(map(str, self.choices))
            raise InputError(f"the parameter {self.name} must be one of {listed}, not {value!r}")
        if self.suffix and value and not str(value).lower().endswith(self.suffix):
            raise InputError(
                f"the parameter {self.name} must name a {self.suffix} file or be empty, "
                f"not {value!r}"
            )
        if isinstance(value, (int, float)) and not self.bounds[0] <= value <= self.bounds[1]:
            lower, upper = self.bounds
            raise InputError(
                f"the parameter {self.name} must be from {lower:g} to {upper:g}, not {value}"
            )
        return value

    def number(self, value: Any) -> float:
        """Return a value as the step holds it."""
        return float(self.choices.index(value) if isinstance(value, str) else value)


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


def _read(parameter: Parameter | None, text: str) -> Any:
    if parameter and parameter.suffix and text.lower() in ("false", "no", "off", "none", "0"):
        return ""
    if parameter is None or isinstance(parameter.default, str):
        return text
    if isinstance(parameter.default, bool):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        value = expressions.number(text)
    except InputError as error:
        raise InputError(f"{parameter.name}: {error}") from error
    return int(value) if value.is_integer() else value


_SIGN: dict[str, Any] = {"bounds": (-1, 1), "choices": (-1.0, 1.0)}
ENGAGE = ("catchable", "gentle", "safe_region", "envelope")

# What the defaults become where a person may stand next to the robot.
ON_HARDWARE = {"engage": "gentle", "latch": True, "sensor_check": True}

GENERAL = (
    Parameter("controller", "", "The controller file."),
    Parameter(
        "state_timeout", 0.1, "Seconds without a usable state before letting go.", (0.001, 3600)
    ),
    Parameter(
        "pause_timeout",
        0.0,
        "Seconds that one stamp may repeat before letting go; 0 allows it, for a paused simulator.",
        (0, 3600),
    ),
    Parameter("autostart", True, "Configure and activate with no lifecycle call."),
    Parameter("latch", False, "After a trip, stay off until the reset service is called."),
    Parameter("engage", "catchable", "The states on which to engage.", choices=ENGAGE),
    Parameter("swing_up", False, "Swing up whenever the robot cannot be caught where it is."),
    Parameter("swing_tries", 5, "Failed swing-ups in a row after which to latch.", (1, 1000)),
    Parameter(
        "brake_time",
        1.0,
        "The most seconds for which a joint is braked after letting go; 0 never brakes.",
        (0, 60),
    ),
    Parameter(
        "limit_margin",
        0.05,
        "Let go this share of the way from a joint limit to the equilibrium.",
        (0, 0.4),
    ),
    Parameter(
        "sensor_check", False, "Trip, and latch, when the readings stop following the model."
    ),
    Parameter("estimate_velocity", False, "Estimate velocities even when the message has them."),
    Parameter(
        "velocity_cutoff", 60.0, "Cut-off in Hz of the velocity estimate's filter.", (0.1, 1e4)
    ),
    Parameter(
        "target_speed",
        0.05,
        "The target's top speed, as a share of the envelope's velocity.",
        (1e-4, 1),
    ),
    Parameter("dry_run", False, "Compute and show everything, and publish no command."),
    Parameter("bringup_check", False, "Shake each motor gently to check signs, and never engage."),
    Parameter(
        "check_effort", 0.1, "The bring-up check's effort, as a share of the limit.", (1e-3, 0.5)
    ),
    Parameter(
        "record",
        "",
        "Shake the resting robot, never engage, and write this .csv file.",
        suffix=".csv",
    ),
    Parameter("record_time", 40.0, "The recording's length in seconds.", (1, 3600)),
    Parameter("record_effort", 0.4, "Its most effort, as a share of the limit.", (1e-3, 0.9)),
    Parameter(
        "output",
        "array",
        "One array for ros2_control, or one Float64 topic for each input.",
        choices=("array", "joints"),
    ),
)


def for_joint(name: str, position: float = 0.0) -> list[Parameter]:
    """Return the parameters of one joint, whose equilibrium is ``position``."""
    return [
        Parameter(f"joints.{name}.sign", 1.0, "q = sign * reading + offset.", **_SIGN),
        Parameter(f"joints.{name}.offset", 0.0, "The joint's position when its sensor reads zero."),
        Parameter(
            f"joints.{name}.target",
            position,
            "The position to hold, at first the equilibrium; it can be set while running.",
            live=True,
        ),
    ]


def for_motor(name: str, limits: tuple[float, float] = (-math.inf, math.inf)) -> list[Parameter]:
    """Return the parameters of one input."""
    safe = (max(min(limits[0], 0.0), -1e9), min(max(limits[1], 0.0), 1e9))
    return [
        Parameter(f"motors.{name}.sign", 1.0, "command = sign * scale * effort.", **_SIGN),
        Parameter(f"motors.{name}.scale", 1.0, "The drive's units for one N or N m.", (1e-9, 1e9)),
        Parameter(f"motors.{name}.safe_effort", 0.0, "The effort when not engaged.", safe),
    ]


def on_wheels(rolling: Rolling) -> list[Parameter]:
    """Return the parameters that only a robot on wheels has."""
    root = rolling.robot.links[0].name
    signs = (
        Parameter(f"wheels.{name}.sign", 1.0, "The joint's angle is sign * reading.", **_SIGN)
        for name in rolling.actuated
    )
    return [
        Parameter("cmd_vel_timeout", 0.5, "Seconds without a command before stopping.", (1e-3, 60)),
        Parameter("max_speed", 1.0, "The most m/s that a command can ask for.", (1e-3, 100)),
        Parameter("max_turn_rate", 3.0, "The most rad/s that a command can ask for.", (1e-3, 100)),
        Parameter("max_acceleration", 1.0, "How fast the speed changes, in m/s^2.", (1e-3, 100)),
        Parameter("odom_frame_id", "odom", "The frame of the odometry."),
        Parameter("base_frame_id", root, "The frame that the odometry moves."),
        Parameter("enable_odom_tf", True, "Also publish the odometry as a transform."),
        *signs,
    ]


def for_plant(plant: Plant) -> list[Parameter]:
    """Return the parameters of every joint and input, and of any wheels."""
    joints = map(for_joint, plant.joints, plant.equilibrium.tolist())
    motors = map(for_motor, plant.inputs, plant.effort_limits.T.tolist())
    wheels = on_wheels(plant.rolling) if plant.rolling else []
    return [parameter for group in (*joints, *motors, wheels) for parameter in group]


def resolve_all(plant: Plant, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of every parameter of the controller node."""
    values = resolve([*GENERAL, *for_plant(plant)], given)
    if values["dry_run"] and values["bringup_check"]:
        raise InputError("bringup_check must drive the motors, so it cannot be a dry_run")
    if values["swing_up"] and values["bringup_check"]:
        raise InputError("bringup_check only shakes the robot, so swing_up must be off")
    for other in ("dry_run", "swing_up", "bringup_check") * bool(values["record"]):
        if values[other]:
            raise InputError(f"record shakes the robot by itself, so {other} must be off")
    for task in ("bringup_check", "record") * bool(plant.rolling):
        if values[task]:
            raise InputError(f"{task} shakes a robot at rest, and one on wheels would fall over")
    return values


_FOR_THE_CALLER = (
    *("controller", "pause_timeout", "autostart", "check_effort", "output"),
    *("record", "record_time", "record_effort", "odom_frame_id", "base_frame_id", "enable_odom_tf"),
)


def for_step(plant: Plant) -> dict[str, list[Parameter]]:
    """Return the parameters behind each of the step's variables, such as ``joint_sign``."""
    variables: dict[str, list[Parameter]] = {}
    for parameter in (p for p in (*GENERAL, *for_plant(plant)) if p.name not in _FOR_THE_CALLER):
        group, *rest = parameter.name.split(".")
        variables.setdefault(f"{group[:-1]}_{rest[-1]}" if rest else group, []).append(parameter)
    return variables


def step_values(plant: Plant, values: Mapping[str, Any]) -> dict[str, list[float]]:
    """Return the numbers for the step's variables. A word stands as its place among the choices."""
    return {
        variable: [parameter.number(values[parameter.name]) for parameter in parameters]
        for variable, parameters in for_step(plant).items()
    }
