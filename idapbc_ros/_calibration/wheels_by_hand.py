"""What rolling a robot on wheels by hand shows: each encoder's sign, scale, wrap and side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._calibration import readings
from idapbc_ros._calibration.bench import Rows
from idapbc_ros._calibration.tipping import Hand, KnownImu, joined
from idapbc_ros._host import tilting
from idapbc_ros._host.nudging import Held
from idapbc_ros._law.design import TURN
from idapbc_ros._plant.rolling import HEADING

# Two wheels whose turns differ by under this share count alike.
_ALIKE = 0.08


@dataclass(frozen=True, eq=False)
class Encoders:
    """Arrays have an entry for each encoder, in the order of their names.

    Attributes:
        turns: How much each reading rises while its wheel makes a forward turn.
        wraps: Each one's period, or zero.
        crossed: Whether each is on the other's wheel.
        source: How the turns were found.
    """

    turns: Array
    wraps: Array
    crossed: bool
    source: str

    def forward(self, change: Array) -> Array:
        """Return the left and the right wheel's forward radians, from a change of the readings."""
        return np.asarray((TURN * change / self.turns)[:: -1 if self.crossed else 1])


def wraps_in(hand: Hand) -> Array:
    """Return the period at which each reading has been seen to wrap."""
    return np.array([readings.wrap_of(raw) for raw in joined(hand.log).reading.T])


def paths(rows: Rows, wraps: Array) -> Array:
    """Return the readings with no wraps or glitches."""
    pairs = zip(rows.reading.T, wraps, strict=True)
    return np.column_stack([readings.unwrapped(raw, wrap) for raw, wrap in pairs])


def tidied(turns: Array, hand: Hand, held: Held, present: Mapping[str, Any], share: float) -> Array:
    """Return each encoder's turn as a usual one, if one is within this share of it."""
    plant, sizes, tidy = held.plant, np.abs(turns), []
    if np.ptp(sizes) < _ALIKE * sizes.min():
        sizes[:] = sizes.mean()
    every = zip(sizes, joined(hand.log).reading.T, wraps_in(hand), strict=True)
    for j, (size, raw, wrap) in enumerate(every):
        usual = [wrap, *readings.USUAL_TURNS, TURN / present[f"wheels.{plant.inputs[j]}.scale"]]
        counts = []
        if resolution := plant.hardware.resolution[j]:
            counts = [round(TURN / resolution)]
        if readings.are_counts(raw):
            counts += [base * 2**power for base in (1, 200) for power in range(18)]
        exact = readings.nearest(size, usual, share) or readings.nearest(size, counts, share / 2)
        tidy.append(exact or size)
    return np.asarray(np.sign(turns) * tidy)


class Rolling:
    """Has the user roll the robot. ``track`` is then the true track over the description's."""

    def __init__(self, hand: Hand, held: Held, imu: KnownImu) -> None:
        self._hand, self._held, self._imu = hand, held, imu
        self.track = 1.0

    def _roll(self) -> Rows | str:
        left = self._held.plant.inputs[0]
        rows = self._hand.move(
            f"Note a spot on the tyre of '{left}'. Keep the robot upright, and roll it straight "
            "forward until that wheel has made exactly one turn."
        )[0]
        for name, path in zip(self._held.plant.inputs, rows.reading.T, strict=True):
            if len(np.unique(path)) < 10:
                return f"the reading of '{name}' does not follow its wheel; check its encoder"
        return rows

    def measure(self, turn: Rows, present: Mapping[str, Any]) -> Encoders:
        """``turn`` has the rows in which the robot was turned once to its left."""
        hand, rolling = self._hand, self._held.rolling
        roll: Rows = hand.insist(self._roll)
        # A reading that starts at zero may wrap only on the other side of that.
        if not wraps_in(hand).all():
            hand.move("Roll it back, about three times as far.")
        wraps = wraps_in(hand)
        rolled, turned = (np.diff(paths(x, wraps)[[0, -1]], axis=0)[0] for x in (roll, turn))
        apart = float((turned / rolled) @ [-1, 1])
        self.track = abs(apart) / np.ptp(rolling[:, HEADING])
        _, pitch, heading = tilting.integral(roll.time, self._imu.gyro(roll.imu))[-1]
        true = TURN - pitch + np.array([0, abs(apart) * heading])
        # Wheels that hardly rolled in the turn show no side.
        crossed = apart < 0 and self.track > 0.3
        turns = TURN * rolled / (true[::-1] if crossed else true)
        source = f"a turn by hand read {abs(turns[0]):.5g} and {abs(turns[1]):.5g}"
        return Encoders(tidied(turns, hand, self._held, present, 0.03), wraps, crossed, source)
