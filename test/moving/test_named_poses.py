"""A spec's ``poses``: reading them, storing them, and holding them, with no swing."""

import functools
import json

import numpy as np
import pytest
from feed import Loop
from journeys import HARDWARE, Journey
from reference import Reference, lqr, slope
from support import ROOT, quick, shipped, spec_of, write

from idapbc_ros import DesignError, InputError, load_controller
from idapbc_ros._controller import storage
from idapbc_ros._plant.spec import load_spec

SAMPLE = ROOT / "test/formats/v3/poses"


@functools.cache
def sample():
    return load_controller(SAMPLE.with_suffix(".json"))


def test_the_sample_spec_gives_the_sample_file():
    for controller in (sample(), quick(SAMPLE.with_suffix(".yaml"))):
        design = controller._blueprint.design
        families = {name: design.family_of(name) for name in design.plant.all_poses}
        assert families == {"home": 0, "leaning": 0, "again": 0, "down": 1, "aside": 1}
        assert design.plant.poses["leaning"] == pytest.approx([0.5, -0.5])
        assert design.plant.poses["again"] == pytest.approx([0, 0])
        assert design.plant.motion == {"speed": {"shoulder": 1.0}, "lean": {"elbow": 0.2}}
        assert "only a swing leads to down" in controller._blueprint.findings.warnings[-1]


def test_a_pose_of_the_same_family_is_a_move():
    journey = Journey(sample(), HARDWARE)
    journey.runner.go("leaning")
    assert journey.finish().positions[-1] == pytest.approx([0.5, -0.5], abs=3e-3)
    assert set(journey.modes) == {"engaged"}


def test_another_family_has_its_own_lqr_and_moves_too():
    journey = Journey(sample(), HARDWARE | {"pose": "down"}, start=[np.pi, 1e-6, 0, 0])
    journey.rig.physics.state = np.array([np.pi, 0, 0, 0])
    assert np.abs(journey.run(1).commands).max() < 0.01, "a pose that cannot fall needs no probe"
    journey.runner.go("aside")
    assert journey.finish(2).positions[-1] == pytest.approx([np.pi - 0.4, 0.4], abs=3e-3)
    assert set(journey.modes) == {"engaged"}

    reference, down = Reference(spec_of("pendubot"), sample().joints), np.array([np.pi, 0])
    flow = slope(
        lambda x: np.append(x[2:4], reference.acceleration(down + x[:2], x[2:4], x[4:])),
        np.zeros(5),
    )
    expected, _ = lqr(*np.hsplit(flow, [4]), [1, 1, 3, 3, 3])
    assert sample()._blueprint.design.families[1].linear.gain == pytest.approx(expected, rel=1e-4)


def test_a_change_that_must_swing_needs_a_plan_and_the_parameter():
    for name, pose, cause in (
        (sample(), "down", "no way"),
        ("double_cartpole", "dd", "swing_up is off"),
    ):
        journey = Journey(name)
        with pytest.raises(InputError, match=f"cannot go to '{pose}': .*{cause}"):
            journey.runner.go(pose)
        assert not journey.runner.moving
    with pytest.raises(InputError, match="unknown pose 'dwon'"):
        sample().start().go("dwon")
    with pytest.raises(InputError, match="pose must be one of home"):
        shipped("crane").start({"pose": "down"})


def test_while_it_waits_any_pose_may_be_asked_for():
    loop = Loop(sample(), [np.pi, 0, 0, 0]).run(0.1)
    assert loop.runner.mode == "waiting"
    loop.runner.go("down")
    assert loop.run(0.1).runner.mode == "engaged"


@pytest.mark.parametrize(
    ("poses", "cause"),
    [
        ({"home": {"shoulder": 0}}, "the spec's own equilibrium"),
        ({"bent": {"shoulder": 0.5, "elbow": 0.5}}, "poses.bent.*not an equilibrium"),
        ({"bent": {"knee": 0.5}}, "unknown joint 'knee'"),
        ({str(i): {} for i in range(65)}, "there may be 64 poses"),
    ],
)
def test_a_bad_pose_is_refused(poses, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(spec_of("pendubot", poses=poses))


def test_a_pose_that_cannot_be_held_is_named():
    with pytest.raises(DesignError, match="the pose 'level'"):
        quick(spec_of("pendubot", poses={"level": {"shoulder": np.pi / 2, "elbow": -np.pi / 2}}))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda data: data["model"]["poses"][0][1].__setitem__(1, 0.1), "no equilibrium"),
        (lambda data: data["model"]["motion"]["speed"].update(shoulder=-1), "motion"),
        (lambda data: data["design"]["families"][0].update(poses=["other"]), "unknown one"),
        (lambda data: data["design"]["families"][0]["linear"].update(gain=[[1.0]]), "gain"),
    ],
)
def test_an_edited_file_is_refused(edit, cause, tmp_path):
    data = json.loads(SAMPLE.with_suffix(".json").read_text())
    edit(data)
    path = write(tmp_path / "edited.json", json.dumps(data | {"checksum": storage.checksum(data)}))
    with pytest.raises(InputError, match=f"damaged.*{cause}"):
        load_controller(path)
