"""What the fit asks of Ĥ at one state on the edge of its level set."""

from __future__ import annotations

from itertools import combinations_with_replacement

import casadi as ca
import numpy as np
from scipy import linalg

from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.fitted import Energy
from idapbc_ros._law.polynomial import sparse
from idapbc_ros._plant import drives
from idapbc_ros._step import settings
from idapbc_ros._step.parameter import resolve
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._synthesis import defaults
from idapbc_ros._synthesis.fitting.terms import Terms

# V̂ must grow at least as this power of the distance, where the linear design's grows as the square.
_LEAST_GROWTH = 1.2
# Beside the linear design's: the least that W may shrink to, and the furthest that a ray may reach.
_LEAST_WEIGHT, _FURTHEST = 0.3, 2.4


class Conditions:
    """The matching conditions, which should be 0, and then some shares, which should be under 1.

    Ĥ enters by its *jet*: V̂ and then each coefficient of ηᵢηⱼ, each with its gradient by ξ.

    Attributes:
        equations: How many of the values belong to the matching conditions.
        values: A function of z, the jet, and the present scale of each entry of z.
        slopes: The same, with the Jacobian by the jet as a second result.
    """

    def __init__(self, design: Design, terms: Terms) -> None:
        self._design, n = design, design.plant.n
        self._q, self._qd, centre = (ca.SX.sym(name, n) for name in ("q", "qd", "centre"))
        self._scales = ca.SX.sym("scales", 2 * n)
        self._terms = terms
        jet, z = ca.SX.sym("jet", 1 + n, 1 + n * (n + 1) // 2), ca.SX.sym("z", 2 * n)
        self._z = sparse(terms.frame) @ ca.vertcat(self._q, self._qd)
        entries = jet.T @ ca.vertcat(1, self._z[:n] - centre)
        upper = ca.SX.zeros(n, n)
        for place, (i, j) in enumerate(combinations_with_replacement(range(n), 2), start=1):
            upper[i, j] = entries[place]
        self._energy = Energy(
            design.plant, self._q, terms.frame[n:, n:], entries[0], upper + upper.T
        )
        matching = self._matching()
        self.equations = matching.numel()
        values = ca.vertcat(matching, self._efforts(), self._room(), self._shape())
        values = ca.substitute(values, centre, self._z[:n])
        state = sparse(np.linalg.pinv(terms.frame)) @ z
        values = ca.cse(ca.substitute(values, ca.vertcat(self._q, self._qd), state))
        given = [z, ca.vec(jet), self._scales]
        self.values = graphs.function(given, [values])
        self.slopes = graphs.function(given, [values, ca.jacobian(values, ca.vec(jet)).T])

    def _matching(self) -> ca.SX:
        """Return ρ along velocities of unit energy at which y is zero, over the loop's frequency.

        Its part that is linear in the velocity is the potential condition, and its cubic part the
        kinetic one.
        """
        design, energy, n = self._design, self._energy, self._design.plant.n
        mass, _, inputs = design.plant.terms(self._q)
        passive = graphs.constant(linalg.null_space(design.plant.linearisation.inputs.T))
        passive -= inputs @ graphs.least_squares(inputs, passive)
        momenta = sparse(np.linalg.inv(energy.frame).T) @ mass @ passive
        axes: list[ca.SX] = []
        for axis in ca.horzsplit(graphs.solve_definite(energy.weight, momenta)):
            for earlier in axes:
                axis -= earlier * ca.bilin(energy.weight, earlier, axis)
            axes.append(axis / ca.sqrt(ca.bilin(energy.weight, axis, axis)))
        share = ca.SX.sym("share", len(axes))
        rate = energy.idle_rate(ca.horzcat(*axes) @ share)
        potential = ca.substitute(ca.gradient(rate, share), share, 0 * share)
        kinetic = []
        for mix in combinations_with_replacement(np.eye(len(axes)), 3):
            direction = 2 * np.sum(mix, axis=0) - 1  # A cubic that is zero at all these is zero.
            direction = ca.DM(direction / np.linalg.norm(direction))
            kinetic.append(ca.substitute(rate, share, direction) - ca.dot(potential, direction))
        distance = ca.sqrt(ca.sumsqr((self._scales * self._z)[:n]) + 0.1)
        frequency = np.linalg.norm(self._terms.frame[:n, :n] @ np.linalg.inv(energy.frame)) / n**0.5
        return ca.vertcat(potential / distance, *kinetic) / frequency

    def _efforts(self) -> ca.SX:
        """Return the share of each input's room that shaping needs. The damping gets the rest."""
        design, plant = self._design, self._design.plant
        effort = self._energy.effort(self._qd)[0] + design.friction(self._qd)
        lower, upper = drives.effort_bounds(plant, self._qd)
        left = ca.fmin(upper - effort, effort - lower)
        return ca.fmax(1 - left / np.minimum(defaults.headroom(plant), 1e100), 0)

    def _room(self) -> ca.SX:
        """Return the largest share that is used up of the way to a stop or a fall."""
        plant, rules = self._design.plant, Rules(self._design)
        position, margin = (
            self._q + plant.equilibrium,
            resolve(settings.GENERAL, {})["limit_margin"],
        )
        shares = [ca.mmax(ca.fabs(self._q) / rules.fall_bounds)]
        for i in np.flatnonzero(plant.limited).tolist():
            lines = np.array(rules.lines(i, margin)) - plant.equilibrium[i]
            shares.append(ca.mmax(self._q[i] / lines))
        for i, needed, room in rules.stopping(position, self._qd, margin):
            whole = np.abs(np.array(rules.lines(i, margin)) - plant.equilibrium[i]).min()
            shares.append(1 - (room - needed) / whole)
        return ca.mmax(ca.vertcat(*shares))

    def _shape(self) -> ca.SX:
        """Keep Ĥ a bowl, and not too unlike the linear design's."""
        energy, n = self._energy, self._design.plant.n
        growth = (ca.jtimes(energy.potential, self._q, self._q) + 2e-6) / (energy.potential + 1e-6)
        unit = ca.diag(1 / self._scales[n:])
        pivot = graphs.smallest_pivot(unit @ energy.weight @ unit)
        reach = ca.norm_2(self._scales * self._z) / _FURTHEST
        return ca.vertcat(1 + (_LEAST_GROWTH - growth) / 2, 1 + _LEAST_WEIGHT - pivot, reach)
