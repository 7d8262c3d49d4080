"""Where the balancing law holds the robot now. The references move it."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import choose
from idapbc_ros._graphs.stage import Constant, Input, Output, State
from idapbc_ros._law.design import TURN
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.safety.rules import Rules

# A target may be at most this far from zero, and this far from a pose that cannot move.
_FARTHEST, _ROUNDING = 1e9, 1e-9


class Setpoint(StepStage):
    """The law is u = u* + law(q − q* − lean, q̇ − q̇*).

    Attributes:
        joint_target: Where the user wants the robot to be.
        position: q*.
        velocity: q̇*.
        lean: The (q, q̇) beside those at which the robot speeds up as q̇* does.
        effort: u*, the effort that keeps it there.
        lowest_target: The least that each target may be, once ``find_range`` has run.
        highest_target: The most.
        origin: The true position from which all of the step's are measured.
    """

    joint_target = Input()
    position = Output()
    velocity = Output()
    lean = Output()
    effort = Output()
    lowest_target = Output()
    highest_target = Output()
    origin = Output()
    _origin_turns = State()

    def __init__(
        self, context: Context, rules: Rules, target: Sequence[float], feeds_forward: bool
    ) -> None:
        """Unless a reference ``feeds_forward``, q̇*, the lean and u* are zero and cost nothing."""
        super().__init__(context, "setpoint")
        self._rules = rules
        self.joint_target = target
        self.position = self.lowest_target = self.highest_target = self.plant.equilibrium
        self.origin = self._origin_turns = np.zeros(self.plant.n)
        zeros = [np.zeros(size) for size in (self.plant.n, 2 * self.plant.n, self.plant.m)]
        self.velocity, self.lean, self.effort = zeros if feeds_forward else map(Constant, zeros)

    def place(self, position: ca.SX) -> None:
        """Set q*."""
        self.position = position

    def aim(self, target: ca.SX) -> None:
        """Set the target."""
        self.joint_target = target

    def move_origin(self, shift: ca.SX) -> None:
        """Take a multiple of 2π off q* and the target. A free coordinate has neither."""
        self._origin_turns += ca.floor(shift / TURN + 0.5)
        self.origin = TURN * self._origin_turns
        self.position -= choose(self.plant.held, shift, 0)
        self.joint_target -= choose(self.plant.held, shift, 0)

    def feed_forward(self, velocity: ca.SX, lean: ca.SX, effort: ca.SX) -> None:
        """Set q̇*, the lean and u*."""
        self.velocity = velocity
        self.lean = lean
        self.effort = effort

    def find_range(self) -> None:
        """Set the range of each target. Only a coordinate that the dynamics ignore can move."""
        lowest, highest = ca.SX.zeros(self.plant.n), ca.SX.zeros(self.plant.n)
        for i, home in enumerate(self.plant.equilibrium.tolist()):
            lowest[i], highest[i] = home - _ROUNDING, home + _ROUNDING
            if self.plant.movable[i]:
                lowest[i], highest[i] = self._rules.lines(i, 2 * self.parameters.limit_margin)
        self.lowest_target = ca.fmax(lowest, -_FARTHEST)
        self.highest_target = ca.fmin(highest, _FARTHEST)
