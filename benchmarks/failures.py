"""Seeded failures of known cause, flown in MuJoCo with the flight recorder on.

Every rig also has ordinary flaws that its spec does not state: each link's mass and size are up to
5% off, and it has some friction, cogging, a motor's lag and jitter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.random_robots import resized
from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._graphs import graphs
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._host.machine import Machine
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.settings import ON_HARDWARE

_SECONDS = 8.0
# A fault is made worse, in these steps, until the step trips.
_SEVERITIES = (1.0, 1.5, 2.2, 3.3)


@dataclass
class Scene:
    """One run: the true robot, how it starts, and what goes wrong.

    Attributes:
        start: The true positions, from the equilibrium.
        gains: What multiplies each reading's distance from the equilibrium, and then each command.
        shove: The joint, the speed that it is given, and over how many seconds.
        bus: What the readings become after ``when``: ``nan``, or ``silent`` for none at all.
    """

    blueprint: Blueprint
    plant: Plant
    flaws: Flaws
    start: Array
    gains: Array
    when: float
    random: np.random.Generator
    parameters: dict[str, Any] = field(default_factory=lambda: dict(ON_HARDWARE))
    shove: tuple[int, float, float] = (0, 0.0, 1.0)
    bus: str = ""

    def pick(self, among: Array) -> int:
        """Return the index of one that is true."""
        return int(self.random.choice(np.flatnonzero(among)))

    def factor(self, size: float) -> float:
        """Return a factor of about this size, or its inverse."""
        return float((size * self.random.uniform(1, 1.3)) ** self.random.choice([-1, 1]))


def _push(scene: Scene, severity: float) -> None:
    joint, speeds = (
        scene.pick(~scene.plant.driven),
        scene.blueprint.design.envelope[scene.plant.n :],
    )
    speed = 0.6 * severity * speeds[joint] * scene.random.choice([-1, 1])
    scene.shove = (joint, speed, scene.random.uniform(0.01, 0.1))


def _saturation(scene: Scene, severity: float) -> None:
    """Either the drive gives out below its stated limit, or it is asked for a hopeless catch."""
    if scene.random.random() < 0.5:
        scene.plant = replace(scene.plant, effort_limits=scene.plant.effort_limits / 8 / severity)
        scene.start *= 2
    else:
        scene.parameters["engage"] = "envelope"
        scene.start *= 6 * severity


def _stop(scene: Scene, severity: float) -> None:
    """A driven joint has a stop that the spec does not state, and its target lies beyond."""
    plant, joint = scene.plant, scene.pick(scene.plant.driven)
    room = 0.2 * min(scene.blueprint.design.envelope[joint], 2.0) / severity**2
    limits = plant.joint_limits.copy()
    limits[:, joint] = plant.equilibrium[joint] + np.array([-room, room])
    scene.plant = replace(plant, joint_limits=limits)
    if plant.movable[joint]:
        scene.parameters[f"joints.{plant.joints[joint]}.target"] = limits[1, joint] + room
    else:
        scene.start *= 2


def _sign(scene: Scene, severity: float) -> None:
    scene.gains[scene.random.integers(len(scene.gains))] = -1


def _scale(scene: Scene, severity: float) -> None:
    scene.gains[scene.random.integers(len(scene.gains))] = scene.factor(2 * severity)


def _zero(scene: Scene, severity: float) -> None:
    """The robot is let go where it reads upright."""
    joint = scene.pick(scene.plant.swinging)
    error = 0.1 * severity * scene.random.uniform(1, 1.5) * scene.random.choice([-1, 1])
    scene.flaws = replace(scene.flaws, zero_error={scene.plant.joints[joint]: error})
    scene.start[joint] -= error


def _delay(scene: Scene, severity: float) -> None:
    margin = scene.blueprint.findings.delay_margin * scene.random.uniform(1, 1.3)
    scene.flaws = replace(scene.flaws, delay=scene.plant.hardware.delay + severity * margin)


def _chatter(scene: Scene, severity: float) -> None:
    if scene.random.random() < 0.5:
        scene.flaws = replace(scene.flaws, belt=8 / severity)
    else:
        scene.flaws = replace(scene.flaws, play=0.04 * severity)


def _dead_sensor(scene: Scene, severity: float) -> None:
    joints = scene.plant.joints
    match scene.random.integers(5):
        case 0:
            scene.bus = str(scene.random.choice(["nan", "silent"]))
        case 1:
            scene.flaws = replace(scene.flaws, freeze=dict.fromkeys(joints, scene.when))
        case _:
            scene.flaws = replace(scene.flaws, freeze={scene.random.choice(joints): scene.when})


def _model(scene: Scene, severity: float) -> None:
    """One link is much heavier or longer than the spec says, or much lighter or shorter."""
    factors = np.ones((2, len(scene.plant.joints)))
    kind = scene.random.integers(2)
    factors[kind, scene.random.integers(factors.shape[1])] = scene.factor((2, 1.5)[kind] * severity)
    scene.plant = resized(scene.plant, *factors)


CAUSES: dict[str, Callable[[Scene, float], None]] = {
    "push": _push,
    "saturation": _saturation,
    "stop": _stop,
    "sign": _sign,
    "scale": _scale,
    "zero": _zero,
    "delay": _delay,
    "chatter": _chatter,
    "dead sensor": _dead_sensor,
    "model": _model,
}


def ordinary_scene(blueprint: Blueprint, seed: int) -> Scene:
    """Return a run in which nothing but the ordinary is wrong."""
    design, random = blueprint.design, np.random.default_rng(seed)
    plant = resized(design.plant, *random.uniform(0.95, 1.05, (2, design.plant.n)))
    friction = Departures(design).friction(0.002)
    plant = replace(plant, viscous=plant.viscous + friction["viscous"])
    plant = replace(plant, dry=plant.dry + friction["dry"] * plant.driven)
    delay = plant.hardware.delay or 0.002
    flaws = Flaws(seed=seed, delay=delay, jitter=delay / 4, cogging=0.005, motor_lag=0.001)
    tilt = random.uniform(0.02, 0.05) * random.choice([-1, 1])
    start = tilt * design.envelope[: plant.n] * ~plant.driven
    gains = np.ones(plant.n + plant.m)
    return Scene(blueprint, plant, flaws, start, gains, random.uniform(1.5, 3), random)


def _shove(rig: Rig, scene: Scene) -> None:
    (joint, speed, seconds), plant = scene.shove, scene.plant
    if speed and scene.when <= rig.time < scene.when + seconds:
        state = rig.physics.state
        mobility = np.linalg.inv(graphs.numbers(plant.terms, (state - rig.rest)[: plant.n])[0])
        share = 1 / (seconds * rig.design.rate)
        state[plant.n :] += share * speed * mobility[joint] / mobility[joint, joint]
        rig.physics.state = state


def fly(scene: Scene, folder: Path) -> Path | None:
    """Run a scene, and return its flight if the step tripped."""
    design, n = scene.blueprint.design, scene.plant.n
    home, period = design.plant.equilibrium, 1 / design.rate
    machine = Machine(scene.blueprint, scene.parameters | {"flight_folder": str(folder)})
    recorder = FlightRecorder(machine, storage.text_without_plan(scene.blueprint))
    rig = Rig(replace(design, plant=scene.plant), np.append(scene.start, np.zeros(n)), scene.flaws)
    end = _SECONDS
    while rig.time < end:
        reading = home + scene.gains[:n] * (rig.sense()[:n] - home)
        bus = scene.bus if rig.time > scene.when else ""
        if bus == "silent":
            machine.wait(period)
        else:
            machine.step(np.nan * reading if bus else reading, np.nan, period, period)
        _shove(rig, scene)
        rig.advance(scene.gains[n:] * machine.command)
        if machine.count("trips"):
            end = min(end, rig.time + 0.5)
    if not machine.count("trips"):
        return None
    file = recorder.save()
    recorder.close()
    return file


def failure(blueprint: Blueprint, cause: str, seed: int, folder: Path) -> Path | None:
    """Return the flight of the mildest such fault that trips this robot, if any does."""
    for severity in _SEVERITIES:
        scene = ordinary_scene(blueprint, seed)
        CAUSES[cause](scene, severity)
        if file := fly(scene, folder):
            return file
    return None
