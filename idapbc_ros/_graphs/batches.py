"""Running one routine of a program over and over, from many starts at once."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import compiler, graphs, program_code
from idapbc_ros._graphs.dialects import Dialect
from idapbc_ros._graphs.program import Assignment, Repetition, Statement
from idapbc_ros._graphs.stage import Stage

# Each lane follows one start, and takes the next as soon as it is done.
_DRIVER = """
void run(long count, const double *initial, const double *starts, double *ends)
{
  V m[SIZE];
  Bits busy = {0};
  long row[LANES], started = 0, finished = 0;
  for (int i = 0; i < SIZE; i++) m[i] = K(initial[i]);
  while (finished < count) {
    for (int lane = 0; lane < LANES && started < count; lane++)
      if (!busy[lane]) {
        row[lane] = started++, busy[lane] = -1;
        for (int i = 0; i < SIZE; i++) m[i][lane] = initial[i];
        for (int i = 0; i < GIVEN; i++) m[FIRST + i][lane] = starts[row[lane] * GIVEN + i];
      }
    do ROUTINE(m, busy); while (!v_any(busy & (Bits)(m[DONE] != K(0.0))));
    for (int lane = 0; lane < LANES; lane++)
      if (busy[lane] && m[DONE][lane] != 0.0) {
        for (int i = 0; i < WANTED; i++) ends[row[lane] * WANTED + i] = m[wanted[i]][lane];
        busy[lane] = 0, finished++;
      }
  }
}
"""


class Batch:
    """Sets a stage's ``start``, and repeats one of its routines until it sets its ``done``.

    The native code is vectorised, rounds a little differently, and releases Python's lock.
    It takes a second or more to build, so a short job may do without.
    """

    def __init__(
        self, stage: Stage, method: str, wanted: Sequence[str], native: bool = True
    ) -> None:
        getattr(stage, method)()
        program, routine = stage.program, stage.routine_name(method)
        self._program, self._routine, self._library = program, routine, None
        self._wanted = [i for name in wanted for i in program.places(stage.full_name(name))]
        self._done = program.places(stage.full_name("done"))[0]
        self._start = start = program.places(stage.full_name("start"))
        if native and compiler.compiler():
            sizes = {"SIZE": len(program.initial), "FIRST": start[0], "GIVEN": len(start)}
            sizes |= {"DONE": self._done, "WANTED": len(self._wanted)}
            source = "".join(f"#define {name} {value}\n" for name, value in sizes.items())
            source += f"#define ROUTINE p_{routine}\n"
            source += f"static const int wanted[] = {{{', '.join(map(str, self._wanted))}}};\n"
            source += program_code.emit(program, [routine], "p", Dialect("V", rough=True))
            self._library = compiler.build(source + _DRIVER, lanes=True, rough=True)

    @property
    def native(self) -> bool:
        """Whether the runs are compiled."""
        return bool(self._library)

    def __call__(self, starts: Array, **values: Array | float) -> Array:
        """Return a row of the wanted variables for each start. ``values`` set inputs."""
        initial, starts = np.array(self._program.initial), np.asarray(starts, float)
        for name, value in values.items():
            initial[self._program.inputs[name]] = value
        if self._library:
            ends = np.zeros((len(starts), len(self._wanted)))
            count = ctypes.c_long(len(starts))
            self._library.run(count, initial.tobytes(), starts.tobytes(), ends.ctypes)
            return ends
        memory, rows = np.tile(initial, (len(starts), 1)), np.arange(len(starts))
        memory[:, self._start] = starts
        while len(rows := rows[memory[rows, self._done] == 0]):
            self._interpret([self._routine], memory, rows)
        return memory[:, self._wanted]

    def _interpret(self, statements: list[Statement], memory: Array, rows: Array) -> None:
        for each in statements:
            if isinstance(each, Assignment):
                given = memory[rows[:, None], each.reads]
                memory[rows[:, None], each.writes] = graphs.rows(each.function, given)[0]
            elif isinstance(each, Repetition):
                inner = rows
                for _ in range(each.most):
                    if not len(inner := inner[memory[inner, each.guard] != 0]):
                        break
                    self._interpret(each.body, memory, inner)
            elif isinstance(each, str):
                self._interpret(self._program.routines[each], memory, rows)
            else:
                raise ValueError("tables are for single runs only")
