"""Recording on wheels, in closed loop on MuJoCo's contacts."""

import numpy as np
import pytest
from support import shipped, spec_of

from benchmarks.wheel_fits import Pair
from idapbc_ros import InputError
from idapbc_ros._host import tour


@pytest.fixture
def recording(tmp_path, monkeypatch):
    """Start one that settles and grows quickly."""
    monkeypatch.setattr(tour, "_SETTLING", 0.5)
    monkeypatch.setattr(tour, "_GROWTH", 0.3)

    def start(seconds, **flaws):
        parameters = {"record": str(tmp_path / "log.csv"), "record_time": seconds}
        return Pair(spec_of("two_wheeler"), shipped("two_wheeler"), parameters, play=0, **flaws)

    return start


def run(pair, seconds, *twist):
    for _ in range(round(500 * seconds)):
        if twist:
            pair.machine.steer(*twist)
        pair.tick()
    return pair.machine


def rows(pair):
    return np.genfromtxt(pair.machine.check.path, delimiter=",", names=True, deletechars="")


def test_it_drives_by_itself_within_its_patch_and_then_stands_and_obeys(recording):
    pair = recording(2)
    assert run(pair, 2, -1, -3).mode_name == "recording"
    assert run(pair, 0.6).reason == f"recorded 2 s in {pair.machine.check.path}"
    log = rows(pair)
    assert len(log) == pytest.approx(1000, abs=2)
    assert 0.05 < log["position:travel"].max() < pair.machine.check.patch == 0.5
    assert log["position:heading"].max() > 0.2
    # The waves of the travel are far too slow to do this to the effort.
    assert np.diff(log["effort:left_wheel"][::25], 2).std() > 0.04
    assert run(pair, 1, 0, -1).mode_name == "engaged"
    assert pair.rig.physics.state[4] < -0.5


def test_rest_ends_it_and_the_robot_stands(recording):
    pair = recording(30)
    run(pair, 1.5).rest()
    assert "asked to rest; its first 1 s are in" in run(pair, 1.5).reason
    assert pair.machine.mode_name == "engaged"
    assert not pair.machine.check.passed
    assert len(rows(pair)) == pytest.approx(500, abs=5)
    assert np.abs(pair.rig.physics.state[3:]).max() < 0.15
    with pytest.raises(InputError, match="no swing-up"):
        pair.machine.rest()


def test_a_trip_ends_it_and_a_reset_begins_another(recording):
    pair = recording(30)
    machine = run(pair, 1)
    machine.fault("a wire broke")
    assert machine.check.result.startswith("recording stopped: a wire broke")
    assert not run(pair, 0.01).command.any()
    assert len(rows(pair)) == pytest.approx(250, abs=5)
    machine.reset()
    assert not machine.check.result


def test_it_ends_where_the_robot_leaves_its_patch(recording):
    pair = recording(30)
    pair.machine.check.patch = 0.04
    assert "strayed 0.04 m" in run(pair, 2).check.result
    assert np.ptp(rows(pair)["position:travel"]) < 0.06


@pytest.mark.parametrize("steers_back", [True, False])
def test_a_robot_that_veers_with_its_speed_is_kept_driving_for_a_minute(
    tmp_path, monkeypatch, steers_back
):
    monkeypatch.setattr(tour, "_SIDLING", tour._SIDLING * steers_back)
    driver = tour.Tour(shipped("two_wheeler")._blueprint.design, tmp_path / "log.csv", 60, 0.4)
    position, twist, idle, travels = np.zeros(3), np.zeros(2), np.zeros(2), []
    while not driver.result:
        twist += (driver.twist - twist) * 0.02 / 0.2
        position[:2] += 0.02 * twist
        driver.step(np.add(position, (0, 0.6 * twist[0], 0)), np.append(twist, 0), idle, idle, 0.02)
        travels.append(position[0])
    assert (driver.passed and np.ptp(travels[-500:]) > 0.25) == steers_back
