"""Position readings as they come, turned into continuous ones that can be trusted.

Whole turns are taken out. A single wrong sample, or one that only repeats because its sensor is
slow, is *bridged*: the last good value is carried on at the expected speed in its place.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._law.design import TURN, Design, whole_turns
from idapbc_ros._step.clock import Clock
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.plausibility import Possible

# A sample is odd if it misses its expected place by this share of the envelope, and so many counts.
_ODD, _ODD_COUNTS = 0.04, 3.0
# A counter may lose this many turns at once. A wilder reading fits whole turns only by chance.
_MOST_TURNS = 2**16
# Only a change of over this many counts shows a sensor's period, which is under these seconds.
_TELLING_COUNTS, _LONGEST_HOLD = 2.5, 0.06
# That period is learnt by this share at a time. A reading is stale for at most so many of them.
_LEARNING, _LATE = 0.3, 1.5
_FEW_PERIODS = 2


def seam(reading: ca.SX, previous: ca.SX) -> ca.SX:
    """Return whether an angle whose sensor stays within one turn has wrapped since a reading."""
    within = ca.fmax(ca.fabs(reading), ca.fabs(previous)) <= TURN + 1e-6
    return both(within, ca.fabs(reading - previous - whole_turns(reading - previous)) < 1.5)


def _count(turns: ca.SX) -> ca.SX:
    """Return whole turns as an exact count, so that adding and removing them leaves no error."""
    return ca.floor(turns / TURN + 0.5)


@dataclass(frozen=True)
class Channels:
    """What is known of some readings, each in radians or metres.

    Attributes:
        angles: True for each that is an angle.
        odd: The miss that makes a sample odd, when no time has passed.
        speed: The envelope's speed.
        possible: What no robot could pass.
    """

    angles: Array
    odd: Array
    speed: Array
    possible: Possible

    @staticmethod
    def of_coordinates(design: Design, possible: Possible) -> Channels:
        """Describe a reading of each coordinate."""
        plant, (reach, speed) = design.plant, np.split(design.envelope, 2)
        odd = _ODD * np.where(plant.revolute, np.minimum(reach, np.pi), reach)
        odd = odd + _ODD_COUNTS * plant.resolution
        return Channels(plant.revolute, odd, speed, possible)

    @staticmethod
    def of_shafts(design: Design, possible: Possible, shafts: list[int]) -> Channels:
        """Describe the encoders of some shafts."""
        plant, own = design.plant, Channels.of_coordinates(design, possible)
        gearing = plant.gearing[shafts]
        return Channels(
            plant.revolute_shafts[shafts],
            np.where(gearing != 0, np.abs(gearing) * own.odd, np.inf).min(axis=1),
            np.abs(gearing) @ own.speed,
            possible.through(gearing),
        )


class Screen(StepStage):
    """Call ``judge`` with each reading, and then ``accept`` or ``refuse``.

    Attributes:
        jump: Each judged reading's distance from the last good one, without whole turns.
        impossible: Whether it can be neither true nor bridged.
        glitch: Whether it is a single wrong sample, so far.
        stale: Whether it only repeats, because its sensor is slow.
        doubted: Whether the sample before it was a glitch.
        change: How far ``value`` moved when a reading was last accepted.
        hold: The seconds between new readings of each sensor that is slower than the states.
        ever_read: Whether any reading has been accepted.
    """

    jump = Output()
    impossible = Output()
    glitch = Output()
    stale = Output()
    doubted = Output()
    change = Output()
    hold = Output()
    ever_read = Output()
    # Of the reading that was judged.
    _reading = State()
    _seams = State()
    _expected = State()
    _lasting = State()
    # The last good reading, the whole turns to add to it, and the distance bridged since.
    _good = State()
    _has_good = State()
    _turns = State()
    _bridged = State()
    # What ``value`` is measured from.
    _origin = State()
    # The last reading, good or not, and the seconds for which it has stood.
    _last = State()
    _standing = State()
    _period = State()
    _smallest_change = State()

    def __init__(self, context: Context, name: str, clock: Clock, channels: Channels) -> None:
        super().__init__(context, name)
        self._clock = clock
        self._channels = channels
        zeros = np.zeros(len(channels.angles))
        self.jump = self.impossible = self.glitch = self.stale = self.doubted = zeros
        self.change = self.hold = self._reading = self._seams = self._expected = zeros
        self._good = self._turns = self._bridged = self._last = zeros
        self._standing = self._period = self._origin = zeros
        self._smallest_change = np.full(len(zeros), np.inf)
        self._lasting = self._has_good = self.ever_read = False

    @property
    def value(self) -> ca.SX:
        """The last accepted position, with the turns counted and any gap bridged."""
        return self._good + self._bridged + TURN * self._turns - self._origin

    def unwrapped(self, reading: ca.SX, period: ca.SX, home: Any) -> ca.SX:
        """Return the value nearest to the last, of those that a wrapping reading may stand for.

        The first is the nearest to ``home``. A ``period`` of zero means that it does not wrap.
        """
        near = choose(self.ever_read, self._good, home)
        wraps = ca.floor((reading - near) / choose(period > 0, period, 1) + 0.5)
        return reading - choose(period > 0, period * wraps, 0)

    def judge(
        self, reading: ca.SX, seconds: ca.SX, speed: ca.SX, screening: Any, modelled: Any
    ) -> None:
        """Look at finite readings, some seconds after the last that were accepted.

        Args:
            reading: The positions.
            seconds: The time that they should have moved for.
            speed: The velocities that are expected.
            screening: Whether to doubt anything. Otherwise only a sensor's seam is taken out.
            modelled: Whether ``speed`` is a model's, and so good enough to bridge a slow sensor.
        """
        channels, screening = self._channels, both(screening, self._has_good)
        good = choose(self._has_good, self._good, reading)
        self._reading = reading
        self._expected = self._bridged + speed * seconds
        # The reading may be this many seconds older or newer than it seems.
        doubt = ca.fmax(seconds, self.period) + self.hold + self._clock.pace.backlog
        allowed = channels.odd + (channels.speed + ca.fabs(speed)) * doubt
        turns = whole_turns(reading - good)
        fits_but_for_turns = ca.fabs(reading - good - turns - self._expected) <= allowed
        miscounted = both(screening, fits_but_for_turns, ca.fabs(turns) <= _MOST_TURNS * TURN)
        wrapped = either(seam(reading, good), miscounted)
        self._seams = choose(both(channels.angles, wrapped), turns, 0)
        self.jump = reading - good - self._seams
        held = both(reading == self._last, self._standing + seconds < _LATE * self.hold)
        self.stale = both(screening, modelled, held)
        odd = both(screening, not_(self.stale), ca.fabs(self.jump - self._expected) > allowed)
        self.glitch = both(odd, not_(self.doubted))
        possible = channels.possible.after(speed)
        too_far = possible.exceeded(self.jump - self._bridged, doubt)
        self.impossible = both(odd, self.doubted, too_far)
        follows_on = not_(some(possible.exceeded(reading - self._last, doubt)))
        self._lasting = both(some(self.impossible), follows_on)

    @property
    def lasting(self) -> ca.SX:
        """Whether an impossible reading repeats the jump of the one before it."""
        return self._lasting

    def expect_jump(self, expected: ca.SX) -> None:
        """Bridge no jump in the next reading, if an earlier stage has already waited for it."""
        self.doubted = either(self.doubted, expected)

    def refuse(self, refused: Any = True) -> None:
        """Pass over the reading that was judged, if it is ``refused``."""
        self._last = choose(refused, self._reading, self._last)

    def accept(self, seconds: ca.SX) -> None:
        """Take the reading that was judged, or bridge it."""
        bridging = both(self._has_good, either(self.glitch, self.stale))
        bridged = choose(bridging, self._expected, 0)
        moved = choose(bridging, 0, self.jump) + (bridged - self._bridged)
        self.change = choose(self._has_good, moved, 0)
        self._learn_period(seconds, telling=both(not_(bridging), not_(self.doubted)))
        self._turns -= choose(both(self._has_good, not_(bridging)), _count(self._seams), 0)
        self._good = choose(bridging, self._good, self._reading)
        self._bridged = bridged
        self.doubted = both(bridging, either(self.glitch, self.doubted))
        self._last = self._reading
        self._has_good = self.ever_read = True

    def _learn_period(self, seconds: ca.SX, telling: ca.SX) -> None:
        """A reading that waits, and then moves by several counts at once, has a slow sensor.

        One count is the smallest change that has been seen. A long time step is no wait, since
        states may have been lost. A change of any size shows how long the period is at most.
        """
        new, size = self._reading != self._last, ca.fabs(self.jump)
        stood, waited = self._standing + seconds, self._standing + ca.fmin(seconds, self.period)
        telling = both(telling, self._has_good, new, size > 0)
        least = self._smallest_change
        self._smallest_change = choose(telling, ca.fmin(least, size), least)
        leaps = both(size > _TELLING_COUNTS * least, waited < _LONGEST_HOLD)
        learnt = self._period + choose(leaps, _LEARNING * (waited - self._period), 0)
        self._period = choose(telling, ca.fmin(learnt, _LATE * stood), self._period)
        slow = self._period > _LATE * ca.fmax(seconds, self.period)
        self.hold = choose(slow, self._period, 0)
        self._standing = choose(new, 0, stood)

    def drop_turns(self, whole: ca.SX) -> None:
        """Take whole turns, in radians, off the value."""
        self._turns -= _count(whole)

    def far_wraps(self, period: ca.SX) -> ca.SX:
        """Return the whole periods that unwrapping has added, where they are more than a few."""
        far = both(period > 0, ca.fabs(self._good) > _FEW_PERIODS * period)
        return choose(far, period * ca.floor(self._good / period + 0.5), 0)

    def move_origin(self, shift: ca.SX, period: ca.SX) -> None:
        """Take ``shift`` off the value, and keep all that makes up the value small."""
        wraps = self.far_wraps(period)
        turns = choose(either(shift, wraps), self._turns, 0)
        self._origin += shift - wraps - TURN * turns
        self._turns -= turns
        self._good -= wraps
        self._last -= wraps

    def expect_fall(self, fall: ca.SX) -> None:
        """Keep the value as it is, though all readings from now on are less by ``fall``."""
        self._origin -= fall
        self._good -= fall
        self._last -= fall

    def forget(self) -> None:
        """Trust no earlier reading, after a gap or a jump."""
        self._has_good = False
        self.doubted = False

    def restart(self) -> None:
        """Learn the sensors' periods again. Turns go on being counted."""
        self._period = self.hold = 0
        self._smallest_change = np.inf
