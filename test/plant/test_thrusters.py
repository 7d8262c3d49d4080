"""A rotor's reaction torque: in the spec, in G and in the controller file."""

import json

import numpy as np
import pytest
from flying import flyer_spec
from reference import Reference
from support import ROOT, spec_of

from idapbc_ros import InputError, load_controller
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.spec import load_spec


def with_torques(torques):
    spec = flyer_spec()
    for thruster, torque in zip(spec["thrusters"].values(), torques, strict=True):
        thruster["torque"] = torque
    return spec


@pytest.mark.parametrize("name", ["quadrotor", "slung_load"])
def test_the_inputs_act_as_in_mujoco(name):
    spec = flyer_spec(name)
    plant = load_spec(spec).plant
    reference = Reference(spec, plant.joints)
    for q in np.random.default_rng(0).uniform(-3, 3, (20, plant.n)):
        found = graphs.numbers(plant.terms, q)[2]
        assert found == pytest.approx(reference.terms(q)[2], abs=1e-12)


def test_the_torque_is_for_a_newton_whatever_the_length_of_the_direction():
    spec = with_torques(["k", "2*k", "-k", "-k"]) | {"parameters": {"k": 0.01}}
    spec["thrusters"]["front"]["direction"] = [0, 0, 5]
    plant = load_spec(spec).plant
    about_the_vertical = plant.linearisation.inputs[plant.joints.index("yaw")]
    assert about_the_vertical == pytest.approx([0.01, 0.02, -0.01, -0.01])


@pytest.mark.parametrize("torques", [[0, 0, 0, 0], [0.02] * 4, [0.02, -0.02, 0.02, -0.02]])
def test_rotors_that_cannot_turn_the_robot_are_pointed_to_torque(torques):
    with pytest.raises(InputError, match=r"not independent.*'torque'.*opposite signs"):
        load_spec(with_torques(torques))


def test_where_no_torque_would_help_none_is_suggested():
    planar, spatial = spec_of("pvtol"), flyer_spec()
    planar["thrusters"]["right"] = planar["thrusters"]["left"]
    spatial["thrusters"]["fifth"] = {"link": "body", "direction": [0, 0, 1]}
    for spec in (planar, spatial):
        with pytest.raises(InputError, match=r"what the others do; leave it out$"):
            load_spec(spec)


@pytest.mark.parametrize("torque", ["clockwise", [0, 0, 1], float("nan"), float("inf"), True])
def test_a_torque_that_is_no_number_is_refused(torque):
    with pytest.raises(InputError, match=r"thrusters\.front\.torque"):
        load_spec(with_torques([torque, 0.02, -0.02, -0.02]))


def test_a_file_keeps_the_torques():
    stored = load_controller(ROOT / "test/formats/v3/torque.json")._blueprint.design.plant
    assert stored.mechanism.thrusters[2].torque == -0.016
    wanted = load_spec(ROOT / "test/formats/v3/torque.yaml").plant.linearisation.inputs
    assert stored.linearisation.inputs == pytest.approx(wanted)


def test_a_file_from_before_the_key_has_no_torque():
    path = ROOT / "test/formats/v1/matched.json"
    assert "torque" not in json.loads(path.read_text())["model"]["tree"]["thrusters"][0]
    thrusters = load_controller(path)._blueprint.design.plant.mechanism.thrusters
    assert [thruster.torque for thruster in thrusters] == [0]
