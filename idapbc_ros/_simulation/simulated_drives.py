"""Simulated drives, with the rig's flaws: from a command to the effort on the robot."""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._simulation.drivetrain import Drivetrain, driven_shafts, radian
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.physics import Physics, time_step
from idapbc_ros._simulation.transit import Commands
from idapbc_ros._step.sensing.observer_design import typical_effort

# Cogging pulls a motor toward this many places in a turn.
_COGS = 36


def effort_limit(design: Design) -> Array:
    """Return the most effort of each input, or with no limit, what the envelope would ask of it."""
    most = np.abs(design.plant.effort_limits).max(axis=0)
    return np.where(np.isfinite(most), most, typical_effort(design))


class SimulatedDrives:
    """A command is delayed, turned into an effort, and lagged. Then cogging is added.

    Attributes:
        step: The seconds after which the effort is found anew, a whole fraction of the period.
        steps: How many of those make a period.
    """

    def __init__(self, design: Design, flaws: Flaws, random: np.random.Generator) -> None:
        self._plant = plant = design.plant
        self.step = time_step(plant, design.rate)
        self._model = _drive_model(design, flaws.dead_zone, speed_loop_lag=2 * self.step)
        if drivetrain := Drivetrain.of(plant, flaws):
            self.step /= drivetrain.updates(plant, self.step)
        self.steps = round(1 / design.rate / self.step)
        self._to_joints = np.linalg.inv(plant.gearing)

        jitter = flaws.jitter or 0.0
        if jitter > flaws.delay:
            raise InputError(f"a jitter of {jitter:g} s needs a delay of at least as much")
        holding = drives.holding_command(plant)
        self._commands = Commands(holding, flaws.delay / self.step, jitter / self.step, random)
        self._lag = flaws.motor_lag
        self._lagging_effort = plant.linearisation.holding
        self._cogs: list[tuple[int, float, float]] = []
        if flaws.cogging:
            sizes = flaws.cogging * effort_limit(design)
            self._cogs = list(zip(driven_shafts(plant), _COGS / radian(plant), sizes, strict=False))

    def drive(self, physics: Physics, command: Array) -> Array:
        """Send a command, move the robot for one period, and return the drives' last effort."""
        limited = command if self._model else np.clip(command, *self._plant.effort_limits)
        self._commands.send(limited)
        for _ in range(self.steps):
            effort = self._commands.step()
            if self._model or self._cogs:
                shafts = physics.shafts
            if self._model:
                effort = self._model(effort, self._to_joints @ shafts[self._plant.n :])
            if self._lag:
                effort = self._lagged(effort, self._lag)
            physics.step(self._with_cogging(effort, shafts) if self._cogs else effort)
        return np.asarray(effort if self._model or self._lag else limited)

    def _lagged(self, wanted: Array, lag: float) -> Array:
        """Advance lag · du/dt = wanted − u by a step, and return the mean of u over that step."""
        change = -math.expm1(-self.step / lag) * (wanted - self._lagging_effort)
        self._lagging_effort = self._lagging_effort + change
        return wanted - change * (lag / self.step)

    def _with_cogging(self, effort: Array, shafts: Array) -> Array:
        """Add −size · sin(waves · position), as its mean over the step, so that none aliases."""
        cogged = effort.copy()
        for motor, (shaft, waves, size) in enumerate(self._cogs):
            half_way = waves * shafts[self._plant.n + shaft] * self.step / 2
            fading = np.sin(half_way) / half_way if half_way else 1.0
            cogged[motor] -= size * fading * np.sin(waves * shafts[shaft] + half_way)
        return cogged


def _drive_model(
    design: Design, dead_zone: float, speed_loop_lag: float
) -> evaluation.Evaluator | None:
    """Return the function from a command and q̇ to the effort, unless it is only a limit."""
    plant, hardware = design.plant, design.plant.hardware
    if dead_zone:
        zones = (dead_zone * typical_effort(design)).tolist()
        pairs = zip(hardware.drives, zones, strict=True)
        hardware = replace(hardware, drives=tuple(replace(d, dead_zone=x) for d, x in pairs))
    plain = set(hardware.drives) == {Drive()} and not any(hardware.spare_effort or ())
    if plain and not hardware.velocity_limits.any():
        return None
    command, velocity = ca.SX.sym("command", plant.m), ca.SX.sym("velocity", plant.n)
    effort = drives.delivered(replace(plant, hardware=hardware), command, velocity, speed_loop_lag)
    return evaluation.buffered(graphs.function([command, velocity], [effort]))
