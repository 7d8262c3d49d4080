"""A recording starts only when it is meant, and ends safely whatever befalls its file."""

import os

import numpy as np
import pytest
from feed import Feed
from support import shipped

from idapbc_ros import InputError


def shake(feed, steps):
    """Send the states of a creeping cart, and return the last command."""
    for _ in range(steps):
        command = feed.send((1e-3 * feed.time, np.pi))
    return command


def fill_disk(feed):
    with open("/dev/full", "wb") as full:
        os.dup2(full.fileno(), feed.machine.check._file.fileno())


@pytest.mark.parametrize("value", ["false", "true", "Off", "1", False, True])
def test_a_switch_starts_no_recording(value):
    with pytest.raises(InputError, match="the parameter record must"):
        shipped("cartpole").start({"record": value})


def test_any_other_name_is_a_file(tmp_path):
    runner = shipped("cartpole").start({"record": str(tmp_path / "run_3")})
    for _ in range(2):
        runner.step([0, 3.1], [0, 0], 0.002)
    assert (tmp_path / "run_3").is_file()


@pytest.mark.parametrize("seconds", [1, 40], ids=["in the last rows", "midway"])
def test_a_full_disk_ends_it_with_the_cause_and_whole_rows(tmp_path, seconds):
    log = tmp_path / "log.csv"
    feed = Feed(settings={"record": str(log), "record_time": seconds})
    assert shake(feed, 498) != [0]
    fill_disk(feed)
    os.truncate(log, log.stat().st_size - 3)
    assert shake(feed, 400) == [0]
    assert feed.machine.reason == f"recording stopped: cannot write {log}: No space left on device"
    assert feed.machine.mode_name == "latched"
    assert feed.machine.count("faulty")
    assert log.read_text().endswith("\n")


def test_stopping_on_a_full_disk_gives_the_safe_command(tmp_path, caplog):
    feed = Feed(settings={"record": str(tmp_path / "log.csv")})
    assert shake(feed, 20) != [0]
    fill_disk(feed)
    assert feed.supervisor.deactivate("stopped") == [0]
    assert "No space left on device" in caplog.text


def test_a_file_that_cannot_be_made_ends_it_before_any_effort(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    runner = shipped("cartpole").start({"record": str(folder / "log.csv")})
    folder.rmdir()
    commands = [runner.step([0, np.pi], [0, 0], 0.002)[0] for _ in range(5)]
    assert commands == [0] * 5
    assert "No such file or directory" in runner.reason
