"""The controller file: JSON with a version, a checksum and values of the law to check against."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._controller import migration, validation
from idapbc_ros._description import limits
from idapbc_ros._errors import InputError
from idapbc_ros._files import read_text, write_atomically
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, Family, LinearPart, Stiction
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._law.polynomial import Polynomial
from idapbc_ros._plant.bases.kinds import mechanism_from_data
from idapbc_ros._plant.formulas import Solution
from idapbc_ros._plant.hardware import Hardware
from idapbc_ros._plant.mechanisms import check_joint_count
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.findings import Findings

FORMAT = "idapbc_ros controller"
VERSION = 3


def checksum(data: dict[str, Any]) -> str:
    """Hash the content, so that layout, key order and line ends do not matter."""
    content = {key: value for key, value in data.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _answers(law: Law, q: Array, qd: Array) -> list[Array]:
    """Evaluate the law itself: the states lie in the envelope, and no turns are taken off."""
    states = np.hstack([q - law.design.plant.equilibrium, qd])
    return graphs.rows(law.of_state(law.command, law.energy), states)


def _bounds_out(bounds: Array) -> list[list[float | None]]:
    return [[x if np.isfinite(x) else None for x in pair] for pair in bounds.T.tolist()]


def _bounds_in(pairs: list[list[float | None]]) -> Array:
    bounds = np.array(pairs, dtype=float).T
    return np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)


def _lists(matrices: LinearPart | Stiction) -> dict[str, Any]:
    return {name: value.tolist() for name, value in asdict(matrices).items()}


def _arrays(lists: dict[str, Any]) -> dict[str, Array]:
    return {name: np.array(value, dtype=float) for name, value in lists.items()}


def _family_out(family: Family) -> dict[str, Any]:
    return asdict(family) | {"centre": family.centre.tolist(), "linear": _lists(family.linear)}


def _family_in(data: dict[str, Any]) -> Family:
    centre, linear = np.array(data["centre"], dtype=float), LinearPart(**_arrays(data["linear"]))
    return Family(centre, linear, bool(data["shaped"]), tuple(data["poses"]))


def write(path: Path, blueprint: Blueprint) -> None:
    """Write the file atomically."""
    write_atomically(path, text_of(blueprint))


def text_of(blueprint: Blueprint) -> str:
    """Return the file's content."""
    law, findings = blueprint.law, blueprint.findings
    design, plant = law.design, law.design.plant
    shares = np.array([0.01, 0.03, 0.1, 0.2, 0.5, 1.0])[:, None]
    states = np.random.default_rng(0).uniform(-1, 1, (6, 2 * plant.n)) * shares * design.envelope
    q, qd = states[:, : plant.n] + plant.equilibrium, states[:, plant.n :]
    effort, energy = _answers(law, q, qd)
    data = {
        "format": FORMAT,
        "version": VERSION,
        "joints": plant.joints,
        "inputs": plant.inputs,
        "model": {
            "equilibrium": plant.equilibrium.tolist(),
            "effort_limits": _bounds_out(plant.effort_limits),
            "joint_limits": _bounds_out(plant.joint_limits),
            "viscous": plant.viscous.tolist(),
            "dry": plant.dry.tolist(),
            "hardware": plant.hardware.to_data(),
            "sampled_only": plant.sampled_only,
            "free": plant.free,
            "poses": [[name, pose.tolist()] for name, pose in plant.poses.items()],
            "motion": plant.motion,
            **plant.mechanism.to_data(),
        },
        "design": {
            "kind": design.kind,
            "rate": design.rate,
            "envelope": design.envelope.tolist(),
            "linear": _lists(design.linear),
            "steps": design.steps,
            "tolerance": design.tolerance,
            "weights": design.weights,
            "solution": design.solution and asdict(design.solution),
            "trim": design.trim,
            "stiction": design.stiction and _lists(design.stiction),
            "bandwidth": design.bandwidth,
            "families": [_family_out(family) for family in design.other_families],
            **({"polynomial": design.polynomial.to_data()} if design.polynomial else {}),
        },
        "findings": asdict(findings),
        "swing_up": blueprint.plan and blueprint.plan.to_data(),
        "checks": {
            "q": q.tolist(),
            "qd": qd.tolist(),
            "effort": effort.tolist(),
            "energy": energy.tolist(),
        },
    }
    text = json.dumps(data | {"checksum": checksum(data)}, indent=1, allow_nan=False)
    # One line for each list of numbers. A string cannot match, since its line breaks are escaped.
    text = re.sub(r"\[\n[-+.,\denul\s]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    return text + "\n"


def text_without_plan(blueprint: Blueprint) -> str:
    """Return the short file that goes with a flight."""
    return text_of(replace(blueprint, plan=None))


def read(path: Path) -> Blueprint:
    """Read and verify a file."""
    text = read_text(path, "controller file", limits.CONTROLLER_BYTES)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        if FORMAT not in text[:200]:
            raise InputError(
                f"{path} is not a controller file, or is damaged; 'idapbc synth' writes one"
            ) from error
        raise InputError(f"the controller file {path} is damaged or cut short: {error}") from error
    return from_data(data, path)


def from_data(data: object, path: Path) -> Blueprint:
    """Verify the parsed content of a file."""
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a controller file; 'idapbc synth' writes one")
    version = data.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"the controller file {path} has format version {version}, newer than the {VERSION} "
            "that this release reads; upgrade idapbc_ros, or synthesise it again"
        )
    if version not in range(1, VERSION + 1) or data.get("checksum") != checksum(data):
        raise InputError(
            f"the controller file {path} is damaged or was edited: its checksum does not match; "
            "change the spec and synthesise it again"
        )
    try:
        data = migration.current(data)
        validation.check_design(design := _design(data))
        law, findings = Law(design), Findings(**data["findings"])
        checks = _arrays(data["checks"])
        answers = _answers(law, checks["q"], checks["qd"])
        for name, answer in zip(("effort", "energy"), answers, strict=True):
            stored = checks[name]
            if not np.allclose(answer, stored, rtol=1e-6, atol=1e-8 * np.abs(stored).max()):
                raise ValueError(f"its law does not reproduce the stored check values of {name}")
        validation.check_findings(findings, law)
        if plan := data["swing_up"] and Plan.from_data(data["swing_up"]):
            validation.check_plan(plan, design.plant)
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError, InputError) as error:
        raise InputError(f"the controller file {path} is damaged: {error}") from error
    return Blueprint(law, findings, plan or None)


