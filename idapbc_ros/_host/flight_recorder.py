"""Keeping the step's last seconds, and writing them to a file after a trip. No ROS is in it."""

from __future__ import annotations

import json
import threading
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._host import flight_format, reporting
from idapbc_ros._host.flight_folder import FlightFolder, csv_text
from idapbc_ros._host.machine import Machine
from idapbc_ros._host.reporter import LogLine
from idapbc_ros._step import settings

# The most seconds for which a node that is ending waits for its disk.
_PATIENCE = 3.0


@dataclass(frozen=True)
class _Trip:
    """A trip that is yet to be saved, at a time on the steady clock or at a count of rows."""

    reason: str
    due: float
    rows: int


class FlightRecorder:
    """Only its own thread touches the disk, and none of its methods raises for a disk's fault.

    Args:
        machine: The step, which from now on keeps a row for each state.
        controller: The text of its controller file.
    """

    def __init__(self, machine: Machine, controller: str) -> None:
        values, self._rate = machine.settings, machine.blueprint.design.rate
        self._machine = machine
        self._columns = flight_format.columns(machine.plant, machine.program)
        places = [column.place for column in self._columns]
        self._tape = machine.tape(places, max(round(values["flight_time"] * self._rate), 2))
        self._folder = FlightFolder(values["flight_folder"], 1e6 * values["flight_disk"])
        of_step = [p.name for group in settings.for_step(machine.plant).values() for p in group]
        parameters = json.dumps({name: values[name] for name in of_step}, indent=1)
        self._notes = f'"parameters": {parameters},\n"controller": {controller}'
        self._trips = machine.count("trips")
        self._unsaved: _Trip | None = None
        self._writer: threading.Thread | None = None
        self._log: deque[LogLine] = deque()

    @property
    def _busy(self) -> bool:
        return self._writer is not None and self._writer.is_alive()

    def _notice_trip(self, now: float) -> None:
        """Trips that follow while one is yet to be saved join its file."""
        trips = self._machine.count("trips")
        if trips > self._trips and not self._unsaved:
            rows = self._tape.count + round(flight_format.AFTER_TRIP * self._rate)
            self._unsaved = _Trip(self._machine.last_trip, now + flight_format.AFTER_TRIP, rows)
        self._trips = trips

    def tick(self, now: float) -> list[LogLine]:
        """Save a trip once it is due. Return the log's lines about the files that are finished."""
        self._notice_trip(now)
        trip = self._unsaved
        if trip and (now >= trip.due or self._tape.count >= trip.rows) and not self._busy:
            self.save()
        return [self._log.popleft() for _ in range(len(self._log))]

    def save(self) -> Path:
        """Start to write the last seconds, and return the file.

        Raises:
            InputError: There has been no state, or the last file is not finished.
        """
        if not self._tape.count:
            raise InputError(reporting.NO_FLIGHT)
        if self._busy:
            raise InputError(reporting.STILL_WRITING)
        self._notice_trip(0.0)
        trip, file = self._unsaved.reason if self._unsaved else "", self._folder.new_file()
        self._unsaved = None
        arguments = (file, self._tape.rows(), trip)
        self._writer = threading.Thread(target=self._write, args=arguments, daemon=True)
        self._writer.start()
        return file

    def close(self) -> list[LogLine]:
        """Save any trip at once, and wait for the disk. Call this after the safe command."""
        self._notice_trip(0.0)
        self._wait()
        if self._unsaved and not self._busy:
            self.save()
            self._wait()
        return list(self._log)

    def _wait(self) -> None:
        if self._writer:
            self._writer.join(_PATIENCE)

    def _write(self, file: Path, rows: Array, trip: str) -> None:
        try:
            table = flight_format.table(self._columns, rows)
            text = csv_text(flight_format.header(self._columns), table)
            self._folder.write(file, text, f'{{"trip": {json.dumps(trip)},\n{self._notes}}}\n')
            self._log.append(LogLine(False, reporting.FLIGHT_SAVED.format(file=file)))
        except (InputError, OSError) as error:
            self._log.append(LogLine(True, reporting.FLIGHT_LOST.format(cause=error)))
