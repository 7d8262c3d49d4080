"""A robot on two wheels in MuJoCo: a free body on a floor, whose tyres can slip and lift."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import HEADING, LEFT, PITCH, SPARE_GRIP, TRAVEL, UP, Rolling
from idapbc_ros._simulation.drivetrain import Drivetrain
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics

# A hand lifts for this many seconds, at this speed in m/s, and tips the robot at this in rad/s.
_LIFTING, _RISING, _TIPPING = 0.5, 0.2, 0.1
# A contact's time constant in seconds. On a much harder floor, the integrator's error is a hop.
_SOFTNESS = 0.01
# The travel and the turns are counted at least this often, in seconds.
_COUNTING = 0.01
# A payload's place, forward, left and up from the axle, in heights of the centre of mass.
_PAYLOAD_PLACE = np.array([0.35, 0.15, 1.5])
# A sill begins this many metres ahead, and is so many wide.
_SILL_PLACE, _SILL_WIDTH = 0.5, 0.1


def on_two_wheels(plant: Plant, step: float, flaws: Flaws) -> RollingPhysics:
    """Return a plant with this kind of base, with the floor and the load that the flaws say."""
    simulated = RollingPhysics(plant, step, flaws)
    if flaws.base_tilt:
        simulated.lean(np.append(plant.equilibrium, np.zeros(plant.n)), flaws.base_tilt)
    return simulated


class RollingPhysics(MujocoPhysics):
    """Each tyre touches at one point.

    ``state`` is the true motion over the ground, whatever the wheels' encoders say.
    """

    def __init__(self, plant: Plant, step: float, flaws: Flaws) -> None:
        self.rolling, self._flaws = cast(Rolling, plant.mechanism), flaws
        self._grip = flaws.floor_grip or SPARE_GRIP * self.rolling.wheels.grip
        drivetrain = Drivetrain.of(plant, flaws)
        super().__init__(plant, self.rolling, step, 1 + flaws.mass_error, drivetrain)
        mujoco, model = self._mujoco, self.model
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICIT
        model.opt.cone, model.opt.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 100
        wheels = [model.joint(name) for name in plant.inputs]
        self._angles = [int(wheel.qposadr[0]) for wheel in wheels]
        self._speeds = [int(wheel.dofadr[0]) for wheel in wheels]
        # A stiff speed loop on a light wheel is stable only if it is integrated implicitly. That
        # amounts to this much more rotor. A flexible drivetrain takes shorter steps instead.
        if not drivetrain:
            for shaft, _ in drives.speed_loops(plant):
                model.dof_armature[self._speeds[shaft]] += 0.5 / plant.shaft_mobility[shaft]
            mujoco.mj_setConst(model, self.data)
        self._gearing, self._lifted = plant.gearing, math.inf
        self._upright = plant.equilibrium[PITCH]
        self._pose, self._place, self._counted = np.zeros(3), np.zeros(2), 0.0
        self._put(self._pose, self._place)

    def _add_mechanics(self, spec: Any, links: dict[str, str], step: float) -> None:
        super()._add_mechanics(spec, links, step)
        kinds, contact = (
            self._mujoco.mjtGeom,
            {"friction": (self._grip, 0, 0), "solref": (_SOFTNESS, 1)},
        )
        spec.worldbody.add_geom(type=kinds.mjGEOM_PLANE, size=(5, 5, 0.1), contype=0, **contact)
        if height := self._flaws.sill * self.rolling.wheels.radius:
            size, middle = (_SILL_WIDTH / 2, 5, height), (_SILL_PLACE + _SILL_WIDTH / 2, 0, 0)
            box = {"type": kinds.mjGEOM_BOX, "size": size, "pos": middle}
            spec.worldbody.add_geom(contype=0, **box, **contact)
        root = spec.body(links[self.rolling.robot.links[0].name])
        root.add_freejoint()
        if mass := self._flaws.payload * self.rolling.rigid[0]:
            axle, height = self.rolling.axle, self.rolling.height
            place = axle.origin + axle.turn @ (height * _PAYLOAD_PLACE)
            inertia = np.full(3, mass * height**2 / 20)
            load = root.add_body(pos=place, mass=mass, inertia=inertia, ipos=(0, 0, 0))
            load.explicitinertial = True
        ball = contact | {"type": kinds.mjGEOM_SPHERE, "conaffinity": 0, "group": 3}
        for link, centre, radius in self.rolling.contacts():
            spec.body(links[link]).add_geom(size=(radius, 0, 0), pos=centre, **ball)

    def _put(self, pose: Array, place: Array) -> None:
        turn, self.data.qpos[:3] = self.rolling.root_frame(pose, place)
        self.data.qpos[3:7] = self.quaternion(turn)
        self.data.qpos[self._angles] += (self._gearing @ (pose - self._pose))[:2]
        self._pose, self._place = pose, place

    @property
    def place(self) -> Array:
        """Where on the floor the axle's middle is."""
        _ = self.state
        return self._place

    @property
    def state(self) -> Array:
        """Travel, heading and pitch, and their rates. Reading it keeps count of the turns."""
        data, axle = self.data, self.rolling.axle
        turn = rotations.from_quaternion(data.qpos[3:7])
        nose, left, top = (turn @ axle.turn).T
        heading, pitch = math.atan2(-left[0], left[1]), math.atan2(-nose[2], top[2])
        turned = math.remainder(heading - self._pose[HEADING], 2 * math.pi)
        place, middle = (data.qpos[:3] + turn @ axle.origin)[:2], heading - turned / 2
        ahead = (place - self._place) @ (math.cos(middle), math.sin(middle))
        self._place, self._counted = place, data.time
        self._pose = np.array([self._pose[TRAVEL] + ahead, self._pose[HEADING] + turned, pitch])
        spin = turn @ data.qvel[3:6]
        velocity = data.qvel[:3] + rotations.skew(spin) @ turn @ axle.origin
        speed = velocity[:2] @ (math.cos(heading), math.sin(heading))
        return np.append(self._pose, (speed, spin[2], spin @ left))

    @state.setter
    def state(self, value: Array) -> None:
        with self._carrying_motors():
            self._move_to(value)

    def _move_to(self, value: Array) -> None:
        (pose, rates), ahead = np.split(np.array(value), 2), value[TRAVEL] - self.state[TRAVEL]
        level = rotations.from_rpy((0.0, 0.0, pose[HEADING]))
        self._put(pose, self._place + ahead * level[:2, 0])
        turn = self.rolling.root_frame(pose, self._place)[0]
        spin = rates[HEADING] * UP + rates[PITCH] * level @ LEFT
        carried = np.cross(spin, turn @ self.rolling.axle.origin)
        self.data.qvel[:6] = *(rates[TRAVEL] * level[:, 0] - carried), *(turn.T @ spin)
        self.data.qvel[self._speeds] = (self._gearing @ rates)[:2]

    def _shafts_at_joints(self) -> Array:
        """Return the wheels' joints and the pitch, then their speeds."""
        data, axle, turn = self.data, self.rolling.axle.turn, np.zeros(9)
        self._mujoco.mju_quat2Mat(turn, data.qpos[3:7])
        nose, _, top = turn[6:] @ axle
        pitch, rate = math.atan2(-nose, top), data.qvel[3:6] @ axle[:, 1]
        return np.array([*data.qpos[self._angles], pitch, *data.qvel[self._speeds], rate])

    def lean(self, rest: Array, angle: float) -> None:
        """Let the floor fall away along x, by ``angle``."""
        self.model.opt.gravity = self.rolling.gravity * np.array([np.sin(angle), 0, -np.cos(angle)])

    def imbalance(self) -> Array:
        """Return how far from the equilibrium its true load, on this floor, makes it stand.

        Its centre of mass, at c from the axle, must be above the tyres. On a slope a, with wheels
        of radius r, c then leans by −a − asin(r sin a / |c|).
        """
        data, (_, heading, pitch) = self.data, self.state[:3]
        self._mujoco.mj_kinematics(self.model, data)
        self._mujoco.mj_comPos(self.model, data)
        turn, level = rotations.from_quaternion(data.qpos[3:7]), rotations.from_rpy((0, 0, heading))
        centre = data.subtree_com[self.model.jnt_bodyid[0]]
        ahead, _, up = (centre - data.qpos[:3] - turn @ self.rolling.axle.origin) @ level
        downhill, _, down = self.model.opt.gravity @ level
        slope = math.atan2(downhill, -down)
        rolled = self.rolling.wheels.radius * math.sin(slope) / math.hypot(ahead, up)
        pitch -= math.atan2(ahead, up) + slope + math.asin(np.clip(rolled, -1, 1))
        return np.eye(3)[PITCH] * math.remainder(pitch - self._upright, 2 * math.pi)

    def lift(self) -> None:
        """Take the body in a hand, which is so heavy that no force moves it, and raise it."""
        self.model.dof_armature[:6], self._lifted = 1e6 * self.rolling.rigid[0], self.data.time
        self.data.qvel[:6] = *(_RISING * UP), *(_TIPPING * self.rolling.axle.turn[:, 1])

    def step(self, effort: Array) -> None:
        """Advance by one time step."""
        if self.data.time > self._lifted + _LIFTING:
            self.data.qvel[:6] = 0
        super().step(effort)
        if self.data.time > self._counted + _COUNTING:
            _ = self.state
