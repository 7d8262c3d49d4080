"""The process that ``ActionProcess`` starts. It carries goals to the node, and decides nothing.

It accepts every goal, since a rejection could not say why. The node aborts a bad one at once.
"""

from __future__ import annotations

import itertools
import os
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import rclpy
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import serialize_message
from rclpy.task import Future
from rclpy.time import Time

Result = FollowJointTrajectory.Result
# The seconds for which the last results can still be fetched.
_LINGERING = 0.3


def _tolerances(given: Any) -> list[tuple[str, float, float]]:
    return [(each.name, each.position, each.velocity) for each in given]


class Server:
    """Numbers the goals, and keeps each one's handle and future result until it ends."""

    def __init__(self, node: Node, pipe: Connection, action: str, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._pipe, self._numbers, self.orphaned = pipe, itertools.count(1), False
        self._goals: dict[int, tuple[Any, Future]] = {}
        self._news: deque[tuple[Any, ...] | None] = deque()
        self._bell = node.create_guard_condition(self._on_news)
        self._server = ActionServer(
            node,
            FollowJointTrajectory,
            action,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=self._on_cancel,
        )
        threading.Thread(target=self._receive, daemon=True).start()

    def _receive(self) -> None:
        with suppress(EOFError, OSError):
            while message := self._pipe.recv():
                self._news.append(message)
                self._bell.trigger()
        self._news.append(None)
        self._bell.trigger()

    async def _execute(self, handle: Any) -> Any:
        number, goal, ended = next(self._numbers), handle.request, Future()
        self._goals[number] = handle, ended
        patience, multi_dof = goal.goal_time_tolerance, getattr(goal, "multi_dof_trajectory", None)
        fields = {
            "path_tolerance": _tolerances(goal.path_tolerance),
            "goal_tolerance": _tolerances(goal.goal_tolerance),
            "goal_time_tolerance": patience.sec + 1e-9 * patience.nanosec,
            "has_multi_dof": bool(multi_dof and multi_dof.points),
        }
        self._pipe.send((number, fields))
        # The start of an oversized trajectory is enough for the node to refuse it.
        self._pipe.send_bytes(serialize_message(goal.trajectory)[: self._most_bytes])
        goal.trajectory.points = []  # The handle is kept for a quarter of an hour.
        if handle.is_cancel_requested:
            self._on_cancel(handle)
        result = await ended
        if handle.is_cancel_requested:
            handle.canceled()
        elif result.error_code == Result.SUCCESSFUL:
            handle.succeed()
        else:
            handle.abort()
        return result

    def _on_cancel(self, handle: Any) -> Any:
        for number in (number for number, (own, _) in self._goals.items() if own is handle):
            with suppress(OSError):
                self._pipe.send((number, None))
        return CancelResponse.ACCEPT

    def _on_news(self) -> None:
        while self._news:
            match self._news.popleft():
                case ("feedback", number, *rest) if number in self._goals:
                    self._show(self._goals[number][0], *rest)
                case ("result", number, code, text) if number in self._goals:
                    self._finish(number, code, text)
                case None:
                    self.orphaned = True
                    for number in list(self._goals):
                        self._finish(number, Result.INVALID_GOAL, "the controller has ended")

    def _finish(self, number: int, code: int, text: str) -> None:
        self._goals.pop(number)[1].set_result(Result(error_code=code, error_string=text))
        self._bell.trigger()  # Some releases resume a coroutine only when the executor wakes.

    @staticmethod
    def _show(handle: Any, now: int, seconds: float, joints: list[str], states: Any) -> None:
        feedback = FollowJointTrajectory.Feedback(joint_names=joints)
        feedback.header.stamp = Time(nanoseconds=now).to_msg()
        points = (feedback.desired, feedback.actual, feedback.error)
        for point, (positions, velocities) in zip(points, states, strict=True):
            point.positions, point.velocities = positions, velocities
            point.time_from_start = Duration(seconds=seconds).to_msg()
        handle.publish_feedback(feedback)


def main(descriptor: str, name: str, namespace: str, action: str, most_bytes: str) -> None:
    """Serve until the node has gone. The control loop comes first on a busy processor."""
    os.nice(10)
    rclpy.init(args=[])
    node = Node(name, namespace=namespace, start_parameter_services=False)
    server = Server(node, Connection(int(descriptor)), action, int(most_bytes))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not server.orphaned:
        executor.spin_once()
    end = time.monotonic() + _LINGERING
    while time.monotonic() < end:
        executor.spin_once(0.01)
    node.destroy_node()
    rclpy.try_shutdown()


if __name__ == "__main__":
    main(*sys.argv[1:])
