"""A simulated robot behind imperfect sensors and drives."""

from __future__ import annotations

from collections import deque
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
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.imu import SimulatedImu
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics
from idapbc_ros._simulation.physics import Liftable, physics, time_step
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import REASONS, Reason, first_of
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._step.sensing.observer_design import typical_effort


class Rig:
    """The spec's robot, drives, encoders and delay, with further ``flaws``.

    It advances one control period at a time. ``start`` is measured from the equilibrium.
    """

    def __init__(self, design: Design, start: Array, flaws: Flaws) -> None:
        self.design, self.flaws, plant = design, flaws, design.plant
        self._step = step = time_step(plant, design.rate)
        self.physics = physics(plant, step, flaws)
        self.rest = np.append(plant.equilibrium, np.zeros(plant.n))
        self.physics.state = self.rest + start
        self.random, self.time = np.random.default_rng(flaws.seed), 0.0
        self._steps = round(1 / design.rate / step)
        late = round((flaws.delay or plant.hardware.delay) / step)
        self._in_transit = deque([drives.holding_command(plant)] * late)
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
            replace(plant, hardware=hardware), command, velocity, 2 * self._step
        )
        return evaluation.buffered(graphs.function([command, velocity], [effort]))

    def sense(self) -> Array:
        """Return the shafts' positions and speeds, as an encoder on each would give them."""
        state, flaws, n = self.physics.shafts.copy(), self.flaws, self.design.plant.n
        if flaws.noise:
            state += flaws.noise * self._sizes * self.random.standard_normal(len(state))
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

    def read(self) -> tuple[Array, Array, Array | None]:
        """Return the encoders' positions and speeds, and the IMU's reading if there is one."""
        position, speed = self.sense().reshape(2, -1)[:, self._encoders]
        return position, speed, self._imu.read(self.time, self.random) if self._imu else None

    def advance(self, command: Array) -> Array:
        """Hold a command for one period, and return the last effort that the drives gave."""
        plant = self.design.plant
        if self.flaws.push and self.time >= self.flaws.push_time and self._push.any():
            self._knock()
        if self.time >= self._lift_time and isinstance(self.physics, Liftable):
            self._lift_time = np.inf
            self.physics.lift()
        limited = command if self._drives else np.clip(command, *plant.effort_limits)
        for _ in range(self._steps):
            self._in_transit.append(np.array(limited))
            effort = self._in_transit.popleft()
            if self._drives:
                effort = self._drives(effort, self._to_joints @ self.physics.shafts[plant.n :])
            self.physics.step(effort)
        self.time += self._steps * self._step
        return np.asarray(effort if self._drives else limited)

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
