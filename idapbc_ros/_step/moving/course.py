"""The course that the setpoint is on."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.moving.legs import NONE, Leg
from idapbc_ros._step.moving.model import Model

# Once the legs are over, the model has this many time constants to come to rest. It is at rest
# within this share of the envelope.
_DYING, _AT_REST = 4.0, 2e-4


class Course(StepStage):
    """Up to two legs, and the position of the leading joints at their ``end``.

    Attributes:
        settling: The seconds until the course is over, once it has no legs.
    """

    end = Output()
    settling = Output()
    _first = State()
    _second = State()
    _values = State()
    _progress = State()
    _before = State()

    def __init__(self, context: Context, core: Core, model: Model) -> None:
        super().__init__(context, "course")
        self._setpoint = core.setpoint
        self._clock = core.clock
        self._model = model
        self.legs = model.legs
        self.leading = model.stations.chart.leading
        self._settling_time = _DYING / model.stations.atlas.decay
        self.end = np.zeros(len(self.leading))
        self._first = self._second = self.legs.none
        self._values = np.zeros(self.legs.shape)
        self._progress = model.at_rest
        self._before = self.plant.equilibrium
        self.settling = 0

    @property
    def first(self) -> Leg:
        """One of its legs, if it has any."""
        return self.legs.leg(self._first)

    @property
    def second(self) -> Leg:
        """The other, if it has two."""
        return self.legs.leg(self._second)

    @property
    def running(self) -> ca.SX:
        """Whether it has a leg."""
        return self.first.kind != NONE

    @property
    def values(self) -> ca.SX:
        """The flat output and its derivatives in the last step, if the course was ``running``."""
        return ca.reshape(self._values, *self.legs.shape)

    @property
    def progress(self) -> ca.SX:
        """The model's, in the last step."""
        return self._progress

    def has(self, kind: int) -> ca.SX:
        """Return whether one of its legs is of this kind."""
        return either(self.first.kind == kind, self.second.kind == kind)

    def set(self, end: ca.SX, first: Leg, second: Leg) -> None:
        """Replace the course."""
        lacking = first.kind == NONE
        self.end = end
        self._first = choose(lacking, second.numbers, first.numbers)
        self._second = choose(lacking, first.numbers, second.numbers)

    def start_from(self, values: ca.SX) -> None:
        """Note the ``values`` at which a new course starts."""
        self._values = values

    def drop(self) -> None:
        """End it at once."""
        self._first = self._second = self.legs.none
        self._progress = self.settling = 0
        self._setpoint.feed_forward(0, 0, 0)

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off its positions."""
        self.end -= shift[self.leading]

    @property
    def seconds(self) -> ca.SX:
        """The time by which it moves on in this step."""
        return ca.fmin(self._clock.span, self.parameters.state_timeout)

    def pass_time(self) -> None:
        """Move along the legs. With none, the course ends where the setpoint is."""
        seconds = self.seconds
        end = choose(self.running, self.end, self._setpoint.position[self.leading])
        self.settling = choose(self.running, self._settling_time, self.settling - seconds)
        self.set(end, self.first.after(seconds), self.second.after(seconds))

    def lead(self) -> None:
        """Put the setpoint where the model is. In the end, the model's stray is made to vanish."""
        model, setpoint = self._model, self._setpoint
        self._before = setpoint.position
        self.legs.add_up(self.end, self._first, self._second)
        self._values = self.legs.values
        setpoint.lead_to(self.legs.values[:, 0])
        left = ca.fmax(self.settling, 0)
        kept = choose(left < self._settling_time / 2, left / (left + 2 * self.seconds + 1e-9), 1)
        model.follow(self._progress, self._before, self.seconds, kept * setpoint.led)
        self._progress, now = model.numbers, model.progress
        at_rest = both(
            not_(self.running), ca.norm_inf(model.stray / self.design.envelope) < _AT_REST
        )
        self.settling = choose(at_rest, 0, self.settling)
        # An effort is held for a period, so on average it acts half of one late.
        lag = self.period / 2
        lean = choose(self.plant.held, now.lean - lag * now.velocity, 0)
        velocity = now.velocity - lag * (now.planned + now.further)
        setpoint.feed_forward(velocity, ca.vertcat(lean, 0 * lean), model.push)
