"""The numbers that, with a plant, fix a controller."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.polynomial import Polynomial
from idapbc_ros._plant.formulas import Solution
from idapbc_ros._plant.linearisation import Linearisation
from idapbc_ros._plant.plant import Plant

KindName = Literal["matched", "fitted", "fully_actuated", "linear", "by_hand", "lqr", "corrected"]
TURN = 2 * np.pi
# Dry friction is half cancelled at this share of the envelope's speed.
_BREAKAWAY = 0.005


def whole_turns(angle: ca.SX) -> ca.SX:
    """Return the multiple of 2π that is nearest to an angle."""
    return TURN * ca.floor(angle / TURN + 0.5)


def within_half_a_turn(values: Array, turning: Array) -> Array:
    """Return the values less their nearest multiple of 2π, where ``turning`` marks an angle."""
    return np.asarray(values - TURN * np.round(values / TURN) * turning)


@dataclass(frozen=True, eq=False)
class LinearPart:
    """M̂, the Hessian K̂ of V̂ and Kd at the equilibrium, and their gain on (q, q̇)."""

    shaped_mass: Array
    shaped_stiffness: Array
    damping: Array
    gain: Array

    def shaping_gain(self, plant: Linearisation) -> Array:
        """Return the gain that M̂, K̂ and Kd give: G K₀ = M̂M⁻¹K̂ − K, and K₁ = Kd GᵀM̂⁻¹M."""
        closed = self.shaped_mass @ np.linalg.solve(plant.mass, self.shaped_stiffness)
        position = np.linalg.lstsq(plant.inputs, closed - plant.stiffness, rcond=None)[0]
        velocity = self.damping @ plant.inputs.T @ np.linalg.solve(self.shaped_mass, plant.mass)
        return np.hstack([position, velocity])


@dataclass(frozen=True, eq=False)
class Family:
    """Equilibria that a robot can move between without a swing, and the design that they share.

    Attributes:
        centre: The one for which the design was made, measured from the plant's equilibrium.
        linear: That design.
        shaped: Whether its gain comes from M̂ and K̂.
        poses: The names of the poses that belong to it.
    """

    centre: Array
    linear: LinearPart
    shaped: bool = True
    poses: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Stiction:
    """The law u = u₀ − ``gain`` x, for while |``holding`` x| + |``stopping`` x| < 1.

    Here x = (q, q̇). Those two are the shares of each passive joint's dry friction that it takes
    to hold the joint under this law, and to stop it.
    """

    gain: Array
    holding: Array
    stopping: Array


@dataclass(frozen=True, eq=False)
class Design:
    """A controller for ``plant``.

    Where passive friction defeats energy shaping, the gain is LQR's for the plant with friction,
    and does not come from M̂ and K̂. The kind ``lqr`` is that gain alone, and ``corrected`` is the
    matched law plus the difference between that gain and its own.

    ``steps`` is the number of RK4 steps along a characteristic, and ``tolerance`` the relative
    residual at which the domain ends. ``weights`` shape the free functions; none means untuned.
    ``bandwidth`` is the spec's, in Hz, if it gives one. ``polynomial`` is a ``fitted`` law's Ĥ.
    """

    plant: Plant
    kind: KindName
    linear: LinearPart
    rate: float
    envelope: Array
    steps: int = 2
    tolerance: float = 5e-4
    weights: dict[str, list[float]] = field(default_factory=dict)
    solution: Solution | None = None
    trim: bool = False
    stiction: Stiction | None = None
    bandwidth: float | None = None
    other_families: tuple[Family, ...] = ()
    polynomial: Polynomial | None = None

    @property
    def families(self) -> tuple[Family, ...]:
        """The equilibrium's own family, and then the others."""
        return (Family(np.zeros(self.plant.n), self.linear), *self.other_families)

    def family_of(self, pose: str) -> int:
        """Return the place among the ``families`` of a pose's own."""
        return next((i for i, each in enumerate(self.families) if pose in each.poses), 0)

    @property
    def observed(self) -> bool:
        """Whether the law is given the observer's estimate in place of the measurements."""
        hardware = self.plant.hardware
        return bool(self.trim or self.bandwidth or hardware.delay or hardware.resolution.any())

    @property
    def clips_each_input(self) -> bool:
        """Whether Kd is diagonal. Clipping then keeps each term's sign while u_s is in bounds."""
        damping = self.linear.damping
        diagonal = not self.solution and np.allclose(damping, np.diag(np.diag(damping)), atol=0)
        return self.plant.m == 1 or diagonal

    @property
    def has_safe_region(self) -> bool:
        """Whether the whole law is one that shapes the energy."""
        return self.matches and self.kind != "corrected"

    @property
    def matches(self) -> bool:
        """Whether the law solves the matching conditions anywhere but at the equilibrium."""
        return self.plant.is_linear if self.kind == "linear" else self.kind != "lqr"

    @property
    def energy_hessian(self) -> Array:
        """The Hessian of Ĥ in (q, q̇) at the equilibrium."""
        mass, zeros = self.plant.linearisation.mass, np.zeros((self.plant.n,) * 2)
        kinetic = mass @ np.linalg.solve(self.linear.shaped_mass, mass)
        return np.block([[self.linear.shaped_stiffness, zeros], [zeros, kinetic]])

    @cached_property
    def wrapped(self) -> Array:
        """True for each angle whose whole turns do not count.

        An angle whose envelope is π or more, such as a reaction wheel's, counts its turns, unless
        the robot can fall along it. So does a cyclic angle with over a turn between its stops.
        """
        plant = self.plant
        falls = plant.swinging & (plant.m < plant.n)
        unwinds = plant.cyclic & plant.limited & ~self._within_a_turn
        narrow = self.envelope[: plant.n] < np.pi
        return np.asarray(plant.angular & (narrow | falls) & ~unwinds & plant.held)

    @property
    def _within_a_turn(self) -> Array:
        return np.asarray(np.diff(self.plant.joint_limits, axis=0)[0] < TURN + 0.01)

    def error(self, position: ca.SX, reference: ca.SX | Array) -> ca.SX:
        """Return position − reference, less the whole turns of each ``wrapped`` angle.

        The way home never crosses a stop. With a turn or less between the stops, a reading stands
        for the angle between them. With more, home is the nearest turn with an envelope of room.
        A free coordinate has no error, unless it is not a number.
        """
        error, plant = position - reference, self.plant
        for i in plant.free:
            error[i] = ca.if_else(ca.fabs(error[i]) < ca.inf, 0, ca.inf)
        for i in np.flatnonzero(self.wrapped).tolist():
            limits, reach = plant.joint_limits[:, i], min(self.envelope[i], np.pi)
            if self._within_a_turn[i]:
                error[i] -= whole_turns(position[i] - limits.mean())
            elif plant.limited[i]:
                room = (limits - plant.equilibrium[i]) * (-1, 1) - reach
                back, forward = TURN * np.maximum(np.floor(room / TURN), 0)
                error[i] -= ca.fmin(ca.fmax(whole_turns(error[i]), -back), forward)
            else:
                error[i] -= whole_turns(error[i])
        return error

    def distance(self, state: ca.SX) -> ca.SX:
        """Return the largest share of the envelope that is left to regulate in (q, q̇)."""
        regulated = ca.sparsify(ca.DM(self.plant.linearisation.regulated))
        return ca.mmax(ca.fabs(regulated @ state) / self.envelope)

    def sliding(self, velocity: ca.SX) -> ca.SX:
        """Return the sign of each shaft's speed, faded out at rest.

        It has no slope there, so it leaves the linearisation alone and does not amplify noise.
        """
        speed = _BREAKAWAY * np.abs(self.plant.gearing) @ self.envelope[self.plant.n :]
        velocity = self.plant.at_shafts(velocity)
        return velocity * ca.fabs(velocity) / (velocity**2 + speed**2)

    def dry_friction(self, velocity: ca.SX) -> ca.SX:
        """Return the effort that cancels the dry friction on the driven shafts."""
        force = self.sliding(velocity) * (self.plant.dry * self.plant.driven)
        return ca.DM(np.linalg.pinv(self.plant.shaft_inputs)) @ force

    def friction(self, velocity: ca.SX) -> ca.SX:
        """Return the effort that cancels all friction on the driven shafts."""
        plant = self.plant
        force = plant.at_shafts(velocity) * (plant.viscous * plant.driven)
        force += self.sliding(velocity) * (plant.dry * plant.driven)
        return ca.SX(ca.DM(np.linalg.pinv(plant.shaft_inputs))) @ force
