"""The node's end of the process that serves its action.

rclpy cannot give a goal as bytes, and reading a long one would stall every thread of the node.
"""

from __future__ import annotations

import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

from rclpy.node import Node

from idapbc_ros._host import reporting
from idapbc_ros._host.goals import Goal, Outcome, Progress
from idapbc_ros._host.inbox import Inbox
from idapbc_ros._host.trajectory import most_bytes

# The seconds that the process gets to send its last results.
_PATIENCE = 1.0


class ActionProcess:
    """Only its own threads wait for the pipe. The process ends when that closes."""

    def __init__(self, node: Node, inbox: Inbox, joints: Sequence[str]) -> None:
        self._node, self._inbox, self._joints = node, inbox, list(joints)
        self._pipe, theirs = Pipe()
        self._outbox: SimpleQueue[tuple[Any, ...] | None] = SimpleQueue()
        self._closing = False
        command = [sys.executable, "-m", "idapbc_ros._ros.action_server", str(theirs.fileno())]
        command += [f"{node.get_name()}_action", node.get_namespace()]
        command.append(node.resolve_topic_name(reporting.TRAJECTORY_ACTION))
        command.append(str(most_bytes(len(joints))))
        # In a session of its own it outlasts a Ctrl-C, and can say how the last goal has ended.
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], start_new_session=True
        )
        theirs.close()
        for work in (self._receive, self._send):
            threading.Thread(target=work, daemon=True).start()

    def _receive(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                number, goal = self._pipe.recv()
                if goal is None:
                    self._inbox.cancel(number)
                else:
                    self._inbox.put(self._pipe.recv_bytes(), Goal(number, **goal))
        if not self._closing:
            self._node.get_logger().error("the action's process has ended; the topic still works")

    def _send(self) -> None:
        with suppress(OSError):
            while message := self._outbox.get():
                self._pipe.send(message)
            self._pipe.send(None)

    def show(self, progress: Progress | None) -> None:
        """Send feedback, unless the process is behind."""
        if progress and self._outbox.empty():
            states = [x.tolist() for x in (progress.desired, progress.actual, progress.error)]
            now = self._node.get_clock().now().nanoseconds
            self._outbox.put(
                ("feedback", progress.number, now, progress.seconds, self._joints, states)
            )

    def finish(self, outcome: Outcome) -> None:
        """Send a goal's result."""
        self._outbox.put(("result", outcome.number, outcome.code, outcome.text))

    def close(self) -> None:
        """End the process."""
        self._closing = True
        self._outbox.put(None)
        try:
            self._process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
