"""Stages: the parts of a program, each of which owns its variables.

    class Counter(Stage):
        tick = Input()        # set by whoever runs the program
        count = Output()      # other stages may read it
        _last = State()       # no other stage may

        def __init__(self, program):
            super().__init__(program, "counter")
            self.tick = self.count = self._last = 0     # first values, which set the sizes

        @routine
        def update(self):
            with self.when(self.tick > self._last):
                self.count += 1
            self._last = self.tick

Only a stage's own methods may write its variables. A plain method is written out afresh wherever it
is used, and may take and return graph values. A ``routine`` is recorded once, and then called.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

import casadi as ca

from idapbc_ros._graphs.program import BuildError, Program

_AnyStage = TypeVar("_AnyStage", bound="Stage")


@dataclass(frozen=True)
class Constant:
    """As a first value, this makes a variable a constant."""

    value: Any


class Output:
    """A variable that any stage may read. In ``__init__``, assign its first value."""

    def __set_name__(self, owner: type, name: str) -> None:
        """Learn the attribute's name."""
        self.name = name

    def __get__(self, stage: Stage, owner: type | None = None) -> ca.SX:
        """Return the present value."""
        return self if stage is None else stage.program.read(stage.full_name(self.name))

    def __set__(self, stage: Stage, value: Any) -> None:
        """Give the first value, or in a routine a new one."""
        name = stage.full_name(self.name)
        if stage.program.recording:
            stage.program.write(name, value)
        elif isinstance(value, Constant):
            stage.program.fix(name, value.value)
        else:
            stage.program.declare(name, value, self.name if isinstance(self, Input) else "")


class Input(Output):
    """A variable that whoever runs the program sets between calls, by this attribute's name."""


class State(Output):
    """A variable that only its own stage may read."""

    def __get__(self, stage: Stage, owner: type | None = None) -> ca.SX:
        """Return the present value."""
        if stage is not None and not _called_by(stage):
            raise BuildError(f"'{stage.full_name(self.name)}' is private to its stage")
        return super().__get__(stage, owner)


def _called_by(stage: Stage) -> bool:
    """Return whether the code that used an attribute is one of this stage's methods."""
    return sys._getframe(2).f_locals.get("self") is stage


class Stage:
    """A part of ``program``. Its variables and routines get names that start with ``name``."""

    def __init__(self, program: Program, name: str) -> None:
        self.__dict__.update(program=program, name=name)
        self.program: Program
        self.name: str

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse a write from outside, and a write to a misspelt variable."""
        if not _called_by(self):
            raise BuildError(
                f"'{self.full_name(name)}' is written from outside its stage; "
                f"give {type(self).__name__} a method that does it"
            )
        if self.program.recording and not isinstance(getattr(type(self), name, None), Output):
            raise BuildError(f"{type(self).__name__} declares no variable '{name}'")
        super().__setattr__(name, value)

    def full_name(self, attribute: str) -> str:
        """Return the program's name for one of this stage's variables."""
        return f"{self.name}.{attribute.lstrip('_')}"

    def routine_name(self, method: str) -> str:
        """Return the program's name for one of this stage's routines, which is a C identifier."""
        return f"{self.name}_{method.lstrip('_')}"

    def when(self, condition: Any) -> AbstractContextManager[None]:
        """Run a block only if ``condition`` is true."""
        return self.program.when(condition)

    def repeat(self, guard: str, most: int) -> AbstractContextManager[None]:
        """Repeat a block while this stage's variable ``guard`` is true, at most ``most`` times."""
        return self.program.repeat(self.full_name(guard), most)

    def look_up(self, variable: str, table: str, row: str) -> None:
        """Fill one of this stage's variables from the row of a table that another one numbers."""
        self.program.look_up(self.full_name(variable), table, self.full_name(row))


def routine(method: Callable[[_AnyStage], None]) -> Callable[[_AnyStage], None]:
    """Record a method when it is first used, and call that record wherever it is used.

    Using it outside any routine only records it, which is how an entry point is made.
    """

    @functools.wraps(method)
    def use(stage: _AnyStage) -> None:
        program, name = stage.program, stage.routine_name(method.__name__)
        if name not in program.routines:
            with program.routine(name):
                method(stage)
        if program.recording:
            program.call(name)

    return use
