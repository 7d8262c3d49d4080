"""The rig and the person beside it, as a calibration talks to them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError

# Seconds to wait for the first state, and for any later one while no motor is driven.
_FIRST_PATIENCE, _PATIENCE = 20.0, 2.0
_MOST_ROWS = 300_000


class State(NamedTuple):
    """Each encoder's position and speed in its own units, at a time in seconds.

    ``imu`` has the ten numbers of an IMU's last reading, if there is one.
    """

    time: float
    reading: Array
    speed: Array
    imu: Array = np.zeros(0)


class Link(Protocol):
    """A running rig. ``absence`` says why no state may have come.

    ``imu_frame`` is the frame that an IMU's messages name.
    """

    absence: str
    imu_frame: str

    def receive(self, seconds: float) -> State | None:
        """Wait at most so long for a state that is newer than the last, and finite."""

    def send(self, command: Array) -> None:
        """Send each drive a command in its own units."""


class User(Protocol):
    """The person at the rig."""

    def say(self, text: str) -> None:
        """Show a line."""

    def ask(self, text: str) -> None:
        """Show a question. What was typed before it does not answer it."""

    def answer(self) -> str | None:
        """Return the line that has been typed, or None at once if there is none yet."""


@dataclass(frozen=True, eq=False)
class Rows:
    """States, and the commands that answered them."""

    time: Array
    reading: Array
    command: Array
    imu: Array = field(default_factory=lambda: np.zeros(0))


class Bench:
    """Every command leaves through here, finite and within ``limits``: the least, and the most.

    Whenever nothing is being driven, each state is answered with the ``safe`` command. While
    something is, a pause of ``timeout`` seconds in the states ends it.
    """

    def __init__(self, link: Link, user: User, safe: Array, limits: Array, timeout: float) -> None:
        self.user, self.safe, self.limits = user, safe, limits
        self._link = link
        self._timeout, self._patience = timeout, max(_FIRST_PATIENCE, timeout)

    def _run(self, answer: Callable[[State], Array | None], driving: bool = False) -> Rows:
        """Answer states until that gives None. However this ends, the safe command comes last."""
        rows: deque[tuple[float, Array, Array, Array]] = deque(maxlen=_MOST_ROWS)
        try:
            while True:
                patience = self._timeout if driving and rows else self._patience
                if (state := self._link.receive(patience)) is None:
                    raise DesignError(self._link.absence)
                self._patience = max(_PATIENCE, self._timeout)
                command = answer(state)
                sound = command is not None and np.isfinite(command).all()
                sent = (
                    np.clip(command, *self.limits) if command is not None and sound else self.safe
                )
                self._link.send(sent)
                rows.append((state.time, state.reading, sent, state.imu))
                if not sound:
                    return Rows(*map(np.array, zip(*rows, strict=True)))
        finally:
            self._link.send(self.safe)

    def drive(self, answer: Callable[[State], Array | None]) -> Rows:
        """Send the commands that ``answer`` gives, until it gives None or the states pause."""
        return self._run(answer, driving=True)

    def watch(self, seconds: float) -> Rows:
        """Return the states of the coming seconds."""
        times: list[float] = []

        def answer(state: State) -> Array | None:
            times.append(state.time)
            return self.safe if times[-1] - times[0] < seconds else None

        return self._run(answer)

    def ask(self, text: str, choices: Sequence[str]) -> tuple[str, Rows]:
        """Return the first letter of an answer among ``choices``, and the states until it came."""
        typed = ""

        def answer(_: State) -> Array | None:
            nonlocal typed
            if (line := self.user.answer()) is None:
                return self.safe
            typed = line.strip().lower()[:1]
            if typed in choices:
                return None
            self.user.ask(text)
            return self.safe

        self.user.ask(text)
        rows = self._run(answer)
        return typed, rows

    def agrees(self, question: str) -> bool:
        """Ask for a yes or a no. Enter alone is neither."""
        return self.ask(f"{question} [y/n]", ("y", "n"))[0] == "y"
