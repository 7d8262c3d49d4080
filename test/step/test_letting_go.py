"""When the step lets go, and how it brakes. Each rule is tried in closed loop, in MuJoCo."""

import numpy as np
import pytest
from feed import Feed, Loop
from support import cartpole_spec, quick

from idapbc_ros._simulation.sampling import box

RASH = {"engage": "envelope", "latch": True}
TOO_FAR = [0, 0.6, 0, 0]


@pytest.mark.parametrize(
    "flaws", [{}, {"delay": 0.006, "mass_error": 0.1}], ids=["exact", "flawed"]
)
@pytest.mark.parametrize("side", [1, -1])
def test_the_small_cart_brakes_in_time(side, flaws):
    loop = Loop("small_cart", side * np.array(TOO_FAR), RASH, **flaws).run(3)
    braking = np.array(loop.modes) == "braking"
    assert np.abs(loop.states[:, 2]).max() > 1.8
    assert np.abs(loop.states[:, 0]).max() < 0.3
    assert (loop.commands[braking, 0] * loop.states[braking, 2]).max() <= 0
    assert 0.1 < braking.sum() / 500 <= 1
    assert loop.runner.mode == "latched"
    assert "too fast" in loop.runner.reason
    assert np.abs(loop.commands[np.flatnonzero(braking)[-1] + 1 :]).max() == 0


def test_without_the_brake_it_hits_the_stop():
    loop = Loop("small_cart", TOO_FAR, RASH | {"brake_time": 0}).run(1)
    assert loop.states[:, 0].max() > 0.3
    assert "braking" not in loop.modes


def test_a_cart_is_braked_after_a_fall_too():
    loop = Loop("cartpole", [-1.5, 1.4, -1, 4], RASH).run(3)
    assert "fell" in loop.runner.reason
    assert "braking" in loop.modes
    assert np.abs(loop.states[:, 0]).max() < 3


def test_a_heavy_pole_that_goes_on_pulling_is_allowed_for():
    starts = box(np.array([2, 1.5, 4, 4]), 32, seed=12)
    loops = [Loop("cartpole", start, RASH, delay=0.006, mass_error=0.1) for start in starts]
    reached = [np.abs(loop.run(1.6, until="latched").states[:, 0]).max() for loop in loops]
    assert sum("braking" in loop.modes for loop in loops) > 12
    assert len([position for position in reached if position >= 3]) <= 2


def test_a_law_that_brakes_as_hard_as_the_brake_is_left_alone():
    runner = Loop("cartpole", np.zeros(4), RASH).run(0.01).runner
    assert runner.step([2.6, -0.9], [4, -2], 0.002) == [-40]
    assert runner.mode == "engaged"


def braking_cart(parameters=None):
    loop = Loop("small_cart", TOO_FAR, RASH | (parameters or {})).run(1, until="braking")
    assert loop.commands[-1] == [-15]
    return loop.runner, *np.split(loop.states[-1], 2)


def test_braking_ends_in_time_even_if_the_readings_never_change():
    runner, q, qd = braking_cart({"brake_time": 0.3})
    commands = [runner.step(q, qd, 0.002)[0] for _ in range(200)]
    assert commands.count(-15) == pytest.approx(150, abs=2)
    assert commands[-40:] == [0] * 40


@pytest.mark.parametrize(
    "fault", [{"q": [np.nan, 0]}, {"qd": [np.inf, 0]}, {"dt": 0.2}, {"dt": -0.002}, {"dt": np.nan}]
)
def test_a_fault_of_the_states_ends_braking_at_once(fault):
    runner, q, qd = braking_cart()
    good = {"q": q, "qd": qd, "dt": 0.002}
    assert runner.step(**good | fault) == 0
    assert runner.step(**good) == 0
    assert runner.mode == "latched"


@pytest.mark.parametrize(
    "fault",
    [
        lambda feed: feed.wait(0.03),
        lambda feed: feed.send([0.2], [2.0], ["slide"]),
        lambda feed: feed.send((0.2, 0.5), (2.0, 0.0), stamp=0.5),
    ],
    ids=["silence", "missing joint", "stamps back"],
)
def test_a_fault_of_the_messages_takes_the_brake_off(fault):
    feed = Feed("small_cart", RASH)
    feed.send()
    assert feed.send((0.2, 0.5), (2.0, 0.0)) == [-15]
    assert fault(feed) == [0]


