"""Seeded random robots, each with its spec and a worn rig that the spec does not state.

Every figure is drawn evenly on a logarithmic scale, from a range that builders' rigs span.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._errors import DesignError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import Spec, load_spec
from idapbc_ros._simulation.flaws import WORN, WORN_DELAY, Flaws
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._synthesis import pipeline

_GRAVITY = 9.81
_COUNTS = (1024, 2048, 2400, 4096, 8192, 16384, 65536)


class Draw:
    """Draws numbers evenly on a logarithmic scale."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def __call__(self, least: float, most: float) -> float:
        """Return a number with four digits, so that a spec is the same text on every machine."""
        return float(f"{np.exp(self._random.uniform(np.log(least), np.log(most))):.4g}")

    def one_of(self, *choices: float) -> float:
        """Return one of these."""
        return choices[self._random.integers(len(choices))]


@dataclass(frozen=True)
class _Mechanism:
    """A robot whose joint ``motor`` is driven, and whose joint ``hinge`` is not.

    Attributes:
        parts: Its links and joints, as URDF.
        inertia: What the motor moves, roughly.
        effort: The motor's limit.
        speed: The motor's speed with no load, if it takes volts.
        radian: The motor's travel in a radian of its encoder: a pulley's radius, or 1.
    """

    parts: str
    inertia: float
    effort: float
    speed: float
    radian: float = 1.0


def link(name: str, mass: float, centre: str, xx: float, yy: float, zz: float) -> str:
    """Return a link with its centre of mass and its moments of inertia."""
    return (
        f'<link name="{name}"><inertial><origin xyz="{centre}"/><mass value="{mass:.6g}"/>'
        f'<inertia ixx="{xx:.6g}" iyy="{yy:.6g}" izz="{zz:.6g}" ixy="0" ixz="0" iyz="0"/>'
        "</inertial></link>"
    )


def rod(name: str, mass: float, length: float) -> str:
    """Return an even rod that stands on its joint."""
    across = mass * length**2 / 12
    return link(name, mass, f"0 0 {length / 2:.6g}", across, across, across / 100)


def joint(name: str, parent: str, child: str, at: str, axis: str, travel: float = 0.0) -> str:
    """Return an endless hinge, or a slide that has this ``travel`` either way."""
    limit = f'<limit lower="{-travel:.6g}" upper="{travel:.6g}"/>' if travel else ""
    return (
        f'<joint name="{name}" type="{"prismatic" if travel else "continuous"}">'
        f'<parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{at}"/><axis xyz="{axis}"/>{limit}</joint>'
    )


def _cart_pole(draw: Draw, mass: float, length: float) -> _Mechanism:
    pole = mass * draw(0.05, 0.4)
    spin = (mass - pole) * length**2 / 100
    return _Mechanism(
        link("cart", mass - pole, "0 0 0", spin, spin, spin)
        + rod("pole", pole, length)
        + joint("motor", "base", "cart", "0 0 0", "1 0 0", travel=length * draw(0.7, 2))
        + joint("hinge", "cart", "pole", "0 0 0", "0 1 0"),
        inertia=mass - 0.75 * pole,
        effort=mass * _GRAVITY * draw(0.8, 3),
        speed=np.sqrt(_GRAVITY * length) * draw(1, 3),
        radian=length * draw(0.02, 0.06),
    )


def _rotary(draw: Draw, mass: float, length: float) -> _Mechanism:
    pole, reach = mass * draw(0.1, 0.4), length * draw(0.5, 1.2)
    across = (mass - pole) * reach**2 / 12
    inertia = 4 * across + pole * reach**2 / 4
    return _Mechanism(
        link("arm", mass - pole, f"{reach / 2:.6g} 0 0", across / 100, across, across)
        + rod("pole", pole, length)
        + joint("motor", "base", "arm", "0 0 0", "0 0 1")
        + joint("hinge", "arm", "pole", f"{reach:.6g} 0 0", "1 0 0"),
        inertia=inertia,
        effort=inertia * _GRAVITY / reach * draw(1.5, 6),
        speed=np.sqrt(_GRAVITY * length) / reach * draw(2, 8),
    )


