"""A simulated rig with every sign, zero and scale wrong, and an owner who does as asked."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.owner import Owner
from idapbc_ros._arrays import Array
from idapbc_ros._calibration.bench import State
from idapbc_ros._host.machine import Machine
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._planning.sizes import lowest_pose
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.settings import ON_HARDWARE
from idapbc_ros._step.transitions import Mode

# The owner reads each request for so many seconds, and takes so many for each move.
_READING, _MOVING = 4.0, 4.0
# In radians: how nearly the owner stops at a mark, and how far a pendulum is left swinging.
_MARK, _UNREST = 0.04, 0.02


@dataclass(frozen=True, eq=False)
class Wiring:
    """reading = (q − offset) / factor, which wraps unless that is zero; effort = command / gain."""

    factors: Array
    offsets: Array
    wraps: Array
    gains: Array

    @staticmethod
    def random(design: Design, seed: int) -> Wiring:
        """Draw each encoder's units, zero, sign and wrap, and each drive's units and sign."""
        plant, random = design.plant, np.random.default_rng(seed)
        units = []
        for angle, count in zip(plant.revolute, plant.resolution, strict=True):
            counts = (count or (TURN if angle else 1) / 10_000, float(random.choice([0, 65536])))
            turns = [(TURN, 0.0), (TURN, 1.0), (TURN / 360, 360.0), (1 / random.uniform(2, 9), 0.0)]
            lengths = [(0.001, 0.0), (random.uniform(0.005, 0.05), 0.0)]
            choices = [counts, counts, *(turns if angle else lengths)]
            units.append(choices[random.integers(len(choices))])
        scales, wraps = np.array(units).T
        signs = random.choice([-1, 1], plant.n + plant.m)
        offsets = scales * np.round(random.uniform(-3, 3, plant.n) / scales)
        gains = np.exp(random.choice([-1, 1], plant.m) * random.uniform(0.5, 1.4, plant.m))
        return Wiring(signs[: plant.n] * scales, offsets, wraps, signs[plant.n :] * gains)

    def reading(self, position: Array) -> Array:
        """Return what the encoders give."""
        reading = np.round((position - self.offsets) / self.factors, 9)
        return np.where(self.wraps, reading % np.where(self.wraps, self.wraps, 1), reading)


class OwnedRig(Owner):
    """Both the ``Link`` and the ``User`` of a calibration.

    Attributes:
        replies: What the owner types to a request that has one of these texts, with no move.
        commands: Each command that came, in the spec's units.
    """

    absence, imu_frame = "the rig is silent", ""

    def __init__(self, design: Design, wiring: Wiring, flaws: Flaws) -> None:
        super().__init__()
        plant = design.plant
        self.design, self.wiring = design, wiring
        self._hanging = plant.equilibrium + lowest_pose(plant)
        start = np.append(self._hanging - plant.equilibrium, np.zeros(plant.n))
        self.rig = Rig(design, start, flaws)
        self._random = np.random.default_rng(flaws.seed)
        self._turns = 0
        self.replies = {"[y/n]": "y"}
        self.commands: list[Array] = [np.zeros(plant.m)]

    def receive(self, seconds: float = 0.0) -> State:
        """Let a period pass."""
        self.work()
        self.rig.advance(self.commands[-1])
        n = self.design.plant.n
        return State(self.rig.time, self.wiring.reading(self.rig.sense()[:n]), np.full(n, np.nan))

    def send(self, command: Array) -> None:
        """Take a command."""
        self.commands.append(command / self.wiring.gains)

    def _obey(self, text: str) -> Iterator[None]:
        plant = self.design.plant
        yield from (None for _ in range(round(_READING * self.design.rate)))
        reply = next((reply for key, reply in self.replies.items() if key in text), "")
        named = re.search(r"'(.+?)'", text)
        if not reply and named:
            joint = plant.joints.index(named[1])
            for place in self._stops_on_the_way(text, joint):
                yield from self._carry(np.where(np.arange(plant.n) == joint, place, self._pose()))
        if text.startswith("Let the robot hang") and plant.limited.any():
            middle = np.nan_to_num(plant.joint_limits, posinf=0, neginf=0).mean(axis=0)
            yield from self._carry(
                np.where(plant.limited & plant.cyclic, middle, self._pose()), 1.0
            )
        if not reply or text.startswith("Let the robot hang"):
            yield from self._let_hang()
        self._typed = reply

    def _stops_on_the_way(self, text: str, joint: int) -> list[float]:
        """The owner does not know which way is positive."""
        plant, here, way = self.design.plant, self._pose()[joint], self._random.choice([-1, 1])
        if text.startswith("Turn"):
            self._turns = -2 * self._turns if "twice" in text else way
            return [here + self._turns * TURN + self._random.normal(0, _MARK)]
        ends = plant.joint_limits[:, joint].clip(here - 2, here + 2)[::way]
        ends = ends if text.startswith("Push") else here + 0.8 * (ends - here)
        return [*ends, ends.mean() + 0.03 * way * np.ptp(ends)]

    def _pose(self) -> Array:
        return self.rig.physics.state[: self.design.plant.n]

    def _carry(self, pose: Array, seconds: float = _MOVING) -> Iterator[None]:
        start = self._pose()
        for share in np.linspace(0, np.pi, round(seconds * self.design.rate)):
            position = start + (pose - start) * (1 - np.cos(share)) / 2
            speed = (pose - start) * np.sin(share) * np.pi / 2 / seconds
            self.rig.physics.state = np.append(position, speed)
            yield

    def _let_hang(self) -> Iterator[None]:
        plant, pose = self.design.plant, self._pose()
        hanging = self._hanging + TURN * np.round((pose - self._hanging) / TURN) * plant.angular
        hanging += self._random.normal(0, _UNREST, plant.n) * plant.revolute
        yield from self._carry(np.where(plant.cyclic, pose, hanging), 1.0)

    def swing_up(self, blueprint: Blueprint, parameters: Mapping[str, Any], seconds: float) -> str:
        """Run a controller from hanging, with the hardware settings. Say what failed, if it did."""
        plant, period = self.design.plant, 1 / self.design.rate
        start = np.append(self._hanging - plant.equilibrium, np.zeros(plant.n))
        self.rig = Rig(self.design, start, replace(self.rig.flaws))
        self.commands.append(np.zeros(plant.m))
        machine = Machine(blueprint, {**parameters, **ON_HARDWARE, "swing_up": True})
        standing = 0.0
        while self.rig.time < seconds and machine.mode is not Mode.LATCHED:
            machine.step(self.receive().reading, np.nan, period, period)
            self.send(machine.command)
            away = (self._pose() - plant.equilibrium + np.pi) % TURN - np.pi
            is_up = machine.mode is Mode.ENGAGED and (np.abs(away[plant.swinging]) < 0.2).all()
            standing = standing + period if is_up else 0.0
            if stop := self.rig.failure(may_be_down=True):
                return stop
        return "" if standing > 3 else f"not up: {machine.reason}"
