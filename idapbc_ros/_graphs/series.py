"""A tree's M, V and G as sums of c · qᵖ · exp(i k·q).

This form is canonical, so whatever can cancel does. For a small robot with skew axes it is many
times shorter than the recursion that it came from.
"""

from __future__ import annotations

import operator
from collections import defaultdict

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs

Series = dict[tuple[float, ...], complex]
"""The coefficient for each key, which is the powers p followed by the wave numbers k."""

_SUMS = {"add": (1, 1), "sub": (1, -1), "neg": (-1, 0), "twice": (2, 0)}


class TooLongError(Exception):
    """A series has more terms than were allowed."""


def expand(f: ca.Function, most_terms: int, precision: float) -> list[list[Series]]:
    """Return the entries of f(q)'s results, less the terms below ``precision`` of the largest."""
    n = f.nnz_in(0)
    work: dict[int, Series] = {}
    results: list[list[Series]] = [[{}] * f.nnz_out(index) for index in range(f.n_out())]
    for name, writes, reads in graphs.instructions(f):
        if name == "output":
            results[writes[0]][writes[1]] = work[reads[0]]
        elif name == "input":
            work[writes[0]] = {tuple(np.eye(2 * n)[reads[1]].tolist()): 1}
        elif name == "const":
            work[writes[0]] = {(0.0,) * 2 * n: reads[0]}
        else:
            parts = _apply(name, work[reads[0]], work[reads[-1]], n)
            total: Series = defaultdict(complex)
            for key, value in parts:
                total[key] += value
            floor = precision * max((abs(value) for _, value in parts), default=0)
            work[writes[0]] = {key: value for key, value in total.items() if abs(value) > floor}
            if len(work[writes[0]]) > most_terms:
                raise TooLongError
    return results


def _apply(name: str, a: Series, b: Series, n: int) -> list[tuple[tuple[float, ...], complex]]:
    if name in ("sin", "cos"):
        none = (0.0,) * n
        wave = sum((np.array(key[:n]) * c.real for key, c in a.items()), np.zeros(n))
        phase = np.exp(1j * a.get(none * 2, 0)) / (2j if name == "sin" else 2)
        return [((*none, *wave.tolist()), phase), ((*none, *(-wave).tolist()), phase.conjugate())]
    if name in ("mul", "sq"):
        return [(tuple(map(operator.add, j, k)), x * y) for j, x in a.items() for k, y in b.items()]
    first, second = _SUMS[name]
    return [(k, first * c) for k, c in a.items()] + [(k, second * c) for k, c in b.items()]


def to_graph(series: Series, q: ca.SX) -> ca.SX:
    """Nest a series one coordinate at a time, so that each sine and cosine is used once."""
    floor = 1e-14 * max(map(abs, series.values()), default=0)
    return _nested(series, ca.vertsplit(q), floor)


def _nested(series: Series, q: list[ca.SX], floor: float) -> ca.SX:
    if not q:
        constant = series.get((), 0).real
        return ca.SX(constant if abs(constant) > floor else 0)
    n = len(q)
    groups: dict[tuple[float, float, int], Series] = defaultdict(lambda: defaultdict(complex))
    for key, value in series.items():
        power, wave, rest = key[0], key[n], key[1:n] + key[n + 1 :]
        groups[power, abs(wave), 0][rest] += value
        if wave:
            groups[power, abs(wave), 1][rest] += 1j * np.sign(wave) * value
    total, cos, sin = ca.SX(0), ca.cos(q[0]), ca.sin(q[0])
    waves = {0.0: (1, 0), 1.0: (cos, sin), 2.0: (2 * cos**2 - 1, 2 * sin * cos)}
    for (power, wave, part), inner in sorted(groups.items(), key=lambda group: group[0]):
        factor = waves.get(wave) or (ca.cos(wave * q[0]), ca.sin(wave * q[0]))
        total += q[0] ** int(power) * factor[part] * _nested(inner, q[1:], floor)
    return total


def shortened(f: ca.Function) -> ca.Function:
    """Return a function of q as series, if that makes it clearly shorter."""
    try:
        expanded = expand(f, most_terms=200, precision=1e-14)
    except TooLongError:
        return f
    q = ca.SX.sym("q", f.nnz_in(0))
    columns = [ca.vertcat(ca.SX(0, 1), *(to_graph(x, q) for x in entries)) for entries in expanded]
    values = [ca.reshape(column, *f.size_out(index)) for index, column in enumerate(columns)]
    short = graphs.function([q], values)
    return short if short.n_instructions() < 0.8 * f.n_instructions() else f
