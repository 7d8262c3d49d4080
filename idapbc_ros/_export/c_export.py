"""The control step and the bare law as a C99 source file and its header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from string import Template

from idapbc_ros._errors import InputError
from idapbc_ros._graphs import c_code, program_code
from idapbc_ros._graphs.program import Program
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step import settings
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import Mode, Reason
from idapbc_ros._step.sensing.observer_design import observer_for
from idapbc_ros._step.settings import Parameter
from idapbc_ros._step.step import Step

TEMPLATES = Path(__file__).with_name("templates")
_PLACES = (
    *(
        "reading",
        "speed",
        "dt",
        "waited",
        "command",
        "joint_target",
        "lowest_target",
        "highest_target",
    ),
    *("mode", "reason", "faulty", "resting", "seen", "inside", "trips", "saturated", "last_trip"),
    *("energy", "position", "velocity", "effort", "unknowns"),
    *("encoder", "encoder_speed", "imu", "imu_fresh", "wanted", "wanted_age", "odometry"),
)
# The bring-up check's shaking is the node's own.
_NOT_IN_C = "bringup_check"


def default_prefix(stem: str) -> str:
    """Make a C identifier from a file's name."""
    return "idapbc_" + (re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[:40] or "controller")


def string(text: str) -> str:
    """Return a C string. Escape all but plain characters; no quote or trigraph survives."""
    plain = re.compile(rb"[\w .,:;'{}-]")
    data = text.encode(errors="replace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(c_code.literal(float(value)) for value in values)


def _allowed(parameter: Parameter, member: str, blueprint: Blueprint) -> str:
    """Return a C condition that holds for the values that the node would accept."""
    choices = (False, True) if isinstance(parameter.default, bool) else parameter.choices
    if blueprint.findings.safe_level is None:
        choices = tuple(choice for choice in choices if choice != "safe_region")
    if blueprint.plan is None and parameter.name == "swing_up":
        choices = (False,)
    if choices:
        return " || ".join(f"{member} == {parameter.number(choice):g}" for choice in choices)
    return (
        f"{float(parameter.bounds[0])!r} <= {member} && {member} <= {float(parameter.bounds[1])!r}"
    )


def members(plant: Plant) -> dict[str, str]:
    """Return the member of the C struct that holds each parameter, such as ``joint_sign[1]``."""
    return {
        parameter.name: name + f"[{index}]" * ("." in parameter.name)
        for name, group in settings.for_step(plant).items()
        for index, parameter in enumerate(group)
        if name != _NOT_IN_C
    }


def _parameters(blueprint: Blueprint, program: Program, upper: str) -> dict[str, str]:
    """Return the C that declares, fills, checks and stores the parameters."""
    lines: dict[str, list[str]] = {"fields": [], "defaults": [], "checks": [], "stores": []}
    for name, group in settings.for_step(blueprint.design.plant).items():
        if name == _NOT_IN_C:
            continue
        size = {"joint": "JOINTS", "motor": "INPUTS", "wheel": "INPUTS"}.get(name.split("_")[0])
        kind = "double" if isinstance(group[0].default, float) else "int"
        extent = f"[{upper}_NUM_{size}]" if size else ""
        lines["fields"].append(f"  /* {group[0].description} */\n  {kind} {name}{extent};")
        for parameter, place in zip(group, program.places(name), strict=True):
            member = f"parameters->{members(blueprint.design.plant)[parameter.name]}"
            value = parameter.number(parameter.default)
            lines["defaults"].append(f"  {member} = {value if kind == 'double' else int(value)!r};")
            allowed = _allowed(parameter, member, blueprint)
            lines["checks"].append(f'  if (!({allowed})) return "{name}";')
            lines["stores"].append(f"    m[{place}] = {member};")
    return {key: "\n".join(each) for key, each in lines.items()}


def export(blueprint: Blueprint, prefix: str) -> dict[str, str]:
    """Return the content of each file, by name."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", prefix):
        raise InputError(f"the prefix '{prefix}' must be a letter, then letters, digits or _")
    law, plant, upper = blueprint.law, blueprint.design.plant, prefix.upper()
    program, observer = Step(law, blueprint).program, observer_for(blueprint.design)
    places = (name for name in _PLACES if name in program.slots)
    entries = (
        "step",
        "clear",
        "reach",
        "rest",
        "inspect",
        *["step_imu"] * bool(plant.hardware.imu),
    )
    texts = (re.sub(r":[.\d]*[a-z]}", "}", reason.value) for reason in Reason)
    fields = _parameters(blueprint, program, upper) | {
        "prefix": prefix,
        "upper": upper,
        "n": str(plant.n),
        "m": str(plant.m),
        "size": str(len(program.initial)),
        "has_plan": str(int(blueprint.plan is not None)),
        "has_imu": str(int(plant.hardware.imu is not None)),
        "has_wheels": str(int(not plant.base.refusal("steer"))),
        "encoder_count": str(len(plant.encoders)),
        "encoders": ", ".join(map(string, plant.encoders)),
        "rate": repr(float(law.design.rate)),
        "joints": ", ".join(map(string, plant.joints)),
        "inputs": ", ".join(map(string, plant.inputs)),
        "equilibrium": _numbers(plant.equilibrium),
        "initial": _numbers(program.initial),
        "modes": ", ".join(f"{upper}_{mode.name}" for mode in Mode),
        "mode_names": ", ".join(string(mode.name.lower()) for mode in Mode),
        "trims": str(len(observer.names)),
        "trim_names": ", ".join([*map(string, observer.names), "0"]),
        "trim_bounds": _numbers([*observer.bounds, 0]),
        "engage": ", ".join(f"{upper}_{choice.upper()}" for choice in settings.ENGAGE),
        "reasons": ",\n  ".join(map(string, texts)),
        "places": ", ".join(f"AT_{name.upper()} = {program.slots[name].start}" for name in places),
        "law": c_code.emit(law.reported(law.command, law.inside), f"{prefix}_law"),
        "step": program_code.emit(program, entries, f"{prefix}_run"),
    }
    return {
        f"{prefix}.{ending}": Template(
            (TEMPLATES / f"controller.{ending}.in").read_text()
        ).substitute(fields)
        for ending in "hc"
    }
