"""A simulated robot behind imperfect sensors and a delayed drive, and a controller's runs on it."""

from __future__ import annotations

import csv
import io
from collections import deque
from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._simulation.physics import physics, time_step

# A run counts as balanced if its last fifth stays within this share of the envelope.
BALANCED = 0.05


@dataclass(frozen=True)
class Flaws:
    """How the rig differs from the model. ``noise`` is a share of the envelope."""

    delay: float = 0.0
    encoder_counts: int = 0
    noise: float = 0.0
    mass_error: float = 0.0
    seed: int = 0


class Rig:
    """Advances one control period at a time. ``start`` is measured from the equilibrium."""

    def __init__(self, design: Design, start: Array, flaws: Flaws) -> None:
        self.design, self.flaws, plant = design, flaws, design.plant
        step = time_step(plant, design.rate)
        self.physics = physics(plant, step, 1 + flaws.mass_error)
        self.rest = np.append(plant.equilibrium, np.zeros(plant.n))
        self.physics.state = self.rest + start
        self.random = np.random.default_rng(flaws.seed)
        self._steps = round(1 / design.rate / step)
        self._in_transit = deque([plant.linearisation.holding] * round(flaws.delay / step))

    def sense(self) -> Array:
        """Return (q, q̇) as the sensors give it. An encoder's counts span a turn, or a metre."""
        state, flaws, plant = self.physics.state.copy(), self.flaws, self.design.plant
        if flaws.noise:
            state += flaws.noise * self.design.envelope * self.random.standard_normal(len(state))
        if flaws.encoder_counts:
            count = np.where(plant.angular, 2 * np.pi, 1.0) / flaws.encoder_counts
            state[: plant.n] = np.round(state[: plant.n] / count) * count
        return state

    def advance(self, effort: Array) -> None:
        """Hold a command for one period; the drive limits it."""
        limited = np.clip(effort, *self.design.plant.effort_limits)
        for _ in range(self._steps):
            self._in_transit.append(limited)
            self.physics.step(self._in_transit.popleft())

    def lost(self) -> bool:
        """Say whether the robot has fallen or run away."""
        n = self.design.plant.n
        return not (np.abs(self.physics.state - self.rest) <= self.design.bounds)[:n].all()


@dataclass(frozen=True, eq=False)
class Run:
    """True states and commanded efforts, one row for each control period."""

    design: Design
    states: Array
    efforts: Array
    fell: bool

    @property
    def times(self) -> Array:
        """The time of each row."""
        return np.arange(len(self.states)) / self.design.rate

    @property
    def final_error(self) -> float:
        """The largest share of the envelope that any coordinate reaches in the last fifth."""
        errors = self.states[4 * len(self.states) // 5 :].copy()
        errors[:, : self.design.plant.n] -= self.design.plant.equilibrium
        return float(np.abs(errors / self.design.envelope).max())

    def outcome(self) -> str:
        """Say in a line how the run ended."""
        if self.fell:
            return f"the robot fell after {self.times[-1]:.2f} s"
        state = "balanced" if self.final_error < BALANCED else "still up, but not settled"
        return (
            f"{state}: within {self.final_error:.2%} of the envelope after {self.times[-1]:.1f} s"
        )

    def energy(self, blueprint: Blueprint) -> Array:
        """Return Ĥ along the run."""
        return blueprint.law.value("energy", *np.hsplit(self.states, 2))[:, 0]

    def to_csv(self, blueprint: Blueprint) -> str:
        """Return the run as a table."""
        plant, text = self.design.plant, io.StringIO()
        columns = [f"{kind}:{name}" for kind in ("position", "velocity") for name in plant.joints]
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time", *columns, *(f"effort:{name}" for name in plant.inputs), "energy"])
        table = np.column_stack([self.times, self.states, self.efforts, self.energy(blueprint)])
        writer.writerows([f"{value:.9g}" for value in row] for row in table)
        return text.getvalue()


def tilted(design: Design, share: float) -> Array:
    """Return a start at rest, with every joint ``share`` of its envelope away."""
    return np.append(share * design.envelope[: design.plant.n], np.zeros(design.plant.n))


def simulate(blueprint: Blueprint, start: Array, seconds: float, flaws: Flaws) -> Run:
    """Run the law on the rig, with no supervisor, until the time is up or the robot is lost."""
    design, n = blueprint.design, blueprint.design.plant.n
    rig, states, efforts = Rig(design, start, flaws), [], []
    for _ in range(round(seconds * design.rate) + 1):
        sensed = rig.sense()
        states.append(rig.physics.state)
        efforts.append(blueprint.law.value("command", sensed[:n], sensed[n:]))
        rig.advance(efforts[-1])
        if rig.lost():
            break
    return Run(design, np.array(states), np.array(efforts), rig.lost())
