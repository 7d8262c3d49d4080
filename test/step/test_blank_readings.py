"""A driver that reports 0.0 until its first message, in closed loop with the hardware settings."""

import numpy as np
import pytest
from feed import Feed, Loop

from idapbc_ros._step.settings import ON_HARDWARE

# With this calibration, a reading of zero is a pole near upright.
OFFSET = 0.1
RIG = ON_HARDWARE | {"joints.hinge.offset": OFFSET}


def late_driver(samples, joints=(0, 1), speeds=True):
    """Return readings in which these joints are 0.0 for the first samples."""
    count = iter(range(10**9))

    def sense(q, qd):
        q, qd = q - [0, OFFSET], qd.copy()
        if next(count) < samples:
            q[list(joints)] = qd[list(joints)] = 0
        return q, qd if speeds else [np.nan] * 2

    return sense


@pytest.mark.parametrize("swing_up", [False, True])
@pytest.mark.parametrize("joints", [(0, 1), (1,)], ids=["all", "the pole alone"])
def test_no_motor_moves_before_the_drivers_first_message(joints, swing_up):
    sense = late_driver(500, joints)
    loop = Loop("cartpole", [0.02, np.pi, 0, 0], RIG | {"swing_up": swing_up}, sense=sense).run(1)
    assert np.abs(loop.commands).max() == 0
    assert "'hinge' has only ever read exactly 0" in loop.runner.reason


@pytest.mark.parametrize("relaxed", [{"sensor_check": False}, {"engage": "catchable"}], ids=str)
def test_without_the_hardware_settings_it_pushes_a_robot_that_hangs(relaxed):
    loop = Loop("cartpole", [0, np.pi, 0, 0], RIG | relaxed, sense=late_driver(500)).run(1)
    assert np.abs(loop.commands).max() > 5


@pytest.mark.parametrize("speeds", [True, False])
def test_the_node_swings_up_once_the_driver_speaks(speeds):
    feed = Feed("cartpole", RIG | {"swing_up": True})
    states = feed.drive([0, np.pi, 0, 0], 10, late_driver(250, speeds=speeds))
    assert np.abs(states[:250, 0]).max() < 1e-9
    assert feed.machine.count("trips") == 0
    assert feed.machine.reason == "engaged"
    assert np.cos(states[-1, 1]) > 0.999


def test_the_first_message_is_not_taken_for_motion():
    runner = Loop("cartpole", np.zeros(4), RIG).runner
    for reading in [0.0] * 100 + [-0.01] * 3:
        runner.step([0, reading], None, 0.002)
        assert np.abs(runner._machine.values["velocity"]).max() < 0.05


def test_encoders_that_read_zero_when_hanging_still_start_a_swing():
    rig = ON_HARDWARE | {"joints.hinge.offset": np.pi, "swing_up": True}
    loop = Loop("cartpole", [0, np.pi, 0, 0], rig, sense=lambda q, qd: ([0, 0], [0, 0]))
    assert loop.run(0.1).runner.mode == "swinging"


@pytest.mark.parametrize("name", ["cartpole", "furuta", "ballbeam"])
def test_a_perfect_robot_that_stands_upright_is_caught_when_it_is_touched(name):
    loop = Loop(name, np.zeros(4), ON_HARDWARE).run(0.5)
    assert loop.error() < 1e-6
    assert loop.push([0, 0, 0.02, 0.02]).run(5).runner.mode == "engaged"
    assert loop.error() < 0.01
