"""Keeping chosen numbers of a program's memory after each call, for the last so many calls."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import compiler
from idapbc_ros._graphs.execution import Action

# In Python, copying a row would cost a quarter as much as a whole step.
_SOURCE = """
#include <stdint.h>
#include <time.h>

struct job {
  void (*entry)(double *);
  double *memory, *rows;
  const int64_t *places;
  int64_t *count;
  int64_t width, capacity;
};

void taped(const struct job *job)
{
  struct timespec began, ended;
  double *row = job->rows + (*job->count)++ % job->capacity * (job->width + 1);
  clock_gettime(CLOCK_MONOTONIC, &began);
  job->entry(job->memory);
  clock_gettime(CLOCK_MONOTONIC, &ended);
  for (int64_t i = 0; i < job->width; i++) row[i] = job->memory[job->places[i]];
  row[job->width] = (ended.tv_sec - began.tv_sec) + 1e-9 * (ended.tv_nsec - began.tv_nsec);
}
"""


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("entry", "memory", "rows", "places", "count")),
        ("width", ctypes.c_int64),
        ("capacity", ctypes.c_int64),
    )


class Tape:
    """A row is ``memory[places]`` after a call, and then the seconds that the call took."""

    def __init__(self, memory: Array, places: Sequence[int], capacity: int) -> None:
        self._memory = memory
        self._places = np.array(places, np.int64)
        # Filling it now takes its pages from the system, which would otherwise delay a call.
        self._rows = np.full((capacity, len(places) + 1), np.nan)
        self._count = np.zeros(1, np.int64)

    @property
    def count(self) -> int:
        """The number of calls so far."""
        return int(self._count[0])

    def rows(self) -> Array:
        """Return a copy of the rows that are kept, the oldest first."""
        if self.count <= len(self._rows):
            return self._rows[: self.count].copy()
        return np.roll(self._rows, -(self.count % len(self._rows)), axis=0)

    def around(self, action: Action) -> Action:
        """Return an entry point of ``Executable.bind`` that also adds a row. Keep the tape too."""
        is_native = isinstance(action, partial) and self._memory.dtype == np.float64
        library = compiler.build(_SOURCE) if is_native else None
        if not (library and isinstance(action, partial)):
            return partial(self._in_python, action)
        entry = ctypes.cast(action.func, ctypes.c_void_p)  # type: ignore[arg-type]
        arrays = (self._memory, self._rows, self._places, self._count)
        job = _Job(entry, *(x.ctypes.data for x in arrays), len(self._places), len(self._rows))
        native = ctypes.PYFUNCTYPE(None)(("taped", library))
        native.argtypes = None  # type: ignore[assignment]
        return partial(native, (ctypes.c_char * ctypes.sizeof(job)).from_buffer(job))

    def _in_python(self, action: Action) -> None:
        began = time.perf_counter()
        action()
        row = self._rows[self.count % len(self._rows)]
        row[-1] = time.perf_counter() - began
        row[:-1] = self._memory[self._places]
        self._count += 1
