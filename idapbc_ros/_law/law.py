"""The whole command: angles wrapped, the shaping law in its domain, friction cancelled, limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import casadi as ca

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.anchor import Anchor
from idapbc_ros._law.design import Design
from idapbc_ros._law.free import Weights
from idapbc_ros._law.kinds import KINDS
from idapbc_ros._law.linear import linear
from idapbc_ros._law.parts import LawInputs
from idapbc_ros._plant import drives, traction


def _finite(values: ca.SX) -> ca.SX:
    return ca.norm_1(values) < ca.inf


class Law:
    """The graph of one design, in the symbols ``q`` (from the equilibrium) and ``qd``.

    A ``compact`` one gives the same numbers from a fifth of the code, in a few more operations.
    One with an ``anchor`` of symbols holds whichever equilibrium those are given.
    """

    def __init__(
        self,
        design: Design,
        weights: Weights | None = None,
        compact: bool = False,
        anchor: Anchor | None = None,
    ) -> None:
        self.design, self.anchor, self._compact = design, anchor, compact
        self._evaluators: dict[str, tuple[ca.Function, evaluation.Evaluator]] = {}
        parts = LawInputs(design, weights or Weights(design.weights), compact, anchor)
        self.q, self.qd = parts.q, parts.qd
        shaping, fallback = KINDS[design.kind].build(parts), linear(parts)
        shaped = parts.anchor.shaped
        shaping = replace(shaping, inside=shaping.inside * shaped, defined=shaping.defined * shaped)
        self.inside = shaping.inside
        self.shaping_effort = shaping.effort
        inner = shaping.effort + shaping.correction
        usable = shaping.inside * _finite(inner)
        outer = fallback.effort + shaping.correction * (shaping.excess is None)
        if shaping.outside is not None:
            outer = shaping.outside
        elif shaping.excess is not None and parts.free.weights.has("outer.handover"):
            state = parts.free.outer_factors(self.q, self.qd) * ca.vertcat(self.q, self.qd)
            outer = parts.anchor.holding - parts.gain @ state
            blend = outer + parts.free.handover(shaping.excess) * (inner - outer)
            outer = ca.if_else(shaping.defined * _finite(blend), blend, outer)
        self.friction = design.friction(self.qd)
        self.demand = ca.if_else(usable, inner, outer) + self.friction
        self.potential = ca.if_else(shaping.defined, shaping.potential, fallback.potential)
        self.energy = self.potential + ca.if_else(
            shaping.defined, shaping.kinetic, fallback.kinetic
        )
        self.mass = ca.if_else(shaping.defined, shaping.mass, fallback.mass)
        if compact:
            self._make_subroutine()
        self.command = self.limited(self.demand, self.q, self.qd)

    def _make_subroutine(self) -> None:
        """Let the step and the bare law share one copy of the code."""
        state, size = ca.vertcat(self.q, self.qd), self.demand.numel()
        result = ca.vertcat(self.demand, self.energy, self.inside)
        state = ca.vertcat(state, graphs.other_symbols(result, state))
        result = graphs.subroutine("law", state, result)(state)
        self.demand, self.energy, self.inside = result[:size], result[size], result[size + 1]

    @property
    def in_domain(self) -> ca.SX:
        """Whether the shaping law applies in this pose. A fitted one also needs a low speed."""
        fitted = self.design.kind == "fitted"
        return ca.substitute(self.inside, self.qd, 0 * self.qd) if fitted else self.inside

    def limited(self, demand: ca.SX, offset: ca.SX, velocity: ca.SX) -> ca.SX:
        """Return the nearest effort that the drives and any tyres can give, or to zero.

        The latter is for a demand that is not finite.
        """
        demand = ca.if_else(_finite(demand), demand, 0)
        return self._on_the_ground(ca.vertcat(offset, velocity, demand))[:-1]

    def lifts_off(self, effort: ca.SX, offset: ca.SX, velocity: ca.SX) -> ca.SX:
        """Return whether an effort that the drives can give takes a wheel off the floor."""
        return self._on_the_ground(ca.vertcat(offset, velocity, effort))[-1]

    @cached_property
    def _on_the_ground(self) -> Callable[[ca.SX], ca.SX]:
        """Those two share the wheels' loads, of which a ``compact`` law has one copy."""
        plant = self.design.plant
        given = ca.SX.sym("given", 2 * plant.n + plant.m)
        offset, velocity, demand = ca.vertsplit(given, [0, plant.n, 2 * plant.n, given.numel()])
        bounded = drives.clip(demand, *drives.effort_bounds(plant, velocity))
        lifting = plant.lifts_off(offset, velocity, bounded - traction.drag(plant, velocity), 0)
        result = ca.vertcat(drives.nearest_effort(plant, offset, velocity, demand), lifting)
        if self._compact and plant.base.mobile:
            return graphs.subroutine("limited", given, result)
        return cast(Callable[[ca.SX], ca.SX], graphs.function([given], [result]))

    def of_state(self, *outputs: ca.SX) -> ca.Function:
        """Return a function of (q, q̇) as one vector, measured from the equilibrium."""
        return graphs.function([ca.vertcat(self.q, self.qd)], self._at_equilibrium(outputs))

    def _at_equilibrium(self, outputs: Sequence[ca.SX]) -> list[ca.SX]:
        values = [ca.SX(output) for output in outputs]
        if self.anchor is None:
            return values
        home = Anchor.at_equilibrium(self.design, Weights({}))
        return list(ca.substitute(values, [self.anchor.symbols], [self.anchor.pick(home)]))

    def reported(self, *outputs: ca.SX) -> ca.Function:
        """Return a function of q as the robot reports it, and q̇."""
        position = ca.SX.sym("position", self.q.numel())
        error = self.design.error(position, self.design.plant.equilibrium)
        values = ca.substitute(self._at_equilibrium(outputs), [self.q], [error])
        return graphs.function([position, self.qd], values)

    @cached_property
    def effort(self) -> ca.Function:
        """The command, as a function of the reported state."""
        return self.reported(self.command)

    @cached_property
    def least_energy(self) -> float:
        """Ĥ at the equilibrium. It is zero except in some designs by hand."""
        return float(self.of_state(self.energy)(0))

    def value(self, name: str, q: Array, qd: Array) -> Array:
        """Evaluate one of this law's attributes at a reported state, or at one in each row."""
        if name not in self._evaluators:
            function = self.reported(getattr(self, name))
            self._evaluators[name] = function, evaluation.buffered(function)
        function, single = self._evaluators[name]
        return single(q, qd) if q.ndim == 1 else graphs.rows(function, q, qd)[0]
