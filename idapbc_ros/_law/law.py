"""The whole command: angles wrapped, the shaping law in its domain, friction cancelled, limits."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._law import closed_forms
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import Weights
from idapbc_ros._law.matched import matched
from idapbc_ros._law.parts import Ingredients

_BUILDERS = {
    "matched": matched,
    "fully_actuated": closed_forms.fully_actuated,
    "linear": closed_forms.linear,
    "lqr": closed_forms.linear,
    "by_hand": closed_forms.by_hand,
}
# Dry friction is half cancelled at this share of the envelope's speed.
_BREAKAWAY = 0.005


def _finite(values: ca.SX) -> ca.SX:
    return ca.norm_1(values) < ca.inf


class Law:
    """The graph of one design, in the symbols ``q`` (from the equilibrium) and ``qd``."""

    def __init__(self, design: Design, weights: Weights | None = None) -> None:
        self.design = design
        parts = Ingredients(design, weights or Weights(design.weights))
        self.q, self.qd = parts.q, parts.qd
        shaping, fallback = _BUILDERS[design.kind](parts), closed_forms.linear(parts)
        self.inside = shaping.inside
        self.shaping_effort = shaping.effort
        usable, outer = shaping.inside * _finite(shaping.effort), fallback.effort
        if shaping.excess is not None and parts.free.weights.has("outer.handover"):
            state = parts.free.outer_factors(self.q, self.qd) * ca.vertcat(self.q, self.qd)
            outer = design.plant.linearisation.holding - parts.gain @ state
            blend = outer + parts.free.handover(shaping.excess) * (shaping.effort - outer)
            outer = ca.if_else(shaping.defined * _finite(blend), blend, outer)
        self.demand = ca.if_else(usable, shaping.effort, outer) + self._friction()
        self.command = ca.if_else(_finite(self.demand), self.demand, 0)
        for index, (lower, upper) in enumerate(design.plant.effort_limits.T):
            self.command[index] = ca.fmin(ca.fmax(self.command[index], lower), upper)
        self.potential = ca.if_else(shaping.defined, shaping.potential, fallback.potential)
        self.energy = self.potential + ca.if_else(
            shaping.defined, shaping.kinetic, fallback.kinetic
        )
        self.mass = ca.if_else(shaping.defined, shaping.mass, fallback.mass)

    def _friction(self) -> ca.SX:
        """Cancel friction on driven joints.

        The dry part has no slope at rest, so it leaves the linearisation alone and does not
        amplify noise in the velocity.
        """
        plant, qd = self.design.plant, self.qd
        speed = _BREAKAWAY * self.design.envelope[plant.n :]
        sign = qd * ca.fabs(qd) / (qd**2 + speed**2)
        force = qd * (plant.viscous * plant.driven) + sign * (plant.dry * plant.driven)
        return graphs.constant(np.linalg.pinv(plant.linearisation.inputs)) @ force

    def of_state(self, *outputs: ca.SX) -> ca.Function:
        """Return a function of (q, q̇) as one vector, measured from the equilibrium."""
        return graphs.function([ca.vertcat(self.q, self.qd)], list(outputs))

    def reported(self, *outputs: ca.SX) -> ca.Function:
        """Return a function of q as the robot reports it, and q̇."""
        position = ca.SX.sym("position", self.q.numel())
        error = position - self.design.plant.equilibrium
        for index in np.flatnonzero(self.design.wrapped):
            error[index] -= 2 * np.pi * ca.floor(error[index] / (2 * np.pi) + 0.5)
        values = ca.substitute([ca.SX(output) for output in outputs], [self.q], [error])
        return graphs.function([position, self.qd], values)

    @cached_property
    def effort(self) -> ca.Function:
        """The command, as a function of the reported state."""
        return self.reported(self.command)
