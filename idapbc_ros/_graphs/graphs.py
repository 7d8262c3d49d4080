"""Small helpers around CasADi graphs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array

_OPERATIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


def function(inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    """Build a function with dense outputs and no repeated subexpression."""
    return ca.Function("f", inputs, [ca.densify(ca.SX(out)) for out in outputs], {"cse": True})


def template(inputs: list[ca.SX], outputs: list[ca.SX]) -> Callable[..., list[ca.SX]]:
    """Like ``function``, for use on graph values only; other symbols in ``outputs`` stay free."""
    shared = ca.cse([ca.densify(ca.SX(out)) for out in outputs])
    return lambda *arguments: list(ca.substitute(shared, inputs, list(arguments)))


def subroutine(name: str, given: ca.SX, result: ca.SX) -> Callable[[ca.SX], ca.SX]:
    """Return a function of one column that graphs call, where a ``template`` would be copied.

    That makes their code short. Such graphs are for evaluating, and not for further analysis.
    Within one C file, ``name`` must stand for one function.
    """
    options = {"cse": True, "never_inline": True}
    return ca.Function(name, [given], [ca.densify(result)], options)


def other_symbols(value: ca.SX, known: ca.SX) -> ca.SX:
    """Return, as a column, the symbols in a graph value that are not among the ``known`` ones."""
    hashes = {symbol.element_hash() for symbol in known.nonzeros()}
    others = (symbol for symbol in ca.symvar(value) if symbol.element_hash() not in hashes)
    return ca.vertcat(ca.SX(0, 1), *others)


def callees(f: ca.Function) -> dict[int, ca.Function]:
    """Return the subroutine that each of a function's calls names, by the call's place."""
    if not f.find_functions():
        return {}
    steps = f.instructions_sx()
    calls = [step for step in range(f.n_instructions()) if f.instruction_id(step) == ca.OP_CALL]
    return {step: steps[step].which_function() for step in calls}


def operations(f: ca.Function) -> int:
    """Return how many operations a function takes, with those of its subroutines."""
    return int(f.n_instructions()) + sum(map(operations, callees(f).values()))


def runge_kutta(slope: Callable[[ca.SX], ca.SX], state: ca.SX, step: ca.SX | float) -> ca.SX:
    """Take one classical fourth-order step."""
    first = slope(state)
    second = slope(state + step / 2 * first)
    third = slope(state + step / 2 * second)
    return state + step / 6 * (first + 2 * (second + third) + slope(state + step * third))


def constant(values: Any) -> ca.SX:
    """Turn numbers into a graph value; a one-dimensional array becomes a column."""
    return ca.SX(ca.DM(np.asarray(values, dtype=float)))


def limit(value: ca.SX, lower: Any, upper: Any) -> ca.SX:
    """Hold a value between two bounds. A NaN stays one, where fmin and fmax would give a bound."""
    return ca.if_else(value < lower, lower, ca.if_else(value > upper, upper, value))


def ceiling(value: ca.SX) -> ca.SX:
    """Round up, with no call of C's ceil."""
    return -ca.floor(-value)


def rough_log(value: ca.SX) -> ca.SX:
    """Return the logarithm, to 1% from 1e-6 to 1e6, with no call of C's: that takes much flash."""
    for _ in range(6):
        value = ca.sqrt(value)
    return 32 * (value - 1 / value)


def finite(values: ca.SX) -> ca.SX:
    """Return whether every entry is a finite number."""
    return ca.norm_1(values) < ca.inf


def solve_definite(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """Solve with a symmetric matrix by LDLᵀ, which is far cheaper than CasADi's default QR."""
    return ca.ldl_solve(ca.densify(right), *ca.ldl(_symmetric(matrix), False))


def least_squares(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """Return the x that brings matrix × x nearest to ``right``. Its columns must be independent."""
    return solve_definite(matrix.T @ matrix, matrix.T @ right)


def smallest_pivot(matrix: ca.SX) -> ca.SX:
    """Return a number that is positive exactly where a symmetric matrix is positive definite."""
    return ca.mmin(ca.ldl(_symmetric(matrix), False)[0])


def _symmetric(matrix: ca.SX) -> ca.SX:
    return ca.triu2symm(ca.triu(ca.densify(matrix)))


def numbers(f: ca.Function, *arguments: Any) -> list[Array]:
    """Evaluate a function once, to two-dimensional arrays."""
    return [out.full() for out in f.call([ca.DM(argument) for argument in arguments])]


def rows(f: ca.Function, *arguments: Array) -> list[Array]:
    """Evaluate a function on each row of its arguments; a 1-D argument serves every row."""
    count = max(len(argument) for argument in arguments if argument.ndim == 2)
    results = [np.empty((count, f.nnz_out(index))) for index in range(f.n_out())]
    if count:
        buffer, run = f.map(count).buffer()
        given = [
            np.array(np.broadcast_to(a, (count, a.shape[-1])), float, order="C") for a in arguments
        ]
        for index, argument in enumerate(given):
            buffer.set_arg(index, argument.reshape(-1).data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.reshape(-1).data)
        run()
    return results


def instructions(f: ca.Function) -> Iterator[tuple[str, list[int], list[Any]]]:
    """Yield each step of a function as (operation, where it writes, what it reads).

    ``input`` reads (argument, index), ``output`` writes (result, index) and ``const`` reads a
    number; every other place is a slot of the work vector.
    """
    for step in range(f.n_instructions()):
        name = _OPERATIONS[f.instruction_id(step)]
        reads = [f.instruction_constant(step)] if name == "const" else f.instruction_input(step)
        yield name, f.instruction_output(step), reads
