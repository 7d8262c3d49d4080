"""Ending child processes."""

import signal
import subprocess
import sys

from idapbc_ros._ros import children


def child(handler):
    code = f"import signal, sys, time; signal.signal(signal.SIGTERM, {handler}); print(flush=True)"
    process = subprocess.Popen(
        [sys.executable, "-c", f"{code}; time.sleep(60)"], stdout=subprocess.PIPE
    )
    with process.stdout:
        process.stdout.readline()
    return process


def test_only_a_child_that_does_not_stop_is_killed():
    deaf, sound = child("signal.SIG_IGN"), child("lambda *_: sys.exit(7)")
    children.end([deaf, sound], patience=1)
    assert deaf.returncode == -signal.SIGKILL
    assert sound.returncode == 7
