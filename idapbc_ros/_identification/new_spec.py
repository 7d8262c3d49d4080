"""The user's spec, with what a fit has found."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import yaml

from idapbc_ros._description.fields import Field
from idapbc_ros._identification import flexing
from idapbc_ros._identification.identify import Identified
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._plant.mechanisms import given_pose
from idapbc_ros._plant.spec import Spec

_TEXT_KEYS = ("robot", "actuated", "free", "link", "joints")
# A zero under this many radians, or a delay under this many periods, is not worth stating.
_LEAST_ZERO, _LEAST_DELAY = 0.002, 0.5
# Nor is a rotor under this share of its joint's inertia.
_LEAST_ROTOR = 0.003


def _plain(field: Field, key: str = "") -> Any:
    if isinstance(field.value, dict):
        return {name: _plain(each, name) for name, each in field.value.items()}
    if isinstance(field.value, list):
        return [_plain(each, key) for each in field.value]
    simple = re.fullmatch(r"true|false|-?(0|[1-9]\d*)(\.\d+)?", field.value or "")
    return yaml.safe_load(simple[0]) if simple and key not in _TEXT_KEYS else field.value


def _rounded(values: Any, digits: int = 5) -> Any:
    return np.vectorize(lambda x: float(f"{x:.{digits}g}") + 0.0)(values).tolist()


def _gains(found: Identified) -> list[tuple[str, Drive, float]]:
    """Return each input whose gain was fitted, with its drive and that gain."""
    plant, excited = found.model.plant, found.model.parts(found.excited).gain
    rows = zip(plant.inputs, plant.hardware.drives, found.values.gain, strict=True)
    return [row for row, known in zip(rows, excited, strict=True) if known]


def node_parameters(spec: Spec, found: Identified) -> list[str]:
    """Return what the fit says of the node's parameters, which no spec holds."""
    plant, zeros = found.model.plant, found.significant("zero", _LEAST_ZERO)
    lines = [
        f"add {-x:.4g} to joints.{name}.offset"
        for name, x in zip(plant.joints, zeros, strict=True)
        if x
    ]
    for name, drive, gain in _gains(found):
        if drive.command == "effort":
            lines.append(f"divide motors.{name}.scale by {gain:.4g}")
    return lines


def _bandwidth(spec: Spec, found: Identified) -> float | None:
    """Return the bandwidth that the rig's flexing asks for, unless the spec's is lower."""
    hertz = flexing.bandwidth(found.flexing, found.plant)
    return hertz if hertz and hertz < (spec.bandwidth or np.inf) else None


def beyond_the_model(spec: Spec, found: Identified) -> list[str]:
    """Return what the rigid model lacks, and what the new spec does about it."""
    if not found.flexing:
        return []
    text = f"the rigid model leaves this out: {'; '.join(each.text for each in found.flexing)}"
    hertz = _bandwidth(spec, found)
    return [f"{text}. So the new spec has 'bandwidth: {hertz:g}'" if hertz else text]


def new_spec(top: Field, spec: Spec, found: Identified, robot: str) -> str:
    """Return the spec's text, for the fitted description in the file ``robot``."""
    plant, data = found.plant, _plain(top) | {"robot": robot}
    data.pop("xacro_args", None)
    shafts, gearing = spec.plant.base.joint_shafts, spec.plant.gearing
    shift = np.linalg.solve(gearing, plant.equilibrium - found.model.plant.equilibrium)
    shift[spec.plant.base.on_floor] = 0
    if np.abs(shift).max() > 1e-4:
        pose = dict(
            zip(spec.plant.joints, _rounded(spec.plant.equilibrium + shift, 8), strict=True)
        )
        data["equilibrium"] = (_plain(given_pose(top)) or {}) | pose
    pairs = zip(shafts, _rounded(plant.viscous), _rounded(plant.dry), strict=False)
    data["friction"] = {name: {"viscous": viscous, "dry": dry} for name, viscous, dry in pairs}
    # A stated rotor is taken for the motor's end of a belt, so a trace of one would mislead.
    rotors = plant.hardware.rotor_inertia
    rotors = np.where(rotors > _LEAST_ROTOR * np.diag(plant.linearisation.mass), rotors, 0)
    data["rotor_inertia"] = dict(zip(shafts, _rounded(rotors), strict=False))
    if (delay := found.significant("delay", _LEAST_DELAY / spec.rate)[0]) > 0:
        data["delay"] = _rounded(delay, 3)
    if bandwidth := _bandwidth(spec, found):
        data["bandwidth"] = bandwidth
    for name, drive, gain in _gains(found):
        if drive.command == "voltage":
            data["drives"][name]["effort_per_volt"] = _rounded(drive.effort_per_volt * gain)
    pairs_of_drives = zip(spec.plant.hardware.drives, plant.hardware.drives, strict=True)
    for name, (old, new) in zip(plant.inputs, pairs_of_drives, strict=True):
        if new.back_emf < 0.999 * old.back_emf:
            data["drives"][name]["back_emf"] = _rounded(new.back_emf)
    data["uncertainty"] = [
        {key: _rounded(value, 3) for key, value in vars(each).items()}
        for each in found.deviations(gearing)
    ]
    notes = [
        "Written by 'idapbc identify'.",
        *(f"{x[0].upper()}{x[1:]}." for x in beyond_the_model(spec, found)),
        *(f"In the node's parameters, {x}." for x in node_parameters(spec, found)),
    ]
    head = "".join(f"# {' '.join(note.split())}\n" for note in notes)
    return head + yaml.safe_dump(
        data, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
