"""The exceptions that this package raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class IdapbcError(Exception):
    """Root of every error whose message is meant for the user."""


class InputError(IdapbcError):
    """A file, a name or a value is wrong. The command line exits with 2."""


class DesignError(IdapbcError):
    """The input is well formed, but the plant or design cannot work. The exit code is 1."""


def unknown(what: str, name: str, choices: Iterable[str]) -> str:
    """Word the message for a wrong name, with the nearest valid one and the choices."""
    known = list(choices)
    by_lower = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.55)
    hint = f"; did you mean '{by_lower[close[0]]}'?" if close else "."
    listed = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return f"unknown {what} '{name[:80]}'{hint} Choices: {listed or 'none'}"


def missing_extra(library: str, extra: str) -> InputError:
    """Build the error for an optional library that is not installed."""
    return InputError(f"{library} is not installed: in the source folder, pip install '.[{extra}]'")
