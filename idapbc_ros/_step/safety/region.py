"""Whether a state lies in the safe region."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core

_FEWEST_POINTS, _POINTS = 2, 8
# Ĥ may be low in far places too. Those are where its quadratic part is this many times the level.
_FAR = 9.0
# Ĥ may be wrong by this many roundings of the level.
_NOISE = 1000


class SafeRegion(StepStage):
    """The piece of {Ĥ ≤ level} around the setpoint. A design without one has an empty one.

    So has any other anchor than the equilibrium, for no level was searched for there.

    Attributes:
        holds_state: Whether the state that was last tested is inside.
        effort: The law's effort at that state.
    """

    holds_state = Output()
    effort = Output()
    _share = State()
    _outer_energy = State()

    def __init__(self, context: Context, core: Core, blueprint: Blueprint) -> None:
        super().__init__(context, "region")
        self._core = core
        level = blueprint.findings.safe_level
        self._least = blueprint.law.least_energy
        self._depth = -1.0 if level is None else level - self._least
        self.holds_state = False
        self.effort = np.zeros(self.plant.m)
        self._share = self._outer_energy = 0

    def _level(self) -> ca.SX:
        """Return the level, which falls with the room that the setpoint leaves to the stops."""
        plant, scale = self.plant, ca.SX(1)
        for i in np.flatnonzero(plant.cyclic & plant.limited).tolist():
            lower, upper = plant.joint_limits[:, i].tolist()
            here = self._core.setpoint.position[i]
            room = float(np.abs(plant.joint_limits[:, i] - plant.equilibrium[i]).min())
            scale = ca.fmin(scale, ca.fmin(here - lower, upper - here) / room)
        return self._least + choose(self._core.setpoint.anchor.at_home, self._depth * scale**2, -1)

    def holds_last_evaluated(self) -> ca.SX:
        """Return whether the state that the law last saw is inside, by that one evaluation."""
        law = self._core.law
        return both(law.inside, law.energy <= self._level(), self._is_near())

    def _is_near(self) -> ca.SX:
        error = self._core.law.error
        return ca.bilin(ca.DM(self.design.energy_hessian), error, error) / 2 <= _FAR * self._depth

    def test_state(self) -> None:
        """Test the present state. Ĥ must also fall all along a straight line to the setpoint.

        A small board has time for fewer points of that line, so it also asks that they be near.
        """
        law, observer, setpoint = self._core.law, self._core.observer, self._core.setpoint
        noise = max(1e-12, _NOISE * self.processor.rounding * self._depth)
        operations = law.operations()
        points = int(np.clip(self.processor.allowance / operations, _FEWEST_POINTS, _POINTS))
        self.holds_state = True
        self._share = 1
        self._outer_energy = self._level()
        with self.repeat("holds_state", points):
            offset = self.design.error(observer.position, setpoint.position)
            law.evaluate(self._share * ca.vertcat(offset, observer.velocity))
            self.effort = choose(self._share == 1, law.effort, self.effort)
            near = self._is_near() if points < _POINTS else True
            self.holds_state = both(law.inside, law.energy <= self._outer_energy + noise, near)
            self._core.allowance.spend(operations)
            self._share -= 1 / points
            self._outer_energy = law.energy
