"""Carrying a linear design from the centre of a family to any of its other equilibria.

What no input can change is the passive equation νᵀM q̈ + νᵀK q = 0. A matrix X takes that of a
station to that of the centre, which has the index 0, if [ν₀ᵀM₀; ν₀ᵀK₀] X = [α νᵀM; α νᵀK] for some
α. The station's law then makes X q move as q does at the centre. So it has the same poles, and its
shaped energy is the centre's, of X q and X q̇.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import LinearPart
from idapbc_ros._moving.chart import Station

_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Likeness:
    """X as ``there``, its inverse as ``back``, and its determinant as ``volume``."""

    there: ca.SX
    back: ca.SX
    volume: ca.SX

    @property
    def parts(self) -> list[ca.SX]:
        """Its attributes, in their order."""
        return [self.there, self.back, self.volume]

    @staticmethod
    def same(n: int) -> Likeness:
        """Return that of a station to itself."""
        return Likeness(ca.SX.eye(n), ca.SX.eye(n), ca.SX(1))


def passive_rows(station: Station) -> ca.SX:
    """Return [νᵀM; νᵀK]."""
    return ca.vertcat(station.passive.T @ station.mass, station.passive.T @ station.stiffness)


def least_change(rows: Array, reach: Array) -> Array:
    """Return a right inverse of the centre's passive rows, least in units of the envelope."""
    sizes = np.linalg.norm(rows * reach, axis=1) + 1e-300
    inverse = np.linalg.pinv(rows * reach / sizes[:, None], _RANK_TOLERANCE)
    return np.asarray(reach[:, None] * inverse / sizes)


def likeness(centre: ca.SX, inverse: ca.SX, station: Station, reach: Array) -> Likeness:
    """Return the X nearest to the identity, from the centre's rows and their ``least_change``.

    Where one passive joint is moved only through another, no X is exact, and this is the best.
    """
    passive, n = station.passive.size2(), len(reach)
    if not passive:
        return Likeness.same(n)
    rows, units = passive_rows(station), ca.diag(ca.DM(reach))
    factor = graphs.least_squares((rows[passive:, :] @ units).T, (centre[passive:, :] @ units).T).T
    change = ca.vertcat(factor @ rows[:passive, :], factor @ rows[passive:, :]) - centre
    inner = ca.SX.eye(2 * passive) + change @ inverse
    back = ca.SX.eye(n) - inverse @ ca.inv(inner) @ change
    volume = ca.det(inner) if passive <= 2 else ca.mmin(ca.fabs(ca.diag(ca.qr(inner)[1])))
    return Likeness(ca.SX.eye(n) + inverse @ change, back, volume)


def carried(linear: LinearPart, centre: Station, station: Station, like: Likeness) -> list[ca.SX]:
    """Return M̂, K̂, Kd and the gain at a station. ``linear`` may hold graph values.

    Forces are carried by Y = M X⁻¹M₀⁻¹, and efforts by Z, where Y G₀ = G Z.
    """
    n = station.mass.size1()
    forces = graphs.solve_definite(centre.mass, (station.mass @ like.back).T).T
    efforts = graphs.least_squares(station.inputs, forces @ centre.inputs)
    closed = forces @ (centre.stiffness + centre.inputs @ linear.gain[:, :n]) @ like.there
    position = graphs.least_squares(station.inputs, closed - station.stiffness)
    return [
        forces @ linear.shaped_mass @ forces.T,
        like.there.T @ linear.shaped_stiffness @ like.there,
        efforts @ linear.damping @ efforts.T,
        ca.horzcat(position, efforts @ linear.gain[:, n:] @ like.there),
    ]
