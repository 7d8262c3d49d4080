"""``idapbc init``."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path

from idapbc_ros._description.description import read_description
from idapbc_ros._description.packages import resolve
from idapbc_ros._errors import InputError
from idapbc_ros._files import write_atomically
from idapbc_ros._synthesis.first_spec import first_spec


def run(options: Namespace) -> int:
    """Write or print a first spec."""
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
    text, notes = first_spec(read_description(path, arguments), reference, arguments)
    if output:
        write_atomically(output, text)
        print(*(f"note: {note}\n" for note in notes), sep="", end="")
        print(f"wrote {output}; check its guesses, then run: idapbc synth {output}")
    else:
        print(text, end="")
    return 0
