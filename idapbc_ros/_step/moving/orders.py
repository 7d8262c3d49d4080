"""The entry points that say where the robot should go. One that is refused changes nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Input, Output
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.entries import entry
from idapbc_ros._step.moving.targets import Targets
from idapbc_ros._step.references.moving import Moving
from idapbc_ros._step.transitions import Mode


class Orders(StepStage):
    """Those that every robot takes.

    Attributes:
        wanted: A position for some joints, and NaN for the others.
        wanted_pose: The number of a pose.
        brisk: Whether to get there with a move, and not a glide.
        moving: Whether an order is under way, after ``review``.
        refused: Whether the last order was.
        refusal: The record of why.
        refusal_time: For a path, the time that this is about.
    """

    wanted = Input()
    wanted_pose = Input()
    brisk = Input()
    moving = Output()
    refused = Output()
    refusal = Output()
    refusal_time = Output()

    def __init__(self, context: Context, core: Core, targets: Targets, ways: Array) -> None:
        """``ways`` says, for each two families, whether the first leads to the second."""
        super().__init__(context, "orders")
        self._core = core
        self._targets = targets
        self._ways = ways
        self.wanted = self.plant.equilibrium
        self.wanted_pose = self.refusal_time = 0
        self.brisk = self.moving = self.refused = False
        self.refusal = np.zeros(4)

    def _answer(self, refused: ca.SX, record: ca.SX, time: ca.SX | float = 0.0) -> None:
        self.refused = refused
        self.refusal = record
        self.refusal_time = time

    @entry
    def locate(self) -> None:
        """Find the equilibrium that is ``wanted``, or else the nearest that can be held."""
        setpoint = self._core.setpoint
        self._targets.locate(self.wanted, setpoint.joint_target + setpoint.origin)
        self._answer(self._targets.missed, self._targets.miss)

    @entry
    def aim(self) -> None:
        """Make the equilibrium that is ``wanted`` the target."""
        setpoint = self._core.setpoint
        self.locate()
        with self.when(not_(self.refused)):
            setpoint.order(self._targets.nearest - setpoint.origin, self.brisk)

    @entry
    def review(self) -> None:
        """Set ``moving``."""
        setpoint, modes = self._core.setpoint, self._core.modes
        under_way = either(setpoint.ordered, setpoint.family != setpoint.wanted_family)
        self.moving = both(under_way, modes.among(Mode.WAITING, Mode.ENGAGED, Mode.SWINGING))

    @entry
    def stay(self) -> None:
        """Come to rest as soon as the limits allow, and hold that."""
        self._core.setpoint.stay(self._core.modes.among(Mode.ENGAGED))

    @entry
    def check_pose(self) -> None:
        """A robot that is being driven can leave its family only by a swing."""
        setpoint, family = self._core.setpoint, self._of_the_pose(self.design.family_of)
        leaves = both(
            self._core.modes.among(Mode.ENGAGED, Mode.SWINGING), family != setpoint.family
        )
        missing = (
            both(setpoint.family == a, family == b) for a, b in np.argwhere(~self._ways).tolist()
        )
        no_way = Cause(Reason.NO_WAY, both(leaves, either(*missing)))
        unasked = Cause(Reason.NEEDS_SWING, both(leaves, not_(self.parameters.swing_up)))
        self._answer(
            either(no_way.condition, unasked.condition),
            choose(no_way.condition, no_way.record, unasked.record),
        )

    @entry
    def go(self) -> None:
        """Make the ``wanted_pose`` the target."""
        setpoint, plant = self._core.setpoint, self.plant
        self.check_pose()
        with self.when(not_(self.refused)):
            pose = self._of_the_pose(plant.all_poses.__getitem__) - setpoint.origin
            setpoint.order(choose(plant.held, pose, setpoint.joint_target), self.brisk)
            setpoint.want(self.wanted_pose, self._of_the_pose(self.design.family_of))

    def _of_the_pose(self, value: Callable[[str], Any]) -> ca.SX:
        home, *others = self.plant.all_poses
        chosen = graphs.constant(value(home))
        for number, name in enumerate(others, start=1):
            chosen = choose(self.wanted_pose == number, value(name), chosen)
        return chosen


class OrdersWithPaths(Orders):
    """Those of a robot that has a joint to move."""

    def __init__(
        self, context: Context, core: Core, targets: Targets, ways: Array, moving: Moving
    ) -> None:
        super().__init__(context, core, targets, ways)
        self._moving = moving

    @entry
    def check_path(self) -> None:
        """Complete the rows that are lent, and choose their smoothing."""
        check = self._moving.path_check
        self._moving.check_path()
        self._answer(check.smoothing == 0, check.refusal, check.refusal_time)

    @entry
    def begin_path(self) -> None:
        """Follow the rows that are lent, with the smoothing that their check chose."""
        self._moving.begin_path()