def _reaction_wheel(draw: Draw, mass: float, length: float) -> _Mechanism:
    wheel = mass * draw(0.25, 0.6)
    inertia = wheel * (length * draw(0.25, 0.5)) ** 2
    toppling = (mass + wheel) / 2 * _GRAVITY * length
    return _Mechanism(
        rod("pole", mass - wheel, length)
        + link("wheel", wheel, "0 0 0", inertia / 2, inertia, inertia / 2)
        + joint("hinge", "base", "pole", "0 0 0", "0 1 0")
        + joint("motor", "pole", "wheel", f"0 0 {length:.6g}", "0 1 0"),
        inertia=inertia,
        effort=toppling * draw(0.3, 1),
        speed=toppling / inertia * np.sqrt(length / _GRAVITY) * draw(1, 4),
    )


def _two_links(draw: Draw, mass: float, length: float, joints: tuple[str, str]) -> _Mechanism:
    upper, reach = mass * draw(0.25, 0.5), length * draw(0.5, 1)
    lower = mass - upper
    at_shoulder = joints[0] == "motor"
    return _Mechanism(
        rod("lower", lower, reach)
        + rod("upper", upper, length)
        + joint(joints[0], "base", "lower", "0 0 0", "0 1 0")
        + joint(joints[1], "lower", "upper", f"0 0 {reach:.6g}", "0 1 0"),
        inertia=(lower / 3 + upper / 4) * reach**2 if at_shoulder else upper * length**2 / 12,
        effort=(lower / 2 + upper) * _GRAVITY * reach * draw(1, 3),
        speed=np.sqrt(_GRAVITY / reach) * draw(3, 10),
    )


def _pendubot(draw: Draw, mass: float, length: float) -> _Mechanism:
    return _two_links(draw, mass, length, ("motor", "hinge"))


def _acrobot(draw: Draw, mass: float, length: float) -> _Mechanism:
    return _two_links(draw, mass, length, ("hinge", "motor"))


_KINDS: dict[str, Callable[[Draw, float, float], _Mechanism]] = {
    "cart-pole": _cart_pole,
    "rotary pendulum": _rotary,
    "reaction wheel": _reaction_wheel,
    "Pendubot": _pendubot,
    "acrobot": _acrobot,
}


@dataclass(frozen=True)
class RandomRobot:
    """``spec`` lacks only ``robot``, the path at which ``urdf`` is written."""

    title: str
    urdf: str
    spec: dict[str, Any]
    flaws: Flaws


def random_robot(seed: int) -> RandomRobot:
    """Draw a robot of 20 g to 200 kg. The kinds take turns, and half of the motors take volts.

    The spec has the true rotor, encoders and mean delay. Each flaw of the rig, and the delay, is
    from 2/3 to 3/2 of a typical worn rig's.
    """
    draw = Draw(seed)
    kind = list(_KINDS)[seed % len(_KINDS)]
    mass = draw(0.02, 200)
    mechanism = _KINDS[kind](draw, mass, 0.35 * mass**0.25 * draw(0.7, 1.4))
    delay = WORN_DELAY * draw(2 / 3, 3 / 2)
    spec: dict[str, Any] = {
        "actuated": ["motor"],
        "effort_limits": {"motor": mechanism.effort},
        "rotor_inertia": {"motor": mechanism.inertia * draw(0.05, 0.2)},
        "resolution": {
            "motor": 2 * np.pi * mechanism.radian / draw.one_of(*_COUNTS),
            "hinge": 2 * np.pi / draw.one_of(*_COUNTS),
        },
        "delay": delay,
    }
    command = "voltage" if seed % 2 else "effort"
    wear: dict[str, Any] = {name: typical * draw(2 / 3, 3 / 2) for name, typical in WORN.items()}
    wear["jitter"] = min(wear["jitter"], delay)
    if command == "voltage":
        supply = draw.one_of(6, 12, 24, 48)
        motor = {"command": command, "supply": supply, "effort_per_volt": mechanism.effort / supply}
        spec["drives"] = {"motor": motor | {"back_emf": float(supply / mechanism.speed)}}
    urdf = f'<robot name="random"><link name="base"/>{mechanism.parts}</robot>'
    return RandomRobot(f"{kind}, {mass:.3g} kg, {command}", urdf, spec, Flaws(seed=seed, **wear))


