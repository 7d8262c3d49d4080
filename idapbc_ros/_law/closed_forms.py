"""The laws that need no integration: linear, fully actuated, and solved by hand."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._law.parts import Ingredients, Shaping


def linear(parts: Ingredients) -> Shaping:
    """u = u₀ − K (q, q̇), with its quadratic Ĥ. It matches only a plant that is linear."""
    plant, q = parts.plant, parts.q
    p = parts.rest_mass @ parts.qd
    return Shaping(
        effort=ca.DM(plant.linearisation.holding) - parts.gain @ ca.vertcat(q, parts.qd),
        inside=ca.SX(float(parts.design.matches)),
        defined=ca.SX(1),
        kinetic=ca.dot(p, graphs.solve_definite(parts.shaped_mass, p)) / 2,
        potential=ca.bilin(parts.shaped_stiffness, q, q) / 2,
        mass=parts.shaped_mass,
    )


def fully_actuated(parts: Ingredients) -> Shaping:
    """M̂ = M X M with X constant, so that Ĥ = ½ q̇ᵀX⁻¹q̇ + V̂ and the poles are the same everywhere.

    With every direction driven there is no PDE, and C and Kd(q) are chosen to leave
    q̈ = −X ∂qV̂ − M(0)⁻¹G(0) Kd G(0)ᵀM̂(0)⁻¹M(0) q̇.
    """
    plant, q, qd, free = parts.plant, parts.q, parts.qd, parts.free
    mass, _, inputs = plant.terms(q)
    rest_inverse = graphs.solve_definite(parts.rest_mass, ca.SX.eye(plant.n))
    mobility = rest_inverse @ parts.shaped_mass @ rest_inverse
    quadratic = linear(parts)
    potential = free.potential(quadratic.potential, free.energy_unit)
    levels = [energy / free.energy_unit for energy in (potential, quadratic.kinetic)]
    braking = ca.DM(plant.linearisation.inputs) @ (parts.gain[:, plant.n :] @ qd)
    acceleration = -mobility @ ca.gradient(potential, q)
    acceleration -= free.damping_gain(q, qd, levels) * (rest_inverse @ braking)
    force = plant.bias(q, qd) + mass @ acceleration
    gram = inputs.T @ inputs
    rest_pivot = ca.substitute(graphs.smallest_pivot(gram), q, 0 * q)
    return Shaping(
        effort=graphs.solve_definite(gram, inputs.T @ force),
        inside=graphs.smallest_pivot(gram) > 1e-10 * rest_pivot,
        defined=ca.SX(1),
        kinetic=quadratic.kinetic,
        potential=potential,
        mass=mass @ mobility @ mass,
    )


def by_hand(parts: Ingredients) -> Shaping:
    """The user's M̂, V̂ and Kd, at any underactuation.

    With x the part of v in G⊥ and Q = S(·,·,x), the driven part of the completed gyroscopic force
    is −Q (v + x), so no rank-3 tensor is formed.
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
    return Shaping(
        effort=left @ force - damping @ (inputs.T @ v),
        inside=definite,
        defined=definite,
        kinetic=ca.dot(v, mass @ qd) / 2,
        potential=potential,
        mass=shaped,
    )
