"""The step's second stage: the state that the law is given, from the model and the measurements.

A spec with ``resolution``, ``delay``, ``trim`` or ``bandwidth`` gets the observer's estimate,
carried across the delay. Any other gets the measurements as they are, and its observer runs only
with ``sensor_check`` or ``swing_up``. It then stands in for a joint whose readings turn rough.

There are two filters. The law's is *calm*: it is no faster than a rigid model can be trusted. The
other is as *quick* as the encoders allow, and only watches: for bad sensors, and for pushes.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.motion import LONGEST_GAP, Motion
from idapbc_ros._step.sensing.effort_history import EffortHistory
from idapbc_ros._step.sensing.filter import Filter, count_reading
from idapbc_ros._step.sensing.observer_design import observer_for, typical_effort
from idapbc_ros._step.sensing.sensors import Sensors
from idapbc_ros._step.sensing.trim import Trim

# A first velocity will do once it is good to this share of the envelope, or after so many readings.
_KNOWN, _MOST_FIRST_READINGS = 0.05, 30
# Velocities are compared over this many seconds, and must differ by this factor in roughness.
_ROUGH_TIME, _ROUGHER = 0.5, 1.5
# Roughness does harm once it moves an effort by this share of its limit in each step. What an IMU
# has felt is worth more, since it is the body's own motion.
_HARMFUL, _HARMFUL_IF_FELT = 0.01, 0.08
# An estimate that passes the fastest possible speed by this factor has run away.
_RUNAWAY = 2.0


class Observer(StepStage):
    """Each output but ``settled`` has an entry for each coordinate.

    Attributes:
        position: The true q, when the next command will act.
        velocity: The true q̇ then.
        settled: Whether the velocities can be trusted yet.
    """

    position = Output()
    velocity = Output()
    settled = Output()
    _readings = State()
    _rough = State()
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
        gains = observer_for(self.design)
        self._calm = Filter(context, "calm", sensors, motion, self.trim, gains.gain)
        self.quick = Filter(context, "quick", sensors, motion, self.trim, gains.quick_gain)
        self.position = self.velocity = self._rough = zeros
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
        self._calm.forget()
        self.quick.forget()
        self._readings = self._rough = self._roughness = self._last_velocities = 0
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

    def update(self, sent: ca.SX, in_burst: ca.SX) -> None:
        """Take in the sensors' new state, and the effort that was ``sent`` after the last one.

        All the states of a burst were read under the effort that was sent before it.
        """
        sensors = self._sensors
        self._sent = choose(in_burst, self._sent, sent)
        self.position = sensors.position
        self.velocity = sensors.velocity
        self.settled = sensors.settled
        with self.when(sensors.modelled):
            bridged = sensors.interval <= LONGEST_GAP / self.design.rate
            self._readings = choose(bridged, self._readings, 0)
            with self.when(either(sensors.interval > 0, self._readings == 0)):
                self._run_filters()
                self._compare_velocities()
            sensors.expect(self._calm.velocity)
            self._choose_state()
        self.trim.hold()

    def _run_filters(self) -> None:
        self._history.add(self._sent, self._sensors.interval, running=self._readings > 0)
        with self.when(either(self.parameters.sensor_check, self.trim.watches)):
            self.quick.predict(self._history.past(), self._readings)
            self.trim.watch(self.quick.correct(self._readings), self._sensors.interval)
        self._calm.predict(self._history.past(), self._readings)
        self.trim.update(self._calm.correct(self._readings), self._sensors.interval)
        self._readings = count_reading(self._readings, self._sensors)

    @property
    def _direct_velocity(self) -> ca.SX:
        """The best q̇ that needs no model."""
        return choose(self._sensors.felt, self._sensors.felt_velocity, self._sensors.velocity)

    def _compare_velocities(self) -> None:
        """Average the size of each step's change, in the sensors' velocity and in the estimate.

        A push changes both by as much in the end. Noise and ringing change the first far more.
        Once that has done harm, the joint counts as rough for as long as it goes on.
        """
        seconds = self._sensors.interval
        velocities = ca.vertcat(self._direct_velocity, self._calm.velocity)
        change = choose(seconds > 0, ca.fabs(velocities - self._last_velocities), 0)
        total = _ROUGH_TIME * self._roughness + seconds * change
        self._roughness = total / (_ROUGH_TIME + seconds)
        self._last_velocities = velocities
        measured, estimated = ca.vertsplit(self._roughness, self.plant.n)
        shares = np.abs(self.design.linear.gain[:, self.plant.n :].T / typical_effort(self.design))
        harmful = ca.mmax(ca.DM(shares.T) @ measured) > choose(
            self._sensors.felt, _HARMFUL_IF_FELT, _HARMFUL
        )
        self._rough = both(measured > _ROUGHER * estimated, either(self._rough, harmful))

    def _choose_state(self) -> None:
        """Take each joint from the estimate or from its sensors, and cross the delay.

        A joint with no stated resolution keeps its sensors' state until that turns rough. A
        velocity that an IMU has felt is past any play, and needs no model of the load.
        """
        sensors, design, history = self._sensors, self.design, self._history
        stated = np.logical_or(self.plant.resolution > 0, design.bandwidth is not None)
        estimating = either(stated, self._rough)
        lacks_velocity = both(design.observed, not_(sensors.given))
        doubts_the_imu = either(design.bandwidth is not None, self._rough)
        modelled = choose(sensors.felt, doubts_the_imu, either(estimating, lacks_velocity))
        state = ca.vertcat(
            sensors.position + choose(estimating, self._calm.gap, 0) - self.trim.offset,
            choose(modelled, self._calm.velocity, self._direct_velocity),
        )
        for chunk in range(history.chunks):
            seconds = self.plant.hardware.delay / history.chunks
            self._motion.advance(state, history.coming(chunk) + self.load, seconds)
            state = self._motion.state
        self.position, self.velocity = ca.vertsplit(state, self.plant.n)
        if design.observed:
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
            ca.fabs(self._calm.velocity) <= top,
            ca.fabs(self.quick.velocity) <= top,
        )
        return [Cause(Reason.RUNAWAY, not_(sound[i]), i) for i in range(self.plant.n)]

    def drop_estimate(self) -> None:
        """Put the measured position, at rest, in place of an estimate that has run away."""
        self.position = self._sensors.position
        self.velocity = 0
