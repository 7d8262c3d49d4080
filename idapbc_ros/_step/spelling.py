"""Telling a misspelling of one of our names from a name that belongs to someone else.

ROS ignores a name that it does not know, so a misspelt ``dry_run`` would leave the motors live.
The plugin's ``spelling.hpp`` has the same rule, and a test compares the two.
"""

from __future__ import annotations

from collections.abc import Iterable

# Every name in these groups is ours.
GROUPS = ("joints.", "motors.", "wheels.", "imu.", "linear.", "angular.")
# Two names are alike if this percentage of their letters match.
ALIKE_PERCENT = 80


def _shared_letters(first: bytes, second: bytes) -> int:
    """Return the length of the longest common subsequence."""
    above = [0] * (len(second) + 1)
    for letter in first:
        row = [0]
        for j, other in enumerate(second):
            row.append(above[j] + 1 if letter == other else max(above[j + 1], row[j]))
        above = row
    return above[-1]


def alike(name: str, other: str) -> bool:
    """Return whether two names match but for one letter, or in most letters. Case is ignored."""
    first = name.encode("ascii", errors="replace").lower()
    second = other.encode("ascii", errors="replace").lower()
    shared = _shared_letters(first, second)
    one_slip = shared + 1 >= max(len(first), len(second))
    return one_slip or 200 * shared >= ALIKE_PERCENT * (len(first) + len(second))


def looks_like_ours(name: str, known: Iterable[str]) -> bool:
    """Return whether a name is one of ``known``, or seems meant to be."""
    return name.startswith(GROUPS) or any(alike(name, each) for each in known)
