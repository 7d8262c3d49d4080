"""Reading a ``trajectory_msgs/JointTrajectory`` from its bytes, which are in CDR.

rclpy's own reading holds the interpreter's lock from the first point to the last, however many
there are. This lets the control loop's thread in between, and counts the points first.
"""

from __future__ import annotations

import math
import struct
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._host import reporting
from idapbc_ros._step.moving.path import MOST_POINTS

_LISTS = ("positions", "velocities", "accelerations", "effort")


class RefusedError(InputError):
    """A cause, with its ``code`` among those of ``FollowJointTrajectory``."""

    def __init__(self, cause: str, code: int = reporting.INVALID_GOAL) -> None:
        super().__init__(cause)
        self.code = code


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Finite ``positions`` for joints of the robot, at ``times`` that rise from the ``stamp``."""

    stamp: float
    times: Array
    positions: dict[str, Array]

    @property
    def is_move(self) -> bool:
        """Whether it is one point with no time."""
        return len(self.times) == 1 and self.times[0] == 0


class _Cursor:
    """Each number lies at a multiple of its size, counted from after four opening bytes."""

    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"\0\0", b"\0\1"):
            raise RefusedError("the message is not in plain CDR")
        self._data, self._at, self._order = memoryview(data)[4:], 0, "><"[data[1]]

    def numbers(self, kind: str, size: int, count: int) -> tuple[float, ...]:
        start = self._at + (-self._at % size if count else 0)
        self._at = start + size * count
        return struct.unpack_from(f"{self._order}{count}{kind}", self._data, start)

    def length(self) -> int:
        return int(self.numbers("I", 4, 1)[0])

    def seconds(self) -> float:
        return self.numbers("i", 4, 1)[0] + 1e-9 * self.length()

    def text(self) -> str:
        size = self.length()
        start, self._at = self._at, self._at + size
        kept = self._data[start : start + min(size - 1, 1000)]
        return bytes(kept).decode(errors="replace")


def most_bytes(joints: int) -> int:
    """Return more than any message needs that is not refused for its number of points."""
    return 100_000 + MOST_POINTS * (40 + 8 * len(_LISTS) * joints)


def joint_index(name: str, joints: Sequence[str]) -> int:
    """Return a joint's place, or refuse its name."""
    if name not in joints:
        cause = reporting.UNKNOWN_JOINT.format(name=name, joints=", ".join(joints))
        raise RefusedError(cause, reporting.INVALID_JOINTS)
    return joints.index(name)


def _check_names(names: list[str], joints: Sequence[str]) -> None:
    if not names:
        raise RefusedError(reporting.NO_JOINTS, reporting.INVALID_JOINTS)
    for place, name in enumerate(names):
        joint_index(name, joints)
        if name in names[:place]:
            raise RefusedError(reporting.REPEATED_JOINT.format(name=name), reporting.INVALID_JOINTS)


def _positions(cursor: _Cursor, point: int, width: int) -> tuple[float, ...]:
    """Read one point's lists. All but the positions may be empty, and are only checked."""
    lists = []
    for name in _LISTS:
        found = cursor.length()
        if found != width and (found or name == "positions"):
            cause = reporting.WRONG_LENGTH.format(point=point, list=name, found=found, width=width)
            raise RefusedError(cause)
        lists.append(cursor.numbers("d", 8, found))
        if not all(map(math.isfinite, lists[-1])):
            raise RefusedError(reporting.NOT_FINITE.format(point=point, list=name))
    return lists[0]


def _read(cursor: _Cursor, joints: Sequence[str]) -> Trajectory:
    stamp, _frame = cursor.seconds(), cursor.text()
    # Among more names than joints, one of the first is already unknown or repeated.
    texts = (cursor.text() for _ in range(cursor.length()))
    names = [name for place, name in enumerate(texts) if place <= len(joints)]
    if not (count := cursor.length()):
        return Trajectory(stamp, np.zeros(0), {})
    if count > MOST_POINTS:
        raise RefusedError(reporting.TOO_MANY_POINTS.format(found=count, most=MOST_POINTS))
    _check_names(names, joints)
    times, positions = array("d"), array("d")
    for point in range(count):
        positions.extend(_positions(cursor, point, len(names)))
        time = cursor.seconds()
        if time < 0 or (times and time <= times[-1]):
            raise RefusedError(reporting.OUT_OF_ORDER.format(point=point, time=time))
        times.append(time)
    columns = np.array(positions).reshape(count, -1).T
    return Trajectory(stamp, np.array(times), dict(zip(names, columns, strict=True)))


def read_trajectory(data: bytes, joints: Sequence[str]) -> Trajectory:
    """Return what a message says, or raise RefusedError."""
    try:
        return _read(_Cursor(data), joints)
    except struct.error as error:
        raise RefusedError("the message is cut short") from error
