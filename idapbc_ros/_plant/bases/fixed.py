"""A robot whose root link is bolted to the world."""

from __future__ import annotations

import math

from idapbc_ros._description.fields import Field
from idapbc_ros._description.robot import Robot, Thruster
from idapbc_ros._errors import unknown
from idapbc_ros._plant.keys import KEYS, or_default


def read_thruster(name: str, field: Field, robot: Robot, parameters: dict[str, float]) -> Thruster:
    """Read one entry of ``thrusters``."""
    KEYS["thrusters"].read(field)
    if any(joint.name == name for joint in robot.moving):
        field.fail(f"a joint is already called '{name}'")
    link, links = field["link"].text(), [link.name for link in robot.links]
    if link not in links:
        field["link"].fail(unknown("link", link, links))
    place = or_default(field["position"], KEYS["thrusters"].keys["position"])
    position = tuple(item.number(parameters) for item in place.items(3))
    direction = [item.number(parameters) for item in field["direction"].items(3)]
    if not (length := math.hypot(*direction)):
        field["direction"].fail("the direction is zero")
    return Thruster(name, link, position, tuple(part / length for part in direction))
