"""Life on a floor: the hardware settings, a noisy six-axis IMU and 2° of play, on contacts."""

import functools

import numpy as np
import pytest
from support import ROOT, quick, shipped

from benchmarks import wheels
from benchmarks.two_wheelers import Floor, random_two_wheeler, steadying, wall
from idapbc_ros import load_controller, simulate

STEP = "idapbc_ros._step"
slow = pytest.mark.slow


def bundled():
    return shipped("two_wheeler")


def without(monkeypatch, rule, value):
    """The bundled robot, with its step built afresh."""
    monkeypatch.setattr(f"{STEP}.{rule}", value)
    return load_controller(ROOT / "config/controllers/two_wheeler.json")


@functools.cache
def geared():
    return quick(ROOT / "test/robots/gear_drag.yaml")


def test_a_gearbox_drags_without_using_up_the_grip(tmp_path):
    geared().save(tmp_path / "geared.json")
    floor = Floor(load_controller(tmp_path / "geared.json"), play=0).run(4, (0.5, 0))
    assert not floor.trouble
    assert floor.states[-500:, 3].mean() == pytest.approx(0.5, rel=0.03)
    assert np.abs(floor.efforts[-250:].mean(axis=0)).min() > floor.design.plant.base.traction
    assert np.abs(floor.efforts).max() <= 2


def test_with_a_load_on_a_slope_it_holds_its_place_and_its_speed():
    standing, driving = wheels.place_on_a_slope(bundled(), uphill=True)
    assert standing.passed, standing
    assert driving.passed, driving


def test_it_follows_a_path_followers_commands_and_stops_within_what_it_states():
    assert (outcome := wheels.following(bundled(), seconds=6)).passed, outcome
    assert (outcome := wheels.stopping(bundled())).passed, outcome
    assert outcome.value > 0.6


def test_the_lean_comes_before_the_speed():
    floor = Floor(bundled(), play=0, gyro_bias=0).run(1).run(1.5, (0.5, 0))
    _, _, pitch, speed, _, _ = (floor.states[500:] - floor.rig.rest).T
    assert speed[: np.argmax(pitch > 0.02)].max() < 0.02
    assert speed.max() < 0.55


@pytest.mark.parametrize(
    ("parameters", "command", "kept"),
    [
        ({"linear.x.max_velocity": 1.3, "max_speed": 0.2}, (9, 0), (1.3, 0)),
        ({"linear.x.min_velocity": -0.2}, (-1, 0), (-0.2, 0)),
        ({"angular.z.max_velocity": 0.5}, (0.4, 1), (0.2, 0.5)),
        ({"linear.x.max_acceleration": 0.1, "angular.z.max_acceleration": 0.2}, (1, 1), (0.2, 0.4)),
    ],
)
def test_the_limits_take_diff_drive_controllers_names(parameters, command, kept):
    floor = Floor(bundled(), parameters, play=0).run(2.4, command)
    assert floor.states[-50:, 3:5].mean(axis=0) == pytest.approx(kept, abs=0.04)


def test_it_can_slow_down_harder_than_it_speeds_up():
    floor = Floor(bundled(), {"max_acceleration": 0.4, "linear.x.max_deceleration": -1.5}, play=0)
    assert floor.run(1.3, (1, 0)).states[-1, 3] == pytest.approx(0.38, abs=0.05)
    assert abs(floor.run(1.1, (0, 0)).states[-1, 3]) < 0.04


def test_a_target_that_is_given_at_the_start_is_driven_to():
    floor = Floor(bundled(), {"joints.travel.target": 0.3, "target_speed": 0.2}, play=0).run(4)
    assert floor.states[-1, 0] == pytest.approx(0.3, abs=0.02)


def lifted_and_set_down(parameters):
    floor = Floor(bundled(), parameters).run(0.5).carry(0.6, rising=0.1, tipping=0.1)
    assert "lifted" in floor.runner.last_trip
    return floor.carry(0.6, rising=-0.1, tipping=-0.05)


def test_lifted_its_wheels_stay_slow():
    assert (outcome := wheels.lifted(bundled())).passed, outcome


