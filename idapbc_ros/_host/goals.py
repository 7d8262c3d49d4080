"""A goal of the action ``FollowJointTrajectory``, and whether it is being kept. No ROS is in it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._host import reporting
from idapbc_ros._host.machine import Machine
from idapbc_ros._host.trajectory import RefusedError, joint_index

# A joint's name, and its tolerances of position and velocity.
Tolerance = tuple[str, float, float]
_QUANTITIES = ("position", "velocity")


@dataclass(frozen=True)
class Goal:
    """A goal's ``number``, and its tolerances as they were sent: 0 is the default, and -1 none."""

    number: int
    path_tolerance: Sequence[Tolerance] = ()
    goal_tolerance: Sequence[Tolerance] = ()
    goal_time_tolerance: float = 0.0
    has_multi_dof: bool = False


@dataclass(frozen=True)
class Outcome:
    """How a goal has ended, as the action's ``error_code`` and ``error_string``."""

    number: int
    code: int
    text: str


@dataclass(frozen=True, eq=False)
class Progress:
    """The action's feedback. Each array has a row of positions, and one of velocities."""

    number: int
    seconds: float
    desired: Array
    actual: Array
    error: Array


def _bound(given: float, default: float, name: str) -> float:
    if not (given >= 0 or given == -1):
        raise RefusedError(reporting.BAD_TOLERANCE.format(name=name, value=given))
    return math.inf if given == -1 else given or default


def _bounds(given: Iterable[Tolerance], joints: Sequence[str], defaults: Array) -> Array:
    bounds = defaults.copy()
    for name, *pair in given:
        joint = joint_index(name, joints)
        bounds[:, joint] = [_bound(x, defaults[i, joint], name) for i, x in enumerate(pair)]
    return bounds


class Referee:
    """Holds a robot to one goal's tolerances. The ``named`` joints must stop at the end.

    Raises:
        RefusedError: The goal makes no sense.
    """

    def __init__(self, goal: Goal, machine: Machine, named: Iterable[str]) -> None:
        if goal.has_multi_dof:
            raise RefusedError(reporting.MULTI_DOF, reporting.INVALID_JOINTS)
        self.number, self._machine, joints = goal.number, machine, machine.plant.joints
        bounds = np.full((2, len(joints)), np.inf)
        self._on_the_way = _bounds(goal.path_tolerance, joints, bounds)
        self._named = [joints.index(name) for name in named]
        bounds[1, self._named] = reporting.STOPPED_SPEED
        self._at_the_end = _bounds(goal.goal_tolerance, joints, bounds)
        self._patience = _bound(goal.goal_time_tolerance, math.inf, "goal_time_tolerance")
        self._end = self._target()

    def _target(self) -> Array:
        return self._machine.values["joint_target"] + self._machine.values["origin"]

    def begin(self) -> None:
        """Note the step's target, now that it is the goal's end."""
        self._end = self._target()

    def progress(self, seconds: float) -> Progress:
        """Compare the robot with where the step wants it now, which includes its lean."""
        values = self._machine.values
        desired = np.array([values["setpoint"] + values["origin"], values["setpoint_velocity"]])
        return self._against(desired + values["lean"].reshape(2, -1), seconds)

    def _against(self, desired: Array, seconds: float) -> Progress:
        values, wrapped = self._machine.values, self._machine.blueprint.design.wrapped
        actual = np.array([values["position"] + values["origin"], values["velocity"]])
        error = desired - actual
        error[0] -= wrapped * math.tau * np.round(error[0] / math.tau)
        return Progress(self.number, seconds, desired, actual, error)

    def _violation(self, error: Array, bounds: Array, which: str) -> str:
        for row, joint in np.argwhere(np.abs(error) > bounds):
            return reporting.VIOLATION.format(
                quantity=_QUANTITIES[row],
                joint=self._machine.plant.joints[joint],
                value=abs(error[row, joint]),
                which=which,
                bound=bounds[row, joint],
            )
        return ""

    def verdict(self, overtime: float) -> Outcome | None:
        """Return the outcome, if there is one ``overtime`` seconds after the trajectory's end."""
        if np.abs(self._target() - self._end)[self._named].max() > reporting.SAME_TARGET:
            return Outcome(self.number, reporting.INVALID_GOAL, reporting.REPLACED)
        if overtime < 0:
            text = self._violation(self.progress(0).error, self._on_the_way, "path")
            return Outcome(self.number, reporting.PATH_TOLERANCE_VIOLATED, text) if text else None
        error = self._against(np.array([self._end, 0 * self._end]), 0).error
        if not (text := self._violation(error, self._at_the_end, "goal")):
            return Outcome(self.number, reporting.SUCCESSFUL, reporting.ARRIVED)
        late = overtime > self._patience
        return Outcome(self.number, reporting.GOAL_TOLERANCE_VIOLATED, text) if late else None
