"""Asking questions at the terminal, with no waiting for the answers."""

from __future__ import annotations

import os
import select
import sys
import termios
import textwrap

from idapbc_ros._errors import InputError


class Terminal:
    """A calibration's ``User``."""

    def __init__(self) -> None:
        self._input, self._typed = sys.stdin.fileno(), b""

    def say(self, text: str) -> None:
        """Show a line."""
        print(textwrap.fill(text, 100) if sys.stdout.isatty() else text, flush=True)

    def ask(self, text: str) -> None:
        """Show a question. What was typed before it does not answer it."""
        if os.isatty(self._input):
            termios.tcflush(self._input, termios.TCIFLUSH)
        self._typed = b""
        self.say(f"> {text}")

    def answer(self) -> str | None:
        """Return the line that has been typed, or None at once if there is none yet."""
        while not self._typed.endswith(b"\n") and select.select([self._input], [], [], 0)[0]:
            if not (letter := os.read(self._input, 1)):
                raise InputError("the input has ended, and calibrate needs someone at the rig")
            self._typed = self._typed[:100] + letter
        if not self._typed.endswith(b"\n"):
            return None
        line, self._typed = self._typed, b""
        return line.decode(errors="replace")
