"""What moving each joint by hand shows: its wrap, its scale, and the room that it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import readings
from idapbc_ros._calibration.bench import Bench
from idapbc_ros._errors import DesignError
from idapbc_ros._law.design import TURN
from idapbc_ros._plant.plant import Plant

# The doubt in a scale: from a turn between two hangs, from a turn to a mark, and from stops.
_HANGING, _MARK, _STOPS = 0.002, 0.01, 0.03
# The doubt in the logarithm of a scale that has not been measured.
UNKNOWN = 1.5
_TRIES = 3
_SKIP = "Then press Enter, or type s if it cannot."


@dataclass(frozen=True)
class Moved:
    """One joint, as a hand has moved it.

    Attributes:
        factor: The radians or metres in one unit of the reading, with the sign that the hand gave.
        doubt: The deviation of that factor, as a share.
        source: How it was found.
        wrap: The period of the reading, or zero if it was not seen to wrap.
        ends: The least and the most reading that it may reach, unless it turns freely.
        last: Its reading at the end of the move. That and the ends are unwrapped alike.
        at_stops: Whether those ends are the spec's limits.
    """

    factor: float
    doubt: float
    source: str
    wrap: float
    last: float
    ends: tuple[float, float] | None = None
    at_stops: bool = False


class _Mover:
    """Has the user move one joint. Each way gives None if it is skipped."""

    def __init__(self, bench: Bench, plant: Plant, joint: int, scale: float, calm: float) -> None:
        self._bench, self._plant, self._joint = bench, plant, joint
        self._name, self._scale, self._calm = plant.joints[joint], scale, calm

    def _follow(self, text: str) -> tuple[Array, float, int, int] | None:
        """Return the readings around a move, their wrap, and how many came before and after it."""
        bench = self._bench
        for _ in range(_TRIES):
            before = bench.watch(self._calm)
            answer, during = bench.ask(f"{text} {_SKIP}", ("", "s"))
            if answer:
                return None
            after = bench.watch(self._calm)
            raw = np.concatenate([x.reading[:, self._joint] for x in (before, during, after)])
            path = readings.unwrapped(raw, wrap := readings.wrap_of(raw))
            unrest = min(np.ptp(path[: len(before.time)]), np.ptp(path[-len(after.time) :]))
            if len(np.unique(path)) > 10 and np.ptp(path) > 5 * unrest:
                return path, wrap, len(before.time), len(after.time)
            bench.user.say(f"The reading of '{self._name}' hardly changed. Is that the joint?")
        raise DesignError(f"the reading of '{self._name}' does not follow it; check its encoder")

    def turn(self) -> Moved | None:
        """A whole turn is 2π, whatever the description says."""
        hangs = self._plant.swinging[self._joint]
        end = "let it hang still again" if hangs else "stop at the very place where it began"
        text = f"Turn '{self._name}' once around, slowly, its positive way if you know that; {end}."
        for _ in range(_TRIES):
            if not (followed := self._follow(text)):
                return None
            path, wrap, before, after = followed
            first, last = (_middle(part) for part in (path[:before], path[-after:]))
            if abs(last - first) > 0.7 * np.ptp(path):
                doubt = _HANGING if hangs and not self._plant.driven[self._joint] else _MARK
                turn, doubt, source = self._rounded(abs(last - first), doubt, path, wrap)
                # A reading that starts at zero may wrap only on the other side of that.
                back = f"Turn '{self._name}' twice around the other way; {end}."
                if not wrap and (followed := self._follow(back)):
                    path, wrap = followed[:2]
                return Moved(np.sign(last - first) * TURN / turn, doubt, source, wrap, path[-1])
            self._bench.user.say("It came back, so that was no whole turn.")
        return None

    def _rounded(
        self, turn: float, doubt: float, path: Array, wrap: float
    ) -> tuple[float, float, str]:
        """Return the units in a turn, with their doubt and their source. Round ones are exact."""
        resolution, count = self._plant.hardware.resolution[self._joint], readings.count_of(path)
        counts = [round(TURN / resolution) * count] if resolution and count else []
        tiers = (
            ([wrap, *readings.USUAL_TURNS, TURN / self._scale], 3 * _MARK),
            (counts, 3 * _MARK),
            (readings.round_counts(turn) if readings.are_counts(path) else [], 2 * doubt),
        )
        for choices, share in tiers:
            if exact := readings.nearest(turn, choices, share):
                return exact, 0.0, f"a turn by hand read {turn:.5g}, which is taken as {exact:.6g}"
        return turn, doubt, f"a turn by hand read {turn:.5g}"

    def between_stops(self) -> Moved | None:
        """The stops are as far apart as the spec's limits, or nearly."""
        lower, upper = self._plant.joint_limits[:, self._joint]
        text = f"Push '{self._name}' to its lower stop, to its upper stop, and back to the middle."
        if not (followed := self._follow(text)):
            return None
        path, wrap = followed[:2]
        factor = np.sign(path.argmax() - path.argmin()) * (upper - lower) / np.ptp(path)
        source = f"the stops read {np.ptp(path):.5g} apart"
        return Moved(factor, _STOPS, source, wrap, path[-1], (path.min(), path.max()), True)

    def to_and_fro(self) -> Moved | None:
        """That shows only the room, so the scale is left to the shaking."""
        text = f"Move '{self._name}' as far as is safe each way, and back to the middle."
        if not (followed := self._follow(text)):
            return None
        path, wrap = followed[:2]
        source = "it has no whole turn or stop to measure by"
        return Moved(self._scale, UNKNOWN, source, wrap, path[-1], (path.min(), path.max()))

    def not_at_all(self) -> Moved | None:
        """A stepper or a worm gear cannot be pushed. It gets the room that is safe in any unit.

        A slide's unit is at most a metre, and a hinge's at most a turn.
        """
        plant, joint = self._plant, self._joint
        if not plant.driven[joint]:
            return None
        here = float(np.median(self._bench.watch(self._calm).reading[:, joint]))
        room = min(
            np.ptp(plant.joint_limits[:, joint]) / 4, np.pi if plant.revolute[joint] else 0.2
        )
        stated = self._scale != 1
        room /= self._scale if stated or not plant.revolute[joint] else TURN
        return Moved(self._scale, UNKNOWN, "no hand moved it", 0, here, (here - room, here + room))


def _middle(swinging: Array) -> float:
    return float(swinging.min() + swinging.max()) / 2


def move(bench: Bench, plant: Plant, joint: int, scale: float, calm: float) -> Moved:
    """Measure a joint in the best way that its owner can.

    Args:
        bench: The rig, at rest.
        plant: Its model.
        joint: The joint's index.
        scale: Its present scale.
        calm: The seconds of a whole swing.
    """
    mover, span = _Mover(bench, plant, joint, scale, calm), np.ptp(plant.joint_limits[:, joint])
    ways: list[Callable[[], Moved | None]] = []
    if plant.revolute[joint] and not span < TURN + 0.01:
        ways.append(mover.turn)
    if np.isfinite(span):
        ways.append(mover.between_stops)
    for way in (*ways, mover.to_and_fro, mover.not_at_all):
        if moved := way():
            return moved
    raise DesignError(f"'{plant.joints[joint]}' was not moved, so nothing is known of it")
