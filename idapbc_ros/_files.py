"""Reading text however it was saved, and writing files atomically."""

from __future__ import annotations

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from idapbc_ros._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str, max_bytes: int) -> str:
    """Return a file's text with Unix line ends and no byte-order mark."""
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"the {what} {path} {cause}")
        with path.open("rb") as stream:
            data = stream.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the {what} {path}: {error}") from error
    if len(data) > max_bytes:
        raise InputError(f"the {what} {path} is larger than the limit of {max_bytes >> 10} KiB")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeError as error:
        raise InputError(f"the {what} {path} is cut short or not text: {error}") from error
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"the {what} {path} is not a text file")
    if not text.strip():
        raise InputError(f"the {what} {path} is empty")
    return re.sub(r"\r*\n|\r", "\n", text)


def encoding_of(data: bytes) -> str:
    """Return the encoding of a file that is, or begins with, these bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    named = (
        [declared[1].decode()] if declared and not declared[1].upper().startswith(b"UTF") else []
    )
    for encoding in ("utf-8", *named, "cp1252"):
        with suppress(UnicodeError, LookupError):
            data.decode(encoding)
            return encoding
    return "latin-1"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace ``path`` in one step, so that a failure leaves the old file whole."""
    write_together({path: content})


def write_together(files: Mapping[Path, str | bytes]) -> None:
    """Write all of these files, or leave every file and folder as it was.

    Each is first written in full beside its place. Only then do they take their places, and the
    old files are kept until the last has.
    """
    with ExitStack() as undo, ExitStack() as scratch:
        staged = []
        for path, content in files.items():
            with _naming_failures(path):
                if path.exists() and not path.is_file():
                    raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
                target = path.resolve()
                _make_folder(target.parent, undo)
                new = _scratch_beside(target, scratch)
                with new.open("xb") as stream:
                    stream.write(content.encode() if isinstance(content, str) else content)
                    stream.flush()
                    os.fsync(stream.fileno())
                staged.append((path, new, target))
        with ExitStack() as restore:
            for path, new, target in staged:
                with _naming_failures(path):
                    if len(staged) > 1:
                        _prepare_restoring(target, _scratch_beside(target, scratch), restore)
                    new.replace(target)
            restore.pop_all()
        undo.pop_all()


@contextmanager
def _naming_failures(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _quietly(action: Callable[..., object], *arguments: Path) -> None:
    """Tidy up, without hiding the failure that made it needful."""
    with suppress(OSError):
        action(*arguments)


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for each in (*reversed(folder.parents), folder):
        if not each.is_dir():
            each.mkdir(exist_ok=True)
            undo.callback(_quietly, each.rmdir)


def _scratch_beside(target: Path, scratch: ExitStack) -> Path:
    path = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    scratch.callback(_quietly, path.unlink)
    return path


def _prepare_restoring(target: Path, spare: Path, restore: ExitStack) -> None:
    """Make ``restore`` put back what is at ``target`` now. A second link takes no room."""
    if not target.exists():
        restore.callback(_quietly, target.unlink)
        return
    try:
        os.link(target, spare)
    except OSError:  # FAT, as on a memory card, has no links.
        shutil.copy2(target, spare)
    restore.callback(_quietly, spare.replace, target)
