"""A first spec for a robot: guessed motors, the equilibria found, and upright chosen."""

from __future__ import annotations

import json
import re
from collections.abc import Container
from dataclasses import replace
from itertools import combinations, islice, product
from xml.etree.ElementTree import Element

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import vendor_tags
from idapbc_ros._description.urdf import read_robot
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.equilibrium import ROUNDING, Balance, check_terms
from idapbc_ros._plant.mechanisms import check_joint_count
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import bare_plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._synthesis.feasibility import judge

_MOST_STARTS = 64
_MOST_LISTED = 8


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_./][\w./-]*", text) and text.lower() not in _YAML_WORDS
    return (
        text
        if plain
        else re.sub(
            "[\x7f-\xa0\u2028\u2029]",
            lambda c: f"\\u{ord(c[0]):04x}",
            json.dumps(text, ensure_ascii=False),
        )
    )


_YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


def _pose(names: list[str], values: Array) -> str:
    def number(value: float) -> str:
        quarters = round(value / (np.pi / 2))
        words = {-2: "-pi", -1: "-pi/2", 0: "0", 1: "pi/2", 2: "pi"}
        exact = abs(value - quarters * np.pi / 2) < 1e-4 and quarters in words
        return words[quarters] if exact else f"{value:.8g}"

    return (
        "{"
        + ", ".join(f"{_quoted(n)}: {number(v)}" for n, v in zip(names, values, strict=True))
        + "}"
    )


def _guesses(description: Element, tree: Tree) -> list[tuple[list[str], str]]:
    """Return sets of driven joints with the evidence for each, the likeliest first."""
    commanded = {
        j.get("name")
        for j in description.findall("ros2_control/joint")
        if j.find("command_interface") is not None
    }
    geared = {joint.get("name") for joint in description.findall("transmission/joint")}
    limited = {joint.name for joint in tree.robot.free if joint.effort}
    evidence: dict[str, Container[str | None]] = {
        "they have a command interface in <ros2_control>": commanded,
        "they have a <transmission>": geared,
        "they have an effort limit": limited,
    }
    joints = tree.joints
    marked = [([name for name in joints if name in names], why) for why, names in evidence.items()]
    some = [(names, why) for names, why in marked if 0 < len(names) < len(joints)]
    unmarked = "nothing in the file sets any joints apart, and this choice can control the robot"
    sizes = (1, len(joints) - 1) if 1 < len(joints) <= 3 else ()
    fewer = [(list(names), unmarked) for size in sizes for names in combinations(joints, size)]
    return [*some, *fewer, (joints, "nothing in the file marks a joint as passive")]


def _equilibria(plant: Plant) -> list[Array]:
    """Return the distinct equilibria within the limits, the highest first."""
    lower, upper = plant.joint_limits
    middle = np.nan_to_num(plant.joint_limits, posinf=0, neginf=0).mean(axis=0)
    home = np.where((lower < 0) & (upper > 0), 0.0, middle)
    turning = plant.swinging
    # With every joint driven any pose can be held; those that need no effort are the natural ones.
    balance = Balance(plant if plant.m < plant.n else bare_plant(Tree(plant.robot(), ())))
    every = (0, np.pi, np.pi / 2, -np.pi / 2)
    few = every if turning.sum() <= 3 else (0, -np.pi / 2)
    angles = [few if driven else every for driven in plant.driven[turning]]
    found: list[Array] = []
    for choice in islice(product(*angles), _MOST_STARTS):
        start = home.copy()
        start[turning] += choice
        movable = ~plant.driven if plant.m < plant.n else turning
        pose = balance.solve(start, movable)
        pose = balance.solve(start, ~plant.cyclic) if pose is None else pose
        if pose is not None:
            pose = np.where(
                plant.angular,
                pose - 2 * np.pi * np.ceil((pose - home - ROUNDING) / (2 * np.pi) - 0.5),
                pose,
            )
            within = ((lower - ROUNDING <= pose) & (pose <= upper + ROUNDING)).all()
            if within and all(np.abs(pose - other).max() > ROUNDING for other in found):
                found.append(pose)
    q = ca.SX.sym("q", plant.n)
    height = graphs.function([q], [plant.energy_terms(q)[1]])
    return sorted(
        found, key=lambda pose: (-round(float(height(pose)), 5), float(np.abs(pose).sum()))
    )


