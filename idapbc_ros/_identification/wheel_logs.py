"""What is special in the logs of a robot on wheels: the step's own files, and being handled."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from scipy import ndimage, optimize

from idapbc_ros._arrays import Array
from idapbc_ros._description import limits
from idapbc_ros._errors import InputError
from idapbc_ros._files import read_text
from idapbc_ros._identification import csv_logs
from idapbc_ros._identification.logs import Layout, Log
from idapbc_ros._identification.pitch_series import steadied
from idapbc_ros._identification.windows import LONGEST_DELAY
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import COORDINATES, PITCH, Rolling
from idapbc_ros._step.transitions import Mode

# Motors are off once they have had no command for so many seconds. A hand may be at work for so
# many before and after.
_OFF, _HANDLED = 0.1, 0.5
# A velocity drive's lag is found from the bends of its motion over this many seconds.
_BEND, _PARTS = 0.03, 6


def _gains(path: Path, plant: Plant) -> Array | None:
    """Return what a flight's commands were multiplied by, or None if its notes do not tell."""
    try:
        notes = read_text(path.with_suffix(".json"), "flight's notes", limits.CONTROLLER_BYTES)
        given = json.loads(notes)["parameters"]
        names = [f"motors.{name}" for name in plant.inputs]
        return np.array([float(given[f"{x}.sign"]) * float(given[f"{x}.scale"]) for x in names])
    except (InputError, ValueError, LookupError, TypeError, RecursionError):
        return None


def read_csv(path: Path, layout: Layout) -> Log:
    """Read a file that has the wheels' angles, or else the travel and the heading of a step."""
    plant, positions = layout.plant, [f"position:{name}" for name in COORDINATES]
    header = csv_logs.read_header(path, layout.sources.get("time", "time"))
    if layout.sources or not set(positions) <= set(header):
        return csv_logs.read_csv(path, layout)
    flight = "mode" in header
    gains = _gains(path, plant) if flight else np.ones(plant.m)
    inputs, commanded = [], {"voltage": list[int](), "velocity": list[int]()}
    for j, (name, drive) in enumerate(zip(plant.inputs, plant.hardware.drives, strict=True)):
        kind = "voltage" if drive.command == "voltage" and not flight else "command"
        if drive.command in commanded and gains is not None and f"{kind}:{name}" in header:
            commanded[drive.command].append(j)
        else:
            kind = "effort"
        inputs.append(f"{kind}:{name}")
    rates = [name for name in header if name == f"velocity:{COORDINATES[PITCH]}"]
    numbers = csv_logs.read_columns(path, ["time", *positions, *inputs, *rates, *["mode"] * flight])
    edges = np.cumsum([1, plant.n, plant.m, len(rates)])
    time, position, effort, rate, mode = np.hsplit(numbers, edges)
    if gains is not None:
        effort = effort / np.where([name.startswith("command") for name in inputs], gains, 1)
    effort = np.where((mode == Mode.ENGAGED).all(axis=1, keepdims=True), effort, 0)
    shafts = position @ cast(Rolling, plant.mechanism).gearing.T
    if rates:
        rows = np.isfinite(np.hstack([time, shafts, rate])).all(axis=1)
        shafts[rows, PITCH] = steadied(time[rows, 0], shafts[rows, PITCH], rate[rows, 0])
    log = layout.log(str(path), np.hstack([time, shafts, effort]))
    volts, speeds = map(tuple, commanded.values())
    return replace(log, volts=volts, speeds=speeds, balanced=True)


def standing(time: Array, effort: Array) -> Array:
    """Return true for each row at which the robot stands by itself, as far as its motors tell."""
    step = float(np.median(np.diff(time)))
    off = ndimage.minimum_filter1d(~effort.any(axis=1), 1 + 2 * round(_OFF / step / 2))
    return np.asarray(~ndimage.maximum_filter1d(off, 1 + 2 * round(_HANDLED / step)))


def while_standing(log: Log, plant: Plant) -> Log:
    """Return the log without the rows in which the robot lies, falls or is held."""
    if len(drives.speed_loops(plant)) == plant.m and not log.effort.any():
        return log
    kept = standing(log.time, log.effort)
    if kept.sum() < 20:
        raise InputError(
            f"in {log.name} the robot never balances, and on wheels nothing else can be fitted"
        )
    if kept.all():
        return log
    seconds = np.diff(log.time)[~kept[1:]].sum()
    note = f"left out {seconds:.1f} s in which its motors were off, or a hand may have held it"
    time, position, effort = log.time[kept], log.position[kept], log.effort[kept]
    return replace(log, time=time, position=position, effort=effort, notes=(*log.notes, note))


def speed_lag(logs: Sequence[Log], plant: Plant) -> tuple[float, float] | None:
    """Return the seconds by which velocity drives follow their commands, and that one's deviation.

    It is None unless every drive takes velocities, and a log has their commands.
    """
    logs = [log for log in logs if log.commands or len(log.speeds) == plant.m]
    if not logs or len(drives.speed_loops(plant)) < plant.m:
        return None
    log = max(logs, key=lambda log: len(log.time))
    time, steps = log.time, np.diff(log.time)
    moved = np.unwrap(log.position[:, : plant.m], axis=0)
    asked = np.vstack([0 * moved[0], np.cumsum(log.effort[:-1] * steps[:, None], axis=0)])
    gaps = np.cumsum(np.append(0, steps > _BEND))
    at = np.arange(time[0] + 2 * LONGEST_DELAY, time[-1] - 2 * LONGEST_DELAY, _BEND)
    before, after = (np.interp(at + x * 2 * LONGEST_DELAY, time, gaps) for x in (-1, 1))
    at = at[before == after]

    def bends(values: Array, times: Array) -> Array:
        around = times[:, None] + _BEND * np.array([-1, 0, 1])
        return np.concatenate([np.interp(around, time, x) @ [1, -2, 1] for x in values.T])

    def lag(times: Array) -> float:
        seen = bends(moved, times)

        def unlikeness(delay: float) -> float:
            wanted = bends(asked, times - delay)
            return -float(seen @ wanted / (np.linalg.norm(wanted) + 1e-300))

        return float(optimize.minimize_scalar(unlikeness, bounds=(0, LONGEST_DELAY)).x)

    if len(at) < 10 * _PARTS or not asked.any():
        return None
    lags = [lag(part) for part in np.array_split(at, _PARTS)]
    # A drive that takes a command at some time within a row is no better known than that.
    spread = np.hypot(np.std(lags) / np.sqrt(_PARTS - 1), np.median(steps) / 2)
    return float(np.median(lags)), float(spread)
