"""Older controller files, brought to the present format with their law unchanged."""

from __future__ import annotations

import copy
from typing import Any

from idapbc_ros._description.expressions import with_tight_units
from idapbc_ros._plant.hardware import Hardware


def _rewritten(value: Any) -> Any:
    return with_tight_units(value) if isinstance(value, str) else list(map(_rewritten, value))


def current(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a file's content with every section that the present format has."""
    data = copy.deepcopy(stored)
    if data["version"] == 1:
        _keep_expressions(data)
    if data["version"] < 3:
        data["design"]["bandwidth"] = None
    ideal = Hardware.ideal(len(data["joints"]), len(data["inputs"]))
    data["model"].setdefault("hardware", ideal.to_data())
    data["model"]["hardware"].setdefault("imu", None)
    data["model"].setdefault("free", [])
    data["model"].setdefault("poses", [])
    data["model"].setdefault("motion", {})
    data["design"].setdefault("families", [])
    data["design"].setdefault("trim", False)
    data["design"].setdefault("stiction", None)
    data.setdefault("swing_up", None)
    return data


def _keep_expressions(data: dict[str, Any]) -> None:
    """Keep the meaning that version 1 gave to expressions.

    There a unit bound to the last number alone, and only samples decided which coordinates a
    ``model`` depends on.
    """
    formulas, solution = data["model"].get("formulas"), data["design"]["solution"]
    for section in filter(None, (formulas, solution)):
        for key in section.keys() & {"mass", "potential", "columns", "damping"}:
            section[key] = _rewritten(section[key])
    data["model"]["sampled_only"] = bool(formulas)
