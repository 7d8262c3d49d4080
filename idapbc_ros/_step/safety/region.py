"""Whether a state lies in the safe region."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._step.blueprint import Blueprint

_POINTS = 8
# Ĥ may be low in far places too. Those are where its quadratic part is this many times the level.
_FAR = 9.0


class SafeRegion:
    """The piece of {Ĥ ≤ level} around the reference. A design without one has an empty one."""

    def __init__(self, program: Program, blueprint: Blueprint) -> None:
        self.program, self.m, self.design = program, program.variables, blueprint.design
        level, plant = blueprint.findings.safe_level, blueprint.design.plant
        self._least = blueprint.law.least_energy
        self._depth = -1.0 if level is None else level - self._least
        program.declare(in_region=0, share=0, outer_energy=0, first_effort=np.zeros(plant.m))

    def _level(self) -> ca.SX:
        """The region shrinks with the room that a moved reference leaves to the joint limits."""
        plant, scale = self.design.plant, ca.SX(1)
        for i in np.flatnonzero(plant.cyclic & plant.limited).tolist():
            (lower, upper), here = plant.joint_limits[:, i].tolist(), self.m.reference[i]
            room = float(np.abs(plant.joint_limits[:, i] - plant.equilibrium[i]).min())
            scale = ca.fmin(scale, ca.fmin(here - lower, upper - here) / room)
        return self._least + self._depth * scale**2

    def holds_query(self) -> ca.SX:
        """Return whether the state that the law last saw is inside, by one evaluation."""
        m = self.m
        near = ca.bilin(ca.DM(self.design.energy_hessian), m.query, m.query) / 2
        return m.inside * (m.energy <= self._level()) * (near <= _FAR * self._depth)

    def test_state(self) -> None:
        """Set ``in_region`` for the present state, and ``first_effort`` to the law's effort there.

        Ĥ must also fall all the way along a straight line to the reference.
        """
        m = self.m
        m.in_region, m.share, m.outer_energy = 1, 1, self._level()
        with self.program.repeat("in_region", _POINTS):
            m.query = m.share * ca.vertcat(self.design.error(m.position, m.reference), m.velocity)
            self.program.call("law")
            m.first_effort = ca.if_else(m.share == 1, m.answer, m.first_effort)
            m.in_region = m.inside * (m.energy <= m.outer_energy + 1e-12)
            m.share, m.outer_energy = m.share - 1 / _POINTS, m.energy
