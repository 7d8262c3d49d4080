"""What the diagnostics say, with no ROS in it. Their keys and words are in ``reporting``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, Protocol

from idapbc_ros._host import reporting
from idapbc_ros._host.machine import Machine
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.sensing.observer_design import observer_for
from idapbc_ros._step.transitions import Mode

Level = Literal["OK", "WARN", "ERROR"]


class Source(Protocol):
    """A step with its parameters, which has had ``states`` in ``clock`` seconds."""

    machine: Machine
    settings: dict[str, Any]
    states: int
    clock: float


def needed_rate(blueprint: Blueprint) -> float:
    """Return the rate to warn below: half the design's, or more if the margins are thin.

    Holding an effort for a period delays it by half of one.
    """
    rate, found = blueprint.design.rate, blueprint.findings
    return min(
        max(rate / 2, 2 * found.lowest_rate, 1 / (found.delay_margin + 1 / rate)), 0.9 * rate
    )


def going_badly(machine: Machine) -> bool:
    """Return whether the step is engaged, and gives a warning as its reason."""
    return machine.mode is Mode.ENGAGED and machine.count("reason") != reporting.ALL_IS_WELL


@dataclass(frozen=True)
class Status:
    """One diagnostic status."""

    level: Level
    message: str
    values: dict[str, str]


class Health:
    """Gathers rate and compute time between reports, in constant memory."""

    def __init__(self, supervisor: Source) -> None:
        self.supervisor = supervisor
        blueprint = supervisor.machine.blueprint
        self._lowest, self._needed = blueprint.findings.lowest_rate, needed_rate(blueprint)
        self._states, self._clock = supervisor.states, supervisor.clock
        self._state_rate = 0.0
        self._calls, self._total, self._longest = 0, 0.0, 0.0

    def record(self, seconds: float, longest: float = 0.0) -> None:
        """Note how long one state took, or the mean and the longest of several."""
        self._calls, self._total = self._calls + 1, self._total + seconds
        self._longest = max(self._longest, seconds, longest)

    def status(self) -> Status:
        """Describe the time since the last report."""
        self._measure_rate()
        supervisor = self.supervisor
        machine = supervisor.machine
        dry_run = supervisor.settings["dry_run"]
        facts = {
            "mode": machine.mode_name,
            "reason": machine.reason,
            "last_trip": machine.last_trip,
            "trips": machine.count("trips"),
            "states": supervisor.states,
            "rate": self._true_rate(),
            "lowest_rate": self._lowest,
            "needed_rate": self._needed,
            "mean_us": 1e6 * self._total / max(self._calls, 1),
            "longest_us": 1e6 * self._longest,
            "saturated": machine.count("saturated"),
            "glitches": machine.count("glitches"),
            "repeats": machine.count("repeats"),
            "bursts": machine.count("bursts"),
            "in_domain": machine.inspect()[1],
            "dry_run": dry_run,
            "moving": machine.orders.moving,
            "pose": list(machine.plant.all_poses)[machine.count("pose")],
            "refusals": machine.refusals,
            "last_refusal": machine.last_refusal,
        }
        self._calls, self._total, self._longest = 0, 0.0, 0.0
        values = {key: text.format_map(facts) for key, text in reporting.DIAGNOSTICS}
        level, remark = self._judge(facts)
        message = machine.reason + (reporting.DRY_RUN if dry_run else "") + remark
        return Status(level, message, values | self._trim_values())

    def _measure_rate(self) -> None:
        states = self.supervisor.states - self._states
        span = self.supervisor.clock - self._clock
        if states >= reporting.RATE_STATES and span >= reporting.RATE_WINDOW:
            self._state_rate = states / span
            self._states = self.supervisor.states
            self._clock = self.supervisor.clock

    def _true_rate(self) -> float:
        """Return the rate of the states, or of the slowest sensor. It is 0 until measured."""
        period = float(self.supervisor.machine.values["sensor_period"][0])
        return min(self._state_rate, 1 / period) if period > 0 else self._state_rate

    def _trim_values(self) -> dict[str, str]:
        """Return what trim has found, and the offset that would make up for each wrong zero."""
        machine = self.supervisor.machine
        values = {name: reporting.TRIM_VALUE.format(value=x) for name, x in machine.trim.items()}
        for joint in machine.plant.joints:
            if (found := machine.trim.get(f"offset:{joint}")) is not None:
                offset = self.supervisor.settings[f"joints.{joint}.offset"] - found
                key = reporting.SUGGESTION_KEY.format(joint=joint)
                values[key] = reporting.SUGGESTION_VALUE.format(value=offset)
        return values

    def _judge(self, facts: dict[str, Any]) -> tuple[Level, str]:
        """Return the level, and what the message adds to the reason."""
        machine = self.supervisor.machine
        if machine.count("faulty"):
            untold = machine.last_trip and machine.last_trip != machine.reason
            return "ERROR", reporting.LAST_TRIP.format_map(facts) if untold else ""
        if 0 < facts["rate"] < self._needed:
            stale = facts["rate"] < reporting.STALE_SHARE * self._state_rate
            return "WARN", (reporting.TOO_STALE if stale else reporting.TOO_SLOW).format_map(facts)
        bounds = observer_for(machine.blueprint.design).bounds
        for (name, value), bound in zip(machine.trim.items(), bounds, strict=True):
            if abs(value) > reporting.TRIM_SHARE * bound:
                return "WARN", reporting.TRIM_AT_BOUND.format(name=name)
        if machine.mode is Mode.INACTIVE or going_badly(machine):
            return "WARN", ""
        passed = machine.check is not None and machine.check.passed
        fine = machine.mode in (Mode.ENGAGED, Mode.SWINGING) or machine.count("resting") or passed
        return "OK" if fine else "WARN", ""
