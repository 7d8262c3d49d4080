"""Noticing that the readings have stopped following the model, from the observer's corrections.

A push, a wrong mass or friction is a force that the model does not know, and must not trip. So
each test asks for something that no such force would do.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import Design
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.causes import Cause, Mode, Reason
from idapbc_ros._step.sensing.observer_design import observer_for, typical_effort

# Seconds: over which forces and speeds are averaged, and for which a force may stay too large.
_FORCE_TIME, _SPEED_TIME, _PATIENCE = 0.05, 0.02, 0.5
# Seconds: how long a steady error takes to be learnt, and a hidden motion to be forgotten.
_BIAS_TIME, _LEAK_TIME = 1.0, 2.0
# The share of its envelope that a joint may seem to have moved while its reading stood still.
_HIDDEN_TRAVEL = 0.1
# Friction that the spec does not state may hold a joint against this share of a large force.
_STICKING = 0.06
# The probe starts after this many seconds of stillness, and grows to this share of the limit.
_PROBE_AFTER, _PROBE_SHARE = 0.1, 0.3
_FASTEST_PROBE = 50.0


def _shrunk(value: ca.SX, by: ca.SX) -> ca.SX:
    return value - clip(value, -by, by)


class SensorCheck:
    """Call ``update`` after each correction while driving; ``causes`` then holds the verdict."""

    def __init__(self, program: Program, design: Design) -> None:
        self.m, self.design, self.plant = program.variables, design, design.plant
        plant, linear, n, zeros = (
            self.plant,
            self.plant.linearisation,
            self.plant.n,
            np.zeros(design.plant.n),
        )
        self._reach, self._speed = np.split(design.envelope, 2)
        self._count = np.maximum(plant.resolution, self._reach / 200)
        bandwidth = np.sqrt(np.abs(np.diag(observer_for(design).gain[n : 2 * n])) * design.rate)
        self._settling = 3 / bandwidth + 3 / design.rate
        self._jump = 4 * plant.resolution + np.maximum(self._speed / bandwidth, 0.05 * self._reach)
        effort = typical_effort(design) + np.abs(linear.holding) / 2
        self._large = (
            np.abs(linear.inputs) @ effort / 2
            + np.abs(linear.stiffness) @ np.minimum(self._reach, 1) * 0.3
            + np.diag(linear.mass) * self._speed**2 / self._reach * 0.01 * ~plant.driven
        )
        friction = np.abs(np.linalg.pinv(plant.shaft_inputs)) @ plant.dry
        self._dry = np.abs(plant.gearing.T) @ plant.dry
        self._probe = _PROBE_SHARE * typical_effort(design) + friction
        self._frequency = self._probe_frequency()
        program.declare(bias=np.zeros(2 * n))
        program.declare(force=zeros, strained=zeros, still=zeros, last_speed=zeros)
        program.declare(
            ghost_speed=np.zeros(2 * n), ghost=np.zeros(2 * n), ghost_bias=np.zeros(2 * n)
        )

    def _probe_frequency(self) -> float:
        """Return the rad/s at which the probe moves a joint by eight counts, or 0 for no probe."""
        plant, linear = self.plant, self.plant.linearisation
        squares = np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness)).real
        may_rest = plant.m == plant.n or self.design.stiction is not None
        if may_rest or squares.min() >= -1e-9 * np.abs(squares).max():
            return 0.0
        shaking = np.abs(np.linalg.solve(linear.mass, linear.inputs) @ self._probe)
        return float(
            min(np.sqrt((shaking / (8 * self._count)).max()), _FASTEST_PROBE, self.design.rate / 2)
        )

    def _probed(self) -> ca.SX:
        """Return the cycles of the probe so far."""
        seconds = ca.fmax(ca.mmin(self.m.still) - _PROBE_AFTER, 0)
        return seconds * self._frequency / (2 * np.pi)

    def probe(self) -> ca.SX:
        """Return a growing shake, while a robot that should fall by itself stands quite still.

        Friction may hold it so, and then the shake moves it and ends. Dead sensors do not answer.
        """
        cycles = self._probed()
        return ca.DM(self._probe) * ca.fmin(cycles / 1.5, 1) * ca.sin(2 * np.pi * cycles)

    def begin(self) -> None:
        """Start afresh, on engaging."""
        m = self.m
        m.force = m.strained = m.still = m.last_speed = 0
        m.bias = m.ghost_speed = m.ghost = m.ghost_bias = 0

    def update(self) -> None:
        """Take in one correction. M × the correction of q̇ is the impulse that the model missed."""
        m, mass = self.m, self.plant.terms(self.m.position - self.plant.equilibrium)[0]
        impulse, before = mass @ m.correction, m.force
        m.force = (_FORCE_TIME * m.force + impulse) / (_FORCE_TIME + m.interval)
        over = (ca.fabs(m.force) > self._large + 2 * self._dry) * (m.force * before > 0)
        m.strained = (m.strained + m.interval) * over
        self._follow_ghosts(m.force * m.interval, mass)

    def _follow_ghosts(self, impulse: ca.SX, mass: ca.SX) -> None:
        """While a reading stands still, work out where its joint would be if it moved unseen.

        That is done twice: from the joint's own equation of motion, and from the others'. A joint
        that really sticks fools only the first, and a push on another joint only the second. Where
        the others say nothing, or all joints stand still, the first must also beat friction.
        """
        m, inertia = self.m, ca.diag(mass)
        unchanged, span = m.travel == 0, m.still + m.interval
        speed = (_SPEED_TIME * m.last_speed + m.travel) / (_SPEED_TIME + span)
        m.still, m.last_speed = span * unchanged, ca.if_else(unchanged, m.last_speed, speed)
        suspect = m.still > self._settling
        weights = (mass - ca.diag(inertia)) @ ca.diag(1 / inertia)
        coupling = ca.sum2(weights * mass)
        coupled = coupling > 0.01 * inertia
        alone = ca.logic_or(1 - coupled, ca.mmin(suspect))
        friction = alone * (_STICKING * self._large + 1.5 * self._dry) * m.interval
        both = ca.vertcat(impulse / inertia, coupled * (weights @ impulse) / (coupling + 1e-300))
        twice = ca.repmat(suspect, 2)
        m.bias = (_BIAS_TIME * m.bias + both) / (_BIAS_TIME + m.interval)
        m.ghost_bias = ca.if_else(twice, m.ghost_bias, m.bias)
        own, others = ca.vertsplit(m.ghost_bias * m.interval - both, self.plant.n)
        own = _shrunk(own, friction / inertia)
        change = ca.vertcat(own, ca.if_else(coupled, others, own))
        noise = 0.1 * self._speed + self.plant.resolution / _SPEED_TIME
        first = ca.repmat(_shrunk(m.last_speed, ca.DM(noise)), 2)
        m.ghost_speed = ca.if_else(
            twice, (m.ghost_speed + change) / (1 + m.interval / _LEAK_TIME), first
        )
        # One count, averaged like the force, is a speed that means nothing.
        real = _shrunk(m.ghost_speed, ca.DM(np.tile(self._count, 2) / _FORCE_TIME))
        m.ghost = twice * (m.ghost + real * m.interval) / (1 + m.interval / _LEAK_TIME)

    def causes(self) -> list[Cause]:
        """A reading jumps, stands still while its joint moves, or needs too much explaining."""
        m, n, causes = self.m, self.plant.n, []
        room = np.abs(self.plant.joint_limits - self.plant.equilibrium).min(axis=0)
        hidden = _HIDDEN_TRAVEL * np.minimum(self._reach, room) + 4 * self.plant.resolution
        pace = ca.fmax(ca.DM(self._speed), ca.fabs(m.velocity))
        for i in range(n):
            own, others = m.ghost[i], m.ghost[n + i]
            frozen = ca.fmin(ca.fabs(own), ca.fabs(others)) > hidden[i]
            jumped = ca.fabs(m.innovation[i]) > self._jump[i] + 2 * pace[i] * m.interval
            causes += [
                Cause(Reason.FROZEN_SENSOR, frozen, i, m.still[i]),
                Cause(Reason.JUMP, jumped, i, m.innovation[i]),
                Cause(Reason.STRAIN, m.strained[i] > _PATIENCE, i, m.force[i]),
            ]
        late = self.plant.hardware.delay * self._frequency / (2 * np.pi)
        unanswered = self._probed() > 2.5 + late
        causes.append(Cause(Reason.NO_ANSWER, unanswered * (m.mode != int(Mode.LOWERING))))
        observer = observer_for(self.design)
        for i, index in np.argwhere(observer.offsets).tolist():
            slipped = ca.fabs(m.unknowns[index]) >= observer.bounds[index]
            causes.append(Cause(Reason.SLIPPED, slipped, i, m.unknowns[index]))
        return causes
