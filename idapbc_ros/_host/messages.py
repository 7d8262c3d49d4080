"""Picking a robot's joints out of joint state messages."""

from __future__ import annotations

import math
from collections.abc import Sequence


class UnusableError(Exception):
    """A message names our joints but cannot be used."""


class Matcher:
    """Matches joints by name, and again whenever the list of names changes."""

    def __init__(self, joints: list[str]) -> None:
        self.joints = joints
        self._names: list[str] = []
        self._places: list[int] = []
        self._problem = ""

    def read(
        self, names: list[str], position: Sequence[float], velocity: Sequence[float]
    ) -> tuple[list[float], list[float]] | None:
        """Return our joints' readings, with NaN for an absent velocity; None if none is ours."""
        if names != self._names:
            self._match(names)
        if not self._places:
            return None
        if self._problem:
            raise UnusableError(self._problem)
        if len(position) < len(names) or 0 < len(velocity) < len(names):
            raise UnusableError(
                f"short arrays: {len(names)} names, {len(position)} positions "
                f"and {len(velocity)} velocities"
            )
        angles = [position[place] for place in self._places]
        if not len(velocity):
            return angles, [math.nan] * len(angles)
        return angles, [velocity[place] for place in self._places]

    def _match(self, names: list[str]) -> None:
        self._names = list(names)
        self._places = [names.index(name) for name in self.joints if name in names]
        missing = [name for name in self.joints if name not in names]
        twice = [name for name in self.joints if names.count(name) > 1]
        self._problem = ""
        if missing or twice:
            self._problem = f"the joint '{(missing or twice)[0]}' is " + (
                "missing" if missing else "named twice"
            )
