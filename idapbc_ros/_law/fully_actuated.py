"""The law in closed form for a robot with every direction driven."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._law.linear import linear
from idapbc_ros._law.parts import LawInputs, Shaping


def fully_actuated(parts: LawInputs) -> Shaping:
    """M̂ = M X M with X constant, so that Ĥ = ½ q̇ᵀX⁻¹q̇ + V̂ and the poles are the same everywhere.

    With every direction driven there is no PDE, and C and Kd(q) are chosen to leave
    q̈ = −X ∂qV̂ − M(0)⁻¹G(0) Kd G(0)ᵀM̂(0)⁻¹M(0) q̇.
    """
    plant, q, qd, free = parts.plant, parts.q, parts.qd, parts.free
    mass, _, inputs = parts.terms()
    rest_inverse = graphs.solve_definite(parts.rest_mass, ca.SX.eye(plant.n))
    mobility = rest_inverse @ parts.shaped_mass @ rest_inverse
    quadratic = linear(parts)
    potential = free.potential(quadratic.potential, free.energy_unit)
    levels = [energy / free.energy_unit for energy in (potential, quadratic.kinetic)]
    braking = parts.anchor.inputs @ (parts.gain[:, plant.n :] @ qd)
    acceleration = -mobility @ ca.gradient(potential, q)
    acceleration -= free.damping_gain(q, qd, levels) * (rest_inverse @ braking)
    force = ca.substitute(plant.bias(q, qd), q, q + parts.anchor.offset) + mass @ acceleration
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
