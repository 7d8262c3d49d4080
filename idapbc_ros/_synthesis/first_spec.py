"""The text of a first spec for a robot, with each guess marked as one."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import vendor_tags
from idapbc_ros._description.urdf import read_robot
from idapbc_ros._errors import InputError
from idapbc_ros._plant.base_key import BALANCING, BOLTED, cannot_model, note_on_root
from idapbc_ros._plant.hardware_keys import joints_of
from idapbc_ros._plant.imu_chain import carriers
from idapbc_ros._plant.imu_keys import imu_link
from idapbc_ros._plant.layout import Layout
from idapbc_ros._plant.mechanisms import check_joint_count, refuse_floating
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import Rolling, Wheels
from idapbc_ros._plant.spec import bare_plant, narrow_efforts
from idapbc_ros._plant.stance import stance_of
from idapbc_ros._plant.tree import Tree
from idapbc_ros._plant.wheel_finding import Axle, lowest_axle
from idapbc_ros._synthesis.motor_guess import Guess, guess_motors, marked_motors, reaction_wheels

_MOST_LISTED = 6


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


def _drives(description: Element, plant: Plant) -> list[str]:
    """Return the drives that the description tells of, or else an example as a comment."""
    drives = []
    for name in plant.inputs:
        offered = vendor_tags.command_interfaces(description, name)
        if keys := vendor_tags.voltage_drive(description, name):
            values = ", ".join(f"{key}: {value:.8g}" for key, value in keys.items())
            drives.append(f"{_quoted(name)}: {{command: voltage, {values}}}")
        elif "velocity" in offered and "effort" not in offered:
            drives.append(f"{_quoted(name)}: {{command: velocity}}")
    if drives:
        return [
            "# The description offers no effort command here.",
            f"drives: {{{', '.join(drives)}}}",
        ]
    return [
        "# A drive that takes volts, or has a dead zone; 'command: velocity' is for a stepper.",
        "# drives:",
        f"#   {_quoted(plant.inputs[0])}: {{command: voltage, effort_per_volt: 1, back_emf: 1, "
        "supply: 12, dead_zone: 0}",
    ]


def _rig(description: Element, plant: Plant) -> list[str]:
    """Return the keys for the real rig: as comments, except for what the description tells."""
    motor, joint = _quoted(plant.inputs[0]), _quoted(joints_of(plant)[-1])
    delay = "# delay: 0.004    # seconds from a reading to its effort"
    if seconds := vendor_tags.delay(description):
        delay = f"delay: {seconds:.8g}    # the description's, in seconds"
    swing_up = ["# Also plan how to get up from hanging, and after a fall.", "# swing_up: true", ""]
    mechanics = {
        "joint_limits": f"# joint_limits: {{{motor}: [-1, 1]}}",
        "springs": f"# springs: {{{joint}: {{stiffness: 0.1, rest: 0}}}}",
    }
    return [
        "# Find the sensors' zeros and any steady load while balancing.",
        "trim: true",
        "",
        *([] if plant.base.refusal("swing_up") else swing_up),
        *_drives(description, plant),
        "",
        "# More about the real rig. The figures are only examples.",
        f"# resolution: {{{joint}: 2*pi/1024}}    # one encoder count",
        delay,
        "# bandwidth: 10    # Hz up to which the rig is rigid; lower it if the motor chatters",
        f"# rotor_inertia: {{{motor}: 0.001}}    # the rotor's, times the gear ratio squared",
        f"# velocity_limits: {{{motor}: 50}}    # where the drive stops pushing",
        *(line for key, line in mechanics.items() if not plant.base.refusal(key)),
        "",
    ]


def _list(names: Iterable[str]) -> str:
    return f"[{', '.join(map(_quoted, names))}]"


def comment(text: str) -> list[str]:
    """Return any text as the lines of a YAML comment."""
    return [f"# {line}" for line in textwrap.wrap(re.sub(r"[^ -~]", "?", text), 98)]


def _poses(guess: Guess) -> list[str]:
    names = guess.plant.joints
    if not guess.poses:
        return ["# No equilibrium was found.", f"equilibrium: {_pose(names, np.zeros(len(names)))}"]
    highest, *others = guess.poses
    if guess.lowest is None or guess.lowest is highest:
        lines = ["# A GUESS at the pose to hold.", f"equilibrium: {_pose(names, highest)}"]
    else:
        lines = [
            "# A GUESS at the pose to hold: the highest. 'equilibrium: hanging' works too.",
            f"equilibrium: {_pose(names, highest)}    # upright",
            f"# equilibrium: {_pose(names, guess.lowest)}    # hanging",
        ]
    others = [pose for pose in others if pose is not guess.lowest]
    return lines + [f"# equilibrium: {_pose(names, pose)}" for pose in others[:_MOST_LISTED]]


def _fixed(description: Element, tree: Tree) -> tuple[Plant, list[str]]:
    """Return the plant of a robot with a fixed base, and the lines that say what it is."""
    guess = guess_motors(description, tree)
    plant, lines = guess.plant, [*comment(f"A GUESS at the driven joints: {guess.why}. Check it.")]
    lines += [f"actuated: {_list(plant.inputs)}", "", *_poses(guess), ""]
    if free := [plant.joints[i] for i in plant.free] or reaction_wheels(plant, tree):
        lines += ["# A GUESS: these need only slow down, or may drift, wherever they stand."]
        lines += [f"free: {_list(free)}", ""]
    link = imu_link(description, [x for body in tree.bodies[1:] for x in body.links])
    if link and any(joint.name not in plant.inputs for joint in carriers(tree, link)):
        lines += ["# Read the passive joints that carry the IMU from it, in place of encoders."]
        lines += [f"# imu: {{link: {_quoted(link)}}}", ""]
    return plant, lines


def _rolling(description: Element, tree: Tree, axle: Axle) -> tuple[Plant, list[str]]:
    """Return the plant of a robot on two wheels, and the lines that say what it is."""
    left, right, radius, source = axle[0].joint, axle[1].joint, axle[0].radius, axle[0].measured
    others = [name for name in tree.joints if name not in (left, right)]
    robot, wheels = tree.robot.locked(dict.fromkeys(others, 0.0)), Wheels(left, right, radius)
    rolling = Rolling(robot, (left, right), (), tree.gravity, wheels=wheels)
    lines = comment(f"A GUESS: it balances on two wheels. The radius comes from {source}.")
    lines += [f"wheels: {{left: {_quoted(left)}, right: {_quoted(right)}, radius: {radius:g}}}", ""]
    if others:
        lines += ["# Only the wheels may move. Give the positions in which the others are held."]
        lines += [f"locked: {_pose(others, np.zeros(len(others)))}", ""]
    if link := imu_link(description, rolling.bodies[0].links):
        lines += [f"imu: {{link: {_quoted(link)}}}", ""]
    else:
        lines += ["# No link is marked as the IMU's. Name it, unless its axes are the root link's."]
        lines += [f"# imu: {{link: {_quoted(rolling.bodies[0].links[-1])}}}", ""]
    return bare_plant(rolling), lines


def _axle(description: Element, tree: Tree, base: str | None) -> Axle | None:
    """Return the wheels that a robot balances on, or None if it is bolted. Refuse any other."""
    layout = Layout(description, tree.robot)
    if base == BALANCING:
        if not (axle := lowest_axle(layout.spinners)):
            raise InputError("no two balanced bodies turn on one level axle, as wheels would")
        return axle
    stance = None if base else stance_of(layout, marked_motors(description, tree))
    if stance and not stance.axle:
        cures = [] if vendor_tags.free_joint(description) else [f"'--base {BOLTED}'"]
        cures += [f"'--base {BALANCING}'"] if lowest_axle(layout.spinners) else []
        cure = f". If this guess is wrong, give {' or '.join(cures)}" if cures else ""
        raise InputError(cannot_model(stance) + cure)
    return stance.axle if stance else None


def first_spec(
    description: Element, reference: str, xacro_args: dict[str, str], base: str | None = None
) -> tuple[str, list[str]]:
    """Return a commented spec for the description that ``reference`` names, and its notes.

    ``base`` is the value of that key, if the user has said what the robot is.
    """
    robot = read_robot(description)
    tree = Tree(robot, (), (), vendor_tags.gravity(description))
    if axle := _axle(description, tree, base):
        notes, (plant, body) = [], _rolling(description, tree, axle)
    else:
        check_joint_count(len(robot.moving))
        refuse_floating(description, robot)
        notes, (plant, body) = [] if base else note_on_root(tree), _fixed(description, tree)
    notes += vendor_tags.notes_on_unmodelled(description)
    lines = [f"robot: {_quoted(reference)}"]
    if xacro_args:
        pairs = (f"{_quoted(name)}: {_quoted(value)}" for name, value in xacro_args.items())
        lines.append(f"xacro_args: {{{', '.join(pairs)}}}")
    lines += [line for note in notes for line in ("", *comment(f"NOTE: {note}."))]
    lines += ["", f"base: {base}"] if base else []
    lines += ["", "# The joints:"]
    for joint in robot.free:
        bounded = joint.lower is not None and joint.upper is not None
        span = f", from {joint.lower:g} to {joint.upper:g}" if bounded else ""
        lines.append(f"#   {_quoted(joint.name)}: {joint.kind}{span}")
    lines += ["", *body, *_efforts(description, plant)]
    lines += ["", "# The control rate in Hz.", "rate: 500", "", *_rig(description, plant)]
    lines.append(
        "# 'idapbc synth' prints the tolerances and envelope it derives; copy them here to edit."
    )
    return "\n".join(lines) + "\n", notes


def _efforts(description: Element, plant: Plant) -> list[str]:
    narrow_efforts(plant, description)
    entries = (
        f"{_quoted(name)}: "
        + (f"{upper:.8g}" if lower == -upper else f"[{lower:.8g}, {upper:.8g}]")
        for name, (lower, upper) in zip(
            plant.inputs, np.nan_to_num(plant.effort_limits, posinf=10, neginf=-10).T, strict=True
        )
    )
    known = np.isfinite(plant.effort_limits).all()
    return [
        "# What the motors can really give; a description's figure is often a placeholder.",
        f"{'' if known else '# '}effort_limits: {{{', '.join(entries)}}}",
    ]
