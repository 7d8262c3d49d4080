"""Running a program on one memory: as native code if there is a compiler, else in CasADi."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import compiler, program_code
from idapbc_ros._graphs.dialects import DOUBLE, Dialect
from idapbc_ros._graphs.program import (
    Assignment,
    Lookup,
    Program,
    Repetition,
    Statement,
    Transfer,
)

Action = Callable[[], object]


class Executable:
    """A program's entry points, built once and then bound to any number of memories."""

    def __init__(
        self, program: Program, entries: Mapping[str, str], dialect: Dialect = DOUBLE
    ) -> None:
        """``entries`` gives the routine behind each entry point's name."""
        self.program, self._entries, self._library = program, entries, None
        self._kind = kind = dialect.kind
        if compiler.compiler():
            given = f"m, m + {len(program.initial)}" if program.lent_shape[0] else "m"
            exported = (
                f"void run_{x}({kind} *m) {{ p_{entries[x]}({given}); }}\n" for x in entries
            )
            source = program_code.emit(program, entries.values(), "p", dialect)
            parts = ("#include <math.h>\n", dialect.helpers, source, *exported)
            self._library = compiler.build("".join(parts))
        if not self._library and dialect != DOUBLE:
            raise InputError(
                "the step in single precision is checked by running it, which needs a C compiler "
                "for this computer; install GCC or Clang"
            )

    def new_memory(self) -> Array:
        """Return the memory as it is at the start, with room for the lent table at its end."""
        initial, (rows, width) = self.program.initial, self.program.lent_shape
        kind = np.float32 if self._kind == "float" else np.float64
        memory = np.zeros(len(initial) + rows * width, kind)
        memory[: len(initial)] = initial
        return memory

    def bind(self, memory: Array, brief: bool = True) -> dict[str, Action]:
        """Return each entry point as a function that works on ``memory`` in place.

        Unless they are ``brief``, other threads run meanwhile.
        """
        if not self._library:
            interpreter = _Interpreter(self.program, memory)
            return {name: interpreter.action(routine) for name, routine in self._entries.items()}
        view, actions = (ctypes.c_char * memory.nbytes).from_buffer(memory.data), {}
        for name in self._entries:
            # PYFUNCTYPE keeps the interpreter's lock: releasing it would cost more than a step.
            prototype = ctypes.PYFUNCTYPE if brief else ctypes.CFUNCTYPE
            native = prototype(None)((f"run_{name}", self._library))
            native.argtypes = None  # type: ignore[assignment]
            actions[name] = partial(native, view)
        return dict(actions)


def lent_table(program: Program, memory: Array) -> Array:
    """Return a view of the lent table in a memory from ``new_memory``."""
    return memory[len(program.initial) :].reshape(program.lent_shape)


class _Interpreter:
    def __init__(self, program: Program, memory: Array) -> None:
        self.program, self.memory = program, memory
        self.routines: dict[str, Action] = {}

    def action(self, statement: Statement) -> Action:
        if isinstance(statement, Assignment):
            return self.assignment(statement)
        if isinstance(statement, Repetition):
            return self.loop(statement)
        if isinstance(statement, Lookup):
            return self.lookup(statement)
        if isinstance(statement, Transfer):
            return self.transfer(statement)
        if statement not in self.routines:
            self.routines[statement] = self.block(self.program.routines[statement])
        return self.routines[statement]

    def block(self, statements: list[Statement]) -> Action:
        actions = [self.action(statement) for statement in statements]

        def run() -> None:
            for action in actions:
                action()

        return run

    def lookup(self, step: Lookup) -> Action:
        memory, width = self.memory, step.writes.stop - step.writes.start
        rows = self.program.tables[step.table][:, :width]

        def run() -> None:
            index = memory[step.row]
            memory[step.writes] = rows[int(index) if 0 <= index < len(rows) else 0]

        return run

    def transfer(self, step: Transfer) -> Action:
        memory, variable = self.memory, self.memory[step.places]
        rows = lent_table(self.program, memory)[:, : len(variable)]

        def run() -> None:
            if 0 <= memory[step.row] < memory[step.count]:
                row = rows[int(memory[step.row])]
                np.copyto(*((row, variable) if step.to_table else (variable, row)))

        return run

    def loop(self, loop: Repetition) -> Action:
        memory, body = self.memory, self.block(loop.body)

        def run() -> None:
            for _ in range(loop.most):
                if memory[loop.guard] == 0:
                    return
                body()

        return run

    def assignment(self, step: Assignment) -> Action:
        memory, reads, writes = self.memory, np.array(step.reads or [0]), np.array(step.writes)
        given, result = np.zeros(len(reads)), np.zeros(len(writes))
        buffer, evaluate = step.function.buffer()
        buffer.set_arg(0, given.data)
        buffer.set_res(0, result.data)

        def run(_keep_alive: object = buffer) -> None:
            given[:] = memory[reads]
            evaluate()
            memory[writes] = result

        return run
