"""Moving quickly to a target, or along a path, under the balancing law."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import State, routine
from idapbc_ros._step.context import Context
from idapbc_ros._step.moving.course import Course
from idapbc_ros._step.moving.legs import PATH, Legs
from idapbc_ros._step.moving.model import Model
from idapbc_ros._step.moving.path import Path
from idapbc_ros._step.moving.path_check import PathCheck
from idapbc_ros._step.moving.rehearsal import Rehearsal
from idapbc_ros._step.moving.stations import Stations
from idapbc_ros._step.moving.steering import Steering
from idapbc_ros._step.moving.targets import Targets
from idapbc_ros._step.references.glide import goal
from idapbc_ros._step.references.reference import Reference, Shared
from idapbc_ros._step.transitions import Mode

# A path that is given before the robot balances waits for so many seconds.
_PATIENCE = 0.5


class Moving(Reference):
    """q*, q̇*, the lean and u* come from a course. The glide waits, and applies the law."""

    leads_in = (Mode.ENGAGED,)
    feeds_forward = True
    _patience = State()

    def __init__(
        self, context: Context, shared: Shared, stations: Stations, targets: Targets
    ) -> None:
        super().__init__(context, shared, "moving")
        model = Model(context, stations, Legs(context, Path(context)))
        self._course = Course(context, self.core, model)
        rehearsal = Rehearsal(context, self.core, model)
        self._steering = Steering(context, self.core, self._course, rehearsal)
        self.path_check = PathCheck(context, self.core, self._course, targets, rehearsal)
        self._patience = 0

    def check_path(self) -> None:
        """Have ``path_check`` judge the rows that are lent."""
        self.path_check.check()
        self._steering.interrupt()

    def begin_path(self) -> None:
        """Follow the path that has just been checked."""
        self.path_check.begin()
        self._steering.forget()
        self.core.setpoint.be_led(True)
        self._patience = choose(self.core.modes.among(Mode.WAITING), _PATIENCE, 0)

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off the course."""
        self._course.move_origin(shift)
        self._steering.move_origin(shift)

    def on_state(self) -> None:
        """A course lasts only while the step is engaged."""
        with self.when(both(self.core.setpoint.led, not_(self.core.modes.among(Mode.ENGAGED)))):
            self._patience -= self.core.clock.elapsed
            with self.when(self._patience < 0):
                self._abandon()

    def on_engaging(self) -> None:
        """A path that has waited must start where the robot is now held."""
        course, setpoint = self._course, self.core.setpoint
        with self.when(
            both(setpoint.led, some(course.values[:, 0] != setpoint.position[course.leading]))
        ):
            self._abandon()

    def on_reset(self) -> None:
        """Drop any order. The target stays, for a glide."""
        self.core.setpoint.slow_down()
        with self.when(self.core.setpoint.led):
            self._abandon()

    def on_rest(self) -> None:
        """The way to the start of a descent is a glide."""
        self.core.setpoint.slow_down()

    @routine
    def _abandon(self) -> None:
        """The straight way to a path's end may not be clear, so the target is where it stops."""
        course, setpoint = self._course, self.core.setpoint
        on_a_path = both(
            course.has(PATH), not_(setpoint.brisk), setpoint.family == setpoint.wanted_family
        )
        setpoint.order(choose(on_a_path, setpoint.position, setpoint.joint_target), brisk=False)
        setpoint.be_led(False)
        course.drop()
        self._steering.forget()
        self._patience = 0

    def advance(self) -> None:
        """Steer the course toward the goal, and lead the setpoint along it."""
        course, setpoint = self._course, self.core.setpoint
        with self.when(either(setpoint.led, setpoint.brisk)):
            self._patience = 0
            course.pass_time()
            self._steering.steer()
            with self.when(either(course.running, course.settling > 0)):
                course.lead()
                setpoint.be_led(True)
                setpoint.aim(choose(setpoint.staying, setpoint.position, setpoint.joint_target))
            with self.when(not_(either(course.running, course.settling > 0))):
                self._finish()

    def _finish(self) -> None:
        course, setpoint = self._course, self.core.setpoint
        with self.when(setpoint.led):
            course.drop()
            setpoint.be_led(False)
        there = not_(some(goal(self.core)[course.leading] != course.end))
        with self.when(both(there, setpoint.family == setpoint.wanted_family)):
            setpoint.slow_down()
            self._steering.forget()

    def apply_law(self) -> None:
        """The glide does."""
