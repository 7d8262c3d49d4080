"""What several commands share."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from idapbc_ros._description import expressions
from idapbc_ros._errors import InputError
from idapbc_ros._files import write_together


class ProgressLine:
    """Progress on standard error: one line on a terminal, and a line for each tenth elsewhere."""

    def __init__(self, task: str) -> None:
        self._task, self._shown = task, -1

    def __call__(self, share: float, text: str) -> None:
        """Show that ``share`` of the work is done."""
        line = f"{self._task} {share:4.0%}  {text}"
        if sys.stderr.isatty():
            print(f"\r{line}\033[K", end="", file=sys.stderr, flush=True)
        elif int(10 * share) > self._shown:
            print(line, file=sys.stderr, flush=True)
        self._shown = int(10 * share)

    @property
    def begun(self) -> bool:
        """Whether anything has been shown."""
        return self._shown >= 0

    def finish(self) -> None:
        """End the line."""
        if sys.stderr.isatty() and self.begun:
            print(file=sys.stderr)


def show(lines: dict[str, str], notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    """Print labelled lines and notes, and warnings on standard error."""
    for name, text in lines.items():
        print(f"{name + ':':19}{text}")
    for text in notes:
        print(f"{'note:':19}{text}")
    sys.stdout.flush()
    for text in warnings:
        print(f"warning: {text}", file=sys.stderr)


def stem(path: Path) -> str:
    """Return a file's name without its ending: ``cart_0.5kg`` for ``cart_0.5kg.controller.json``.

    An ending has only letters, so a name keeps its decimals even if it has no ending.
    """
    name = path.stem if path.suffix[1:].isalpha() else path.name
    return name.removesuffix(".controller") or "robot"


def number(text: str, flag: str, lower: float = -1e9, upper: float = 1e9) -> float:
    """Read a flag's value."""
    try:
        value = expressions.number(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error
    if not lower <= value <= upper:
        raise InputError(f"{flag} must be from {lower:g} to {upper:g}, not {value:g}")
    return value


def output_file(given: str | None, default: str, source: Path) -> Path:
    """Return where to write, refusing before any work is done what would fail or lose an input."""
    path = Path(given or default)
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"the output {path} would replace the input")
    if any(parent.is_file() for parent in path.parents):
        raise InputError(f"cannot write {path}: part of its path is a file")
    return path


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write all of a command's files or none, and list them."""
    write_together(files)
    for path in files:
        print(f"wrote {path}")
