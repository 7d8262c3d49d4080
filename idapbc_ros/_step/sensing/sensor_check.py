"""Noticing that the readings have stopped following the model, from the observer's corrections.

A push, a wrong mass or friction is a force that the model does not know, and must not trip. So
each test asks for something that no such force would do.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core
from idapbc_ros._step.sensing.observer_design import observer_for, typical_effort
from idapbc_ros._step.sensing.stillness import FORCE_TIME, Stillness
from idapbc_ros._step.transitions import FOLLOWING, Mode

# Seconds for which a force may stay too large.
_PATIENCE = 0.5
# A jump is blamed on its encoder only if the innovations were under this share of one before it.
_FITS = 0.2
# The probe starts after this many seconds of stillness, and grows to this share of the limit.
_PROBE_AFTER, _PROBE_SHARE = 0.1, 0.3
# It grows over this many cycles, must be answered within so many, and has at most these rad/s.
_GROWING_CYCLES, _MOST_CYCLES, _FASTEST_PROBE = 1.5, 2.5, 50.0


class SensorCheck(StepStage):
    """A bad sensor would look good again to a fresh start, so its trips always latch."""

    # For each joint: the force that the model misses, and the seconds for which it was too large.
    _force = State()
    _strained_time = State()
    # The mean of the largest innovation before this one, as a share of a large jump.
    _misfit = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "sensor_check")
        self._core = core
        design, plant, linear = self.design, self.plant, self.plant.linearisation
        reach, self._speeds = np.split(design.envelope, 2)
        gain = np.diag(observer_for(design).quick_gain[plant.n : 2 * plant.n])
        bandwidth = np.sqrt(np.abs(gain) * design.rate)
        self._large_jump = 4 * plant.resolution + np.maximum(self._speeds / bandwidth, 0.05 * reach)
        effort = typical_effort(design) + np.abs(linear.holding) / 2
        centrifugal = np.diag(linear.mass) * self._speeds**2 / reach
        self._large_force = (
            np.abs(linear.inputs) @ effort / 2
            + np.abs(linear.stiffness) @ np.minimum(reach, 1) * 0.3
            + np.where(plant.driven, 0, centrifugal * 0.01)
        )
        settling = 3 / bandwidth + 3 / design.rate
        self._stillness = Stillness(context, core.sensors, settling, self._large_force)
        friction = np.abs(np.linalg.pinv(plant.shaft_inputs)) @ plant.dry
        self._probe_effort = _PROBE_SHARE * typical_effort(design) + friction
        self._frequency = self._probe_frequency()
        self._force = self._strained_time = np.zeros(plant.n)
        self._misfit = 0

    def _probe_frequency(self) -> float:
        """Return the rad/s at which the probe moves a joint by eight counts, or 0 for no probe."""
        plant, linear = self.plant, self.plant.linearisation
        squares = np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness)).real
        may_rest = plant.m == plant.n or self.design.stiction is not None
        if may_rest or squares.min() >= -1e-9 * np.abs(squares).max():
            return 0.0
        shaking = np.abs(np.linalg.solve(linear.mass, linear.inputs) @ self._probe_effort)
        frequency = np.sqrt((shaking / (8 * self._stillness.count)).max())
        return float(min(frequency, _FASTEST_PROBE, self.design.rate / 2))

    def _probe_cycles(self) -> ca.SX:
        """Return the cycles of the probe so far."""
        seconds = ca.fmax(ca.mmin(self._stillness.seconds) - _PROBE_AFTER, 0)
        return choose(self._should_fall(), seconds * self._frequency / (2 * np.pi), 0)

    def _should_fall(self) -> ca.SX:
        """Return whether the family in force is one whose poses need balancing."""
        setpoint = self._core.setpoint
        if not (setpoint.stations and self.design.other_families):
            return ca.SX(1)
        return setpoint.stations.atlas.pick(setpoint.family, lambda sheet: sheet.falls)

    def probe(self) -> ca.SX:
        """Return a growing shake, while a robot that should fall by itself stands quite still.

        Friction may hold it so, and then the shake moves it and ends. Dead sensors do not answer.
        """
        cycles = self._probe_cycles()
        size = ca.DM(self._probe_effort) * ca.fmin(cycles / _GROWING_CYCLES, 1)
        return choose(self.parameters.sensor_check, size * ca.sin(2 * np.pi * cycles), 0)

    def begin(self) -> None:
        """Start afresh, as the step starts to drive."""
        self._force = self._strained_time = self._misfit = 0
        self._stillness.begin()

    def update(self) -> None:
        """Take in the observer's correction while a reference is followed, and trip if need be."""
        core, parameters = self._core, self.parameters
        wanted = both(parameters.sensor_check, not_(parameters.dry_run))
        with self.when(both(wanted, core.modes.among(*FOLLOWING), core.sensors.interval > 0)):
            self._estimate_force()
            core.modes.let_go_if(self._causes, latch=True)
            share = ca.mmax(ca.fabs(core.observer.quick.innovation) / self._large_jump)
            seconds = core.sensors.interval
            self._misfit = (FORCE_TIME * self._misfit + seconds * share) / (FORCE_TIME + seconds)

    def _estimate_force(self) -> None:
        """M × the correction of q̇ is the impulse that the model missed."""
        observer, seconds = self._core.observer, self._core.sensors.interval
        mass, before = self.plant.terms(observer.position - self.plant.equilibrium)[0], self._force
        self._force = (FORCE_TIME * before + mass @ observer.quick.correction) / (
            FORCE_TIME + seconds
        )
        too_large = ca.fabs(self._force) > self._large_force + 2 * self._stillness.dry_friction
        strained = both(too_large, self._force * before > 0)
        self._strained_time = choose(strained, self._strained_time + seconds, 0)
        self._stillness.update(self._force * seconds, mass)

    def _causes(self) -> list[Cause]:
        """A reading jumps, stands still while its joint moves, or needs too much explaining."""
        observer, sensors, causes = self._core.observer, self._core.sensors, []
        innovation, seconds = observer.quick.innovation, sensors.interval + sensors.doubt
        speeds = ca.fmax(ca.DM(self._speeds), ca.fabs(observer.velocity))
        jumped = ca.fabs(innovation) > self._large_jump + 2 * speeds * seconds
        frozen = self._stillness.frozen()
        for i in range(self.plant.n):
            causes += [
                Cause(Reason.FROZEN_SENSOR, frozen[i], i, self._stillness.seconds[i]),
                Cause(Reason.MISFIT, both(jumped[i], self._misfit > _FITS), i, innovation[i]),
                Cause(Reason.JUMP, jumped[i], i, innovation[i]),
                Cause(Reason.STRAIN, self._strained_time[i] > _PATIENCE, i, self._force[i]),
            ]
        delayed_cycles = self.plant.hardware.delay * self._frequency / (2 * np.pi)
        unanswered = self._probe_cycles() > _MOST_CYCLES + delayed_cycles
        may_hang_still = self._core.modes.among(Mode.LOWERING)
        causes.append(Cause(Reason.NO_ANSWER, both(unanswered, not_(may_hang_still))))
        design, unknowns = observer_for(self.design), observer.trim.unknowns
        for i, index in np.argwhere(design.offsets).tolist():
            at_bound = ca.fabs(unknowns[index]) >= design.bounds[index]
            slipped = both(at_bound, not self.plant.base.burden.changes)
            causes.append(Cause(Reason.SLIPPED, slipped, i, unknowns[index]))
        return causes
