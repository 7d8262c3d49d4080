"""What each kind of base tells general code, against figures worked out by hand."""

import json

import casadi as ca
import numpy as np
import pytest
from support import ROOT, spec_of

from idapbc_ros._cli.demo import SCENES
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.bases.base import TASKS
from idapbc_ros._plant.bases.kinds import BASES, mechanism_from_data
from idapbc_ros._plant.keys import KEYS, MODEL
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.equations import CONSTRAINT_FORCES
from idapbc_ros._simulation.physics import PHYSICS

RADIUS = 0.04
SPECS = {
    "tree": spec_of("cartpole"),
    "formulas": spec_of("pvtol_coupled"),
    "wheels": {
        "robot": str(ROOT / "test/robots/two_wheeler.urdf"),
        "wheels": {"left": "left_axle", "right": "right_axle", "radius": RADIUS},
    },
}


def plant_of(name):
    return load_spec(SPECS[name]).plant


@pytest.mark.parametrize("table", [PHYSICS, CONSTRAINT_FORCES, SCENES])
def test_each_layers_table_has_a_row_for_every_kind(table):
    assert set(table) == set(BASES)


def test_every_refusal_names_a_real_kind_and_a_real_task():
    assert {kind for key in KEYS.values() for kind in key.refusals} <= {MODEL, *BASES}
    assert {task for base in BASES.values() for task in base.refused_tasks} <= set(TASKS)


@pytest.mark.parametrize(
    ("name", "kind"), [("tree", "fixed"), ("formulas", "fixed"), ("wheels", "two_wheels")]
)
def test_a_stored_mechanism_comes_back_on_its_kind_of_base(name, kind):
    plant = plant_of(name)
    text = json.dumps(plant.mechanism.to_data())
    again = mechanism_from_data(json.loads(text))
    assert plant.base.kind == kind
    assert again.base_kind == kind
    assert json.dumps(again.to_data()) == text


@pytest.mark.parametrize(("name", "refused"), [("tree", ["steer"]), ("wheels", ["swing_up"])])
def test_what_each_base_refuses(name, refused):
    base = plant_of(name).base
    assert [what for what in (*TASKS, "swing_up", "rate") if base.refusal(what)] == refused
    with pytest.raises(KeyError, match="shaek"):
        base.refusal("shaek")


def test_which_shafts_are_angles():
    assert plant_of("tree").revolute_shafts.tolist() == [False, True]
    wheels = plant_of("wheels")
    assert wheels.revolute.tolist() == [False, True, True]
    assert wheels.revolute_shafts.tolist() == [True, True, True]


def test_a_passive_angles_fall_bound():
    reach = np.array([0.1, 1.0, 2.0])
    fixed = plant_of("formulas").base.passive_fall_bounds(reach)
    assert fixed == pytest.approx([np.pi / 2, 2.0, 0.7 * np.pi])
    wheels = plant_of("wheels").base.passive_fall_bounds(reach)
    assert wheels == pytest.approx([np.radians(46.4), 1.0, 2.0], abs=1e-3)


def lifts_off(plant, velocity, share):
    offset, effort = ca.SX.zeros(plant.n), ca.SX.zeros(plant.m)
    return bool(ca.evalf(plant.lifts_off(offset, graphs.constant(velocity), effort, share)))


def test_a_wheel_at_rest_bears_half_the_weight_and_a_fast_pitch_unloads_it():
    plant = plant_of("wheels")
    assert not lifts_off(plant, [0, 0, 0], 0.99)
    assert lifts_off(plant, [0, 0, 0], 1.01)
    # The centre of mass circles the axle, so the floor bears nothing at h pitch'² = g.
    weightless = np.sqrt(plant.base.gravity / plant.base.height)
    assert not lifts_off(plant, [0, 0, 0.99 * weightless], 0.0)
    assert lifts_off(plant, [0, 0, 1.01 * weightless], 0.0)


def test_a_fixed_base_never_lifts_off():
    assert not lifts_off(plant_of("tree"), [0, 100], 1.01)


def test_the_root_of_a_two_wheeler_follows_its_path():
    base = plant_of("wheels").base
    # One metre along x, a quarter turn on the spot, and two metres more.
    path = np.array([[0, 0, 0], [1, 0, 0], [1, np.pi / 2, 0], [3, np.pi / 2, 0]])
    ((turn, origin),) = base.root_frames(path, np.array([3]))
    axle = base.mechanism.axle
    assert origin + turn @ axle.origin == pytest.approx([1, 2, RADIUS])
    assert turn @ axle.turn[:, 0] == pytest.approx([0, 1, 0])
