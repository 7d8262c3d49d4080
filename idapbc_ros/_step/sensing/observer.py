"""The step's second stage: the state that the law is given, from the model and the measurements.

A spec with ``resolution``, ``delay`` or ``trim`` gets the observer's estimate, carried across the
delay. Any other gets the measurements as they are, and its observer runs only for the sensor check,
or with ``swing_up`` to stand in for a noisy velocity.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import Design
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.model import LONGEST_GAP
from idapbc_ros._step.sensing.observer_design import observer_for

MOST_CHUNKS = 6
_SHORTEST_CHUNK = 0.004
# A first velocity will do once it is good to this share of the envelope, or after so many readings.
_KNOWN, _MOST_FIRST_READINGS = 0.05, 30
# The unknowns move only while no joint is faster than this share of its envelope.
_CALM = 0.5
# Their corrections are averaged over this many seconds, and must point within this many bounds.
_DRIFT_TIME, _PLAUSIBLE = 0.1, 1.5
# Velocities are compared over this many seconds, and must differ by this factor in mean square.
_ROUGH_TIME, _ROUGHER = 0.5, 1.5


def delay_weights(delay: float, period: float) -> tuple[Array, Array]:
    """Return how past commands, the newest first, make up the efforts that the robot gets.

    The first array is for the period that has just ended. The second has a row for each of the
    equal chunks into which the coming ``delay`` is cut.
    """
    chunks = int(np.clip(delay // max(period, _SHORTEST_CHUNK), delay > 0, MOST_CHUNKS))
    edges = np.append(-period, np.linspace(0, delay, chunks + 1))[:, None]
    begins = delay - period * np.arange(1, np.ceil(delay / period - 1e-9) + 2)
    overlap = np.minimum(edges[1:], begins + period) - np.maximum(edges[:-1], begins)
    weights = np.where(overlap > 1e-9 * period, overlap, 0) / np.diff(edges, axis=0)
    return weights[0], weights[1:]


class Estimator:
    """From ``measured``, ``measured_velocity`` and the efforts ``sent``, to the state."""

    def __init__(self, program: Program, design: Design) -> None:
        self.program, self.m, self.design, self.plant = (
            program,
            program.variables,
            design,
            design.plant,
        )
        self.observer, zeros = observer_for(design), np.zeros(design.plant.n)
        self._past, self._coming = delay_weights(self.plant.hardware.delay, 1 / design.rate)
        program.declare(position=zeros, velocity=zeros, sent=np.zeros(self.plant.m))
        program.declare(history=np.zeros(self.plant.m * len(self._past)), unshifted=0, shifting=0)
        program.declare(gap=zeros, estimated_velocity=zeros, innovation=zeros, correction=zeros)
        unknowns = np.zeros(len(self.observer.names))
        program.declare(readings=0, adapting=0, unknowns=unknowns, drift=unknowns)
        program.declare(roughness=np.tile(zeros, 2), last_velocities=np.tile(zeros, 2))

    def forget(self) -> None:
        """Start again from the next reading. The unknowns are constants, so they are kept."""
        m = self.m
        m.readings = m.adapting = m.drift = m.roughness = m.last_velocities = m.gap = 0
        m.estimated_velocity = m.unshifted = 0

    def reset(self) -> None:
        """Forget the unknowns too, since a fault may have misled them."""
        self.forget()
        self.m.unknowns = self.m.velocity = 0
        if self.design.trim:
            self.m.load = 0

    def _offset(self) -> ca.SX:
        return ca.DM(self.observer.offsets) @ self.m.unknowns

    def _effort(self, weights: Array) -> ca.SX:
        return ca.reshape(self.m.history, self.plant.m, -1) @ ca.DM(weights) + self.m.load

    def update(self) -> None:
        """Set ``position`` and ``velocity``: the true state, when the next command will act."""
        program, m = self.program, self.m
        m.position, m.velocity = m.measured, m.measured_velocity
        with program.when(1 if self.design.observed else m.sensor_check + m.swing_up):
            m.readings *= m.interval <= LONGEST_GAP / self.design.rate
            with program.when(ca.logic_or(m.interval > 0, m.readings == 0)):
                self._remember()
                m.ahead = ca.vertcat(
                    m.measured - m.travel + m.gap - self._offset(), m.estimated_velocity
                )
                m.push, m.span, m.mass_factor = (
                    self._effort(self._past),
                    m.interval * (m.readings > 0),
                    1,
                )
                program.call("move")
                self._correct()
                with program.when(m.swing_up):
                    self._compare_velocities()
        if self.design.observed:
            self._predict()
        else:
            m.velocity = ca.if_else(m.swing_up * self._noisy(), m.estimated_velocity, m.velocity)

    def _compare_velocities(self) -> None:
        """Average the square of each step's change, in the given velocity and in the estimate."""
        m, both = self.m, ca.vertcat(self.m.measured_velocity, self.m.estimated_velocity)
        change = (both - m.last_velocities) * (m.interval > 0)
        m.roughness = (_ROUGH_TIME * m.roughness + m.interval * change**2) / (
            _ROUGH_TIME + m.interval
        )
        m.last_velocities = both

    def _noisy(self) -> ca.SX:
        """Whether each joint's given velocity is so much rougher that the estimate is better."""
        given, estimated = ca.vertsplit(self.m.roughness, self.plant.n)
        return given > _ROUGHER * estimated

    def _remember(self) -> None:
        """The history has one effort for each period, however often states come."""
        m, period, inputs = self.m, 1 / self.design.rate, self.plant.m
        if len(self._past) == 1:
            m.history = m.sent
            return
        m.history = ca.if_else(m.readings, m.history, ca.repmat(m.sent, len(self._past)))
        m.unshifted = (m.unshifted + m.interval) * (m.readings > 0)
        m.shifting = m.unshifted > period / 2
        with self.program.repeat("shifting", LONGEST_GAP + 1):
            m.history = ca.vertcat(m.sent, m.history[:-inputs])
            m.unshifted -= period
            m.shifting = m.unshifted > period / 2

    def _correct(self) -> None:
        """x̂ ← x̂ + L (y − ŷ). With no first velocity, L at first fits a line to the readings."""
        m, n, gain, period = self.m, self.plant.n, self.observer.gain, 1 / self.design.rate
        running, count = m.readings > 0, m.readings + 1
        innovation = ca.if_else(running, m.measured - self._offset() - m.ahead[:n], 0)
        # The gain is for one period; this keeps the filter stable at any other time step.
        pace, slower = ca.fmin(m.interval / period, 1), period / ca.fmax(m.interval, period)
        steady = pace * (ca.DM(gain) @ innovation)
        first = 2 * (2 * count - 1) / (count * (count + 1))
        early = first > np.diag(gain[:n])
        slope = 6 / (count * (count + 1)) / ca.fmax(m.interval, period / 20)
        m.gap = ca.if_else(early, first * innovation, steady[:n]) - innovation
        m.correction = ca.if_else(early, slope * innovation, slower * steady[n : 2 * n])
        m.estimated_velocity = ca.if_else(running, m.ahead[n:] + m.correction, m.measured_velocity)
        m.innovation, m.readings = (
            innovation,
            ca.if_else(running, count, 1 + 1e6 * ca.mmin(m.given)),
        )
        if self.observer.names:
            self._trim(steady[2 * n :] * (1 - ca.mmax(early)))

    def _trim(self, change: ca.SX) -> None:
        """Move the unknowns by an average of their corrections, if they could explain as much.

        A push or a hand gives corrections that no unknown within its bounds would, and is ignored.
        """
        m, observer = self.m, self.observer
        m.drift = (_DRIFT_TIME * m.drift + change) / (_DRIFT_TIME + m.interval)
        plausible = ca.mmin(ca.fabs(m.drift) * observer.trim_time / observer.bounds < _PLAUSIBLE)
        unknowns = m.unknowns + ca.if_else(m.adapting * plausible, m.drift * m.interval, 0)
        m.unknowns = clip(unknowns, -observer.bounds, observer.bounds)
        m.load = ca.DM(observer.loads) @ m.unknowns

    def _predict(self) -> None:
        """A joint with no stated resolution keeps its reading, and its velocity if it has one."""
        m, n, hardware = self.m, self.plant.n, self.plant.hardware
        coarse = 1.0 * (self.plant.resolution > 0)
        trusted = m.given * (1 - coarse) * (1 - m.swing_up * self._noisy())
        m.ahead = ca.vertcat(
            m.measured + m.gap * coarse - self._offset(),
            ca.if_else(trusted, m.measured_velocity, m.estimated_velocity),
        )
        for weights in self._coming:
            m.push, m.span, m.mass_factor = (
                self._effort(weights),
                hardware.delay / len(self._coming),
                1,
            )
            self.program.call("move")
        m.position, m.velocity = ca.vertsplit(m.ahead, n)
        # A line through k readings has a slope that is good to resolution · rate / k^1.5.
        ratio = (self.plant.resolution * self.design.rate / self.design.envelope[n:]).max()
        m.settled = m.readings >= float(
            np.clip((ratio / _KNOWN) ** (2 / 3), 2, _MOST_FIRST_READINGS)
        )

    def allow_trim(self, allowed: ca.SX) -> None:
        """Let the unknowns move at the next reading, if the robot is also calm.

        A free joint does not count: a zero error is just what keeps a reaction wheel spinning.
        """
        m = self.m
        speeds = ca.fabs(m.velocity - m.pace) * (1.0 * self.plant.held)
        calm = ca.mmax(speeds / self.design.envelope[self.plant.n :]) < _CALM
        m.adapting = allowed * calm * float(self.design.trim)
