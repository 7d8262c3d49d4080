"""The spec's keys that describe the mechanism: ``robot`` and its inputs, ``model``, ``design``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import casadi as ca

from idapbc_ros._description import limits, vendor_tags
from idapbc_ros._description.description import read_description
from idapbc_ros._description.expressions import evaluate
from idapbc_ros._description.fields import Field
from idapbc_ros._description.packages import resolve
from idapbc_ros._description.robot import Robot
from idapbc_ros._description.urdf import read_robot
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.base_key import cannot_model, note_on_root, wrong_base
from idapbc_ros._plant.bases.kinds import asked_for
from idapbc_ros._plant.dynamics import Mechanism
from idapbc_ros._plant.formulas import GRAPHS, Formulas, Solution, graph_names
from idapbc_ros._plant.keys import KEYS, MODEL, check_allowed
from idapbc_ros._plant.layout import Layout
from idapbc_ros._plant.stance import stance_of


def read_parameters(section: Field) -> dict[str, float]:
    """Read named numbers; each may use those before it."""
    parameters: dict[str, float] = {}
    for name, field in section.pairs("name").items():
        parameters[name] = field.number(parameters)
    return parameters


def given_pose(top: Field) -> Field:
    """Return ``equilibrium``, or an empty field if that is the name of a pose."""
    pose = top["equilibrium"]
    return replace(pose, value=None) if isinstance(pose.value, str) else pose


def locked_names(section: Field) -> list[str]:
    """Return the joints under ``locked``, which is a list or maps joints to positions."""
    return list(section.value) if isinstance(section.value, dict) else section.names("joint")


def check_joint_count(count: int) -> None:
    """Refuse a plant with no moving joint, or too many."""
    if count == 0:
        raise InputError("the robot has no moving joint")
    if count > limits.MOVING_JOINTS:
        raise InputError(f"{count} moving joints are more than the limit of {limits.MOVING_JOINTS}")


def refuse_floating(description: Element, robot: Robot) -> None:
    """Refuse a description whose root is loose, for a plant whose base is fixed."""
    if floating := vendor_tags.free_joint(description):
        kind = "a free joint" if vendor_tags.converted(description) else "floating"
        stance = stance_of(Layout(description, robot), driven=())
        rest = "write one that flies as a chain of slides and hinges. Any other cannot be modelled"
        raise InputError(
            f"joint '{floating}' is {kind}, which is supported only for a robot on two 'wheels'; "
            + (cannot_model(stance) if stance and not stance.axle else rest)
        )


@dataclass(frozen=True, eq=False)
class Source:
    """A spec's mechanism, and any description that it came from.

    ``wrong_base`` says why the mechanism seems to be no model of the robot, or is empty.
    """

    mechanism: Mechanism
    description: Element | None = None
    file: Path | None = None
    wrong_base: str = ""
    notes: Sequence[str] = ()


def read_tree(top: Field, folder: Path, parameters: dict[str, float]) -> Source:
    """Read ``robot``, with its base and its inputs."""
    reference = top["robot"].text()
    with top["robot"].blamed():
        path = resolve(reference, folder)
    arguments = top["xacro_args"].pairs("argument")
    description = read_description(path, {k: v.text() if v else "" for k, v in arguments.items()})
    with Field(None, str(path)).blamed():
        robot = read_robot(description)
    base = asked_for([key for key, value in top.pairs().items() if value])
    if not base.mobile:
        with top["robot"].blamed():
            refuse_floating(description, robot)
    locked = _locked_positions(robot, top, parameters)
    welded = robot.locked(locked)
    check_joint_count(len(welded.moving))
    gravity = (
        top["gravity"].number(parameters) if top["gravity"] else vendor_tags.gravity(description)
    )
    added_root = vendor_tags.converted(description) and not robot.links[0].mass
    has_scenery = bool(vendor_tags.free_joint(description)) or added_root
    tree = base.read(top, welded, has_scenery, gravity, parameters)
    wrong = wrong_base(top, description, robot, locked, tree)
    notes = [] if base.mobile or top["base"] or wrong else note_on_root(tree)
    return Source(tree, description, path, wrong, notes)


def _locked_positions(robot: Robot, top: Field, parameters: dict[str, float]) -> dict[str, float]:
    section, free = top["locked"], [joint.name for joint in robot.free]
    positions = {}
    for name in locked_names(section):
        if name not in free:
            section.fail(unknown("joint", name, free))
        field = section[name] if isinstance(section.value, dict) else given_pose(top)[name]
        positions[name] = field.number(parameters) if field else 0.0
    return positions


def read_formulas(top: Field, parameters: dict[str, float]) -> Formulas:
    """Read ``model``."""
    check_allowed(top, MODEL)
    model = top["model"]
    KEYS["model"].read(model)
    joints = model["coordinates"].names("coordinate")
    with model["coordinates"].blamed():
        check_joint_count(len(joints))
    names, n = _variables(model, joints, parameters), len(joints)
    inputs = model["inputs"].pairs("name")
    if not inputs:
        model["inputs"].fail("name at least one input, with its column of G")
    columns = [[_expression(entry, names) for entry in c.items(n)] for c in inputs.values()]
    mass, potential = _square(model["mass"], n, names), _expression(model["potential"], names)
    return Formulas(joints, list(inputs), parameters, mass, potential, columns)


def read_solution(design: Field, mechanism: Mechanism, parameters: dict[str, float]) -> Solution:
    """Read ``design``."""
    KEYS["design"].read(design)
    names = _variables(design, list(mechanism.joints), parameters)
    return Solution(
        parameters,
        _square(design["mass"], len(mechanism.joints), names),
        _expression(design["potential"], names),
        _square(design["damping"], len(mechanism.inputs), names),
    )


def _variables(section: Field, joints: list[str], parameters: dict[str, float]) -> dict[str, Any]:
    if shared := [name for name in joints if name in parameters]:
        section.fail(f"'{shared[0]}' is both a coordinate and a parameter")
    return graph_names(joints, ca.SX.sym("q", len(joints)), parameters)


def _expression(field: Field, names: dict[str, Any]) -> str:
    if isinstance(field.value, list):  # An entry of a SymPy column.
        field = field.items(1)[0]
    text = field.text()
    with field.blamed():
        value = evaluate(text, names, GRAPHS)
    if value.is_constant() and not math.isfinite(float(value)):
        field.fail(f"'{text[:60]}' has no finite value")
    return text


def _square(field: Field, size: int, names: dict[str, Any]) -> list[list[str]]:
    return [[_expression(entry, names) for entry in row.items(size)] for row in field.items(size)]
