"""The equations of a robot whose root link rolls on two wheels, without slip, on level ground.

Vectors are in the axle's frame: at the middle of the axle, with x forward, y to the left and z up
while the pitch is zero.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import rotations
from idapbc_ros._description.robot import Robot, Shape
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.keys import KEYS
from idapbc_ros._plant.tree import Body, Tree

COORDINATES = ("travel", "heading", "pitch")
TRAVEL, HEADING, PITCH = range(3)
FORWARD, LEFT, UP = np.eye(3)
# A simulated floor grips this many times as well as the spec counts on.
SPARE_GRIP = 1.25
# Radians: wide enough for a quarter turn that is written as 1.57.
_SKEW = 0.02


@dataclass(frozen=True)
class Wheels:
    """Two joints, their wheels' radius in metres, and the tyres' coefficient of friction."""

    left: str
    right: str
    radius: float
    grip: float = KEYS["wheels"].keys["grip"].default


@dataclass(frozen=True, eq=False)
class Wheel:
    """A body taken as symmetric about its axis. ``centre`` and ``axis`` are in the root's frame.

    ``spin`` is its inertia about the axis, and ``tumble`` about a diameter.
    """

    centre: Array
    axis: Array
    mass: float
    spin: float
    tumble: float

    @staticmethod
    def of(body: Body, axis: Array) -> Wheel:
        """Move the centre of mass onto the axis, and average the inertia across it."""
        along = float(axis @ body.moment) / body.mass if body.mass else 0.0
        spin = float(axis @ body.inertia @ axis)
        tumble = (float(np.trace(body.inertia)) - spin) / 2 - body.mass * along**2
        direction = body.turn @ axis
        return Wheel(body.origin + along * direction, direction, body.mass, spin, tumble)


@dataclass(frozen=True, eq=False)
class Axle:
    """``turn`` and ``origin`` place the axle's frame in the root's. ``wheels`` are left, right."""

    turn: Array
    origin: Array
    half_track: float
    wheels: tuple[Wheel, Wheel]


def axle_of(tree: Tree, left: str, right: str) -> Axle:
    """Return the axle, or say why these joints make none."""
    found = {}
    for body in tree.bodies:
        if body.joint and body.joint.name in (left, right):
            if body.joint.kind != "revolute":
                raise InputError(f"'{body.joint.name}' slides, so it is no wheel's joint")
            found[body.joint.name] = Wheel.of(body, np.array(body.joint.axis))
    wheels = found[left], found[right]
    track = wheels[0].centre - wheels[1].centre
    if (width := float(np.linalg.norm(track))) < 1e-6:
        raise InputError(f"the wheels of '{left}' and '{right}' stand in the same place")
    if any(np.linalg.norm(np.cross(wheel.axis, track)) > _SKEW * width for wheel in wheels):
        raise InputError(f"'{left}' and '{right}' do not turn about one common axis")
    if abs(track[2]) > _SKEW * width:
        raise InputError("the axle is not level: z must point up in the description's own pose")
    forward = np.cross(track, UP) / math.hypot(*track[:2])
    turn = np.column_stack([forward, track / width, np.cross(forward, track / width)])
    return Axle(turn, (wheels[0].centre + wheels[1].centre) / 2, width / 2, wheels)


@dataclass(frozen=True)
class Rolling(Tree):
    """The wheels are the only joints that move, and ``actuated`` names them, left first."""

    base_kind: ClassVar[str] = "two_wheels"

    wheels: Wheels = field(kw_only=True)

    @property
    def joints(self) -> list[str]:
        """The distance that the axle's middle has rolled, and the angles about z and then y."""
        return list(COORDINATES)

    @property
    def revolute(self) -> Array:
        """The heading and the pitch are angles."""
        return np.array([False, True, True])

    @property
    def moving_bodies(self) -> list[Body]:
        """Every body, since the root moves too."""
        return self.bodies

    @cached_property
    def axle(self) -> Axle:
        """Where the wheels are."""
        return axle_of(self, self.wheels.left, self.wheels.right)

    @cached_property
    def _rolling(self) -> Array:
        """Rows for each wheel's forward turn against the body: (travel ∓ b heading) / r − pitch."""
        radius, half = self.wheels.radius, self.axle.half_track
        return np.array([[1 / radius, side * half / radius, -1.0] for side in (-1, 1)])

    @cached_property
    def gearing(self) -> Array:
        """The matrix from q to the left joint, the right joint and the pitch."""
        signs = [np.sign(wheel.axis @ self.axle.turn[:, 1]) for wheel in self.axle.wheels]
        return np.vstack([np.diag(signs) @ self._rolling, np.eye(3)[PITCH]])

    @cached_property
    def rigid(self) -> tuple[float, Array, Array]:
        """The mass, first moment and inertia of the whole robot with its wheels held."""
        body, axle = self.bodies[0], self.axle
        shift, arm = rotations.skew(axle.origin), rotations.skew(body.moment)
        inertia = body.inertia + shift @ arm + arm @ shift - body.mass * shift @ shift
        mass, moment = body.mass, axle.turn.T @ (body.moment - body.mass * axle.origin)
        inertia = axle.turn.T @ inertia @ axle.turn
        for wheel, side in zip(axle.wheels, (1, -1), strict=True):
            tumble = wheel.tumble + wheel.mass * axle.half_track**2
            mass, moment = mass + wheel.mass, moment + wheel.mass * side * axle.half_track * LEFT
            inertia = inertia + np.diag([tumble, wheel.spin, tumble])
        size = np.abs(inertia).max()
        moment = np.where(np.abs(moment) < 1e-13 * math.sqrt(abs(mass * size)), 0, moment)
        return mass, moment, np.where(np.abs(inertia) < 1e-13 * size, 0, inertia)

    @property
    def inertias(self) -> list[Any]:
        """All that the motion depends on: ``rigid``'s three, and each wheel's ``spin``."""
        return [*self.rigid, *(wheel.spin for wheel in self.axle.wheels)]

    @property
    def balancing_pitch(self) -> float:
        """The pitch nearest to zero that puts the centre of mass over or under the axle."""
        x, _, z = self.rigid[1].tolist()
        return -math.atan2(x * math.copysign(1, z), abs(z)) + 0.0

    @property
    def height(self) -> float:
        """The distance in metres from the axle to the centre of mass."""
        mass, moment, _ = self.rigid
        return math.hypot(moment[0], moment[2]) / mass

    @property
    def traction(self) -> float:
        """The torque in N m at which a wheel that bears half of the weight begins to slip."""
        return self.wheels.grip * self.rigid[0] * abs(self.gravity) / 2 * self.wheels.radius

    @staticmethod
    def _pitched(q: ca.SX) -> ca.SX:
        return rotations.about(LEFT, ca.cos(q[PITCH]), ca.sin(q[PITCH]), graphs.constant)

    def terms(self, q: ca.SX, inertias: Sequence[Any] = ()) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G. ``inertias`` may replace ``rigid``'s three and each wheel's ``spin``.

        With ω = (0, pitch', heading'), the moment c and the inertia J, twice the kinetic energy
        is m travel'² + 2 travel' (ω × c)ₓ + ωᵀJ ω, plus I (φ'² + 2 φ' pitch') for each wheel.
        """
        total, moment, inertia, *spins = inertias or self.inertias
        turn = self._pitched(q)
        moment, axes = turn @ moment, ca.DM(np.column_stack([0 * UP, UP, LEFT]))
        coupling = ca.DM(FORWARD) @ ca.vertcat(0, -moment[1], moment[2]).T
        mass = (turn.T @ axes).T @ inertia @ (turn.T @ axes) + coupling + coupling.T
        mass[TRAVEL, TRAVEL] += total
        for spin, row in zip(spins, self._rolling, strict=True):
            whole, pitch = row + np.eye(3)[PITCH], np.eye(3)[PITCH]
            mass += spin * ca.DM(np.outer(whole, whole) - np.outer(pitch, pitch))
        return mass, self.gravity * moment[2], graphs.constant(self.gearing[:2].T)

    def turning(self, q: ca.SX, qd: ca.SX, inertias: Sequence[Any] = ()) -> ca.SX:
        """Return the force that a Lagrangian in these coordinates misses. It does no work.

        A robot that leans and turns has the sideways momentum p = cₓ heading'. Its frame turns
        that into p heading' on the travel, and −p travel' on the heading.
        """
        sideways = (self._pitched(q) @ (inertias or self.inertias)[1])[0] * qd[HEADING]
        return ca.vertcat(sideways * qd[HEADING], -sideways * qd[TRAVEL], 0)

    def loads(self, q: ca.SX, qd: ca.SX, qdd: ca.SX) -> ca.SX:
        """Return the force in N with which the floor pushes up on the left and the right wheel.

        Their sum is the rate of the vertical momentum, plus the weight. Their difference is the
        rolling moment that the robot needs about the line on which it travels, over half the track.
        """
        pose, rate = ca.SX.sym("pose", 3), ca.SX.sym("rate", 3)
        (mass, moment, inertia), turn = self.rigid, self._pitched(pose)
        moment, spin = turn @ moment, ca.vertcat(0, rate[PITCH], rate[HEADING])

        def change(vector: ca.SX) -> ca.SX:
            own = ca.jtimes(vector, ca.vertcat(pose, rate), ca.vertcat(rate, qdd))
            return own + rate[HEADING] * ca.cross(ca.DM(UP), vector)

        swing = ca.cross(spin, moment)
        force = change(mass * rate[TRAVEL] * FORWARD + swing) + mass * self.gravity * UP
        spins = [wheel.spin for wheel in self.axle.wheels] @ self._rolling
        angular = turn @ inertia @ turn.T @ spin + ca.dot(ca.DM(spins), rate) * LEFT
        torque = change(angular - ca.cross(moment, swing) / mass)
        torque += ca.cross(moment / mass + self.wheels.radius * UP, force)
        loads = (force[2] + ca.DM([1, -1]) * torque[0] / self.axle.half_track) / 2
        return ca.substitute([loads], [pose, rate], [q, qd])[0]

    def contacts(self) -> list[tuple[str, Array, float]]:
        """Return the link, centre and radius of the balls that a simulator sets on the floor.

        They are the tyres, and a knob to lie on at twice the height of the centre of mass.
        """
        frames, axle, radius = self.robot.frames({}), self.axle, self.wheels.radius
        carried = {joint.name: joint.child for joint in self.robot.moving}
        balls = []
        for name, wheel in zip(self.actuated, axle.wheels, strict=True):
            turn, origin = frames[carried[name]]
            balls.append((carried[name], turn.T @ (wheel.centre - origin), radius))
        mass, moment, _ = self.rigid
        top = axle.origin + axle.turn @ (2 * moment / mass)
        if moment[2] > 0:
            balls.append((self.robot.links[0].name, top, radius / 2))
        return balls

    def drawn(self, robot: Robot) -> Robot:
        """Return ``robot``, a copy of this one, with a disc for each wheel that has no shape."""
        links = {link.name: link for link in robot.links}
        axes = {joint.child: joint.axis for joint in self.robot.moving}
        for name, centre, radius in self.contacts()[:2]:
            x, y, z = axes[name]
            rpy = (0.0, math.atan2(math.hypot(x, y), z), math.atan2(y, x))
            disc = Shape("cylinder", (radius, radius / 3), tuple(centre.tolist()), rpy)
            if not any(links[each].shapes for each in self.bodies[self.place(name)[0]].links):
                links[name] = replace(links[name], shapes=(disc,))
        return replace(robot, links=tuple(links.values()))

    def root_frame(self, q: Array, place: Sequence[float] | Array) -> tuple[Array, Array]:
        """Return the root link's rotation and origin, with the axle over the point ``place``."""
        turn = rotations.from_rpy((0.0, q[PITCH], q[HEADING])) @ self.axle.turn.T
        return turn, np.append(place, self.wheels.radius) - turn @ self.axle.origin
