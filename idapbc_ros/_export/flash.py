"""How much flash the exported step takes, and thinning its swing-up to fit."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from idapbc_ros._errors import DesignError
from idapbc_ros._export import c_export
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._law.swing_model import SwingModel
from idapbc_ros._law.tracking import Tracking
from idapbc_ros._step.blueprint import Blueprint

COMPILER = "arm-none-eabi-gcc"
CORTEX_M4F = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
# Bytes that are left for a vector table, the start-up code and the loop that calls the step.
_START_UP = 1500
# Without that compiler: the bytes for the library's functions, and the most for one of the source's
# statements in double and in single precision.
_LIBRARY, _STATEMENT = 12_000, {False: 15, True: 9}
# With fewer ways up than this, a fallen robot can touch a stop on its way to the nearest.
_ENOUGH_WAYS = 3


@dataclass(frozen=True)
class Fit:
    """A controller that takes ``size`` bytes, which was ``linked`` or else estimated."""

    blueprint: Blueprint
    size: int
    linked: bool


def linked_size(source: str, header: str) -> int | None:
    """Return the bytes of all of ``law.c`` and its libm on a Cortex-M4F, if it can be linked."""
    if not (shutil.which(COMPILER) and shutil.which("arm-none-eabi-size")):
        return None
    with tempfile.TemporaryDirectory(prefix="idapbc-") as folder:
        Path(folder, "law.c").write_text(source)
        Path(folder, "law.h").write_text(header)
        building = [COMPILER, *CORTEX_M4F, "-std=c99", "-O2", "law.c", "-lm", "--specs=nano.specs"]
        building += ["-nostartfiles", "-Wl,-elaw_step"]
        if subprocess.run(building, cwd=folder, capture_output=True, check=False).returncode:
            return None
        sizes = subprocess.check_output(["arm-none-eabi-size", "a.out"], cwd=folder, text=True)
    code, data = map(int, sizes.splitlines()[1].split()[:2])
    return code + data


def _table_size(blueprint: Blueprint, plan: Plan | None) -> int:
    if plan is None:
        return 0
    rows = sum(1 + sum(len(each.knots) - 1 for each in library) for library in plan.libraries)
    return 4 * rows * int(Tracking(SwingModel(blueprint.design.plant, plan)).width)


def measure(blueprint: Blueprint) -> Fit:
    """Return the flash that a controller takes. An estimate errs on the large side."""
    files = c_export.export(blueprint, "law")
    if size := linked_size(files["law.c"], files["law.h"]):
        return Fit(blueprint, _START_UP + size, linked=True)
    code = _LIBRARY + _STATEMENT[blueprint.processor.single] * files["law.c"].count(";")
    return Fit(blueprint, _START_UP + code + _table_size(blueprint, blueprint.plan), linked=False)


def _thinnings(plan: Plan) -> list[Plan]:
    """Return ever fuller plans, from the ways between its goals alone to the whole.

    Each later way was added for a start that those before it missed, so the earlier it is, the
    more starts it serves.
    """
    libraries = plan.libraries
    kept = [sum(each.start is not None for each in library) for library in libraries]
    most = max(len(library) - least for library, least in zip(libraries, kept, strict=True))
    return [
        plan.with_libraries(
            [
                library[: least + (len(library) - least) * more // max(most, 1)]
                for library, least in zip(libraries, kept, strict=True)
            ]
        )
        for more in range(most + 1)
    ]


def fit(blueprint: Blueprint, most: int) -> Fit:
    """Return the fullest controller that takes at most so many bytes.

    Getting up safely comes first: paths are left out, and then moves, before the plan is thinned
    to fewer than three ways up. Before any of that, a fitted law gives way to its linear design.
    """
    if blueprint.design.polynomial:
        whole = measure(blueprint)
        return whole if whole.size <= most else fit(_without_fitted_law(blueprint), most)
    plans, processor = _thinnings(blueprint.plan) if blueprint.plan else [], blueprint.processor
    enough = next((plan for plan in plans if len(plan.up) >= _ENOUGH_WAYS), blueprint.plan)
    for moves, paths in ((True, True), (True, False), (False, False)):
        blueprint = replace(blueprint, processor=replace(processor, moves=moves, paths=paths))
        least = measure(replace(blueprint, plan=plans[0]) if plans else blueprint)
        code = least.size - _table_size(blueprint, least.blueprint.plan)
        if code + _table_size(blueprint, enough) <= most:
            break
    if least.size > most:
        raise _too_large(least, most)
    for plan in reversed(plans[1:]):
        if code + _table_size(blueprint, plan) <= most:
            found = measure(replace(blueprint, plan=plan))
            if found.size <= most:
                return found
    return least


def _without_fitted_law(blueprint: Blueprint) -> Blueprint:
    design = replace(blueprint.design, kind="linear", polynomial=None)
    findings = replace(blueprint.findings, safe_level=None, safe_size=None, safe_bound=None)
    linear = replace(blueprint, law=Law(design), findings=findings)
    return linear.for_small_board(blueprint.processor.single)


def _too_large(least: Fit, most: int) -> DesignError:
    blueprint, remedies = least.blueprint, ["allow more"]
    if not blueprint.processor.single:
        remedies.append("add --float")
    if blueprint.plan:
        remedies.append("synthesise it with no swing-up")
    if not least.linked:
        remedies.append(f"install {COMPILER}, since this is a cautious estimate")
    thinned = ", with only the ways up from rest and down" if blueprint.plan else ""
    return DesignError(
        f"the step needs {least.size} bytes of flash{thinned}, and --flash allows {most}; "
        f"{', or '.join(remedies)}"
    )
