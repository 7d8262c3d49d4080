"""The law for several passive directions, from a polynomial Ĥ = V̂(q) + ½ q̇ᵀW(q) q̇.

W is M M̂⁻¹M. With B = M⁻¹G and y = BᵀW q̇, the plant gives dĤ/dt = y·u + ρ(q, q̇). The matching
conditions say that ρ vanishes where y does, and the law cancels all the rest of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both
from idapbc_ros._law.linear import linear, scheduling
from idapbc_ros._law.parts import LawInputs, Shaping
from idapbc_ros._law.polynomial import sparse
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant

# V̂ is tried at these shares of the way to q, so that a hollow beyond a ridge does not count.
_ON_THE_WAY = (1.0, 0.85, 0.7, 0.55, 0.4)
# The law has faded out once its anchor is this share of the polynomial's radius from home.
_OFF_HOME = 0.05
_MOST_OF_THE_ROOM = 0.999


@dataclass(frozen=True, eq=False)
class Energy:
    """Ĥ = ``potential`` + ½ ηᵀ``weight`` η on a plant, with η = ``frame`` q̇.

    The potential and the weight are graphs in the symbol ``q``.
    """

    plant: Plant
    q: ca.SX
    frame: Array
    potential: ca.SX
    weight: ca.SX

    def _response(self, force: ca.SX) -> ca.SX:
        """Return the η̇ that a force gives."""
        return sparse(self.frame) @ graphs.solve_definite(self.plant.terms(self.q)[0], force)

    def _velocity(self, eta: ca.SX) -> ca.SX:
        return sparse(np.linalg.inv(self.frame)) @ eta

    def _drift(self, eta: ca.SX) -> ca.SX:
        """Return η̇ with no effort."""
        return -self._response(self.plant.bias(self.q, self._velocity(eta)))

    def idle_rate(self, eta: ca.SX) -> ca.SX:
        """Return ρ, which is dĤ/dt with no effort."""
        held = ca.SX.sym("eta", eta.numel())
        energy = self.potential + ca.bilin(self.weight, held, held) / 2
        rate = ca.jtimes(energy, self.q, self._velocity(held))
        return ca.substitute(rate + ca.bilin(self.weight, held, self._drift(held)), held, eta)

    def effort(self, qd: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the effort u that shapes the energy, and y.

        Split q̇ into a, where y is zero, and B (BᵀWB)⁻¹ y. Then ρ(q̇) − ρ(a) is the work of a force
        on that second part, which u cancels. So dĤ/dt = ρ(a), which is what the fit has left.
        """
        q, weight, n = self.q, self.weight, self.plant.n
        eta, inputs = sparse(self.frame) @ qd, self._response(self.plant.terms(q)[2])
        output, gram = inputs.T @ (weight @ eta), inputs.T @ weight @ inputs
        passive = eta - inputs @ graphs.solve_definite(gram, output)
        a, both_parts = ca.SX.sym("a", n), ca.SX.sym("both", n)
        slope = ca.gradient(self.potential + ca.bilin(weight, a, a) / 2, q)
        force = sparse(np.linalg.inv(self.frame).T) @ slope + weight @ self._drift(eta)
        force += ca.jtimes(weight, q, qd) @ both_parts / 2
        force += ca.gradient(ca.bilin(weight, a, self._drift(both_parts)), both_parts) / 2
        force = ca.substitute([force], [a, both_parts], [passive, eta + passive])[0]
        return -graphs.solve_definite(gram, inputs.T @ force), output


def _fitting_in(parts: LawInputs, shaping: ca.SX, damping: ca.SX) -> ca.SX:
    """Return the damping, scaled down as a whole to the room that ``shaping`` leaves.

    Where Kd couples the inputs, clipping them one by one could make Ĥ rise. The factor is even in
    q̇, so the damping stays odd.
    """
    if parts.design.clips_each_input:
        return damping
    room = ca.inf
    for velocity in (parts.qd, -parts.qd):
        lower, upper = drives.effort_bounds(parts.plant, velocity)
        needed = shaping + parts.design.friction(velocity)
        room = ca.fmin(room, ca.fmin(upper - needed, needed - lower))
    excess = ca.mmax(ca.fabs(damping) / ca.fmax(_MOST_OF_THE_ROOM * room, 1e-30))
    return damping / ca.fmax(excess, 1)


def fitted(parts: LawInputs) -> Shaping:
    """The law up to the polynomial's ``level``. By its ``outer_level``, the gain has taken over.

    Beyond that level V̂ is the linear design's, but never less than the level.
    """
    plant, q, qd, polynomial = parts.plant, parts.q, parts.qd, parts.design.polynomial
    if polynomial is None:
        raise ValueError("a fitted design has no polynomial")
    anchor, home, n = parts.anchor, parts.design.linear, plant.n
    to_xi, frame = sparse(polynomial.frame[:n, :n]), polynomial.frame[n:, n:]
    by_degree, weight = polynomial.parts(to_xi @ q)
    heights = [
        sum((share**degree * part for degree, part in enumerate(by_degree)), ca.SX(0))
        for share in _ON_THE_WAY
    ]
    shaping, output = Energy(plant, q, frame, heights[0], weight).effort(qd)
    nonlinear = shaping + _fitting_in(parts, shaping, -ca.DM(home.damping) @ output)
    nonlinear -= plant.linearisation.holding - ca.DM(home.gain) @ ca.vertcat(q, qd)

    eta, height = sparse(frame) @ qd, ca.mmax(ca.vertcat(*heights))
    kinetic = ca.bilin(weight, eta, eta) / 2
    away, off_home = (ca.norm_2(to_xi @ x) / polynomial.radius for x in (q, anchor.offset))
    sound = both(away <= 1, height <= polynomial.outer_level, graphs.smallest_pivot(weight) > 0)
    fading = (height + kinetic - polynomial.level) / (polynomial.outer_level - polynomial.level)
    share = anchor.tuned * ca.fmax(1 - ca.fmax(fading, 0) - off_home / _OFF_HOME, 0)
    plain, scheduled, own = linear(parts), scheduling(parts), both(sound, anchor.at_home)
    blend = ca.if_else(both(sound, share > 0), share * (nonlinear - scheduled), 0)
    to_eta = sparse(np.linalg.inv(frame).T) @ plant.terms(q)[0]
    beyond = ca.fmax(plain.potential, polynomial.outer_level * anchor.at_home)
    return Shaping(
        effort=plain.effort + nonlinear,
        inside=both(own, fading <= 0),
        defined=ca.SX(1),
        kinetic=ca.if_else(own, kinetic, plain.kinetic),
        potential=ca.if_else(own, heights[0], beyond),
        mass=ca.if_else(own, to_eta.T @ graphs.solve_definite(weight, to_eta), plain.mass),
        outside=plain.effort + scheduled + blend,
    )
