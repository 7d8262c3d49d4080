"""A controller as this package passes it around."""

from __future__ import annotations

from dataclasses import dataclass, replace

from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._step.findings import Findings
from idapbc_ros._step.processor import COMPUTER, Processor


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All that a controller file holds: a law, what was found out about it, and a swing-up.

    ``processor`` is what its step is built for. No file stores that.
    """

    law: Law
    findings: Findings
    plan: Plan | None = None
    processor: Processor = COMPUTER

    @property
    def design(self) -> Design:
        """The numbers behind the law."""
        return self.law.design

    def for_small_board(self, single: bool) -> Blueprint:
        """Return the same controller, with short code and with its work spread over the steps."""
        law = Law(self.design, compact=True)
        return replace(self, law=law, processor=Processor.small_board(single))
