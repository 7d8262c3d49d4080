"""The control step: sense, estimate, supervise, follow a reference, and drive.

The node, the Python runner, the simulations, the tuner and the exported C all run this program.
Its entry points take their arguments from the stages' inputs, and leave a command in the drives.
assembly.py chooses the stages for a robot.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Input, Output, State, routine
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.causes import Cause, Reason, any_of, first_of
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.entries import entry, record_entries
from idapbc_ros._step.recentring import Recentring
from idapbc_ros._step.references.reference import Reference, Shared
from idapbc_ros._step.safety.shaking import Shaking
from idapbc_ros._step.transitions import CONTROLLING, Event, Mode

# Seconds without a state for which a brake's effort is left on.
_BLIND_BRAKING = 0.02


class Step(StepStage):
    """Calls the stages in their order.

    Attributes:
        cause: A record that the caller gives as the reason for an entry.
        usable: Whether the last state could be used.
    """

    cause = Input()
    usable = Output()
    _was_driving = State()

    def __init__(
        self,
        context: Context,
        shared: Shared,
        base: Base,
        references: Sequence[Reference],
        orders: StepStage | None,
    ) -> None:
        super().__init__(context, "entry")
        self._orders = orders
        self.core = shared.core
        self._shared = shared
        self._base = base
        self._references = references
        self._shaking = Shaking(context, shared.core)
        self._recentring = Recentring(context, self.core.sensors, self._move_origin)
        self.cause = Cause(Reason.NO_STATES).numbers
        self.usable = self._was_driving = False

    def record_entries(self) -> dict[str, str]:
        """Record every entry point, and return the name of each one's routine."""
        return record_entries(self) | (record_entries(self._orders) if self._orders else {})

    @entry
    def step(self) -> None:
        """Answer the caller's readings."""
        self.core.clock.tick()
        self.core.sensors.read()
        self.answer()

    @routine
    def answer(self) -> None:
        """Answer the state that the sensors hold. One that comes with a fault gets no effort."""
        core = self.core
        core.drives.count_step(core.clock.pace.step)
        core.drives.rest()
        self._screen()
        with self.when(both(self.usable, not_(core.modes.among(Mode.INACTIVE)))):
            self._sense()
            self._estimate()
            self._supervise()
            self._act()
        core.drives.send()

    def _screen(self) -> None:
        """Decide whether the state can be used at all."""
        clock = self.core.clock
        self._was_driving = self.core.modes.among(Mode.BRAKING, *CONTROLLING)
        clock.count_silence()
        self._end_blanks()
        self.core.sensors.judge()
        self.usable = not_(any_of([*self._flaws(), clock.bad_time()]))
        with self.when(not_(self.usable)):
            self._pass_over()
        with self.when(clock.timed_out):
            self._forget()
            with self.when(either(self._was_driving, not_(self.usable))):
                self._fault(clock.timeout)
                with self.when(self.usable):
                    clock.end_silence()
                self.usable = False

    def _end_blanks(self) -> None:
        """Take no motion from the change between a driver's 0.0 and its first reading."""
        blanks = self._shared.engaging.blanks
        with self.when(blanks.remain):
            blanks.update()
            with self.when(both(blanks.ended, self.core.modes.among(Mode.WAITING))):
                self._forget()

    def _flaws(self) -> list[Cause]:
        return [*self.core.sensors.bad_numbers(), *self.core.sensors.jumps(Reason.GLITCHES)]

    def _pass_over(self) -> None:
        """Count an unusable state as silence, and end any braking.

        A bad time step is a fault at once, and so is an impossible jump that lasts.
        """
        clock, sensors, modes = self.core.clock, self.core.sensors, self.core.modes
        clock.note_problem(choose(any_of(self._flaws()), first_of(self._flaws()), clock.problem))
        with self.when(modes.among(Mode.BRAKING)):
            modes.let_go(modes.reason)
        with self.when(not_(clock.bad_time().condition)):
            self.cause = first_of(sensors.jumps(Reason.LEAP))
            lasting = sensors.skip()
            clock.skip()
            with self.when(lasting):
                self._fault(self.cause, latch=self.parameters.sensor_check)
        with self.when(clock.bad_time().condition):
            clock.end_silence()
            self._fault(clock.bad_time().record)

    def _sense(self) -> None:
        sensors = self.core.sensors
        self.core.clock.accept()
        sensors.update()
        self._recentring.update()
        with self.when(sensors.frozen_time().condition):
            self._fault(sensors.frozen_time().record)

    def _move_origin(self, shift: ca.SX) -> None:
        """Tell each stage that remembers a position that all have fallen by ``shift``."""
        self.core.sensors.move_origin(shift)
        self.core.setpoint.move_origin(shift)
        self._shared.engaging.move_origin(shift)
        for monitor in self._shared.monitors:
            monitor.move_origin(shift)
        for reference in self._references:
            reference.move_origin(shift)

    def _estimate(self) -> None:
        observer = self.core.observer
        observer.update(self.core.drives.sent, self.core.clock.pace.in_burst)
        with self.when(any_of(observer.runaway())):
            cause = first_of(observer.runaway())
            observer.drop_estimate()
            self._fault(cause)

    def _supervise(self) -> None:
        self._shared.sensor_check.update()
        for reference in self._references:
            reference.on_state()
        self._base.update()
        for monitor in self._shared.monitors:
            monitor.on_state()

    def _act(self) -> None:
        """Each mode has its turn, so that one which begins here mostly acts in this step too."""
        modes = self.core.modes
        self.core.allowance.renew()
        self._follow(Mode.SWINGING, Mode.LOWERING)
        with self.when(modes.among(Mode.WAITING)):
            self._try_to_start()
        with self.when(modes.among(Mode.ENGAGED)):
            self._follow(Mode.ENGAGED)
            modes.let_go_if(self._reasons_to_let_go, brake=self._needs_braking)
            with self.when(modes.among(Mode.ENGAGED)):
                self._base.on_balanced()
                for reference in self._references:
                    reference.on_balanced()
                for monitor in self._shared.monitors:
                    monitor.on_balanced()
        with self.when(both(self.parameters.brake_time > 0, modes.among(Mode.BRAKING))):
            self._shared.brakes.apply()
        with self.when(modes.among(Mode.CHECKING)):
            self._shaking.apply()

    def _follow(self, *modes: Mode) -> None:
        """Give a turn to each reference that leads in these modes."""
        for reference in (each for each in self._references if each.leads_in == modes):
            with self.when(self.core.modes.among(*modes)):
                reference.advance()
                reference.apply_law()
                reference.review()

    def _try_to_start(self) -> None:
        modes, shared = self.core.modes, self._shared
        self.core.setpoint.enter(self.core.setpoint.wanted_family)
        shared.engaging.consider()
        with self.when(self._shaking.shaking_wanted):
            modes.change(Event.SHAKE, Cause(Reason.CHECKING).record)
        with self.when(both(modes.among(Mode.WAITING), shared.engaging.ready)):
            modes.change(Event.ENGAGE, Cause(Reason.ENGAGED).record)
            shared.sensor_check.begin()
            shared.handover.clear()
            self.core.drives.take_over()
            self._base.on_engaging()
            for reference in self._references:
                reference.on_engaging()
        for reference in self._references:
            with self.when(modes.among(Mode.WAITING)):
                reference.on_waiting()

    def _reasons_to_let_go(self) -> list[Cause]:
        core = self.core
        return core.rules.letting_go(
            core.observer.position,
            core.observer.velocity,
            core.setpoint.position,
            core.law.effort,
            self.parameters.limit_margin,
        )

    def _needs_braking(self) -> ca.SX:
        recovers = either(*(reference.recovers() for reference in self._references))
        return both(self._shared.brakes.begin(), not_(recovers))

    def _fault(self, cause: ca.SX, latch: Any = False) -> None:
        """Let go with no braking, and trust no earlier state."""
        self.core.modes.let_go(cause, latch)
        self._forget()
        self.core.drives.send()

    @routine
    def _forget(self) -> None:
        self.core.clock.forget()
        self.core.sensors.forget()
        self.core.observer.forget()
        self._shared.engaging.forget()
        for reference in self._references:
            reference.on_fault()

    def _start_afresh(self) -> None:
        """Drop all that the stages have learnt, since a fault may have misled them."""
        self.core.clock.pace.restart()
        self.core.sensors.restart()
        self.core.observer.reset()
        self._shared.engaging.blanks.restart()
        self._shared.engaging.forget()
        for reference in self._references:
            reference.on_reset()

    def _end(self, event: Event, faulty: Any = False) -> None:
        """Stop for the caller's ``cause``."""
        self.core.modes.change(event, self.cause, faulty)
        self._forget()
        self.core.clock.end_silence()
        self.core.drives.send()

    @entry
    def wait(self) -> None:
        """Note that time has passed with no state."""
        clock, drives = self.core.clock, self.core.drives
        clock.count_silence()
        with self.when(clock.timed_out):
            self._fault(clock.timeout)
        blind = clock.silence > _BLIND_BRAKING + 2 / self.design.rate
        with self.when(both(self.core.modes.among(Mode.BRAKING), blind)):
            drives.rest()
        drives.count_wait(clock.waited)
        drives.send()

    @entry
    def start(self) -> None:
        """Wait for a state to engage on, whatever came before."""
        self._start_afresh()
        self.core.modes.start()
        self.core.drives.send()

    @entry
    def reset(self) -> None:
        """Start again, if the step is latched or waits after a fault."""
        modes = self.core.modes
        waits_after_fault = both(modes.among(Mode.WAITING), modes.faulty)
        with self.when(either(modes.among(Mode.LATCHED), waits_after_fault)):
            self.start()

    @entry
    def rest(self) -> None:
        """Come down and then latch, if there is a way down. Any shaking stops at once."""
        modes = self.core.modes
        can_rest = any(reference.can_rest for reference in self._references)
        with self.when(either(can_rest, self._shaking.shaking_wanted)):
            modes.stay_off()
            for reference in self._references:
                reference.on_rest()
            with self.when(modes.among(Mode.WAITING, Mode.CHECKING)):
                modes.change(Event.FINISH, Cause(Reason.RESTED).record)

    @entry
    def fault(self) -> None:
        """Let go for the caller's ``cause``."""
        self._fault(self.cause)

    @entry
    def halt(self) -> None:
        """Let go, and latch even if nothing was being driven."""
        modes, cause = self.core.modes, Cause(Reason.HALTED).record
        self._fault(cause, latch=True)
        with self.when(modes.among(Mode.WAITING)):
            modes.change(Event.HALT, cause, faulty=True)

    @entry
    def stop(self) -> None:
        """Become inactive for the caller's ``cause``."""
        self._end(Event.STOP)

    @entry
    def finish_shaking(self) -> None:
        """Latch, with the caller's ``cause`` as the result."""
        self._end(Event.FINISH, self._shaking.shaking_failed)

    @entry
    def explain(self) -> None:
        """Give the caller's ``cause`` as the reason for the present mode."""
        self.core.modes.explain(self.cause)

    @entry
    def complain(self) -> None:
        """Note the caller's ``cause`` as why states cannot be used, in case that lasts."""
        self.core.clock.note_problem(self.cause)

    @entry
    def hear(self) -> None:
        """Note that the robot is not silent, though the caller passes no state on."""
        self.core.clock.end_silence()

    @entry
    def inspect(self) -> None:
        """Evaluate the law at the present state."""
        self.core.law.evaluate_now()
        for reference in self._references:
            reference.on_inspect()