def test_reset_after_a_lift_it_waits_for_the_hand():
    floor = lifted_and_set_down({}).carry(0.6)
    assert floor.runner.mode == "latched"
    floor.runner.reset()
    assert set(floor.carry(0.8).modes[-400:]) == {"waiting"}
    assert "let go" in floor.runner.reason
    assert set(floor.run(2).modes[-700:]) == {"engaged"}


def test_with_restart_it_starts_again_after_a_lift_and_after_a_fall():
    floor = lifted_and_set_down({"restart": True}).carry(0.6)
    assert floor.runner.mode == "waiting"
    assert set(floor.run(2).modes[-700:]) == {"engaged"}
    floor.touch(lambda *_: np.array([1.0, 0, 0])).run(0.3).touch(None).run(1.5)
    assert floor.runner.mode == "waiting"
    assert abs(floor.states[-1, 2]) > 1
    floor.carry(1.5, tipping=-floor.states[-1, 2] / 1.5).carry(1)
    assert set(floor.modes[-1200:]) == {"waiting"}
    assert set(floor.run(2).modes[-500:]) == {"engaged"}


def test_restart_forgives_no_sensor_fault():
    floor = Floor(bundled(), {"restart": True}, freeze={"left_wheel": 0.5}).run(3, (0, 1))
    assert floor.runner.mode == "latched"


def leaning_on_a_wall(controller):
    """Return the trouble, and the lean once the command has ended."""
    floor = Floor(controller).run(1.5, (0.4, 0)).touch(wall).run(2.5, (0.4, 0)).run(4)
    return floor.trouble, abs(floor.states[-250:, 2].mean() - floor.rig.rest[2])


def test_blocked_it_gives_way():
    trouble, lean = leaning_on_a_wall(bundled())
    assert not trouble
    assert lean < 0.1


@slow
def test_without_giving_way_it_leans_on_the_wall(monkeypatch):
    trouble, lean = leaning_on_a_wall(without(monkeypatch, "references.stall._HELD", -1e9))
    assert trouble or lean > 0.3


@slow
def test_without_easing_off_lifted_wheels_run_away(monkeypatch):
    outcome = wheels.lifted(without(monkeypatch, "bases.slip.Slip.ease_off", lambda _: None))
    assert outcome.value > 0.5


@slow
def test_a_zero_error_beyond_trims_bound_does_not_roll_it_away(monkeypatch):
    def rolled(controller):
        floor = Floor(controller, {"engage": "envelope"}, zero_error={"pitch": 0.38}).run(22)
        return np.inf if floor.trouble else np.ptp(floor.states[-4000:, 0])

    assert rolled(bundled()) < 0.15
    assert rolled(without(monkeypatch, "references.stall._FURTHEST", 1e9)) > 0.3


@slow
def test_it_bears_a_push_and_a_hand_that_holds_it_from_the_start():
    floor = Floor(bundled()).touch(lambda moved, speed: steadying(moved - (0.2, 0, 0), speed))
    floor.run(3).touch(None).run(2).touch(lambda *_: np.array([0.1, 0, 0])).run(2)
    assert not floor.touch(None).run(3).trouble
    assert abs(floor.states[-250:, 3].mean()) < 0.03


@slow
@pytest.mark.parametrize("seed", [None, 0, 1, 2], ids=["bundled", "torque", "voltage", "stepper"])
def test_the_benchmarks_trials(seed, tmp_path):
    controller = bundled() if seed is None else quick(random_two_wheeler(seed, tmp_path))
    outcomes = [
        *wheels.place_on_a_slope(controller, uphill=False),
        wheels.over_a_sill(controller),
        wheels.following(controller, seconds=10),
        wheels.lifted(controller),
    ]
    assert all(each.passed for each in outcomes), outcomes


@pytest.mark.parametrize("flaws", [{"payload": 0.3, "play": 0.012}, {"base_tilt": 0.2}], ids=str)
def test_a_run_is_judged_from_the_lean_that_its_load_or_its_slope_needs(flaws):
    controller = shipped("two_wheeler")
    run = simulate(controller, start={"pitch": 0}, duration=8, flaws=flaws)
    assert abs(run.position[-1, 2] - controller.equilibrium[2]) > 0.1 * controller.envelope[2]
    assert run.outcome.startswith("balanced")
