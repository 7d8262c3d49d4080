"""Entry points: the routines that Python and C can call."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from idapbc_ros._graphs.stage import Stage, routine

_AnyStage = TypeVar("_AnyStage", bound=Stage)


def entry(method: Callable[[_AnyStage], None]) -> Callable[[_AnyStage], None]:
    """Make a method an entry point."""
    recorded = routine(method)
    recorded.__dict__["is_entry"] = True
    return recorded


def record_entries(stage: Stage) -> dict[str, str]:
    """Record every entry point of a stage, and return the name of each one's routine."""
    kind = type(stage)
    names = [name for name in dir(kind) if hasattr(getattr(kind, name), "is_entry")]
    for name in names:
        getattr(stage, name)()
    return {name: stage.routine_name(name) for name in names}
