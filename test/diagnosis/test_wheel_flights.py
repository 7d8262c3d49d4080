"""Explaining the flights of a robot on wheels, with 2° of play and a noisy IMU."""

import numpy as np
import pytest
from support import quick, shipped, spec_of

from benchmarks.wheel_failures import FAULTS, Scene, failure, fly, names
from benchmarks.wheel_fits import true_spec
from idapbc_ros._cli.main import main
from idapbc_ros._diagnosis.explanation import explain
from idapbc_ros._diagnosis.flight import read_flight


def scene_of(folder, **more):
    plant = shipped("two_wheeler")._blueprint.design.plant
    return Scene(spec_of("two_wheeler"), plant, folder, np.random.default_rng(0), **more)


@pytest.mark.parametrize("fault", ["gyro", "pushed", "slipping"])
def test_a_fault_is_named_first(tmp_path, fault):
    file = failure(spec_of("two_wheeler"), shipped("two_wheeler"), fault, 0, tmp_path)
    first = explain(read_flight(file)).findings[0]
    assert names(first, fault), first
    assert first.likely


def test_the_command_says_which_parameters_to_change(tmp_path, capsys):
    signs = np.array([-1, -1, 1, 1, 1, 1, 1])
    file = fly(scene_of(tmp_path, signs=signs), shipped("two_wheeler"))
    assert main(["explain", str(file), "-o", str(tmp_path / "out")]) == 0
    assert (
        "wheels.left_wheel.sign to -1 and wheels.right_wheel.sign to -1" in capsys.readouterr().out
    )
    assert sorted(each.suffix for each in (tmp_path / "out").iterdir()) == [".png", ".xml"]


def test_without_an_accelerometer_the_model_still_finds_reversed_motors(tmp_path):
    signs = np.array([1, 1, 1, 1, 1, -1, -1])
    flight = read_flight(fly(scene_of(tmp_path, signs=signs), shipped("two_wheeler")))
    for axis in "xyz":
        flight.columns[f"imu:a{axis}"][:] = 0
    assert "the motor 'left_wheel' and the motor" in explain(flight).findings[0].summary


@pytest.mark.slow
def test_a_robot_that_drives_well_gets_no_finding(tmp_path):
    file = fly(scene_of(tmp_path, speed=0.8), shipped("two_wheeler"), must_trip=False)
    explanation = explain(read_flight(file))
    assert explanation.findings == []
    assert explanation.model_fits


@pytest.mark.slow
def test_every_fault_of_a_geared_robot_is_named_first(tmp_path):
    controller = quick(true := true_spec(1, tmp_path))
    for fault in FAULTS:
        file = failure(true, controller, fault, 1, tmp_path / fault)
        assert names(explain(read_flight(file)).findings[0], fault), fault
