"""A log of one run, whatever it was read from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._plant.plant import Plant

MOST_ROWS = 10_000_000


@dataclass(frozen=True, eq=False)
class Log:
    """Rows of positions, and of the efforts that were held from then on. ``time`` rises.

    With ``commands``, the efforts are still in each drive's own units.
    """

    name: str
    time: Array
    position: Array
    effort: Array
    commands: bool = False

    def excerpt(self, rows: int) -> Log:
        """Return the stretch of that many rows in which the robot moves most."""
        if len(self.time) <= rows:
            return self
        starts = np.arange(0, len(self.time) - rows, rows // 2)
        spreads = np.array([self.position[i : i + rows : 10].std(axis=0) for i in starts])
        first = starts[(spreads / (spreads.max(axis=0) + 1e-300)).sum(axis=1).argmax()]
        part = slice(first, first + rows)
        return replace(
            self, time=self.time[part], position=self.position[part], effort=self.effort[part]
        )


def column_names(plant: Plant) -> list[str]:
    """Return the columns that a fit reads."""
    positions = (f"position:{name}" for name in plant.joints)
    return ["time", *positions, *(f"effort:{name}" for name in plant.inputs)]


@dataclass(frozen=True)
class Layout:
    """How a log differs from ours: a value is ``scales`` × the one in ``sources`` + ``offsets``.

    The mappings are by our columns' names. The topics are those of a bag, if they were given.
    """

    plant: Plant
    sources: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)
    offsets: Mapping[str, float] = field(default_factory=dict)
    states_topic: str = ""
    commands_topic: str = ""

    def __post_init__(self) -> None:
        """Refuse a name that is no column. A velocity's is allowed, though the fit needs none."""
        known = [*column_names(self.plant), *(f"velocity:{name}" for name in self.plant.joints)]
        for name in (*self.sources, *self.scales, *self.offsets):
            if name not in known:
                raise InputError(unknown("column", name, known))

    def log(self, name: str, table: Array, commands: bool = False) -> Log:
        """Make a log from rows of our columns, less those with a NaN or with no new time."""
        for column, values in zip(column_names(self.plant), table.T, strict=True):
            values *= self.scales.get(column, 1.0)
            values += self.offsets.get(column, 0.0)
        for column, values in zip(column_names(self.plant), table.T, strict=True):
            if len(values) and not np.isfinite(values).any():
                raise InputError(f"the log {name} has no number in its column for {column}")
        table = table[np.isfinite(table).all(axis=1)]
        table = table[np.diff(table[:, 0], prepend=-np.inf) > 0]
        if len(table) < 20:
            raise InputError(f"the log {name} has only {len(table)} usable rows")
        step = float(np.median(np.diff(table[:, 0])))
        if not 1e-6 < step < 0.1:
            raise InputError(
                f"the rows of {name} are {step:g} s apart, and a fit needs ten or more a second; "
                "if its time is in milliseconds, give --scale time=0.001"
            )
        time, position, effort = np.hsplit(table, [1, 1 + self.plant.n])
        return Log(name, time[:, 0] - time[0, 0], position, effort, commands)
