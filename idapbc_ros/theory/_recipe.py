"""The closed-form design for a linear plant of any underactuation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from idapbc_ros._errors import DesignError, InputError
from idapbc_ros.theory._criterion import linear_plant, verdict
from idapbc_ros.theory._values import (
    Values,
    arrays,
    each,
    exact,
    inverse,
    null_columns,
    result,
    shaped,
)


@dataclass(frozen=True, eq=False)
class LinearDesign:
    """Ĥ = ½ pᵀM̂⁻¹p + ½ qᵀK̂q, under u = −``position_gain`` q − ``momentum_gain`` p."""

    shaped_mass: Any
    shaped_stiffness: Any
    position_gain: Any
    momentum_gain: Any
    modes: Any
    """J, with M⁻¹(K + G K₀) = J diag(λ) J⁻¹."""


def linear_design(
    mass: Any,
    stiffness: Any,
    inputs: Any,
    eigenvalues: Any,
    weights: Any = None,
    damping: Any = None,
    modes: Any = None,
) -> LinearDesign:
    """Return M̂ = M J diag(μ) Jᵀ M and K̂ = J⁻ᵀ diag(λ/μ) J⁻¹ for M q̈ + K q = G u.

    Args:
        mass: M.
        stiffness: K.
        inputs: G.
        eigenvalues: λ > 0, the squared frequencies of the undamped closed loop. Those of modes that
            no input reaches cannot move: list them as they are, or leave them out to have them
            appended.
        weights: μ > 0, one for each λ; 1 by default.
        damping: Kd; the identity by default.
        modes: J. By default each column is chosen with 1 as its first entry that is not zero.
    """
    given = [x for x in (weights, damping, modes) if x is not None]
    m, k, g, lam, *_ = linear_plant(mass, stiffness, inputs, eigenvalues, *given)
    n, count = g.shape
    lam = shaped(lam, (-1,), "λ")
    mu = shaped(arrays([1] * len(lam) if weights is None else weights, m)[0], (-1,), "μ")
    kd = arrays(np.eye(count, dtype=int) if damping is None else damping, m)[0]
    kd = shaped(kd, (count, count), "Kd")
    if any(sp.S(value).is_positive is False for value in (*lam, *mu)):
        raise InputError("every λ and μ must be positive")
    if sp.Matrix(kd).is_positive_definite is False:
        raise InputError("Kd must be positive definite")
    fixed = _fixed_eigenvalues(m, k, g)
    if len(lam) + len(fixed) == n:
        mu = np.append(mu, [1] * len(fixed)) if len(mu) == len(lam) else mu
        lam = np.append(lam, fixed)
    lam, mu = shaped(lam, (n,), "λ"), shaped(mu, (n,), "μ")
    passive = null_columns(g.T).T
    conditions = [passive @ (k - value * m) for value in lam]
    if modes is None:
        j = _choose_modes(
            conditions, count, np.abs(k).max() + np.abs(m).max() if not exact(m) else 0
        )
    else:
        j = shaped(arrays(modes, m)[0], (n, n), "J")
        for condition, column in zip(conditions, j.T, strict=True):
            if not _vanishes(condition, column):
                raise DesignError("no feedback gives these modes: G⊥(K − λM) must annul each one")
    dual = inverse(j, "J")
    shaped_mass = m @ (j * mu) @ j.T @ m
    parts = (
        shaped_mass,
        (dual.T * (lam / mu)) @ dual,
        inverse(g.T @ g) @ g.T @ (m @ (j * lam) @ dual - k),
        kd @ g.T @ inverse(shaped_mass),
        j,
    )
    return LinearDesign(*(result(each(sp.factor, part) if exact(m) else part) for part in parts))


def _fixed_eigenvalues(m: Values, k: Values, g: Values) -> list[Any]:
    if not exact(m) or not any(entry.free_symbols for part in (m, k, g) for entry in part.flat):
        answer = verdict(m, k, g)
        if answer.kind == "impossible":
            raise DesignError("impossible: a mode that no input reaches does not merely oscillate")
        if not exact(m):
            return [mode.eigenvalue.real for mode in answer.modes]
    a, blocks = inverse(m) @ k, [inverse(m) @ g]
    for _ in range(len(m) - 1):
        blocks.append(a @ blocks[-1])
    hidden = null_columns(np.hstack(blocks).T).T
    if not len(hidden):
        return []
    values = sp.Matrix(hidden @ a @ hidden.T @ inverse(hidden @ hidden.T)).eigenvals(multiple=True)
    if any(value.is_positive is False for value in values):
        raise DesignError("impossible: a mode that no input reaches does not merely oscillate")
    return list(values)


def _vanishes(condition: Values, column: Values) -> bool:
    if exact(condition):
        return all(sp.simplify(entry) == 0 for entry in condition @ column)
    size = np.abs(condition).max(initial=0) * np.abs(column).max()
    return bool((np.abs(condition @ column) <= 1e-8 * size).all())


def _choose_modes(conditions: list[Values], count: int, scale: float) -> Values:
    """Mix each null space at random, and keep the mixture that is furthest from singular."""
    is_exact = exact(conditions[0])
    if not is_exact:
        conditions = [np.where(np.abs(c) < 1e-13 * scale, 0, c) for c in conditions]
    spaces = [null_columns(condition, count) for condition in conditions]
    random, best, chosen = np.random.default_rng(0), 1e-13, None
    for _ in range(40):
        j = np.array(
            [space @ random.choice([-3, -2, -1, 1, 2, 3], space.shape[1]) for space in spaces]
        ).T
        if is_exact:
            if sp.simplify(sp.Matrix(j).det(method="berkowitz")) != 0:
                return np.asarray(j / [next(x for x in c if sp.simplify(x) != 0) for c in j.T])
        elif (quality := 1 / np.linalg.cond(j / np.linalg.norm(j, axis=0))) > best:
            best, chosen = quality, j
    if chosen is None:
        raise DesignError(
            "these λ give no independent modes: repeat a value at most once for each input, "
            "and keep those of the modes that no input reaches"
        )
    return np.asarray(chosen / [c[np.abs(c) > 1e-6 * np.abs(c).max()][0] for c in chosen.T])
