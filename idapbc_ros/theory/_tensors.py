"""Gyroscopic tensors, and the older form with a skew interconnection matrix."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
import sympy as sp

from idapbc_ros._errors import InputError
from idapbc_ros.theory._values import arrays, cyclic_sum, exact, inverse, result, shaped, square


@dataclass(frozen=True)
class Counts:
    """How many free components and equations there are."""

    interconnection: int
    """Components of J: n²(n−1)/2."""
    gyroscopic: int
    """Components of C: n(n²−1)/3."""
    without_effect: int
    """Components of J that make no force: n(n−1)(n−2)/6."""
    potential_equations: int
    """n − m."""
    kinetic_equations: int
    """After reduction: (n−m+2)(n−m+1)(n−m)/6."""
    unreduced_equations: int
    """Kinetic equations before reduction: n(n+1)(n−m)/2."""


def counts(n: int, m: int = 0) -> Counts:
    """Count components and matching equations for ``n`` coordinates and ``m`` inputs."""
    if not 0 <= m <= n:
        raise InputError(f"expected 0 <= m <= n, found n = {n} and m = {m}")
    k = n - m
    return Counts(
        n * n * (n - 1) // 2,
        n * (n * n - 1) // 3,
        n * (n - 1) * (n - 2) // 6,
        k,
        (k + 2) * (k + 1) * k // 6,
        n * (n + 1) * k // 2,
    )


def is_gyroscopic(c: Any, tolerance: float = 1e-9) -> bool:
    """Test C_ijk = C_jik and C_ijk + C_jki + C_kij = 0; ``tolerance`` is relative, for floats."""
    tensor = square(arrays(c)[0], "C", 3)
    faults = np.concatenate([tensor - tensor.transpose(1, 0, 2), cyclic_sum(tensor)]).ravel()
    if exact(tensor):
        return all(sp.simplify(fault) == 0 for fault in faults)
    return bool(np.abs(faults).max(initial=0) <= tolerance * np.abs(tensor).max(initial=0))


def gyroscopic_basis(n: int) -> list[Any]:
    """Return n(n²−1)/3 integer arrays that span the gyroscopic tensors."""
    triples = [(i, i, k) for i, k in permutations(range(n), 2)]
    triples += [t for i, j, k in combinations(range(n), 3) for t in ((i, j, k), (k, j, i))]
    basis = []
    for i, j, k in triples:
        b = np.zeros((n, n, n), dtype=int)
        b[i, j, k], b[i, k, j] = 1, -1
        basis.append(b + b.transpose(1, 0, 2))
    return basis


def gyroscopic_force(c: Any, v: Any) -> Any:
    """Return C(v, v, ·), whose k-th entry is C_ijk vⁱ vʲ."""
    tensor, vector = arrays(c, v)
    tensor = square(tensor, "C", 3)
    vector = shaped(vector, (len(tensor),), "v")
    return result(vector @ np.tensordot(vector, tensor, (0, 0)))


def j_to_b(j: Any, shaped_mass: Any) -> Any:
    """Return B_kij = J^l_ji M̂_lk, where ``j[l, i, j]`` is the coefficient of p_l in J_ij."""
    tensor, mass = arrays(j, shaped_mass)
    tensor = square(tensor, "J", 3)
    mass = shaped(mass, tensor.shape[1:], "the shaped mass")
    return result(np.tensordot(mass, tensor, (0, 0)).transpose(0, 2, 1))


def b_to_j(b: Any, shaped_mass: Any) -> Any:
    """Invert ``j_to_b``."""
    tensor, mass = arrays(b, shaped_mass)
    return j_to_b(tensor, inverse(square(mass, "the shaped mass"), "the shaped mass"))


def b_to_c(b: Any) -> Any:
    """Return C_ijk = ½(B_ijk + B_jik), which makes the same force as B."""
    tensor = square(arrays(b)[0], "B", 3)
    return result((tensor + tensor.transpose(1, 0, 2)) / 2)


def c_to_b(c: Any) -> Any:
    """Return one B, skew in its last two indices, with ``b_to_c(B)`` equal to C."""
    if not is_gyroscopic(c):
        raise InputError("C is not gyroscopic, so no skew B gives it")
    tensor = arrays(c)[0]
    half = 0 * tensor
    for i, k in permutations(range(len(tensor)), 2):
        half[i, i, k] = tensor[i, i, k]
    for i, j, k in combinations(range(len(tensor)), 3):
        half[i, j, k], half[k, j, i] = 2 * tensor[i, j, k], 2 * tensor[j, k, i]
    return result(half - half.transpose(0, 2, 1))
