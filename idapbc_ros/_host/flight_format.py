"""What a flight file holds, and how it is named, for the node and the plugin alike.

A flight is two files. ``NAME.csv`` has a header, and a row for each step. Its columns are ``time``,
those of ``columns``, and ``compute_time``. ``NAME.json`` has the keys ``trip``, which is empty if
there was none, ``parameters`` and ``controller``: a controller file without its swing-up.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.program import Program
from idapbc_ros._plant.plant import Plant

# A name is this prefix, the local time in this format, a dash and three digits of milliseconds.
PREFIX = "flight-"
STAMP = "%Y%m%d-%H%M%S"
# Only files whose whole name fits this are ever removed.
NAME_PATTERN = r"flight-\d{8}-\d{6}-\d{3}\.(csv|json)"
# By default the files go to this folder in $ROS_HOME, which is ~/.ros unless it is set.
FOLDER = "idapbc"
# The seconds for which a flight goes on after its trip.
AFTER_TRIP = 0.5
# Twelve digits keep the last count of an encoder that has turned for days.
NUMBER = "%.12g"

IMU = ("qx", "qy", "qz", "qw", "wx", "wy", "wz", "ax", "ay", "az")


@dataclass(frozen=True)
class Column:
    """``place`` is its index in the step's memory. A ``measured`` one is NaN if not ``usable``."""

    name: str
    place: int
    measured: bool = False


def columns(plant: Plant, program: Program) -> list[Column]:
    """Return the columns that are copied from the step's memory."""
    inputs, slots = program.inputs, program.slots
    groups = [("reading", inputs["encoder" if plant.hardware.imu else "reading"], plant.encoders)]
    if plant.hardware.imu:
        groups.append(("imu", inputs["imu"], list(IMU)))
    groups += [
        ("position", slots["sensors.position"], plant.joints),
        ("velocity", slots["sensors.velocity"], plant.joints),
        ("estimate", slots["observer.position"], plant.joints),
        ("estimate_velocity", slots["observer.velocity"], plant.joints),
        ("target", slots["setpoint.position"], plant.joints),
        ("effort", slots["drives.given"], plant.inputs),
        ("command", slots["drives.command"], plant.inputs),
    ]
    singles = {
        "mode": slots["modes.mode"],
        "trips": slots["modes.trips"],
        "usable": slots["entry.usable"],
        "dt": inputs["dt"],
        "waited": inputs["waited"],
    }
    return [
        Column(f"{kind}:{name}", place.start + index, kind in ("position", "velocity"))
        for kind, place, names in groups
        for index, name in enumerate(names)
    ] + [Column(name, place.start) for name, place in singles.items()]


def header(kept: list[Column]) -> list[str]:
    """Return the names of all columns."""
    return ["time", *(column.name for column in kept), "compute_time"]


def table(kept: list[Column], rows: Array) -> Array:
    """Return the file's numbers, from rows of the ``kept`` columns and the compute time.

    The time starts at zero, and goes on by each later ``dt`` that is positive and finite.
    """
    names = [column.name for column in kept]
    steps = rows[1:, names.index("dt")]
    time = np.append(0, np.cumsum(np.where(np.isfinite(steps) & (steps > 0), steps, 0)))
    unknown = np.outer(rows[:, names.index("usable")] == 0, [*(c.measured for c in kept), False])
    return np.column_stack([time, np.where(unknown, np.nan, rows)])
