"""The spec: a plant, and what the user asks of its controller. ``keys`` declares the keys."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import fields, limits, vendor_tags
from idapbc_ros._description.fields import Field
from idapbc_ros._errors import unknown
from idapbc_ros._files import read_text
from idapbc_ros._plant import hardware_keys, imu_keys, mechanisms, motion_keys, poses
from idapbc_ros._plant.base_key import blaming_the_base
from idapbc_ros._plant.bases.kinds import base_of
from idapbc_ros._plant.dynamics import Mechanism
from idapbc_ros._plant.equilibrium import check_terms, settle
from idapbc_ros._plant.formulas import Solution
from idapbc_ros._plant.hardware import Hardware
from idapbc_ros._plant.keys import KEYS, is_quick, or_default, wants_swing_up
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.traction import within_traction
from idapbc_ros._plant.uncertainty import Deviation, read_uncertainty

SpecSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Spec:
    """Sizes that the user left out are NaN. ``tolerances`` covers q, q̇ and u; ``envelope`` q, q̇.

    ``wrong_base`` says why the plant seems to be no model of the robot, or is empty.
    """

    plant: Plant
    rate: float
    bandwidth: float | None
    tolerances: Array
    envelope: Array
    solution: Solution | None
    cost_factor: float
    seed: int
    trim: bool
    swing_up: bool
    quick: bool
    uncertainty: list[Deviation]
    notes: list[str]
    description: Element | None
    description_file: Path | None
    wrong_base: str


def load_spec(source: SpecSource) -> Spec:
    """Read a spec from a YAML file, or from a mapping with the same keys."""
    if isinstance(source, Mapping):
        top, folder = fields.from_python(source), Path()
    else:
        path = Path(source)
        text = read_text(path, "spec", limits.SPEC_BYTES)
        if text.lstrip().startswith("<"):
            Field(None, str(path)).fail("this is XML, not a spec; 'idapbc init' writes one from it")
        top, folder = fields.from_yaml(text, str(path)), path.parent
    top.pairs("key", KEYS)
    if bool(top["robot"]) == bool(top["model"]):
        top.fail("give either 'robot' (a URDF) or 'model' (expressions)")
    parameters = mechanisms.read_parameters(top["parameters"])
    if top["robot"]:
        read = mechanisms.read_tree(top, folder, parameters)
    else:
        read = mechanisms.Source(mechanisms.read_formulas(top, parameters))
    with blaming_the_base(read.wrong_base):
        return _spec(top, read, parameters)


def _spec(top: Field, source: mechanisms.Source, parameters: dict[str, float]) -> Spec:
    mechanism, description = source.mechanism, source.description
    rate = or_default(top["rate"], KEYS["rate"]).positive(parameters)
    tolerances = _sizes(top, "tolerances", mechanism, parameters)
    envelope = _sizes(top, "envelope", mechanism, parameters)
    solution = None
    if top["design"]:
        solution = mechanisms.read_solution(top["design"], mechanism, parameters)
    cost_factor, seed = _tuning(top["tuning"])
    notes: list[str] = []
    plant = _at_named_pose(top, _plant(top, mechanism, description, parameters))
    plant = settle(plant, mechanisms.given_pose(top).pairs(), notes)
    plant = hardware_keys.with_drives_and_sensors(top, plant, parameters, rate)
    plant = imu_keys.with_imu(top, _with_free(top, plant), description)
    notes += [*source.notes, *plant.base.notes(plant.effort_limits)]
    plant = motion_keys.with_poses_and_motion(top, within_traction(plant), parameters)
    notes += [] if description is None else hardware_keys.notes_on(description, plant)
    return Spec(
        plant,
        rate,
        top["bandwidth"].positive(parameters) if top["bandwidth"] else None,
        tolerances,
        envelope,
        solution,
        cost_factor,
        seed,
        or_default(top["trim"], KEYS["trim"]).truth(),
        wants_swing_up(top["swing_up"]),
        is_quick(top["swing_up"]),
        read_uncertainty(top["uncertainty"], plant.n),
        notes,
        description,
        source.file,
        source.wrong_base,
    )


def bare_plant(mechanism: Mechanism) -> Plant:
    """Return the plant at zero, with all that its description says of its joints."""
    base = base_of(mechanism)
    names, n, m = base.shafts, len(mechanism.joints), len(mechanism.inputs)
    unbounded = np.array([[-np.inf], [np.inf]])
    efforts, bounds = np.tile(unbounded, m), np.tile(unbounded, n)
    viscous, dry, hardware = np.zeros(n), np.zeros(n), Hardware.ideal(n, m)
    for joint in mechanism.described_joints:
        index = names.index(joint.leader or joint.name)
        viscous[index] += joint.viscous * joint.multiplier**2
        dry[index] += joint.dry * abs(joint.multiplier)
        hardware.rotor_inertia[index] += joint.rotor * joint.multiplier**2
        if stiffness := joint.stiffness * joint.multiplier**2:
            hardware.stiffness[index] += stiffness
            rest = (joint.rest - joint.offset) / joint.multiplier
            hardware.rest[index] += (
                (rest - hardware.rest[index]) * stiffness / hardware.stiffness[index]
            )
        if joint.leader is None:
            bounds[0, index] = -np.inf if joint.lower is None else joint.lower
            bounds[1, index] = np.inf if joint.upper is None else joint.upper
        if joint.name in mechanism.inputs and joint.effort is not None:
            efforts[:, mechanism.inputs.index(joint.name)] = -joint.effort, joint.effort
    return Plant(mechanism, base.defaults.pose, efforts, bounds, viscous, dry, hardware)


def _plant(
    top: Field, mechanism: Mechanism, description: Element | None, parameters: dict[str, float]
) -> Plant:
    plant = bare_plant(mechanism)
    if description is not None and vendor_tags.converted(description):
        narrow_efforts(plant, description)
    joints, inputs = plant.joints, plant.inputs
    locked = mechanisms.locked_names(top["locked"])
    for name, field in mechanisms.given_pose(top).pairs("joint", [*joints, *locked]).items():
        if name in joints:
            plant.equilibrium[joints.index(name)] = field.number(parameters)
    for name, field in top["effort_limits"].pairs("input", inputs).items():
        if isinstance(field.value, list):
            lower, upper = (item.bound(parameters) for item in field.items(2))
        else:
            lower, upper = -field.bound(parameters), field.bound(parameters)
        if not lower < upper:
            field.fail("expected a positive bound, or [lower, upper] with lower below upper")
        plant.effort_limits[:, inputs.index(name)] = lower, upper
    for name, field in top["friction"].pairs("joint", hardware_keys.joints_of(plant)).items():
        kinds = {"viscous": plant.viscous, "dry": plant.dry}
        for kind, amount in KEYS["friction"].read(field, "kind of friction").items():
            if (value := amount.number(parameters)) < 0:
                amount.fail("friction cannot be negative")
            kinds[kind][plant.shafts.index(name)] = value
    return hardware_keys.with_mechanics(top, plant, parameters)


def _at_named_pose(top: Field, plant: Plant) -> Plant:
    if not isinstance(name := top["equilibrium"].value, str) or not top["equilibrium"]:
        return plant
    if name not in poses.NAMES:
        top["equilibrium"].fail(
            f"expected a position for each joint; {unknown('pose', name, poses.NAMES)}"
        )
    check_terms(plant := replace(plant, equilibrium=np.zeros(plant.n)))
    found, lowest = poses.equilibria(plant)
    if lowest is None:
        top["equilibrium"].fail("no equilibrium was found within the joints' limits")
    return replace(plant, equilibrium=found[0] if name == "upright" else lowest)


def _with_free(top: Field, plant: Plant) -> Plant:
    section = top["free"]
    free = sorted(plant.joints.index(name) for name in section.names("joint", plant.joints))
    for index in free:
        if not plant.may_be_free[index]:
            why = "it has a joint limit" if plant.cyclic[index] else "the dynamics depend on it"
            others = ", ".join(np.array(plant.joints)[plant.may_be_free]) or "none"
            section.fail(
                f"the position of '{plant.joints[index]}' does matter: {why}. "
                f"Those that can be free: {others}"
            )
    if len(free) == plant.n:
        section.fail("every joint is free, which leaves nothing to hold")
    if free and top["design"]:
        section.fail("a 'design' by hand has its minimum at one pose, so no joint can be free")
    return replace(plant, free=tuple(free)) if free else plant


def narrow_efforts(plant: Plant, description: Element) -> None:
    """Keep a bare plant's efforts within the ranges of the description's effort commands."""
    for name, limits_of_one in zip(plant.inputs, plant.effort_limits.T, strict=True):
        limits_of_one[:] = np.clip(limits_of_one, *vendor_tags.effort_range(description, name))


def _sizes(top: Field, key: str, mechanism: Mechanism, parameters: dict[str, float]) -> Array:
    """Read ``tolerances`` or ``envelope`` as one vector, with NaN for what is left out."""
    section = top[key]
    KEYS[key].read(section)
    sizes = []
    for group in KEYS[key].keys:
        names = mechanism.inputs if group == "effort" else mechanism.joints
        given = section[group].pairs("input" if group == "effort" else "joint", names)
        sizes += [given[name].positive(parameters) if name in given else np.nan for name in names]
    return np.array(sizes)


def _tuning(section: Field) -> tuple[float, int]:
    tuning = KEYS["tuning"]
    tuning.read(section)
    factor = or_default(section["cost_factor"], tuning.keys["cost_factor"]).number()
    seed = or_default(section["seed"], tuning.keys["seed"]).number()
    if factor < 1:
        section["cost_factor"].fail("expected 1 or more: no gain costs less than LQR's")
    if not (0 <= seed < 2**31 and seed.is_integer()):
        section["seed"].fail("expected a whole number from 0 to 2147483647")
    return factor, int(seed)
