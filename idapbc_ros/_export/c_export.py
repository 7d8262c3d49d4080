"""The control step and the bare law as a C99 source file and its header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from string import Template

from idapbc_ros._errors import InputError
from idapbc_ros._graphs import c_code, program_code
from idapbc_ros._graphs.dialects import Dialect
from idapbc_ros._graphs.program import Program
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step import settings, status
from idapbc_ros._step.assembly import whole_step
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import Reason
from idapbc_ros._step.moving.path import MOST_POINTS
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.safety.engaging import ENGAGE
from idapbc_ros._step.sensing.observer_design import observer_for
from idapbc_ros._step.step import Step
from idapbc_ros._step.transitions import Mode

TEMPLATES = Path(__file__).with_name("templates")
# The header's macro for the length of each group of parameters.
_EXTENTS = {"joints": "JOINTS", "motors": "INPUTS", "wheels": "INPUTS"}
# For each kind of status: its type, and the statement that fills it from memory.
_STATUS = {
    "whole": ("int", "status->{name} = (int)m[{place}];"),
    "flag": ("int", "status->{name} = m[{place}] > 0;"),
    "count": ("long", "status->{name} = read_count(m[{place}]);"),
    "reason": ("{prefix}_reason", "read_reason(m + {place}, &status->{name});"),
    "real": ("{prefix}_real", "status->{name} = m[{place}];"),
}


def default_prefix(stem: str) -> str:
    """Make a C identifier from a file's name."""
    return "idapbc_" + (re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[:40] or "controller")


