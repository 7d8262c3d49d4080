"""Miswired random two-wheelers with a URDF that is 30% off: calibrated in a hand.

``python -m benchmarks.calibrate_wheels --help`` shows how to pick other robots.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import seeded_options, workers
from benchmarks.held import HeldRig, Miswiring
from benchmarks.two_wheelers import DRIVES, random_two_wheeler
from idapbc_ros._calibration.on_wheels import WheelCalibration
from idapbc_ros._controller import storage
from idapbc_ros._description.inertial_editor import with_inertials
from idapbc_ros._errors import IdapbcError
from idapbc_ros._host.held_check import REQUEST
from idapbc_ros._host.machine import Machine
from idapbc_ros._law.design import Design
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._synthesis.pipeline import build

# These robots are the ones to report on. The procedure was chosen on others.
REPORTED_SEEDS = range(7000, 7012)
# The rig's states in a second.
_RATE = 125.0
# An error of this size, as a share or in radians, is a failure.
_WRONG = 0.15


def rough_robot(true: Mapping[str, Any], seed: int, folder: Path) -> tuple[Design, Blueprint, Path]:
    """Return the true robot, and the controller and the spec of one whose body is 30% off.

    The errors are in its mass, and in the place of its centre of mass with its inertia.
    """
    spec, urdf, file = (folder / f"rough{seed}.{ending}" for ending in ("yaml", "urdf", "json"))
    plant = load_spec(dict(true)).plant
    if not file.exists():
        mass, size = np.random.default_rng(seed).choice([0.7, 1.3], 2).tolist()
        body = max(plant.mechanism.robot.links, key=lambda link: link.mass)
        inertia = tuple(mass * size**2 * x for x in body.inertia)
        centre = tuple(size * x for x in body.xyz)
        body = replace(body, mass=mass * body.mass, xyz=centre, inertia=inertia)
        urdf.write_text(with_inertials(Path(true["robot"]).read_text(), [body]))
        spec.write_text(json.dumps({**true, "robot": urdf.name}))
        storage.write(file, build(load_spec(spec), tune=False))
    rough = storage.read(file)
    return replace(rough.design, plant=plant, rate=_RATE), rough, spec


def errors(values: Mapping[str, float], rig: HeldRig) -> dict[str, float]:
    """Return the mounting's error in radians, and each other as a share. A wrong sign gives 2."""
    wiring, names = rig.wiring, rig.design.plant.inputs

    def factors(group: str) -> Any:
        return np.array([values[f"{group}.{x}.sign"] * values[f"{group}.{x}.scale"] for x in names])

    gyro = values["imu.gyro_scale"] * np.array([values[f"imu.gyro_sign_{x}"] for x in "xyz"])
    force = values["imu.accelerometer_scale"] * values["imu.accelerometer_sign"]
    ratios = {
        "gyro": gyro / wiring.gyro,
        "accelerometer": force / wiring.accelerometer,
        "wheels": factors("wheels") / wiring.wheels,
        "motors": factors("motors") * wiring.motors,
    }
    cosine = (np.vdot(settings.imu_turn(values), wiring.turn) - 1) / 2
    mounting = {"mounting": float(np.arccos(min(cosine, 1)))}
    return mounting | {name: float(np.abs(ratio - 1).max()) for name, ratio in ratios.items()}


def checked(rig: HeldRig, blueprint: Blueprint, parameters: Mapping[str, Any]) -> str:
    """Return the result of a bring-up check in the owner's hand."""
    machine = Machine(blueprint, {**settings.ON_HARDWARE, **parameters, "bringup_check": True})
    rig.ask(REQUEST)
    rig.run(machine, 70)
    return machine.reason


def trial(seed: int, folder: Path) -> tuple[dict[str, float], str]:
    """Return the errors with the seconds that the calibration took, and what failed."""
    design, rough, _ = rough_robot(random_two_wheeler(seed, folder), seed, folder)
    # A stepper needs no gearbox, and behind play it takes ten times as long to simulate.
    flaws = {"play": 0.0} if DRIVES[seed % 3] == "stepper" else {}
    rig = HeldRig(design, Miswiring.random(design, seed), seed, **flaws)
    try:
        findings = WheelCalibration(rough, {}, rig, rig).measure()
    except IdapbcError as error:
        return {}, str(error)
    if findings.gaps:
        return {}, findings.gaps[0]
    figures = errors(findings.values, rig) | {"seconds": rig.rig.time}
    return figures, "" if max(errors(findings.values, rig).values()) < _WRONG else "wrong"


def main(
    seeds: Sequence[int] = REPORTED_SEEDS, keep: Path | None = None, every: bool = False
) -> None:
    """Print a line for each rig that fails, or for ``every`` one, and then the worst errors."""
    good, worst = 0, {}
    with workers(keep, 1) as (pool, folder):
        results = pool.map(partial(trial, folder=folder), seeds)
        for seed, (figures, failure) in zip(seeds, results, strict=True):
            good += not failure
            worst |= {name: max(x, worst.get(name, 0)) for name, x in figures.items()}
            if every or failure:
                print(f"{seed}, {DRIVES[seed % 3]}: {_listed(figures)} {failure}", flush=True)
    print(f"Of {len(seeds)} rigs, {good} are calibrated.", end=" ")
    print(f"The worst: {_listed(worst)}.")


def _listed(figures: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.3g}" for name, value in figures.items())


if __name__ == "__main__":
    options = seeded_options("calibrate_wheels")
    main(options.seeds, options.keep, options.every)
