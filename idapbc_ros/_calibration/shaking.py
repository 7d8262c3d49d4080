"""Shaking one motor whose sign and strength are unknown, in the readings' own units.

Ever stronger pulses first show how its own joint answers. A mix of sine waves follows, under a
soft spring that keeps the joint in place. No sign is needed until the pulses have shown it.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import readings
from idapbc_ros._calibration.bench import State

# The most that is ever sent, and the first pulse, as shares of the present limit.
MOST, _FIRST = 0.5, 0.001
# Push, pull, pull, push: the joint ends where it began. The second round cancels any drift.
_PULSES = (1, -1, -1, 1, -1, 1, 1, -1)
_GROWTH, _MOST_ROUNDS = 1.6, 20
# As shares of a joint's room: enough for the pulses, too little, the aim of the waves, and too far.
_ANSWERED, _NO_ANSWER, _AIM, _TOO_FAR = 0.03, 0.003, 0.3, 0.8
# The waves, in natural frequencies, and how many radians of that they and the coasting last.
_WAVES, _SHAKING, _COASTING = np.geomspace(0.4, 4.5, 9), 70.0, 12.0
_PHASES, _SETTLING = np.pi * np.arange(len(_WAVES)) ** 2 / len(_WAVES), 4.0
# A reading that stands still for this many of those radians under the waves is dead.
_STUCK = 4.0
_SMOOTHING = 0.02
# A step of this share of the room is a glitch, unless it lasts for these seconds.
_JUMP, _BRIDGED = 0.1, 0.03
# The waves start at this share of their full size, which is twice the last pulse.
_FIRST_LEVEL = 0.08

STRAYED = "moved too far"
_Script = Generator[float, None, None]


class Follower:
    """The readings' distance from ``rest``, and its rate, free of wraps and glitches.

    ``room`` is how far each may go from there, and ``still`` the seconds since each last changed.
    """

    def __init__(self, rest: Array, wraps: Array, room: Array) -> None:
        self.rest, self.wraps, self.room = rest, wraps.copy(), room
        self.away, self.speed, self.still, self._doubted = np.zeros((4, len(rest)))
        self.time, self.step = np.nan, 0.0

    def take(self, state: State) -> None:
        """Take in a state."""
        self.step, self.time = float(np.nan_to_num(state.time - self.time)), state.time
        change = state.reading - self.rest - self.away
        for i in np.flatnonzero(self.wraps == 0):
            self.wraps[i] = readings.counter_wrap(change[i])
        change -= self.wraps * np.round(change / np.where(self.wraps, self.wraps, np.inf))
        self.still = (self.still + self.step) * (np.abs(change) < 1e-9 * self.room)
        jumped = np.abs(change - self.speed * self.step) > _JUMP * self.room
        self._doubted = (self._doubted + self.step) * jumped
        change = np.where(jumped & (self._doubted < _BRIDGED), self.speed * self.step, change)
        self.speed = (_SMOOTHING * self.speed + change) / (_SMOOTHING + self.step)
        self.away = self.away + change


@dataclass(frozen=True, eq=False)
class Motor:
    """The drive to shake.

    Attributes:
        index: Its place among the commands.
        joint: The index of the joint that it drives.
        limit: Its present limit, in its own units.
        takes_speed: Whether its command is a speed, and so the integral of a push.
    """

    index: int
    joint: int
    limit: float
    takes_speed: bool


class Shaker:
    """Call it with each state, until it gives None.

    Args:
        motor: The drive. The others get their ``safe`` commands.
        safe: Those commands.
        follower: The readings.
        frequency: The robot's natural frequency, in rad/s.
        rate: The states in a second.

    Attributes:
        path: The follower's ``away`` at each state.
        response: The joint's acceleration for a unit of push, in the reading's units, once known.
        failure: Why it stopped early, and the index of the joint that was the cause.
    """

    def __init__(
        self,
        motor: Motor,
        safe: Array,
        follower: Follower,
        frequency: float,
        rate: float,
    ) -> None:
        self._motor, self._safe, self._follower = motor, safe, follower
        self._room, self._frequency = follower.room, frequency
        self._pulse = max(round(0.4 * rate / frequency), 5) / rate
        self._period = 1 / rate
        self._most = MOST * motor.limit * (frequency if motor.takes_speed else 1)
        self._script, self._speed_command = self._shake(), 0.0
        self.path: list[Array] = []
        self.response = self._peak = 0.0
        self.failure: tuple[str, int] | None = None

    def _use(self) -> Array:
        """Return the share of each joint's room that is used, or soon will be."""
        away, speed = self._follower.away, self._follower.speed
        ahead = away + speed / self._frequency / 2
        return np.asarray(np.maximum(np.abs(away), np.abs(ahead)) / self._room)

    def __call__(self, state: State) -> Array | None:
        """Return the commands."""
        self._follower.take(state)
        self.path.append(self._follower.away)
        use, step = self._use(), self._frequency * self._follower.step
        # A swing passes through its rest twice in a cycle, so its peaks are remembered.
        self._peak = max(self._peak / (1 + step / 6), use.max())
        if use.max() > _TOO_FAR:
            self.failure = (STRAYED, int(use.argmax()))
        if self.failure or (push := next(self._script, None)) is None:
            return None
        motor, command = self._motor, self._safe.copy()
        self._speed_command += push * self._follower.step
        self._speed_command = float(
            np.clip(self._speed_command, *MOST * motor.limit * np.array([-1, 1]))
        )
        command[motor.index] = self._speed_command if motor.takes_speed else push
        return command

    def _shake(self) -> _Script:
        joint, size = self._motor.joint, _FIRST / MOST * self._most
        for _ in range(_MOST_ROUNDS):
            earlier = self.response
            yield from self._pulses(size)
            swing = abs(self.response) * size * self._pulse**2 / self._room[joint]
            enough = swing > _ANSWERED or size == self._most or self._peak > _AIM
            # A robot that is still swinging can pass for an answer once, but not twice alike.
            if swing > _NO_ANSWER and 1 / 3 < earlier / self.response < 3:
                if enough:
                    yield from self._waves(min(2 * size, self._most))
                    return
                yield from self._settle(size)
            size = size if enough else min(_GROWTH * size, self._most)
        self.failure = ("hardly answered its motor", joint)

    def _pulses(self, size: float) -> _Script:
        """Find the ``response``: two pulses move the joint by response × size × pulse²."""
        follower, marks = self._follower, []
        start = follower.time - self._period / 2
        for count, sign in enumerate(_PULSES, start=1):
            marks.append(follower.away[self._motor.joint])
            while follower.time < start + count * self._pulse:
                yield sign * size
        drift = follower.away[self._motor.joint] - marks[0]
        self.response = (marks[2] - marks[6] + drift / 2) / 2 / (size * self._pulse**2)
        self._speed_command = 0.0

    def _spring(self) -> float:
        """Return the push that brings the joint home, at half of the natural frequency."""
        follower, joint, frequency = self._follower, self._motor.joint, self._frequency
        # On a frozen reading, it would pull the joint away for good.
        if frequency * follower.still[joint] > 1:
            return 0.0
        wanted = -frequency * (frequency * follower.away[joint] / 4 + 0.7 * follower.speed[joint])
        return float(wanted / self.response)

    def _settle(self, size: float) -> _Script:
        """Take out the drift that the pulses leave, with no more than they had."""
        end = self._follower.time + _SETTLING / self._frequency
        while self._follower.time < end:
            yield float(np.clip(self._spring(), -size, size))

    def _waves(self, size: float) -> _Script:
        """The waves grow while the joints have room to spare, and shrink while they have not."""
        follower, joint, frequency = self._follower, self._motor.joint, self._frequency
        start, level = follower.time, 0.0
        while (angle := frequency * (follower.time - start)) < _SHAKING + _COASTING:
            step = frequency * follower.step
            if angle < _SHAKING and self._peak < _AIM:
                level = float(np.clip(level * (1 + step / 6), _FIRST_LEVEL, 1))
            else:
                level /= 1 + step * max(self._peak / _AIM, 1) / 3
            # Friction may hold the joint under weak waves, but not under the full ones.
            is_pushed = level == 1 or abs(follower.away[joint]) > _AIM * self._room[joint]
            if is_pushed and angle < _SHAKING and frequency * follower.still[joint] > _STUCK:
                self.failure = ("stopped answering its motor", joint)
                return
            # Where the waves' crests meet, their sum would be a sudden blow.
            waves = np.tanh(np.sin(_WAVES * angle + _PHASES) @ np.sqrt(_WAVES / _WAVES.sum()))
            yield float(np.clip(level * size * waves + self._spring(), -self._most, self._most))
