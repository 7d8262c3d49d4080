"""When to publish the diagnostics, and what to log. No ROS is in it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from idapbc_ros._host import reporting
from idapbc_ros._host.health import Health, Status, going_badly


@dataclass(frozen=True)
class LogLine:
    """One line for the log."""

    is_error: bool
    text: str


class Reporter:
    """Reports at a steady pace, and sooner after a change. ``now`` is a steady clock in seconds."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._reported = self._logged = -math.inf
        self._last_situation: object = None
        self._message = ""
        self._trips = 0

    def _situation(self) -> object:
        machine = self._health.supervisor.machine
        health = machine.mode, machine.count("trips"), machine.count("faulty"), going_badly(machine)
        return health, machine.orders.moving, machine.count("pose"), machine.refusals

    def due(self, now: float) -> bool:
        """Return whether it is time for a report."""
        changed = self._situation() != self._last_situation
        period = reporting.SHORTEST_REPORT_PERIOD if changed else reporting.REPORT_PERIOD
        return now - self._reported >= period

    def report(self, now: float) -> tuple[Status, list[LogLine]]:
        """Return the diagnostics, and the log's lines for what is new."""
        machine = self._health.supervisor.machine
        status = self._health.status()
        is_error = status.level == "ERROR"
        lines = []
        # A trip that was followed at once by engaging has left no trace in the message.
        if machine.count("trips") > self._trips and not is_error:
            lines.append(LogLine(True, reporting.PAST_TRIP.format(last_trip=machine.last_trip)))
        while machine.unlogged:
            lines.append(LogLine(True, reporting.REFUSED.format(cause=machine.unlogged.popleft())))
        changed = self._situation() != self._last_situation
        may_log = changed or now - self._logged > reporting.LOG_PERIOD
        if may_log and status.message != self._message:
            lines.append(LogLine(is_error, status.message))
            self._logged = now
            self._message = status.message
        self._reported = now
        self._last_situation = self._situation()
        self._trips = machine.count("trips")
        return status, lines
