"""Whether a spec's base is the one that its robot seems to have, and the key ``base``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from xml.etree.ElementTree import Element

from idapbc_ros._description.fields import Field
from idapbc_ros._description.robot import Robot
from idapbc_ros._errors import IdapbcError, unknown
from idapbc_ros._plant.layout import Layout
from idapbc_ros._plant.rolling import Rolling
from idapbc_ros._plant.stance import Stance, propped, stance_of
from idapbc_ros._plant.tree import Tree

BOLTED, BALANCING = "bolted", "balancing"
# A root body with this share of the mass is more likely a chassis than a stand.
_HEAVY = 0.25


def cannot_model(stance: Stance) -> str:
    """Say what a robot seems to be, and that there is no model of that."""
    return (
        f"the robot seems to {stance.words}. Such a robot cannot be modelled: a robot must be "
        "bolted down, or balance on two wheels"
    )


def _vouched_for(top: Field, wanted: str) -> bool:
    """Read ``base``, which must agree with whether the spec has ``wheels``."""
    if not (key := top["base"]):
        return False
    if key.text() not in (BOLTED, BALANCING):
        key.fail(unknown("base", key.text(), (BOLTED, BALANCING)))
    if key.text() != wanted:
        key.fail(f"'{BALANCING}' goes with 'wheels', and '{BOLTED}' without")
    return True


def wrong_base(
    top: Field, description: Element, robot: Robot, locked: Mapping[str, float], tree: Tree
) -> str:
    """Say why ``tree`` is no model of a robot, which is given before any joint is ``locked``.

    The text is empty if nothing speaks against it.
    """
    if _vouched_for(top, BALANCING if isinstance(tree, Rolling) else BOLTED) or tree.thrusters:
        return ""
    joints = (
        each.moved(locked[each.name]) if each.name in locked else each for each in robot.joints
    )
    layout = Layout(description, replace(robot, joints=tuple(joints)))
    if isinstance(tree, Rolling):
        stance = propped(layout, (tree.wheels.left, tree.wheels.right), tree.wheels.radius)
        cure = f"If only the two wheels touch the floor, say 'base: {BALANCING}'"
        return f"{cannot_model(stance)}. {cure}" if stance else ""
    if not (stance := stance_of(layout, tree.actuated, locked)):
        return ""
    cure = f"If it really is bolted down, say 'base: {BOLTED}'"
    if stance.axle:
        return (
            f"the robot seems to {stance.words}, but this spec bolts it to the world. Name those "
            f"under 'wheels' and lock any other joint, as 'idapbc init' does. {cure}"
        )
    return f"{cannot_model(stance)}. {cure}"


@contextmanager
def blaming_the_base(wrong: str) -> Iterator[None]:
    """Add what ``wrong_base`` found to any error inside, which is likely to follow from that."""
    try:
        yield
    except IdapbcError as error:
        if wrong in str(error):
            raise
        raise type(error)(f"{error}. Besides, {wrong}") from error


def note_on_root(tree: Tree) -> list[str]:
    """Return a note if a heavy root link, which nothing ties to ``world``, is to be held fixed."""
    root, links = tree.bodies[0], tree.robot.links
    total = sum(body.mass for body in tree.bodies)
    if links[0].name == "world" or root.mass <= _HEAVY * total:
        return []
    welded = set(root.links)
    heaviest = max((link for link in links if link.name in welded), key=lambda link: link.mass)
    return [
        f"the root link '{heaviest.name}' has {root.mass / total:.0%} of the mass and no joint to "
        "'world', and is held fixed; if the robot is not bolted down there, this model is wrong"
    ]
