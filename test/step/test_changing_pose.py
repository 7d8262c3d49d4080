"""Swings between poses, in closed loop with MuJoCo."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import yaml
from bench_rig import BenchRig
from support import ROOT, shipped, spec_of

from benchmarks.poses import tour
from idapbc_ros import Controller

ON = {"swing_up": True}


def rig_for(name="double_cartpole", controller=None, hanging=False, parameters=ON, **flaws):
    controller = controller or shipped(name)
    start = np.zeros(2 * len(controller.joints))
    start[1] = np.pi * hanging
    return BenchRig(spec_of(name), controller, start, parameters, **flaws).run(0.05)


def directions(row):
    """Name the pose by the links' directions in the world, with ? for one that is neither."""
    heights = np.cos(np.cumsum(row[1 : len(row) // 2]))
    return "".join("u" if x > 0.99 else "d" if x < -0.99 else "?" for x in heights)


def pauses(rig):
    """Return the poses in which the robot has been nearly still, in their order."""
    rows = np.array(rig.rows)
    still = [directions(row) for row in rows[np.abs(rows[:, rig.n + 1 :]).max(axis=1) < 0.05]]
    return list(dict.fromkeys(name for name in still if "?" not in name))


def assert_arrives(rig, pose, seconds):
    end = len(rig.rows) + 500 * seconds
    while len(rig.rows) < end and rig.runner.mode != "latched":
        if rig.run(0.1).runner.mode == "engaged" and directions(rig.rows[-1]) == pose:
            break
    rig.run(0.5)
    assert rig.runner.mode == "engaged", f"to {pose}: {rig.runner.reason}"
    assert directions(rig.rows[-1]) == pose
    assert max(abs(row[0]) for row in rig.rows) < 0.9 * rig.design.plant.joint_limits[1, 0]


def test_changes_have_no_jump_in_effort_and_are_no_tries():
    rig = rig_for(parameters=ON | {"swing_tries": 1})
    for pose in ("ud", "dd", "du", "uu"):
        rig.runner.go(pose)
        assert_arrives(rig, pose, 6)
    assert np.abs(np.diff(rig.commands, axis=0)).max() < 0.05 * 60
    assert rig.runner.last_trip == ""


def test_it_leaves_from_the_centre_of_the_rail():
    rig = rig_for()
    rig.runner.move({"slider": 1.2})
    assert rig.run(5).rows[-1][0] == pytest.approx(1.2, abs=0.05)
    rig.runner.go("du")
    while rig.run(0.002).runner.mode == "engaged":
        assert len(rig.rows) < 500 * 15
    assert abs(rig.rows[-1][0]) < 0.1
    assert_arrives(rig, "du", 6)


def test_a_pose_that_is_asked_for_in_mid_swing_comes_next():
    rig = rig_for()
    rig.runner.go("du")
    assert rig.run(1).runner.mode == "swinging"
    rig.runner.go("ud")
    assert_arrives(rig, "ud", 10)
    assert pauses(rig) == ["uu", "du", "ud"]


def test_after_a_fall_it_returns_to_the_pose_that_was_asked_for():
    rig = rig_for(hanging=True, parameters=ON | {"latch": False, "sensor_check": False})
    rig.runner.go("ud")
    assert_arrives(rig, "ud", 6)
    rig.run(2).run(0.15, force=[0, 3, 0]).run(1)
    assert rig.runner.last_trip != ""
    assert_arrives(rig, "ud", 25)


@pytest.mark.parametrize(("pose", "after"), [("ud", 6), ("dd", 6), ("du", 1)])
def test_rest_works_from_any_pose_and_in_mid_swing(pose, after):
    rig = rig_for()
    rig.runner.go(pose)
    rig.run(after).runner.rest()
    assert rig.run(10).runner.reason[:7] == "at rest"
    assert directions(rig.rows[-1]) == "dd"
    assert np.abs(rig.rows[-1][3:]).max() < 0.5
    assert np.abs(np.diff(rig.commands, axis=0)).max() < 0.05 * 60


@pytest.mark.slow
def test_with_no_direct_way_it_goes_through_other_poses():
    blueprint = shipped("double_cartpole")._blueprint
    # Only the ring uu, ud, du, dd is left.
    ring = [
        [way for way in library if way.start == (goal - 1) % 4]
        for goal, library in enumerate(blueprint.plan.libraries)
    ]
    controller = Controller(replace(blueprint, plan=blueprint.plan.with_libraries(ring)))
    rig = rig_for(controller=controller, hanging=True)
    rig.runner.go("ud")
    assert_arrives(rig, "ud", 12)
    rig.runner.rest()
    assert rig.run(12).runner.reason[:7] == "at rest"
    assert pauses(rig) == ["dd", "uu", "ud", "du"]
    assert directions(rig.rows[-1]) == "dd"


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [{}, {"delay": 0.004, "mass": 1.05}], ids=["plain", "flawed"])
@pytest.mark.parametrize(("name", "count"), [("double_cartpole", 12), ("triple_cartpole", 56)])
def test_links_on_a_cart_get_up_and_make_every_change(name, count, flaws):
    names = list(yaml.safe_load((ROOT / f"config/{name}.yaml").read_text())["poses"])
    rig = rig_for(name, hanging=True, **flaws)
    trip = tour(len(names))
    assert len(set(pairwise(trip))) == count
    for goal in trip:
        rig.runner.go(names[goal])
        assert_arrives(rig, names[goal], 12)
        rig.rows.clear()
    assert rig.runner.last_trip == ""
