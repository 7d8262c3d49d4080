"""The drivetrains that a design must still bear once it is tuned.

No weight changes the linearised loop. Only the linear design does, which ``cost_factor`` frees.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._simulation.drivetrain_margins import (
    bears_spring,
    drivetrain_margins,
    judged_shafts,
    typical_ringing,
)
from idapbc_ros._simulation.flexible_robot import FlexibleRobot
from idapbc_ros._step.sensing.observer_design import observer_for

# The search tries springs that ring at these many times the promised frequency.
_PROBES = (1.005, 1.25, 2.0)


class DrivetrainPromise:
    """Each motor bears as soft a spring and as much play as ``untuned``, or the typical ones.

    The design must have a motor with those margins.
    """

    def __init__(self, untuned: Design) -> None:
        self._untuned = untuned
        self._observer = observer_for(untuned)
        self._robot = FlexibleRobot(untuned.plant, list(judged_shafts(untuned).values()))
        margins = drivetrain_margins(untuned)
        self._ringing = max(typical_ringing(untuned), *(each.ringing for each in margins))
        self._play = [min(each.play, each.typical_play) for each in margins]

    def kept_by(self, linear: LinearPart) -> bool:
        """Say whether the promise holds with this linear design, and the observer that it gets."""
        margins = drivetrain_margins(replace(self._untuned, linear=linear))
        return all(
            margin.ringing <= self._ringing and margin.play >= play
            for margin, play in zip(margins, self._play, strict=True)
        )

    def shortfall(self, linear: LinearPart) -> float:
        """Return the share of a few promised springs that are not borne.

        It is quick enough to steer a search, since it keeps the untuned observer and ignores play.
        """
        if np.isinf(self._ringing):
            return 0.0
        design = replace(self._untuned, linear=linear)
        failures = [
            not bears_spring(design, self._observer, self._robot, factor * self._ringing)
            for factor in _PROBES
        ]
        return sum(failures) / len(failures)
