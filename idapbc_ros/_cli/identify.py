"""``idapbc identify``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import tostring

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._description import fields, limits
from idapbc_ros._description.description import is_plain_urdf
from idapbc_ros._description.inertial_editor import with_inertials
from idapbc_ros._errors import DesignError, InputError
from idapbc_ros._files import read_text
from idapbc_ros._identification import (
    bag_files,
    bag_logs,
    cleaning,
    csv_logs,
    new_spec,
    verdict,
    wheel_logs,
)
from idapbc_ros._identification.identify import Identified, identify, require_fittable
from idapbc_ros._identification.logs import Layout, Log
from idapbc_ros._identification.on_wheels import on_shafts, rolls
from idapbc_ros._plant import drives
from idapbc_ros._plant.spec import Spec, load_spec
from idapbc_ros._reports import figures, identification
from idapbc_ros._ros import parameter_files
from idapbc_ros._ros.names import CONTROLLER
from idapbc_ros._step import parameter, settings


def _pairs(given: list[str], flag: str) -> dict[str, str]:
    if wrong := [pair for pair in given if "=" not in pair]:
        raise InputError(f"{flag}: expected COLUMN=VALUE, found '{wrong[0]}'")
    return {name: value for name, _, value in (pair.partition("=") for pair in given)}


def _parameters(options: Namespace, spec: Spec) -> dict[str, Any]:
    """Return the node's parameters, as the file of ``--params`` sets them."""
    if (options.params or options.imu) and not spec.plant.base.mobile:
        raise InputError("--params and --imu are for a robot on 'wheels'; see --scale and --offset")
    declared = settings.for_plant(spec.plant)
    texts = parameter_files.texts_for(Path(options.params), CONTROLLER) if options.params else {}
    known = {each.name: texts[each.name] for each in declared if each.name in texts}
    return parameter.resolve(declared, parameter.from_text(declared, known))


def _layout(options: Namespace, spec: Spec) -> Layout:
    scales, offsets = (
        {name: common.number(text, flag, -1e15, 1e15) for name, text in _pairs(given, flag).items()}
        for given, flag in ((options.scale, "--scale"), (options.offset, "--offset"))
    )
    return Layout(
        on_shafts(spec.plant),
        _pairs(options.column, "--column"),
        scales,
        offsets,
        options.states,
        options.commands,
        tuple(options.from_vertical),
        options.imu,
        _parameters(options, spec),
    )


def _read(paths: list[Path], layout: Layout) -> list[Log]:
    """Read the logs, and say what was left out of them or assumed."""
    plant, logs = layout.plant, []
    for path in paths:
        read = wheel_logs.read_csv if rolls(plant) else csv_logs.read_csv
        log = (bag_logs.read_bag if bag_files.is_bag(path) else read)(path, layout)
        log = cleaning.cleaned(log, plant)
        logs.append(log := wheel_logs.while_standing(log, plant) if rolls(plant) else log)
        for note in log.notes:
            print(f"note: {log.name}: {note}")
    idle = [log.name for log in logs if not log.effort.any()]
    if idle and len(drives.speed_loops(plant)) < plant.m:
        others = f", like {len(idle) - 1} more" * (len(idle) > 1)
        print(f"note: {idle[0]} has no effort, so it is taken as a free swing{others}")
    return logs


def _description(spec: Spec, found: Identified, file: Path) -> str:
    """Return the user's URDF with the links that the fit has changed. Other forms become URDF."""
    if spec.description is not None and not is_plain_urdf(file):
        text = tostring(spec.description, "unicode")
    else:
        text = read_text(file, "robot description", limits.DESCRIPTION_BYTES)
    pairs = zip(spec.plant.robot().links, found.plant.robot().links, strict=True)
    return with_inertials(text, (new for old, new in pairs if new != old))


def run(options: Namespace) -> int:
    """Write the fitted spec, its URDF and a plot. Exit with 1 if the fit is no good."""
    source = _bundled.spec_path(options.spec)
    spec, paths = load_spec(source), [Path(each) for each in options.logs]
    require_fittable(spec.plant, options.weighed)
    output, robot = (
        Path(options.output or f"{common.stem(source)}.fitted.yaml"),
        spec.description_file or source,
    )
    if output.suffix in (".urdf", ".png"):
        raise InputError(
            f"-o names the new spec, and its URDF and plot go beside it; {output} is no .yaml"
        )
    urdf = output.parent / f"{common.stem(output)}.urdf"
    plot = output.parent / f"{common.stem(output)}.png"
    for written in (output, urdf, plot):
        for given in (source, robot, *paths):
            common.output_file(str(written), "", given)
    layout, line = _layout(options, spec), common.ProgressLine("fitting")
    logs = _read(paths, layout)
    found = identify(layout, logs, options.weighed, line, options.trust_logs)
    line.finish()
    print(*identification.table(found), sep="\n")
    files: dict[Path, str | bytes] = {plot: figures.png(identification.predictions(found))}
    if not (objection := verdict.objection(found, options.trust_logs)):
        top = fields.from_yaml(read_text(source, "spec", limits.SPEC_BYTES), str(source))
        files |= {
            urdf: _description(spec, found, robot),
            output: new_spec.new_spec(top, spec, found, urdf.name),
        }
    common.write_files(files)
    if objection:
        common.show({}, warnings=[each.text for each in found.flexing])
        raise DesignError(f"no spec was written: {objection}")
    changes = [f"in the node's parameters, {x}" for x in new_spec.node_parameters(spec, found)]
    lacking = new_spec.beyond_the_model(spec, found)
    common.show({}, warnings=[*verdict.warnings(found), *lacking, *changes])
    return 0
