"""The linear law."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._law.parts import LawInputs, Shaping


def linear(parts: LawInputs) -> Shaping:
    """u = u₀ − K (q, q̇), with its quadratic Ĥ. It matches only a plant that is linear."""
    q = parts.q
    p = parts.rest_mass @ parts.qd
    return Shaping(
        effort=parts.anchor.holding - parts.gain @ ca.vertcat(q, parts.qd),
        inside=ca.SX(float(parts.design.matches)),
        defined=ca.SX(1),
        kinetic=ca.dot(p, graphs.solve_definite(parts.shaped_mass, p)) / 2,
        potential=ca.bilin(parts.shaped_stiffness, q, q) / 2,
        mass=parts.shaped_mass,
    )


def scheduling(parts: LawInputs) -> ca.SX:
    """Return the effort that is added by scheduling each column of K on the state, if tuned."""
    if not parts.free.weights.has("schedule0"):
        return ca.SX.zeros(parts.plant.m)
    change = (parts.free.schedule(parts.q, parts.qd) - 1) * ca.vertcat(parts.q, parts.qd)
    return -parts.gain @ change


def scheduled(parts: LawInputs) -> Shaping:
    """The linear law with its ``scheduling``, unless it is exact."""
    plain = linear(parts)
    return plain if parts.design.matches else replace(plain, correction=scheduling(parts))
