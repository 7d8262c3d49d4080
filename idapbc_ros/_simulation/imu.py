"""A simulated IMU, with the rig's flaws."""

from __future__ import annotations

import math

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._law.design import Design
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.glitches import Glitches
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics

# Every real IMU has noise, and the sensor check takes a reading that never changes for a dead one.
_LEAST_NOISE = 1e-9


def _about(vector: Array) -> Array:
    if not (angle := math.hypot(*vector)):
        return np.eye(3)
    return np.asarray(rotations.about(vector / angle, math.cos(angle), math.sin(angle)))


class SimulatedImu:
    """A zero error on a joint that it measures is a crooked mounting, and a freeze is silence.

    A glitch turns the orientation about the axis of the first joint that it measures.
    """

    def __init__(self, design: Design, physics: MujocoPhysics, flaws: Flaws) -> None:
        self._physics, self._flaws, chain = physics, flaws, ImuChain(design.plant)
        axes = chain.mountings[chain.imu.link][0].T @ chain.rest_axes
        self._zero, self._slip = (
            axes @ [given.get(name, 0.0) for name in chain.imu.joints]
            for given in (flaws.zero_error, flaws.slip)
        )
        self._freeze = min(flaws.freeze.get(name, np.inf) for name in chain.imu.joints)
        sizes = design.envelope.reshape(2, -1)[:, chain.measured].min(axis=1)
        self._noise = max(flaws.noise, _LEAST_NOISE) * np.append(sizes, chain.gravity)[:, None]
        self._glitches = Glitches(1, flaws, design.rate)
        self._glitch_axis = axes[:, 0]
        gravity = physics.model.opt.gravity
        lean = np.cross(gravity, (0, 0, -1)) / chain.gravity
        self._level = _about(lean * np.arcsin(size := np.linalg.norm(lean)) / (size or 1.0))

    def read(self, time: float, random: np.random.Generator) -> Array | None:
        """Return the quaternion (x, y, z, w), the gyro and the accelerometer, or None."""
        if time >= self._freeze:
            return None
        turn, gyro, felt = self._physics.imu()
        if time == 0:  # The robot is still being held.
            felt = -turn.T @ self._physics.model.opt.gravity
        noise = self._noise * random.standard_normal((3, 3))
        crooked = _about(self._zero + time * self._slip)
        error = noise[0]
        if self._flaws.glitch_rate:
            error = error + self._glitches.errors(random) * self._glitch_axis
        quaternion = self._physics.quaternion(self._level @ turn @ crooked @ _about(error))
        gyro = crooked.T @ gyro + self._slip + self._flaws.gyro_bias + noise[1]
        return np.concatenate([quaternion[[1, 2, 3, 0]], gyro, crooked.T @ felt + noise[2]])
