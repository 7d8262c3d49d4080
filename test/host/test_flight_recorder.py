"""The flight recorder: what it keeps, when it writes, and that no disk can hold up a command."""

import csv
import json
import os
import threading

import numpy as np
import pytest
from feed import Feed
from hypothesis import given
from hypothesis import strategies as st
from support import shipped

from idapbc_ros import InputError
from idapbc_ros._controller import storage
from idapbc_ros._graphs.tape import Tape
from idapbc_ros._host import flight_folder
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._host.machine import Machine
from idapbc_ros._identification.csv_logs import read_csv
from idapbc_ros._identification.logs import Layout


def recorded(folder, name="cartpole", **settings):
    feed = Feed(name, {"flight_folder": str(folder), "flight_time": 1} | settings)
    return feed, FlightRecorder(feed.machine, storage.text_without_plan(feed.machine.blueprint))


def columns(file):
    with file.open() as stream:
        header, *rows = csv.reader(stream)
    return dict(zip(header, np.array(rows, float).T, strict=True))


def saved(recorder):
    file = recorder.save()
    assert not recorder.close()[-1].is_error
    return file


def trip(feed):
    feed.send()
    feed.send((0.0, 3.0))
    assert feed.machine.last_trip


@given(st.integers(1, 6), st.integers(0, 20))
def test_a_tape_keeps_the_last_rows_in_order(capacity, calls):
    memory = np.zeros(3)
    tape = Tape(memory, [2, 0], capacity)
    action = tape.around(lambda: np.add(memory, [1, 5, 10], out=memory))
    for _ in range(calls):
        action()
    assert tape.rows()[:, :2].tolist() == [[10 * k, k] for k in range(1, calls + 1)][-capacity:]


def test_the_file_has_each_of_the_last_steps_as_it_was(tmp_path):
    calibration = {"joints.hinge.sign": -1, "joints.hinge.offset": 0.01, "motors.slider.scale": 2}
    feed, recorder = recorded(tmp_path, **calibration)
    angles = 0.03 * np.sin(np.arange(700) / 50)
    commands = [feed.send((0.1, angle))[0] for angle in angles]
    file = saved(recorder)
    found = columns(file)
    assert found["reading:hinge"] == pytest.approx(angles[200:])
    assert found["position:hinge"] == pytest.approx(0.01 - angles[200:])
    assert found["command:slider"] == pytest.approx(commands[200:])
    assert found["effort:slider"] == pytest.approx(np.array(commands[200:]) / 2)
    assert found["time"] == pytest.approx(0.002 * np.arange(500))
    assert set(found["mode"]) == {2}
    assert 0 < np.median(found["compute_time"]) < 1
    notes = json.loads(file.with_suffix(".json").read_text())
    assert notes["trip"] == ""
    assert notes["parameters"].items() >= calibration.items()
    assert storage.from_data(notes["controller"], file).design.plant.joints == ["slider", "hinge"]
    log = read_csv(file, Layout(feed.machine.plant))
    assert log.position[:, 1] == pytest.approx(0.01 - angles[200:])


def test_a_dry_run_shows_no_effort_and_an_unusable_state_no_position(tmp_path):
    feed, recorder = recorded(tmp_path, dry_run=True)
    for angle in (0.05, np.nan, 0.05):
        feed.send((0.0, angle))
    found = columns(saved(recorder))
    assert found["effort:slider"].tolist() == [0, 0, 0]
    assert np.isnan(found["position:slider"]).tolist() == [False, True, False]


def test_a_robot_with_an_imu_has_its_columns(tmp_path):
    feed, recorder = recorded(tmp_path, "two_wheeler")
    feed.supervisor.on_imu([0, 0, 0, 1, 0.1, 0, 0, 0, 0, 9.8], "")
    feed.send((0.5, 0.25), names=feed.machine.plant.encoders)
    found = columns(saved(recorder))
    assert found["imu:wx"].tolist() == [0.1]
    assert found[f"reading:{feed.machine.plant.encoders[1]}"].tolist() == [0.25]


