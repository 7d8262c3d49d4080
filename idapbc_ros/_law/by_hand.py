"""The law of a solution that the user gives as expressions."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._law.parts import LawInputs, Shaping


def by_hand(parts: LawInputs) -> Shaping:
    """The user's M̂, V̂ and Kd, at any underactuation.

    With x the part of v in G⊥ and Q = S(·,·,x), the driven part of the completed gyroscopic force
    is −Q (v + x), so no rank-3 tensor is formed. It holds the equilibrium, and no other anchor.
    """
    plant, q, qd, solution = parts.plant, parts.q, parts.qd, parts.design.solution
    if solution is None:
        raise ValueError("a design by hand has no expressions")
    mass, gradient, inputs = plant.terms(q)
    shaped, potential, damping = solution.terms(plant.joints, q + plant.equilibrium)
    left = graphs.solve_definite(inputs.T @ inputs, inputs.T)
    v = graphs.solve_definite(shaped, mass @ qd)
    x = v - inputs @ (left @ v)
    held = ca.SX.sym("held", plant.n)

    def slope(matrix: ca.SX, direction: ca.SX, vector: ca.SX) -> ca.SX:
        return ca.substitute(ca.jtimes(matrix @ held, q, direction), held, vector)

    def to_velocity(vector: ca.SX) -> ca.SX:
        return graphs.solve_definite(mass, shaped @ vector)

    target = ca.gradient(potential - ca.bilin(shaped, held, held) / 2, q)
    target = ca.substitute(target, held, v) + slope(mass, x, to_velocity(v + x)) / 2
    force = gradient - ca.gradient(ca.bilin(mass, qd, qd), q) / 2
    force += slope(shaped, to_velocity(x), v + x) / 2 - shaped @ graphs.solve_definite(mass, target)
    definite = (graphs.smallest_pivot(shaped) > 0) * (ca.norm_1(shaped) + potential**2 < ca.inf)
    definite *= parts.anchor.at_home
    return Shaping(
        effort=left @ force - damping @ (inputs.T @ v),
        inside=definite,
        defined=definite,
        kinetic=ca.dot(v, mass @ qd) / 2,
        potential=potential,
        mass=shaped,
    )