def _controllable(plant: Plant, pose: Array) -> bool:
    return judge(replace(plant, equilibrium=pose)).verdict.kind == "exponential"


def _rig(description: Element, plant: Plant) -> list[str]:
    """Return the keys for the real rig: as comments, except for what the description tells."""
    motor, joint = _quoted(plant.inputs[0]), _quoted(plant.joints[-1])
    drives = []
    for name in plant.inputs:
        offered = vendor_tags.command_interfaces(description, name)
        drives += [f"{_quoted(name)}: {{command: velocity}}"] * (
            "velocity" in offered and "effort" not in offered
        )
    known = ["# <ros2_control> offers no effort command here.", f"drives: {{{', '.join(drives)}}}"]
    offered = [
        "# A drive that takes volts, or has a dead zone; 'command: velocity' is for a stepper.",
        "# drives:",
        f"#   {motor}: {{command: voltage, effort_per_volt: 1, back_emf: 1, supply: 12, "
        "dead_zone: 0}",
    ]
    return [
        "# Find the sensors' zeros and any steady load while balancing.",
        "trim: true",
        "",
        "# Also plan how to get up from hanging, and after a fall.",
        "# swing_up: true",
        "",
        *(known if drives else offered),
        "",
        "# More about the real rig. The figures are only examples.",
        f"# resolution: {{{joint}: 2*pi/1024}}    # one encoder count",
        "# delay: 0.004    # seconds from a reading to its effort",
        f"# rotor_inertia: {{{motor}: 0.001}}    # the rotor's, times the gear ratio squared",
        f"# velocity_limits: {{{motor}: 50}}    # where the drive stops pushing",
        f"# joint_limits: {{{motor}: [-1, 1]}}",
        f"# springs: {{{joint}: {{stiffness: 0.1, rest: 0}}}}",
        "",
    ]


def first_spec(description: Element, reference: str, xacro_args: dict[str, str]) -> str:
    """Return a commented spec for the description that ``reference`` names."""
    robot = read_robot(description)
    check_joint_count(len(robot.moving))
    options = []
    for actuated, why in _guesses(description, Tree(robot, ())):
        plant = bare_plant(Tree(robot, tuple(actuated)))
        check_terms(plant)
        poses = _equilibria(plant)
        usable = [pose for pose in poses if _controllable(plant, pose)]
        options.append((plant, why, usable or poses))
        if usable:
            break
    else:
        options.append(
            (options[0][0], "no choice that was tried can control this robot", options[0][2])
        )
    plant, why, poses = options[-1]
    names = plant.joints
    lines = [f"robot: {_quoted(reference)}"]
    if xacro_args:
        lines.append(
            "xacro_args: {"
            + ", ".join(f"{_quoted(k)}: {_quoted(v)}" for k, v in xacro_args.items())
            + "}"
        )
    lines += ["", "# The joints:"]
    for joint, (lower, upper) in zip(robot.free, plant.joint_limits.T, strict=True):
        span = f", from {lower:g} to {upper:g}" if np.isfinite(upper - lower) else ""
        lines.append(f"#   {_quoted(joint.name)}: {joint.kind}{span}")
    lines += ["", f"# A GUESS at the driven joints: {why}. Check it."]
    lines += [f"actuated: [{', '.join(map(_quoted, plant.inputs))}]", ""]
    lines.append(
        "# The equilibria found, highest first; upright is chosen."
        if poses
        else "# No equilibrium was found."
    )
    lines.append(f"equilibrium: {_pose(names, poses[0] if poses else np.zeros(plant.n))}")
    lines += [f"# equilibrium: {_pose(names, pose)}" for pose in poses[1:_MOST_LISTED]]
    known = np.isfinite(plant.effort_limits[1]).all()
    lines += [
        "",
        "# What the motors can really give; a description's figure is often a placeholder.",
    ]
    efforts = np.nan_to_num(plant.effort_limits[1], posinf=10.0)
    lines.append(f"{'' if known else '# '}effort_limits: {_pose(plant.inputs, efforts)}")
    lines += ["", "# The control rate in Hz.", "rate: 500", ""]
    lines += _rig(description, plant)
    lines.append(
        "# 'idapbc synth' prints the tolerances and envelope it derives; copy them here to edit."
    )
    return "\n".join(lines) + "\n"
