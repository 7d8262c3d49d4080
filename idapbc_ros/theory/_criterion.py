"""When a linear plant, or one with a single passive direction, can be stabilised."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros.theory._values import Values, arrays, null_columns, shaped, square


@dataclass(frozen=True, eq=False)
class Mode:
    """A motion that no input reaches. Its amplitude obeys z̈ = −``eigenvalue`` z."""

    eigenvalue: complex
    shape: Array
    """How far each coordinate moves in it."""
    behaviour: Literal["oscillates", "drifts", "diverges", "resonates"]
    """``resonates`` is an oscillation that grows, from an eigenvalue that lacks eigenvectors."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer, and the modes out of the inputs' reach."""

    kind: Literal["exponential", "lyapunov", "impossible"]
    modes: tuple[Mode, ...]
    reachable: Array
    """Columns that span the controllable configurations, orthonormal under M."""


def linear_plant(mass: Any, stiffness: Any, inputs: Any, *others: Any) -> list[Values]:
    """Check M, K and G, and convert them and any other arguments to one kind."""
    m, k, g, *rest = arrays(mass, stiffness, inputs, *others)
    m = square(m, "M")
    return [m, shaped(k, m.shape, "K"), shaped(g, (len(m), -1), "G"), *rest]


def verdict(mass: Any, stiffness: Any, inputs: Any) -> Verdict:
    """Judge M q̈ + K q = G u, whose entries are floats or SymPy numbers.

    It is ``exponential`` if controllable, ``lyapunov`` if what is not controllable is
    diagonalisable and purely oscillatory, and otherwise ``impossible``. The test runs where M = I
    and G is orthonormal. Those coordinates are unique up to a rotation, so units do not matter.
    """
    try:
        m, k, g = (value.astype(float) for value in linear_plant(mass, stiffness, inputs))
    except TypeError as error:
        raise InputError("the verdict depends on the symbols' values: put numbers in") from error
    try:
        back = np.linalg.inv(np.linalg.cholesky(m)).T
    except np.linalg.LinAlgError as error:
        raise InputError("M is not positive definite") from error
    scale = np.sqrt(np.diag(m))
    tolerance = 1e-10 + 1e-14 * np.linalg.cond(m / np.outer(scale, scale))
    a, b = back.T @ k @ back, back.T @ g
    size = float(np.linalg.norm(a, 2)) or 1.0
    a, b = a / size, _span(b / (np.linalg.norm(b, axis=0) + 1e-300), tolerance)
    symmetric = np.abs(a - a.T).max() <= tolerance
    reached = _by_eigenspace(a, b, tolerance) if symmetric else _by_staircase(a, b, 100 * tolerance)
    hidden = null_columns(reached.T)
    modes = tuple(
        Mode(value * size, back @ hidden @ shape, behaviour)
        for value, shape, behaviour in _modes(hidden.T @ a @ hidden, tolerance, symmetric)
    )
    if not modes:
        return Verdict("exponential", modes, back)
    stable = all(mode.behaviour == "oscillates" for mode in modes)
    return Verdict("lyapunov" if stable else "impossible", modes, back @ reached)


def _span(columns: Array, tolerance: float) -> Array:
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > tolerance]


def _by_eigenspace(a: Array, b: Array, tolerance: float) -> Array:
    values, vectors = np.linalg.eigh((a + a.T) / 2)
    reached = []
    for group in np.split(np.arange(len(a)), np.flatnonzero(np.diff(values) > tolerance) + 1):
        gap = np.abs(np.delete(values, group) - values[group].mean()).min(initial=1.0)
        space = vectors[:, group]
        reached.append(space @ _span(space.T @ b, tolerance * (10 + 1e-3 / gap)))
    return np.hstack(reached)


def _by_staircase(a: Array, b: Array, tolerance: float) -> Array:
    reached = newest = b
    while newest.shape[1] and reached.shape[1] < len(a):
        rest = null_columns(reached.T)
        newest = rest @ _span(rest.T @ a @ newest, tolerance)
        reached = np.hstack([reached, newest])
    return reached


def _modes(a: Array, tolerance: float, symmetric: bool) -> list[tuple[complex, Array, Any]]:
    values, vectors = np.linalg.eigh(a) if symmetric else np.linalg.eig(a)
    # Round-off splits an eigenvalue that lacks eigenvectors by a root of its own size.
    spread = tolerance if symmetric else tolerance**0.45
    modes = []
    for value, vector in zip(values, vectors.T, strict=True):
        group = values[np.abs(values - value) <= spread]
        centre = complex(group.mean())
        sizes = np.linalg.svd(a - centre * np.eye(len(a)), compute_uv=False)
        if abs(centre) <= tolerance:
            centre, behaviour = 0j, "drifts"
        elif centre.real < 0 or abs(centre.imag) > spread:
            behaviour = "diverges"
        else:
            behaviour = "oscillates" if (sizes <= 2 * spread).sum() >= len(group) else "resonates"
        shape = (vector / vector[np.abs(vector).argmax()]).real
        modes.append((centre, shape, behaviour))
    return modes
