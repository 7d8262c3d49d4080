"""Writing the log that a fit needs, a row at each step, while a recording excites the robot."""

from __future__ import annotations

import csv
import logging
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TextIO

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._plant.plant import Plant

_COLUMNS = {"voltage": "voltage", "velocity": "command"}

_LOG = logging.getLogger("idapbc_ros")


def _drop_cut_row(path: Path) -> None:
    """Remove a last row that was written only in part, since its last number would be wrong."""
    with suppress(OSError):
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)


class LogWriter(ABC):
    """Call ``step`` with each state until ``result`` is set, and ``close`` however it ends.

    Neither raises, since the safe command must follow. A failure is told in ``result``.

    Attributes:
        path: The CSV. If that file exists, a number is added to its name.
        passed: Whether it ran for all of its time.
    """

    def __init__(self, plant: Plant, path: Path) -> None:
        if not path.parent.is_dir():
            raise InputError(f"record: the folder {path.parent} does not exist")
        self._plant, self.path = plant, path
        # The effort of such a drive rests on an estimate of its speed, and its command on nothing.
        self._commanded = [j for j, x in enumerate(plant.hardware.drives) if x.command in _COLUMNS]
        self._file: TextIO | None = None
        self._time = 0.0
        self.result, self.passed = "", False

    @property
    def begun(self) -> bool:
        """Whether it has written a row."""
        return self._file is not None

    def step(
        self, position: Array, velocity: Array, applied: Array, commands: Array, elapsed: float
    ) -> Array | None:
        """Log a state, its effort and its ``commands`` in the spec's units.

        Return the next effort, or None at the end.
        """
        if self.result:
            return None
        try:
            return self._step(position, velocity, applied, commands, elapsed)
        except Exception as error:
            self._fail(error)
            return None

    @abstractmethod
    def _step(
        self, position: Array, velocity: Array, applied: Array, commands: Array, elapsed: float
    ) -> Array | None:
        """Do what ``step`` says. This may raise."""

    def _open(self) -> None:
        plant, first = self._plant, self.path
        names = (f"{first.stem}-{k}{first.suffix}" for k in count(2))
        while self.path.exists():
            self.path = first.with_name(next(names))
        self._file = self.path.open("x", newline="", encoding="utf-8")
        self._rows = csv.writer(self._file, lineterminator="\n")
        states = (f"{kind}:{name}" for kind in ("position", "velocity") for name in plant.joints)
        efforts = (f"effort:{name}" for name in plant.inputs)
        drives = plant.hardware.drives
        commands = (f"{_COLUMNS[drives[j].command]}:{plant.inputs[j]}" for j in self._commanded)
        self._rows.writerow(["time", *states, *efforts, *commands])

    def _write(
        self, position: Array, velocity: Array, applied: Array, commands: Array, elapsed: float
    ) -> None:
        if self.begun:
            self._time += elapsed
        else:
            self._open()
        row = (self._time, *position, *velocity, *applied, *commands[self._commanded])
        self._rows.writerow([f"{x:.9g}" for x in row])

    def _succeed(self) -> None:
        # The last rows can still meet a full disk, so the file is finished first.
        self._finish_file()
        self.result, self.passed = f"recorded {self._time:.0f} s in {self.path}", True

    def _fail(self, error: Exception) -> None:
        if isinstance(error, OSError):
            cause = f"cannot write {self.path}: {error.strerror or error}"
        else:
            cause = f"{type(error).__name__}: {error}"
        self.result = f"recording stopped: {cause}"
        self.passed = False
        if self._file:
            with suppress(OSError):
                self._file.close()
            _drop_cut_row(self.path)

    def _finish_file(self) -> None:
        if self._file:
            self._file.close()

    def close(self) -> None:
        """Finish the file, and log it if the last rows are lost."""
        try:
            self._finish_file()
        except Exception as error:
            self._fail(error)
            _LOG.error("%s", self.result)
