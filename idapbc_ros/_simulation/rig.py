"""A simulated robot behind imperfect sensors and drives."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._simulation.drivetrain import Drivetrain, driven_shafts, radian
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.glitches import Glitches
from idapbc_ros._simulation.imu import SimulatedImu
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics
from idapbc_ros._simulation.physics import Liftable, physics, time_step
from idapbc_ros._simulation.transit import Commands, Pace
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import REASONS, Reason, first_of
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._step.sensing.observer_design import typical_effort

# Cogging pulls a motor toward this many places in a turn.
_COGS = 36


class Rig:
    """The spec's robot, drives, encoders and delay, with further ``flaws``.

    It advances one control period at a time. ``start`` is measured from the equilibrium.
    """

    def __init__(self, design: Design, start: Array, flaws: Flaws) -> None:
        plant = design.plant
        self.design = design
        self.flaws = flaws = flaws.filled_in(plant)
        step = time_step(plant, design.rate)
        self._speed_loop_lag = 2 * step
        if drivetrain := Drivetrain.of(plant, flaws):
            step /= drivetrain.updates(plant, step)
        self._step = step
        self.physics = physics(plant, step, flaws)
        self.rest = np.append(plant.equilibrium, np.zeros(plant.n))
        self.physics.state = self.rest + start
        self.random, self.time = np.random.default_rng(flaws.seed), 0.0
        self._steps = round(1 / design.rate / step)
        jitter = flaws.jitter or 0.0
        if jitter > flaws.delay:
            raise InputError(f"a jitter of {jitter:g} s needs a delay of at least as much")
        holding = drives.holding_command(plant)
        self._commands = Commands(holding, flaws.delay / step, jitter / step, self.random)
        self._lagging_effort = plant.linearisation.holding
        if flaws.cogging:
            self._cogged = driven_shafts(plant)
            self._cogs = _COGS / radian(plant)
            self._cogging = flaws.cogging * effort_limit(design)[: len(self._cogged)]
        interval = 1 / flaws.sensor_rate if flaws.sensor_rate else 0.0
        self._encoder_pace = Pace(interval, design.rate)
        self._imu_pace = Pace(interval, design.rate)
        self._periods = 0
        self._glitches = Glitches(plant.n, flaws, design.rate)
        self._count = plant.hardware.resolution
        if flaws.encoder_counts:
            self._count = np.where(plant.revolute_shafts, TURN, 1.0) / flaws.encoder_counts
        self._zero, self._slip, self._freeze = (
            np.array([given.get(name, 0.0) for name in plant.shafts])
            for given in (flaws.zero_error, flaws.slip, flaws.freeze)
        )
        self._push = np.array([flaws.push.get(name, 0.0) for name in plant.joints])
        self._last = np.full(plant.n, np.nan)
        self._drives, self._to_joints = self._drive_model(), np.linalg.inv(plant.gearing)
        self._sizes = (design.envelope.reshape(2, -1) @ np.abs(plant.gearing.T)).ravel()
        self._encoders = [plant.shafts.index(name) for name in plant.encoders]
        self._imu, self._lift_time = None, flaws.lift_time or np.inf
        self._imu_sample: Array | None = None
        if plant.hardware.imu and isinstance(self.physics, MujocoPhysics):
            self._imu = SimulatedImu(design, self.physics, flaws)
        elif flaws.gyro_bias:
            raise InputError("gyro_bias is for a robot with an IMU")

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
            replace(plant, hardware=hardware), command, velocity, self._speed_loop_lag
        )
        return evaluation.buffered(graphs.function([command, velocity], [effort]))

    def sense(self) -> Array:
        """Return the shafts' positions and speeds, as an encoder on each would give them."""
        if self._samples_now(self._encoder_pace):
            self._sample = self._sample_encoders()
        return self._sample.copy()

    def _samples_now(self, pace: Pace) -> bool:
        return not self.flaws.sensor_rate or pace.due(self._periods)

    def _sample_encoders(self) -> Array:
        state, flaws, n = self.physics.shafts.copy(), self.flaws, self.design.plant.n
        if flaws.noise:
            state += flaws.noise * self._sizes * self.random.standard_normal(len(state))
        if flaws.zero_error or flaws.slip:
            state += np.append(self._zero + self.time * self._slip, self._slip)
        if flaws.glitch_rate:
            state[:n] += self._glitches.errors(self.random)
        if (coarse := self._count > 0).any():
            count = self._count[coarse]
            state[:n][coarse] = np.round(state[:n][coarse] / count) * count
        if flaws.freeze:
            frozen = (self._freeze > 0) & (self._freeze <= self.time) & np.isfinite(self._last)
            state[:n][frozen], state[n:][frozen] = self._last[frozen], 0.0
            self._last = state[:n].copy()
        return state

    def read(self) -> tuple[Array, Array, Array | None]:
        """Return the encoders' positions and speeds, and the IMU's reading if there is one."""
        position, speed = self.sense().reshape(2, -1)[:, self._encoders]
        if self._imu and self._samples_now(self._imu_pace):
            self._imu_sample = self._imu.read(self.time, self.random)
        return position, speed, self._imu_sample

    def advance(self, command: Array) -> Array:
        """Hold a command for one period, and return the last effort that the drives gave."""
        plant = self.design.plant
        if self.flaws.push and self.time >= self.flaws.push_time and self._push.any():
            self._knock()
        if self.time >= self._lift_time and isinstance(self.physics, Liftable):
            self._lift_time = np.inf
            self.physics.lift()
        limited = command if self._drives else np.clip(command, *plant.effort_limits)
        self._commands.send(limited)
        for _ in range(self._steps):
            effort = self._commands.step()
            if self._drives:
                effort = self._drives(effort, self._to_joints @ self.physics.shafts[plant.n :])
            if self.flaws.motor_lag:
                effort = self._lagged(effort, self.flaws.motor_lag)
            self.physics.step(self._with_cogging(effort) if self.flaws.cogging else effort)
        self.time += self._steps * self._step
        self._periods += 1
        return np.asarray(effort if self._drives or self.flaws.motor_lag else limited)

    def _lagged(self, wanted: Array, lag: float) -> Array:
        """Advance lag · du/dt = wanted − u by a step, and return the mean of u over that step."""
        change = -math.expm1(-self._step / lag) * (wanted - self._lagging_effort)
        self._lagging_effort = self._lagging_effort + change
        return wanted - change * (lag / self._step)

    def _with_cogging(self, effort: Array) -> Array:
        cogged = effort.copy()
        phase = self._cogs * self.physics.shafts[self._cogged]
        cogged[: len(phase)] -= self._cogging * np.sin(phase)
        return cogged

    def _knock(self) -> None:
        """Give each pushed joint the impulse that changes its speed so. The others react."""
        plant, state = self.design.plant, self.physics.state
        mobility = np.linalg.inv(graphs.numbers(plant.terms, (state - self.rest)[: plant.n])[0])
        change = mobility @ (self._push / np.diag(mobility))
        self.physics.state, self._push = state + np.append(0 * change, change), 0 * self._push

    @cached_property
    def _judge(self) -> evaluation.Evaluator:
        plant, rules = self.design.plant, Rules(self.design)
        q, qd = ca.SX.sym("q", plant.n), ca.SX.sym("qd", plant.n)
        # A cyclic angle, or a place on the floor, may be anywhere: the controller has its target.
        anywhere = plant.cyclic & (plant.angular | plant.base.on_floor)
        reference = ca.if_else(ca.DM(1.0 * anywhere), q, plant.equilibrium)
        causes = [*rules.near_limit(q, 0.0), *rules.fallen(q, reference)]
        return evaluation.buffered(graphs.function([q, qd], [first_of(causes)]))

    def failure(self, may_be_down: bool = False) -> str:
        """Say how the robot has failed, if it is on a stop or has truly fallen."""
        plant, state = self.design.plant, self.physics.state
        record = self._judge(state[: plant.n], state[plant.n :])
        if REASONS[int(record[0])] is Reason.NEAR_LIMIT:
            return f"'{plant.joints[int(record[1])]}' hit its joint limit"
        return "the robot fell" if record[0] and not may_be_down else ""


def effort_limit(design: Design) -> Array:
    """Return the most effort of each input, or with no limit, what the envelope would ask of it."""
    most = np.abs(design.plant.effort_limits).max(axis=0)
    return np.where(np.isfinite(most), most, typical_effort(design))


def tilted(design: Design, share: float) -> Array:
    """Return a start at rest, with every joint ``share`` of its envelope away."""
    return np.append(share * design.envelope[: design.plant.n], np.zeros(design.plant.n))


def hanging(blueprint: Blueprint) -> Array:
    """Return the start from which the swing-up was planned."""
    if blueprint.plan is None:
        raise InputError(
            "this controller file has no swing-up, so it cannot start from hanging; "
            "synthesise it from a spec with 'swing_up: true'"
        )
    return np.append(blueprint.plan.rest, 0 * blueprint.plan.rest)
