"""The controller's parameters, each declared once with its default, description and range.

The node, the runner, the exported C and the plugin all take them from here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._errors import InputError
from idapbc_ros._graphs.program import BuildError
from idapbc_ros._plant.plant import HOME, Plant
from idapbc_ros._step.bases.kinds import BASES
from idapbc_ros._step.parameter import Parameter, resolve, sign, units
from idapbc_ros._step.safety.engaging import ENGAGE

# What the defaults become where a person may stand next to the robot.
ON_HARDWARE = {"engage": "gentle", "latch": True, "sensor_check": True, "move_speed": 0.3}

# The variables that only orders may set.
ORDERS = ("pose", "joint_target")

GENERAL = (
    Parameter("controller", "", "The controller file.", in_step=False),
    Parameter(
        "state_timeout", 0.1, "Seconds without a usable state before letting go.", (0.001, 3600)
    ),
    Parameter(
        "pause_timeout",
        0.0,
        "Seconds that one stamp may repeat before letting go; 0 allows it, for a paused simulator.",
        (0, 3600),
        in_step=False,
    ),
    Parameter("autostart", True, "Configure and activate with no lifecycle call.", in_step=False),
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
    Parameter(
        "move_speed", 1.0, "The share of its speed, lean and effort that a move may use.", (0.01, 1)
    ),
    Parameter("dry_run", False, "Compute and show everything, and publish no command."),
    Parameter(
        "bringup_check",
        False,
        "Shake each motor gently to check signs, and never engage.",
        in_step=False,
    ),
    Parameter(
        "check_effort",
        0.1,
        "The bring-up check's effort, as a share of the limit.",
        (1e-3, 0.5),
        in_step=False,
    ),
    Parameter(
        "record",
        "",
        "Shake the robot, or on wheels drive it about, and write this CSV file.",
        names_file=True,
        in_step=False,
    ),
    Parameter("record_time", 40.0, "The recording's length in seconds.", (1, 3600), in_step=False),
    Parameter(
        "record_effort",
        0.4,
        "Its most effort, as a share of the limit.",
        (1e-3, 0.9),
        in_step=False,
    ),
    Parameter(
        "flight_time", 10.0, "The seconds that the flight recorder keeps.", (1, 120), in_step=False
    ),
    Parameter("flight_folder", "", "Where its files go; by default ~/.ros/idapbc.", in_step=False),
    Parameter(
        "flight_disk",
        100.0,
        "The most megabytes of those files; the oldest are removed.",
        (0.1, 1e6),
        in_step=False,
    ),
    Parameter(
        "output",
        "array",
        "One array for ros2_control, or one Float64 topic for each input.",
        choices=("array", "joints"),
        in_step=False,
    ),
)


IMU_ANGLES = ("roll", "pitch", "yaw")
FOR_AN_IMU = (
    Parameter("imu.gyro_scale", 1.0, "The rad/s in one unit of the gyro's.", (1e-12, 1e9)),
    Parameter("imu.accelerometer_scale", 1.0, "The m/s^2 in one unit of its own.", (1e-12, 1e9)),
    *(
        Parameter(f"imu.{angle}", 0.0, "How the IMU is turned in its link, as a URDF's rpy.")
        for angle in IMU_ANGLES
    ),
    *(sign(f"imu.gyro_sign_{axis}", "Multiplies this axis of the gyro.") for axis in "xyz"),
    sign("imu.accelerometer_sign", "-1 for an accelerometer that points down at rest."),
)


def imu_turn(values: Mapping[str, Any]) -> Array:
    """Return the rotation from the IMU's own frame to its link's."""
    return rotations.from_rpy([values[f"imu.{angle}"] for angle in IMU_ANGLES])


def for_joint(name: str, position: float = 0.0) -> list[Parameter]:
    """Return the parameters of one joint, whose equilibrium is ``position``."""
    return [
        sign(f"joints.{name}.sign", "q = sign * scale * reading + offset."),
        Parameter(f"joints.{name}.offset", 0.0, "The joint's position when its sensor reads zero."),
        Parameter(
            f"joints.{name}.target",
            position,
            "The position to hold, at first the equilibrium; it can be set while running.",
            live=True,
        ),
        *units(f"joints.{name}"),
    ]


def for_motor(name: str, limits: tuple[float, float] = (-math.inf, math.inf)) -> list[Parameter]:
    """Return the parameters of one input."""
    safe = (max(min(limits[0], 0.0), -1e9), min(max(limits[1], 0.0), 1e9))
    return [
        sign(f"motors.{name}.sign", "command = sign * scale * effort."),
        Parameter(f"motors.{name}.scale", 1.0, "The drive's units for one N or N m.", (1e-9, 1e9)),
        Parameter(f"motors.{name}.safe_effort", 0.0, "The effort when not engaged.", safe),
    ]


def for_plant(plant: Plant) -> list[Parameter]:
    """Return the parameters of every joint and input, and of the base."""
    parameters = []
    for name, position in zip(plant.joints, plant.equilibrium.tolist(), strict=True):
        parameters += for_joint(name, position)
    for name, limits in zip(plant.inputs, plant.effort_limits.T.tolist(), strict=True):
        parameters += for_motor(name, limits)
    if plant.hardware.imu:
        parameters += FOR_AN_IMU
    description = "The pose to hold; it can be set while running."
    parameters.append(Parameter("pose", HOME, description, choices=(*plant.all_poses,), live=True))
    return parameters + BASES[plant.base.kind].stage.own_parameters(plant)


def resolve_all(plant: Plant, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of every parameter of the controller node."""
    values = resolve([*GENERAL, *for_plant(plant)], given)
    if values["dry_run"] and values["bringup_check"]:
        raise InputError("bringup_check must drive the motors, so it cannot be a dry_run")
    if values["swing_up"] and values["bringup_check"]:
        raise InputError("bringup_check only shakes the robot, so swing_up must be off")
    for other in ("dry_run", "swing_up", "bringup_check"):
        if values["record"] and values[other]:
            raise InputError(f"record shakes the robot by itself, so {other} must be off")
    return values


def for_step(plant: Plant) -> dict[str, list[Parameter]]:
    """Return the parameters behind each of the step's variables, such as ``joint_sign``."""
    variables: dict[str, list[Parameter]] = {}
    for parameter in (*GENERAL, *for_plant(plant)):
        if not parameter.in_step:
            continue
        if isinstance(parameter.default, str) and not parameter.choices:
            raise BuildError(f"the step holds no text: give {parameter.name} in_step=False")
        variables.setdefault(parameter.variable, []).append(parameter)
    return variables


def step_values(plant: Plant, values: Mapping[str, Any]) -> dict[str, list[float]]:
    """Return the numbers for the step's variables. A word stands as its place among the choices."""
    return {
        variable: [parameter.number(values[parameter.name]) for parameter in parameters]
        for variable, parameters in for_step(plant).items()
    }
