"""The joints between the ground and an IMU, and the motion that they give it."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._description.robot import Joint
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import UP
from idapbc_ros._plant.tree import Tree

# An axis whose sine from the vertical is under this gets its angle from the gyro alone.
_STEEP = 0.25


def carriers(tree: Tree, link: str) -> list[Joint]:
    """Return the moving joints from the root to a link."""
    return [stage.joint for stage in tree.stages(link)]


class ImuChain:
    """The IMU's body is the last of ``stages``. ``mountings`` places each link in that body."""

    def __init__(self, plant: Plant) -> None:
        if (imu := plant.hardware.imu) is None:
            raise ValueError("the plant has no IMU")
        self.plant, self.imu = plant, imu
        tree = plant.mechanism.as_tree("the plant has no IMU")
        self.stages, (turn, origin) = plant.base.imu_stages(tree, imu.link)
        places = {link.name: tree.place(link.name) for link in tree.robot.links}
        self.mountings = {
            name: (turn.T @ own_turn, turn.T @ (own_origin - origin))
            for name, (body, own_turn, own_origin) in places.items()
            if body == places[imu.link][0]
        }
        self.gravity = tree.gravity
        self.measured = [plant.joints.index(name) for name in imu.joints]
        pose = graphs.constant(plant.equilibrium)
        self.rest_axes = ca.evalf(self.jacobians(pose)[0]).full()[:, self.measured]
        sines = np.linalg.norm(np.cross(self.rest_axes.T, ca.evalf(self.up(pose)).full().T), axis=1)
        self.upright = [name for name, x in zip(imu.joints, sines, strict=True) if x < _STEEP]

    def mounting_of(self, frame: str) -> tuple[Array, Array]:
        """Return the mounting of the link that a message names, or else of the spec's."""
        return self.mountings.get(frame.lstrip("/"), self.mountings[self.imu.link])

    def _position(self, joint: Joint, q: ca.SX) -> ca.SX:
        return (
            joint.multiplier * q[self.plant.joints.index(joint.leader or joint.name)] + joint.offset
        )

    def turns(self, q: ca.SX) -> list[ca.SX]:
        """Return each stage's rotation in the one before it."""
        turns = []
        for stage in self.stages:
            angle = self._position(stage.joint, q) * (stage.joint.kind == "revolute")
            own = rotations.about(stage.joint.axis, ca.cos(angle), ca.sin(angle), graphs.constant)
            turns.append(graphs.constant(stage.turn) @ own)
        return turns

    def up(self, q: ca.SX) -> ca.SX:
        """Return the upward direction in the IMU's body."""
        up = graphs.constant(UP)
        for turn in self.turns(q):
            up = turn.T @ up
        return up

    def jacobians(self, q: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the matrices from q̇ to the body's spin and its origin's velocity, in its frame."""
        spin, velocity = ca.SX.zeros(3, self.plant.n), ca.SX.zeros(3, self.plant.n)
        for stage, turn in zip(self.stages, self.turns(q), strict=True):
            joint, arm = stage.joint, graphs.constant(stage.origin)
            index = self.plant.joints.index(joint.leader or joint.name)
            # Travel over a floor is a distance along a path, and no lever for the heading.
            if joint.kind == "prismatic" and not self.plant.base.on_floor[index]:
                arm += graphs.constant(stage.turn @ joint.axis) * self._position(joint, q)
            spin, velocity = turn.T @ spin, turn.T @ (velocity - ca.skew(arm) @ spin)
            own = graphs.constant(joint.axis) * joint.multiplier
            moved = spin if joint.kind == "revolute" else velocity
            moved[:, index] += own
        return spin, velocity

    def angle(self, name: str, q: ca.SX, up: ca.SX) -> ca.SX:
        """Return the angle of one hinge that brings ``up`` nearest to the vertical."""
        place = [stage.joint.name for stage in self.stages].index(name)
        stage, turns, before = self.stages[place], self.turns(q), graphs.constant(UP)
        for turn in turns[:place]:
            before = turn.T @ before
        for turn in reversed(turns[place + 1 :]):
            up = turn @ up
        before, axis = graphs.constant(stage.turn.T) @ before, graphs.constant(stage.joint.axis)
        across = ca.dot(up, before) - ca.dot(axis, up) * ca.dot(axis, before)
        return ca.atan2(ca.dot(axis, ca.cross(up, before)), across)
