"""What every kind of law is built from, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import FreeFunctions, Weights


class LawInputs:
    """The state as symbols, measured from the equilibrium, and the design as graph values."""

    def __init__(self, design: Design, weights: Weights, compact: bool = False) -> None:
        plant, linear = design.plant, design.linear
        self.design, self.plant, self.compact = design, plant, compact
        self.q, self.qd = ca.SX.sym("q", plant.n), ca.SX.sym("qd", plant.n)
        self.rest_mass = graphs.constant(plant.linearisation.mass)
        self.shaped_mass = weights.matrix("shaped_mass", linear.shaped_mass)
        self.shaped_stiffness = weights.matrix("shaped_stiffness", linear.shaped_stiffness)
        self.damping = weights.matrix("damping", linear.damping)
        self.gain = weights.matrix("gain", linear.gain)
        self.free = FreeFunctions(design.envelope, plant.held, self.shaped_stiffness, weights)


@dataclass(frozen=True)
class Shaping:
    """An energy-shaping law before limits.

    ``inside`` is 1 where it applies. ``defined`` is 1 on the wider set where Ĥ makes sense, and
    there ``excess`` is the squared residual over its bound, which passes 1 at the domain's edge.
    ``correction`` is a further effort that has no part in the shaping.
    """

    effort: ca.SX
    inside: ca.SX
    defined: ca.SX
    kinetic: ca.SX
    potential: ca.SX
    mass: ca.SX
    excess: ca.SX | None = None
    correction: ca.SX | float = 0.0
