"""What becomes of each start, with a slow one told from a lost one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.basin import Runs, decay_time, horizon, without_dry_friction

# A run that is neither home nor lost is followed for this many horizons.
_HORIZONS = 5
# A mode that takes longer than this many seconds to decay counts as undamped.
_UNDAMPED = 1e6
# Ĥ is checked at this many points between a state and the target.
_POINTS = 8


@dataclass(frozen=True)
class Sorted:
    """One truth for each start under each fate. Every start has exactly one fate.

    Attributes:
        prompt: It came home within the horizon.
        slow: It came home later.
        safe: Its time ran out in the safe region, from which it comes home.
        unsettled: Its time ran out anywhere else.
        lost: The step let go or did not engage, or a wheel left the floor.
        seconds: How long each run lasted.
    """

    prompt: Array
    slow: Array
    safe: Array
    unsettled: Array
    lost: Array
    seconds: Array

    @property
    def caught(self) -> Array:
        """Whether each start comes home, however slowly."""
        return np.asarray(self.prompt | self.slow | self.safe)


class Fates:
    """Runs a design from many starts, each for up to ``patience`` seconds.

    Args:
        design: The controller. Its dry friction is left out.
        safe_level: Ĥ at the edge of its safe region, if it has one.
    """

    def __init__(self, design: Design, safe_level: float | None = None) -> None:
        self._law = Law(without_dry_friction(design))
        plant, decay = design.plant, decay_time(design)
        self.horizon = horizon(design)
        # Waiting longer gains nothing if the slowest mode would hardly decay in that time.
        self.patience = self.horizon * (_HORIZONS if decay < self.horizon else 1)
        self._runs = Runs(self._law, seconds=self.patience)
        energy_falls = decay < _UNDAMPED and not plant.viscous[~plant.driven].any()
        self._safe_level = safe_level if energy_falls else None

    @property
    def native(self) -> bool:
        """Whether the runs are compiled."""
        return self._runs.native

    def __call__(self, starts: Array) -> Sorted:
        """Run from each start, which is measured from the equilibrium."""
        runs, rate = self._runs(starts), self._law.design.rate
        late = runs.steps > round(self.horizon * rate)
        still_going = ~runs.caught & (runs.steps >= self._runs.most_steps)
        safe = still_going.copy()
        safe[still_going] = self._safe(starts[still_going]) | self._safe(runs.ends[still_going])
        return Sorted(
            prompt=runs.caught & ~late,
            slow=runs.caught & late,
            safe=safe,
            unsettled=still_going & ~safe,
            lost=~runs.caught & ~still_going,
            seconds=runs.steps / rate,
        )

    def _safe(self, states: Array) -> Array:
        """Say whether Ĥ is below the safe level, and falls along the line to the target."""
        if self._safe_level is None or not len(states):
            return np.zeros(len(states), bool)
        safe, outer = np.ones(len(states), bool), np.full(len(states), self._safe_level)
        for share in np.linspace(1, 0, _POINTS, endpoint=False):
            offset, velocity = np.hsplit(share * states, 2)
            position = offset + self._law.design.plant.equilibrium
            energy = self._law.value("energy", position, velocity)[:, 0]
            inside = self._law.value("inside", position, velocity)[:, 0] > 0
            safe &= inside & (energy <= outer + 1e-12)
            outer = energy
        return safe
