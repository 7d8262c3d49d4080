"""The ways in which a log's columns may have been meant, and the flags that say so."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._identification.logs import Layout, as_measured, carried_angles
from idapbc_ros._identification.windows import Windows

_ANGLE_UNITS = {math.pi / 180: "degrees", 2 * math.pi: "turns"}
_LENGTH_UNITS = {0.01: "centimetres", 0.001: "millimetres", 0.0254: "inches"}
_ROUND = {math.pi: "pi", 2 * math.pi: "2*pi", math.pi / 180: "pi/180", math.pi / 2: "pi/2"}
# What a usual mistake counts against a reading, and one whose size had to be searched for.
USUAL, _UNUSUAL = 3.0, 7.0
# A scale within this share of a usual one is taken as that. The model's own faults can do as much.
_SLIGHT = 0.1
# A joint seldom moves by less than this within a window, rms, in rad or m. Shrunk that far, any
# robot looks linear, and so fits too easily.
_LEAST_ANGLE, _LEAST_LENGTH = 0.03, 0.005


@dataclass(frozen=True)
class Column:
    """A joint's angle or place is ``scale`` × the log's position ``source`` + ``offset``.

    With ``vertical``, that is its link's angle in the world.
    """

    source: int
    scale: float = 1.0
    offset: float = 0.0
    vertical: bool = False


@dataclass(frozen=True)
class Reading:
    """A column for each joint, and the place in the log of each input."""

    columns: tuple[Column, ...]
    inputs: tuple[int, ...]

    def changed(self, joint: int, column: Column) -> Reading:
        """Return it with another column for one joint."""
        return replace(self, columns=(*self.columns[:joint], column, *self.columns[joint + 1 :]))


def _number(value: float) -> str:
    for size, text in _ROUND.items():
        if math.isclose(abs(value), size):
            return "-" * (value < 0) + text
    return f"{value + 0.0:.5g}"


def _swapped(values: tuple[int, ...], i: int, j: int) -> tuple[int, ...]:
    return tuple(values[{i: j, j: i}.get(k, k)] for k in range(len(values)))


class Readings:
    """The readings of some windows, which hold the log's columns as the flags have left them.

    Args:
        layout: Those flags.
        windows: With no angle yet taken from another.
        periods: At which each column wraps, or zero.
    """

    def __init__(self, layout: Layout, windows: Windows, periods: Array) -> None:
        self._layout, self._plant, self._windows = layout, layout.plant, windows
        plant, self._periods = layout.plant, periods
        columns = (
            Column(i, vertical=x in layout.from_vertical) for i, x in enumerate(plant.joints)
        )
        self.given = Reading(tuple(columns), tuple(range(plant.m)))
        self._carried = np.asarray(carried_angles(plant).any(axis=1))
        self._centres = np.median(windows.position, axis=(0, 1))
        self._spreads = np.sqrt(windows.position.var(axis=1).mean(axis=0)) + 1e-300

    def windows(self, reading: Reading) -> Windows:
        """Return the windows as they are under a reading."""
        source, scale, offset, vertical = map(
            np.array, zip(*(vars(x).values() for x in reading.columns), strict=True)
        )
        position = self._windows.position[..., source] * scale + offset
        measured = as_measured(self._plant, np.array(self._plant.joints)[vertical].tolist())
        return replace(
            self._windows,
            position=position @ np.linalg.inv(measured).T,
            impulse=self._windows.impulse[..., list(reading.inputs)],
        )

    def _units(self, joint: int, source: int) -> dict[float, str]:
        """Return the usual scales. One undoes a ``--scale``, and one makes a wrap a whole turn."""
        angle, period = self._plant.revolute[joint], self._periods[source]
        units = {1.0: ""} | (_ANGLE_UNITS if angle else _LENGTH_UNITS)
        others = {1 / (abs(self._layout.scales.get(self._name(source), 1.0)) or 1.0): ""}
        if angle and period:
            others[2 * math.pi / period] = f"counts, {period:.5g} to a turn"
        new = (x for x in others if not np.isclose(x, list(units), atol=0).any())
        return units | {x: others[x] for x in new}

    def _name(self, joint: int) -> str:
        return f"position:{self._plant.joints[joint]}"

    def unlikelihood(self, reading: Reading) -> float:
        """Return what its corrections count against a reading."""
        cost = USUAL * sum(j != k for j, k in enumerate(reading.inputs)) / 2
        for i, (column, given) in enumerate(zip(reading.columns, self.given.columns, strict=True)):
            size, usual = abs(column.scale), self._units(i, column.source)
            cost += USUAL * ((column.source != i) / 2 + (column.scale < 0))
            cost += USUAL * (column.vertical != given.vertical)
            if size in usual:
                cost += USUAL * (size != 1)
            else:
                cost += np.inf if np.isclose(size, list(usual), _SLIGHT, 0).any() else _UNUSUAL
            least = _LEAST_ANGLE if self._plant.revolute[i] else _LEAST_LENGTH
            if size < 1:
                cost += _UNUSUAL * max(0, math.log(least / size / self._spreads[column.source]))
            cost += {0.0: 0.0, math.pi: USUAL}.get(column.offset, _UNUSUAL)
        return cost

    def is_usual(self, reading: Reading) -> bool:
        """Whether no scale or zero in a reading had to be searched for."""
        return all(
            abs(column.scale) in self._units(i, column.source) and column.offset in (0, math.pi)
            for i, column in enumerate(reading.columns)
        )

    def swaps(self, reading: Reading) -> Iterator[Reading]:
        """Yield those in which two joints have each other's columns."""
        sources = tuple(column.source for column in reading.columns)
        for i, j in combinations(range(self._plant.n), 2):
            pairs = zip(reading.columns, _swapped(sources, i, j), strict=True)
            yield replace(reading, columns=tuple(replace(x, source=k) for x, k in pairs))

    def usual_steps(self, reading: Reading) -> Iterator[Reading]:
        """Yield those that differ by a swap, or by any usual mistakes in one column."""
        plant = self._plant
        yield from self.swaps(reading)
        for i, j in combinations(range(plant.m), 2):
            yield replace(reading, inputs=_swapped(reading.inputs, i, j))
        for unit in _ANGLE_UNITS:
            pairs = zip(reading.columns, plant.revolute.tolist(), strict=True)
            columns = (replace(x, scale=unit) if angle else x for x, angle in pairs)
            yield replace(reading, columns=tuple(columns))
        for i, column in enumerate(reading.columns):
            sizes = [*self._units(i, column.source), abs(column.scale)]
            yield from self._rescaled(reading, i, sizes)

    def _rescaled(self, reading: Reading, joint: int, sizes: list[float]) -> Iterator[Reading]:
        """Yield those with any of these scales in one column, with each sign and likely zero."""
        column = reading.columns[joint]
        verticals = (False, True) if self._carried[joint] else (False,)
        for size, sign, vertical in product(dict.fromkeys(sizes), (1, -1), verticals):
            # A joint spends its time about one of its equilibria.
            middle, offsets = sign * size * self._centres[column.source], [0.0]
            if self._plant.swinging[joint]:
                offsets += [math.pi, column.offset, -middle, math.pi - middle]
            for offset in dict.fromkeys(offsets):
                yield reading.changed(joint, Column(column.source, sign * size, offset, vertical))

    def wide_steps(self, reading: Reading) -> Iterator[Reading]:
        """Yield those in which one column has any other scale, or any other zero."""
        for i, column in enumerate(reading.columns):
            least = _LEAST_ANGLE if self._plant.revolute[i] else _LEAST_LENGTH
            sizes = (least * 2.0 ** np.arange(-1, 6) / self._spreads[column.source]).tolist()
            if self._plant.swinging[i] and (centre := abs(self._centres[column.source])):
                sizes.append(math.pi / centre)
            yield from self._rescaled(reading, i, sizes)
            for sign, turn in product((1, -1), range(-5, 6) if self._plant.swinging[i] else ()):
                turned = replace(column, scale=sign * column.scale, offset=turn * math.pi / 6)
                yield reading.changed(i, turned)

    def nudged(self, reading: Reading, joint: int, stretch: float, shift: float) -> Reading:
        """Return it with a column stretched by e^``stretch``, and shifted.

        An angle with a zero of its own is stretched about its middle, which then stays in place.
        """
        column = reading.columns[joint]
        scale = column.scale * math.exp(stretch)
        if column.offset not in (0, math.pi):
            shift += (column.scale - scale) * self._centres[column.source]
        return reading.changed(joint, replace(column, scale=scale, offset=column.offset + shift))

    def _faults(self, joint: int, column: Column) -> Iterator[str]:
        name, size = self._name(joint), abs(column.scale)
        if column.source > joint:
            yield f"{name} and {self._name(column.source)} seem to be swapped"
        if unit := self._units(joint, column.source).get(size):
            yield f"{name} seems to be in {unit}"
        elif size != 1:
            how = f"{1 / size:.3g} times too large" if size < 1 else f"{size:.3g} times too small"
            yield f"{name} seems {how}, if the description's lengths are right"
        if column.scale < 0:
            yield f"the sign of {name} seems reversed"
        if column.offset:
            turn = abs(math.remainder(column.offset, 2 * math.pi))
            how = "half a turn" if turn == math.pi else f"{turn:.2f} rad"
            yield f"the zero of {name} seems {how} off"
        if column.vertical and not self.given.columns[joint].vertical:
            yield f"{name} seems to be measured from the vertical, and not from the link before it"
        elif self.given.columns[joint].vertical and not column.vertical:
            yield f"{name} seems not to be measured from the vertical, so drop --from-vertical"

    def advice(self, reading: Reading, reversed_inputs: Array, volts: list[int]) -> str:
        """Name the mistakes, and give the flags for the log as it is on disk."""
        layout, plant = self._layout, self._plant
        names = layout.columns[1:]
        faults = [x for i, column in enumerate(reading.columns) for x in self._faults(i, column)]
        columns, new_names = list(reading.columns), list(names)
        for j, source in enumerate(reading.inputs):
            name, other = names[plant.n + j], names[plant.n + source]
            columns.append(Column(plant.n + source, -1.0 if reversed_inputs[j] else 1.0))
            if source > j:
                faults.append(f"{name} and {other} seem to be swapped")
            if reversed_inputs[j]:
                faults.append(f"the sign of {name} seems reversed")
            if j in volts:
                faults.append(f"{name} seems to be in volts")
                new_names[plant.n + j] = f"voltage:{plant.inputs[j]}"
        flags: dict[str, list[str]] = {"--column": [], "--scale": [], "--offset": []}
        replaced = []
        for name, column in zip(new_names, columns, strict=True):
            old = names[column.source]
            if old != name:
                flags["--column"].append(f"{name}={layout.sources.get(old, old)}")
            offset = column.scale * layout.offsets.get(old, 0.0) + column.offset
            if name.startswith("position:") and plant.swinging[names.index(name)]:
                offset = -math.remainder(-offset, 2 * math.pi)
                offset = math.pi if math.isclose(offset, -math.pi) else offset
            for flag, given, plain, value in (
                ("--scale", layout.scales, 1.0, column.scale * layout.scales.get(old, 1.0)),
                ("--offset", layout.offsets, 0.0, offset),
            ):
                if not math.isclose(value, given.get(name, plain)):
                    flags[flag].append(f"{name}={_number(value)}")
                    replaced += [f"{name}={_number(given[name])}"] if name in given else []
        pairs = zip(plant.joints, reading.columns, strict=True)
        flags["--from-vertical"] = [
            name for name, column in pairs if column.vertical and name not in layout.from_vertical
        ]
        words = [x for flag, values in flags.items() if values for x in (flag, *values)]
        text = "; ".join(faults) + (f". If so, give {shlex.join(words)}" if words else "")
        return text + (f" (in place of {' '.join(replaced)})" if replaced else "")
