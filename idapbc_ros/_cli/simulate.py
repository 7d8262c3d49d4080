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
from idapbc_ros._files import write_atomically
from idapbc_ros._plant.plant import Plant
from idapbc_ros._reports import animation, figures
from idapbc_ros._runtime import settings
from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._simulation.rig import Flaws, Run, simulate, tilted

_MOST_SAMPLES = 2_000_000


def run(options: Namespace) -> int:
    """Simulate, and exit with 1 if the robot falls or hits a stop, or the controller lets go."""
    source = _bundled.controller_path(options.file)
    blueprint = storage.read(source)
    design = blueprint.design
    flaws = Flaws(
        delay=common.number(options.delay, "--delay", 0, 10),
        noise=common.number(options.noise, "--noise", 0, 1),
        mass_error=common.number(options.mass_error, "--mass-error", -0.95, 20),
        seed=int(common.number(options.seed, "--seed", 0)),
    )
    seconds = common.number(
        options.duration, "--duration", 1 / design.rate, _MOST_SAMPLES / design.rate
    )
    start = tilted(design, 0.1)
    if options.start or options.velocity:
        rest = design.plant.equilibrium
        position = _values(options.start, "--start", design.plant.joints, rest) - rest
        position = np.where(design.wrapped, (position + np.pi) % (2 * np.pi) - np.pi, position)
        start = np.append(
            position, _values(options.velocity, "--velocity", design.plant.joints, 0 * rest)
        )
    result = simulate(blueprint, start, seconds, flaws, _parameters(options.set, design.plant))
    return save(blueprint, result, Path(options.output or "."), common.stem(source))


def _parameters(pairs: list[str], plant: Plant) -> dict[str, Any]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--set: expected NAME=VALUE, found '{wrong[0]}'")
    texts = {name.removesuffix(":"): text for name, _, text in (p.rpartition("=") for p in pairs)}
    return settings.from_text([*settings.GENERAL, *settings.for_plant(plant)], texts)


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
    for ending, content in contents.items():
        write_atomically(folder / f"{name}.{ending}", content)
        print(f"wrote {folder / name}.{ending}")
    print(result.outcome())
    return int(result.fell)
