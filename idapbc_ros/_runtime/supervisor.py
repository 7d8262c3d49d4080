"""Every decision of the node, with no ROS in it: when to answer, to engage and to let go.

Each event returns the command to publish, or None for nothing. ``now`` is a steady wall clock and
serves only to notice silence; time steps come from the messages' stamps.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

from idapbc_ros._controller.controller import Controller
from idapbc_ros._errors import InputError
from idapbc_ros._runtime import settings as declared
from idapbc_ros._runtime.bringup import SignCheck
from idapbc_ros._runtime.sensors import Sensors, UnusableError
from idapbc_ros._runtime.workspace import Workspace

Command = list[float] | None

# A state may come this many periods early and still be answered, so jitter skips none.
_EARLY = 1.5
# A state that only repeats the last is answered this often, in case the answer was lost.
_REMINDER = 0.05


class Mode(Enum):
    """Only ``ENGAGED`` and ``CHECKING`` ever send anything but the safe effort."""

    INACTIVE = "inactive"
    WAITING = "waiting"
    ENGAGED = "engaged"
    CHECKING = "checking"
    LATCHED = "latched"


class Supervisor:
    """The state machine around one controller."""

    def __init__(self, controller: Controller, given: Mapping[str, Any]) -> None:
        design = controller._blueprint.design
        plant = design.plant
        self.controller = controller
        self.settings = settings = declared.resolve(
            [*declared.GENERAL, *declared.for_plant(plant)], given
        )
        if settings["dry_run"] and settings["bringup_check"]:
            raise InputError("bringup_check must drive the motors, so it cannot be a dry_run")
        self.sensors, self.workspace = Sensors(plant, settings), Workspace(controller, settings)
        self._period, self._limits = 1 / design.rate, plant.effort_limits.T.tolist()
        self._gains = [
            settings[f"motors.{n}.sign"] * settings[f"motors.{n}.scale"] for n in plant.inputs
        ]
        self._safe = [settings[f"motors.{name}.safe_effort"] for name in plant.inputs]
        self.mode, self.reason, self.faulty = Mode.INACTIVE, "not active", False
        self.last_trip, self.trips, self.saturated = "", 0, 0
        self.effort = list(self._safe)
        self.states, self.clock = 0, 0.0
        self.check: SignCheck | None = None
        self._stamp = self._due = self._progress = self._answered = 0.0
        self._heard: float | None = None
        self._problem, self._speeds = "", list[float]()
        # Whatever is built on first use must be built before the node is active.
        rest = plant.equilibrium
        for prepare in (controller.effort, controller.energy):
            prepare(rest, 0 * rest)
        controller.in_domain(rest)

    def activate(self) -> None:
        """Start watching for a state to engage on. A latched trip needs ``reset`` or this."""
        self._heard, self._problem, self._stamp = None, "", 0.0
        self.sensors.forget()
        self._wait()

    def reset(self) -> bool:
        """Clear a latched trip, and say whether there was one."""
        latched = self.mode is Mode.LATCHED
        if latched:
            self._wait()
        return latched

    def _wait(self) -> None:
        self.mode, self.reason, self.faulty = Mode.WAITING, "waiting for joint states", False
        if self.settings["bringup_check"]:
            self.check = SignCheck(self.controller._blueprint.design, self.settings["check_effort"])

    def deactivate(self, reason: str) -> Command:
        """Stop, and return the safe effort."""
        self.mode, self.reason, self.faulty = Mode.INACTIVE, reason, False
        return self._send(self._safe)

    def trip(self, reason: str) -> Command:
        """Let go because of a fault, and return the safe effort."""
        if self.mode is Mode.INACTIVE:
            return None
        if self.mode is not Mode.LATCHED:
            self.reason, self.faulty = reason, True
        if self.mode in (Mode.ENGAGED, Mode.CHECKING):
            self.last_trip, self.trips = reason, self.trips + 1
            latch = self.settings["latch"] or self.mode is Mode.CHECKING
            self.mode = Mode.LATCHED if latch else Mode.WAITING
        return self._send(self._safe)

    def on_tick(self, now: float) -> Command:
        """Notice silence, and repeat the safe effort while it lasts.

        Nothing is sent before the first state, since a simulator starts on the first command.
        """
        timeout = self.settings["state_timeout"]
        if self._heard is None or now - self._heard <= timeout:
            return None
        self.sensors.forget()
        cause = f": {self._problem}" if self._problem else ""
        return self.trip(f"timeout: no usable joint state for {timeout:g} s{cause}")

    def on_state(
        self,
        names: list[str],
        position: Sequence[float],
        velocity: Sequence[float],
        stamp: float,
        now: float,
    ) -> Command:
        """Answer one joint state message."""
        if self.mode is Mode.INACTIVE:
            return None
        try:
            state = self.sensors.read(names, position, velocity)
            if state is None:
                if self._heard is None:
                    self.reason = (
                        f"waiting for joint states that name {', '.join(self.sensors.joints)}"
                    )
                return None
            return self._on_usable(*state, stamp, now)
        except UnusableError as error:
            self._problem = str(error)
            self._heard = now if self._heard is None else self._heard
            return self.on_tick(now)
        except Exception as error:
            return self.trip(f"exception: {type(error).__name__}: {error}")

    def _on_usable(
        self, readings: list[float], speeds: list[float], stamp: float, now: float
    ) -> Command:
        waited = 0.0 if self._heard is None else now - self._heard
        late = self.on_tick(now) if self.mode in (Mode.ENGAGED, Mode.CHECKING) else None
        self._heard, self._problem = now, ""
        if stamp and stamp < self._stamp - self._period:
            reason = f"the stamps went back, from {self._stamp:.3f} s to {stamp:.3f} s"
            self._stamp = self._due = stamp
            self.sensors.forget()
            return self.trip(reason)
        if stamp and stamp <= self._stamp:
            pause = self.settings["pause_timeout"]
            if pause and now - self._progress > pause:
                return self.trip(f"the stamp has stood still for {pause:g} s")
            elapsed = 0.0
            same = readings == self.sensors.readings and repr(speeds) == repr(self._speeds)
            due = not same or now - self._answered >= _REMINDER
        else:
            elapsed, due = self._advance(stamp, waited)
            self._progress = now
        self.sensors.update(readings, speeds, elapsed)
        self._speeds = speeds
        command = self._decide(elapsed, due)
        if command is not None:
            self._answered = now
        return late if command is None else command

    def _advance(self, stamp: float, waited: float) -> tuple[float, bool]:
        """Return the time step, and whether the rate allows an answer. A zero stamp has no rate."""
        elapsed, due = waited, True
        if stamp:
            elapsed = stamp - self._stamp if self._stamp else self._period
            self._stamp, due = stamp, stamp >= self._due - _EARLY * self._period
            if due:
                self._due = max(self._due, stamp) + self._period
        self.states, self.clock = self.states + 1, self.clock + elapsed
        return elapsed, due

    def _decide(self, elapsed: float, due: bool) -> Command:
        sensors, workspace = self.sensors, self.workspace
        if self.mode is Mode.WAITING:
            self._try_to_engage()
        if self.mode is Mode.CHECKING and self.check:
            if reason := workspace.near_limit(sensors.position):
                return self.trip(f"bring-up check stopped: {reason}")
            if (effort := self.check.step(sensors.position, elapsed)) is not None:
                return self._send(effort) if due else None
            self.mode, self.reason, self.faulty = (
                Mode.LATCHED,
                self.check.result,
                not self.check.passed,
            )
            return self._send(self._safe)
        if self.mode is not Mode.ENGAGED:
            return self._send(self._safe) if due else None
        workspace.advance(min(elapsed, self.settings["state_timeout"]))
        if reason := workspace.fallen(sensors.position):
            return self.trip(reason)
        if not due:
            return None
        effort = self.controller.effort(
            workspace.shifted(sensors.position), sensors.velocity
        ).tolist()
        saturated = False
        for value, (lower, upper) in zip(effort, self._limits, strict=True):
            if not (lower <= value <= upper and math.isfinite(value)):
                return self.trip(f"the law gave an effort of {value}")
            saturated |= value in (lower, upper)
        self.saturated += saturated
        return self._send(effort)

    def _try_to_engage(self) -> None:
        sensors = self.sensors
        self.workspace.recentre(sensors)
        if self.check:
            self.mode, self.reason, self.faulty = Mode.CHECKING, "bring-up check running", False
        elif not sensors.settled:
            self.reason = "waiting for a velocity estimate"
        elif reason := self.workspace.refusal(sensors.position, sensors.velocity):
            self.reason = reason
        else:
            self.mode, self.reason, self.faulty = Mode.ENGAGED, "engaged", False

    def _send(self, effort: list[float]) -> Command:
        self.effort = effort
        if self.settings["dry_run"]:
            return None
        command = [gain * value + 0.0 for gain, value in zip(self._gains, effort, strict=True)]
        if not all(map(math.isfinite, command)):
            return self.trip("the scaled command overflowed")
        return command
