"""What the diagnostics say, with no ROS in it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._runtime.causes import Mode
from idapbc_ros._runtime.observer_design import observer_for
from idapbc_ros._runtime.supervisor import Supervisor

# The rate is measured over at least this many seconds, so a simulator's first steps do not count.
RATE_WINDOW = 0.2


def needed_rate(blueprint: Blueprint) -> float:
    """Return the rate to warn below: half the design's, or more if the margins are thin.

    Holding an effort for a period delays it by half of one.
    """
    rate, found = blueprint.design.rate, blueprint.findings
    return min(
        max(rate / 2, 2 * found.lowest_rate, 1 / (found.delay_margin + 1 / rate)), 0.9 * rate
    )


@dataclass(frozen=True)
class Status:
    """One diagnostic status."""

    level: Literal["OK", "WARN", "ERROR"]
    message: str
    values: dict[str, str]


class Health:
    """Gathers rate and compute time between reports, in constant memory."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        blueprint = supervisor.machine.blueprint
        self._lowest, self._needed = blueprint.findings.lowest_rate, needed_rate(blueprint)
        self._states, self._clock = supervisor.states, supervisor.clock
        self._rate: float | None = None
        self._calls, self._total, self._longest = 0, 0.0, 0.0

    def record(self, seconds: float) -> None:
        """Note how long one state took."""
        self._calls, self._total = self._calls + 1, self._total + seconds
        self._longest = max(self._longest, seconds)

    def status(self) -> Status:
        """Describe the time since the last report."""
        supervisor, machine = self.supervisor, self.supervisor.machine
        states, span = supervisor.states - self._states, supervisor.clock - self._clock
        if states >= 5 and span >= RATE_WINDOW:
            self._rate, self._states, self._clock = (
                states / span,
                supervisor.states,
                supervisor.clock,
            )
        values = {
            "state": machine.mode_name,
            "reason": machine.reason,
            "last_trip": machine.last_trip,
            "trips": str(machine.count("trips")),
            "states": str(supervisor.states),
            "measured_rate_hz": f"{self._rate or 0:.1f}",
            "lowest_stable_rate_hz": f"{self._lowest:.1f}",
            "compute_time_mean_us": f"{1e6 * self._total / max(self._calls, 1):.1f}",
            "compute_time_max_us": f"{1e6 * self._longest:.1f}",
            "saturation_count": str(machine.count("saturated")),
            "in_domain": str(machine.inspect()[1]),
            "dry_run": str(supervisor.settings["dry_run"]),
        }
        values |= {name: f"{value:.4g}" for name, value in machine.trim.items()}
        for name in machine.plant.joints:
            if (found := machine.trim.get(f"offset:{name}")) is not None:
                parameter = f"joints.{name}.offset"
                values[f"suggested {parameter}"] = f"{supervisor.settings[parameter] - found:.5f}"
        self._calls, self._total, self._longest = 0, 0.0, 0.0
        message = machine.reason + (" (dry run)" if supervisor.settings["dry_run"] else "")
        if machine.count("faulty"):
            if machine.last_trip and machine.last_trip != machine.reason:
                message += f"; last trip: {machine.last_trip}"
            return Status("ERROR", message, values)
        if self._rate is not None and self._rate < self._needed:
            message += (
                f"; states come too slowly: {self._rate:.0f} Hz, where this controller should "
                f"have {self._needed:.0f} Hz and is unstable below {self._lowest:.0f} Hz"
            )
            return Status("WARN", message, values)
        bounds = observer_for(machine.blueprint.design).bounds
        for (name, value), bound in zip(machine.trim.items(), bounds, strict=True):
            if abs(value) > 0.99 * bound:
                return Status("WARN", f"{message}; trim has reached its bound for {name}", values)
        fine = machine.mode in (Mode.ENGAGED, Mode.SWINGING) or machine.count("resting")
        fine = fine or bool(machine.check and machine.check.passed)
        return Status("OK" if fine else "WARN", message, values)
