"""A flexible drivetrain in MuJoCo: a joint for each motor, and a tendon with a dead band."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.drivetrain import Drivetrain

# The fastest ringing turns by at most this many radians in one of MuJoCo's steps.
_LONGEST_PHASE = 0.7
_MOST_SUBSTEPS = 1000
# The links give up at most this share of their inertia to the motors, in any of so many poses.
_MOST_GIVEN_UP, _POSES = 0.5, 32


def motor_of(joint: str) -> str:
    """Return the name of the MuJoCo joint, and of the tendon, that drive a joint."""
    return f"the motor of {joint}"


def add_motors(mujoco: Any, spec: Any, joints: list[str]) -> None:
    """Add the motors to a model's spec. Like a rotor's inertia, they belong to no link."""
    for joint in joints:
        name = motor_of(joint)
        body = spec.worldbody.add_body(mass=1, inertia=(1, 1, 1), ipos=(0, 0, 0))
        body.explicitinertial = True
        body.add_joint(name=name, type=mujoco.mjtJoint.mjJNT_HINGE)
        tendon = spec.add_tendon(name=name, stiffness=1, damping=1)
        tendon.wrap_joint(name, 1)
        tendon.wrap_joint(joint, -1)


class Motors:
    """The motors of a compiled model, which it gives the drivetrain's figures.

    Attributes:
        substeps: How many of MuJoCo's steps the ringing needs in one step of the rig.
    """

    def __init__(
        self, mujoco: Any, model: Any, data: Any, plant: Plant, drivetrain: Drivetrain
    ) -> None:
        self._mujoco, self._model, self._data = mujoco, model, data
        self._drivetrain = drivetrain
        names = [plant.shafts[shaft] for shaft in drivetrain.shafts]
        joints = [model.joint(name).id for name in names]
        motors = [model.joint(motor_of(name)).id for name in names]
        self._joint_positions, self._positions = model.jnt_qposadr[[joints, motors]]
        self._joint_speeds, self._speeds = model.jnt_dofadr[[joints, motors]]
        self._shafts = np.array(drivetrain.shafts)
        self._gap = drivetrain.play / 2
        self._has_play = bool(self._gap.any())

        model.body_inertia[model.jnt_bodyid[motors]] = drivetrain.inertia[:, None]
        model.tendon_stiffness[:] = drivetrain.stiffness
        model.tendon_damping[:] = drivetrain.damping
        model.tendon_lengthspring[:] = np.outer(self._gap, (-1, 1))
        self._take_inertia_from_joints()
        mujoco.mj_setConst(model, data)
        self.substeps = self._substeps()
        model.opt.timestep /= self.substeps

        holding = plant.linearisation.holding[: len(names)]
        twist = holding / drivetrain.stiffness + np.sign(holding) * self._gap
        data.qpos[self._positions] = data.qpos[self._joint_positions] + twist

    def _mobilities(self) -> Array:
        """Return the driven joints' block of M⁻¹ in each of some poses, clear of any floor."""
        mujoco, model = self._mujoco, self._model
        data, random = mujoco.MjData(model), np.random.default_rng(0)
        efforts = np.eye(model.nv)[self._joint_speeds]
        accelerations = np.zeros((_POSES, *efforts.shape))
        hinges = model.jnt_qposadr[model.jnt_type == mujoco.mjtJoint.mjJNT_HINGE]
        for acceleration in accelerations:
            mujoco.mj_fwdPosition(model, data)
            mujoco.mj_solveM(model, data, acceleration, efforts)
            data.qpos[hinges] = random.uniform(-np.pi, np.pi, len(hinges))
        return accelerations[:, :, self._joint_speeds]

    def _take_inertia_from_joints(self) -> None:
        """Keep the rigid model right: what a motor has, its joint loses, as far as it can."""
        armature = self._model.dof_armature
        stated = np.minimum(armature[self._joint_speeds], self._drivetrain.inertia)
        armature[self._joint_speeds] -= stated
        rest = self._drivetrain.inertia - stated
        share = np.abs(np.linalg.eigvals(self._mobilities() * rest)).max()
        armature[self._joint_speeds] -= rest / max(1.0, share / _MOST_GIVEN_UP)

    def _substeps(self) -> int:
        mobilities = self._mobilities() + np.diag(1 / self._drivetrain.inertia)
        fastest = np.sqrt(np.abs(np.linalg.eigvals(mobilities * self._drivetrain.stiffness)).max())
        substeps = np.ceil(fastest * self._model.opt.timestep / _LONGEST_PHASE)
        if not substeps <= _MOST_SUBSTEPS:
            raise InputError(
                f"the drivetrain would ring at {fastest / (2 * np.pi):.3g} Hz, which is too fast "
                "to simulate; give a softer belt, or check the spec's rotor_inertia"
            )
        return max(1, int(substeps))

    @property
    def _twist(self) -> Array:
        qpos = self._data.qpos
        return np.asarray(qpos[self._positions] - qpos[self._joint_positions])

    @contextmanager
    def carried(self) -> Iterator[None]:
        """Move the motors along with whatever is done to their joints."""
        qpos, qvel = self._data.qpos, self._data.qvel
        twist, twisting = self._twist, qvel[self._speeds] - qvel[self._joint_speeds]
        yield
        qpos[self._positions] = qpos[self._joint_positions] + twist
        qvel[self._speeds] = qvel[self._joint_speeds] + twisting

    def put_into(self, shafts: Array) -> None:
        """Replace the driven joints' positions and speeds with their motors'."""
        positions, speeds = shafts.reshape(2, -1)
        positions[self._shafts] = self._data.qpos[self._positions]
        speeds[self._shafts] = self._data.qvel[self._speeds]

    def damp_where_taut(self) -> None:
        """Let a motor turn freely within its play. MuJoCo's dead band is for the spring alone."""
        if self._has_play:
            taut = np.abs(self._twist) >= self._gap
            self._model.tendon_damping[:] = np.where(taut, self._drivetrain.damping, 0.0)
