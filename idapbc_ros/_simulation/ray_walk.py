"""Walking out along a ray from the equilibrium, to where the energy argument ends."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.program import Program
from idapbc_ros._graphs.stage import Input, Output, Stage, State, routine

# The radius grows by this factor until a point is bad.
_STRIDE = 1.4


class RayWalk(Stage):
    """Strides out while the energy rises and every rule holds, and then halves the last stride.

    Attributes:
        start: The ray's direction.
        weights: The values of the energy's free symbols.
        level: The most energy that is allowed.
        nearest: The first radius.
        halvings: How many are left to do.
        good: The largest radius that has been found good.
        energy: The energy there.
        broken: The number of the rule that ends the ray, counted from 1, or 0 for the energy.
    """

    start = Input()
    weights = Input()
    level = Input()
    nearest = Input()
    halvings = Input()
    good = Output()
    energy = Output()
    broken = Output()
    done = Output()
    _bad = State()

    def __init__(self, state: ca.SX, symbols: ca.SX, energy: ca.SX, rules: Sequence[ca.SX]) -> None:
        """``energy`` and ``rules`` are graphs in ``state`` and the free ``symbols``."""
        super().__init__(Program(), "ray")
        self._symbols = ca.vertcat(state, symbols)
        self._graphs = [energy, *map(ca.SX, rules)]
        self.start = np.zeros(state.numel())
        self.weights = np.zeros(symbols.numel())
        self.level = self._bad = np.inf
        self.nearest = self.halvings = self.good = self.energy = self.broken = 0
        self.done = False

    @routine
    def probe(self) -> None:
        """Try one more radius."""
        growing = self._bad == ca.inf
        further = ca.fmax(_STRIDE * self.good, self.nearest)
        radius = choose(growing, further, (self.good + self._bad) / 2)
        values = ca.vertcat(radius * self.start, self.weights)
        energy, *holds = ca.substitute(self._graphs, [self._symbols], [values])
        broken = ca.SX(0)
        for number, rule in reversed(list(enumerate(holds, start=1))):
            broken = choose(rule, broken, number)
        fine = both(broken == 0, energy > self.energy, energy <= self.level)
        self.good = choose(fine, radius, self.good)
        self.energy = choose(fine, energy, self.energy)
        self._bad = choose(fine, self._bad, radius)
        self.broken = choose(fine, self.broken, broken)
        self.halvings -= not_(growing)
        self.done = self.halvings <= 0
