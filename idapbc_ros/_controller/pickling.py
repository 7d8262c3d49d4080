"""Pickling and copying whatever holds a blueprint.

Graphs and native code cannot leave their process, so a pickle holds the controller file. Nothing
ever changes a blueprint, so copies within one process share it.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from idapbc_ros._controller import storage
from idapbc_ros._step.blueprint import Blueprint

Recipe = tuple[Callable[..., Any], tuple[Any, ...]]

_TEXTS: WeakKeyDictionary[Blueprint, str] = WeakKeyDictionary()


class _Parcel:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint

    def __deepcopy__(self, memo: dict[int, Any]) -> _Parcel:
        return self

    def __reduce__(self) -> Recipe:
        if self.blueprint not in _TEXTS:
            _TEXTS[self.blueprint] = storage.text_of(self.blueprint)
        return _opened, (_TEXTS[self.blueprint],)


@lru_cache(maxsize=8)
def _opened(text: str) -> _Parcel:
    """A pool's worker gets the same controller with each task, and builds its step only once."""
    parcel = _Parcel(storage.from_data(json.loads(text), Path("in a pickle")))
    _TEXTS[parcel.blueprint] = text
    return parcel


def _made(make: Callable[..., Any], parcel: _Parcel, *more: Any) -> Any:
    return make(parcel.blueprint, *more)


def recipe(make: Callable[..., Any], blueprint: Blueprint, *more: Any) -> Recipe:
    """Return what ``__reduce__`` must, for an object that ``make(blueprint, *more)`` gives."""
    return _made, (make, _Parcel(blueprint), *more)
