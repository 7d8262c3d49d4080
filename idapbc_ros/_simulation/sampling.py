"""Evenly spread, seeded samples."""

from __future__ import annotations

import numpy as np
from scipy.stats import qmc

from idapbc_ros._arrays import Array


def box(half_widths: Array, count: int, seed: int) -> Array:
    """Return ``count`` scrambled Sobol points, one to a row, in a box around zero."""
    points = qmc.Sobol(len(half_widths), seed=seed).random_base2((count - 1).bit_length())
    return np.asarray((2 * points[:count] - 1) * half_widths)
