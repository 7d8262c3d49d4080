"""One steady Kalman filter: the model, run beside the robot and corrected from its positions."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import choose, every, some
from idapbc_ros._graphs.stage import Output
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.motion import Motion
from idapbc_ros._step.sensing.sensors import Sensors
from idapbc_ros._step.sensing.trim import Trim

# A start from given velocities counts as this many readings, so that the steady gain applies.
_MANY_READINGS = 1e6


class Filter(StepStage):
    """``gain`` is the correction of (q, q̇, trim's unknowns) for each innovation, in one period.

    Attributes:
        gap: The estimate of the position, less the measured one.
        velocity: The estimate of q̇.
        innovation: The last measured position, less the one that the model predicted.
        correction: What that added to the estimate of q̇.
    """

    gap = Output()
    velocity = Output()
    innovation = Output()
    correction = Output()

    def __init__(
        self, context: Context, name: str, sensors: Sensors, motion: Motion, trim: Trim, gain: Array
    ) -> None:
        super().__init__(context, name)
        self._sensors = sensors
        self._motion = motion
        self._trim = trim
        self._gain = gain
        self.gap = self.velocity = self.innovation = self.correction = np.zeros(self.plant.n)

    def forget(self) -> None:
        """Drop the estimate."""
        self.gap = self.velocity = 0

    def predict(self, effort: ca.SX, readings: ca.SX) -> None:
        """Carry the estimate on to now, under the effort that acted, if it has any readings."""
        sensors = self._sensors
        position = sensors.position - sensors.travel + self.gap - self._trim.offset
        seconds = choose(readings > 0, sensors.interval, 0)
        self._motion.advance(ca.vertcat(position, self.velocity), effort + self._trim.load, seconds)

    def correct(self, readings: ca.SX) -> ca.SX:
        """Set x̂ ← x̂ + L (y − ŷ), and return the correction of trim's unknowns.

        With no first velocity, L at first fits a line to the ``readings`` so far and this one.
        """
        sensors, n, gain = self._sensors, self.plant.n, self._gain
        running, count = readings > 0, readings + 1
        position, velocity = ca.vertsplit(self._motion.state, n)
        innovation = choose(running, sensors.position - self._trim.offset - position, 0)
        # The gain is for one period. These keep the filter stable at any other time step.
        if_shorter = ca.fmin(sensors.interval / self.period, 1)
        if_longer = self.period / ca.fmax(sensors.interval, self.period)
        steady = if_shorter * (ca.DM(gain) @ innovation)
        line_level = 2 * (2 * count - 1) / (count * (count + 1))
        line_slope = 6 / (count * (count + 1)) / ca.fmax(sensors.interval, self.period / 20)
        early = line_level > np.diag(gain[:n])
        self.innovation = innovation
        self.correction = choose(early, line_slope * innovation, if_longer * steady[n : 2 * n])
        self.gap = choose(early, line_level * innovation, steady[:n]) - innovation
        self.velocity = choose(running, velocity + self.correction, sensors.velocity)
        return choose(some(early), 0, steady[2 * n :])


def count_reading(readings: ca.SX, sensors: Sensors) -> ca.SX:
    """Return the number of readings that the filters have, after one more."""
    return choose(readings > 0, readings + 1, choose(every(sensors.given), 1 + _MANY_READINGS, 1))
