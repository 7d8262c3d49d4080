"""The control step: sensors, observer, supervisor, law and drive, as one program with memory.

The node, the Python runner, the simulations, the tuner and the exported C all run this program.
Its entry points read their arguments from variables, and leave their result in ``command``.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.law import Law
from idapbc_ros._plant import drives
from idapbc_ros._step import model, settings
from idapbc_ros._step.bases.two_wheels import Steering
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.causes import CONTROLLING, Cause, Mode, Reason, any_of, first_of
from idapbc_ros._step.drives import Output
from idapbc_ros._step.modes import Modes
from idapbc_ros._step.references.swing import Stages, Swinging
from idapbc_ros._step.safety.braking import Brakes
from idapbc_ros._step.safety.engaging import Engaging
from idapbc_ros._step.safety.rules import Rules
from idapbc_ros._step.sensing.inertial import Inertial
from idapbc_ros._step.sensing.observer import Estimator
from idapbc_ros._step.sensing.plausibility import Possible
from idapbc_ros._step.sensing.sensor_check import SensorCheck
from idapbc_ros._step.sensing.sensors import Sensors

ENTRIES = ("fault", "reset", "clear", "stop", "wait", "inspect", "reach", "rest", "step")
# Seconds without a state for which a brake's effort is left on.
_BLIND_BRAKING = 0.02
# An estimate that passes the fastest possible speed by this factor has run away.
_RUNAWAY = 2.0


class Step:
    """Records the step's routines in ``program``.

    Args:
        law: The balancing law.
        blueprint: The law's findings. Without them, only ``engage: envelope`` works.
        fixed: Parameter values to build in as constants. Without them, parameters are variables.
        weights: The law's free symbols, which then become the variable ``weights``.
    """

    def __init__(
        self,
        law: Law,
        blueprint: Blueprint | None,
        fixed: Mapping[str, Any] | None = None,
        weights: ca.SX | None = None,
    ) -> None:
        self.design, self.plant, self.program = law.design, law.design.plant, Program()
        self.m, self.rules, program = self.program.variables, Rules(law.design), self.program
        values = settings.step_values(self.plant, settings.resolve_all(self.plant, fixed or {}))
        if self.plant.rolling:
            program.declare(joint_target=values.pop("joint_target"))
        (program.declare if fixed is None else program.fix)(**values)
        program.declare(saturated=0, usable=0, driving=0, encoders_seen=0)
        program.declare(waited=0, silence=0, problem=Cause(Reason.SILENCE).numbers, elapsed=0)
        program.declare(reference=self.plant.equilibrium, request=np.zeros(self.plant.m))
        program.declare(lowest_target=self.plant.equilibrium, highest_target=self.plant.equilibrium)
        model.record_law(program, law, weights)
        model.record_move(program, self.design)
        self._possible = possible = Possible.of(self.design, blueprint.plan if blueprint else None)
        self._estimator = Estimator(program, self.design)
        self._output = Output(program, self.design, possible)
        self._modes = Modes(program, self._output)
        self._in, self._become = self._modes.among, self._modes.become
        self._check = SensorCheck(program, self.design)
        self.sensors = Sensors(program, self.design, possible)
        self._brakes = Brakes(program, self.rules)
        self._engaging = Engaging(program, self.rules, self.sensors, blueprint)
        rolling = self.plant.rolling
        self._steering = Steering(program, self.rules, rolling) if rolling else None
        self._record("drive", "inspect")
        self._swinging: Swinging | None = None
        if blueprint and blueprint.plan and fixed is None:
            stages = Stages(self._modes, self._output, self._brakes, self._engaging, self.rules)
            self._swinging = Swinging(program, blueprint.plan, stages)
        self._inertial: Inertial | None = None
        if self.plant.hardware.imu and fixed is None:
            self._inertial = Inertial(program, self.plant, possible, self._output)
        self._record(*(name for name in ENTRIES if name not in program.routines))
        self.entries: tuple[str, ...] = ENTRIES
        if self._inertial:
            self._inertial.record()
            self.entries += ("step_imu",)

    def _record(self, *names: str) -> None:
        for name in names:
            with self.program.routine(name):
                getattr(self, f"_{name}")()

    def _rest(self) -> None:
        """With no plan there is no way down, but any shaking can stop."""
        with self.program.when(self.m.bringup_check * self._in(Mode.WAITING, Mode.CHECKING)):
            self.m.resting = 1
            self._become(Mode.LATCHED, Cause(Reason.RESTED).record)

    def _drive(self) -> None:
        self._output.drive()

    def _forget(self) -> None:
        self.sensors.forget()
        self._estimator.forget()
        self._engaging.forget()
        if self._steering:
            self._steering.forget()

    def _fault(self) -> None:
        """Let go for the reason in ``cause``, and trust no earlier state."""
        self._forget()
        self.program.call("let_go")
        self.program.call("drive")

    def _reset(self) -> None:
        """Wait for a state to engage on, whatever came before."""
        self.sensors.restart()
        self._estimator.reset()
        self._engaging.forget()
        if self._steering:
            self._steering.forget()
        if self._inertial:
            self._inertial.reset()
        self._become(Mode.WAITING, Cause(Reason.NO_STATES).record)
        self.m.resting = 0
        if self._swinging:
            self.m.tries = 0
        self._drive()

    def _clear(self) -> None:
        """Reset a step that is latched, or that waits after a fault."""
        with self.program.when(self._in(Mode.LATCHED) + self._in(Mode.WAITING) * self.m.faulty):
            self.program.call("reset")

    def _stop(self) -> None:
        """Become inactive for the reason in ``cause``."""
        self._forget()
        self._become(Mode.INACTIVE, self.m.cause)
        self.m.silence = 0
        self._drive()

    def _time_out(self) -> None:
        m = self.m
        m.cause = ca.vertcat(m.problem[:3], m.state_timeout)
        self.program.call("fault")

    def _wait(self) -> None:
        """Note that ``waited`` seconds have passed with no state."""
        m = self.m
        m.silence += m.waited
        with self.program.when(m.silence > m.state_timeout):
            self._time_out()
        blind = self._in(Mode.BRAKING) * (m.silence > _BLIND_BRAKING + 2 / self.design.rate)
        with self.program.when(blind):
            self._output.rest()
        m.ramp_time = m.waited
        self._drive()

    def _inspect(self) -> None:
        """Evaluate the law at the present state."""
        m = self.m
        m.query = ca.vertcat(self.design.error(m.position, m.reference), m.velocity - m.pace)
        self.program.call("law")

    def _reach(self) -> None:
        """Set the range of each target. Only a coordinate that the dynamics ignore can move."""
        m, plant = self.m, self.plant
        ranges = [
            self.rules.lines(i, 2 * m.limit_margin) if plant.movable[i] else [x - 1e-9, x + 1e-9]
            for i, x in enumerate(plant.equilibrium.tolist())
        ]
        lowest, highest = (ca.SX(ca.vertcat(*ends)) for ends in zip(*ranges, strict=True))
        m.lowest_target, m.highest_target = ca.fmax(lowest, -1e9), ca.fmin(highest, 1e9)

    def _step(self) -> None:
        """Answer ``reading`` and ``speed``, ``dt`` after the last by the robot's clock.

        A state that comes with a fault gets the safe effort, and the next may engage again.
        """
        program, m = self.program, self.m
        m.driving = self._in(Mode.BRAKING, *CONTROLLING)
        self._output.let_time_pass(m.dt)
        self._output.rest()
        m.silence += ca.fmax(m.waited, 0)
        m.usable = 1 - any_of([*self._unusable(), self._bad_time()])
        with program.when(ca.logic_or(1 - m.usable, m.silence > m.state_timeout)):
            self._handle_fault()
        with program.when(m.usable * (1 - self._in(Mode.INACTIVE))):
            m.dt, m.skipped = m.dt + m.skipped, 0
            m.elapsed = ca.if_else(m.dt > 0, m.dt, ca.fmax(m.silence, 1 / self.design.rate))
            m.silence, m.problem = 0, Cause(Reason.SILENCE).record
            self.sensors.update()
            with program.when(self.sensors.frozen().condition):
                m.cause = self.sensors.frozen().record
                program.call("fault")
            self._estimator.update()
            with program.when(any_of(self._runaway())):
                m.cause, m.settled = first_of(self._runaway()), 0
                m.position, m.velocity = m.measured, 0
                program.call("fault")
            watched = self._in(Mode.ENGAGED, Mode.SWINGING, Mode.LOWERING)
            with program.when(m.sensor_check * (1 - m.dry_run) * watched * (m.interval > 0)):
                self._check_sensors()
            if self._steering:
                self._check_wheels(self._steering)
            m.adapting = 0
            self._decide()
        self._drive()

    def _unusable(self) -> list[Cause]:
        return [*self.sensors.unusable(), *self.sensors.jumps(Reason.GLITCHES)]

    def _runaway(self) -> list[Cause]:
        """The model has carried an estimate far beyond the readings' bounds, or to NaN."""
        m = self.m
        top = _RUNAWAY * self._possible.after(m.measured_velocity).speed
        bounded = (ca.fabs(m.velocity) <= top) * (ca.fabs(m.estimated_velocity) <= top)
        sound = bounded * (ca.fabs(m.position) < ca.inf)
        return [Cause(Reason.RUNAWAY, 1 - sound[i], i) for i in range(self.plant.n)]

    def _bad_time(self) -> Cause:
        dt = self.m.dt
        return Cause(Reason.BAD_TIME, 1 - (dt >= 0) * (dt < ca.inf), value=dt)

    def _handle_fault(self) -> None:
        """An unusable state counts as silence, except that it ends any braking at once."""
        program, m = self.program, self.m
        unusable = self._unusable()
        m.problem = ca.if_else(any_of(unusable), first_of(unusable), m.problem)
        with program.when(self._in(Mode.BRAKING)):
            program.call("let_go")
        with program.when((1 - m.usable) * (1 - self._bad_time().condition)):
            m.cause = first_of(self.sensors.jumps(Reason.LEAP))
            with program.when(self.sensors.skip()):
                program.call("fault")
                m.mode = ca.if_else(m.sensor_check * m.driving, int(Mode.LATCHED), m.mode)
        with program.when(self._bad_time().condition):
            m.cause, m.silence = self._bad_time().record, 0
            program.call("fault")
        with program.when(m.silence > m.state_timeout):
            self._forget()
            with program.when(m.driving + (1 - m.usable)):
                self._time_out()
                m.silence, m.usable = m.silence * (1 - m.usable), 0

    def _check_sensors(self) -> None:
        """A bad sensor would look good again to a fresh start, so this trip always latches."""
        program, m = self.program, self.m
        self._check.update()
        with program.when(any_of(self._check.causes())):
            m.cause = first_of(self._check.causes())
            program.call("let_go")
            m.mode = int(Mode.LATCHED)

    def _check_wheels(self, steering: Steering) -> None:
        """Nothing shows that a lifted robot has been put down, so these trips always latch."""
        program, m = self.program, self.m
        steering.update()
        with program.when(self._in(Mode.ENGAGED)):
            causes = [steering.lifted(), steering.disagreeing()]
            m.cause = first_of(causes)
            with program.when(any_of(causes)):
                program.call("let_go")
                m.mode = int(Mode.LATCHED)

    def _decide(self) -> None:
        program, m = self.program, self.m
        if self._swinging:
            with program.when(self._in(Mode.SWINGING, Mode.LOWERING)):
                program.call("swing")
        with program.when(self._in(Mode.WAITING)):
            program.call("consider")
            with program.when(m.ready * (1 - m.bringup_check)):
                self._become(Mode.ENGAGED, Cause(Reason.ENGAGED).record)
                self._check.begin()
                self._output.take_over()
                if self._steering:
                    self._steering.begin()
                if self._swinging:
                    m.blend = m.try_time = 0
            with program.when(m.bringup_check):
                self._become(Mode.CHECKING, Cause(Reason.CHECKING).record)
            if self._swinging:
                with program.when(self._swinging.may_start()):
                    self._check.begin()
                    self._swinging.start()
        with program.when(self._in(Mode.ENGAGED)):
            self._balance()
        with program.when((m.brake_time > 0) * self._in(Mode.BRAKING)):
            effort, over = self._brakes.apply(m.elapsed)
            self._output.apply(effort)
            with program.when(over):
                program.call("let_go")
        with program.when(m.bringup_check * self._in(Mode.CHECKING)):
            self._shake()

    def _shake(self) -> None:
        """Apply the bring-up check's ``request``. The signs may be wrong, so nothing is braked."""
        m = self.m
        self._output.apply(m.request)
        with self.program.when(any_of(self.rules.near_limit(m.measured, m.limit_margin))):
            m.cause = first_of(self.rules.near_limit(m.measured, m.limit_margin))
            self.program.call("let_go")

    def _letting_go(self) -> list[Cause]:
        m = self.m
        return self.rules.letting_go(m.position, m.velocity, m.reference, m.answer, m.limit_margin)

    def _balance(self) -> None:
        program, m = self.program, self.m
        if self._steering:
            with program.when(ca.logic_or(m.wanted_age < ca.inf, ca.norm_1(m.pace))):
                self._steering.move_target()
        stride = (
            m.target_speed * self.design.envelope[self.plant.n :] * ca.fmin(m.dt, m.state_timeout)
        )
        target = self._swinging.target() if self._swinging else m.joint_target
        m.reference = drives.clip(target, m.reference - stride, m.reference + stride)
        self._inspect()
        lower, upper = drives.effort_bounds(self.plant, m.velocity)
        saturated = ca.mmax(ca.logic_or(m.answer <= lower, m.answer >= upper))
        m.saturated += saturated
        effort = m.answer + m.sensor_check * self._check.probe()
        effort += self._swinging.fading() if self._swinging else 0
        self._output.apply(drives.clip(effort, lower, upper), m.rub)
        self._estimator.allow_trim((1 - saturated) * (1 - m.dry_run))
        with program.when(any_of(self._letting_go())):
            m.cause = first_of(self._letting_go())
            program.call("let_go")
            # A swing-up keeps clear of the stops by itself.
            swings = m.swing_up * self._in(Mode.WAITING)
            if self._swinging:
                swings *= m.tries < m.swing_tries
            m.mode = ca.if_else(self._brakes.begin() * (1 - swings), int(Mode.BRAKING), m.mode)
        if self._swinging:
            with program.when(self._in(Mode.ENGAGED)):
                self._swinging.while_balancing()
