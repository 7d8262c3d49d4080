"""What can be read from a step between calls, declared once for Python, C and the plugin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from idapbc_ros._graphs.program import Program


@dataclass(frozen=True)
class Field:
    """One thing to read.

    Attributes:
        name: Its name in Python and in C.
        variable: The stage's output that holds it.
        kind: How C shows it. A ``reason`` is a record, and a ``count`` stops at 2e9.
        extent: For an array, its length in C: a number, or what the header has a macro for.
        description: A comment for the header, where the name does not say enough.
        on_wheels: Whether only a robot on wheels has it.
    """

    name: str
    variable: str
    kind: Literal["whole", "flag", "count", "reason", "real"] = "real"
    extent: str = ""
    description: str = ""
    on_wheels: bool = False


# The members of the exported status, in their order. Users' programs rely on these, so only add.
STATUS = (
    Field("mode", "modes.mode", "whole"),
    Field("faulty", "modes.faulty", "flag"),
    Field("resting", "modes.resting", "flag"),
    Field("has_state", "sensors.seen", "flag"),
    Field("in_domain", "law.inside", "flag"),
    Field("trips", "modes.trips", "count"),
    Field("saturated", "glide.saturated", "count"),
    Field("reason", "modes.reason", "reason"),
    Field("last_trip", "modes.last_trip", "reason"),
    Field("energy", "law.energy"),
    Field("position", "observer.position", extent="JOINTS"),
    Field("velocity", "observer.velocity", extent="JOINTS"),
    Field("effort", "drives.effort", extent="INPUTS"),
    Field("trim", "trim.unknowns", extent="JOINTS"),
    Field(
        "odometry",
        "odometer.odometry",
        extent="3",
        description="x, y and the yaw of the axle's middle, from where it started.",
        on_wheels=True,
    ),
    Field("glitches", "sensors.glitches", "count"),
    Field("repeats", "sensors.repeats", "count"),
    Field("bursts", "pace.bursts", "count"),
    Field(
        "sensor_period",
        "sensors.sensor_period",
        description="The seconds between new readings, or 0 if no sensor is slower than the step.",
    ),
    Field(
        "yaw",
        "odometer.yaw",
        description="The odometry's yaw from -pi to pi, with all its digits.",
        on_wheels=True,
    ),
    Field("moving", "orders.moving", "flag", description="Whether an order is under way."),
    Field("pose", "setpoint.pose", "whole", description="The last one that was asked for."),
    Field("pitch", "odometer.pitch", description="The body's, as the IMU has it.", on_wheels=True),
    Field(
        "limited_velocity",
        "setpoint.velocity",
        extent="JOINTS",
        description="The speeds that are aimed for, once a command is within the limits.",
        on_wheels=True,
    ),
    Field(
        "limits",
        "glide.limits",
        extent="6",
        description="The most m/s, rad/s, m/s^2 and rad/s^2; the metres to stop in; the lag in s.",
        on_wheels=True,
    ),
)

# What only the code around the step reads.
FOR_THE_HOST = (
    Field("command", "drives.command"),
    Field("usable", "entry.usable"),
    Field("in_burst", "pace.in_burst"),
    Field("silence", "clock.silence"),
    Field("problem", "clock.problem"),
    Field("measured", "sensors.position"),
    Field("measured_velocity", "sensors.velocity"),
    Field("joint_target", "setpoint.joint_target"),
    Field("origin", "setpoint.origin"),
    Field("setpoint", "setpoint.position"),
    Field("lowest_target", "targets.lowest_target"),
    Field("highest_target", "targets.highest_target"),
    Field("nearest", "targets.nearest"),
    Field("lean", "setpoint.lean"),
    Field("setpoint_velocity", "setpoint.velocity"),
    Field("has_stood", "base.has_stood"),
    Field("refused", "orders.refused"),
    Field("refusal", "orders.refusal"),
    Field("refusal_time", "orders.refusal_time"),
)


def shown(on_wheels: bool) -> list[Field]:
    """Return the members of the status of a robot that is on wheels, or is not."""
    return [field for field in STATUS if on_wheels or not field.on_wheels]


def outputs(program: Program) -> dict[str, slice]:
    """Return the place in memory of each field that this step has."""
    every = (*shown("odometer.odometry" in program.slots), *FOR_THE_HOST)
    fields = (field for field in every if field.variable in program.slots)
    return {field.name: program.slots[field.variable] for field in fields}
