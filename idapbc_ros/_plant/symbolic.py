"""A plant's M, V and G as SymPy expressions, for printing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import casadi as ca
import sympy as sp

from idapbc_ros._description import limits
from idapbc_ros._description.expressions import Algebra, evaluate
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import graphs, series
from idapbc_ros._plant.formulas import Formulas, TextMatrix
from idapbc_ros._plant.plant import Plant


def _number(text: str) -> sp.Expr:
    return sp.Integer(text) if text.isdigit() and len(text) < 20 else sp.Float(float(text))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Keep exact integers small: SymPy would otherwise work 9**9**9 out in full."""
    bits = max((max(abs(x.p), x.q).bit_length() for x in base.atoms(sp.Rational)), default=1)
    return base ** (
        exponent.evalf() if exponent.is_Rational and abs(exponent) * bits > 256 else exponent
    )


def matrix(rows: TextMatrix, joints: Sequence[str], parameters: Iterable[str]) -> sp.Matrix:
    """Evaluate a matrix of expressions."""
    names, q = symbols([*joints, *parameters]), symbols(joints).values()
    algebra = Algebra(_number, sp.pi, sp, _power, lambda value: not value.has(*q))
    return sp.Matrix([[evaluate(entry, names, algebra) for entry in row] for row in rows])


def symbols(names: Sequence[str]) -> dict[str, sp.Symbol]:
    """Return a real symbol for each name."""
    return {name: sp.Symbol(name, real=True) for name in names}


def terms(plant: Plant) -> tuple[sp.Matrix, sp.Expr, sp.Matrix]:
    """Return M, V and G in the robot's own coordinates."""
    source = plant.mechanism
    if isinstance(source, Formulas):
        names = plant.joints, source.parameters
        potential = matrix([[source.potential]], *names)[0]
        hardware, mass = plant.hardware, matrix(source.mass, *names)
        for index, x in enumerate(symbols(plant.joints).values()):
            mass[index, index] += _short(hardware.rotor_inertia[index])
            potential += (
                _short(hardware.stiffness[index] / 2) * (x - _short(hardware.rest[index])) ** 2
            )
        return mass, potential, matrix(source.columns, *names).T
    q = ca.SX.sym("q", plant.n)
    function = graphs.function([q], list(plant.energy_terms(q)))
    try:
        expanded = series.expand(function, limits.PRINTED_TERMS, precision=1e-9)
    except series.TooLongError as error:
        raise InputError(
            f"an entry of this robot's equations has more than the limit of "
            f"{limits.PRINTED_TERMS} terms; lock some joints to print them"
        ) from error
    coordinates = list(symbols(plant.joints).values())
    mass, potential, inputs = ([_written(x, coordinates) for x in entries] for entries in expanded)
    return sp.Matrix(plant.n, plant.n, mass), potential[0], sp.Matrix(plant.m, plant.n, inputs).T


def _short(value: float) -> sp.Expr:
    rounded = float(f"{value:.8g}")
    return sp.Integer(rounded) if rounded.is_integer() else sp.Float(rounded, 8)


def _written(entry: series.Series, q: list[sp.Symbol]) -> sp.Expr:
    """Join each pair of opposite waves into a cosine and a sine."""
    n, parts = len(q), []
    for key, value in entry.items():
        if key[n:] < (0.0,) * n:
            continue
        angle = sp.Add(*(_short(k) * x for k, x in zip(key[n:], q, strict=True)))
        power = sp.Mul(*(x ** int(p) for p, x in zip(key, q, strict=False)))
        for wave, size in ((sp.cos, value.real), (sp.sin, -value.imag)):
            if abs(size) > 1e-9 * abs(value):
                parts.append(_short(size * (2 if any(key[n:]) else 1)) * power * wave(angle))
    return sp.Add(*parts)
