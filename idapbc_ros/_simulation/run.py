"""A run of the control step on a simulated rig, and its record."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._plant import drives
from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._runtime.causes import Mode
from idapbc_ros._runtime.machine import Machine
from idapbc_ros._simulation.basin import PATIENCE
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig

# A run counts as balanced if its last fifth stays within this share of the envelope.
BALANCED = 0.05


@dataclass(frozen=True, eq=False)
class Run:
    """True states and efforts, one row for each control period.

    ``failure`` says what went wrong and when, and is empty if nothing did.
    """

    design: Design
    states: Array
    efforts: Array
    failure: str
    target: Array | None = None
    trim: dict[str, float] = field(default_factory=dict)

    @property
    def fell(self) -> bool:
        """Whether the run failed."""
        return bool(self.failure)

    @property
    def times(self) -> Array:
        """The time of each row."""
        return np.arange(len(self.states)) / self.design.rate

    @property
    def final_error(self) -> float:
        """The largest share of the envelope that any coordinate reaches in the last fifth."""
        errors, n = self.states[4 * len(self.states) // 5 :].copy(), self.design.plant.n
        errors[:, :n] -= self.design.plant.equilibrium if self.target is None else self.target
        errors[:, :n] -= TURN * np.round(errors[:, :n] / TURN) * self.design.wrapped
        return float(np.abs(errors / self.design.envelope).max())

    def outcome(self) -> str:
        """Say in a line how the run ended."""
        if self.fell:
            return self.failure
        state = "balanced" if self.final_error < BALANCED else "still up, but not settled"
        return (
            f"{state}: within {self.final_error:.2%} of the envelope after {self.times[-1]:.1f} s"
        )

    def remarks(self) -> list[str]:
        """Say what trim found, and which joints ran faster than their description allows."""
        plant, found = self.design.plant, (f"{name} {x:.3g}" for name, x in self.trim.items())
        peaks = np.abs(self.states[:, plant.n :]).max(axis=0, initial=0)
        return [f"trim found {', '.join(found)}"] * bool(self.trim) + [
            f"warning: {text}" for text in drives.too_fast(plant, peaks)
        ]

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


def simulate(
    blueprint: Blueprint,
    start: Array,
    seconds: float,
    flaws: Flaws,
    parameters: Mapping[str, Any] | None = None,
    velocities: bool = True,
) -> Run:
    """Run the step on the rig, until the time is up or it has failed and stopped braking."""
    design, n, period = blueprint.design, blueprint.design.plant.n, 1 / blueprint.design.rate
    # Simulated states are never late, however low the rate.
    machine = Machine(blueprint, {"state_timeout": 3600, **(parameters or {})})
    rig, states, efforts = Rig(design, start, flaws), [], []
    failure, refusal, engaged = "", "", False
    for count in range(round(seconds * design.rate) + 1):
        sensed = rig.sense()
        machine.step(sensed[:n], sensed[n:] if velocities else np.nan, period, period)
        states.append(rig.physics.state)
        efforts.append(rig.advance(machine.command))
        engaged = engaged or machine.mode is Mode.ENGAGED
        refusal = machine.reason if count <= PATIENCE else refusal
        if not failure and (cause := rig.failure() or machine.count("trips") * "the robot fell"):
            failure = f"{cause} after {count * period:.2f} s"
            failure += f" (the controller let go: {machine.last_trip})" * machine.count("trips")
        if failure and machine.mode is not Mode.BRAKING:
            break
    if not engaged and not machine.count("trips") and (failure or len(states) > PATIENCE):
        failure = f"{failure or 'the run ended'} (the controller never engaged: {refusal})"
    return Run(
        design,
        np.array(states),
        np.array(efforts),
        failure,
        machine.values["joint_target"],
        machine.trim,
    )
