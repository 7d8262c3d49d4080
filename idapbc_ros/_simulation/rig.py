"""A simulated robot behind imperfect sensors and a delayed drive, and a controller's runs on it."""

from __future__ import annotations

import csv
import io
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._runtime.causes import REASONS, Mode, Reason, first_of
from idapbc_ros._runtime.machine import Machine
from idapbc_ros._runtime.observer_design import typical_effort
from idapbc_ros._runtime.rules import Rules
from idapbc_ros._simulation.basin import PATIENCE
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.physics import physics, time_step

# A run counts as balanced if its last fifth stays within this share of the envelope.
BALANCED = 0.05


class Rig:
    """The spec's robot, drives, encoders and delay, with further ``flaws``.

    It advances one control period at a time. ``start`` is measured from the equilibrium.
    """

    def __init__(self, design: Design, start: Array, flaws: Flaws) -> None:
        self.design, self.flaws, plant = design, flaws, design.plant
        self._step = step = time_step(plant, design.rate)
        self.physics = physics(plant, step, 1 + flaws.mass_error, flaws.base_tilt)
        self.rest = np.append(plant.equilibrium, np.zeros(plant.n))
        self.physics.state = self.rest + start
        self.random, self.time = np.random.default_rng(flaws.seed), 0.0
        self._steps = round(1 / design.rate / step)
        late = round((flaws.delay or plant.hardware.delay) / step)
        self._in_transit = deque([drives.holding_command(plant)] * late)
        self._count = plant.hardware.resolution
        if flaws.encoder_counts:
            self._count = np.where(plant.revolute, TURN, 1.0) / flaws.encoder_counts
        self._zero, self._slip, self._freeze = (
            np.array([given.get(name, 0.0) for name in plant.joints])
            for given in (flaws.zero_error, flaws.slip, flaws.freeze)
        )
        self._last = np.full(plant.n, np.nan)
        self._drives = self._drive_model()

    def _drive_model(self) -> evaluation.Evaluator | None:
        """Return the function from a command and q̇ to the effort, unless it is only a limit."""
        plant, hardware = self.design.plant, self.design.plant.hardware
        if self.flaws.dead_zone:
            zones = (self.flaws.dead_zone * typical_effort(self.design)).tolist()
            pairs = zip(hardware.drives, zones, strict=True)
            hardware = replace(hardware, drives=tuple(replace(d, dead_zone=x) for d, x in pairs))
        if set(hardware.drives) == {Drive()} and not hardware.velocity_limits.any():
            return None
        command, velocity = ca.SX.sym("command", plant.m), ca.SX.sym("velocity", plant.n)
        effort = drives.delivered(
            replace(plant, hardware=hardware), command, velocity, 2 * self._step
        )
        return evaluation.buffered(graphs.function([command, velocity], [effort]))

    def sense(self) -> Array:
        """Return (q, q̇) as the sensors give it."""
        state, flaws, n = self.physics.state.copy(), self.flaws, self.design.plant.n
        if flaws.noise:
            state += flaws.noise * self.design.envelope * self.random.standard_normal(len(state))
        if flaws.zero_error or flaws.slip:
            state += np.append(self._zero + self.time * self._slip, self._slip)
        if (coarse := self._count > 0).any():
            count = self._count[coarse]
            state[:n][coarse] = np.round(state[:n][coarse] / count) * count
        if flaws.freeze:
            frozen = (self._freeze > 0) & (self._freeze <= self.time) & np.isfinite(self._last)
            state[:n][frozen], state[n:][frozen] = self._last[frozen], 0.0
            self._last = state[:n].copy()
        return state

    def advance(self, command: Array) -> Array:
        """Hold a command for one period, and return the last effort that the drives gave."""
        plant = self.design.plant
        limited = command if self._drives else np.clip(command, *plant.effort_limits)
        for _ in range(self._steps):
            self._in_transit.append(np.array(limited))
            effort = self._in_transit.popleft()
            if self._drives:
                effort = self._drives(effort, self.physics.state[plant.n :])
            self.physics.step(effort)
        self.time += self._steps * self._step
        return np.asarray(effort if self._drives else limited)

    @cached_property
    def _judge(self) -> evaluation.Evaluator:
        plant, rules = self.design.plant, Rules(self.design)
        q, qd = ca.SX.sym("q", plant.n), ca.SX.sym("qd", plant.n)
        # A free angle may be anywhere: only the controller knows its target.
        reference = ca.if_else(ca.DM(1.0 * (plant.cyclic & plant.angular)), q, plant.equilibrium)
        causes = [*rules.fallen(q, reference), *rules.near_limit(q, 0.0)]
        return evaluation.buffered(graphs.function([q, qd], [first_of(causes)]))

    def failure(self) -> str:
        """Say how the robot has failed, if it has truly fallen or is on a stop."""
        plant, state = self.design.plant, self.physics.state
        record = self._judge(state[: plant.n], state[plant.n :])
        if not record[0]:
            return ""
        stopped = REASONS[int(record[0])] is Reason.NEAR_LIMIT
        return (
            f"'{plant.joints[int(record[1])]}' hit its joint limit" if stopped else "the robot fell"
        )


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


def tilted(design: Design, share: float) -> Array:
    """Return a start at rest, with every joint ``share`` of its envelope away."""
    return np.append(share * design.envelope[: design.plant.n], np.zeros(design.plant.n))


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