def test_a_reversed_motor_is_not_driven_into_the_stop_by_the_brake():
    loop = Loop("cartpole", [0, 0.05, 0, 0], RASH, motor=-1).run(3, until="latched")
    assert 0 < loop.modes.count("braking") < 100
    assert np.abs(loop.states[:, 0]).max() < 2.5


def test_it_lets_go_when_a_passive_angle_falls():
    loop = Loop("wheel", [1.0, 0, 0, 0], RASH).run(2, until="latched")
    assert "fell: 'hinge'" in loop.runner.reason
    assert loop.states[-1, 0] == pytest.approx(0.7 * np.pi, abs=0.03)
    assert loop.commands[-1] == 0


def test_it_lets_go_when_a_driven_angle_runs_away():
    """A hand holds the pole at a tilt, and the arm goes round after it."""
    loop = Loop("furuta", np.zeros(4), RASH, sense=lambda q, qd: (q, qd))
    for _ in range(1000):
        arm, _, speed, _ = loop.rig.physics.state
        loop.rig.physics.state = np.array([arm, 0.2, speed, 0])
        if loop.run(0.002).runner.mode == "latched":
            break
    assert "fell: 'motor'" in loop.runner.reason
    assert abs(loop.states[-1, 0]) == pytest.approx(0.9 * np.pi, abs=0.2)


def test_it_lets_go_when_another_coordinate_runs_away():
    loop = Loop("wheel", np.zeros(4), RASH).run(0.01).push([0, 99.9, 0, 200]).run(0.01)
    assert "fell: 'motor'" in loop.runner.reason


def test_it_lets_go_near_the_stop_of_a_passive_joint():
    loop = Loop("ballbeam", [0, 1.4, 0, 0], RASH).run(0.01).push([0, 0, 0, 4])
    assert "'slide' is near its joint limit" in loop.run(1, until="latched").runner.reason
    assert 1.9 <= loop.states[-1, 1] < 1.92


def test_simulate_fails_when_the_pole_meets_its_stop(cli, tmp_path):
    stops = ('type="continuous">', 'type="revolute"><limit lower="-0.5" upper="0.5"/>')
    quick(cartpole_spec(tmp_path, stops, effort_limits={"slider": 5})).save(tmp_path / "c.json")
    arguments = "simulate", tmp_path / "c.json", "-o", tmp_path, "--start"
    code, printed = cli(*arguments, "hinge=0.45")
    assert code == 1
    assert "'hinge' hit its joint limit" in printed
    assert "never engaged" in printed
    code, printed = cli(*arguments, "hinge=0.3", "--set", "engage=envelope", "latch=true")
    assert code == 1


@pytest.mark.parametrize(
    ("start", "reason"),
    [
        ([0.2, np.pi, 0.3, 0], "'slide' is near its joint limit"),
        ([0, np.pi, 0, 9], "moved too far"),
    ],
)
def test_the_bringup_check_stops_when_the_robot_strays(start, reason):
    loop = Loop("small_cart", start, {"bringup_check": True}).run(0.6)
    assert loop.modes[0] == "checking"
    assert loop.runner.mode == "latched"
    assert loop.runner.reason.startswith("bring-up check stopped")
    assert reason in loop.runner.reason
    assert np.abs(loop.commands[-100:]).max() == 0


def test_frozen_stamps_do_not_wind_up_the_velocity_estimate():
    for creep in (0.0, 1e-9):
        feed = Feed(settings={"latch": True})
        for _ in range(10):
            feed.send((0, 0.01), [])
        stamp = feed.time
        answers = [
            feed.send((0, 0.01 + 4e-5 * i), [], stamp=stamp + creep * i) for i in range(1, 100)
        ]
        assert max(abs(answer[0]) for answer in answers if answer) < 2.5
        assert answers[-1] in (None, [0])
        assert "time stands still" in feed.machine.reason


def test_coarse_stamps_still_give_the_right_velocity():
    feed = Feed()
    for i in range(100):
        feed.send((0, 0.0002 * i), [], stamp=1 + 0.01 * (i // 5))
    assert feed.machine.values["velocity"] == pytest.approx([0, 0.1], abs=1e-6)
