"""A flight recorder's two files, read."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._description import limits
from idapbc_ros._diagnosis.slices import Trace
from idapbc_ros._errors import InputError
from idapbc_ros._files import read_text
from idapbc_ros._host import flight_format
from idapbc_ros._identification.csv_logs import read_columns
from idapbc_ros._law.design import TURN
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import CONTROLLING

_SINGLE = ("time", "mode", "trips", "usable", "dt", "waited")


def needed_columns(plant: Plant) -> list[str]:
    """Return the columns that an explanation reads."""
    groups = {"reading": plant.encoders, "effort": plant.inputs, "command": plant.inputs}
    groups |= dict.fromkeys(("position", "estimate", "estimate_velocity", "target"), plant.joints)
    if plant.base.mobile:
        groups["imu"] = list(flight_format.IMU)
    return [*_SINGLE, *(f"{kind}:{name}" for kind, names in groups.items() for name in names)]


@dataclass(frozen=True, eq=False)
class Flight:
    """``path`` is the CSV file's. ``trip`` is the reason that the step gave, or is empty."""

    path: Path
    blueprint: Blueprint
    parameters: Mapping[str, Any]
    trip: str
    columns: Mapping[str, Array]

    @property
    def plant(self) -> Plant:
        """The robot as the controller knew it."""
        return self.blueprint.design.plant

    @property
    def time(self) -> Array:
        """The time of each row."""
        return self.columns["time"]

    def table(self, kind: str, names: list[str]) -> Array:
        """Return one kind of column side by side, for these joints or inputs."""
        return np.column_stack([self.columns[f"{kind}:{name}"] for name in names])

    @cached_property
    def _controlling(self) -> Array:
        return np.isin(self.columns["mode"], [int(mode) for mode in CONTROLLING])

    @cached_property
    def last(self) -> int:
        """The row at which the step let go for the trip, or else the last row."""
        rises = np.flatnonzero(np.diff(self.columns["trips"]) > 0) + 1
        recent = rises[self.time[rises] >= self.time[-1] - 1.0] if self.trip else rises[-1:]
        return int(recent[0]) if len(recent) else len(self.time) - 1

    @cached_property
    def first(self) -> int:
        """The row from which the step had control until ``last``. Before it, a hand may have."""
        driving = np.flatnonzero(self._controlling[: self.last + 1])
        if not len(driving):
            return self.last
        idle = np.flatnonzero(~self._controlling[: driving[-1]])
        return int(idle[-1]) + 1 if len(idle) else 0

    @cached_property
    def trace(self) -> Trace:
        """The usable rows. An angle is continuous, and at ``last`` within half a turn of home."""
        plant, position = self.plant, self.table("position", self.plant.joints)
        gains = [
            self.parameters[f"motors.{name}.sign"] * self.parameters[f"motors.{name}.scale"]
            for name in plant.inputs
        ]
        command = self.table("command", plant.inputs) / gains
        rows = np.flatnonzero(np.isfinite(np.column_stack([position, command])).all(axis=1))
        rows = rows[np.diff(self.time[rows], append=np.inf) > 0]
        position = position[rows]
        if len(rows):
            position = np.where(plant.angular, np.unwrap(position, axis=0), position)
            away = position[np.abs(rows - self.last).argmin()] - plant.equilibrium
            position -= TURN * np.round(away / TURN) * (plant.angular & ~plant.limited)
        return Trace(self.time[rows], position, command[rows])


def _notes(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(
            f"{path} is missing; the flight recorder writes it beside the CSV file, and it holds "
            "the controller. Keep the two together, under one name"
        )
    try:
        notes = json.loads(read_text(path, "flight's notes", limits.CONTROLLER_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from error
    kinds = {"trip": str, "parameters": dict, "controller": dict}
    if not isinstance(notes, dict) or not all(isinstance(notes.get(k), kinds[k]) for k in kinds):
        raise InputError(f"{path} is not from the flight recorder, which writes {', '.join(kinds)}")
    return notes


def read_flight(path: Path) -> Flight:
    """Read a flight, from the name of either of its files."""
    if not path.is_file():
        raise InputError(f"the flight {path} does not exist, or is no file")
    notes = _notes(path.with_suffix(".json"))
    blueprint = storage.from_data(notes["controller"], path.with_suffix(".json"))
    plant = blueprint.design.plant
    declared = settings.for_plant(plant)
    parameters = {p.name: p.check(notes["parameters"].get(p.name, p.default)) for p in declared}
    names = needed_columns(plant)
    path = path.with_suffix(".csv") if path.suffix == ".json" else path
    table = read_columns(path, names)
    table = table[np.isfinite(table[:, 0])]
    if len(table) < 2:
        raise InputError(f"the flight {path} has only {len(table)} rows")
    columns = dict(zip(names, table.T, strict=True))
    return Flight(path, blueprint, parameters, notes["trip"], columns)
