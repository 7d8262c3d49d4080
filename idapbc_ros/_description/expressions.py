"""A parser that knows only arithmetic and named functions, so a spec can never run code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from idapbc_ros._description import limits
from idapbc_ros._errors import InputError, unknown

FUNCTIONS = {
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log", "sqrt"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
    "atan2": 2,
}
_SPELLINGS = {"ln": "log", **{"arc" + name[1:]: name for name in FUNCTIONS if name[0] == "a"}}
_PI = ("pi", "π", "PI", "Pi")
_DEGREES = ("deg", "degree", "degrees", "°")
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),°]))"
)


@dataclass(frozen=True)
class Algebra:
    """What an expression is made of: floats, CasADi graphs or SymPy objects."""

    number: Callable[[str], Any]
    pi: Any
    functions: Any
    power: Callable[[Any, Any], Any] = operator.pow
    is_number: Callable[[Any], bool] = lambda _: True


FLOATS = Algebra(float, math.pi, math, math.pow)


def evaluate(text: str, names: Mapping[str, Any], algebra: Algebra = FLOATS) -> Any:
    """Return the value of ``text`` in the algebra, with ``names`` for its variables."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"an expression is longer than the limit of {limits.EXPRESSION_CHARACTERS} characters"
        )
    parser = _Parser(text, names, algebra)
    try:
        return parser.whole()
    except (ArithmeticError, ValueError) as error:
        parser.fail(f"it has no finite value ({error})")


def number(text: str, names: Mapping[str, float] | None = None) -> float:
    """Read a finite number as people type it: ``1e-3``, ``pi/2`` or ``180 deg``."""
    if re.fullmatch(r"\s*[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?\s*", text):
        raise InputError(f"'{text}' has a decimal comma: write numbers with a point and no commas")
    value = float(evaluate(text, names or {}))
    if not math.isfinite(value):
        raise InputError(f"'{text[:60]}' is not a finite number")
    return value


def with_tight_units(text: str) -> str:
    """Bracket each unit with the one number, name or bracket before it, as format 1 read it."""
    starts: list[int] = []
    opened: list[int] = []
    marks, previous = [], None
    for found in _TOKEN.finditer(text):
        token = found[0].strip()
        if token in _DEGREES and starts:
            marks += [(starts[-1], "("), (found.end(), ")")]
        elif token == "(":
            called = previous is not None and previous.lastgroup == "name"
            opened.append(starts[-1] if called else found.start())
        starts.append(opened.pop() if token == ")" and opened else found.start())
        previous = found
    for place, mark in sorted(marks, reverse=True):
        text = text[:place] + mark + text[place:]
    return text


class _Parser:
    """Recursive descent with Python's precedence; ``^`` is also a power."""

    def __init__(self, text: str, names: Mapping[str, Any], algebra: Algebra) -> None:
        self.text, self.names, self.algebra = text.strip().replace("\u2212", "-"), names, algebra
        self.tokens: list[tuple[str, str]] = []
        self.depth = position = 0
        while position < len(self.text):
            found = _TOKEN.match(self.text, position)
            if found is None or found.lastgroup is None:
                self.fail(f"unexpected character '{self.text[position:].lstrip()[0]}'")
            self.tokens.append((found.lastgroup, found[found.lastgroup]))
            position = found.end()
        self.tokens = [("end", "the end"), *reversed(self.tokens)]

    def fail(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) < 70 else self.text[:66] + " ..."
        raise InputError(f"cannot read '{shown}': {cause}")

    def take(self, *choices: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens[-1][1] in choices else None

    def close(self) -> None:
        if not self.take(")"):
            self.fail(f"expected ')' before '{self.tokens[-1][1]}'")

    def whole(self) -> Any:
        value = self.sum()
        if self.take(","):
            self.fail("unexpected comma (a decimal comma? write a point)")
        if self.tokens[-1][0] != "end":
            self.fail(f"unexpected '{self.tokens[-1][1]}' (units are SI; a product needs '*')")
        return value

    def sum(self) -> Any:
        value = self.product()
        while sign := self.take("+", "-"):
            value = value + self.product() if sign == "+" else value - self.product()
        return value

    def product(self) -> Any:
        """A unit covers the plain numbers before it: 45/2 deg is 22.5°, but x/2 deg is x/(2°)."""
        value, angle = self.factor()
        value = self.in_radians(value) if angle else value
        while sign := self.take("*", "/"):
            other, degrees = self.factor()
            if sign == "/" and degrees and not angle and self.algebra.is_number(value):
                value = self.in_radians(value / other)
            else:
                other = self.in_radians(other) if degrees else other
                value = value * other if sign == "*" else value / other
            angle |= degrees
        return value

    def in_radians(self, degrees: Any) -> Any:
        return degrees * self.algebra.pi / 180

    def factor(self) -> tuple[Any, bool]:
        """Return a signed power, and whether it is in degrees."""
        value = self.signed()
        return value, self.take("rad", *_DEGREES) in _DEGREES

    def signed(self) -> Any:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"it is nested deeper than the limit of {limits.NESTING}")
        if sign := self.take("+", "-"):
            value = self.signed() if sign == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("**", "^"):
                value = self.algebra.power(value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Any:
        kind, token = self.tokens.pop()
        if kind == "number":
            return self.algebra.number(token)
        if token == "(":
            value = self.sum()
            self.close()
            return value
        if kind != "name":
            self.fail(f"expected a number or a name, found '{token}'")
        if self.take("("):
            return self.call(_SPELLINGS.get(token, token))
        if token in self.names:
            return self.names[token]
        if token not in _PI:
            self.fail(unknown("name", token, [*self.names, "pi"]))
        return self.algebra.pi

    def call(self, name: str) -> Any:
        if name not in FUNCTIONS:
            self.fail(unknown("function", name, FUNCTIONS))
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        if len(arguments) != FUNCTIONS[name]:
            self.fail(f"{name} takes {FUNCTIONS[name]} argument(s); is that a decimal comma?")
        return getattr(self.algebra.functions, name)(*arguments)
