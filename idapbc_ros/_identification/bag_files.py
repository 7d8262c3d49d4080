"""Making a bag's files readable: unpacking them, and mending those that were cut short."""

from __future__ import annotations

import re
import shutil
import sqlite3
import struct
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from idapbc_ros._errors import InputError

_ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".mcap.zst", ".db3.zst")
_MCAP, _ZSTD = b"\x89MCAP0\r\n", b"\x28\xb5\x2f\xfd"
# An MCAP record starts with its kind and its length. The data end at the first of these kinds.
_RECORD, _FOOTER, _DATA_END = struct.Struct("<BQ"), 0x02, 0x0F
_MOST_UNPACKED = 8 << 30


def is_bag(path: Path) -> bool:
    """Tell a bag from a CSV."""
    return path.is_dir() or path.name.lower().endswith(_ENDINGS)


def _zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def plain_message(raw: bytes) -> bytes:
    """Unpack a message that was compressed on its own, which only a bag's metadata would say."""
    return bytes(_zstd().decompress(raw)) if raw[:4] == _ZSTD else raw


def _unpacked(file: Path, copy: Path) -> Path:
    with _zstd().open(file) as packed, copy.open("wb") as plain:
        try:
            while block := packed.read1(1 << 20):
                plain.write(block)
                if plain.tell() > _MOST_UNPACKED:
                    raise InputError(
                        f"it unpacks to more than the limit of {_MOST_UNPACKED >> 30} GB"
                    )
        except EOFError:
            pass  # It was cut short, and what has come out is mended like any other file.
    return copy


def _is_whole(mcap: Path) -> bool:
    with mcap.open("rb") as stream:
        stream.seek(max(mcap.stat().st_size - len(_MCAP), 0))
        return stream.read() == _MCAP


def _mend(mcap: Path, copy: Path) -> None:
    """Copy the whole records of a file, and end them with a footer that promises no index."""
    size = mcap.stat().st_size
    with mcap.open("rb") as source, copy.open("wb") as target:
        if source.read(len(_MCAP)) != _MCAP:
            raise InputError(f"{mcap.name} is no MCAP file")
        target.write(_MCAP)
        while len(head := source.read(_RECORD.size)) == _RECORD.size:
            kind, length = _RECORD.unpack(head)
            if kind in (0, _FOOTER, _DATA_END) or source.tell() + length > size:
                break
            target.write(head + source.read(length))
        target.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + _MCAP)


def _with_journal(database: Path, copy: Path) -> None:
    """Copy a database, and fold in the rows that are still in its write-ahead log."""
    shutil.copyfile(database, copy)
    shutil.copyfile(f"{database}-wal", f"{copy}-wal")
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA journal_mode=DELETE")


def readable(path: Path, scratch: Path) -> tuple[list[Path], bool]:
    """Return what to open for a bag, and whether it was cut short. Copies go in ``scratch``."""
    metadata = path / "metadata.yaml"
    if metadata.is_file() and metadata.stat().st_size and all(map(_is_whole, path.glob("*.mcap"))):
        return [path], False
    files = [x for x in path.iterdir() if x.is_file() and is_bag(x)] if path.is_dir() else [path]
    if not files:
        raise InputError("the folder has no metadata.yaml, and no .mcap or .db3 file")
    # The recorder numbers its files. One that it was packing when it was killed is there twice.
    files = [x for x in files if x.with_suffix("") not in files]
    files.sort(key=lambda x: [int(number) for number in re.findall(r"\d+", x.name)])
    cut_short = path.is_dir()
    for k, file in enumerate(files):
        if file.suffix.lower().startswith(".zst"):
            file = files[k] = _unpacked(file, scratch / f"{k}{Path(file.stem).suffix.lower()}")
        copy = scratch / f"mended_{k}{file.suffix}"
        if file.suffix == ".mcap" and not _is_whole(file):
            _mend(file, copy)
        elif Path(f"{file}-wal").is_file():
            _with_journal(file, copy)
        else:
            continue
        files[k], cut_short = copy, True
    return files, cut_short
