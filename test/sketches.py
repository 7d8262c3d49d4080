"""Small robots of many kinds as lists of parts, and each as URDF, MJCF and SDF.

Every part is a ball. Places are in the world, with the robot in its own pose on the floor z = 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from support import joint, link, words

X, Y, Z = np.eye(3)


@dataclass(frozen=True, eq=False)
class Part:
    """A link on a joint at ``at``. Its ball is at ``centre``, if that is elsewhere."""

    name: str
    parent: str
    at: tuple
    axis: tuple = (0, 1, 0)
    kind: str = "continuous"
    mass: float = 0.1
    radius: float = 0.05
    centre: tuple | None = None
    limit: float | None = None

    @property
    def offset(self):
        return np.subtract(self.centre or self.at, self.at)

    @property
    def inertia(self):
        return 0.4 * self.mass * self.radius**2


def root(height, name="body", **changes):
    return replace(Part(name, "", (0, 0, height), mass=2.0, radius=0.03), **changes)


def wheel(name, x, y, parent="body", radius=0.05, **changes):
    return Part(name, parent, (x, y, radius), radius=radius, **changes)


def rod(name, parent, at, to, **changes):
    return Part(name, parent, at, centre=to, **{"radius": 0.01} | changes)


def around(count, z, slant):
    """Wheels on a circle, with their axes ``slant`` radians from level."""
    out = [np.cos(a) * X + np.sin(a) * Y for a in 2 * np.pi * np.arange(count) / count]
    return [
        Part(f"w{i}", "body", tuple(0.1 * each + z * Z), np.cos(slant) * each - np.sin(slant) * Z)
        for i, each in enumerate(out)
    ]


def leg(side, y, x=0.0):
    """Its names say nothing of what it is."""
    bent = {"kind": "revolute", "limit": 1.5}
    return [
        rod(f"{side}1", "body", (x, y, 0.45), (x, y, 0.35), **bent),
        rod(f"{side}2", f"{side}1", (x, y, 0.25), (x, y, 0.15), **bent),
    ]


def as_urdf(parts, tied=False):
    places, text = {part.name: np.array(part.at) for part in parts}, ""
    for part in parts:
        ball = f'<origin xyz="{words(part.offset)}"/><geometry><sphere radius="{part.radius}"/>'
        shape = f"<collision>{ball}</geometry></collision>" * bool(part.radius)
        body = link(part.name, part.mass, part.offset, [part.inertia] * 3)
        text += body.replace("</link>", f"{shape}</link>")
        if part.parent:
            limit = f'<limit lower="{-part.limit}" upper="{part.limit}"/>' if part.limit else ""
            place, name = part.at - places[part.parent], f"{part.name}_joint"
            text += joint(name, part.parent, part.name, part.kind, place, part.axis, extra=limit)
    tie = joint("tie", "world", parts[0].name, "fixed", parts[0].at) * tied
    return f'<robot name="sketch">{text}{tie}</robot>'


def as_mjcf(parts, tied=False, driven=()):
    def body(part, origin):
        kind = "slide" if part.kind == "prismatic" else "hinge"
        limit = f'range="{-part.limit} {part.limit}"' if part.limit else ""
        inside = (
            f'<joint name="{part.name}_joint" type="{kind}" axis="{words(part.axis)}" {limit}/>'
        )
        inside = inside * (part.kind != "fixed") if part.parent else "<freejoint/>" * (not tied)
        inside += f'<geom size="{part.radius}" pos="{words(part.offset)}" mass="{part.mass}"/>'
        inside += "".join(body(each, part.at) for each in parts if each.parent == part.name)
        return (
            f'<body name="{part.name}" pos="{words(np.subtract(part.at, origin))}">{inside}</body>'
        )

    motors = "".join(f'<motor joint="{name}_joint"/>' for name in driven)
    return (
        f'<mujoco><compiler angle="radian"/><worldbody>{body(parts[0], (0, 0, 0))}</worldbody>'
        f"<actuator>{motors}</actuator></mujoco>"
    )


def as_sdf(parts):
    text = ""
    for part in parts:
        pose = f"<pose>{words(part.offset)} 0 0 0</pose>"
        moments = "".join(f"<{key}>{part.inertia}</{key}>" for key in ("ixx", "iyy", "izz"))
        text += (
            f'<link name="{part.name}"><pose>{words(part.at)} 0 0 0</pose><inertial>{pose}'
            f"<mass>{part.mass}</mass><inertia>{moments}</inertia></inertial>"
            f'<collision name="c">{pose}<geometry><sphere><radius>{part.radius}</radius></sphere>'
            "</geometry></collision></link>"
        )
        limit = part.limit and f"<lower>{-part.limit}</lower><upper>{part.limit}</upper>"
        text += bool(part.parent) * (
            f'<joint name="{part.name}_joint" type="{part.kind}"><parent>{part.parent}</parent>'
            f"<child>{part.name}</child><axis><xyz>{words(part.axis)}</xyz>"
            f"<limit>{limit or ''}</limit></axis></joint>"
        )
    return f'<sdf version="1.9"><model name="sketch">{text}</model></sdf>'
