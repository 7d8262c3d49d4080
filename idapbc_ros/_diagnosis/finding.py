"""One cause that a flight points to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Cause = Literal[
    "push",
    "saturation",
    "stop",
    "sign",
    "scale",
    "zero",
    "delay",
    "chatter",
    "dead sensor",
    "model",
    "lifted",
    "slip",
]


@dataclass(frozen=True)
class Finding:
    """What went wrong, what in the flight shows that, and what to do.

    A finding is ``likely`` if the evidence is strong and fits no other cause. Else it is possible.
    """

    cause: Cause
    summary: str
    evidence: str
    advice: str
    likely: bool = True
