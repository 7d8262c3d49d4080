"""A controller and plain LQR for the same tolerances, each ready to be run from many starts."""

from __future__ import annotations

from functools import lru_cache

from idapbc_ros._simulation.basin import lqr_design
from idapbc_ros._simulation.fates import Fates
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._step.blueprint import Blueprint

_MOST_QUICK_JOINTS = 3


class Rivals:
    """``ours`` and ``lqr`` sort starts by their fates. ``quick`` says whether runs are cheap."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.design, plain = blueprint.design, lqr_design(blueprint)
        self.ours, self.lqr = Fates(self.design, blueprint.findings.safe_level), Fates(plain)
        self.lqr_is_stable = Loop.real(plain.plant, plain.linear.gain).stable(plain.rate)
        self.quick = self.ours.native and plain.plant.n <= _MOST_QUICK_JOINTS
        self.usual_count = 1024 if self.quick else 128


@lru_cache(maxsize=8)
def rivals_of(blueprint: Blueprint) -> Rivals:
    """Return a controller's rivals, which take seconds to build."""
    return Rivals(blueprint)
