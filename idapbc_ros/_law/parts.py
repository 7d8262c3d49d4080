"""What every kind of law is built from, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from idapbc_ros._law.anchor import Anchor
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import FreeFunctions, Weights


class LawInputs:
    """The state as symbols, measured from the ``anchor``, and the design as graph values.

    Without an anchor, that is the equilibrium.
    """

    def __init__(
        self, design: Design, weights: Weights, compact: bool = False, anchor: Anchor | None = None
    ) -> None:
        plant = design.plant
        self.design, self.plant, self.compact = design, plant, compact
        self.q, self.qd = ca.SX.sym("q", plant.n), ca.SX.sym("qd", plant.n)
        self.anchored = anchor is not None
        self.anchor = anchor = anchor or Anchor.at_equilibrium(design, weights)
        self.rest_mass, self.gain, self.damping = anchor.mass, anchor.gain, anchor.damping
        self.shaped_mass, self.shaped_stiffness = anchor.shaped_mass, anchor.shaped_stiffness
        self.free = FreeFunctions(
            design.envelope, plant.held, self.shaped_stiffness, weights, anchor.tuned
        )

    def terms(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return M, ∂qV and G where the robot is."""
        mass, gradient, inputs = self.plant.terms(self.q + self.anchor.offset)
        return mass, gradient, inputs


@dataclass(frozen=True)
class Shaping:
    """An energy-shaping law before limits.

    ``inside`` is 1 where it applies. ``defined`` is 1 on the wider set where Ĥ makes sense, and
    there ``excess`` is the squared residual over its bound, which passes 1 at the domain's edge.
    ``correction`` is a further effort that has no part in the shaping. ``outside`` is the whole
    effort beyond the domain, for a law that brings its own.
    """

    effort: ca.SX
    inside: ca.SX
    defined: ca.SX
    kinetic: ca.SX
    potential: ca.SX
    mass: ca.SX
    excess: ca.SX | None = None
    correction: ca.SX | float = 0.0
    outside: ca.SX | None = None
