"""Measuring how widely and how quickly each joint swings about its setpoint."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import choose, either, not_, some
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._law.design import TURN
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.references.setpoint import Setpoint

# Errors are smoothed over this many seconds, so that noise makes no swings.
_SMOOTHING = 0.02
# A swing ends once its joint has come back by this share of the envelope, plus so many counts.
_RETREAT, _RETREAT_COUNTS = 0.01, 3
# The setpoint is being steered if its speed changes by this share of the envelope's in a step.
_STEERED = 1e-6


class Swings(StepStage):
    """A *swing* takes a joint's error from one turning point to the next.

    Each output has an entry for each joint.

    Attributes:
        turned: Whether the present swing has ended in this step.
        steered: Whether the setpoint has changed its speed during it, which shakes the robot.
    """

    turned = Output()
    steered = Output()
    _setpoint_position = State()
    _setpoint_speed = State()
    _error = State()
    # The present swing: whether it goes up, its two ends so far, its time, and the sum of the
    # effort's square times the time.
    _upward = State()
    _start = State()
    _extreme = State()
    _seconds = State()
    _square_sum = State()
    _last_length = State()
    _last_seconds = State()

    def __init__(self, context: Context, setpoint: Setpoint) -> None:
        super().__init__(context, "swings")
        self._setpoint = setpoint
        reach, self._speeds = np.split(self.design.envelope, 2)
        self._retreat = _RETREAT * reach + _RETREAT_COUNTS * self.plant.resolution
        zeros = np.zeros(self.plant.n)
        self.turned = self.steered = zeros
        self._setpoint_position = self._setpoint_speed = self._error = zeros
        self._upward = self._start = self._extreme = self._seconds = self._square_sum = zeros
        self._last_length = self._last_seconds = zeros

    @property
    def amplitude(self) -> ca.SX:
        """Half the mean length of this swing and the last, which no offset or drift affects."""
        return (ca.fabs(self._extreme - self._start) + self._last_length) / 4

    @property
    def cycle_time(self) -> ca.SX:
        """The seconds that those two have taken."""
        return self._seconds + self._last_seconds

    @property
    def effort(self) -> ca.SX:
        """The rms of the largest effort during this swing, as a share of its limit."""
        return ca.sqrt(self._square_sum / self._seconds)

    def forget(self) -> None:
        """Start afresh."""
        self.turned = self.steered = False
        self._setpoint_position = self._setpoint_speed = self._error = 0
        self._upward = self._start = self._extreme = self._seconds = self._square_sum = 0
        self._last_length = self._last_seconds = 0

    def move_origin(self, shift: ca.SX) -> None:
        """Note that the setpoint has fallen by ``shift``, though nobody steered."""
        self._setpoint_position -= choose(self.plant.held, shift, 0)

    def update(self, error: ca.SX, efforts: ca.SX, seconds: ca.SX) -> None:
        """Take in one step's q − q*, and its efforts as shares of their limits."""
        self._notice_steering(seconds)
        self._square_sum += ca.mmax(efforts**2) * seconds
        self._error += (error - self._error) * (seconds / (_SMOOTHING + seconds))
        further = (self._error > self._extreme) == self._upward
        self._extreme = choose(further, self._error, self._extreme)
        self._seconds += seconds
        self.turned = ca.fabs(self._error - self._extreme) > self._retreat

    def _notice_steering(self, seconds: ca.SX) -> None:
        speed = (self._setpoint.position - self._setpoint_position) / seconds
        noise = self.processor.rounding * (ca.fabs(self._setpoint.position) + TURN) / seconds
        changed = ca.fabs(speed - self._setpoint_speed) > _STEERED * self._speeds + noise
        self.steered = either(self.steered, some(changed))
        self._setpoint_position = self._setpoint.position
        self._setpoint_speed = speed

    def turn(self) -> None:
        """Begin the next swing of each joint that has turned."""
        turned = self.turned
        self._last_length = choose(turned, ca.fabs(self._extreme - self._start), self._last_length)
        self._last_seconds = choose(turned, self._seconds, self._last_seconds)
        self._upward = choose(turned, not_(self._upward), self._upward)
        self._start = choose(turned, self._extreme, self._start)
        self._extreme = choose(turned, self._error, self._extreme)
        self._seconds = choose(turned, 0, self._seconds)
        self.steered = choose(turned, False, self.steered)
        self._square_sum = choose(turned, 0, self._square_sum)
