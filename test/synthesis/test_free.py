"""Coordinates whose position does not matter."""

import json

import numpy as np
import pytest
from feed import Loop
from scipy import linalg
from support import ROOT, SMALL_CART, gain_of, quick, states, write

from idapbc_ros import InputError
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.basin import Runs
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._synthesis.pipeline import outline
from idapbc_ros._synthesis.space import Space

WHEELS = ["spin_x", "spin_y", "spin_z"]
CUBE = {"robot": str(ROOT / "test/robots/cube.urdf"), "actuated": WHEELS}
WHEEL = {"robot": str(ROOT / "test/robots/slow_wheel.urdf"), "actuated": ["spin"], "free": ["spin"]}


@pytest.fixture(scope="module")
def wheel():
    return quick(WHEEL | {"velocity_limits": {"spin": 50}, "trim": True})


def test_an_impossible_cube_is_told_the_cure_and_the_cure_works(cli, tmp_path):
    def check(**changes):
        return json.loads(cli("check", write(tmp_path / "s.yaml", CUBE | changes), "--json")[1])

    assert check()["verdict"] == "impossible"
    assert "'free: [yaw]'" in check()["reason"]
    assert check(free=["spin_x"])["verdict"] == "impossible"
    assert check(free=["yaw"])["verdict"] == "exponential"
    assert check(free=["yaw"])["obstacle"] is None
    assert "cures" not in check(actuated=["spin_z"])["reason"]


@pytest.mark.parametrize(("free", "taker"), [(["yaw"], 6), (WHEELS, 11), (["yaw", *WHEELS], 6)])
def test_the_cubes_momentum_ends_where_it_may_and_all_else_comes_to_rest(free, taker):
    design = outline(load_spec(CUBE | {"free": free})).design
    rig = Rig(design, np.array([0.3, 0.04, -0.04, 0, 0, 0, 0.2, 0, 0, 0, 0, 0]), Flaws())
    for _ in range(2000):
        rig.advance(-design.linear.gain @ (end := rig.physics.state))
    settled = np.delete(end, [*design.plant.free, taker])
    assert np.abs(settled).max() < 1e-3
    assert abs(end[taker]) > 0.1


def test_the_gain_is_lqrs_for_the_state_without_the_wheels_angle(wheel):
    blueprint, kept = wheel._blueprint, [0, 2, 3]
    a, b = blueprint.design.plant.linearisation.state_space()
    weights = np.array(blueprint.findings.tolerances) ** -2
    cost = linalg.solve_continuous_are(
        a[np.ix_(kept, kept)], b[kept], np.diag(weights[kept]), weights[4:, None]
    )
    assert gain_of(wheel)[0] == pytest.approx(np.insert(b[kept].T @ cost / weights[4], 1, 0))


def test_no_tuning_can_make_the_energy_depend_on_a_free_angle(wheel):
    space = Space(wheel._blueprint.design, free_gain=False)
    point = np.random.default_rng(0).normal(0, 0.3, len(space.point({})))
    law = type(space.law)(space.design(point, space.base))
    energy = law.of_state(law.energy)
    for state in np.hstack(states(wheel, 0.3, 5)):
        assert float(energy(state)) == pytest.approx(float(energy(state * (1, -9, 1, 1))))


def test_a_slow_wheel_with_a_biased_tilt_sensor_slows_down_and_stays_up(wheel):
    loop = Loop(wheel, [0, 1000, 0, 0], {"sensor_check": True}, zero_error={"pivot": 0.05}).run(8)
    assert loop.runner.mode == "engaged"
    assert abs(loop.states[-1, 3]) < 0.2
    biased = {"joints.pivot.offset": 0.05}
    ten_minutes = Runs(wheel._blueprint.law, settled=0, seconds=600, parameters=biased)
    assert ten_minutes(np.zeros((1, 4))).steps[0] == 600 * 500
    with pytest.raises(InputError, match="leaves it free"):
        wheel.start({"joints.spin.target": 1})


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (WHEEL | {"free": ["pivot"]}, "dynamics depend on it. Those that can be free: spin"),
        (SMALL_CART | {"free": ["slide"]}, "joint limit"),
        (WHEEL | {"free": ["spinn"]}, "spin"),
        (WHEEL | {"gravity": 0, "free": ["pivot", "spin"]}, "nothing to hold"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_position_that_matters_cannot_be_free(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(spec)
