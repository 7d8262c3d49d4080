"""A controller as this package passes it around."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from idapbc_ros._law.anchor import Anchor
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._law.plan import Plan
from idapbc_ros._moving.atlas import atlas_for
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
    def controllable(self) -> bool:
        """Whether the inputs reach every mode and every momentum, as plain LQR needs."""
        drifts = self.design.plant.linearisation.drifts
        return self.findings.verdict == "exponential" and not drifts.size

    @property
    def design(self) -> Design:
        """The numbers behind the law."""
        return self.law.design

    @cached_property
    def step_law(self) -> Law:
        """The law for the step, which must hold any of the robot's equilibria."""
        if self.law.anchor or not atlas_for(self.design).has_anchors:
            return self.law
        return Law(self.design, anchor=Anchor.anywhere(self.design))

    def for_small_board(self, single: bool) -> Blueprint:
        """Return the same controller, with short code and with its work spread over the steps."""
        anchor = Anchor.anywhere(self.design) if atlas_for(self.design).has_anchors else None
        law = Law(self.design, compact=True, anchor=anchor)
        return replace(self, law=law, processor=Processor.small_board(single))
