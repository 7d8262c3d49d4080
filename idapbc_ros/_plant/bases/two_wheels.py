"""The spec's key ``wheels``."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.fields import Field
from idapbc_ros._description.robot import Link, Robot
from idapbc_ros._errors import unknown
from idapbc_ros._plant.keys import KEYS, check_allowed
from idapbc_ros._plant.rolling import COORDINATES, Rolling, Wheels, axle_of


def without_scenery(robot: Robot, joint: str) -> Robot:
    """Keep only the root's branch that has this joint, and let the root travel with it."""
    root = robot.links[0].name
    branch: dict[str, str] = {}
    for each in robot.joints:
        branch[each.child] = each.child if each.parent == root else branch[each.parent]
    wanted = next(branch[each.child] for each in robot.joints if each.name == joint)
    mount, *joints = (each for each in robot.joints if branch[each.child] == wanted)
    base = "base_footprint"
    while base in branch:
        base += "_"
    links = (link for link in robot.links[1:] if branch[link.name] == wanted)
    return Robot(robot.name, (Link(base), *links), (replace(mount, parent=base), *joints))


def read_rolling(
    top: Field, robot: Robot, grounded: bool, gravity: float, parameters: dict[str, float]
) -> Rolling:
    """Return the robot on its wheels. If ``grounded``, or called world, the root is the ground."""
    section, names = top["wheels"], [joint.name for joint in robot.free]
    given = KEYS["wheels"].read(section)
    check_allowed(top, "two_wheels")
    pair = left, right = given["left"].text(), given["right"].text()
    for side, name in zip(("left", "right"), pair, strict=True):
        if name not in names or name in COORDINATES:
            clash = f"rename the joint '{name}', since a coordinate has that name"
            given[side].fail(clash if name in names else unknown("joint", name, names))
    if left == right:
        section.fail("'left' and 'right' name the same joint")
    if top["actuated"] and set(top["actuated"].names("joint")) != set(pair):
        top["actuated"].fail("with 'wheels', those two joints are the inputs; leave this out")
    if others := [joint.name for joint in robot.moving if joint.name not in pair]:
        section.fail(f"only the wheels may move; add these to 'locked': [{', '.join(others)}]")
    if gravity <= 0:
        section.fail("wheels need gravity to press them onto the ground")
    root = robot.links[0].name
    grounded = (grounded or root == "world") and all(j.parent != root for j in robot.moving)
    robot = without_scenery(robot, left) if grounded else robot
    for joint in robot.moving:
        if joint.stiffness:
            section.fail(f"the wheel on '{joint.name}' has a spring, so it cannot roll away")
    # Descriptions often give a wheel huge limits, in place of none.
    joints = tuple(replace(joint, lower=None, upper=None) for joint in robot.joints)
    sizes = {key: given[key].positive(parameters) for key in given.keys() & {"radius", "grip"}}
    rolling = Rolling(
        replace(robot, joints=joints), pair, (), gravity, wheels=Wheels(left, right, **sizes)
    )
    if len(rolling.bodies) != 3 or any(body.parent for body in rolling.bodies[1:]):
        section.fail("both wheels must turn on the same body")
    if not rolling.bodies[0].mass:
        section.fail("the body on the wheels has no mass; check its <inertial>")
    with section.blamed():
        axle_of(rolling, left, right)
    return rolling


def notes_on(rolling: Rolling, limits: Array) -> list[str]:
    """Say where the model departs from what the user would assume. ``limits`` are the motors'."""
    notes, forward = [], np.round(rolling.axle.turn[:, 0], 3) + 0.0
    if forward[0] < 0.999:
        notes.append(
            f"with '{rolling.wheels.left}' on the left, forward is {forward.tolist()} in the root "
            "link, not its x axis"
        )
    if np.abs(limits).max() > rolling.traction:
        notes.append(
            f"each wheel's effort is held to {rolling.traction:.3g}, where its tyre would slip "
            f"with a 'grip' of {rolling.wheels.grip:g}"
        )
    for body in rolling.bodies[1:]:
        off = np.linalg.norm(np.cross(body.turn @ body.moment, rolling.axle.turn[:, 1]))
        if off > 0.05 * body.mass * rolling.wheels.radius:
            notes.append(f"the centre of mass of '{body.links[0]}' is taken to lie on the axle")
    return notes
