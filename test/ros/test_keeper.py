"""However a launch ends, the node stops before the rest, and nothing outlives them."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from idapbc_ros import DesignError
from idapbc_ros._ros import stop_signals
from idapbc_ros._ros.launcher import Process

# It takes a while to stop, writes to the launch's pipe on the way, and leaves a helper behind.
CHILD = """
import os, signal, subprocess, sys, time
name, log, slow = sys.argv[1:]
note = lambda text: print(name, text, file=open(log, "a"))
def stop(*_):
    note("told")
    time.sleep(float(slow))
    note("stopped")
    os._exit(0)
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
    signal.signal(number, stop)
note(subprocess.Popen(["sleep", "60"], preexec_fn=os.setpgrp).pid)
time.sleep(60)
"""
# As a launch does, it passes SIGINT on to all at once, and dies of any other signal.
LAUNCH = """
import shlex, signal, subprocess, sys
for inherited in (signal.SIGHUP, signal.SIGQUIT):  # A job in the background ignores these.
    signal.signal(inherited, signal.SIG_DFL)
children = [subprocess.Popen(shlex.split(line)) for line in sys.argv[1:]]
signal.signal(signal.SIGINT, lambda *_: [child.send_signal(signal.SIGINT) for child in children])
sys.exit(max(child.wait() for child in children))
"""


def until(condition):
    end = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


def parent(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().split()[3])


def alive(pid):
    file = Path(f"/proc/{pid}/stat")
    try:
        return file.read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("number", "group"),
    [
        (signal.SIGINT, True),
        (signal.SIGINT, False),
        (signal.SIGTERM, False),
        (signal.SIGHUP, True),
        (signal.SIGKILL, True),
        (signal.SIGQUIT, True),
        (signal.SIGUSR1, True),
    ],
)
def test_the_first_has_stopped_before_the_others_are_told(tmp_path, number, group):
    (log := tmp_path / "log").touch()
    lines = [
        f"{Process('', name, first=name == 'node').prefix(tmp_path)} "
        + shlex.join([sys.executable, "-IS", "-c", CHILD, name, str(log), slow])
        for name, slow in (("node", "0.3"), ("manager", "0"))
    ]
    launch = subprocess.Popen(
        [sys.executable, "-IS", "-c", LAUNCH, *lines], start_new_session=True, cwd=tmp_path
    )
    until(lambda: log.read_text().count("\n") == 2)
    helpers = log.read_text().split()[1::2]
    (os.killpg if group else os.kill)(launch.pid, number)
    until(lambda: "manager stopped" in log.read_text() and not any(map(alive, helpers)))
    order = ["node told", "node stopped", "manager told", "manager stopped"]
    assert log.read_text().splitlines()[2:] == order
    assert launch.wait() == (0 if number == signal.SIGINT else -number)


# By signal(7), these alone cannot be caught or do nothing, and Python ignores the last two.
OTHERS = ("SIGKILL", "SIGSTOP", "SIGCHLD", "SIGCONT", "SIGURG", "SIGWINCH", "SIGPIPE", "SIGXFSZ")
ENDING = sorted(signal.valid_signals() - {signal.Signals[name] for name in OTHERS})


def with_stop(code, folder):
    start = f"import sys; sys.path.append({str(Path(stop_signals.__file__).parent)!r}); "
    start += "import os, stop_signals; stop = stop_signals.Stop(); "
    command = [sys.executable, "-IS", "-c", start + code]
    return subprocess.run(command, capture_output=True, text=True, timeout=30, cwd=folder)


def test_every_signal_that_would_end_or_suspend_a_process_is_noted(tmp_path):
    for number in ENDING:
        done = with_stop(f"os.kill(os.getpid(), {int(number)}); print(stop.reason)", tmp_path)
        assert done.stdout == f"stopped by {getattr(number, 'name', f'signal {number}')}\n"


def test_a_harmless_signal_stops_nothing(tmp_path):
    sending = "".join(f"os.kill(os.getpid(), {signal.Signals[x].value}); " for x in OTHERS[2:])
    assert with_stop(f"{sending}print([stop.reason])", tmp_path).stdout == "['']\n"


def test_a_real_crash_still_ends_the_process(tmp_path):
    assert with_stop("import ctypes; ctypes.string_at(0)", tmp_path).returncode == -signal.SIGSEGV


@pytest.mark.parametrize("number", [signal.SIGQUIT, signal.SIGTSTP, signal.SIGSEGV, signal.SIGALRM])
@pytest.mark.parametrize("inner", [False, True])
def test_a_signal_to_either_half_of_the_keeper_stops_its_process(tmp_path, number, inner):
    (log := tmp_path / "log").touch()
    command = shlex.split(Process("", "node", first=True).prefix(tmp_path))
    command += [sys.executable, "-IS", "-c", CHILD, "node", str(log), "0"]
    keeper = subprocess.Popen(command, start_new_session=True, cwd=tmp_path)
    until(lambda: log.read_text().count("\n") == 1)
    node = parent(log.read_text().split()[1])
    assert "SigBlk:\t0000000000000000" in Path(f"/proc/{node}/status").read_text()
    os.kill(parent(node) if inner else keeper.pid, number)
    assert keeper.wait(30) == 0
    assert log.read_text().splitlines()[1:] == ["node told", "node stopped"]


@pytest.mark.parametrize(("command", "code"), [("true", 0), ("sh -c 'exit 3'", 3), ("absent", 127)])
def test_a_process_that_fails_fails_the_launch(tmp_path, command, code):
    process = Process("", command)
    assert subprocess.run(shlex.split(f"{process.prefix(tmp_path)} {command}")).returncode == code
    if code:
        with pytest.raises(DesignError, match=f"failed with exit code {code}"):
            process.ends_launch(code)
    else:
        assert not process.ends_launch(0)
        assert Process("", "", essential=True).ends_launch(0)
