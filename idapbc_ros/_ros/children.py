"""Ending the nodes that this process has started, and talks to."""

from __future__ import annotations

import subprocess
from collections.abc import Sequence
from typing import Any


def end(children: Sequence[subprocess.Popen[Any]], patience: float = 10.0) -> None:
    """Ask each to stop, and kill only one that has not done so after ``patience`` seconds.

    A killed node can die holding a lock in Fast DDS's shared memory, and its peers may then crash
    as they close. It also leaves its segment in /dev/shm.
    """
    for child in children:
        child.terminate()
    for child in children:
        try:
            child.wait(patience)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