def string(text: str) -> str:
    """Return a C string. Escape all but plain characters; no quote or trigraph survives."""
    plain = re.compile(rb"[\w .,:;'{}-]")
    data = text.encode(errors="replace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'


def _numbers(values: Iterable[float], dialect: Dialect) -> str:
    return ", ".join(dialect.literal(float(value)) for value in values)


def _value(parameter: Parameter, number: float, blueprint: Blueprint) -> str:
    """Write a number in a parameter's own type."""
    whole = not isinstance(parameter.default, float)
    return str(int(number)) if whole else blueprint.processor.dialect.literal(float(number))


def _allowed(parameter: Parameter, member: str, blueprint: Blueprint) -> str:
    """Return a C condition that holds for the values that the node would accept."""
    choices = (False, True) if isinstance(parameter.default, bool) else parameter.choices
    if blueprint.findings.safe_level is None:
        choices = tuple(choice for choice in choices if choice != "safe_region")
    if blueprint.plan is None and parameter.name == "swing_up":
        choices = (False,)
    if choices:
        return " || ".join(f"{member} == {parameter.number(choice):g}" for choice in choices)
    least, most = (_value(parameter, bound, blueprint) for bound in parameter.bounds)
    return f"{least} <= {member} && {member} <= {most}"


def members(plant: Plant) -> dict[str, str]:
    """Return the member of the C struct that holds each parameter, such as ``joint_sign[1]``."""
    return {
        parameter.name: f"{name}[{index}]" if parameter.group else name
        for name, group in settings.for_step(plant).items()
        for index, parameter in enumerate(group)
    }


def _brackets(extent: str, prefix: str) -> str:
    """Return an array's length as it is declared, or nothing for a plain number."""
    if not extent:
        return ""
    return f"[{extent}]" if extent.isdigit() else f"[{prefix.upper()}_NUM_{extent}]"


def _parameters(blueprint: Blueprint, program: Program, prefix: str) -> dict[str, str]:
    """Return the C that declares, fills, checks and stores the parameters."""
    plant, fields, defaults, checks, stores = blueprint.design.plant, [], [], [], []
    member_of = members(plant)
    for name, group in settings.for_step(plant).items():
        first = group[0]
        kind = f"{prefix}_real" if isinstance(first.default, float) else "int"
        extent = _EXTENTS.get(first.group, str(len(group))) if first.group else ""
        fields.append(f"  /* {first.description} */\n  {kind} {name}{_brackets(extent, prefix)};")
        for index, parameter in enumerate(group):
            member = f"parameters->{member_of[parameter.name]}"
            value = _value(parameter, parameter.number(parameter.default), blueprint)
            defaults.append(f"  {member} = {value};")
            checks.append(f'  if (!({_allowed(parameter, member, blueprint)})) return "{name}";')
            if name not in settings.ORDERS:
                stores.append(f"    m[{program.inputs[name].start + index}] = {member};")
    lines = {"fields": fields, "defaults": defaults, "checks": checks, "stores": stores}
    return {key: "\n".join(each) for key, each in lines.items()}


def _status(program: Program, prefix: str) -> dict[str, str]:
    """Return the C that declares and fills the status."""
    places, fields, fills = status.outputs(program), [], []
    for field in (field for field in status.STATUS if field.name in places):
        place, (kind, fill) = places[field.name], _STATUS[field.kind]
        if field.description:
            fields.append(f"  /* {field.description} */")
        brackets = _brackets(field.extent, prefix)
        fields.append(f"  {kind.format(prefix=prefix)} {field.name}{brackets};")
        if field.extent:
            fill = f"copy(status->{{name}}, m + {{place}}, {place.stop - place.start});"
        fills.append("  " + fill.format(name=field.name, place=place.start))
    return {"status_fields": "\n".join(fields), "status_fills": "\n".join(fills)}


def _code(blueprint: Blueprint, step: Step, source: str, prefix: str) -> dict[str, str]:
    """Return the bare law, and the entry points and places that the template ``source`` uses."""
    law, dialect = blueprint.law, blueprint.processor.dialect
    shared: set[str] = set()
    entries, program = step.record_entries(), step.program
    called = [name for name in entries.values() if f"${{prefix}}_run_{name}(" in source]
    places = program.inputs | status.outputs(program)
    initial = {place: value for place, value in enumerate(program.initial) if value}
    used = [name for name in places if re.search(rf"\bAT_{name.upper()}\b", source)]
    return {
        "law": c_code.emit(
            law.reported(law.command, law.in_domain), f"{prefix}_law", dialect, shared
        ),
        "step": program_code.emit(program, called, f"{prefix}_run", dialect, shared),
        "places": ", ".join(f"AT_{name.upper()} = {places[name].start}" for name in used),
        "lent": ", runner->path" if program.lent_shape[0] else "",
        "has_paths": str(int("check_path" in entries)),
        "most_points": str(MOST_POINTS),
        "size": str(len(program.initial)),
        "initial": _numbers(initial.values(), dialect),
        "initial_places": ", ".join(map(str, initial)),
    }


def check_prefix(prefix: str) -> None:
    """Refuse a prefix that is no C identifier."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", prefix):
        raise InputError(f"the prefix '{prefix}' must be a letter, then letters, digits or _")


def export(blueprint: Blueprint, prefix: str) -> dict[str, str]:
    """Return the content of each file, by name."""
    check_prefix(prefix)
    law, plant, upper = blueprint.law, blueprint.design.plant, prefix.upper()
    step, observer = whole_step(blueprint), observer_for(blueprint.design)
    templates = {ending: (TEMPLATES / f"controller.{ending}.in").read_text() for ending in "hc"}
    texts = (re.sub(r":[.\d]*[a-z]}", "}", reason.value) for reason in Reason)
    dialect = blueprint.processor.dialect
    fields = _code(blueprint, step, templates["c"], prefix) | _status(step.program, prefix)
    fields |= _parameters(blueprint, step.program, prefix)
    fields |= {
        "prefix": prefix,
        "upper": upper,
        "real": f"{prefix}_real",
        "kind": dialect.kind,
        "single": str(int(blueprint.processor.single)),
        "helpers": dialect.helpers,
        "n": str(plant.n),
        "m": str(plant.m),
        "has_plan": str(int(blueprint.plan is not None)),
        "has_imu": str(int(plant.hardware.imu is not None)),
        "has_wheels": str(int(not plant.base.refusal("steer"))),
        "encoder_count": str(len(plant.encoders)),
        "encoders": ", ".join(map(string, plant.encoders)),
        "rate": dialect.literal(float(law.design.rate)),
        "joints": ", ".join(map(string, plant.joints)),
        "inputs": ", ".join(map(string, plant.inputs)),
        "pose_count": str(len(plant.all_poses)),
        "poses": ", ".join(map(string, plant.all_poses)),
        "equilibrium": _numbers(plant.equilibrium, dialect),
        "modes": ", ".join(f"{upper}_{mode.name}" for mode in Mode),
        "mode_names": ", ".join(string(mode.name.lower()) for mode in Mode),
        "trim_names": ", ".join([*map(string, observer.names), "0"]),
        "trim_bounds": _numbers([*observer.bounds, 0], dialect),
        "engage": ", ".join(f"{upper}_{choice.upper()}" for choice in ENGAGE),
        "reasons": ",\n  ".join(map(string, texts)),
    }
    return {f"{prefix}.{end}": Template(text).substitute(fields) for end, text in templates.items()}
