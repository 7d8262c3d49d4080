"""Bundled and generated robots, and small tools that many tests share."""

import functools
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from idapbc_ros import Controller, load_controller, synthesise
from idapbc_ros._law.law import Law
from idapbc_ros._simulation import safe_region
from idapbc_ros._synthesis.fitting import stage

ROOT = Path(__file__).parents[1]
SIX = ["cartpole", "furuta", "acrobot", "pendubot", "wheel", "ballbeam"]
SMALL_CART = {"robot": str(ROOT / "test/robots/small_cart.urdf"), "actuated": ["slide"]}
CARTPOLE = (ROOT / "urdf/cartpole.urdf").read_text()


def spec_of(name, **changes):
    spec = yaml.safe_load((ROOT / f"config/{name}.yaml").read_text())
    if "robot" in spec:
        spec["robot"] = str((ROOT / "config" / spec["robot"]).resolve())
    for key in ("swing_up", "poses"):  # Planning takes seconds, so a test must ask for it.
        spec.pop(key, None)
    return spec | changes


def shorten_region_search(patch):
    """The full search for the safe region has tests of its own, as has the fitted law."""
    patch.setattr(stage, "MOST_JOINTS", 0)
    patch.setattr(safe_region, "_RAYS", 128)
    patch.setattr(safe_region, "_GENERATIONS", 1)


def quick(spec):
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", UserWarning)
        shorten_region_search(patch)
        return synthesise(spec, tune=False)


@functools.cache
def untuned(name):
    return quick(spec_of(name))


@functools.cache
def shipped(name):
    return load_controller(ROOT / f"config/controllers/{name}.json")


def needs(present, what):
    return pytest.mark.skipif(not present and not os.environ.get("CI"), reason=f"needs {what}")


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        content = yaml.safe_dump(content, sort_keys=False)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(text, *pairs):
    for old, new in pairs:
        assert old in text, old
        text = text.replace(old, new)
    return text


def cartpole_spec(folder, *pairs, **changes):
    """The shortest spec for an edited copy of the cart-pole."""
    robot = write(folder / "robot.urdf", edited(CARTPOLE, *pairs))
    return {"robot": str(robot), "actuated": ["slider"]} | changes


def words(values):
    return " ".join(repr(float(value)) for value in values)


def link(name, mass=1.0, xyz=(0, 0, 0.5), inertia=(0.02, 0.02, 0.02), rpy=(0, 0, 0)):
    xx, yy, zz = map(float, inertia)
    return (
        f'<link name="{name}"><inertial><origin xyz="{words(xyz)}" rpy="{words(rpy)}"/>'
        f'<mass value="{float(mass)}"/>'
        f'<inertia ixx="{xx}" iyy="{yy}" izz="{zz}" ixy="0" ixz="0" iyz="0"/></inertial></link>'
    )


def joint(
    name, parent, child, kind="continuous", xyz=(0, 0, 0), axis=(0, 1, 0), rpy=(0, 0, 0), extra=""
):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{words(xyz)}" rpy="{words(rpy)}"/><axis xyz="{words(axis)}"/>{extra}</joint>'
    )


def robot(*parts):
    return '<robot name="test"><link name="world"/>' + "".join(parts) + "</robot>"


def random_tree(seed, moving, kinds=("continuous", "prismatic"), chain=False):
    """A tree with skew axes and frames, and a fixed joint before every other moving one."""
    random, names, parts = np.random.default_rng(seed), ["world"], []
    for index in range(moving):
        parent = names[-1] if chain else random.choice(names)
        for kind in ["fixed"] * (index % 2) + [random.choice(kinds)]:
            name, axis = f"{kind}{index}", random.normal(size=3)
            place, turn = random.uniform(-0.4, 0.4, (2, 3)), random.uniform(-3, 3, (2, 3))
            parts.append(
                link(
                    f"{name}_link",
                    random.uniform(0.3, 2),
                    place[0],
                    random.uniform(0.02, 0.035, 3),
                    turn[0],
                )
            )
            parts.append(
                joint(
                    name,
                    parent,
                    f"{name}_link",
                    kind,
                    place[1],
                    axis / np.linalg.norm(axis),
                    turn[1],
                )
            )
            names.append(parent := f"{name}_link")
    return robot(*parts)


def states(controller, share, count, seed=0):
    """Random states in a share of the envelope, as the robot reports them."""
    design = controller._blueprint.design
    offsets = np.random.default_rng(seed).uniform(-share, share, (count, 2 * design.plant.n))
    q, qd = np.hsplit(offsets * design.envelope, 2)
    return q + design.plant.equilibrium, qd


def gain_of(controller, step=1e-6):
    """Minus the derivative of ``effort`` at the equilibrium, by central differences."""
    rest = np.append(
        controller._blueprint.design.plant.equilibrium, np.zeros(len(controller.joints))
    )
    columns = [
        controller.effort(*np.split(rest - shift, 2))
        - controller.effort(*np.split(rest + shift, 2))
        for shift in step * np.eye(len(rest))
    ]
    return np.array(columns).T / (2 * step)


def unlimited(controller):
    """The same law without effort limits, so that every state in the domain can be checked."""
    design = controller._blueprint.design
    plant = replace(design.plant, effort_limits=np.tile([[-np.inf], [np.inf]], design.plant.m))
    return Controller(replace(controller._blueprint, law=Law(replace(design, plant=plant))))


def random_two_wheeler(seed, folder):
    """A spec for a robot of any size, with mirrored axles and its centre of mass off the axle."""
    random = np.random.default_rng(seed)
    size = np.exp(random.uniform(np.log(0.06), np.log(0.8)))
    mass, radius = 150 * size**2.3 * random.uniform(0.5, 2), size * random.uniform(0.2, 0.5)
    half, wheel = size * random.uniform(0.5, 1), mass * random.uniform(0.02, 0.15)
    axle = random.uniform(-0.3, 0.3, 3) * size
    centre = axle + size * np.array([*random.uniform(-0.15, 0.15, 2), 1])
    moments = mass * size**2 * random.uniform(0.2, 0.35, 3)
    parts = [link("body", mass, centre, moments, random.uniform(-1, 1, 3)), '<link name="imu"/>']
    place, turn = axle + size * random.uniform(-1, 1, 3), random.uniform(-3, 3, 3)
    parts.append(joint("mount", "body", "imu", "fixed", place, rpy=turn))
    limit = f'<limit effort="{mass * 9.81 * radius * random.uniform(0.3, 1)}" velocity="1000"/>'
    for name, side in (("port", 1), ("starboard", -1)):
        spin, roll = wheel * radius**2 / 2, random.choice([-1, 1]) * np.pi / 2
        parts.append(link(f"{name}_wheel", wheel, (0, 0, 0.1 * size), (spin / 2, spin / 2, spin)))
        hub, frame = axle + np.array([0, side * half, 0]), ((0, 0, 1), (roll, 0, 0))
        parts.append(joint(name, "body", f"{name}_wheel", "continuous", hub, *frame, limit))
    path = write(folder / f"rolling{seed}.urdf", f'<robot name="r">{"".join(parts)}</robot>')
    wheels = {"left": "port", "right": "starboard", "radius": float(radius)}
    return {"robot": str(path), "wheels": wheels}
