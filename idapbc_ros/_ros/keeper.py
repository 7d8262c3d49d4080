"""Runs one process of a launch, and stops it in its turn however the launch ends.

A launch signals all of its processes at once, and on SIGTERM or SIGHUP leaves them running. But the
node must deliver its safe command before the process that holds the drive stops. So each process
runs in a session of its own, where no terminal's signal reaches it, under this keeper.

    keeper.py ROLE LOCK_FILE COMMAND...

The keeper of the ``first`` process holds the lock while that lives. A ``later`` one waits for the
lock before it stops its own. This file is run by its path, and needs only the standard library.
"""

from __future__ import annotations

import fcntl
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

# This file runs outside the package, so its neighbour is found by its folder.
sys.path.append(str(Path(__file__).parent))
stop_signals = import_module("stop_signals")

_POLL = 0.02
# Seconds: for the first process to stop, and then for its last command to reach the drive.
_TURN, _DELIVERY = 2.5, 0.1
# Each signal is given this many seconds to work. All is over before the launch would kill us.
_ESCALATION = ((signal.SIGINT, 3.0), (signal.SIGTERM, 1.5), (signal.SIGKILL, 1.0))


def _wait(condition: Callable[[], object], seconds: float = float("inf")) -> None:
    end = time.monotonic() + seconds
    while not condition() and time.monotonic() < end:
        time.sleep(_POLL)


def _members(session: int) -> list[int]:
    """Return a session's living processes. Gazebo puts its own into further process groups."""
    found = []
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, its_session, *_ = file.read_text().rpartition(")")[2].split()
            found += [int(file.parent.name)] * (int(its_session) == session and state != "Z")
    return found


def _locked(lock: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return False
    return True


def _keep(role: str, lock_file: str, command: list[str], ending: Callable[[], bool]) -> int:
    lock = os.open(lock_file, os.O_CREAT | os.O_RDWR, 0o600)
    if role == "first":
        fcntl.flock(lock, fcntl.LOCK_EX)
    try:
        # SIGPIPE stays ignored: once the launch is gone, a line of log must not kill the process.
        child = subprocess.Popen(
            command, start_new_session=True, restore_signals=False, preexec_fn=stop_signals.unblock
        )
    except OSError as error:
        print(f"error: cannot run {command[0]}: {error.strerror}", file=sys.stderr, flush=True)
        return 127
    _wait(lambda: child.poll() is not None or ending())
    asked = child.returncode is None
    if asked and role == "later":
        _wait(lambda: not _locked(lock), _TURN)
        time.sleep(_DELIVERY)
    for number, patience in _ESCALATION:
        for member in _members(child.pid):
            with suppress(ProcessLookupError):
                os.kill(member, number)
                os.kill(member, signal.SIGCONT)
        _wait(lambda: child.poll() is not None and not _members(child.pid), patience)
    code = child.wait()
    return 0 if asked and code == -signal.SIGINT else code if code >= 0 else 128 - code


def main(role: str, lock_file: str, *command: str) -> int:
    """Return the command's exit code. The work is done in a fork, which outlives even SIGKILL."""
    stop = stop_signals.Stop()
    launch, outer = os.getppid(), os.getpid()
    if not (inner := os.fork()):
        os.setsid()
        return _keep(
            role, lock_file, list(command), lambda: bool(stop.reason) or os.getppid() != outer
        )
    while not (ended := os.waitpid(inner, os.WNOHANG))[0]:
        if stop.reason or os.getppid() != launch:
            os.kill(inner, signal.SIGTERM)
        time.sleep(_POLL)
    return os.waitstatus_to_exitcode(ended[1])


if __name__ == "__main__":
    # Python's own exit gives signals their default action back, and a second one may yet come.
    os._exit(main(*sys.argv[1:]))
