"""A program: CasADi graphs that read and write one flat memory, under bounded loops.

A graph has no branches, so all of it is paid for on every call. A program adds just enough control
flow to skip or repeat graphs. It is written once, by running Python code on symbols, and can then
be interpreted or turned into C. Every loop has a fixed bound, so its time is bounded too.

Code is written in stages (stage.py), which keep their variables here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs

GUARD = "program.guard"


class BuildError(Exception):
    """The code that writes a program has a mistake. No user's input causes this."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """memory[writes] = function(memory[reads])."""

    function: ca.Function
    reads: list[int]
    writes: list[int]


@dataclass(frozen=True, eq=False)
class Repetition:
    """Run ``body`` while memory[guard] is not zero, at most ``most`` times."""

    guard: int
    most: int
    body: list[Statement]


@dataclass(frozen=True, eq=False)
class Lookup:
    """memory[writes] = the start of the row memory[row] of a table. A row out of range is row 0."""

    table: str
    row: int
    writes: slice


@dataclass(frozen=True, eq=False)
class Transfer:
    """Copy between memory[places] and the start of the row memory[row] of the lent table.

    Nothing happens unless that row is one of the first memory[count].
    """

    row: int
    count: int
    places: slice
    to_table: bool


Statement = Assignment | Repetition | Lookup | Transfer | str
"""A string calls the routine of that name."""


class _Copy(ca.SX):
    """A variable's value. It is a copy, so a write to one of its items would be lost."""

    def __init__(self, value: ca.SX, name: str) -> None:
        super().__init__(value)
        self._variable = name

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        raise BuildError(
            f"a write to an item of '{self._variable}' would be lost; "
            "change a copy, made with ca.SX(...), and assign that as a whole"
        )


