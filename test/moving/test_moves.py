"""Quick moves, in MuJoCo, and new orders at any moment."""

import numpy as np
import pytest
from feed import ImuLoop
from journeys import HARDWARE, Journey, gantry, with_plant
from support import ROOT, quick, shipped, spec_of

from benchmarks import moves
from idapbc_ros import Controller, InputError, load_controller
from idapbc_ros._reports.moving_text import target_bounds
from idapbc_ros._step import settings


@pytest.mark.parametrize(
    "flaws", [{}, {"delay": 0.004, "mass_error": 0.1}], ids=["exact", "flawed"]
)
def test_the_crane_takes_three_metres_in_three_seconds(flaws):
    journey = Journey("crane", **flaws)
    journey.runner.move({"travel": 3})
    assert journey.runner.moving
    assert journey.finish().settled_after([3, 0], [0.03, 0.01]) <= 3.1
    assert journey.top_speeds[0] <= 1.05 * 1.5
    assert journey.widest_leans[1] <= 1.05 * 0.3
    assert set(journey.modes) == {"engaged"}
    assert journey.largest_jump < 0.03


@pytest.mark.parametrize(
    "seed", [2001, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2000, 2002, 2003))]
)
def test_a_random_robot_is_near_the_least_time(seed, tmp_path):
    result = moves.random_move(tmp_path, seed)
    assert 0.95 < result.seconds / result.least <= 1.5
    assert result.past <= 1.05
    assert result.flawed_seconds < 3 * result.seconds


def test_the_axes_of_a_gantry_arrive_together_on_a_straight_line():
    journey, goal = Journey(gantry()), np.array([0.8, -0.4, 0, 0, -0.3])
    journey.runner.move({"x": 0.8, "y": -0.4, "rope": -0.3})
    x, y, sway_x, sway_y, rope = journey.finish().positions.T
    length = 0.8 - rope
    load = np.array(
        [x - length * np.sin(sway_x) * np.cos(sway_y), y + length * np.sin(sway_y), rope]
    )
    assert np.ptp(load.T / goal[[0, 1, 4]], axis=1).max() < 0.03
    assert journey.settled_after(goal, 0.005) < 3


@pytest.mark.parametrize("moment", [0.01, 0.3, 0.9, 1.5, 2.4])
@pytest.mark.parametrize("goal", [0.0, 1.7, 3.5])
def test_a_new_order_may_come_at_any_moment(moment, goal):
    journey = Journey("crane")
    journey.runner.move({"travel": 3})
    journey.run(moment).runner.move({"travel": goal})
    assert journey.finish().settled_after([goal, 0], 0.005) < moment + 5
    assert journey.top_speeds[0] <= 1.05 * 1.5
    assert journey.widest_leans[1] <= 1.05 * 0.3
    assert journey.largest_jump < 0.06


@pytest.mark.parametrize(("moment", "furthest"), [(0.2, 1.0), (3.0, 2.2)])
def test_a_stop_holds_the_place_where_it_ends(moment, furthest):
    journey = Journey("crane", {"move_speed": 0.3})
    journey.runner.move({"travel": 3.5})
    journey.run(moment).runner.stop()
    end = journey.finish().positions[-1]
    assert 0.01 < end[0] < furthest
    assert journey.run(2).positions[-1] == pytest.approx([end[0], 0], abs=1e-3)
    assert journey.largest_jump < 0.03


def test_a_move_that_was_never_begun_leaves_nothing_behind():
    journey = Journey(Controller(shipped("crane")._blueprint.for_small_board(single=True)))
    journey.runner.move({"travel": 3})
    journey.run(0.004).runner._machine.aim("travel", 1)
    journey.run(3).runner.move({"travel": 3})
    assert journey.finish().positions[-1] == pytest.approx([3, 0], abs=2e-3)
    assert np.abs(np.diff(journey.equilibria, axis=0)).max() < 0.005


def test_a_stream_of_orders_is_followed():
    journey = Journey("crane")
    for goal in np.linspace(0, 2, 200):
        journey.runner.move({"travel": goal})
        journey.run(0.02)
    assert journey.positions[-1, 0] > 0.8
    assert journey.finish().positions[-1] == pytest.approx([2, 0], abs=2e-3)


@pytest.mark.parametrize("name", ["double_cartpole", "pendubot", "furuta"])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]
)
def test_random_orders_topple_nothing_however_generous_the_limits(name, seed):
    joints, random = shipped(name).joints, np.random.default_rng(seed)
    generous = {"speed": dict.fromkeys(joints, 50.0), "lean": dict.fromkeys(joints, 0.8)}
    journey = Journey(with_plant(name, motion=generous), delay=0.004, mass_error=0.1)
    for seconds in random.choice([0.3, 1, 3], 10):
        if random.random() < 0.2:
            journey.runner.stop()
        else:
            bounds = target_bounds(journey.design)[:, 0].clip(-4, 4)
            journey.runner.move({joints[0]: random.uniform(*bounds)})
        journey.run(seconds)
    assert set(journey.finish().modes) == {"engaged"}
    assert journey.largest_jump < 0.2


