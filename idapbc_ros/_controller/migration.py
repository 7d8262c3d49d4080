"""Older controller files, brought to the present format with their law unchanged."""

from __future__ import annotations

import copy
from typing import Any

from idapbc_ros._description.expressions import with_tight_units


def _rewritten(value: Any) -> Any:
    return with_tight_units(value) if isinstance(value, str) else list(map(_rewritten, value))


def from_version_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Keep the meaning that version 1 gave to expressions.

    There a unit bound to the last number alone, and only samples decided which coordinates a
    ``model`` depends on.
    """
    data = copy.deepcopy(stored)
    formulas, solution = data["model"].get("formulas"), data["design"]["solution"]
    for section in filter(None, (formulas, solution)):
        for key in section.keys() & {"mass", "potential", "columns", "damping"}:
            section[key] = _rewritten(section[key])
    data["model"]["sampled_only"] = bool(formulas)
    return data
