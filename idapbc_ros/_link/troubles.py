"""What has gone wrong on a link, counted and put into words."""

from __future__ import annotations

from collections import Counter

# Seconds for which a trouble is shown, and before the same one is logged again.
_SHOWN = 5.0
_WORDS = {
    "damaged": "damaged frames are being dropped; try a shorter cable, away from the motors",
    "repeated": "repeated frames are being dropped",
    "board_damaged": "the board drops damaged frames; try a shorter cable, away from the motors",
    "board_stale": "the board drops frames that are repeated, or older than link_timeout",
    "board_timeouts": (
        "the board heard nothing for longer than link_timeout, and gave the safe command; "
        "the computer stalled, or the link was broken"
    ),
    "board_dropped": "the port is too slow, and the board skips readings; raise the baud",
    "board_late": "the board's loop cannot keep the rate; shorten it, or lower the spec's 'rate'",
}
# Fewer than so many of these between two of the board's reports are no news.
_ORDINARY = {"board_dropped": 5, "board_late": 5}


class Troubles:
    """``counts`` are those since the bridge started. ``now`` is a steady clock in seconds."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter(dict.fromkeys(_WORDS, 0))
        self._when: dict[str, float] = {}

    def note(self, name: str, now: float, count: int = 1) -> None:
        """Count a trouble."""
        self.counts[name] += count
        if count >= _ORDINARY.get(name, 1):
            self._when[name] = now

    def recent(self, now: float) -> list[str]:
        """Return the words for each trouble of the last few seconds."""
        return [_WORDS[name] for name in _WORDS if now - self._when.get(name, -_SHOWN) < _SHOWN]
