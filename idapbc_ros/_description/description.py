"""A URDF, xacro, MJCF or SDF file, whatever it is called, as plain URDF elements."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

from idapbc_ros._description import limits
from idapbc_ros._description.markup import parse_markup, read_markup
from idapbc_ros._description.mjcf import from_mjcf
from idapbc_ros._description.sdf import from_sdf
from idapbc_ros._errors import InputError, unknown


def read_description(path: Path, xacro_args: Mapping[str, str] | None = None) -> Element:
    """Return the ``<robot>`` element, after xacro if the file uses it."""
    root = parse_markup(read_markup(path), str(path))
    if root.tag not in ("robot", "mujoco", "sdf"):
        raise InputError(
            f"{path} is not a URDF, MJCF or SDF file: its top tag is <{root.tag}>, "
            "not <robot>, <mujoco> or <sdf>"
        )
    if _uses_xacro(root):
        root = parse_markup(_run_xacro(path, xacro_args or {}), f"{path} after xacro")
    else:
        refuse_unknown_arguments(xacro_args or {}, ())
    if root.tag == "robot":
        return root
    try:
        return from_mjcf(root, path) if root.tag == "mujoco" else from_sdf(root)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def is_plain_urdf(path: Path) -> bool:
    """Say whether a file is read as it stands, whatever it is called."""
    root = parse_markup(read_markup(path), str(path))
    return root.tag == "robot" and not _uses_xacro(root)


def refuse_unknown_arguments(given: Iterable[str], known: Collection[str]) -> None:
    """xacro ignores an argument that nothing reads, and would model the robot with a default."""
    for name in given:
        if name not in known:
            raise InputError(unknown("xacro argument", name, sorted(known)))


def _uses_xacro(root: Element) -> bool:
    return any(
        element.tag.startswith("xacro:")
        or any("${" in value or "$(" in value for value in element.attrib.values())
        for element in root.iter()
    )


def _run_xacro(path: Path, arguments: Mapping[str, str]) -> str:
    command = [sys.executable, "-m", "idapbc_ros._description.xacro_process"]
    package_home = Path(__file__).parents[2]
    try:
        done = subprocess.run(
            [*command, str(path.absolute()), json.dumps(dict(arguments))],
            capture_output=True,
            timeout=limits.XACRO_SECONDS,
            check=False,
            cwd=package_home,
            env={**os.environ, "PYTHONIOENCODING": "utf-8"},
        )
    except subprocess.TimeoutExpired as error:
        raise InputError(
            f"{path}: xacro ran past the limit of {limits.XACRO_SECONDS} s; does a macro recurse?"
        ) from error
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        raise InputError(f"{path}: xacro failed: {lines[-1] if lines else 'it was killed'}")
    if len(done.stdout) > limits.DESCRIPTION_BYTES:
        raise InputError(f"{path} expands past the limit of {limits.DESCRIPTION_BYTES >> 20} MiB")
    return done.stdout.decode()
