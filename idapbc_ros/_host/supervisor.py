"""The step behind a stream of messages: which to answer, and what time it is. No ROS is in it.

Each event returns the command to publish, or None for nothing. ``now`` is a steady wall clock and
serves only to notice silence; time steps come from the messages' stamps.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from idapbc_ros._host.machine import Machine
from idapbc_ros._host.messages import Matcher, UnusableError
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import Mode

Command = list[float] | None

# A state may come this many periods early and still be answered, so jitter skips none.
_EARLY = 1.5
# A state that only repeats the last is answered this often, in case the answer was lost.
_REMINDER = 0.05


class Supervisor:
    """Feeds one ``machine``, which starts out inactive. ``states`` came in ``clock`` seconds."""

    def __init__(self, blueprint: Blueprint, given: Mapping[str, Any]) -> None:
        self.machine = Machine(blueprint, given)
        self.settings, self._period = self.machine.settings, 1 / blueprint.design.rate
        self._matcher = Matcher(self.machine.plant.encoders)
        self._usable = self.machine.values["usable"]
        self._in_burst = self.machine.values["in_burst"]
        self.states, self.clock = 0, 0.0
        self._stamp = self._due = self._progress = self._answered = 0.0
        self._heard: float | None = None
        self._last: object = None
        self._frame: str | None = None
        self.machine.stop("not active")

    def state_time(self) -> float:
        """Return the last state's stamp, or zero."""
        return self._stamp

    def activate(self) -> None:
        """Start watching for a state to engage on. A latched trip needs ``reset`` or this."""
        self._heard, self._stamp = None, 0.0
        self.machine.stop("not active")
        self.machine.start()

    def reset(self) -> bool:
        """Clear a latched trip, and say whether there was one."""
        latched = self.machine.mode is Mode.LATCHED
        self.machine.reset()
        return latched

    def deactivate(self, reason: str) -> Command:
        """Stop, and return the safe effort."""
        self.machine.stop(reason)
        return self._command()

    def ramp_down(self, seconds: float) -> Command:
        """Return the next command once deactivated, while a velocity is on its way to zero."""
        before = self._command()
        self.machine.wait(seconds)
        return None if self._command() == before else self._command()

    def _trip(self, reason: str) -> Command:
        self.machine.fault(reason)
        return self._command()

    def _command(self) -> Command:
        return None if self.settings["dry_run"] else self.machine.command.tolist()

    def _waited(self, now: float) -> float:
        waited, self._heard = 0.0 if self._heard is None else now - self._heard, now
        return waited

    def on_tick(self, now: float) -> Command:
        """Notice silence, and repeat the safe effort while it lasts.

        Nothing is sent before the first state, since a simulator starts on the first command.
        """
        machine = self.machine
        if self._heard is None or machine.mode is Mode.INACTIVE:
            return None
        before = self._command()
        machine.wait(self._waited(now))
        silent = machine.values["silence"][0] > self.settings["state_timeout"]
        return self._command() if silent or self._command() != before else None

    def on_imu(self, reading: Sequence[float], frame: str) -> None:
        """Keep an IMU's reading for the next joint state. ``frame`` may name its link."""
        if frame != self._frame:
            self._frame = frame
            self.machine.mount(frame)
        self.machine.take_imu(reading)

    def on_state(
        self,
        names: list[str],
        position: Sequence[float],
        velocity: Sequence[float],
        stamp: float,
        now: float,
    ) -> Command:
        """Answer one joint state message."""
        machine = self.machine
        mode = machine.mode
        if mode is Mode.INACTIVE:
            return None
        try:
            state = self._matcher.read(names, position, velocity)
            if state and machine.plant.hardware.imu and self._frame is None:
                machine.explain("waiting for the IMU's first message")
                return None
            if state:
                return self._answer(state, stamp, now, mode)
            if self._heard is None:
                joints = ", ".join(machine.plant.encoders)
                machine.explain(f"waiting for joint states that name {joints}")
            return None
        except UnusableError as error:
            machine.complain(str(error))
            self._heard = now if self._heard is None else self._heard
            return self._trip(str(error)) if mode is Mode.BRAKING else self.on_tick(now)
        except Exception as error:
            return self._trip(f"exception: {type(error).__name__}: {error}")

    def _answer(
        self, state: tuple[list[float], list[float]], stamp: float, now: float, mode: Mode
    ) -> Command:
        machine, waited = self.machine, self._waited(now)
        if stamp and stamp < self._stamp - self._period:
            reason = f"the stamps went back, from {self._stamp:.3f} s to {stamp:.3f} s"
            self._stamp = self._due = stamp
            return self._trip(reason)
        if stamp and stamp <= self._stamp:
            pause = self.settings["pause_timeout"]
            if pause and now - self._progress > pause:
                machine.hear()
                return self._trip(f"the stamp has stood still for {pause:g} s")
            elapsed = 0.0
            due = repr(state) != repr(self._last) or now - self._answered >= _REMINDER
        else:
            elapsed, due = self._advance(stamp, now)
        machine.sense(*state, elapsed, waited)
        self._last = state
        # The last state of a burst is the newest, and nothing shows which one that is.
        due = due or bool(elapsed and self._in_burst[0])
        if not due and self._usable[0] and machine.mode is mode:
            return None
        self._answered = now
        return self._command()

    def _advance(self, stamp: float, now: float) -> tuple[float, bool]:
        """Return the time step, and whether the rate allows an answer. A zero stamp has no rate."""
        elapsed, due = now - self._progress if self.states else 0.0, True
        if stamp:
            elapsed = stamp - self._stamp if self._stamp else self._period
            self._stamp, due = stamp, stamp >= self._due - _EARLY * self._period
            if due:
                self._due = max(self._due, stamp) + self._period
        # A gap that is a timeout says nothing of the rate.
        self.clock += elapsed if elapsed <= self.settings["state_timeout"] else self._period
        self.states, self._progress = self.states + 1, now
        return elapsed, due
