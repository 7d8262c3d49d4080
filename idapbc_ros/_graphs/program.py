"""A program: CasADi graphs that read and write one flat memory, under bounded loops.

A graph has no branches, so all of it is paid for on every call. A program adds just enough control
flow to skip or repeat graphs. It is written once, by running Python code on symbols, and can then
be interpreted or turned into C. Every loop has a fixed bound, so its time is bounded too.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs


@dataclass(frozen=True, eq=False)
class Assignment:
    """memory[writes] = function(memory[reads])."""

    function: ca.Function
    reads: list[int]
    writes: list[int]


@dataclass(frozen=True, eq=False)
class Loop:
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


Statement = Assignment | Loop | Lookup | str
"""A string calls the routine of that name."""


class Variables:
    """A program's variables as attributes: reading gives a column of graph values.

    A value is valid only until the next ``when``, ``repeat``, ``call`` or ``look_up``. To carry
    one further, assign it to a variable.
    """

    def __init__(self, program: Program) -> None:
        self.__dict__["_program"] = program

    def __getattr__(self, name: str) -> Any:
        """Return a variable's present value."""
        return self._program.read(name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Assign to a variable; one number fills it."""
        self._program.write(name, value)


class Program:
    """Named routines over one memory. ``slots`` gives each variable's place in it."""

    def __init__(self) -> None:
        self.slots: dict[str, slice] = {}
        self.initial: list[float] = []
        self.routines: dict[str, list[Statement]] = {}
        self.tables: dict[str, Array] = {}
        self.variables: Any = Variables(self)
        self._fixed: dict[str, ca.SX] = {}
        self._symbols: dict[str, ca.SX] = {}
        self._pending: dict[str, ca.SX] = {}
        self._body: list[Statement] = []

    def declare(self, **initial: Any) -> None:
        """Add variables, with their first values."""
        for name, value in initial.items():
            if name in self.slots or name in self._fixed:
                raise ValueError(f"'{name}' is declared twice")
            values = np.ravel(value).astype(float).tolist()
            self.slots[name] = slice(len(self.initial), len(self.initial) + len(values))
            self.initial += values

    def fix(self, **values: Any) -> None:
        """Add names for constants, which take no memory and simplify the graphs that use them."""
        self._fixed |= {name: graphs.constant(np.ravel(value)) for name, value in values.items()}

    def tabulate(self, **tables: Array) -> None:
        """Add constant tables, in single precision to halve their size in flash."""
        self.tables |= {name: rows.astype(np.float32) for name, rows in tables.items()}

    def look_up(self, name: str, table: str, row: str) -> None:
        """Fill the variable ``name`` from the row of a table that the variable ``row`` numbers."""
        self._flush()
        self._body.append(Lookup(table, self.slots[row].start, self.slots[name]))

    def places(self, name: str) -> list[int]:
        """Return the index in memory of each of a variable's entries."""
        return list(range(self.slots[name].start, self.slots[name].stop))

    def read(self, name: str) -> ca.SX:
        """Return a variable's present value."""
        for known in (self._fixed, self._pending):
            if name in known:
                return ca.SX(known[name])
        if name not in self._symbols:
            self._symbols[name] = ca.SX.sym(name, len(self.places(name)))
        return ca.SX(self._symbols[name])

    def write(self, name: str, value: Any) -> None:
        """Assign to a variable."""
        size = len(self.places(name))
        column = ca.densify(ca.vec(value) if isinstance(value, ca.SX) else graphs.constant(value))
        self._pending[name] = column if column.numel() == size else column + ca.SX.zeros(size)

    def _flush(self) -> None:
        symbols, pending = self._symbols, self._pending
        self._symbols, self._pending = {}, {}
        if pending:
            given, results = ca.vertcat(ca.SX(0, 1), *symbols.values()), [*pending.values()]
            reads, writes = (
                [place for name in names for place in self.places(name)]
                for names in (symbols, pending)
            )
            function = graphs.function([given], [ca.vertcat(*results)])
            self._body.append(Assignment(function, reads, writes))

    @contextmanager
    def _nested(self) -> Iterator[list[Statement]]:
        self._flush()
        outer, self._body = self._body, []
        yield self._body
        self._flush()
        self._body = outer

    @contextmanager
    def routine(self, name: str) -> Iterator[None]:
        """Record a routine. It must come before any that calls it."""
        with self._nested() as body:
            yield
        self.routines[name] = body

    def call(self, name: str) -> None:
        """Run a routine here."""
        if name not in self.routines:
            raise ValueError(f"there is no routine '{name}' yet")
        self._flush()
        self._body.append(name)

    @contextmanager
    def repeat(self, guard: str, most: int) -> Iterator[None]:
        """Repeat a block while the variable ``guard`` is not zero, at most ``most`` times."""
        with self._nested() as body:
            yield
        self._body.append(Loop(self.slots[guard].start, most, body))

    @contextmanager
    def when(self, condition: Any) -> Iterator[None]:
        """Run a block only if ``condition`` is not zero."""
        if ca.SX(condition).is_zero():
            with self._nested():
                yield
            return
        if "_guard" not in self.slots:
            self.declare(_guard=0)
        self.write("_guard", condition)
        with self.repeat("_guard", 1):
            yield

    def operations(self, statements: str | list[Statement]) -> int:
        """Return the most operations that a routine can take."""
        total = 0
        for each in self.routines[statements] if isinstance(statements, str) else statements:
            if isinstance(each, Assignment):
                total += each.function.n_instructions()
            elif isinstance(each, Loop):
                total += each.most * self.operations(each.body)
            elif isinstance(each, Lookup):
                total += each.writes.stop - each.writes.start
            else:
                total += self.operations(each)
        return total
