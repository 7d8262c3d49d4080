"""What synthesis measured, as plain data that travels in the controller file."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Findings:
    """docs/controller-file.md explains each entry. One that does not apply is None."""

    verdict: str
    theorem: str
    reason: str
    tolerances: list[float]
    poles: list[list[float]]
    cost_ratio: float
    quarter_coverage: float
    envelope_coverage: float
    residual_median: float
    residual_maximum: float
    delay_margin: float
    lowest_rate: float
    mass_range: list[float]
    safe_level: float | None
    safe_size: float | None
    safe_bound: str | None
    lqr_safe_size: float | None
    tuned: bool
    notes: list[str]
    warnings: list[str]
    stable_share: float | None = None
