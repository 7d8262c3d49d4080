"""Reading the states that users give, one at a time or one in each row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError


def numbers(given: ArrayLike, what: str) -> Array:
    """Return an array of floats, which may share its memory with the one given."""
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}") from error


def states(joints: Sequence[str], q: ArrayLike, qd: ArrayLike | None) -> tuple[Array, Array]:
    """Return q and q̇, both of shape (n,) or (N, n). None stands for rest."""
    position, n = numbers(q, "q"), len(joints)
    velocity = np.zeros_like(position) if qd is None else numbers(qd, "qd")
    if position.shape != velocity.shape or position.ndim not in (1, 2) or position.shape[-1] != n:
        raise InputError(
            f"q and qd must both have shape ({n},) or (N, {n}), for the joints "
            f"{', '.join(joints)}; found {position.shape} and {velocity.shape}"
        )
    return position, velocity
