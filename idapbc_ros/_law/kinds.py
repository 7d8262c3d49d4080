"""The kinds of law, by the names that controller files store."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from idapbc_ros._law.by_hand import by_hand
from idapbc_ros._law.corrected import corrected
from idapbc_ros._law.fitted import fitted
from idapbc_ros._law.fully_actuated import fully_actuated
from idapbc_ros._law.linear import scheduled
from idapbc_ros._law.matched import matched
from idapbc_ros._law.parts import LawInputs, Shaping


@dataclass(frozen=True)
class Kind:
    """How one kind of law is built and described, and whether it has weights to tune."""

    build: Callable[[LawInputs], Shaping]
    description: str
    tunable: bool = False


KINDS = {
    "matched": Kind(
        matched,
        "nonlinear, with both matching PDEs solved and the gyroscopic force completed",
        tunable=True,
    ),
    "fitted": Kind(
        fitted, "nonlinear, with both matching PDEs fitted and the gyroscopic force completed"
    ),
    "fully_actuated": Kind(fully_actuated, "fully actuated, exact everywhere", tunable=True),
    "linear": Kind(scheduled, "linear", tunable=True),
    "lqr": Kind(scheduled, "LQR for the plant with its friction; no energy shaping", tunable=True),
    "corrected": Kind(
        corrected, "nonlinear, with a linear correction for passive friction", tunable=True
    ),
    "by_hand": Kind(
        by_hand, "by hand, checked, and used wherever its shaped mass is positive definite"
    ),
}
