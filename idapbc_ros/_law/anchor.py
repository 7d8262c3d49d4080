"""The equilibrium that the law holds, and the linear design there, as graph values."""

from __future__ import annotations

from dataclasses import dataclass, fields

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import Weights


@dataclass(frozen=True, eq=False)
class Anchor:
    """The plant there is M q̈ + K q = G (u − u₀), with q measured from the anchor.

    Attributes:
        offset: Where it is, measured from the plant's equilibrium. Cyclic coordinates are zero.
        holding: u₀.
        mass: M.
        stiffness: K.
        inputs: G.
        shaped_mass: M̂.
        shaped_stiffness: K̂, the Hessian of V̂.
        damping: Kd.
        gain: The linear law's, on (q, q̇).
        at_home: Whether it is the plant's equilibrium.
        tuned: Whether it is in that one's family, for which the weights were tuned.
        shaped: Whether the gain comes from M̂ and K̂.
    """

    offset: ca.SX
    holding: ca.SX
    mass: ca.SX
    stiffness: ca.SX
    inputs: ca.SX
    shaped_mass: ca.SX
    shaped_stiffness: ca.SX
    damping: ca.SX
    gain: ca.SX
    at_home: ca.SX
    tuned: ca.SX
    shaped: ca.SX

    @staticmethod
    def at_equilibrium(design: Design, weights: Weights) -> Anchor:
        """Return the design as it was made. The tuner's ``weights`` may put symbols in it."""
        plant, linear = design.plant.linearisation, design.linear
        terms = (np.zeros(design.plant.n), plant.holding, plant.mass, plant.stiffness, plant.inputs)
        names = ("shaped_mass", "shaped_stiffness", "damping", "gain")
        matrices = (weights.matrix(name, getattr(linear, name)) for name in names)
        return Anchor(*map(graphs.constant, terms), *matrices, *[ca.SX(1)] * 3)

    @staticmethod
    def anywhere(design: Design) -> Anchor:
        """Return an anchor with a symbol for each number that is not the same everywhere."""
        plant, home = design.plant, Anchor.at_equilibrium(design, Weights({}))
        values = {each.name: getattr(home, each.name) for each in fields(home)}
        fixed = [] if plant.inputs_vary else ["inputs"]
        fixed += [] if design.other_families else ["tuned", "shaped"]
        for name in values.keys() - fixed:
            values[name] = ca.SX.sym(name, *values[name].shape)
        values["offset"] *= 1.0 * ~plant.cyclic
        return Anchor(**values)

    @property
    def numbers(self) -> ca.SX:
        """All of it, as one column."""
        return ca.densify(ca.veccat(*(getattr(self, each.name) for each in fields(self))))

    @property
    def symbols(self) -> ca.SX:
        """Those of its ``numbers`` that are symbols."""
        return self.pick(self)

    def pick(self, other: Anchor) -> ca.SX:
        """Return the numbers that another anchor has where this one has symbols."""
        places = [i for i, each in enumerate(self.numbers.nonzeros()) if each.is_symbolic()]
        return other.numbers[places]

    def filled(self, values: ca.SX) -> Anchor:
        """Return the anchor with these values for its ``symbols``."""
        parts = [getattr(self, each.name) for each in fields(self)]
        return Anchor(*ca.substitute(parts, [self.symbols], [values]))

    def shaping_gain(self) -> ca.SX:
        """Return the gain that M̂, K̂ and Kd give: G K₀ = M̂M⁻¹K̂ − K, and K₁ = Kd GᵀM̂⁻¹M."""
        closed = self.shaped_mass @ graphs.solve_definite(self.mass, self.shaped_stiffness)
        momentum = graphs.solve_definite(self.shaped_mass, self.mass)
        position = graphs.least_squares(self.inputs, closed - self.stiffness)
        return ca.horzcat(position, self.damping @ self.inputs.T @ momentum)
