"""The step's test of the safe region, for many states at once."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.law import Law
from idapbc_ros._step.processor import COMPUTER
from idapbc_ros._step.safety.region import _NOISE, _POINTS


class RegionTest:
    """The piece of {Ĥ ≤ level} around the equilibrium. With no level it is empty.

    Ĥ may be low in far places too, so it must also fall along the straight line to the
    equilibrium, and that line must lie in the domain.
    """

    def __init__(self, law: Law, level: float | None) -> None:
        self._law, self._level = law, level
        self._values = law.of_state(law.inside, law.energy)

    def __call__(self, q: Array, qd: Array) -> Array:
        """Say for each row, with positions as the robot reports them, whether it is inside."""
        inside = np.zeros(len(q), bool)
        if self._level is None:
            return inside
        noise = max(1e-12, _NOISE * COMPUTER.rounding * (self._level - self._law.least_energy))
        states = np.hstack([self._law.value("q", q, qd), qd])
        rows = np.flatnonzero(np.isfinite(states).all(axis=1))
        outer = np.full(len(rows), self._level)
        for share in np.linspace(1, 0, _POINTS, endpoint=False):
            in_domain, energy = (x[:, 0] for x in graphs.rows(self._values, share * states[rows]))
            kept = (in_domain > 0) & (energy <= outer + noise)
            rows, outer = rows[kept], energy[kept]
        inside[rows] = True
        return inside
