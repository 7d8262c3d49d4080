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


def scheduled(parts: LawInputs) -> Shaping:
    """The linear law with each column of K scheduled on the state, where it is tuned."""
    plain = linear(parts)
    if parts.design.matches or not parts.free.weights.has("schedule0"):
        return plain
    state = ca.vertcat(parts.q, parts.qd)
    change = (parts.free.schedule(parts.q, parts.qd) - 1) * state
    return replace(plain, correction=-parts.gain @ change)
