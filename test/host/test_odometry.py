"""The odometry and the frames, against MuJoCo's true poses."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from feed import ImuLoop
from frame_tree import chained, tree_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import ROOT, edited, random_two_wheeler, shipped, spec_of, write

from idapbc_ros import InputError
from idapbc_ros._host import odometry
from idapbc_ros._host.frames import Frames, links_of
from idapbc_ros._host.odometry import Odometry
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import plan_parts, plugins
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rolling_physics import on_two_wheels
from idapbc_ros._step import settings
from idapbc_ros._step.bases.odometry import MULTIPLIERS

BODY = '<link name="base_link">'


def plant_with(folder, link="", kind="fixed", parent="", child="base_link"):
    """The bundled robot, with one more link."""
    added = link and (
        f'<link name="{link}"/><joint name="more" type="{kind}"><parent link="{parent or link}"/>'
        f'<child link="{child}"/><origin xyz="0.1 0 0.06" rpy="0 0 1"/></joint>'
    )
    urdf = edited((ROOT / "urdf/two_wheeler.urdf").read_text(), (BODY, added + BODY))
    spec = spec_of("two_wheeler", robot=str(write(folder / "robot.urdf", urdf)))
    return load_spec(spec).plant, ElementTree.fromstring(urdf)


@pytest.mark.parametrize("seed", range(4))
def test_each_link_is_where_mujoco_has_it_and_moves_as_fast(tmp_path, seed):
    """These robots' roots are off the axle, and their IMUs' links are turned."""
    spec = random_two_wheeler(seed, tmp_path)
    if seed % 2:  # Forward is then −x.
        spec["wheels"] |= {"left": "starboard", "right": "port"}
    plant = load_spec(spec).plant
    physics, graph = on_two_wheels(plant, 0.001, Flaws()), odometry.graph(plant)
    physics.state = state = np.random.default_rng(seed).uniform(-1, 1, 6)
    mujoco, model, data = physics._mujoco, physics.model, physics.data
    mujoco.mj_forward(model, data)
    for name, root_first in (("body", False), ("imu", True)):
        given = [*physics.place, *state[1:3]], state[3:], 0, 1, links_of(plant)[name], root_first
        pose, twist, _, upper, lower = (np.ravel(each) for each in graph(*given))
        body, true = data.body(name), np.zeros(6)
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_XBODY, body.id, true, 1)
        assert pose[:3] == pytest.approx(body.xpos)
        assert Rotation.from_quat(pose[3:]).as_matrix().ravel() == pytest.approx(body.xmat)
        assert twist == pytest.approx(np.roll(true, 3))
        first, second = ("body", "level") if root_first else ("level", "body")
        tree = tree_of([("odom", first, upper), (first, second, lower)])
        (place, turn), (floor, level) = chained(tree, "body"), chained(tree, "level")
        assert place == pytest.approx(data.body("body").xpos)
        assert turn.as_matrix().ravel() == pytest.approx(data.body("body").xmat)
        assert floor == pytest.approx([*physics.place, 0])
        assert level.as_rotvec() == pytest.approx([0, 0, state[1]])


DESCRIPTIONS = {
    "plain": ({}, "base_footprint", "base_link"),
    "footprint as root": ({"link": "base_footprint"}, "level_base_footprint", "base_footprint"),
    "footprint as leaf": (
        {"link": "base_footprint", "parent": "base_link", "child": "base_footprint"},
        "level_base_footprint",
        "base_link",
    ),
    "floating": ({"link": "world", "kind": "floating"}, "base_footprint", "base_link"),
    "welded": ({"link": "world"}, "base_footprint", "base_link"),
}


@pytest.mark.parametrize("case", DESCRIPTIONS)
def test_no_frame_gets_two_parents_whatever_is_named(tmp_path, case):
    edits, footprint, root = DESCRIPTIONS[case]
    plant, urdf = plant_with(tmp_path, **edits)
    usual = Frames.of(plant, settings.resolve_all(plant, {}), "")
    assert (usual.child, usual.root, usual.root_first) == (footprint, root, False)
    design = replace(shipped("two_wheeler")._blueprint.design, plant=plant)
    launch = {"rviz": False, "params_file": "", "namespace": ""}
    for description in (urdf, plan_parts.drawing(design)):
        text = plan_parts.showing(launch, design, description)[0].parameters["robot_description"]
        joints = ElementTree.fromstring(text).findall("joint")
        fixed = [(x.find("parent").get("link"), x.find("child").get("link"), 0) for x in joints]
        for named in ("", "base_footprint", "base_link", "imu_link", "floor"):
            frames = Frames.of(plant, settings.resolve_all(plant, {"base_frame_id": named}), "")
            first, second = (frames.footprint, root)[:: -1 if frames.root_first else 1]
            tree = tree_of([*fixed, ("odom", first, 0), (first, second, 0)])
            assert {parent for parent, _ in tree.values()} - tree.keys() == {"odom"}
            assert frames.child == (named or footprint)
            assert {frames.child, "left_tyre"} <= tree.keys()


def parents(**given):
    runner = shipped("two_wheeler").start(given)
    runner.step([0, 0, 0], [0, 0, 0], 0.002)
    report = Odometry(runner._machine, "/fleet/one").report(0.0)
    return report.child_frame, [(parent, child) for parent, child, _ in report.transforms]


def test_a_filter_can_be_the_parent_of_either_frame():
    assert parents(enable_odom_tf=False)[1] == [("base_link", "base_footprint")]
    named = parents(enable_odom_tf=False, base_frame_id="base_footprint")
    assert named[1] == [("base_footprint", "base_link")]


@pytest.mark.parametrize(
    ("given", "prefix"),
    [
        ({"tf_frame_prefix": "~"}, "fleet/one/"),
        ({"tf_frame_prefix": "/a/"}, "a/"),
        ({"odom_frame_id": "a/odom", "base_frame_id": "a/base_footprint"}, "a/"),
    ],
)
def test_a_prefix_goes_before_every_frame(given, prefix):
    odom, footprint, root = (prefix + x for x in ("odom", "base_footprint", "base_link"))
    assert parents(**given) == (footprint, [(odom, footprint), (footprint, root)])


def test_a_launch_gives_the_prefix_to_the_description_and_the_lists_to_the_plugin(tmp_path):
    own = {"tf_frame_prefix": "~", "pose_covariance_diagonal": [1, 2, 3, 4, 5, 1e-3]}
    file = write(tmp_path / "p.yaml", {"/**": {"ros__parameters": own}})
    values = {"rviz": True, "params_file": str(file), "namespace": "one"}
    design = shipped("two_wheeler")._blueprint.design
    publisher, rviz = plan_parts.showing(values, design, plan_parts.drawing(design))
    assert (publisher.parameters["frame_prefix"], rviz.arguments[-1]) == ("one/", "one/odom")
    section = plugins.section(values, design.plant, {}, {})
    assert section["idapbc_controller"]["ros__parameters"] == own


@given(
    st.lists(st.one_of(st.floats(), st.integers(-2, 2), st.sampled_from([True, "1"])), max_size=7)
)
def test_a_covariance_is_six_numbers_that_are_not_negative(items):
    plant, name = shipped("two_wheeler")._blueprint.design.plant, "twist_covariance_diagonal"
    for value in (items, [*items, *[0.5] * 6][:6], *items):
        numbers = isinstance(value, list) and {type(x) for x in value} <= {int, float}
        if numbers and len(value) == 6 and all(0 <= x <= 1e300 for x in value):
            assert settings.resolve_all(plant, {name: value})[name] == value
        else:
            with pytest.raises(InputError, match=name):
                settings.resolve_all(plant, {name: value})


@pytest.mark.parametrize(("rate", "count"), [(50, 100), (200, 100), (10, 20)])
def test_publish_rate_thins_the_reports(rate, count):
    runner = shipped("two_wheeler").start({"publish_rate": rate})
    runner.step([0, 0, 0], [0, 0, 0], 0.002)
    source = Odometry(runner._machine)
    assert sum(bool(source.report(0.0201 * k)) for k in range(100)) == count


def test_the_body_leans_as_it_truly_does_under_a_load_that_trim_takes_up():
    loop = ImuLoop("two_wheeler", [0, 0, -0.03, 0, 0, 0], raw=True)
    loop.rig.physics.model.body("base_link").ipos[0] += 0.008
    machine = loop.run(5).runner._machine
    tree, true = tree_of(Odometry(machine).report(0.0).transforms), loop.rig.physics.state[2]
    assert chained(tree, "base_link")[1].as_euler("ZYX")[1] == pytest.approx(true, abs=0.005)
    assert true < -0.08


@pytest.mark.parametrize("seed", range(3))
def test_the_multipliers_make_up_for_wheels_of_other_sizes(seed):
    """The true robot drives an arc at 0.4 m/s and 1 rad/s. The spec has 0.06 m and 0.22 m."""
    left, right, apart = multipliers = np.random.default_rng(seed).uniform(0.9, 1.1, 3)
    runner = shipped("two_wheeler").start(dict(zip(MULTIPLIERS, multipliers, strict=True)))
    spins = np.array([0.4 - 0.11 * apart, 0.4 + 0.11 * apart]) / 0.06 / [left, right]
    seeming = np.array([0.06 * spins.mean(), 0.06 * (spins[1] - spins[0]) / 0.22, 0])
    for count in range(501):
        runner.step(seeming * count * 0.002, seeming, 0.002)
    assert runner.odometry == pytest.approx([0.4 * np.sin(1), 0.4 * (1 - np.cos(1)), 1], abs=1e-5)
    twist = odometry.graph(runner._machine.plant)(0, seeming, 0, multipliers, 0, 0)[1]
    assert np.ravel(twist) == pytest.approx([0.4, 0, 0, 0, 0, 1])
