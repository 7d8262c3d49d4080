"""Ctrl-C, sent as a real signal."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest
from support import spec_of, untuned, write

from idapbc_ros._interrupts import never_lost
from idapbc_ros._planning import library
from idapbc_ros._planning.optimiser import Optimiser
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._synthesis import tuning


@pytest.fixture(autouse=True)
def usual_handler():
    """A job in the background starts with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def swallow_ctrl_c_and_carry_on(*_):
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    for _ in range(1000):
        time.sleep(0.01)
    pytest.fail("the work went on to its end")


def disguise_ctrl_c():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise SystemError("returned a result with an exception set") from None


@pytest.mark.parametrize("work", [swallow_ctrl_c_and_carry_on, disguise_ctrl_c])
def test_an_interrupt_that_is_hidden_still_ends_the_work(work):
    with pytest.raises(KeyboardInterrupt), never_lost():
        work()


def test_tidying_up_is_not_interrupted_in_turn():
    tidied = []
    with pytest.raises(KeyboardInterrupt), never_lost():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            time.sleep(0.2)
            tidied.append("all")
    assert tidied == ["all"]


def test_a_programs_own_handler_is_left_alone():
    heard = []
    previous = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    with never_lost():
        signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, previous)
    assert heard == [signal.SIGINT]


def test_ctrl_c_inside_the_solver_stops_the_planning(monkeypatch):
    plant, solve, timers = load_spec(spec_of("wheel")).plant, Optimiser.solve, []

    def interrupted_solve(optimiser, request):
        if not timers:
            timers.append(threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)))
            timers[0].start()
        return solve(optimiser, request)

    monkeypatch.setattr(Optimiser, "solve", interrupted_solve)
    for attempt in range(8):
        delay = 0.002 * (attempt + 1)
        with pytest.raises(KeyboardInterrupt):
            library.plan_swing(plant, 0, lambda share, text: None)
        timers.pop().join()


def test_ctrl_c_stops_the_tuning_and_not_the_command_around_it(monkeypatch, caplog):
    design, notes = untuned("wheel")._blueprint.design, []
    monkeypatch.setattr(tuning, "Objective", swallow_ctrl_c_and_carry_on)
    with never_lost():
        assert tuning.tune(design, 0, None, None, lambda share, text: None, notes) is design
    assert "interrupted" in notes[0]
    assert "Ctrl-C again quits" in caplog.text


STUCK = """
import hashlib, os, signal, sys, threading
from idapbc_ros._cli.main import main
from idapbc_ros._planning import search
from idapbc_ros._simulation import safe_region

def endless_native_call(*_):
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

signal.signal(signal.SIGINT, signal.default_int_handler)
safe_region._RAYS, safe_region._GENERATIONS = 128, 1
search.Optimiser = endless_native_call
sys.exit(main(sys.argv[1:]))
"""


def test_synth_does_not_wait_for_a_solver_that_is_being_set_up(tmp_path):
    spec = write(tmp_path / "s.yaml", spec_of("wheel", swing_up=True))
    output = write(tmp_path / "c.json", "old")
    command = [sys.executable, "-c", STUCK, "synth", spec, "--no-tune", "-o", output]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 130, done.stderr
    assert done.stderr.endswith("idapbc: interrupted\n")
    assert output.read_text() == "old"
