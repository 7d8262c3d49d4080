"""The step on a board, as if it ran here."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from idapbc_ros._host.machine import Machine
from idapbc_ros._link.board_orders import BoardOrders
from idapbc_ros._link.frames import Frame
from idapbc_ros._link.layout import STATUS_START, Layout, Order
from idapbc_ros._link.link import Link
from idapbc_ros._link.stamps import seconds_between
from idapbc_ros._step.causes import REASONS, Reason, describe
from idapbc_ros._step.transitions import Mode

_HALTED = (
    "the board was stopped, or heard nothing from the computer for longer than link_timeout; "
    "reset to start again"
)


class Mirror(Machine):
    """Shows the board's status, and passes orders on to it. Its own step only checks them.

    It is also the diagnostics' source: the board has taken ``states`` in ``clock`` seconds.
    """

    no_paths = (
        "the step on a board takes no path over the cable, for want of memory; send one point "
        "with no time, give step_on:=computer, or have the sketch call the step's follow"
    )

    def __init__(self, layout: Layout, given: Mapping[str, Any], link: Link) -> None:
        super().__init__(layout.blueprint, given)
        self._layout, self._link = layout, link
        self.values = self.values | {f.name: self.values[f.name].copy() for f, _ in layout.status}
        self._mode = self.values["mode"]
        self.orders = BoardOrders(self, self.orders, link)
        self.machine: Machine = self
        self._last_order = 0.0
        self.states, self.clock = 0, 0.0
        self._stamp: int | None = None
        self._absence = ""
        self._session, self._start = 0, [0.0, 0.0, 0.0]

    def take(self, status: Frame) -> tuple[float, float] | None:
        """Show a status. Return the mean and the longest of its steps' seconds, if it is sound."""
        numbers, start = np.array(status.reals), len(STATUS_START)
        ends = start + np.cumsum([size for _, size in self._layout.status])
        names = (field.name for field, _ in self._layout.status)
        found = dict(zip(names, np.split(numbers, [start, *ends])[1:], strict=False))
        last_order, steps, mean_us, longest_us, *refusal = numbers[:start].tolist()
        if not (self._is_sound(found, refusal) and np.isfinite(numbers[:start]).all()):
            return None
        if "odometry" in found:
            self._continue_odometry(found, status.session)
        for name, value in found.items():
            self.values[name][:] = value
        if refusal[0] and last_order not in (0, self._last_order):
            self.note_refusal(f"the board says: {describe(refusal, self.plant.joints)}")
        self._last_order = last_order
        if self._stamp is not None and not self._absence:
            self.states += int(steps)
            self.clock += seconds_between(self._stamp, status.stamp)
        self._stamp, self._absence = status.stamp, ""
        return 1e-6 * mean_us, 1e-6 * longest_us

    def _continue_odometry(self, found: dict[str, Any], session: int) -> None:
        """A board that is started again counts from zero, and the odometry must not jump."""
        if session != self._session:
            self._session, self._start = session, self.values["odometry"].tolist()
        (x, y, yaw), (ahead, left, turn) = self._start, found["odometry"]
        place = complex(x, y) + complex(ahead, left) * cmath.rect(1, yaw)
        found["odometry"] = [place.real, place.imag, yaw + turn]
        found["yaw"] = (yaw + found["yaw"] + math.pi) % math.tau - math.pi

    def _is_sound(self, found: dict[str, Any], refusal: list[float]) -> bool:
        """Return whether all that is used as an index or a count is one."""
        whole = [found[f.name][0] for f, _ in self._layout.status if f.kind != "real"]
        records = (found["reason"], found["last_trip"], refusal)
        return (
            all(map(math.isfinite, [*whole, *found.get("odometry", ())]))
            and found["mode"][0] in range(len(Mode))
            and found["pose"][0] in range(len(self.plant.all_poses))
            and all(r[0] in range(len(REASONS)) and r[1] in range(self.plant.n) for r in records)
        )

    def show_absence(self, why: str) -> None:
        """Say why the board's step cannot be seen. It has let go by now."""
        self._absence = why
        self.values["mode"][0], self.values["faulty"][0] = Mode.LATCHED, True
        self.values["moving"][0] = False

    def _words(self, name: str) -> str:
        if name == "reason" and self._absence:
            return self._absence
        return _HALTED if REASONS[self.count(name)] is Reason.HALTED else super()._words(name)

    def inspect(self) -> tuple[float, bool]:
        """Return Ĥ at the last state, and whether that state is in the domain."""
        return float(self.values["energy"][0]), bool(self.count("in_domain"))

    def steer(self, speed: float, turn: float) -> None:
        """Ask for a speed and a turn rate."""
        self._link.drive(speed, turn)

    def reset(self) -> None:
        """Start again, if the step is latched or waits after a fault."""
        self._link.order(Order.RESET, time.monotonic())

    def rest(self) -> None:
        """Bring the robot down gently, and then latch."""
        self._require_plan("the robot was asked to rest")
        self._link.order(Order.REST, time.monotonic())
