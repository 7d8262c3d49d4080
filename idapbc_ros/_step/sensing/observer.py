"""The step's second stage: the state that the law is given, from the model and the measurements.

A spec with ``resolution``, ``delay`` or ``trim`` gets the observer's estimate, carried across the
delay. Any other gets the measurements as they are, and its observer runs only for the sensor check,
or with ``swing_up`` to stand in for a noisy velocity.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, every, not_, some
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.motion import LONGEST_GAP, Motion
from idapbc_ros._step.sensing.effort_history import EffortHistory
from idapbc_ros._step.sensing.observer_design import observer_for
from idapbc_ros._step.sensing.sensors import Sensors
from idapbc_ros._step.sensing.trim import Trim

# A first velocity will do once it is good to this share of the envelope, or after so many readings.
_KNOWN, _MOST_FIRST_READINGS = 0.05, 30
# A start from given velocities counts as this many readings, so that the steady gain applies.
_MANY_READINGS = 1e6
# Velocities are compared over this many seconds, and must differ by this factor in mean square.
_ROUGH_TIME, _ROUGHER = 0.5, 1.5
# An estimate that passes the fastest possible speed by this factor has run away.
_RUNAWAY = 2.0


class Observer(StepStage):
    """Each output but ``settled`` has an entry for each coordinate.

    Attributes:
        position: The true q, when the next command will act.
        velocity: The true q̇ then.
        innovation: The last measured position, less the one that the model predicted.
        correction: What that added to the estimate of q̇.
        settled: Whether the velocities can be trusted yet.
    """

    position = Output()
    velocity = Output()
    innovation = Output()
    correction = Output()
    settled = Output()
    # The estimate of the position is kept as its distance from the measured one.
    _gap = State()
    _estimated_velocity = State()
    _readings = State()
    _sent = State()
    # These two hold the given velocities, and then the estimated ones.
    _roughness = State()
    _last_velocities = State()

    def __init__(self, context: Context, sensors: Sensors, motion: Motion) -> None:
        super().__init__(context, "observer")
        self.trim = Trim(context)
        self._sensors = sensors
        self._motion = motion
        self._history = EffortHistory(context)
        zeros = np.zeros(self.plant.n)
        self.position = self.velocity = self.innovation = self.correction = zeros
        self._gap = self._estimated_velocity = zeros
        self._roughness = self._last_velocities = np.tile(zeros, 2)
        self._sent = np.zeros(self.plant.m)
        self._readings = 0
        self.settled = False

    @property
    def state(self) -> ca.SX:
        """(q, q̇)."""
        return ca.vertcat(self.position, self.velocity)

    @property
    def load(self) -> ca.SX:
        """The effort that trim has found to act beside each input's."""
        return self.trim.load

    def forget(self) -> None:
        """Start again from the next reading."""
        self._readings = self._gap = self._estimated_velocity = 0
        self._roughness = self._last_velocities = 0
        self.settled = False
        self.trim.forget()

    def reset(self) -> None:
        """Forget all that was ever learnt."""
        self.forget()
        self.trim.reset()
        self.velocity = 0

    def drop_turns(self, home: ca.SX) -> None:
        """Drop the whole turns that an angle has gathered while nothing was controlling it."""
        self.position -= self._sensors.drop_turns(home)

    def update(self, sent: ca.SX) -> None:
        """Take in the sensors' new state, and the effort that was ``sent`` after the last one."""
        sensors, parameters = self._sensors, self.parameters
        self._sent = sent
        self.position = sensors.position
        self.velocity = sensors.velocity
        self.settled = sensors.settled
        with self.when(either(self.design.observed, parameters.sensor_check, parameters.swing_up)):
            bridged = sensors.interval <= LONGEST_GAP / self.design.rate
            self._readings = choose(bridged, self._readings, 0)
            with self.when(either(sensors.interval > 0, self._readings == 0)):
                self._predict_reading()
                self._correct()
                with self.when(parameters.swing_up):
                    self._compare_velocities()
        if self.design.observed:
            self._cross_the_delay()
        else:
            self.velocity = choose(self._noisy(), self._estimated_velocity, self.velocity)
        self.trim.hold()

    def _predict_reading(self) -> None:
        """Carry the last estimate on to now, under the effort that acted."""
        sensors = self._sensors
        self._history.add(self._sent, sensors.interval, running=self._readings > 0)
        position = sensors.position - sensors.travel + self._gap - self.trim.offset
        self._motion.advance(
            ca.vertcat(position, self._estimated_velocity),
            self._history.past() + self.load,
            choose(self._readings > 0, sensors.interval, 0),
        )

    def _correct(self) -> None:
        """Set x̂ ← x̂ + L (y − ŷ). With no first velocity, L at first fits a line to the readings."""
        sensors, n, gain = self._sensors, self.plant.n, observer_for(self.design).gain
        running, count = self._readings > 0, self._readings + 1
        position, velocity = ca.vertsplit(self._motion.state, n)
        innovation = choose(running, sensors.position - self.trim.offset - position, 0)
        # The gain is for one period. These keep the filter stable at any other time step.
        if_shorter = ca.fmin(sensors.interval / self.period, 1)
        if_longer = self.period / ca.fmax(sensors.interval, self.period)
        steady = if_shorter * (ca.DM(gain) @ innovation)
        line_level = 2 * (2 * count - 1) / (count * (count + 1))
        line_slope = 6 / (count * (count + 1)) / ca.fmax(sensors.interval, self.period / 20)
        early = line_level > np.diag(gain[:n])
        self.innovation = innovation
        self.correction = choose(early, line_slope * innovation, if_longer * steady[n : 2 * n])
        self._gap = choose(early, line_level * innovation, steady[:n]) - innovation
        self._estimated_velocity = choose(running, velocity + self.correction, sensors.velocity)
        self._readings = choose(running, count, choose(every(sensors.given), 1 + _MANY_READINGS, 1))
        self.trim.update(choose(some(early), 0, steady[2 * n :]), sensors.interval)

    def _compare_velocities(self) -> None:
        """Average the square of each step's change, in the given velocity and in the estimate."""
        seconds = self._sensors.interval
        velocities = ca.vertcat(self._sensors.velocity, self._estimated_velocity)
        change = choose(seconds > 0, velocities - self._last_velocities, 0)
        total = _ROUGH_TIME * self._roughness + seconds * change**2
        self._roughness = total / (_ROUGH_TIME + seconds)
        self._last_velocities = velocities

    def _noisy(self) -> ca.SX:
        """Return whether each given velocity is so much rougher that the estimate is better."""
        given, estimated = ca.vertsplit(self._roughness, self.plant.n)
        return both(self.parameters.swing_up, given > _ROUGHER * estimated)

    def _cross_the_delay(self) -> None:
        """Carry the estimate through the efforts that are still on their way.

        A joint with no stated resolution keeps its reading, and its velocity if it has one.
        """
        sensors, plant, history = self._sensors, self.plant, self._history
        coarse = plant.resolution > 0
        trusted = both(sensors.given, ~coarse, not_(self._noisy()))
        state = ca.vertcat(
            sensors.position + choose(coarse, self._gap, 0) - self.trim.offset,
            choose(trusted, sensors.velocity, self._estimated_velocity),
        )
        for chunk in range(history.chunks):
            seconds = plant.hardware.delay / history.chunks
            self._motion.advance(state, history.coming(chunk) + self.load, seconds)
            state = self._motion.state
        self.position, self.velocity = ca.vertsplit(state, plant.n)
        self.settled = self._readings >= self._readings_to_settle()

    def _readings_to_settle(self) -> float:
        """A line through k readings has a slope that is good to resolution · rate / k^1.5."""
        design, plant = self.design, self.plant
        ratio = (plant.resolution * design.rate / design.envelope[plant.n :]).max()
        return float(np.clip((ratio / _KNOWN) ** (2 / 3), 2, _MOST_FIRST_READINGS))

    def runaway(self) -> list[Cause]:
        """Return whether the model has taken an estimate far past what is possible, or to NaN."""
        top = _RUNAWAY * self._sensors.possible.after(self._sensors.velocity).speed
        sound = both(
            ca.fabs(self.position) < ca.inf,
            ca.fabs(self.velocity) <= top,
            ca.fabs(self._estimated_velocity) <= top,
        )
        return [Cause(Reason.RUNAWAY, not_(sound[i]), i) for i in range(self.plant.n)]

    def drop_estimate(self) -> None:
        """Put the measured position, at rest, in place of an estimate that has run away."""
        self.position = self._sensors.position
        self.velocity = 0
