"""Inputs for which a confident answer would be a wrong one."""

import json

import numpy as np
import pytest
from support import CARTPOLE, cartpole_spec, joint, link, quick, robot, shipped, spec_of, write

from idapbc_ros import InputError
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.summary import margin_texts

RAIL = ('"-3" upper="3"', '"0" upper="0.8"')
TOP = CARTPOLE[CARTPOLE.index("<robot") :].split(">")[0] + ">"


def test_a_rail_that_starts_at_zero_keeps_its_stop(tmp_path):
    spec = load_spec(cartpole_spec(tmp_path, RAIL))
    assert spec.plant.equilibrium[0] == 0.4
    assert spec.plant.joint_limits[:, 0].tolist() == [0, 0.8]
    assert "midway" in spec.notes[0]
    with pytest.raises(InputError, match=r"'slider' lies at one of its limits, 0 to 0\.8"):
        load_spec(cartpole_spec(tmp_path, RAIL, equilibrium={"slider": 0}))


def test_a_pole_cannot_be_held_against_its_stop(tmp_path):
    stop = ('type="continuous">', 'type="revolute"><limit lower="0" upper="1"/>')
    with pytest.raises(InputError, match="'hinge' lies at one of its limits"):
        load_spec(cartpole_spec(tmp_path, stop))


def test_the_mass_range_ends_where_the_load_cannot_be_held():
    hovering = quick(spec_of("pvtol", effort_limits={"left": [3, 6], "right": [3, 6]}))
    holding = hovering.effort(np.zeros(3), np.zeros(3))[0]
    assert hovering._blueprint.findings.mass_range == pytest.approx(
        [3 / holding, 6 / holding], rel=1e-3
    )


def test_the_end_of_a_search_is_not_shown_as_a_margin():
    model = {"coordinates": "a", "mass": 1, "potential": "-cos(a)", "inputs": {"u": 1}}
    assert "below 0.1 to beyond 10" in margin_texts(quick({"model": model})._blueprint)["masses"]
    assert "beyond" not in margin_texts(shipped("furuta")._blueprint)["masses"]


@pytest.mark.parametrize(
    ("declaration", "use", "cause"),
    [
        ('<xacro:arg name="length" default="1"/>', "$(arg length)", "did you mean 'length'"),
        ("", "$(arg length)", "did you mean 'length'"),
        ("", "1", "unknown xacro argument 'lenght'"),
    ],
)
def test_a_misspelt_xacro_argument(tmp_path, declaration, use, cause):
    edits = (TOP, TOP + declaration), ('"0 0 1"', f'"0 0 {use}"')
    with pytest.raises(InputError, match=cause):
        load_spec(cartpole_spec(tmp_path, *edits, xacro_args={"lenght": 0.2}))


def test_a_xacro_argument_whose_name_is_computed(tmp_path):
    edit = ('"0 0 1"', """"0 0 ${xacro.arg('len' + 'gth')}\"""")
    plant = load_spec(cartpole_spec(tmp_path, edit, xacro_args={"length": 0.2})).plant
    assert plant.linearisation.mass[0, 1] == pytest.approx(0.2)


@pytest.mark.parametrize("centre", [8, 40])
@pytest.mark.parametrize("rest", ["0", "x^2", "cos(x)"])
def test_a_far_feature_of_the_potential_is_kept(centre, rest):
    potential = f"{rest} + 20*exp(-4*(x-{centre})^2)"
    model = {"coordinates": "x", "mass": 1, "potential": potential, "inputs": {"u": 1}}
    plant, x = load_spec({"model": model}).plant, centre - 0.35
    others = {"0": 0, "x^2": 2 * x, "cos(x)": -np.sin(x)}[rest]
    assert float(plant.terms(x)[1]) - others == pytest.approx(56 * np.exp(-0.49))
    assert not plant.cyclic[0]
    assert not plant.angular[0]
    assert not plant.is_linear


def test_terms_that_cancel_still_leave_a_coordinate_free():
    model = {"coordinates": ["a", "b"], "inputs": {"u": [1, 0], "v": [0, 1]}}
    model |= {"mass": [["sin(a)^2 + cos(a)^2", 0], [0, 1]], "potential": "exp(cos(b))"}
    plant = load_spec({"model": model}).plant
    assert plant.cyclic.tolist() == [True, False]
    assert plant.angular.tolist() == [False, True]


def test_check_answers_for_as_many_joints_as_the_limit(cli, tmp_path):
    parts = (
        link(f"l{i}") + joint(f"j{i}", f"l{i - 1}" if i else "world", f"l{i}", xyz=(0, 0, 1))
        for i in range(32)
    )
    spec = {"robot": str(write(tmp_path / "chain.urdf", robot(*parts)))}
    spec["actuated"] = [f"j{i}" for i in range(1, 32)]
    code, printed = cli("check", write(tmp_path / "s.yaml", spec), "--json")
    answer = json.loads(printed)
    assert code == 0
    assert answer["verdict"] == "exponential"
    assert "no gain is designed" in answer["notes"][0]


def test_links_that_no_joint_connects_count_toward_the_limit(tmp_path):
    loose = "".join(f'<link name="loose{i}"/>' for i in range(30_000))
    with pytest.raises(InputError, match="limit of 20000 links"):
        load_spec(cartpole_spec(tmp_path, ("</robot>", loose + "</robot>")))