class Program:
    """Named routines over one memory.

    Attributes:
        slots: Each variable's place in the memory.
        inputs: The variables that whoever runs the program may set, by their short names.
        initial: The memory at the start.
        lent_shape: The most rows, and the width, of a table that whoever runs the program lends
            to it. That is no part of the memory, so only those who need it pay for it.
    """

    def __init__(self) -> None:
        self.slots: dict[str, slice] = {}
        self.inputs: dict[str, slice] = {}
        self.initial: list[float] = []
        self.routines: dict[str, list[Statement]] = {}
        self.tables: dict[str, Array] = {}
        self.lent_shape = (0, 0)
        self._constants: dict[str, ca.SX] = {}
        self._symbols: dict[str, ca.SX] = {}
        self._pending: dict[str, ca.SX] = {}
        self._bodies: list[list[Statement]] = []
        self.declare(GUARD, 0)

    @property
    def recording(self) -> bool:
        """Whether a routine is being written."""
        return bool(self._bodies)

    def declare(self, name: str, initial: Any, input_name: str = "") -> None:
        """Add a variable. Its first value sets its size."""
        self._require_new(name)
        if input_name in self.inputs:
            raise BuildError(f"two inputs are called '{input_name}'")
        values = np.ravel(initial).astype(float).tolist()
        self.slots[name] = slice(len(self.initial), len(self.initial) + len(values))
        self.initial += values
        if input_name:
            self.inputs[input_name] = self.slots[name]

    def fix(self, name: str, value: Any) -> None:
        """Add a constant, which takes no memory and simplifies the graphs that use it."""
        self._require_new(name)
        self._constants[name] = graphs.constant(np.ravel(value))

    def _require_new(self, name: str) -> None:
        if name in self.slots or name in self._constants:
            raise BuildError(f"'{name}' is declared twice")

    def tabulate(self, name: str, rows: Array) -> None:
        """Add a constant table, in single precision to halve its size in flash."""
        self.tables[name] = rows.astype(np.float32)

    def places(self, name: str) -> list[int]:
        """Return the index in memory of each of a variable's entries."""
        if name in self._constants:
            raise BuildError(f"'{name}' is a constant")
        if name not in self.slots:
            raise BuildError(f"'{name}' has been given no first value")
        return list(range(self.slots[name].start, self.slots[name].stop))

    def read(self, name: str) -> ca.SX:
        """Return a variable's present value, as a column.

        The value lasts only until the next ``when``, ``repeat``, ``call`` or ``look_up``, and
        until the end of a block. To carry one further, write it to a variable.
        """
        for known in (self._constants, self._pending, self._symbols):
            if name in known:
                return _Copy(known[name], name)
        self._symbols[name] = ca.SX.sym(name, len(self.places(name)))
        return _Copy(self._symbols[name], name)

    def write(self, name: str, value: Any) -> None:
        """Assign to a variable. One number fills all of it."""
        size = len(self.places(name))
        if not self.recording:
            raise BuildError(f"'{name}' is written outside any routine")
        column = ca.densify(ca.vec(value) if isinstance(value, ca.SX) else graphs.constant(value))
        if column.numel() not in (1, size):
            raise BuildError(f"'{name}' has {size} entries, and is given {column.numel()}")
        self._pending[name] = column if column.numel() == size else ca.repmat(column, size)

    def _flush(self) -> None:
        """Turn the pending writes into one statement."""
        symbols, pending = self._symbols, self._pending
        self._symbols, self._pending = {}, {}
        if not pending:
            return
        given = ca.vertcat(ca.SX(0, 1), *symbols.values())
        try:
            function = graphs.function([given], [ca.vertcat(*pending.values())])
        except RuntimeError:
            _refuse_stale_values(given, pending)
            raise
        reads = [place for name in symbols for place in self.places(name)]
        writes = [place for name in pending for place in self.places(name)]
        self._bodies[-1].append(Assignment(function, reads, writes))

    def _add(self, statement: Statement) -> None:
        if not self.recording:
            raise BuildError("only a routine can branch, repeat, call or look up")
        self._flush()
        self._bodies[-1].append(statement)

    @contextmanager
    def _block(self) -> Iterator[list[Statement]]:
        self._flush()
        self._bodies.append([])
        yield self._bodies[-1]
        self._flush()
        self._bodies.pop()

    @contextmanager
    def routine(self, name: str) -> Iterator[None]:
        """Record a routine, without running it here."""
        if name in self.routines:
            raise BuildError(f"the routine '{name}' is recorded twice")
        with self._block() as body:
            yield
        self.routines[name] = body

    def call(self, name: str) -> None:
        """Run a routine here."""
        if name not in self.routines:
            raise BuildError(f"there is no routine '{name}' yet")
        self._add(name)

    def look_up(self, name: str, table: str, row: str) -> None:
        """Fill the variable ``name`` from the row of a table that the variable ``row`` numbers."""
        self._add(Lookup(table, self.places(row)[0], self.slots[name]))

    def transfer(self, name: str, row: str, count: str, to_table: bool) -> None:
        """Fill a variable from one of the lent table's ``count`` rows, or the reverse."""
        self._add(Transfer(self.places(row)[0], self.places(count)[0], self.slots[name], to_table))

    @contextmanager
    def repeat(self, guard: str, most: int) -> Iterator[None]:
        """Repeat a block while the variable ``guard`` is not zero, at most ``most`` times."""
        with self._block() as body:
            yield
        self._add(Repetition(self.places(guard)[0], most, body))

    @contextmanager
    def when(self, condition: Any) -> Iterator[None]:
        """Run a block only if ``condition`` is not zero. One that can never run is left out."""
        if ca.SX(condition).is_zero():
            with self._block():
                yield
        else:
            self.write(GUARD, condition)
            with self.repeat(GUARD, 1):
                yield

    def operations(self, statements: str | list[Statement]) -> int:
        """Return the most operations that a routine can take."""
        total = 0
        for each in self.routines[statements] if isinstance(statements, str) else statements:
            if isinstance(each, Assignment):
                total += graphs.operations(each.function)
            elif isinstance(each, Repetition):
                total += each.most * self.operations(each.body)
            elif isinstance(each, Lookup):
                total += each.writes.stop - each.writes.start
            elif isinstance(each, Transfer):
                total += each.places.stop - each.places.start
            else:
                total += self.operations(each)
        return total


def _refuse_stale_values(fresh: ca.SX, pending: dict[str, ca.SX]) -> None:
    """Name the first write that uses a symbol which is not among the ``fresh`` ones."""
    known = {symbol.element_hash() for symbol in fresh.nonzeros()}
    for name, value in pending.items():
        for symbol in ca.symvar(value):
            if symbol.element_hash() not in known:
                user = "a condition" if name == GUARD else f"the write to '{name}'"
                raise BuildError(
                    f"{user} uses a value of '{symbol.name()}' from the other side of a branch, "
                    "a loop or a call; read it again here, or carry it in a variable"
                ) from None