def random_mover(seed: int) -> tuple[str, str, dict[str, Any], tuple[float, float, float]]:
    """Draw a rigid robot whose ``motor`` is cyclic, and a move for it.

    Return a title, the URDF, the spec's other keys, and the move's distance, top speed and lean.
    """
    draw, kinds = Draw(seed), ("crane", "cart-pole", "rotary pendulum", "two links on a cart")
    kind, mass = kinds[seed % len(kinds)], draw(0.02, 200)
    length = 0.35 * mass**0.25 * draw(0.7, 1.4)
    mechanism = (_rotary if kind == "rotary pendulum" else _cart_pole)(draw, mass, length)
    parts, unit = mechanism.parts, 1.0 if kind == "rotary pendulum" else length
    parts = re.sub(
        "<limit[^>]*>", f'<limit lower="{-length:.6g}" upper="{4 * length:.6g}"/>', parts
    )
    if kind == "two links on a cart":
        parts += rod("upper", mass * draw(0.05, 0.3), length * draw(0.7, 1.4))
        parts += joint("elbow", "pole", "upper", f"0 0 {length:.6g}", "0 1 0")
    spec: dict[str, Any] = {"actuated": ["motor"], "effort_limits": {"motor": mechanism.effort}}
    spec["equilibrium"] = {"motor": 0.0, "hinge": np.pi if kind == "crane" else 0.0}
    speed = unit * np.sqrt(_GRAVITY / length) * draw(0.3, 1)
    move = unit * draw(0.5, 3), float(speed), draw(0.15, 0.35)
    urdf = f'<robot name="random"><link name="base"/>{parts}</robot>'
    return f"{kind}, {mass:.3g} kg", urdf, spec, move


def spec_in(robot: RandomRobot, folder: Path) -> tuple[Spec, Path]:
    """Return a robot's spec, and the path of its controller file, which is named for that spec."""
    name = hashlib.sha256(repr((robot.urdf, robot.spec)).encode()).hexdigest()[:16]
    urdf = folder / f"{name}.urdf"
    urdf.write_text(robot.urdf)
    return load_spec({"robot": str(urdf), **robot.spec}), urdf.with_suffix(".json")


def resized(plant: Plant, masses: Array, lengths: Array) -> Plant:
    """Return the plant with a factor on the mass, and one on the size, of each joint's link."""
    tree = plant.mechanism.as_tree("only links can be resized")
    moved = [each.child for each in tree.robot.free]
    factors = dict(zip(moved, zip(masses.tolist(), lengths.tolist(), strict=True), strict=True))
    links = []
    for part in tree.robot.links:
        mass, length = factors.get(part.name, (1.0, 1.0))
        centre = tuple(length * x for x in part.xyz)
        inertia = tuple(mass * length**2 * x for x in part.inertia)
        links.append(replace(part, mass=mass * part.mass, xyz=centre, inertia=inertia))
    return replace(plant, mechanism=replace(tree, robot=replace(tree.robot, links=tuple(links))))


def untuned_controller(seed: int, folder: Path) -> Blueprint | None:
    """Return a random robot's controller, which is kept in ``folder``, unless it is refused."""
    spec, file = spec_in(random_robot(seed), folder)
    try:
        if not file.exists():
            storage.write(file, pipeline.build(spec, tune=False))
    except DesignError:
        return None
    return storage.read(file)
