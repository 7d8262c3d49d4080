"""The rig's parameter file, with a comment on each figure."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Mapping
from typing import Any

from idapbc_ros._calibration.findings import Findings

_ON_ZEROS = (
    " An encoder that counts from power-up keeps its zero only if the robot stands then as it did "
    "at this power-up."
)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="#   ")


def _value(value: Any) -> str:
    """ROS takes a value's type from its spelling, and YAML's floats need a point."""
    if not isinstance(value, float):
        return json.dumps(value, ensure_ascii=False)
    digits, e, exponent = f"{value + 0.0:.12g}".partition("e")
    return f"{digits}{'' if '.' in digits else '.0'}{e}{exponent}"


def text_of(findings: Findings, given: Mapping[str, Any]) -> str:
    """Return the file. It keeps each of the ``given`` parameters that was not measured."""
    has_zeros = any(name.endswith(".offset") for name in findings.figures)
    title = "From 'idapbc calibrate'." + (_ON_ZEROS if has_zeros else "")
    notes = [title, *findings.remarks, *(f"not known: {gap}" for gap in findings.gaps)]
    lines = [line for note in notes for line in _comment(note)] + ["/**:", "  ros__parameters:"]
    kept = {name: (value, "as it was") for name, value in given.items()}
    for name, (value, comment) in (kept | findings.figures).items():
        plain = all(letter.isalnum() or letter in "._" for letter in name)
        key = name if plain else json.dumps(name, ensure_ascii=False)
        lines.append(f"    {key}: {_value(value)}  # {' '.join(comment.split())}")
    return "\n".join(lines) + "\n"