def test_the_rows_are_the_same_with_no_compiler(tmp_path, monkeypatch):
    def rows():
        machine = Machine(storage.from_data(json.loads(text), tmp_path), {})
        tape = machine.tape(range(len(machine.program.initial)), 3)
        for angle in (0.01, 0.02, 0.03, 0.04):
            machine.step([angle, 0], [0, 0], 0.002, 0.002)
        return tape.rows()[:, :-1]

    text = storage.text_of(shipped("ballbeam")._blueprint)
    native = rows()
    monkeypatch.setenv("IDAPBC_NATIVE", "0")
    assert rows() == pytest.approx(native, nan_ok=True)


def test_a_trip_is_saved_once_with_what_followed_it(tmp_path):
    feed, recorder = recorded(tmp_path, latch=True)
    trip(feed)
    for _ in range(400):
        feed.send((0.0, 3.0))
        recorder.tick(feed.time)
    recorder.close()
    (file,) = tmp_path.glob("*.csv")
    assert columns(file)["trips"].sum() == pytest.approx(250, abs=3)
    assert "the robot fell" in json.loads(file.with_suffix(".json").read_text())["trip"]


def test_a_trip_is_saved_though_no_state_follows_or_the_node_ends(tmp_path):
    feed, recorder = recorded(tmp_path / "silent")
    feed.send()
    feed.wait(1)
    recorder.tick(feed.time)
    recorder.tick(feed.time + 0.6)
    recorder._wait()
    assert "idapbc explain" in recorder.tick(feed.time + 0.7)[0].text
    feed, recorder = recorded(tmp_path / "ending")
    trip(feed)
    recorder.close()
    assert len(list(tmp_path.glob("*/*.csv"))) == 2


def test_there_is_nothing_to_save_before_the_first_state(tmp_path):
    with pytest.raises(InputError, match="no state"):
        recorded(tmp_path)[1].save()


def test_the_oldest_flights_make_room_and_other_files_stay(tmp_path):
    feed, recorder = recorded(tmp_path, flight_disk=0.2)
    others = [tmp_path / "notes.csv", tmp_path / "flight-20200101-000000-000-kept.csv"]
    for other in others:
        other.write_bytes(bytes(300_000))
        os.utime(other, (0, 0))
    for _ in range(500):
        feed.send()
    files = [saved(recorder) for _ in range(6)]
    left = set(tmp_path.iterdir())
    assert left >= {*others, files[-1], files[-2], files[-2].with_suffix(".json")}
    assert not left & {files[0], files[0].with_suffix(".json")}
    assert sum(path.stat().st_size for path in left - {*others}) <= 200_000


def test_a_flight_larger_than_the_bound_is_refused_and_removes_nothing(tmp_path):
    feed, recorder = recorded(tmp_path, flight_disk=0.1, flight_time=10)
    feed.send()
    first = saved(recorder)
    for _ in range(2000):
        feed.send()
    recorder.save()
    assert "more than flight_disk" in recorder.close()[-1].text
    assert list(tmp_path.glob("*.csv")) == [first]


def test_a_folder_that_cannot_be_written_is_logged(tmp_path):
    (tmp_path / "file").touch()
    feed, recorder = recorded(tmp_path / "file" / "flights")
    trip(feed)
    (line,) = recorder.close()
    assert line.is_error
    assert "could not be saved: cannot write" in line.text


def test_commands_go_on_while_the_disk_hangs(tmp_path, monkeypatch):
    free, write = threading.Event(), flight_folder.write_together
    monkeypatch.setattr(flight_folder, "write_together", lambda x: free.wait(60) and write(x))
    feed, recorder = recorded(tmp_path, brake_time=0)
    feed.send()
    recorder.save()
    trip(feed)
    for _ in range(600):
        command = feed.send()
        assert recorder.tick(feed.time) == []
    assert command != [0]
    with pytest.raises(InputError, match="still being written"):
        recorder.save()
    assert not list(tmp_path.iterdir())
    free.set()
    assert [line.is_error for line in recorder.close()] == [False, False]


def test_the_default_folder_is_in_ros_home(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    assert flight_folder.FlightFolder("", 1).path == tmp_path / "idapbc"
    monkeypatch.delenv("ROS_HOME")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert flight_folder.FlightFolder("", 1).path == tmp_path / ".ros/idapbc"
