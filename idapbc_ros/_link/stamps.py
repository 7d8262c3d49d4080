"""The board's stamps, as times on the computer's clock."""

from __future__ import annotations

# A gap between the clocks closes with this time constant in seconds, and by at most this share.
_CLOSING, _MOST_SKEW = 10.0, 0.01
# After these seconds with no stamp, the clocks are set alike again.
_OUTAGE = 0.5


def seconds_between(earlier: int, later: int) -> float:
    """Return the time between two stamps, which is negative if they are the other way round."""
    return 1e-6 * ((later - earlier + 2**31) % 2**32 - 2**31)


class Stamps:
    """Time steps are the board's own, whenever frames arrive. Times never go back."""

    def __init__(self) -> None:
        self._stamp: int | None = None
        self._time = 0.0

    def time(self, stamp: int, now: float) -> float:
        """Return the time of a stamp that has arrived ``now``. A board's clock may be 1% off."""
        step = _OUTAGE if self._stamp is None else seconds_between(self._stamp, stamp)
        self._stamp = stamp
        if 0 <= step < _OUTAGE:
            behind = now - (self._time + step)
            self._time += step * (1 + min(max(behind / _CLOSING, -_MOST_SKEW), _MOST_SKEW))
        else:
            self._time = max(self._time, now)
        return self._time
