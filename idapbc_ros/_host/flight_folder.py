"""The folder of flight files, which never takes more than its share of the disk."""

from __future__ import annotations

import csv
import io
import os
import re
import time
from contextlib import suppress
from pathlib import Path

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._files import write_together
from idapbc_ros._host import flight_format

# Python runs one thread at a time. So this one formats only so many numbers, and then sleeps.
_NUMBERS_AT_ONCE, _PAUSE = 200, 0.0003


def default_folder() -> Path:
    """Return where flights go, unless ``flight_folder`` is set."""
    home = os.environ.get("ROS_HOME") or "~/.ros"
    return Path(os.path.expanduser(home), flight_format.FOLDER)


def csv_text(header: list[str], table: Array) -> str:
    """Return the table as text, pausing so often that no other thread has to wait."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(header)
    line = ",".join([flight_format.NUMBER] * len(header)) + "\n"
    count = max(_NUMBERS_AT_ONCE // len(header), 1)
    for first in range(0, len(table), count):
        text.writelines(line % tuple(row) for row in table[first : first + count].tolist())
        time.sleep(_PAUSE)
    return text.getvalue()


class FlightFolder:
    """Flights in ``path``, which is made when it is first needed, of at most ``most_bytes``."""

    def __init__(self, path: str, most_bytes: float) -> None:
        self.path = Path(os.path.expanduser(path)) if path else default_folder()
        self._most_bytes = most_bytes

    def new_file(self) -> Path:
        """Return the CSV file for a flight that ends now. The disk is not touched."""
        seconds, milliseconds = divmod(time.time_ns() // 10**6, 1000)
        stamp = time.strftime(flight_format.STAMP, time.localtime(seconds))
        return self.path / f"{flight_format.PREFIX}{stamp}-{milliseconds:03}.csv"

    def write(self, file: Path, table: str, notes: str) -> None:
        """Write both files of a flight or neither, after removing the oldest to make room."""
        files = {file: table.encode(), file.with_suffix(".json"): notes.encode()}
        size = sum(map(len, files.values()))
        if size > self._most_bytes:
            raise InputError(
                f"{size / 1e6:.2g} MB are more than flight_disk; raise that, or lower flight_time"
            )
        self._make_room(size)
        write_together(files)

    def _make_room(self, size: int) -> None:
        flights: dict[str, list[tuple[float, int, Path]]] = {}
        with suppress(OSError):
            for path in self.path.iterdir():
                if re.fullmatch(flight_format.NAME_PATTERN, path.name) and path.is_file():
                    status = path.stat()
                    flights.setdefault(path.stem, []).append(
                        (status.st_mtime, status.st_size, path)
                    )
        for flight in sorted(flights.values(), key=max, reverse=True):
            size += sum(length for _, length, _ in flight)
            if size > self._most_bytes:
                for _, _, path in flight:
                    path.unlink(missing_ok=True)
