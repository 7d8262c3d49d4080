"""Orders for the step on a board. They are checked here first, so that a refusal comes at once."""

from __future__ import annotations

import time
from collections.abc import Mapping

from idapbc_ros._errors import InputError
from idapbc_ros._host.machine import Machine
from idapbc_ros._host.orders import Orders
from idapbc_ros._link.layout import UNNAMED, Order
from idapbc_ros._link.link import Link
from idapbc_ros._step.causes import Reason
from idapbc_ros._step.transitions import Mode


class BoardOrders(Orders):
    """``mirror`` shows the board's status. ``own`` are the orders of a step that never runs."""

    def __init__(self, mirror: Machine, own: Orders, link: Link) -> None:
        super().__init__(own._design, own._executable, own._memory)
        self._mirror, self._own, self._link = mirror, own, link
        self._poses = list(mirror.plant.all_poses)

    @property
    def moving(self) -> bool:
        """Whether the board last said that an order is under way."""
        return bool(self._mirror.count("moving"))

    def _catch_up(self) -> None:
        """The sketch, or a restart, may have changed the board's pose."""
        pose = self._mirror.count("pose")
        if pose != self._values["pose"][0] and not self._link.has_orders:
            self._own.go(self._poses[pose])

    def aim(self, positions: Mapping[str, float], brisk: bool = False) -> None:
        """Send a target."""
        self._catch_up()
        self._own.check(positions)
        listed = [positions.get(joint, UNNAMED) for joint in self._plant.joints]
        self._link.order(Order.MOVE if brisk else Order.GLIDE, time.monotonic(), 0, listed)
        self._own.aim(positions)

    def stop(self) -> None:
        """Have the board end any move."""
        self._link.order(Order.STOP, time.monotonic())

    def go(self, name: str, brisk: bool = True) -> None:
        """Send a pose, to which the board always goes briskly."""
        self._own.check_pose(name)
        mirror, family_of = self._mirror, self._design.family_of
        leaves = family_of(name) != family_of(self._poses[mirror.count("pose")])
        driven = mirror.mode in (Mode.ENGAGED, Mode.SWINGING)
        if leaves and driven and not mirror.settings["swing_up"]:
            raise InputError(f"cannot go to '{name}': {Reason.NEEDS_SWING.value}")
        self._link.order(Order.GO, time.monotonic(), self._poses.index(name))
        self._own.go(name)
