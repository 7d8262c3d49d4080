"""A compiled MuJoCo model as URDF elements."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import limits, rotations
from idapbc_ros._description.conversion import Conversion, Motor, origin_of, pose
from idapbc_ros._description.mjcf_actuators import Actuator, actuators
from idapbc_ros._description.mjcf_compiler import compiled
from idapbc_ros._description.robot import Joint, Link, Shape
from idapbc_ros._description.urdf import NO_BALLS
from idapbc_ros._errors import InputError

# Values of MuJoCo's enumerations.
_FREE, _BALL, _SLIDE = 0, 1, 2
_SPHERE, _CAPSULE, _CYLINDER, _BOX = 2, 3, 5, 6
_JOINT_EQUALITY, _GYRO = 2, 3


def from_mjcf(root: Element, path: Path) -> Element:
    """Read bodies, joints, armature, springs, friction, motors and gravity."""
    return _Reader(compiled(root, path), root.get("model") or path.stem).made.to_urdf()


def _frame(quaternion: Array, origin: Array) -> Array:
    return pose(rotations.from_quaternion(quaternion), origin)


class _Reader:
    def __init__(self, model: Any, name: str) -> None:
        limits.check_part_count("link", model.nbody - 1)
        self.model = model
        bodies = [model.body(i).name for i in range(model.nbody)]
        joints = [model.joint(i).name for i in range(model.njnt)]
        self.made = made = Conversion(name, {*bodies, *joints})
        self.bodies = [given or made.unused(f"body{i}") for i, given in enumerate(bodies)]
        self.joints = [
            given or made.unused(f"{self.bodies[model.jnt_bodyid[i]]}_joint")
            for i, given in enumerate(joints)
        ]
        self._refuse_what_is_no_tree()
        self.leaders = self._mimics()
        self.actuators = actuators(model, clamped=self._on("CLAMPCTRL"))
        self._read_bodies()
        if self._on("ACTUATION"):
            for actuator in self.actuators:
                self._read_actuator(actuator)
        self._read_imus()
        self._note_other_forces()

    def _on(self, *features: str) -> bool:
        """Say whether none of these is switched off under ``<flag>``."""
        from mujoco import mjtDisableBit

        bits = (int(getattr(mjtDisableBit, f"mjDSBL_{name}", 0)) for name in features)
        return not self.model.opt.disableflags & sum(bits)

    def _refuse_what_is_no_tree(self) -> None:
        model = self.model
        if model.ntendon:
            raise InputError(f"the tendon '{model.tendon(0).name}' cannot be modelled")
        if model.nflex or model.nplugin:
            raise InputError(f"a {'flex' if model.nflex else 'plugin'} cannot be modelled")
        for index, name in enumerate(self.joints):
            alone = (model.body_rootid[model.jnt_bodyid] == model.jnt_bodyid[index]).all()
            if model.jnt_type[index] == _BALL:
                raise InputError(
                    f"joint '{name}' is a ball joint; write it as three hinges. {NO_BALLS}"
                )
            if model.jnt_type[index] == _FREE and not alone:
                raise InputError(
                    f"joint '{name}' is a free joint, beside other moving bodies; remove "
                    f"those. {NO_BALLS}"
                )
        for body in np.flatnonzero(model.body_gravcomp * self._on("PASSIVE")):
            raise InputError(f"the gravcomp of body '{self.bodies[body]}' cannot be modelled")

    def _mimics(self) -> dict[int, tuple[str, float, float]]:
        """A joint equality that is linear is a mimic joint. Any other closes a loop."""
        model, leaders = self.model, {}
        for index in np.flatnonzero(model.eq_active0 * self._on("CONSTRAINT", "EQUALITY")):
            follower, leader = int(model.eq_obj1id[index]), int(model.eq_obj2id[index])
            offset, ratio, *bends = model.eq_data[index, :5].tolist()
            simple = model.eq_type[index] == _JOINT_EQUALITY and leader >= 0 and not any(bends)
            if not simple or follower in leaders:
                raise InputError(
                    f"the equality constraint '{model.equality(index).name or index}' makes a "
                    "closed loop; only trees, and joints tied in a fixed ratio, are supported"
                )
            first, second = model.qpos0[model.jnt_qposadr[[follower, leader]]].tolist()
            leaders[follower] = self.joints[leader], ratio, first + offset - ratio * second
        return leaders

    def _read_bodies(self) -> None:
        model, made = self.model, self.made
        world = made.upright(model.opt.gravity * self._on("GRAVITY"))
        floating = model.jnt_type == _FREE
        base = made.unused("ground") if floating.any() else "world"
        made.links.append(Link(base))
        for index in range(1, model.nbody):
            parent, first = model.body_parentid[index], model.body_jntadr[index]
            frame = _frame(model.body_quat[index], model.body_pos[index])
            frame = frame if parent else world @ frame
            own = range(first, first + model.body_jntnum[index])
            if floating.any() and model.body_rootid[index] != model.jnt_bodyid[floating][0]:
                continue
            if floating[own].any():
                made.floating, own, frame[:3, 3] = self.joints[first], range(0), 0
            chain = []
            for each in own:
                joint = self._joint(each)
                # The model is drawn with a joint at its ``ref``, and later joints ride on it.
                drawn = pose(*joint.frame(model.qpos0[model.jnt_qposadr[each]]))
                frame = frame @ pose(np.eye(3), model.jnt_pos[each]) @ np.linalg.inv(drawn)
                chain.append((joint, frame))
                frame = frame @ pose(np.eye(3), -model.jnt_pos[each])
            made.hang(self.bodies[parent] if parent else base, self._link(index), chain, frame)

    def _link(self, index: int) -> Link:
        model, shapes = self.model, []
        for geom in np.flatnonzero(model.geom_bodyid == index):
            a, b, c = model.geom_size[geom].tolist()
            rod = "cylinder", (a, 2 * b)
            kinds = {_SPHERE: ("sphere", (a,)), _CAPSULE: rod, _CYLINDER: rod}
            if shape := (kinds | {_BOX: ("box", (2 * a, 2 * b, 2 * c))}).get(model.geom_type[geom]):
                place = origin_of(_frame(model.geom_quat[geom], model.geom_pos[geom]))
                shapes.append(Shape(*shape, *place))
        xx, yy, zz = model.body_inertia[index].tolist()
        return Link(
            self.bodies[index],
            float(model.body_mass[index]),
            *origin_of(_frame(model.body_iquat[index], model.body_ipos[index])),
            inertia=(xx, 0.0, 0.0, yy, 0.0, zz),
            shapes=tuple(shapes),
        )

    def _joint(self, index: int) -> Joint:
        model, dof = self.model, self.model.jnt_dofadr[index]
        damping, armature = float(model.dof_damping[dof]), float(model.dof_armature[dof])
        for actuator in self.actuators:
            if actuator.joint == index:
                damping += actuator.damping
                armature += actuator.armature
        joint = Joint(
            self.joints[index],
            "prismatic" if model.jnt_type[index] == _SLIDE else "revolute",
            "",
            "",
            axis=tuple(model.jnt_axis[index].tolist()),
            viscous=damping * self._on("PASSIVE", "DAMPER"),
            dry=float(model.dof_frictionloss[dof]) * self._on("CONSTRAINT", "FRICTIONLOSS"),
            rotor=armature,
            stiffness=float(model.jnt_stiffness[index]) * self._on("PASSIVE", "SPRING"),
            rest=float(model.qpos_spring[model.jnt_qposadr[index]]),
        )
        if model.jnt_limited[index] and self._on("CONSTRAINT", "LIMIT"):
            lower, upper = model.jnt_range[index].tolist()
            joint = replace(joint, lower=lower, upper=upper)
        if index in self.leaders:
            leader, ratio, offset = self.leaders[index]
            joint = replace(joint, leader=leader, multiplier=ratio, offset=offset)
        return joint

    def _read_actuator(self, actuator: Actuator) -> None:
        """Add an actuator's effort to its joint's motor, within the joint's own range."""
        model, made, joint = self.model, self.made, actuator.joint

        def note(text: str) -> None:
            made.notes.append(f"the actuator '{actuator.name}' {text}")

        if cause := actuator.why_no_input():
            note(cause)
            return
        assert joint is not None
        name, effort, drive = self.joints[joint], actuator.effort_range(), actuator.voltage_drive()
        if other := made.motors.get(name):
            effort += other.lower, other.upper
        if model.jnt_actfrclimited[joint]:
            effort = np.clip(effort, *model.jnt_actfrcrange[joint])
        lower, upper = effort.tolist()
        made.motors[name] = Motor(actuator.command, lower, upper, None if other else drive)
        if drive:
            keys = ", ".join(f"{key}: {value:.8g}" for key, value in drive.items())
            note(
                "takes volts; its back-EMF is modelled only if the spec has "
                f"'drives: {{{name}: {{command: voltage, {keys.replace('inf', 'VOLTS')}}}}}'"
            )
        if actuator.delay:
            made.delay = max(made.delay, actuator.delay)
            note(f"acts late, which is modelled only if the spec has 'delay: {actuator.delay:g}'")
        if actuator.has_unread_dynamics():
            note(
                "has dynamics of its own, which are not modelled; the spec has 'drives' and 'delay'"
            )

    def _read_imus(self) -> None:
        model, made = self.model, self.made
        for index in np.unique(model.sensor_objid[model.sensor_type == _GYRO]):
            link = Link(made.unused(model.site(index).name or "imu"))
            if (body := self.bodies[model.site_bodyid[index]]) in (x.name for x in made.links):
                made.weld(body, link, _frame(model.site_quat[index], model.site_pos[index]))
                made.imus.append(link.name)

    def _note_other_forces(self) -> None:
        model, found = self.model, []
        if model.opt.density or model.opt.viscosity:
            found.append("a fluid's drag")
        for name in ("dof_dampingpoly", "jnt_stiffnesspoly", "actuator_dampingpoly"):
            if np.any(getattr(model, name, 0)):
                found.append("nonlinear springs or dampers")
        if found:
            listed = " and ".join(dict.fromkeys(found))
            self.made.notes.append(f"the model has {listed}, which is not modelled here")