def test_a_move_to_the_end_of_a_rail_keeps_clear_of_the_stop(monkeypatch):
    """To stop its pole, the cart must pass its goal."""

    def trip():
        brisk = with_plant("cartpole", motion={"lean": {"hinge": 0.6}, "speed": {"slider": 3}})
        journey = Journey(brisk, start=np.array([1.5, 1e-6, 0, 0]))
        journey.runner.move({"slider": 2.69})
        return journey.run(6).runner.last_trip

    assert trip() == ""
    monkeypatch.setattr("idapbc_ros._step.moving.rehearsal._MARGINS", -1e6)
    monkeypatch.setattr("idapbc_ros._step.moving.rehearsal._BRAKING", 1e6)
    assert "joint limit" in trip()


def test_on_hardware_a_move_is_cautious():
    journey = Journey("crane", settings.ON_HARDWARE)
    journey.runner.move({"travel": 2})
    assert journey.finish().positions[-1] == pytest.approx([2, 0], abs=2e-3)
    assert 0.2 * 1.5 < journey.top_speeds[0] <= 0.31 * 1.5
    assert np.abs(journey.commands).max() < 0.3 * 60


def test_a_rig_with_volts_delay_and_coarse_encoders_moves():
    journey = Journey("desktop", HARDWARE, sense=lambda q, qd: (q, None)).run(1)
    journey.runner.move({"motor": 1})
    assert journey.finish(2).settled_after([1, 0], [0.05, 0.03]) < 3
    assert set(journey.modes[-1000:]) == {"engaged"}


def test_a_cart_that_takes_speeds_moves():
    drive = {"drives": {"slider": {"command": "velocity"}}, "velocity_limits": {"slider": 1.0}}
    journey = Journey(quick(spec_of("cartpole", **drive)))
    journey.runner.move({"slider": 1.5})
    assert journey.finish().settled_after([1.5, 0], [0.015, 0.01]) < 3.5
    assert np.abs(journey.commands).max() <= 1.0


def test_dry_friction_on_the_pole_is_rehearsed_too():
    """This one's is a fifth of its greatest torque from gravity."""
    journey = Journey(load_controller(ROOT / "test/formats/v2/every_rig_key.json")).run(0.2)
    journey.runner.move({"cart": 2.1})
    assert journey.run(4).runner.last_trip == ""
    assert journey.positions[-1, 1] > 0.05


def test_a_trip_ends_the_order_and_the_glide_takes_over():
    journey = Journey("crane")
    journey.runner.move({"travel": 3})
    assert journey.run(0.8).runner.step([np.nan, 0], None, 0.2).tolist() == [0]
    assert "timeout" in journey.runner.last_trip
    journey.rig.physics.state = np.array([0.4, 0, 0, 0])
    journey.run(2)
    assert (journey.runner.mode, journey.runner.moving) == ("engaged", False)
    assert np.diff(journey.equilibria[-500:], axis=0)[:, 0] == pytest.approx(0.05 / 500)


def test_an_order_waits_until_the_robot_balances():
    journey = Journey("cartpole", start=[0, 3, 0, 0])
    journey.runner.move({"slider": 1})
    assert not journey.run(0.2).commands.any()
    journey.rig.physics.state = np.zeros(4)
    assert journey.finish().positions[-1] == pytest.approx([1, 0], abs=5e-3)


def test_a_robot_on_wheels_moves_until_it_is_driven():
    loop = ImuLoop("two_wheeler", np.zeros(6)).run(0.5)
    loop.runner.move({"travel": 1})
    assert loop.run(4).states[-1, 0] == pytest.approx(1, abs=0.02)
    loop.runner.move({"travel": 9})
    loop.run(1).run(4, drive=(0, 0.5))
    assert (loop.runner.mode, loop.runner.moving) == ("engaged", False)
    assert loop.states[-1, 3:5] == pytest.approx([0, 0.5], abs=0.02)


def test_a_spec_states_its_motion():
    for motion, cause in (
        ({"speed": {"slider": 0}}, "motion.speed.slider"),
        ({"lean": {"pole": 0.1}}, "unknown joint 'pole'"),
        ({"sped": {}}, "did you mean 'speed'"),
    ):
        with pytest.raises(InputError, match=cause):
            quick(spec_of("cartpole", motion=motion))
