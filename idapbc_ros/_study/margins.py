"""``margins``: how far a rig may differ from its spec, beside how far it may for LQR."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._controller.controller import Controller
from idapbc_ros._law.law import Law
from idapbc_ros._simulation import margins as measures
from idapbc_ros._simulation.basin import lqr_design
from idapbc_ros._simulation.drivetrain_margins import drivetrain_margins
from idapbc_ros._study import arguments


@dataclass(frozen=True)
class Margins:
    """Where the linearised step fails, under one change at a time. docs/tuning.md has the method.

    Attributes:
        delay: The seconds that it bears on top of the spec's, searched up to 10.
        lowest_rate: In Hz.
        mass_range: The least and the most factor on all masses, searched from 0.1 to 10.
        stiffness: For each motor, the softest drivetrain in N m/rad or N/m. It is infinite if only
            a rigid one will do. Thrusters and velocity drives have no entry.
        play: For each motor, the most play from flank to flank, in radians or metres.
        lqr: The same for plain LQR with the same tolerances, or None if that is unstable.
    """

    delay: float
    lowest_rate: float
    mass_range: tuple[float, float]
    stiffness: dict[str, float]
    play: dict[str, float]
    lqr: Margins | None


def _measure(law: Law, tolerances: Array, lqr: Margins | None) -> Margins:
    found, motors = measures.margins(law, tolerances), drivetrain_margins(law.design)
    return Margins(
        found.delay,
        found.lowest_rate,
        (found.lightest, found.heaviest),
        {each.motor: float(each.stiffness) for each in motors},
        {each.motor: float(each.play) for each in motors},
        lqr,
    )


def margins(controller: Controller) -> Margins:
    """Work out a controller's margins, and LQR's, with this release's observer.

    An automatic design is LQR near its target, so unless it was tuned with a ``cost_factor``, the
    two differ at most in their sag.
    """
    blueprint = arguments.blueprint_of(controller)
    plain, tolerances = lqr_design(blueprint), np.array(blueprint.findings.tolerances)
    lqr = _measure(Law(plain), tolerances, None) if measures.stable(plain) else None
    return _measure(blueprint.law, tolerances, lqr)
