"""Where sampling a function can prove nothing, read from its graph.

A polynomial in q, sin q and cos q that agrees with another at random points agrees everywhere.
Anything else, such as exp(−4 (x − 8)²), can hide a feature between the samples.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs

_POLYNOMIAL = ("add", "sub", "mul", "neg", "sq", "twice", "assign", "div", "inv", "sqrt")
_PERIODIC = ("sin", "cos", "tan")


def beyond_sampling(f: ca.Function) -> tuple[Array, Array]:
    """Return two masks, with a row for each result of f(q) and a column for each coordinate.

    The first marks where the coordinate passes through a function that can hide a feature. Ratios
    and roots cannot, since they fade too slowly. The second marks where it does so outside any
    sine or cosine, so that the feature need not repeat with each turn.
    """
    n = f.nnz_in(0)
    # Bit sets of the coordinates: all that a value depends on, those not inside a sine or cosine,
    # and the part of each that has passed through such a function.
    work: dict[int, tuple[int, ...]] = {}
    found = [[0, 0] for _ in range(f.n_out())]
    for name, writes, reads in graphs.instructions(f):
        if name == "const":
            work[writes[0]] = (0, 0, 0, 0)
        elif name == "input":
            work[writes[0]] = (1 << reads[1], 1 << reads[1], 0, 0)
        elif name == "output":
            found[writes[0]][0] |= work[reads[0]][2]
            found[writes[0]][1] |= work[reads[0]][3]
        else:
            pairs = zip(work[reads[0]], work[reads[-1]], strict=True)
            used, bare, hidden, lone = (first | last for first, last in pairs)
            if name in _PERIODIC:
                bare = 0
            elif name not in _POLYNOMIAL:
                hidden, lone = hidden | used, lone | bare
            work[writes[0]] = (used, bare, hidden, lone)
    masks = np.array([[[bits >> i & 1 for i in range(n)] for bits in pair] for pair in found], bool)
    return masks[:, 0], masks[:, 1]
