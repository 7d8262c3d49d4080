"""Engaging only where the balancing law would catch the robot."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import Cause, Reason, is_for
from idapbc_ros._step.context import Context
from idapbc_ros._step.core import Core
from idapbc_ros._step.safety.engaging import Engaging, engages
from idapbc_ros._step.safety.lookahead import Lookahead
from idapbc_ros._step.safety.region import SafeRegion


class Catching(Engaging):
    """A state in the safe region will do at once. Any other is simulated ahead.

    A robot that a hand has just let go of near upright has no time for that, nor for gentleness.
    """

    def __init__(self, context: Context, core: Core, base: Base, blueprint: Blueprint) -> None:
        super().__init__(context, core, base)
        self._region = SafeRegion(context, core, blueprint)
        self._lookahead = Lookahead(context, core, blueprint, self._region)

    def surely_caught(self) -> ca.SX:
        """Return whether the state that the law last saw seems to be in the safe region."""
        return self._region.holds_last_evaluated()

    def forget(self) -> None:
        """Drop any prediction in progress."""
        self._lookahead.forget()

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off the positions of any prediction in progress."""
        self._lookahead.move_origin(shift)

    def _predict(self) -> None:
        region, lookahead, modes = self._region, self._lookahead, self.core.modes
        with self.when(both(self.ready, not_(engages(self.parameters, "envelope")))):
            region.test_state()
            unsafe = both(engages(self.parameters, "safe_region"), not_(region.holds_state))
            self._refuse_for([Cause(Reason.UNSAFE, unsafe), *self._too_strong()])
            self.ready = both(not_(self._refused), either(region.holds_state, self._base.in_hand()))
        with self.when(not_(either(self._refused, self.ready))):
            lookahead.look()
            self.ready = lookahead.caught
            # While the next prediction runs, the last refusal still stands.
            lost = either(lookahead.lost, is_for(modes.reason, Reason.UNCATCHABLE))
            modes.explain(
                choose(lost, Cause(Reason.UNCATCHABLE).record, Cause(Reason.LOOKING).record)
            )
        with self.when(either(self._refused, self.ready)):
            self.forget()

    def _too_strong(self) -> list[Cause]:
        """``gentle`` allows half of each limit, or with a larger load a fifth of what is left."""
        (least, most), holding = self.plant.effort_limits, self.core.setpoint.anchor.holding
        lower = ca.fmin(least / 2, holding + (least - holding) / 5)
        upper = ca.fmax(most / 2, holding + (most - holding) / 5)
        effort = self._region.effort
        strong = not_(both(effort > lower, effort < upper))
        strong = both(strong, engages(self.parameters, "gentle"), not_(self._base.in_hand()))
        return [Cause(Reason.TOO_STRONG, strong[j], value=effort[j]) for j in range(self.plant.m)]
