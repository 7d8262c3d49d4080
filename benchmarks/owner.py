"""A rig's simulated owner, who hears requests, acts on them and then types a reply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator


class Owner(ABC):
    """The ``User`` of a calibration.

    Attributes:
        heard: All that was said or asked.
    """

    def __init__(self) -> None:
        self._doing: Iterator[None] = iter(())
        self._typed: str | None = None
        self.heard: list[str] = []

    def say(self, text: str) -> None:
        """Hear a line."""
        self.heard.append(text)

    def ask(self, text: str) -> None:
        """Start to do as asked."""
        self.heard.append(text)
        self._doing = self._obey(text)

    def work(self) -> None:
        """Go on with that for a period."""
        next(self._doing, None)

    def answer(self) -> str | None:
        """Return the reply, once the work is done."""
        typed, self._typed = self._typed, None
        return typed

    @abstractmethod
    def _obey(self, text: str) -> Iterator[None]:
        """Yield once for each period of the work, and then set ``_typed``."""
