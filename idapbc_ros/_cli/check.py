"""``idapbc check``."""

from __future__ import annotations

import json
from argparse import Namespace

from idapbc_ros import _bundled
from idapbc_ros._cli import common
from idapbc_ros._errors import DesignError
from idapbc_ros._plant.spec import Spec, load_spec
from idapbc_ros._synthesis.feasibility import judge_spec
from idapbc_ros._synthesis.pipeline import outline, require_holding

# The search for a gain on more joints and inputs than this can take minutes.
_MOST_JOINTS_DESIGNED = 12


def obstacle_to(spec: Spec) -> str | None:
    """Return what would make synthesis refuse a plant that is not impossible."""
    try:
        if spec.plant.n > _MOST_JOINTS_DESIGNED and spec.plant.m > 1 and not spec.solution:
            spec.notes.append(
                f"with more than {_MOST_JOINTS_DESIGNED} joints no gain is designed here, so "
                "only 'idapbc synth' can tell whether the rate and the friction allow one"
            )
            require_holding(spec.plant)
        else:
            outline(spec)
    except DesignError as error:
        return str(error)
    return None


def run(options: Namespace) -> int:
    """Print the verdict, and anything else that would make synthesis refuse."""
    spec = load_spec(_bundled.spec_path(options.spec))
    found = judge_spec(spec)
    possible = found.possible
    obstacle = obstacle_to(spec) if possible else None
    lines = {"verdict": found.kind, "theorem": found.theorem, "reason": found.reason}
    if options.json:
        details = {
            "linearisation_only": not found.exact,
            "uncontrollable_modes": found.modes,
            "obstacle": obstacle,
            "notes": spec.notes,
        }
        print(json.dumps({**lines, **details}, indent=2))
    else:
        if spec.solution and possible and not obstacle:
            lines["design by hand"] = "meets both matching conditions, definiteness and the minimum"
        common.show(lines | ({"but": obstacle} if obstacle else {}), spec.notes)
    return 0 if possible and not obstacle else 1
