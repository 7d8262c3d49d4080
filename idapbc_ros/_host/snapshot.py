"""All that a running step remembers, as plain data from which an independent copy is made."""

from __future__ import annotations

import hashlib
import io
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.program import Program


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A machine's parameters, its memory with that memory's ``layout``, and its own attributes."""

    settings: dict[str, Any]
    layout: bytes
    memory: Array
    attributes: bytes


def layout_of(program: Program) -> bytes:
    """Return a digest of where a program keeps each variable."""
    return hashlib.sha256(repr((program.slots, program.lent_shape)).encode()).digest()


def packed(value: Any, shared: Mapping[str, Any]) -> bytes:
    """Pickle a value. Of any ``shared`` object that it holds, only the name is kept."""
    names, stream = {id(each): name for name, each in shared.items()}, io.BytesIO()

    class Packer(pickle.Pickler):
        def persistent_id(self, each: Any) -> str | None:
            return names.get(id(each))

    Packer(stream).dump(value)
    return stream.getvalue()


def unpacked(data: bytes, shared: Mapping[str, Any]) -> Any:
    """Invert ``packed``, with these objects for the names."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return shared[name]

    return Unpacker(io.BytesIO(data)).load()
