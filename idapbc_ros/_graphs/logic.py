"""Logic on graph values, which Python's ``and``, ``or`` and ``not`` cannot take.

Zero is false, and any other number is true. Results are 0 or 1, entry by entry. A condition that
is known at build time is folded away.
"""

from __future__ import annotations

from functools import reduce
from typing import Any

import casadi as ca

from idapbc_ros._graphs import graphs


def _graph(value: Any) -> ca.SX:
    return value if isinstance(value, ca.SX) else graphs.constant(value)


def not_(condition: Any) -> ca.SX:
    """Return whether a condition is false."""
    return ca.logic_not(_graph(condition))


def both(*conditions: Any) -> ca.SX:
    """Return whether all of the conditions are true."""
    given = [_graph(condition) for condition in conditions]
    result = reduce(ca.logic_and, given)
    return ca.SX.zeros(result.shape) if any(each.is_zero() for each in given) else result


def either(*conditions: Any) -> ca.SX:
    """Return whether any of the conditions is true. With none, that is false."""
    return reduce(ca.logic_or, map(_graph, conditions)) if conditions else ca.SX(0)


def every(conditions: ca.SX) -> ca.SX:
    """Return whether every entry of a column is true."""
    return both(*ca.vertsplit(conditions))


def some(conditions: ca.SX) -> ca.SX:
    """Return whether some entry of a column is true."""
    return either(*ca.vertsplit(conditions))


def choose(condition: Any, if_true: Any, if_false: Any) -> ca.SX:
    """Return one of two values. A NaN in the other does no harm, as it would in a product."""
    return ca.if_else(_graph(condition), _graph(if_true), _graph(if_false))
