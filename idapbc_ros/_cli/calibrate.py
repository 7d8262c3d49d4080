"""``idapbc calibrate``."""

from __future__ import annotations

import shlex
from argparse import Namespace
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from idapbc_ros import _bundled
from idapbc_ros._calibration import parameter_file
from idapbc_ros._calibration.bench import Link, User
from idapbc_ros._calibration.on_wheels import WheelCalibration
from idapbc_ros._calibration.procedure import Calibration, require_calibratable
from idapbc_ros._cli import common
from idapbc_ros._cli.main import main
from idapbc_ros._cli.terminal import Terminal
from idapbc_ros._controller import storage
from idapbc_ros._errors import DesignError, InputError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import names, parameter_files
from idapbc_ros._ros.entry import require_ros
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.parameter import from_text
from idapbc_ros._step.spelling import looks_like_ours
from idapbc_ros._synthesis.pipeline import build


def _unused(path: Path, *endings: str) -> Path:
    """Return this path, or one with a number, that no file has with any of these endings."""
    others = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in count(2))
    while any(path.with_suffix(ending).exists() for ending in (path.suffix, *endings)):
        path = next(others)
    return path


def _robot(options: Namespace) -> tuple[Blueprint, Path | None]:
    """Return the controller, and the spec if there is one to be found."""
    source = _bundled.controller_path(options.file)
    spec = _bundled.spec_path(options.spec or options.file)
    if not storage.is_controller_file(source):
        loaded = load_spec(source)
        require_calibratable(loaded.plant)
        return build(replace(loaded, swing_up=False), tune=False), spec
    blueprint = storage.read(source)
    require_calibratable(blueprint.design.plant)
    if spec == source:
        spec = source.with_name(f"{common.stem(source)}.yaml")
        if not spec.is_file():
            return blueprint, None
    if load_spec(spec).plant.joints != blueprint.design.plant.joints:
        raise InputError(f"the spec {spec} has other joints than {source}; --spec names another")
    return blueprint, spec


def _given(file: str | None, plant: Plant) -> dict[str, Any]:
    """Return what a parameter file gives the controller node."""
    declared = [*settings.GENERAL, *settings.for_plant(plant)]
    texts = parameter_files.texts_for(Path(file), names.CONTROLLER) if file else {}
    known = {parameter.name for parameter in declared}
    ours = {name: text for name, text in texts.items() if looks_like_ours(name, known)}
    # The plugin has one more parameter for each motor.
    interfaces = {f"motors.{name}.interface" for name in plant.inputs}
    given = from_text(declared, {name: x for name, x in ours.items() if name not in interfaces})
    values = settings.resolve_all(plant, given)
    return {name: values[name] for name in given} | {x: ours[x] for x in ours.keys() & interfaces}


def calibrate(
    blueprint: Blueprint, given: dict[str, Any], link: Link, user: User, output: Path
) -> Path | None:
    """Write the parameter file. Return the log for a fit, if the user wanted one.

    Raises:
        DesignError: Something could not be told. The file is written all the same, and says so.
    """
    for_node = {name: value for name, value in given.items() if not name.endswith(".interface")}
    kind = WheelCalibration if blueprint.design.plant.base.mobile else Calibration
    calibration = kind(blueprint, for_node, link, user)
    findings = calibration.measure()
    text = parameter_file.text_of(findings, given)
    print(f"\n{text}", flush=True)
    common.write_files({_unused(output): text})
    if findings.gaps:
        raise DesignError(f"not all could be told: {findings.gaps[0]}")
    if isinstance(calibration, WheelCalibration):
        user.say(
            f"next: launch with params_file:={shlex.quote(str(output))} and stand the robot up; "
            "add record:=log.csv for 'idapbc identify' to fit its model"
        )
        return None
    if not calibration.offer_to_record():
        return None
    log = _unused(output.with_name(f"{common.stem(output)}.csv"))
    calibration.record(findings.values, log)
    user.say(f"wrote {log}")
    return log


def run(options: Namespace) -> int:
    """Calibrate the running rig, and fit its model if the user agrees. No file is replaced."""
    source = _bundled.controller_path(options.file)
    name = common.stem(source)
    output = common.output_file(options.output, f"{name}.rig.yaml", source)
    if output.exists():
        raise InputError(f"{output} exists; give it as --params, and -o a new name")
    blueprint, spec = _robot(options)
    plant = blueprint.design.plant
    given = _given(options.params, plant)
    require_ros()
    from idapbc_ros._ros.rig_topics import connected

    with connected(plant.encoders, options.namespace, bool(plant.hardware.imu)) as rig:
        log = calibrate(blueprint, given, rig, Terminal(), output)
    if log is None:
        return 0
    fitted = _unused(output.with_name(f"{name}.fitted.yaml"), ".urdf", ".png")
    arguments = ["identify", str(spec or "SPEC"), str(log), "-o", str(fitted)]
    print(f"{'running' if spec else 'next'}: idapbc {shlex.join(arguments)}", flush=True)
    if spec is None:
        return 0
    if code := main(arguments):
        print(f"the calibration stands without that fit; go on with {source}")
    else:
        print(f"next: idapbc synth {shlex.quote(str(fitted))}")
    return code