def fingerprint(path: Path) -> int:
    """Return 32 bits of the checksum of a file that has been ``read``. They are never all zero."""
    data = json.loads(read_text(path, "controller file", limits.CONTROLLER_BYTES))
    return int(data["checksum"][:8], 16) or 1


def is_controller_file(path: Path) -> bool:
    """Tell a controller file from a spec, whatever it is called."""
    return f'"{FORMAT}"' in read_text(path, "file", limits.CONTROLLER_BYTES)


def _design(data: dict[str, Any]) -> Design:
    model, design = data["model"], data["design"]
    mechanism = mechanism_from_data(model)
    check_joint_count(len(mechanism.joints))
    plant = Plant(
        mechanism,
        np.array(model["equilibrium"], dtype=float),
        _bounds_in(model["effort_limits"]),
        _bounds_in(model["joint_limits"]),
        np.array(model["viscous"], dtype=float),
        np.array(model["dry"], dtype=float),
        Hardware.from_data(model["hardware"]),
        bool(model["sampled_only"]),
        tuple(model["free"]),
        {name: np.array(pose, dtype=float) for name, pose in model["poses"]},
        model["motion"],
    )
    return Design(
        plant,
        design["kind"],
        LinearPart(**_arrays(design["linear"])),
        design["rate"],
        np.array(design["envelope"], dtype=float),
        design["steps"],
        design["tolerance"],
        design["weights"],
        design["solution"] and Solution(**design["solution"]),
        bool(design["trim"]),
        design["stiction"] and Stiction(**_arrays(design["stiction"])),
        design["bandwidth"],
        tuple(map(_family_in, design["families"])),
        Polynomial.from_data(design["polynomial"]) if "polynomial" in design else None,
    )
