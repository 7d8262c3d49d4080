"""Giving trajectories to the step, each in its time, and seeing goals through. No ROS is in it."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from idapbc_ros._errors import InputError
from idapbc_ros._host import reporting
from idapbc_ros._host.goals import Goal, Outcome, Progress, Referee
from idapbc_ros._host.health import Source
from idapbc_ros._host.orders import CheckedPath
from idapbc_ros._host.trajectory import RefusedError, Trajectory
from idapbc_ros._step.transitions import Mode

_VIOLATIONS = (reporting.PATH_TOLERANCE_VIOLATED, reporting.GOAL_TOLERANCE_VIOLATED)


@dataclass
class _Order:
    """``start`` is by the step's clock, and ``duration`` is not known until a move is over."""

    trajectory: Trajectory
    referee: Referee | None
    trips: int
    start: float
    duration: float = math.inf

    @property
    def number(self) -> int | None:
        return self.referee.number if self.referee else None


class Dispatcher:
    """An order waits for its stamp, is checked in another thread if it is a path, and then runs.

    There is at most one at each of those stages. Call every method from the step's thread.

    Attributes:
        outcomes: The goals that have ended, for the caller to take away.
    """

    def __init__(self, source: Source) -> None:
        self._source, self._machine = source, source.machine
        self._waiting: _Order | None = None
        self._checked: _Order | None = None
        self._running: _Order | None = None
        self._check: Future[CheckedPath] | None = None
        self.outcomes: list[Outcome] = []

    @property
    def checking(self) -> bool:
        """Whether a path's check is under way. ``advance`` begins the path once that is over."""
        return self._check is not None and not self._check.done()

    def take(self, trajectory: Trajectory, now: float, goal: Goal | None = None) -> None:
        """Take an order. ``now`` is by the clock of its stamp."""
        try:
            self._take(trajectory, trajectory.stamp - now if trajectory.stamp else 0.0, goal)
        except InputError as error:
            self.refuse(error, goal.number if goal else None)
        self.advance()

    def _take(self, trajectory: Trajectory, delay: float, goal: Goal | None) -> None:
        machine = self._machine
        if not len(trajectory.times):
            if goal:
                raise RefusedError(reporting.EMPTY_GOAL)
            machine.orders.stop()
            self._give_way()
            return
        if machine.no_paths and not trajectory.is_move:
            raise RefusedError(machine.no_paths)
        referee = Referee(goal, machine, trajectory.positions) if goal else None
        order = _Order(trajectory, referee, machine.count("trips"), self._source.clock + delay)
        if not self._is_fit_for(order):
            raise RefusedError(reporting.NOT_BALANCING.format(reason=machine.reason))
        self._require_time_left(trajectory, -delay)
        if delay > reporting.LONGEST_DELAY:
            raise RefusedError(reporting.TOO_EARLY.format(seconds=delay))
        self._end(self._waiting, reporting.INVALID_GOAL, reporting.REPLACED)
        self._waiting = order

    def _is_fit_for(self, order: _Order) -> bool:
        """Only a goal, whose sender waits for the end, needs a robot that is balancing already."""
        machine = self._machine
        modes = [Mode.ENGAGED] if order.referee else [Mode.ENGAGED, Mode.WAITING, Mode.SWINGING]
        return machine.mode in modes and not (machine.count("resting") or machine.count("faulty"))

    @staticmethod
    def _require_time_left(trajectory: Trajectory, late: float) -> None:
        past = late - trajectory.times[-1]
        if past >= (reporting.STALE_MOVE if trajectory.is_move else 0):
            raise RefusedError(reporting.PAST.format(seconds=past), reporting.OLD_HEADER_TIMESTAMP)

    def refuse(self, error: InputError, number: int | None) -> None:
        """Note that an order is refused, and end it if it is the goal with a ``number``."""
        self._machine.note_refusal(str(error))
        if number is not None:
            code = error.code if isinstance(error, RefusedError) else reporting.INVALID_GOAL
            self.outcomes.append(Outcome(number, code, str(error)))

    def obey(self, parameters: Mapping[str, Any]) -> None:
        """Take a new ``pose`` and new targets, or raise InputError and take none.

        The targets count together, and after the pose. Those of other joints give way.
        """
        pose, machine = parameters.get("pose"), self._machine
        names = {joint: f"joints.{joint}.target" for joint in machine.plant.joints}
        targets = {joint: parameters[name] for joint, name in names.items() if name in parameters}
        rehearsal = [machine.orders.copy()] if pose is not None and targets else []
        for orders in (*rehearsal, machine.orders):
            if pose is not None:
                orders.go(pose)
            if targets:
                orders.aim(targets)
        self._give_way()

    def _give_way(self) -> None:
        """Forget every order, since the step has been given another."""
        for order in (self._running, self._checked, self._waiting):
            self._end(order, reporting.INVALID_GOAL, reporting.REPLACED)

    def cancel(self, number: int) -> None:
        """End a goal, and stop the robot if it is following that one."""
        if self._running and self._running.number == number:
            self._machine.orders.stop()
        for order in (self._running, self._checked, self._waiting):
            if order and order.number == number:
                self._end(order, reporting.SUCCESSFUL, reporting.CANCELLED)

    def _end(self, order: _Order | None, code: int, text: str) -> None:
        if order and order.referee:
            self.outcomes.append(Outcome(order.referee.number, code, text))
        self._waiting, self._checked, self._running = (
            None if each is order else each
            for each in (self._waiting, self._checked, self._running)
        )

    def progress(self) -> Progress | None:
        """Return the feedback for the goal that is running."""
        if not (self._running and self._running.referee):
            return None
        return self._running.referee.progress(self._source.clock - self._running.start)

    def advance(self) -> None:
        """Do whatever has become due. It never waits."""
        for order in (self._running, self._checked, self._waiting):
            if order:
                self._end_if_interrupted(order)
        if self._check and self._check.done():
            self._finish_check(self._check)
        order = self._waiting
        due = order is not None and order.start <= self._source.clock
        if order and due and (order.trajectory.is_move or not self._check):
            self._waiting = None
            try:
                self._start(order)
            except InputError as error:
                self.refuse(error, order.number)
        if self._running and self._running.referee:
            self._judge(self._running, self._running.referee)

    def _end_if_interrupted(self, order: _Order) -> None:
        machine = self._machine
        if machine.mode is not Mode.INACTIVE and machine.count("trips") != order.trips:
            text = reporting.PAST_TRIP.format(last_trip=machine.last_trip)
            self._end(order, reporting.PATH_TOLERANCE_VIOLATED, text)
        elif not self._is_fit_for(order):
            reason = reporting.COMING_TO_REST if machine.count("resting") else machine.reason
            self._end(order, reporting.INVALID_GOAL, reporting.NOT_BALANCING.format(reason=reason))

    def _start(self, order: _Order) -> None:
        trajectory, orders = order.trajectory, self._machine.orders
        late = self._source.clock - order.start if trajectory.stamp else 0.0
        self._require_time_left(trajectory, late)
        if trajectory.is_move:
            orders.aim({name: float(x[0]) for name, x in trajectory.positions.items()}, brisk=True)
            self._end(self._checked, reporting.INVALID_GOAL, reporting.REPLACED)
            self._run(order)
            return
        ahead = trajectory.times >= late
        times = trajectory.times[ahead] - late
        positions = {name: x[ahead] for name, x in trajectory.positions.items()}
        copy, check = orders.copy(), Future[CheckedPath]()

        def work() -> None:
            try:
                check.set_result(copy.check_path(times, positions))
            except Exception as error:
                check.set_exception(error)

        order.duration, self._checked, self._check = float(times[-1]), order, check
        threading.Thread(target=work, daemon=True).start()

    def _finish_check(self, check: Future[CheckedPath]) -> None:
        order, self._checked, self._check = self._checked, None, None
        if order:
            try:
                self._machine.orders.begin(check.result())
                self._run(order)
            except InputError as error:
                self.refuse(error, order.number)

    def _run(self, order: _Order) -> None:
        """Only a goal needs watching from here on."""
        self._end(self._running, reporting.INVALID_GOAL, reporting.REPLACED)
        if order.referee:
            order.start, self._running = self._source.clock, order
            order.referee.begin()

    def _judge(self, order: _Order, referee: Referee) -> None:
        seconds = self._source.clock - order.start
        if order.duration == math.inf and not self._machine.orders.moving:
            order.duration = seconds
        if outcome := referee.verdict(seconds - order.duration):
            if outcome.code in _VIOLATIONS:
                self._machine.orders.stop()
            self._end(order, outcome.code, outcome.text)
