"""Reading text however it was saved, and writing files atomically."""

from __future__ import annotations

import codecs
import os
import re
import secrets
from contextlib import suppress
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
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
        try:
            with scratch.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
