"""A robot's equilibria, as a function of its leading joints.

With νᵀG = 0, a pose is an equilibrium where f(q) = νᵀ∂qV is zero. So there are as many ways to move
among them as there are inputs. That many joints *lead*, and f(q) = 0 says where the others are.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design

# In choosing which joints give way, a driven one counts for this much beside a passive one.
_DRIVEN = 0.05
_RANK_TOLERANCE = 1e-7
# One step along the equilibria moves an angle by at most this many radians, and any other joint by
# this share of its envelope.
_STRIDE = 0.25


@dataclass(frozen=True, eq=False)
class Station:
    """An equilibrium, about which the plant is M q̈ + K q = G (u − u₀).

    Attributes:
        holding: u₀.
        mass: M.
        stiffness: K.
        inputs: G.
        passive: ν, with a column for each passive direction.
        tangent: The velocity of all joints, for a unit velocity of each leading one.
    """

    holding: ca.SX
    mass: ca.SX
    stiffness: ca.SX
    inputs: ca.SX
    passive: ca.SX
    tangent: ca.SX

    @property
    def parts(self) -> list[ca.SX]:
        """Its attributes, in their order."""
        return [getattr(self, each.name) for each in fields(self)]

    def with_inputs_of(self, other: Station) -> Station:
        """Return the station with another one's G and ν."""
        return replace(self, inputs=other.inputs, passive=other.passive)


class Chart:
    """Poses are measured from the plant's equilibrium.

    Attributes:
        leading: The joints that say which equilibrium is meant.
        bending: Those of them on which the dynamics depend, so that the law must follow them.
        yielding: The joints that give way as those move.
        headings: True for each of the bending joints that turns a flying robot about the vertical.
    """

    def __init__(self, design: Design) -> None:
        self.plant = plant = design.plant
        self.reach = design.envelope[: plant.n]
        linear = plant.linearisation
        root = np.linalg.cholesky(linear.mass)
        directions = np.linalg.svd(np.linalg.solve(root, linear.inputs))[0][:, plant.m :]
        passive = np.linalg.solve(root.T, directions)
        self._passive = np.where(
            np.abs(passive) < 1e-13 * np.abs(passive).max(initial=0), 0, passive
        )
        yielding = self._giving_way(self._passive.T @ linear.stiffness)
        regular = len(yielding) == plant.n - plant.m
        others = [i for i in range(plant.n) if not plant.cyclic[i] and i not in yielding]
        self.bending = others if regular else []
        self.yielding = yielding if self.bending else []
        self.leading = sorted([*np.flatnonzero(plant.movable).tolist(), *self.bending])
        self.headings = np.array([i in self.bending and self._heads(i) for i in range(plant.n)])

    def _heads(self, joint: int) -> bool:
        """Say whether an endless angle turns G, with no change to the force that G cannot hold."""
        plant = self.plant
        if not (plant.inputs_vary and plant.angular[joint]) or plant.limited[joint]:
            return False
        poses = np.random.default_rng(0).uniform(-1, 1, (8, plant.n))
        turns = np.outer(np.linspace(-3, 3, len(poses)), np.eye(plant.n)[joint])

        def unheld(pose: Array) -> float:
            _, gradient, inputs = graphs.numbers(plant.terms, pose)
            return float(np.linalg.norm(gradient - inputs @ np.linalg.pinv(inputs) @ gradient))

        before, after = (np.array([unheld(pose) for pose in at]) for at in (poses, poses + turns))
        return bool(np.abs(after - before).max() < 1e-9 * before.max())

    def _giving_way(self, slopes: Array) -> list[int]:
        """Choose the joints that change f most, until together they can change all of it."""
        columns = slopes * self.reach * np.where(self.plant.driven, _DRIVEN, 1) * ~self.plant.cyclic
        least, chosen = _RANK_TOLERANCE * np.abs(columns).max(initial=0), []
        for _ in slopes:
            sizes = np.linalg.norm(columns, axis=0)
            if sizes.max() > least:
                chosen.append(best := int(sizes.argmax()))
                unit = columns[:, best] / sizes[best]
                columns = columns - np.outer(unit, unit @ columns)
        return sorted(chosen)

    def passive(self, inputs: ca.SX) -> ca.SX:
        """Return ν where G is ``inputs``."""
        nu = ca.SX(ca.DM(self._passive))
        return nu - inputs @ graphs.least_squares(inputs, nu) if self.plant.inputs_vary else nu

    @cached_property
    def _local(self) -> ca.Function:
        """The function q, the leading joints' velocity → Newton's step, the bend, the station."""
        plant, yielding = self.plant, self.yielding
        q, speed = ca.SX.sym("q", plant.n), ca.SX.sym("speed", len(self.leading))
        effort, motion = ca.SX.sym("effort", plant.m), ca.SX.sym("motion", plant.n)
        mass, gradient, inputs = plant.terms(q)
        holding, passive = graphs.least_squares(inputs, gradient), self.passive(inputs)
        stiffness = ca.substitute(ca.jacobian(gradient - inputs @ effort, q), effort, holding)
        tangent = ca.SX.eye(plant.n)[:, self.leading]
        newton, bend = ca.SX.zeros(plant.n), ca.SX.zeros(plant.n)
        if yielding:
            balance, slope = passive.T @ gradient, passive.T @ stiffness
            giving = -ca.inv(slope[:, yielding])
            tangent[yielding, :] = giving @ slope[:, self.leading]
            newton[yielding] = giving @ balance
            curve = ca.jtimes(ca.jtimes(balance, q, motion), q, motion)
            bend[yielding] = giving @ ca.substitute(curve, motion, tangent @ speed)
        station = Station(holding, mass, stiffness, inputs, passive, tangent)
        return graphs.function([q, speed], [newton, bend, *station.parts])

    @property
    def operations(self) -> int:
        """How many a step along the equilibria takes."""
        return int(self._local.n_instructions()) if self.bending else 0

    def station(self, pose: ca.SX) -> Station:
        """Return the station at a pose that is an equilibrium."""
        return Station(*self._local(pose, 0)[2:])

    def bend(self, pose: ca.SX, speed: ca.SX) -> ca.SX:
        """Return the joints' acceleration, while the leading ones pass a pose at a steady speed."""
        return self._local(pose, speed)[1]

    def toward(self, pose: ca.SX, goal: ca.SX) -> ca.SX:
        """Return a step toward the equilibrium at which the leading joints are at ``goal``.

        It is short enough to keep to the same family.
        """
        newton, left = self._local(pose, 0)[0], goal - pose[self.leading]
        step = newton + self.station(pose).tangent @ left
        strides = _STRIDE * np.where(self.plant.revolute, 1, self.reach)
        if not self.yielding:
            return step
        curved = [i for i in (*self.bending, *self.yielding) if not self.headings[i]]
        return step / ca.fmax(ca.mmax(ca.fabs(step[curved]) / strides[curved]), 1)
