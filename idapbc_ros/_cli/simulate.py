"""``idapbc simulate``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.plant import Plant
from idapbc_ros._reports import animation, figures, run_plot
from idapbc_ros._simulation.errands import Errand
from idapbc_ros._simulation.flaws import OF_A_JOINT, OF_THE_RIG, OF_WEAR, Flaws, bearers
from idapbc_ros._simulation.run import Run, simulate
from idapbc_ros._simulation.scene import duration_bounds, set_scene
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.parameter import from_text


def run(options: Namespace) -> int:
    """Simulate, and exit with 1 if the robot falls or hits a stop, or the controller lets go."""
    source = _bundled.controller_path(options.file)
    blueprint = storage.read(source)
    design = blueprint.design
    flaws = _flaws(options, design.plant)
    errands, plant = errands_of(options, design.plant), design.plant
    duration = None
    if options.duration:
        duration = common.number(options.duration, "--duration", *duration_bounds(design))
    positions = _values(options.start, "--start", plant.joints) or None
    velocities = _values(options.velocity, "--velocity", plant.joints) or None
    parameters = settings.ON_HARDWARE if options.as_on_hardware else {}
    parameters = parameters | _parameters(options.set, plant)
    scene = set_scene(
        blueprint, positions, velocities, options.hanging, duration, errands, parameters
    )
    sensors = not options.no_velocity, not options.no_orientation
    drive = [common.number(text, "--drive", -1e6, 1e6) for text in options.drive or ()]
    given = blueprint, scene.start, scene.seconds, flaws, scene.parameters
    result = simulate(*given, *sensors, drive, errands, scene.linger)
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
            errands.append(_values(given, "--move", plant.joints))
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
            for name, value in _values(given, flag, bearers(plant, flaw.name)).items():
                values[f"joints.{name}.{flaw.name}"] = common.number(
                    repr(value), flag, *flaw.bounds
                )
    return Flaws.of(values, plant)


def _parameters(pairs: list[str], plant: Plant) -> dict[str, Any]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--set: expected NAME=VALUE, found '{wrong[0]}'")
    texts = {name.removesuffix(":"): text for name, _, text in (p.rpartition("=") for p in pairs)}
    return from_text([*settings.GENERAL, *settings.for_plant(plant)], texts)


def _values(pairs: list[str], flag: str, joints: list[str]) -> dict[str, float]:
    values = {}
    for pair in pairs:
        name, equals, value = pair.rpartition("=")
        if not equals:
            raise InputError(f"{flag}: expected JOINT=VALUE, found '{pair}'")
        if name not in joints:
            raise InputError(f"{flag}: {unknown('joint', name, joints)}")
        values[name] = common.number(value, flag)
    return {name: values[name] for name in joints if name in values}


def save(blueprint: Blueprint, result: Run, folder: Path, name: str) -> int:
    """Write a run's table, plot and animation, say how it ended, and return the exit code."""
    contents: dict[str, str | bytes] = {
        "csv": result.to_csv(blueprint),
        "png": figures.png(run_plot.response(blueprint, result)),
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
