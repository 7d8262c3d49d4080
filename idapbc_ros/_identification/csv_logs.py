"""Reading a CSV log, however it was saved, a row at a time."""

from __future__ import annotations

import csv
import math
import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._files import encoding_of
from idapbc_ros._identification.logs import MOST_ROWS, Layout, Log

_SEPARATORS, _LINES_BEFORE_HEADER, _LONGEST_LINE = ",;\t|", 50, 1 << 20
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")


def _plain(cell: str) -> str:
    return re.sub(r"[\s\ufeff\u200b\"']", "", cell).casefold().lstrip("#")


def _lines(stream: TextIO) -> Iterator[str]:
    while line := stream.readline(_LONGEST_LINE):
        yield line.rstrip("\0\x1a")


def _header(lines: Iterator[str], time: str, path: Path) -> tuple[list[str], str, int]:
    """Return the header's cells, its separator and its line. A title may stand above it."""
    widest: list[str] = []
    for number, line in enumerate(islice(lines, _LINES_BEFORE_HEADER), start=1):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if len(cells) > 1 and _plain(time) in map(_plain, cells):
                return cells, separator, number
            widest = max(widest, cells, key=len)
    raise InputError(
        f"{path} has no header: {unknown('column', time, widest)}; --column time=NAME maps it"
    )


def _with_volts(header: list[str], layout: Layout) -> Layout:
    """Read an input's column of volts, if the log has one and no flag asks for its efforts."""
    cells, sources = [_plain(cell) for cell in header], dict(layout.sources)
    for name, drive in zip(layout.plant.inputs, layout.plant.hardware.drives, strict=True):
        effort, volts = f"effort:{name}", f"voltage:{name}"
        is_wanted = effort in (*sources, *layout.scales, *layout.offsets)
        is_better = drive.command == "voltage" or _plain(effort) not in cells
        if _plain(volts) in cells and is_better and not is_wanted:
            sources.setdefault(volts, volts)
    return replace(layout, sources=sources)


def _places(header: list[str], layout: Layout, path: Path) -> list[int | None]:
    """Find our columns. A log that has nothing but states is a free swing, with no efforts."""
    plant, cells, places = layout.plant, [_plain(cell) for cell in header], list[int | None]()
    states = {_plain(source) for name, source in layout.sources.items() if name[:6] != "effort"}
    others = [
        x
        for x in cells
        if x and x not in states and not re.match("time|position:|velocity:|energy", x)
    ]
    commands = {
        f"effort:{name}": drive.command
        for name, drive in zip(plant.inputs, plant.hardware.drives, strict=True)
    }
    for name in layout.columns:
        source = layout.sources.get(name, name)
        if cells.count(_plain(source)) > 1:
            raise InputError(f"{path} has two columns named '{source}'")
        if _plain(source) in cells:
            places.append(cells.index(_plain(source)))
        elif name in commands and (
            source == "0" or commands[name] == "velocity" or not (others or name in layout.sources)
        ):
            places.append(None)
        else:
            cure = f"--column {name}=NAME maps it"
            if commands.get(name) == "voltage":
                cure += f", or --column {name.replace('effort', 'voltage', 1)}=NAME if it is volts"
            raise InputError(f"{path}: {unknown('column', source, header)}; {cure}")
    return places


def _number(cell: str) -> float:
    """Read a spreadsheet's number. Of a point and a comma, the last is the decimal mark."""
    text = _plain(cell).replace("\N{MINUS SIGN}", "-")
    if text in _MISSING:
        return math.nan
    if "," in text and "." in text:
        text = text.replace("." if text.rfind(",") > text.rfind(".") else ",", "")
    return float(text.replace(",", "."))


def _values(row: list[str], places: list[int], header: list[str]) -> list[float]:
    """Read a row that is not plain numbers. One with nothing to give is all NaN."""
    if (
        not any(map(_plain, row))
        or row[0].startswith("#")
        or list(map(_plain, row)) == list(map(_plain, header))
    ):
        return [math.nan] * len(places)
    if len(row) <= max(places) or any(map(_plain, row[len(header) :])):
        raise ValueError(f"it has {len(row)} cells, and the header has {len(header)}")
    values = []
    for place in places:
        try:
            values.append(_number(row[place]))
        except ValueError:
            raise ValueError(
                f"'{row[place][:40]}' under '{header[place]}' is not a number"
            ) from None
    return values


def _numbers(
    lines: Iterator[str], head: tuple[list[str], str, int], present: list[int], path: Path
) -> Array:
    """Return the columns at these places, of which the first is the time."""
    (header, separator, above), numbers, last = head, array("d"), -math.inf
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in rows:
        try:
            try:
                values = [float(row[place]) for place in present if len(row) == len(header)]
            except ValueError:
                values = []
            values = values or _values(row, present, header)
            if values[0] < last:
                raise ValueError(f"the time goes back, from {last:g} to {values[0]:g}")
        except ValueError as error:
            line = above + rows.line_num
            # A recorder that is stopped leaves its last row cut short.
            if len(row) < len(header) and next(rows, None) is None:
                break
            raise InputError(f"{path}, line {line}: {error}") from None
        last = max(last, values[0])
        numbers.extend(values)
        if rows.line_num > MOST_ROWS:
            raise InputError(f"the log {path} has more than the limit of {MOST_ROWS:,} rows")
    return np.frombuffer(numbers).reshape(-1, len(present))


def _log(stream: TextIO, layout: Layout, path: Path) -> Log:
    lines = _lines(stream)
    header, separator, above = _header(lines, layout.sources.get("time", "time"), path)
    layout = _with_volts(header, layout)
    places = _places(header, layout, path)
    present = [place for place in places if place is not None]
    numbers = _numbers(lines, (header, separator, above), present, path)
    table = np.zeros((len(numbers), len(places)))
    table[:, [place is not None for place in places]] = numbers
    return layout.log(str(path), table)


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("rb") as raw:
            encoding = encoding_of(raw.read(1 << 16).rpartition(b"\n")[0])
        with path.open(encoding=encoding, errors="replace") as stream:
            yield stream
    except (OSError, csv.Error) as error:
        raise InputError(f"cannot read the log {path}: {error}") from error


def read_csv(path: Path, layout: Layout) -> Log:
    """Read one file."""
    with _opened(path) as stream:
        return _log(stream, layout, path)


def read_header(path: Path, time: str) -> list[str]:
    """Return the names of a file's columns, of which one is ``time``."""
    with _opened(path) as stream:
        return [cell.strip() for cell in _header(_lines(stream), time, path)[0]]


def read_columns(path: Path, names: list[str]) -> Array:
    """Return these columns of a file as they are. The first is the time."""
    with _opened(path) as stream:
        lines = _lines(stream)
        head = _header(lines, names[0], path)
        cells = [_plain(cell) for cell in head[0]]
        for name in names:
            if _plain(name) not in cells:
                raise InputError(f"{path}: {unknown('column', name, head[0])}")
        return _numbers(lines, head, [cells.index(_plain(name)) for name in names], path)
