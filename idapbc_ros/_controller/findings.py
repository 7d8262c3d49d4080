"""What synthesis measured, as users read it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from idapbc_ros._step import findings


class Findings(findings.Findings, Mapping[str, Any]):
    """The controller file's ``findings``: ``findings.poles``, or ``findings["poles"]``.

    docs/controller-file.md explains each entry. One that does not apply is None.
    """

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and dict(self) == dict(other)
