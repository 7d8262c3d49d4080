"""``idapbc simulate``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros import _bundled
from idapbc_ros._arrays import Array
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.plant import Plant
from idapbc_ros._reports import animation, figures
from idapbc_ros._simulation.errands import LINGER, LONGEST_ERRAND, Errand
from idapbc_ros._simulation.flaws import OF_A_JOINT, OF_THE_RIG, OF_WEAR, Flaws, bearers
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.run import Run, simulate
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.parameter import from_text

_MOST_SAMPLES = 2_000_000


def run(options: Namespace) -> int:
    """Simulate, and exit with 1 if the robot falls or hits a stop, or the controller lets go."""
    source = _bundled.controller_path(options.file)
    blueprint = storage.read(source)
    design = blueprint.design
    flaws = _flaws(options, design.plant)
    errands, longest = errands_of(options, design.plant), _MOST_SAMPLES / design.rate
    usual = min(LONGEST_ERRAND * len(errands), longest) or 10.0
    seconds = common.number(options.duration or repr(usual), "--duration", 1 / design.rate, longest)
    start = hanging(blueprint) if options.hanging else tilted(design, 0.0 if errands else 0.1)
    if options.start or options.velocity:
        plant, n = design.plant, design.plant.n
        others = plant.equilibrium + start[:n] * options.hanging
        position = _values(options.start, "--start", plant.joints, others) - plant.equilibrium
        position = np.where(design.wrapped, (position + np.pi) % (2 * np.pi) - np.pi, position)
        start = np.append(
            position, _values(options.velocity, "--velocity", plant.joints, 0 * others)
        )
    swings = bool(blueprint.plan) and any(isinstance(errand, str) for errand in errands)
    parameters: dict[str, Any] = {"swing_up": options.hanging or swings}
    if options.as_on_hardware:
        parameters |= settings.ON_HARDWARE
    parameters |= _parameters(options.set, design.plant)
    if not (options.hanging or options.start) and parameters.get("pose") in design.plant.poses:
        start[: design.plant.n] += design.plant.poses[parameters["pose"]] - design.plant.equilibrium
    sensors = not options.no_velocity, not options.no_orientation
    drive = [common.number(text, "--drive", -1e6, 1e6) for text in options.drive or ()]
    linger = np.inf if options.duration else LINGER
    result = simulate(
        blueprint, start, seconds, flaws, parameters, *sensors, drive, errands, linger
    )
    return save(blueprint, result, Path(options.output or "."), common.stem(source))


def errands_of(options: Namespace, plant: Plant) -> list[Errand]:
    """Read ``--move`` and ``--go``."""
    errands: list[Errand] = []
    for given in options.errands:
        if isinstance(given, str):
            if given not in plant.all_poses:
                raise InputError(f"--go: {unknown('pose', given, plant.all_poses)}")
            errands.append(given)
        else:
            values = _values(given, "--move", plant.joints, np.full(plant.n, np.nan)).tolist()
            errands.append(
                {n: x for n, x in zip(plant.joints, values, strict=True) if not np.isnan(x)}
            )
    return errands


def _flaws(options: Namespace, plant: Plant) -> Flaws:
    values: dict[str, Any] = {"worn": options.worn}
    for flaw in (*OF_THE_RIG, *OF_WEAR, *OF_A_JOINT):
        flag, given = "--" + flaw.name.replace("_", "-"), getattr(options, flaw.name)
        if given is None:
            continue
        if flaw not in OF_A_JOINT:
            values[flaw.name] = type(flaw.default)(common.number(given, flag, *flaw.bounds))
        else:
            joints = bearers(plant, flaw.name)
            for name, value in zip(
                joints, _values(given, flag, joints, np.zeros(len(joints))), strict=True
            ):
                values[f"joints.{name}.{flaw.name}"] = common.number(
                    repr(float(value)), flag, *flaw.bounds
                )
    return Flaws.of(values, plant)


def _parameters(pairs: list[str], plant: Plant) -> dict[str, Any]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--set: expected NAME=VALUE, found '{wrong[0]}'")
    texts = {name.removesuffix(":"): text for name, _, text in (p.rpartition("=") for p in pairs)}
    return from_text([*settings.GENERAL, *settings.for_plant(plant)], texts)


def _values(pairs: list[str], flag: str, joints: list[str], defaults: Array) -> Array:
    values = defaults.copy()
    for pair in pairs:
        name, equals, value = pair.rpartition("=")
        if not equals:
            raise InputError(f"{flag}: expected JOINT=VALUE, found '{pair}'")
        if name not in joints:
            raise InputError(f"{flag}: {unknown('joint', name, joints)}")
        values[joints.index(name)] = common.number(value, flag)
    return values


def save(blueprint: Blueprint, result: Run, folder: Path, name: str) -> int:
    """Write a run's table, plot and animation, say how it ended, and return the exit code."""
    contents: dict[str, str | bytes] = {
        "csv": result.to_csv(blueprint),
        "png": figures.png(figures.response(blueprint, result)),
        "gif": animation.gif(result),
    }
    common.write_files({folder / f"{name}.{ending}": each for ending, each in contents.items()})
    print(*result.remarks(), *_effort_used(result), result.outcome(), sep="\n")
    return int(result.fell)


def _effort_used(result: Run) -> list[str]:
    if result.fell:
        return []
    limited = np.isfinite(result.design.plant.effort_limits).all()
    whole = "its limit" if limited else "what the envelope would ask"
    return [f"the effort in the last fifth of the run is {result.final_effort:.1%} of {whole}, rms"]
