"""The exported step and the board's code, as a library for Arduino and PlatformIO."""

from __future__ import annotations

from pathlib import Path
from string import Template

import idapbc_ros
from idapbc_ros._errors import InputError
from idapbc_ros._export import c_export
from idapbc_ros._link import layout as protocol
from idapbc_ros._link.layout import Kind, Layout, Order
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.blueprint import Blueprint

MARK = "Written by 'idapbc export --arduino'"
_BOARD, _SKETCHES = Path(__file__).with_name("board"), Path(__file__).with_name("sketches")
# With these prefixes, the step's names would be those of the board's own code.
_TAKEN = ("idapbc", "idapbc_step", "idapbc_rig", "arduino", "math", "float", "string")
_UNITS = {"effort": "in N or N m", "voltage": "in volts", "velocity": "in m/s or rad/s"}
_FOR_AN_IMU = (
    "  // With each new sample of the IMU, set readings.imu_is_new = true, and fill in",
    "  // readings.gyro[0..2] in rad/s and readings.accelerometer[0..2] in m/s^2.",
)


def _status_members(layout: Layout) -> list[str]:
    members = []
    for field, size in layout.status:
        if field.kind == "reason":
            members += [f"{field.name}.{part}" for part in ("code", "joint", "value", "bound")]
        else:
            members += [f"{field.name}[{i}]" if field.extent else field.name for i in range(size)]
    return members


def _rig_fields(layout: Layout) -> dict[str, object]:
    design, words, next_line = layout.blueprint.design, layout.words, " \\\n  "
    members = c_export.members(design.plant)
    parameters = [
        f"{'REAL' if isinstance(each.default, float) else 'WHOLE'}({members[each.name]})"
        for each in layout.parameters
    ]
    without_step = max(words[Kind.HELLO], words[Kind.READINGS], 1 + 3 * design.plant.m)
    return {
        "most_words_without_step": without_step,
        "most_words": max(without_step, words[Kind.STATUS], 1 + len(parameters)),
        "baud": layout.baud,
        "period": round(1e6 / design.rate),
        "hello_period": round(1e6 / protocol.HELLO_RATE),
        "status_period": round(1e6 / protocol.STATUS_RATE),
        "version": protocol.VERSION,
        "rig": f"0x{layout.rig:08x}",
        "controller": f"0x{layout.controller:08x}",
        "kinds": ",\n  ".join(f"IDAPBC_KIND_{each.name} = {each.value}" for each in Kind),
        "orders": ", ".join(f"IDAPBC_ORDER_{each.name} = {each.value}" for each in Order),
        "unnamed": protocol.UNNAMED,
        "parameter_count": len(parameters),
        "parameters": next_line.join(parameters),
        "status_words": words[Kind.STATUS],
        "status": next_line.join(f"NUMBER({member})" for member in _status_members(layout)),
    }


def _sketch_fields(blueprint: Blueprint) -> dict[str, object]:
    """Return what the examples say of this robot's sensors and drives."""
    plant: Plant = blueprint.design.plant
    reading = [
        f"  readings.position[{i}] = NAN;  // Fill in: {c_export.string(name)}, in rad or m."
        for i, name in enumerate(plant.encoders)
    ]
    reading.append("  // Velocities are estimated, unless you fill in readings.velocity too.")
    writing = [
        f"  (void)command[{j}];  // Fill in: {c_export.string(name)}, {_UNITS[drive.command]}."
        for j, (name, drive) in enumerate(zip(plant.inputs, plant.hardware.drives, strict=True))
    ]
    driven = [name in plant.inputs for name in plant.encoders]
    return {
        "rate": f"{blueprint.design.rate:g}",
        "reading": "\n".join([*reading, *(_FOR_AN_IMU if plant.hardware.imu else ())]),
        "writing": "\n".join(writing),
        "driven": driven.index(True) if any(driven) else 0,
        "passive": driven.index(False) if not all(driven) else len(driven) - 1,
    }


def export(blueprint: Blueprint, layout: Layout, prefix: str) -> dict[str, str]:
    """Return the content of each file, by its path in the library."""
    sources = {f"src/{path.name}": path.read_text() for path in sorted(_BOARD.iterdir())}
    if prefix.lower() in _TAKEN or f"src/{prefix.lower()}.h" in sources:
        raise InputError(f"the name '{prefix}' is taken within the library; give another --prefix")
    step, names = c_export.export(blueprint, prefix), {"prefix": prefix, "upper": prefix.upper()}

    def filled(template: Path, fields: dict[str, object]) -> str:
        return Template(template.read_text()).substitute(names | fields)

    about: dict[str, object] = {"version": idapbc_ros.__version__, "mark": MARK}
    examples = {
        f"examples/{path.stem}/{path.name}": filled(path, _sketch_fields(blueprint))
        for path in sorted(_SKETCHES.glob("*.ino"))
    }
    own = {
        "library.properties": filled(c_export.TEMPLATES / "library.properties.in", about),
        "src/idapbc_rig.h": filled(c_export.TEMPLATES / "idapbc_rig.h.in", _rig_fields(layout)),
        f"src/{prefix}_board.h": '/* A sketch includes this. */\n#include "idapbc_arduino.h"\n',
        f"src/{prefix}.h": step[f"{prefix}.h"],
        f"src/{prefix}.c": f"#ifndef __AVR__\n{step[f'{prefix}.c']}#endif\n",
    }
    return own | sources | examples
