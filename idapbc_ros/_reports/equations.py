"""A plant's equations and matching PDEs, written out as text or LaTeX."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from idapbc_ros._plant import symbolic
from idapbc_ros._plant.bases.base import Base
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.spec import Spec
from idapbc_ros.theory import Matching, annihilator

_MOST_JOINTS_WRITTEN_OUT = 2
_MOST_OPERATIONS_SIMPLIFIED = 1500
_Line = tuple[Any, Any] | str


class _Printer(StrPrinter):
    """Writes an unknown function without its arguments, and a derivative as (∂V̂/∂x)."""

    def _print_Function(self, value: sp.Function) -> str:
        unknown = isinstance(value, AppliedUndef)
        return str(value.func) if unknown else str(super()._print_Function(value))

    def _print_Derivative(self, value: sp.Derivative) -> str:
        return f"(∂{self._print(value.expr)}/∂{self._print(value.variables[0])})"


def equations(spec: Spec, latex: bool) -> str:
    """Return M, V, G, the PDEs and, for a design by hand, the law."""
    safe = {
        name: re.sub(r"[^A-Za-z0-9]+", " ", name).strip()
        for name in (*spec.plant.joints, *spec.plant.inputs)
    }
    # A name that is no plain word is set as text, with nothing left in it that LaTeX would run.
    names = {
        symbol: rf"\text{{{safe[name]}}}"
        for name, symbol in symbolic.symbols(list(safe)).items()
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", name)
    }
    lines = []
    for line in _lines(spec, latex):
        if isinstance(line, str):
            lines.append(f"% {' '.join(line.split())}" if latex else f"\n# {line}")
        elif latex:
            left, right = (
                x if isinstance(x, str) else sp.latex(x, symbol_names=names) for x in line
            )
            lines.append(rf"\[ {left} = {right} \]")
        else:
            lines.append(f"{_text(line[0])} = {_text(line[1])}")
    return "\n".join(lines).strip()


def _text(value: Any) -> str:
    if isinstance(value, sp.MatrixBase):
        return (
            "[" + ",\n     ".join(f"[{', '.join(map(_text, row))}]" for row in value.tolist()) + "]"
        )
    return value if isinstance(value, str) else _Printer({"full_prec": False}).doprint(value)


def _no_force(base: Base, q: list[sp.Symbol], potential: sp.Expr) -> list[_Line]:
    return []


def _rolling_force(base: TwoWheels, q: list[sp.Symbol], potential: sp.Expr) -> list[_Line]:
    return [
        "Rolling adds the force f = c heading' (heading', -travel', 0), where",
        ("c", sp.expand(-potential.diff(q[-1]) / base.gravity).evalf(8)),
        "In the kinetic PDE below, add 2 Gperp f at q' = w to the right side.",
    ]


# For each kind of base, the lines that state its constraint force, from the base, q and V.
CONSTRAINT_FORCES: dict[str, Callable[[Any, list[sp.Symbol], sp.Expr], list[_Line]]] = {
    "fixed": _no_force,
    "two_wheels": _rolling_force,
}


def _lines(spec: Spec, latex: bool) -> Iterator[_Line]:
    plant = spec.plant
    q = list(symbolic.symbols(plant.joints).values())
    mass, potential, inputs = symbolic.terms(plant)
    yield f"Coordinates: {', '.join(plant.joints)}. Inputs: {', '.join(plant.inputs)}."
    parameters = spec.solution.parameters if spec.solution else plant.mechanism.parameters
    yield from (
        (symbol, sp.Float(parameters[name]))
        for name, symbol in symbolic.symbols(list(parameters)).items()
    )
    yield from (("M", mass), ("V", potential), ("G", inputs))

    def hat(name: str, index: str = "") -> str:
        if latex:
            return rf"\hat{{{name}}}" + (f"_{{{index}}}" if index else "")
        return f"{name}\N{COMBINING CIRCUMFLEX ACCENT}" + (
            f"_{index.replace(',', '_')}" if index else ""
        )

    yield from CONSTRAINT_FORCES[plant.base.kind](plant.base, q, potential)
    if plant.n == plant.m:
        yield "Every direction is driven, so there is no matching PDE."
    else:
        passive = annihilator(inputs).applyfunc(_whole_numbers)
        yield r"G^\perp" if latex else "Gperp", passive
        yield from _pdes(q, mass, potential, passive, hat)
    if spec.solution:
        names = plant.joints, parameters
        shaped = symbolic.matrix(spec.solution.mass, *names)
        energy = symbolic.matrix([[spec.solution.potential]], *names)[0]
        damping = symbolic.matrix(spec.solution.damping, *names)
        yield "The design by hand"
        yield from ((hat("M"), shaped), (hat("V"), energy), ("K_d", damping))
        yield "The law, where p = M dq/dt"
        p = [sp.Symbol(f"p_{index + 1}", real=True) for index in range(plant.n)]
        law = Matching.from_expressions(q, mass, potential, inputs, shaped, energy).law(p, damping)
        for name, effort in zip(symbolic.symbols(plant.inputs).values(), law, strict=True):
            yield name, _by_momenta(effort, p)


def _whole_numbers(value: sp.Expr) -> sp.Expr:
    return value.xreplace(
        {
            x: sp.Integer(round(x))
            for x in value.atoms(sp.Float)
            if abs(x - round(x)) < 1e-9 * abs(x)
        }
    )


def _by_momenta(effort: sp.Expr, p: list[sp.Symbol]) -> sp.Expr:
    """Collect a law, which is quadratic in p, and factor each coefficient that is small enough."""
    total, rest = sp.S.Zero, dict.fromkeys(p, 0)
    for powers in (c for degree in range(3) for c in combinations_with_replacement(p, degree)):
        coefficient = (effort.diff(*powers) if powers else effort).xreplace(rest)
        coefficient /= 2 if len(set(powers)) < len(powers) else 1
        if sp.count_ops(coefficient) < _MOST_OPERATIONS_SIMPLIFIED:
            coefficient = sp.factor(sp.together(coefficient))
        total += coefficient * sp.Mul(*powers)
    return total


def _pdes(
    q: list[sp.Symbol], mass: sp.Matrix, potential: sp.Expr, passive: sp.Matrix, hat: Any
) -> Iterator[_Line]:
    """Write the PDEs through w = M⁻¹M̂ν for each row ν of G⊥, which keeps them short at any size."""
    n = len(q)
    shaped = sp.Matrix(
        n, n, lambda i, j: sp.Function(hat("M", f"{min(i, j) + 1},{max(i, j) + 1}"))(*q)
    )
    energy = sp.Function(hat("V"))(*q)
    fields = sp.Matrix(n, passive.rows, lambda i, a: sp.Symbol(f"w_{i + 1}_{a + 1}"))
    yield "Column a of w is M^-1 M̂ times row a of Gperp"
    if n <= _MOST_JOINTS_WRITTEN_OUT:
        solved = mass.adjugate() * shaped * passive.T / sp.trigsimp(mass.det())
        yield from zip(fields, solved, strict=True)
    else:
        yield from zip(mass * fields, shaped * passive.T, strict=True)

    def along(value: Any, direction: sp.Matrix) -> Any:
        return sum(
            (weight * value.diff(x) for weight, x in zip(direction, q, strict=True)), 0 * value
        )

    yield "The potential matching PDEs"
    for a in range(passive.rows):
        yield along(energy, fields[:, a]), along(potential, passive[a, :])
    yield "The kinetic matching PDEs"
    for a, b, c in combinations_with_replacement(range(passive.rows), 3):
        turns = [(a, b, c)] if a == c else [(a, b, c), (b, c, a), (c, a, b)]
        yield (
            sum(
                (passive[i, :] * along(shaped, fields[:, k]) * passive[j, :].T)[0]
                for i, j, k in turns
            ),
            sum(
                (fields[:, i].T * along(mass, passive[k, :]) * fields[:, j])[0] for i, j, k in turns
            ),
        )
