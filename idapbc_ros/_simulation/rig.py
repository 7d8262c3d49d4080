"""A simulated robot behind imperfect sensors and drives."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import Design
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.encoders import SimulatedEncoders
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.imu import SimulatedImu
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics
from idapbc_ros._simulation.physics import Liftable, Physics, physics
from idapbc_ros._simulation.simulated_drives import SimulatedDrives
from idapbc_ros._simulation.transit import Pace
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import REASONS, Reason, first_of
from idapbc_ros._step.safety.rules import Rules


class Rig:
    """The spec's robot, drives, encoders and delay, with further ``flaws``.

    It advances one control period at a time. ``start`` is measured from the equilibrium.
    ``make_physics`` is given the plant, the time step and the flaws. A fall is judged from the
    pose ``held``.
    """

    def __init__(
        self,
        design: Design,
        start: Array,
        flaws: Flaws,
        make_physics: Callable[[Plant, float, Flaws], Physics] = physics,
    ) -> None:
        plant = design.plant
        self.design = design
        self.flaws = flaws = flaws.filled_in(plant)
        self.random, self.time = np.random.default_rng(flaws.seed), 0.0
        self._periods = 0
        self._drives = SimulatedDrives(design, flaws, self.random)
        self.physics = make_physics(plant, self._drives.step, flaws)
        self.rest = np.append(plant.equilibrium, np.zeros(plant.n))
        self.physics.state = self.rest + start
        self.held = plant.equilibrium
        self._push = np.array([flaws.push.get(name, 0.0) for name in plant.joints])
        self._lift_time = flaws.lift_time or np.inf

        self._encoders = SimulatedEncoders(design, flaws)
        self._fitted = [plant.shafts.index(name) for name in plant.encoders]
        self._imu: SimulatedImu | None = None
        if plant.hardware.imu and isinstance(self.physics, MujocoPhysics):
            self._imu = SimulatedImu(design, self.physics, flaws)
        elif flaws.gyro_bias:
            raise InputError("gyro_bias is for a robot with an IMU")
        interval = 1 / flaws.sensor_rate if flaws.sensor_rate else 0.0
        self._encoder_pace = Pace(interval, design.rate)
        self._imu_pace = Pace(interval, design.rate)
        self._encoder_sample = np.zeros(2 * plant.n)
        self._imu_sample: Array | None = None

    def _samples_now(self, pace: Pace) -> bool:
        return not self.flaws.sensor_rate or pace.due(self._periods)

    def sense(self) -> Array:
        """Return the shafts' positions and speeds, as an encoder on each would give them."""
        if self._samples_now(self._encoder_pace):
            self._encoder_sample = self._encoders.read(self.physics.shafts, self.time, self.random)
        return self._encoder_sample.copy()

    def read(self) -> tuple[Array, Array, Array | None]:
        """Return the encoders' positions and speeds, and the IMU's reading if there is one."""
        position, speed = self.sense().reshape(2, -1)[:, self._fitted]
        if self._imu and self._samples_now(self._imu_pace):
            self._imu_sample = self._imu.read(self.time, self.random)
        return position, speed, self._imu_sample

    def advance(self, command: Array) -> Array:
        """Hold a command for one period, and return the last effort that the drives gave."""
        if self.flaws.push and self.time >= self.flaws.push_time and self._push.any():
            self._knock()
        if self.time >= self._lift_time and isinstance(self.physics, Liftable):
            self._lift_time = np.inf
            self.physics.lift()
        effort = self._drives.drive(self.physics, command)
        self.time += self._drives.steps * self._drives.step
        self._periods += 1
        return effort

    def _knock(self) -> None:
        """Give each pushed joint the impulse that changes its speed so. The others react."""
        plant, state = self.design.plant, self.physics.state
        mobility = np.linalg.inv(graphs.numbers(plant.terms, (state - self.rest)[: plant.n])[0])
        change = mobility @ (self._push / np.diag(mobility))
        self.physics.state, self._push = state + np.append(0 * change, change), 0 * self._push

    @cached_property
    def _judge(self) -> evaluation.Evaluator:
        plant, rules = self.design.plant, Rules(self.design)
        q, held = ca.SX.sym("q", plant.n), ca.SX.sym("held", plant.n)
        # A cyclic angle, or a place on the floor, may be anywhere: the controller has its target.
        anywhere = plant.cyclic & (plant.angular | plant.base.on_floor)
        reference = ca.if_else(ca.DM(1.0 * anywhere), q, held)
        causes = [*rules.near_limit(q, 0.0), *rules.fallen(q, reference)]
        return evaluation.buffered(graphs.function([q, held], [first_of(causes)]))

    def failure(self, may_be_down: bool = False) -> str:
        """Say how the robot has failed, if it is on a stop or has truly fallen."""
        plant, state = self.design.plant, self.physics.state
        record = self._judge(state[: plant.n], self.held)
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
