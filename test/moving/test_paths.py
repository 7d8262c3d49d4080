"""Following paths in MuJoCo, and refusing those that the robot cannot keep."""

import re

import numpy as np
import pytest
from feed import Loop
from journeys import Journey, gantry, smooth, with_plant

from idapbc_ros import InputError

TIMES = np.linspace(0, 5, 51)
PATH = {"travel": 3 * smooth(TIMES, 5)}


def load_of(journey):
    travel, sway = journey.positions.T
    return travel - 1.5 * np.sin(sway)


@pytest.mark.parametrize("points", [51, 2501])
@pytest.mark.parametrize(
    "flaws", [{}, {"delay": 0.004, "mass_error": 0.1}], ids=["exact", "flawed"]
)
def test_the_load_keeps_to_a_smooth_path(points, flaws):
    journey, times = Journey("crane", **flaws), np.linspace(0, 5, points)
    journey.runner.follow(times, {"travel": 3 * smooth(times, 5)})
    journey.finish()
    assert np.abs(load_of(journey) - 3 * smooth(journey.times, 5)).max() < 0.01 * 3
    assert np.abs(journey.positions[journey.times >= 5, 1]).max() < (0.01 if flaws else 0.005)
    assert journey.largest_jump < 0.03


def test_a_gantry_carries_its_load_around_a_circle():
    journey, times = Journey(gantry()), np.linspace(0, 6, 121)

    def circle(times):
        angle = 2 * np.pi * smooth(times, 6)
        return 0.3 * np.array([np.sin(angle), 1 - np.cos(angle)])

    journey.runner.follow(times, dict(zip("xy", circle(times), strict=True)))
    x, y, sway_x, sway_y, _ = journey.finish().positions.T
    load = np.array([x - 0.8 * np.sin(sway_x) * np.cos(sway_y), y + 0.8 * np.sin(sway_y)])
    assert np.abs(load - circle(journey.times)).max() < 0.006
    assert np.abs(sway_x).max() > 0.05


def test_a_path_may_name_the_joint_that_gives_way():
    journey = Journey("pendubot")
    journey.runner.follow(TIMES, {"elbow": 0.5 * smooth(TIMES, 5)})
    assert journey.finish().positions[-1] == pytest.approx([-0.5, 0.5], abs=2e-3)


def test_a_few_waypoints_are_passed_on_time_from_where_the_robot_is():
    journey = Journey("crane")
    journey.runner.follow([3, 4, 8], {"travel": [1, 1, 0.2], "sway": [0.001, 0, 0]})
    load = load_of(journey.finish())
    assert np.interp([3, 3.5, 4, 8], journey.times, load) == pytest.approx(
        [1, 1, 1, 0.2], abs=0.005
    )
    assert load.max() < 1.005


def test_a_path_that_is_given_before_the_first_step_is_followed():
    loop = Loop("crane", np.zeros(4))
    loop.runner.follow(TIMES, PATH)
    assert loop.run(2.5).states[-1, 0] == pytest.approx(1.5, abs=0.02)


def test_a_path_does_not_wait_for_a_robot_that_is_down():
    loop = Loop("cartpole", [0, np.pi, 0, 0])
    loop.runner.follow([4], {"slider": [1]})
    assert not loop.run(1).runner.moving
    loop.rig.physics.state = np.zeros(4)
    assert loop.run(2).states[-1] == pytest.approx(0, abs=1e-6)


def test_a_new_path_takes_over_with_no_jump():
    journey = Journey("crane")
    journey.runner.follow(TIMES, PATH)
    journey.run(2).runner.follow([5], {"travel": [0.5]})
    assert journey.finish().positions[-1] == pytest.approx([0.5, 0], abs=1e-3)
    assert journey.largest_jump < 0.06


@pytest.mark.parametrize("moment", [0.5, 1.5, 2.5])
def test_a_path_can_be_stopped_or_left_for_a_move(moment):
    stopped, moved = Journey("crane"), Journey("crane")
    for journey in (stopped, moved):
        journey.runner.follow(TIMES, PATH)
        journey.run(moment)
    stopped.runner.stop()
    moved.runner.move({"travel": 0.1})
    assert stopped.finish().positions[-1, 0] < 3 * smooth(moment + 1.1, 5)
    assert stopped.states[-1, 1:] == pytest.approx(0, abs=2e-3)
    assert moved.finish().positions[-1] == pytest.approx([0.1, 0], abs=2e-3)
    assert max(stopped.largest_jump, moved.largest_jump) < 0.06


def test_after_a_trip_the_target_is_where_the_path_broke_off():
    journey = Journey("crane")
    journey.runner.follow(TIMES, PATH)
    journey.run(1).runner.step([np.nan, 0], None, 0.2)
    journey.run(0.1)
    assert journey.runner._machine.values["joint_target"] == pytest.approx(
        [3 * smooth(1, 5), 0], abs=0.01
    )


def test_a_refusal_names_the_time_and_the_limit():
    """This path passes 0.5 m/s after 3.34 s. The trolley does so a little later."""
    times, slow = np.linspace(0, 10, 101), with_plant("crane", motion={"speed": {"travel": 0.5}})
    with pytest.raises(
        InputError, match=r"'travel' would need a speed of 0\.5.*allows 0\.5"
    ) as refusal:
        Journey(slow).runner.follow(times, {"travel": 3.4 * smooth(times, 10)})
    assert 3.3 < float(re.search(r"at (\S+) s", str(refusal.value))[1]) < 3.6


@pytest.mark.parametrize(
    ("times", "positions", "cause"),
    [
        ([1, 2], {"travel": [0, np.nan]}, "'travel' must be finite, not nan at point 1"),
        ([1, np.inf], {"travel": [0, 1]}, "the times must be finite"),
        ([1, 2], {"trolley": [0, 1]}, "unknown joint 'trolley'"),
        ([2, 1], {"travel": [0, 1]}, "must rise, but 1 s follows 2 s"),
        ([1, 1], {"travel": [0, 1]}, "must rise"),
        ([-1, 5], {"travel": [0, 1]}, "at -1 s: the times must rise, from 0"),
        ([4000], {"travel": [1]}, "at most 3600 s"),
        ([1, 2], {"travel": [0]}, "a position for each of the 2 times"),
        ([], {"travel": []}, "from 1 to 10000 times"),
        (np.arange(10_001.0), {"travel": np.zeros(10_001)}, "not 10001"),
        (
            [5, 30],
            {"travel": [1, 3.9]},
            r"at 30 s: the target of 'travel' must be from -0.45 to 3.6",
        ),
        ([5], {"sway": [0.2]}, "'sway' cannot move"),
        ([0, 9], {"travel": [2, 2]}, r"refused at 0\S* s"),
        ([0.5], {"travel": [3]}, "would need"),
    ],
)
def test_a_bad_path_is_refused_and_changes_nothing(times, positions, cause):
    journeys = [Journey("crane") for _ in range(2)]
    for journey in journeys:
        journey.runner.follow(TIMES, PATH)
        journey.run(0.3)
    with pytest.raises(InputError, match=cause):
        journeys[0].runner.follow(times, positions)
    assert (journeys[0].run(0.5).commands == journeys[1].run(0.5).commands).all()


def test_a_latched_robot_takes_no_path():
    journey = Journey("crane", {"latch": True})
    journey.runner.step([np.nan, 0], None, 0.2)
    with pytest.raises(InputError, match="needs a robot that is balancing"):
        journey.runner.follow(TIMES, PATH)
