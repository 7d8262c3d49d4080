"""Telling from a robot's layout which wheels it stands on, and what else touches the floor."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import combinations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._plant.layout import Layout, Spinner, turns_fully

# The left and the right wheel.
Axle = tuple[Spinner, Spinner]

# Radians: wide enough for a quarter turn that is written as 1.57.
_SKEW = 0.02
# A part props the robot up if it meets the floor within this many radians of pitch.
_LEAST_LEAN = 0.1
# Shares of the wheels' radius and of the mass, below which a link only marks a place.
_SPECK, _FEATHER = 0.1, 1e-3
_MOST_PAIRED = 16


def carrying_wheels(layout: Layout) -> list[Spinner]:
    """Return the wheels that the root link rides on, if it does.

    A rail's pulleys, a cart's wheels and a pendulum's reaction wheels ride on the root instead.
    """
    spinners = layout.spinners
    on_root = [each for each in spinners if each.body in layout.children[0]]
    carts = [
        i for i in layout.children[0] if layout.is_level(i, "prismatic") and layout.children[i]
    ]
    if any(layout.mass(layout.carried(i)) > layout.mass(x.body for x in on_root) for i in carts):
        return []
    low = _low_wheels(layout)
    if layout.loose and len(on_root) > 1:
        # On a root that is held, each would only spin by itself.
        return [each for each in spinners if each in on_root or each in low]
    paths = [layout.path(each.body) for each in low]
    hinges = [layout.joints[i] for p in paths for i in p[:-1] if layout.is_level(i, "revolute")]
    if len({path[0] for path in paths}) > 1:
        return low if layout.loose or not hinges else []
    if not layout.loose or not low:
        return []
    if len(low) > 1:
        return [] if any(map(turns_fully, hinges)) else low
    return low if not hinges and layout.centre(0)[2] > low[0].centre[2] + low[0].radius / 5 else []


def _low_wheels(layout: Layout) -> list[Spinner]:
    """Return the wheels that reach below the root's centre of mass, and ride on no rail."""
    return [
        each
        for each in layout.spinners
        if layout.mass([0])
        and each.bottom < layout.centre(0)[2]
        and layout.is_level(each.body, "revolute")
        and not any(layout.is_level(i, "prismatic") for i in layout.path(each.body))
    ]


def on_the_floor(wheels: list[Spinner]) -> list[Spinner]:
    """Return those that reach about as low as any."""
    floor = min(each.bottom for each in wheels)
    return [each for each in wheels if each.bottom < floor + each.radius / 2]


def lowest_axle(wheels: list[Spinner]) -> Axle | None:
    """Return the left and right wheel of the lowest pair that shares a level axle.

    Left is +y, or −x where the axle lies along x.
    """
    for pair in combinations(sorted(wheels, key=lambda each: each.bottom)[:_MOST_PAIRED], 2):
        x, y, z = track = pair[0].centre - pair[1].centre
        askew = max(abs(z), *(np.linalg.norm(np.cross(each.axis, track)) for each in pair))
        if askew < _SKEW * (np.linalg.norm(track) - 1e-6):
            return pair if y > x else (pair[1], pair[0])
    return None


def props(layout: Layout, pair: Collection[str], radius: float) -> list[str]:
    """Return the links that touch the floor ahead of the axle of these joints, or behind it.

    They are told by their shapes. One that has none is a prop if it is a wheel whose centre is no
    higher than the axle, or is called a caster.
    """
    hubs = [index for index, joint in layout.joints.items() if joint.name in pair]
    axle, forward = layout.origin(hubs[0]), np.cross(layout.axis(hubs[0]), (0, 0, 1))
    wheels = {
        link for i in hubs for part in layout.carried(i) for link in layout.bodies[part].links
    }
    spinning = {layout.bodies[each.body].links[0]: each for each in layout.spinners}
    least_mass = _FEATHER * layout.mass(range(len(layout.bodies)))

    def touches(point: Array, slack: float = 0.0) -> bool:
        ahead, gap = abs((point - axle) @ forward), point[2] - axle[2] + radius
        return bool(ahead > radius / 2 and -radius / 2 < gap < _LEAST_LEAN * ahead + slack)

    found = []
    for link in (each for each in layout.robot.links if each.name not in wheels):
        turn, origin = layout.link_frame(link.name)
        points = [(x, 0.0) for x, size in layout.undersides(link.name) if size > _SPECK * radius]
        if not layout.shapes(link.name):
            if wheel := spinning.get(link.name):
                points = [(wheel.centre, max(radius, wheel.radius))]
            elif re.search("cast[eo]r", link.name, re.IGNORECASE):
                points = [(origin, 2 * radius), (origin + turn @ link.xyz, 2 * radius)]
            elif link.mass > least_mass:
                points = [(origin + turn @ link.xyz, 0.0)]
        found += [link.name] * any(touches(*each) for each in points)
    return found
