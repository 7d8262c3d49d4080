"""Telling the step where to go. An order that is refused raises InputError, and changes nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError, unknown
from idapbc_ros._graphs.execution import Executable, lent_table
from idapbc_ros._law.design import Design
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._step import status
from idapbc_ros._step.causes import REASONS, Reason, describe
from idapbc_ros._step.moving.path import MOST_POINTS


@dataclass(frozen=True, eq=False)
class CheckedPath:
    """Rows of a time and a whole equilibrium, and the number of the way to smooth them."""

    rows: Array
    smoothing: float


class Orders:
    """The orders for one memory of a step. Positions are given by the joints' names."""

    def __init__(
        self, design: Design, executable: Executable, memory: Array, brief: bool = True
    ) -> None:
        self._design, self._executable, self._memory = design, executable, memory
        self._plant, self._chart = design.plant, atlas_for(design).chart
        program = executable.program
        self._run = executable.bind(memory, brief)
        self._inputs = {name: memory[place] for name, place in program.inputs.items()}
        self._values = {name: memory[place] for name, place in status.outputs(program).items()}

    def copy(self) -> Orders:
        """Return the orders of a copy of the step, on which another thread may check a path."""
        memory, size = self._executable.new_memory(), len(self._executable.program.initial)
        memory[:size] = self._memory[:size]
        return Orders(self._design, self._executable, memory, brief=False)

    @property
    def moving(self) -> bool:
        """Whether a move, a path or a change of pose is under way."""
        self._run["review"]()
        return bool(self._values["moving"][0])

    def check(self, positions: Mapping[str, float]) -> Array:
        """Return the equilibrium that has these positions and is nearest to the target."""
        self._inputs["wanted"][:] = self._table(positions, ())
        self._run["locate"]()
        if self._values["refused"][0]:
            raise InputError(self._refusal())
        return self._values["nearest"].copy()

    def aim(self, positions: Mapping[str, float], brisk: bool = False) -> None:
        """Make that equilibrium the target, for a move if ``brisk`` and else for a glide."""
        self.check(positions)
        self._inputs["brisk"][0] = brisk
        self._run["aim"]()

    def stop(self) -> None:
        """End any move or path as soon as the limits allow, and hold that place."""
        self._run["stay"]()

    def check_pose(self, name: str) -> None:
        """Refuse a pose that is unknown, or that the robot cannot get to."""
        names = list(self._plant.all_poses)
        if not isinstance(name, str) or name not in names:
            raise InputError(unknown("pose", str(name), names))
        self._inputs["wanted_pose"][0] = names.index(name)
        self._run["check_pose"]()
        if self._values["refused"][0]:
            raise InputError(f"cannot go to '{name}': {self._refusal()}")

    def go(self, name: str, brisk: bool = True) -> None:
        """Make a pose the target."""
        self.check_pose(name)
        self._inputs["brisk"][0] = brisk
        self._run["go"]()

    def follow(self, times: ArrayLike, positions: Mapping[str, ArrayLike]) -> None:
        """Check a path, and begin it."""
        self.begin(self.copy().check_path(times, positions))

    def check_path(self, times: ArrayLike, positions: Mapping[str, ArrayLike]) -> CheckedPath:
        """Return a path that the robot can keep. Use a ``copy``, for this replaces its path."""
        moments = _numbers(times, "the times")
        if moments.ndim != 1 or not 1 <= len(moments) <= MOST_POINTS:
            found = len(moments) if moments.ndim == 1 else f"an array of shape {moments.shape}"
            raise InputError(f"a path must have from 1 to {MOST_POINTS} times, not {found}")
        if (late := np.flatnonzero(np.diff(moments) <= 0)).size:
            before, after = moments[late[0] : late[0] + 2]
            raise InputError(f"a path's times must rise, but {after:g} s follows {before:g} s")
        rows = np.column_stack([moments, self._table(positions, moments.shape).T])
        if not self._chart.leading:
            raise InputError("this robot has no joint that could follow a path")
        table = self._lend(rows)
        self._run["check_path"]()
        if self._values["refused"][0]:
            time = self._values["refusal_time"][0]
            raise InputError(f"the path is refused at {time:.3g} s: {self._refusal()}")
        return CheckedPath(table.copy(), float(self._inputs["smoothing"][0]))

    def begin(self, path: CheckedPath) -> None:
        """Follow a path from now on."""
        self._lend(path.rows)
        self._inputs["smoothing"][0] = path.smoothing
        self._run["begin_path"]()

    def _lend(self, rows: Array) -> Array:
        table = lent_table(self._executable.program, self._memory)[: len(rows)]
        table[:], self._inputs["path_rows"][0] = rows, len(rows)
        return table

    def _table(self, positions: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
        """Return a row of this shape for each joint, with NaN for one that is not named."""
        joints = self._plant.joints
        if not isinstance(positions, Mapping) or not positions:
            raise InputError(f"expected positions by name, for some of {', '.join(joints)}")
        table = np.full((len(joints), *shape), np.nan)
        for name, given in positions.items():
            if name not in joints:
                raise InputError(unknown("joint", str(name), joints))
            if (numbers := _numbers(given, f"the position of '{name}'")).shape != shape:
                wanted = f"a position for each of the {shape[0]} times" if shape else "one position"
                raise InputError(f"'{name}' needs {wanted}, not an array of shape {numbers.shape}")
            table[joints.index(name)] = numbers
        return table

    def _refusal(self) -> str:
        record, plant = self._values["refusal"].tolist(), self._plant
        if REASONS[int(record[0])] is not Reason.OUT_OF_RANGE:
            return describe(record, plant.joints)
        index, wanted = int(record[1]), record[2]
        lower, upper = (self._values[name][index] for name in ("lowest_target", "highest_target"))
        pose = zip(
            plant.joints, np.round(self._values["nearest"], 9) + 0.0, plant.held, strict=True
        )
        nearest = ", ".join(f"{name}: {value:.6g}" for name, value, held in pose if held)
        if upper - lower < 1e-9:
            why = "the dynamics depend on it" if plant.held[index] else "the spec leaves it free"
            others = ", ".join(plant.joints[i] for i in self._chart.leading) or "none"
            cause = f"cannot move, because {why}. Those that can: {others}"
        elif lower <= wanted <= upper:
            cause = f"cannot be {wanted:g} while the other joints are as given"
        else:
            cause = f"must be from {lower:g} to {upper:g}, not {wanted:g}"
        name = plant.joints[index]
        return f"the target of '{name}' {cause}. The nearest that can be held is {{{nearest}}}"


def _numbers(given: Any, what: str) -> Array:
    try:
        numbers = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{what} must be numbers") from error
    if numbers.dtype.kind not in "iuf":
        raise InputError(f"{what} must be numbers" if numbers.ndim else f"{what} must be a number")
    if not (finite := np.isfinite(numbers)).all():
        where = f" at point {np.argmin(finite)}" if numbers.ndim == 1 else ""
        raise InputError(f"{what} must be finite, not {numbers[~finite].flat[0]}{where}")
    return numbers.astype(float)
