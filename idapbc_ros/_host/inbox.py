"""Reading trajectories in another thread, for the dispatcher in the step's. No ROS is in it."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue

from idapbc_ros._host.dispatcher import Dispatcher
from idapbc_ros._host.goals import Goal
from idapbc_ros._host.trajectory import RefusedError, Trajectory, read_trajectory

# A message is not read if more than this many have come after it.
_BACKLOG = 8


class Inbox:
    """Any thread may put things in, and they reach the dispatcher in that order.

    Args:
        dispatcher: The step's.
        joints: The robot's.
        clocks: Returns the time by each clock that a sender may have used for a stamp.
    """

    def __init__(
        self, dispatcher: Dispatcher, joints: Sequence[str], clocks: Callable[[], Sequence[float]]
    ) -> None:
        self._dispatcher, self._joints, self._clocks = dispatcher, joints, clocks
        self._unread: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._read: deque[Callable[[], None]] = deque()
        threading.Thread(target=self._work, daemon=True).start()

    def put(self, message: bytes, goal: Goal | None = None) -> None:
        """Take a serialised JointTrajectory."""
        self._unread.put(partial(self._read_one, message, goal))

    def cancel(self, number: int) -> None:
        """Take a request to cancel a goal, which may not have been read yet."""
        self._unread.put(partial(self._read.append, partial(self._dispatcher.cancel, number)))

    def deliver(self) -> None:
        """In the step's thread, hand over the next thing that has been read."""
        if self._read:
            self._read.popleft()()

    def close(self) -> None:
        """End the thread."""
        self._unread.put(None)

    def _work(self) -> None:
        while job := self._unread.get():
            job()

    def _read_one(self, message: bytes, goal: Goal | None) -> None:
        try:
            if self._unread.qsize() > _BACKLOG:
                raise RefusedError("trajectories come faster than they can be read")
            self._read.append(partial(self._take, read_trajectory(message, self._joints), goal))
        except RefusedError as error:
            refusal, number = error.with_traceback(None), goal.number if goal else None
            self._read.append(partial(self._dispatcher.refuse, refusal, number))

    def _take(self, trajectory: Trajectory, goal: Goal | None) -> None:
        now = min(self._clocks(), key=lambda time: abs(time - trajectory.stamp))
        self._dispatcher.take(trajectory, now, goal)
