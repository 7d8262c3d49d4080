"""One array type for both kinds of value: floats, or SymPy expressions in an object array."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from idapbc_ros._errors import DesignError, InputError

Values = NDArray[Any]


def arrays(*given: Any) -> list[Values]:
    """Convert all arguments to the same kind: exact if any holds a SymPy object."""
    raw = [np.array(x.tolist() if hasattr(x, "tolist") else x, dtype=object) for x in given]
    entries = [entry for array in raw for entry in array.flat]
    if not all(isinstance(entry, (sp.Expr, int, float, np.number)) for entry in entries):
        raise InputError("expected rectangular arrays of numbers or SymPy expressions, not text")
    if any(isinstance(entry, sp.Expr) for entry in entries):
        return [each(lambda entry: sp.S.One * entry, array) for array in raw]
    if not np.isfinite(np.array(entries, dtype=float)).all():
        raise InputError("an argument holds a number that is not finite")
    return [array.astype(float) for array in raw]


def each(function: Any, values: Values) -> Values:
    """Apply a function to every entry."""
    result = np.empty(values.shape, dtype=object)
    result.flat[:] = [function(entry) for entry in values.flat]
    return result


def exact(values: Values) -> bool:
    """Say whether the entries are SymPy expressions."""
    return values.dtype == object


def shaped(values: Values, shape: tuple[int, ...], what: str) -> Values:
    """Check a shape. A scalar, row or column may stand for a vector; −1 is any length."""
    if len(shape) == 1 and values.ndim != 1 and max(values.shape, default=1) == values.size:
        values = values.reshape(-1)
    elif len(shape) == 2 and values.ndim < 2:
        values = values.reshape(-1, 1)
    if values.ndim != len(shape) or any(
        want not in (-1, have) for want, have in zip(shape, values.shape, strict=False)
    ):
        raise InputError(f"{what} has shape {values.shape}; expected {shape}".replace("-1", "m"))
    return values


def square(values: Values, what: str, rank: int = 2) -> Values:
    """Check that every index has the same range."""
    return shaped(values, (len(values) if values.ndim else 1,) * rank, what)


def inverse(matrix: Values, what: str = "a matrix") -> Values:
    """Invert a square matrix."""
    if not exact(matrix):
        try:
            return np.linalg.inv(matrix)
        except np.linalg.LinAlgError as error:
            raise DesignError(f"{what} is singular") from error
    symbolic = sp.Matrix(matrix)
    determinant = symbolic.det(method="berkowitz")
    if determinant == 0:
        raise DesignError(f"{what} is singular")
    return np.array((symbolic.adjugate() / determinant).tolist(), dtype=object)


def null_columns(matrix: Values, at_least: int = 0) -> Values:
    """Return a basis of the null space, as columns."""
    size = matrix.shape[1]
    if not len(matrix):
        return arrays(np.eye(size, dtype=int), sp.S.One if exact(matrix) else 0)[0]
    if exact(matrix):
        basis = [list(vector) for vector in sp.Matrix(matrix).nullspace(simplify=True)]
        return np.array(basis, dtype=object).reshape(len(basis), size).T
    _, sizes, directions = np.linalg.svd(matrix)
    return directions[min(int((sizes > 1e-9 * sizes[0]).sum()), size - at_least) :].T


def result(values: Values) -> Any:
    """Hand back a SymPy matrix or array for exact values, and the NumPy array otherwise."""
    if not exact(values):
        return values
    if values.ndim > 2:
        return sp.Array(values.tolist())
    return sp.Matrix(len(values), values.shape[1] if values.ndim == 2 else 1, list(values.flat))


def cyclic_sum(tensor: Values) -> Values:
    """Return T_ijk + T_jki + T_kij."""
    return np.asarray(tensor + tensor.transpose(1, 2, 0) + tensor.transpose(2, 0, 1))


def in_basis(tensor: Values, basis: Values) -> Values:
    """Return T(e_i, e_j, e_k) for the columns e of ``basis``."""
    for _ in range(3):
        tensor = np.tensordot(tensor, basis, (0, 0))
    return tensor
