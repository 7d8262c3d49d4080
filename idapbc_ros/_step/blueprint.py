"""A controller as this package passes it around."""

from __future__ import annotations

from dataclasses import dataclass

from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._step.findings import Findings


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All that a controller file holds: a law, what was found out about it, and a swing-up."""

    law: Law
    findings: Findings
    plan: Plan | None = None

    @property
    def design(self) -> Design:
        """The numbers behind the law."""
        return self.law.design
