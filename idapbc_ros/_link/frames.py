"""Frames as bytes: COBS between zeros, around a header, words and a CRC-32."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from cobs import cobs
from numpy.typing import ArrayLike

_HEADER, _CHECKSUM = struct.Struct("<BBHI"), struct.Struct("<I")
_LONGEST = 4096


@dataclass(frozen=True)
class Frame:
    """One message.

    Attributes:
        session: The number that the computer chose at its start, or 0 before any.
        count: Goes up by one with each of the sender's frames, modulo 2¹⁶.
        stamp: The board's microseconds, modulo 2³². The computer repeats the last that it got.
        payload: Words of four bytes.
    """

    kind: int
    session: int
    count: int
    stamp: int
    payload: bytes = b""

    @property
    def reals(self) -> list[float]:
        """The words as floats."""
        return list(struct.unpack(f"<{len(self.payload) // 4}f", self.payload))

    @property
    def wholes(self) -> list[int]:
        """The words as unsigned integers."""
        return list(struct.unpack(f"<{len(self.payload) // 4}I", self.payload))

    def to_bytes(self) -> bytes:
        """Return it as it is sent."""
        content = _HEADER.pack(self.kind, self.session, self.count, self.stamp) + self.payload
        return bytes(cobs.encode(content + _CHECKSUM.pack(zlib.crc32(content)))) + b"\0"


def words(numbers: ArrayLike) -> bytes:
    """Return numbers as floats. One that is too large for a float becomes infinite."""
    with np.errstate(over="ignore"):
        return np.asarray(numbers, float).astype("<f4").tobytes()


def _frame(encoded: bytes) -> Frame | None:
    try:
        decoded = bytes(cobs.decode(encoded))
    except cobs.DecodeError:
        return None
    content, checksum = decoded[: -_CHECKSUM.size], decoded[-_CHECKSUM.size :]
    if len(content) < _HEADER.size or len(content) % 4:
        return None
    if checksum != _CHECKSUM.pack(zlib.crc32(content)):
        return None
    kind, session, count, stamp = _HEADER.unpack_from(content)
    return Frame(kind, session, count, stamp, content[_HEADER.size :])


class Reader:
    """Cuts a stream into frames, in bounded memory."""

    def __init__(self) -> None:
        self._unfinished = b""

    def read(self, data: bytes) -> Iterator[Frame | None]:
        """Yield each frame that these bytes complete, or None for one that is damaged."""
        *pieces, unfinished = (self._unfinished + data).split(b"\0")
        self._unfinished = unfinished[-_LONGEST:]
        return (_frame(piece) for piece in pieces if piece)
