"""One plant, whatever it was read from, in coordinates measured from its equilibrium."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.robot import Robot
from idapbc_ros._graphs import dependence, graphs, series
from idapbc_ros._plant.bases.base import Base
from idapbc_ros._plant.bases.kinds import base_of
from idapbc_ros._plant.dynamics import Mechanism
from idapbc_ros._plant.hardware import Hardware
from idapbc_ros._plant.linearisation import Linearisation

HOME = "home"
_MOST_JOINTS_AS_SERIES = 4


@dataclass(frozen=True, eq=False)
class Plant:
    """M(q) q̈ + Ṁ q̇ − ½ ∂q(q̇ᵀM q̇) + ∂qV = G(q) u − friction.

    Limits are arrays of two rows, lower and upper, in the robot's own coordinates. With
    ``sampled_only``, as in files of format 1, samples alone decide what the dynamics depend on.
    ``free`` lists the coordinates whose position does not matter. ``poses`` names more equilibria,
    and ``motion`` has the limits of a move that the spec states, as it states them.

    Friction, rotors, drives and encoders belong to ``shafts``. The ``base`` says what those are,
    and all else that depends on how the robot meets the ground.
    """

    mechanism: Mechanism
    equilibrium: Array
    effort_limits: Array
    joint_limits: Array
    viscous: Array
    dry: Array
    hardware: Hardware
    sampled_only: bool = False
    free: tuple[int, ...] = ()
    poses: dict[str, Array] = field(default_factory=dict)
    motion: dict[str, dict[str, float]] = field(default_factory=dict)

    @cached_property
    def base(self) -> Base:
        """How the robot meets the ground."""
        return base_of(self.mechanism)

    @cached_property
    def joints(self) -> list[str]:
        """The names of the coordinates."""
        return self.base.coordinates

    @cached_property
    def inputs(self) -> list[str]:
        """The names of the efforts."""
        return list(self.mechanism.inputs)

    @property
    def all_poses(self) -> dict[str, Array]:
        """The equilibrium, whose name is ``home``, and then the other poses."""
        return {HOME: self.equilibrium, **self.poses}

    @property
    def n(self) -> int:
        """The number of coordinates."""
        return len(self.joints)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    @cached_property
    def shafts(self) -> list[str]:
        """The names of the shafts."""
        return self.base.shafts

    @cached_property
    def gearing(self) -> Array:
        """The matrix from the coordinates to the shafts."""
        return self.base.gearing

    def at_shafts(self, velocity: ca.SX) -> ca.SX:
        """Return the shafts' speeds, or their accelerations, from the coordinates'."""
        return ca.sparsify(ca.DM(self.gearing)) @ velocity

    def viscous_force(self, velocity: ca.SX) -> ca.SX:
        """Return the force of viscous friction on the coordinates."""
        return ca.sparsify(ca.DM(self.gearing.T)) @ (-self.at_shafts(velocity) * self.viscous)

    @cached_property
    def shaft_inputs(self) -> Array:
        """The matrix from the inputs to the efforts on the shafts, at the equilibrium."""
        return self.base.shaft_inputs(self.linearisation.inputs)

    @cached_property
    def shaft_mobility(self) -> Array:
        """Each shaft's acceleration under a unit effort of its own, at the equilibrium."""
        return np.diag(self.gearing @ np.linalg.inv(self.linearisation.mass) @ self.gearing.T)

    @cached_property
    def resolution(self) -> Array:
        """What one count of each encoder amounts to in each coordinate."""
        return np.asarray(np.abs(np.linalg.inv(self.gearing)) @ self.hardware.resolution)

    @property
    def encoders(self) -> list[str]:
        """The shafts that no IMU measures."""
        imu = self.hardware.imu
        return [name for name in self.shafts if not (imu and name in imu.joints)]

    def energy_terms(self, position: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, V and G in the robot's own coordinates, with the rotors and the springs."""
        mass, potential, inputs = self.mechanism.terms(position)
        stretch = position - self.hardware.rest
        potential += ca.dot(ca.DM(self.hardware.stiffness) * stretch, stretch) / 2
        rotors = self.gearing.T @ np.diag(self.hardware.rotor_inertia) @ self.gearing
        return mass + ca.DM(rotors), potential, inputs

    @cached_property
    def _raw(self) -> ca.Function:
        q = ca.SX.sym("q", self.n)
        mass, potential, inputs = self.energy_terms(q + self.equilibrium)
        return graphs.function([q], [mass, ca.gradient(potential, q), inputs])

    def _unchanged(self, shift: Array, keep: Array | float = 1.0) -> list[bool]:
        """Say for M, ∂qV and G whether q → keep·q + shift leaves it as it is."""
        probes = np.random.default_rng(0).uniform(-1, 1, (12, self.n))
        probes *= np.repeat([0.01, 0.3, 3.0], 4)[:, None]
        floors = (0.0, self.round_off, 0.0)
        before, after = (
            graphs.rows(self._raw, probes),
            graphs.rows(self._raw, keep * probes + shift),
        )
        verdicts = []
        for old, new, floor in zip(before, after, floors, strict=True):
            size = np.abs(np.nan_to_num(old, posinf=0, neginf=0)).max(axis=0)
            slack = 1e-11 * size + 1e-15 * size.max(initial=0) + floor
            verdicts.append(bool(np.allclose(old, new, rtol=0, atol=slack, equal_nan=True)))
        return verdicts

    @cached_property
    def round_off(self) -> float:
        """The size of a gravity torque that is no more than the noise of rotated frames."""
        return self.mechanism.round_off

    @cached_property
    def _beyond_sampling(self) -> tuple[Array, Array]:
        if self.mechanism.trigonometric or self.sampled_only:
            return np.zeros((3, self.n), bool), np.zeros((3, self.n), bool)
        return dependence.beyond_sampling(self._raw)

    @cached_property
    def _ignores(self) -> Array:
        """Rows for M, ∂qV and G: true for each coordinate on which it does not depend."""
        sampled = np.array([self._unchanged(np.zeros(self.n), 1 - e) for e in np.eye(self.n)]).T
        return np.asarray(sampled & ~self._beyond_sampling[0])

    @cached_property
    def cyclic(self) -> Array:
        """True for each coordinate on which the dynamics do not depend."""
        return np.asarray(self._ignores.all(axis=0))

    @cached_property
    def angular(self) -> Array:
        """True for each coordinate in which a whole turn changes nothing."""
        periodic = np.array([all(self._unchanged(2 * np.pi * e)) for e in np.eye(self.n)])
        if (stated := self.mechanism.revolute) is not None:
            return np.asarray(periodic & stated)
        return np.asarray(periodic & ~self.cyclic & ~self._beyond_sampling[1].any(axis=0))

    @cached_property
    def revolute(self) -> Array:
        """True for each angle, whether or not a spring or a gear makes its turns count."""
        stated = self.mechanism.revolute
        return self.angular if stated is None else stated

    @property
    def revolute_shafts(self) -> Array:
        """True for each shaft that is an angle."""
        return self.base.revolute_shafts(self.revolute)

    @property
    def limited(self) -> Array:
        """True for each joint that has a stop."""
        return np.asarray(np.isfinite(self.joint_limits).any(axis=0))

    @property
    def held(self) -> Array:
        """True for each coordinate that has a target."""
        return ~np.isin(np.arange(self.n), self.free)

    @property
    def movable(self) -> Array:
        """True for each coordinate whose target can move with no change to the law."""
        return np.asarray(self.cyclic & self.held)

    @property
    def may_be_free(self) -> Array:
        """True for each coordinate that can go anywhere, and to no effect."""
        return np.asarray(self.cyclic & ~self.limited)

    @property
    def swinging(self) -> Array:
        """True for each angle on which the dynamics depend."""
        return np.asarray(self.angular & ~self.cyclic)

    @cached_property
    def terms(self) -> ca.Function:
        """The function q → M, ∂qV, G, with no trace of the coordinates that each ignores."""
        q = ca.SX.sym("q", self.n)
        values = [self._raw(q * ~ignored)[index] for index, ignored in enumerate(self._ignores)]
        terms = graphs.function([q], values)
        as_series = self.mechanism.trigonometric and self.n <= _MOST_JOINTS_AS_SERIES
        return series.shortened(terms) if as_series else terms

    @cached_property
    def linearisation(self) -> Linearisation:
        """The plant to first order at the equilibrium."""
        mass, gradient, inputs = graphs.numbers(self.terms, np.zeros(self.n))
        sizes = np.linalg.norm(inputs, axis=0) + 1e-300
        holding = np.linalg.lstsq(inputs / sizes, gradient[:, 0], rcond=None)[0] / sizes
        holding[np.abs(holding) * sizes <= self.round_off] = 0.0
        q = ca.SX.sym("q", self.n)
        _, force, columns = self.terms(q)
        slope = graphs.function([q], [ca.jacobian(force - columns @ holding, q)])
        stiffness = graphs.numbers(slope, np.zeros(self.n))[0]
        nearby = graphs.rows(slope, np.random.default_rng(0).normal(0, 1e-2, (4, self.n)))[0]
        noise = 1e-12 * np.nan_to_num(np.abs(nearby)).max(axis=0).reshape(self.n, self.n).T
        stiffness[np.abs(stiffness) <= noise + self.round_off] = 0.0
        return Linearisation(mass, stiffness, inputs, holding, self.free, self.gearing)

    @cached_property
    def is_linear(self) -> bool:
        """Whether M and G are constant and V is quadratic."""
        if not self._ignores[[0, 2]].all() or self._beyond_sampling[0].any():
            return False
        probes = np.random.default_rng(0).uniform(-2, 2, (8, self.n))
        gradient = graphs.rows(self.terms, probes)[1]
        linear = self.linearisation
        expected = probes @ linear.stiffness.T + linear.inputs @ linear.holding
        slack = 1e-10 * np.abs(expected).max(axis=0) + self.round_off
        return bool((np.abs(gradient - expected) <= slack).all())

    @property
    def inputs_vary(self) -> bool:
        """Whether G depends on q."""
        return not self._ignores[2].all()

    @cached_property
    def driven(self) -> Array:
        """True for each shaft on which the inputs can put an effort that acts on no other."""
        if self.inputs_vary:
            return np.zeros(self.n, dtype=bool)
        inputs = self.shaft_inputs
        return np.asarray(np.abs(np.diag(inputs @ np.linalg.pinv(inputs)) - 1) < 1e-9)

    @cached_property
    def motors(self) -> list[tuple[int, int, float]]:
        """Each input that acts on one shaft alone: the shaft, the input, and their ratio."""
        inputs = self.shaft_inputs
        alone = (inputs != 0) & (np.count_nonzero(inputs, axis=0) == 1) & self.driven[:, None]
        return [(int(i), int(j), float(inputs[i, j])) for i, j in np.argwhere(alone)]

    def robot(self) -> Robot:
        """Return the robot with the spec's figures for its joints in place of the description's."""
        tree = self.mechanism.as_tree(
            "this needs a robot with a URDF; the spec gives a 'model' instead"
        )
        joints = []
        for joint in tree.robot.joints:
            changed = replace(joint, viscous=0.0, dry=0.0, lower=None, upper=None, effort=None)
            changed = replace(changed, velocity=None, rotor=0.0, stiffness=0.0)
            if joint.name in self.shafts and joint.kind != "fixed":
                index = self.shafts.index(joint.name)
                lower, upper = (
                    float(x) if np.isfinite(x) else None for x in self.joint_limits[:, index]
                )
                viscous, dry = float(self.viscous[index]), float(self.dry[index])
                changed = replace(changed, viscous=viscous, dry=dry, lower=lower, upper=upper)
                changed = replace(
                    changed,
                    velocity=float(self.hardware.velocity_limits[index]) or None,
                    rotor=float(self.hardware.rotor_inertia[index]),
                    stiffness=float(self.hardware.stiffness[index]),
                    rest=float(self.hardware.rest[index]),
                )
            if joint.name in tree.actuated:
                motor = self.inputs.index(joint.name)
                effort = float(np.abs(self.effort_limits[:, motor]).max())
                effort += self.hardware.drives[motor].dead_zone
                effort += self.hardware.spare_effort[motor] if self.hardware.spare_effort else 0
                changed = replace(changed, effort=effort if np.isfinite(effort) else None)
            joints.append(changed)
        return self.base.drawn(replace(tree.robot, joints=tuple(joints)))

    def turning(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return the base's constraint force. It is quadratic in q̇."""
        return self.base.constraint_force(q + self.equilibrium, qd)

    def lifts_off(self, q: ca.SX, qd: ca.SX, effort: ca.SX, share: float) -> ca.SX:
        """Return whether a contact with the floor bears less than ``share`` of its usual load."""
        response = partial(self.acceleration, q, qd, self.viscous_force(qd))
        return self.base.lifts_off(q + self.equilibrium, qd, effort, response, share)

    def bias(self, q: ca.SX, qd: ca.SX) -> ca.SX:
        """Return the Coriolis, centrifugal and potential forces, for a symbol ``q``."""
        mass, gradient, _ = self.terms(q)
        gradient -= self.turning(q, qd)
        momentum = mass @ qd
        return ca.jtimes(momentum, q, qd) - ca.gradient(ca.dot(qd, momentum), q) / 2 + gradient

    @cached_property
    def acceleration(self) -> ca.Function:
        """The function q, q̇, force on the joints, u → q̈, without friction."""
        q, qd, force = (ca.SX.sym(name, self.n) for name in ("q", "qd", "force"))
        u = ca.SX.sym("u", self.m)
        mass, _, inputs = self.terms(q)
        qdd = graphs.solve_definite(mass, inputs @ u + force - self.bias(q, qd))
        return graphs.function([q, qd, force, u], [qdd])
