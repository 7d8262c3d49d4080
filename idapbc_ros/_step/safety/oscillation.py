"""Noticing an oscillation of a joint that grows, or that lasts at a great effort."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.references.setpoint import Setpoint
from idapbc_ros._step.safety.chatter import FAST, VIOLENT
from idapbc_ros._step.safety.swings import Swings

# A cycle is regular if its time differs from the last one's by less than this share.
_REGULAR = 0.25
# A rise passes the record amplitude by this factor. Falling below this share of it ends a series.
_RISE, _SAG = 1.05, 0.85
# A warning takes so many rises in one series, up to this share of the reach. So does a trip.
_WARNING_RISES, _WARNING_SHARE = 6, 0.05
_TRIP_RISES, _TRIP_SHARE = 8, 0.5
# A swing is costly from this share of an effort limit, rms.
_COSTLY = 0.5
# An oscillation lasts if it keeps this share of its amplitude through so many costly swings in a
# row. After so many it is a trip, if the effort is as violent as chatter that trips.
_KEPT, _WARNING_SWINGS, _TRIP_SWINGS = 0.97, 12, 30
# A warning ends after so many cycles, and seconds, below this share of the amplitude that began it.
_CALM_CYCLES, _CALM_TIME, _CALM = 2, 1.5, 0.7


class Oscillation(StepStage):
    """Judges each joint's *series*: its regular swings in a row, while nobody steers.

    A recovery or a push starts wide and decays, and hunting levels off with effort to spare. An
    unstable loop sets record after record, and levels off only at a great effort.
    """

    _last_cycle_time = State()
    _record = State()
    _rises = State()
    # The costly swings in a row, and the amplitude before them.
    _costly_swings = State()
    _first_amplitude = State()
    # The amplitude at which the warning began, or 0 for none, and the seconds of calm since.
    _warned_at = State()
    _calm_time = State()
    # What the warning says.
    _grew = State()
    _amplitude = State()
    _frequency = State()
    _too_wide = State()
    _too_long = State()

    def __init__(self, context: Context, setpoint: Setpoint) -> None:
        super().__init__(context, "oscillation")
        self._setpoint = setpoint
        self._swings = Swings(context, setpoint)
        zeros = np.zeros(self.plant.n)
        self._last_cycle_time = self._record = self._rises = zeros
        self._costly_swings = self._first_amplitude = self._warned_at = self._calm_time = zeros
        self._grew = self._amplitude = self._frequency = self._too_wide = self._too_long = zeros

    def forget(self) -> None:
        """Start afresh."""
        self._swings.forget()
        self._last_cycle_time = self._record = self._rises = 0
        self._costly_swings = self._first_amplitude = self._warned_at = self._calm_time = 0
        self._grew = self._amplitude = self._frequency = self._too_wide = self._too_long = 0

    def move_origin(self, shift: ca.SX) -> None:
        """Note that the setpoint has fallen by ``shift``, though nobody steered."""
        self._swings.move_origin(shift)

    def update(self, error: ca.SX, efforts: ca.SX, seconds: ca.SX) -> None:
        """Take in one step's q − q*, and its efforts as shares of their limits."""
        swings = self._swings
        swings.update(error, efforts, seconds)
        with self.when(some(swings.turned)):
            change = ca.fabs(swings.cycle_time - self._last_cycle_time)
            regular = both(swings.turned, change < _REGULAR * swings.cycle_time)
            in_series = both(regular, not_(swings.steered))
            self._warn(self._growing(in_series), self._lasting(in_series), regular)
            self._last_cycle_time = choose(swings.turned, swings.cycle_time, self._last_cycle_time)
            swings.turn()

    def _growing(self, in_series: ca.SX) -> ca.SX:
        """Count the rises, and return whether this swing is one that deserves a warning."""
        amplitude = self._swings.amplitude
        broken = both(self._swings.turned, not_(both(in_series, amplitude > _SAG * self._record)))
        rose = both(in_series, amplitude > _RISE * self._record)
        self._record = choose(either(rose, broken), amplitude, self._record)
        self._rises = choose(broken, 0, self._rises + rose)
        share = amplitude / self._reach()
        too_wide = both(rose, self._rises >= _TRIP_RISES, share > _TRIP_SHARE)
        self._too_wide = either(self._too_wide, too_wide)
        return both(rose, self._rises >= _WARNING_RISES, share > _WARNING_SHARE)

    def _reach(self) -> ca.SX:
        """Return each joint's envelope, or the room from its setpoint to a stop if that is less."""
        (lower, upper), here = self.plant.joint_limits, self._setpoint.position
        envelope = ca.DM(self.design.envelope[: self.plant.n])
        return ca.fmin(envelope, ca.fmin(here - lower, upper - here))

    def _lasting(self, in_series: ca.SX) -> ca.SX:
        """Count the costly swings that lose nothing, and return whether there are enough."""
        swings = self._swings
        as_wide = swings.amplitude > _KEPT * self._first_amplitude
        kept = both(in_series, swings.effort > _COSTLY, as_wide)
        broken = both(swings.turned, not_(kept))
        self._first_amplitude = choose(broken, swings.amplitude, self._first_amplitude)
        self._costly_swings = choose(broken, 0, self._costly_swings + kept)
        too_long = both(kept, self._costly_swings >= _TRIP_SWINGS, swings.effort > VIOLENT)
        self._too_long = either(self._too_long, too_long)
        return both(kept, self._costly_swings >= _WARNING_SWINGS)

    def _warn(self, growing: ca.SX, lasting: ca.SX, regular: ca.SX) -> None:
        """Begin a warning, or keep one up to date."""
        swings = self._swings
        begins = both(either(growing, lasting), self._warned_at == 0)
        self._warned_at = choose(begins, swings.amplitude, self._warned_at)
        self._grew = either(growing, both(self._grew, not_(begins)))
        wide = both(swings.turned, swings.amplitude > _CALM * self._warned_at)
        self._calm_time = choose(wide, 0, self._calm_time)
        self._amplitude = choose(both(wide, regular), swings.amplitude, self._amplitude)
        self._frequency = choose(both(wide, regular), 1 / swings.cycle_time, self._frequency)

    def end_window(self, seconds: ca.SX) -> None:
        """End each warning whose joint has been calm for long enough."""
        calm = both(self._calm_time > _CALM_TIME, self._calm_time * self._frequency > _CALM_CYCLES)
        self._warned_at = choose(calm, 0, self._warned_at)
        self._calm_time += seconds

    def warnings(self) -> list[Cause]:
        """An oscillation has grown or lasted, and has not calmed since."""
        warned, fast = self._warned_at > 0, self._frequency > FAST
        return [
            *self._causes(Reason.GROWING_FAST, both(warned, self._grew, fast)),
            *self._causes(Reason.GROWING, both(warned, self._grew)),
            *self._causes(Reason.LASTING, both(warned, not_(fast))),
        ]

    def dangers(self) -> list[Cause]:
        """Its growth threatens the balance, or its effort a motor.

        A fast one that lasts is chatter, and is left to that stage.
        """
        fast = self._frequency > FAST
        return [
            *self._causes(Reason.GREW_FAST, both(self._too_wide, fast)),
            *self._causes(Reason.GREW, self._too_wide),
            *self._causes(Reason.LASTED, both(self._too_long, not_(fast))),
        ]

    def _causes(self, reason: Reason, applies: ca.SX) -> list[Cause]:
        """Passive joints come first, since theirs is the motion that the user is watching."""
        return [
            Cause(reason, applies[i], i, self._frequency[i], self._amplitude[i])
            for i in np.argsort(self.plant.driven, kind="stable").tolist()
        ]
