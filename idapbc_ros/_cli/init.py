"""``idapbc init``."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path

import yaml

from idapbc_ros._cli import common
from idapbc_ros._cli.check import obstacle_to
from idapbc_ros._description.description import read_description
from idapbc_ros._description.packages import resolve
from idapbc_ros._errors import IdapbcError, InputError
from idapbc_ros._files import write_atomically
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._synthesis.feasibility import judge_spec
from idapbc_ros._synthesis.first_spec import comment, first_spec


def _refusal(draft: str, robot: Path) -> str | None:
    """Return why ``idapbc check`` would refuse a draft, if it would."""
    try:
        keys = yaml.load(draft, yaml.BaseLoader)
        spec = load_spec({**keys, "robot": str(robot)})
        found = judge_spec(spec)
        return obstacle_to(spec) if found.possible else found.reason
    except IdapbcError as error:
        return str(error)


def run(options: Namespace) -> int:
    """Write or print a first spec, and warn if it cannot work as it stands."""
    if wrong := [text for text in options.xacro_args if ":=" not in text]:
        raise InputError(f"expected a xacro argument as NAME:=VALUE, found '{wrong[0]}'")
    arguments = dict(text.split(":=", 1) for text in options.xacro_args)
    path = resolve(options.robot, Path.cwd())
    output = Path(options.output) if options.output else None
    if output and output.exists():
        raise InputError(f"{output} exists already; remove it, or choose another name")
    reference = str(path.resolve())
    if output and path.resolve().is_relative_to(output.resolve().parent):
        reference = os.path.relpath(reference, output.resolve().parent)
    text, notes = first_spec(read_description(path, arguments), reference, arguments, options.base)
    warnings = []
    if refusal := _refusal(text, path):
        warnings.append(f"'idapbc check' refuses this spec as it stands: {refusal}")
        text = "\n".join([*comment(f"WARNING: {warnings[0]}."), "", text])
    if output:
        write_atomically(output, text)
        print(*(f"note: {note}\n" for note in notes), sep="", end="")
        advice = (
            "correct it, then run: idapbc check"
            if refusal
            else "check its guesses, then run: idapbc synth"
        )
        print(f"wrote {output}; {advice} {output}")
    else:
        print(text, end="")
    common.show({}, warnings=warnings)
    return 0
