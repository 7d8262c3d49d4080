"""A robot's URDF in MuJoCo, which shares no dynamics code with the controller."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import urdf_writer
from idapbc_ros._errors import missing_extra
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.drivetrain import Drivetrain
from idapbc_ros._simulation.mujoco_motors import Motors, add_motors, motor_of


class MujocoPhysics:
    """The robot's URDF in MuJoCo, with the spec's figures for its joints, and without contacts."""

    def __init__(
        self,
        plant: Plant,
        tree: Tree,
        step: float,
        mass_factor: float,
        drivetrain: Drivetrain | None = None,
    ) -> None:
        try:
            import mujoco
        except ImportError as error:
            raise missing_extra("MuJoCo", "sim") from error
        self._mujoco, self._plant, self._tree = mujoco, plant, tree
        self._drivetrain = drivetrain
        drawn = urdf_writer.with_shapes(plant.robot(), meshes=False)
        robot = urdf_writer.anchored(drawn.flattened())
        names = {
            old.name: new.name for old, new in zip(tree.robot.links, robot.links[1:], strict=True)
        }
        # MuJoCo refuses point masses and inertias that no real body has, though it can simulate
        # them. So it compiles stand-ins, and the true values are put in afterwards.
        blank: dict[str, Any] = {"mass": 1.0, "xyz": (0.1, 0.2, 0.3), "rpy": (0.1, 0.2, 0.3)}
        stand_ins = [replace(link, inertia=(2, 0, 0, 3, 0, 4), **blank) for link in robot.links[1:]]
        root = urdf_writer.to_urdf(replace(robot, links=(robot.links[0], *stand_ins)))
        for joint in root.findall("joint"):
            for mimic in joint.findall("mimic"):
                joint.remove(mimic)
        options = ElementTree.SubElement(root, "mujoco")
        ElementTree.SubElement(options, "compiler", fusestatic="false", discardvisual="false")
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
        self._add_mechanics(spec, names, step)
        if drivetrain:
            add_motors(mujoco, spec, list(tree.actuated))
        self.model = model = spec.compile()
        for link in robot.links[1:]:
            body = model.body(link.name)
            moments, axes = np.linalg.eigh(link.inertia_matrix())
            body.mass, body.ipos, body.inertia = (
                mass_factor * link.mass,
                link.xyz,
                mass_factor * moments,
            )
            mujoco.mju_mat2Quat(body.iquat, (axes * np.sign(np.linalg.det(axes))).ravel())
        for moving in robot.moving:
            own = model.joint(moving.name)
            model.dof_armature[own.dofadr] = mass_factor * moving.rotor
            own.stiffness, model.qpos_spring[own.qposadr] = moving.stiffness, moving.rest
        model.opt.timestep, model.opt.gravity = step, (0, 0, -tree.gravity)
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_RK4
        model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_AUTORESET)
        model.dof_solref[:], model.dof_solimp[:, :2] = (2 * step, 1), 0.999
        self.data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self.data)
        self._motors = Motors(mujoco, model, self.data, plant, drivetrain) if drivetrain else None
        self._free = np.array([model.joint(j.name).dofadr[0] for j in tree.robot.free])
        self._moving = [
            (model.joint(j.name).dofadr[0], plant.shafts.index(j.leader or j.name), j)
            for j in tree.robot.moving
        ]

    def _add_mechanics(self, spec: Any, links: dict[str, str], step: float) -> None:
        mujoco, tree = self._mujoco, self._tree
        if imu := self._plant.hardware.imu:
            self._site = spec.body(links[imu.link]).add_site(name=f"the IMU on {imu.link}").name
            for kind in (mujoco.mjtSensor.mjSENS_GYRO, mujoco.mjtSensor.mjSENS_ACCELEROMETER):
                spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=self._site)
        for name in tree.actuated:
            target = motor_of(name) if self._drivetrain else name
            spec.add_actuator(trntype=mujoco.mjtTrn.mjTRN_JOINT, target=target)
        for thruster in tree.thrusters:
            spec.body(links[thruster.link]).add_site(name=thruster.name, pos=thruster.position)
            gear = np.kron([1, thruster.torque], thruster.direction)
            spec.add_actuator(trntype=mujoco.mjtTrn.mjTRN_SITE, target=thruster.name, gear=gear)
        for joint in tree.robot.moving:
            if joint.leader is not None:
                tie = spec.add_equality(
                    type=mujoco.mjtEq.mjEQ_JOINT, name1=joint.name, name2=joint.leader
                )
                tie.data[:5] = joint.offset, joint.multiplier, 0, 0, 0
                tie.solref, tie.solimp[:2] = (2 * step, 1), 0.9999

    def lean(self, rest: Array, angle: float) -> None:
        """Turn gravity by ``angle``, toward the side that matters most at the state ``rest``."""
        gravity, forces = -self.model.opt.gravity[2], []
        for direction in np.eye(3)[:2]:
            self.model.opt.gravity, self.state = direction, rest
            self._mujoco.mj_forward(self.model, self.data)
            forces.append(self.data.qfrc_bias / np.sqrt(self.model.dof_M0))
        side = np.linalg.svd(np.array(forces))[0][:, 0]
        side *= np.sign(side[np.abs(side).argmax()])
        self.model.opt.gravity = gravity * np.append(np.sin(angle) * side, -np.cos(angle))

    @property
    def state(self) -> Array:
        """The coordinates' positions and velocities."""
        return np.concatenate([self.data.qpos[self._free], self.data.qvel[self._free]])

    @state.setter
    def state(self, value: Array) -> None:
        with self._carrying_motors():
            for address, index, joint in self._moving:
                self.data.qpos[address] = joint.multiplier * value[index] + joint.offset
                self.data.qvel[address] = joint.multiplier * value[len(self._free) + index]

    def _carrying_motors(self) -> AbstractContextManager[None]:
        return self._motors.carried() if self._motors else nullcontext()

    @property
    def shafts(self) -> Array:
        """The shafts' positions and speeds. Behind a flexible drivetrain, they are the motors'."""
        shafts = self._shafts_at_joints()
        if self._motors:
            self._motors.put_into(shafts)
        return shafts

    def _shafts_at_joints(self) -> Array:
        return self.state

    def quaternion(self, turn: Array) -> Array:
        """Return a rotation as (w, x, y, z)."""
        self._mujoco.mju_mat2Quat(quaternion := np.zeros(4), turn.ravel())
        return quaternion

    def imu(self) -> tuple[Array, Array, Array]:
        """Return the IMU's rotation in the world, and what its gyro and accelerometer feel."""
        self._mujoco.mj_forward(self.model, self.data)
        gyro, felt = self.data.sensordata.reshape(2, 3).copy()
        return self.data.site(self._site).xmat.reshape(3, 3), gyro, felt

    def step(self, effort: Array) -> None:
        """Advance by one time step."""
        self.data.ctrl[:] = effort
        if self._motors:
            self._motors.damp_where_taut()
        self._mujoco.mj_step(self.model, self.data, self._motors.substeps if self._motors else 1)
