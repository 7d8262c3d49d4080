"""When the step engages. Each rule is tried in closed loop, in MuJoCo."""

import numpy as np
import pytest
from feed import Loop, named
from support import ROOT, SIX, cartpole_spec, edited, quick, shipped, spec_of, write

from idapbc_ros import InputError, load_controller
from idapbc_ros._simulation.basin import Runs, caught
from idapbc_ros._simulation.sampling import box

FLAWS = {"delay": 0.006, "mass_error": 0.1}


def hand(name):
    """The joint that a hand moves, and where it starts: hanging, or at the end of the beam."""
    plant = named(name)._blueprint.design.plant
    joint = int(np.flatnonzero(~plant.driven)[0])
    return joint, 3.1 if plant.angular[joint] else 1.9


@pytest.mark.parametrize("name", [*SIX, "small_cart"])
@pytest.mark.parametrize("engage", ["catchable", "gentle"])
@pytest.mark.parametrize("flaws", [{}, FLAWS], ids=["exact", "flawed"])
def test_a_pendulum_lifted_by_hand_is_caught(name, engage, flaws):
    loop = Loop(name, np.zeros(4), {"engage": engage, "latch": True}, **flaws)
    loop.lift(*hand(name), speed=0.5)
    assert np.abs(loop.commands[:-1]).max(initial=0) == 0
    if engage == "gentle":
        assert abs(loop.commands[-1, 0]) < loop.design.plant.effort_limits[1, 0] / 2
    assert loop.run(7).runner.mode == "engaged"
    assert loop.error() < 0.02


def test_the_desktop_rig_is_checked_and_then_caught_with_the_hardware_defaults():
    hardware = {"engage": "gentle", "latch": True, "sensor_check": True}
    flaws = {"sense": lambda q, qd: (q, None), "zero_error": {"hinge": 0.03}}
    loop = Loop("desktop", [0, 3.1, 0, 0], hardware | {"bringup_check": True}, **flaws)
    assert "passed" in loop.run(4, until="latched").runner.reason
    loop = Loop("desktop", np.zeros(4), hardware, **flaws)
    loop.lift(1, 3.1, 0.5, rest=0.8)
    assert loop.run(10).runner.mode == "engaged"
    assert loop.error() < 0.05


def test_the_small_cart_waits_for_a_state_that_it_can_catch():
    assert 0.3 < Loop("small_cart", np.zeros(4)).lift(1, 3.1, 0.2) < 0.5
    rash = Loop("small_cart", np.zeros(4), {"engage": "envelope", "latch": True})
    assert rash.lift(1, 3.1, 0.5) > 0.99
    assert rash.run(2).runner.mode == "latched"


@pytest.mark.parametrize("name", SIX)
@pytest.mark.parametrize("count", [1024, pytest.param(2048, marks=pytest.mark.slow)])
def test_nearly_all_that_engages_is_caught_and_most_of_the_basin_engages(name, count):
    blueprint = shipped(name)._blueprint
    starts = box(blueprint.design.envelope, count, seed=98)
    basin = caught(blueprint.design, starts)
    for delay, mass_factor in ((0, 1), (0.006, 1.1)):
        runs = Runs(
            blueprint.law, blueprint=blueprint, parameters={"engage": "catchable"}, delay=delay
        )
        outcome = runs(starts, mass_factor=mass_factor)
        assert outcome.caught[outcome.engaged].mean() >= 0.97
        assert outcome.engaged[basin].mean() >= 0.6


@pytest.mark.parametrize("name", SIX)
def test_it_decides_within_ten_steps_and_at_once_in_the_safe_region(name):
    controller = shipped(name)
    found, design = controller._blueprint.findings, controller._blueprint.design
    waits = []
    for start in np.vstack([box(design.envelope / share, 32, seed=1) for share in (1, 4, 30)]):
        runner, (q, qd) = controller.start(), np.split(start, 2)
        modes = [(runner.step(q, qd, 0.002), runner.mode, runner.reason)[1:] for _ in range(10)]
        assert "predicting" not in modes[-1][1]
        waits.append([mode for mode, _ in modes].count("waiting"))
        shares = np.linspace(0, 1, 20)[:, None]
        if (controller.energy(shares * q, shares * qd) < found.safe_level).all():
            assert waits[-1] == 0 or not controller.in_domain(shares * q).all(), start
    assert {0, 10} < set(waits)


def test_a_verdict_is_dropped_if_the_robot_has_moved_since():
    for late in range(1, 10):
        runner = shipped("cartpole").start()
        for _ in range(late):
            runner.step([0, 0.4], [0, 0], 0.002)
        if runner.mode == "waiting":
            assert [runner.step([0, 1.4], [0, 3], 0.002)[0] for _ in range(20)] == [0] * 20
    assert runner.mode == "engaged"


def test_a_robot_with_no_safe_region_engages_too():
    linear = load_controller(ROOT / "test/formats/v1/linear.json")
    loop = Loop(linear, [0.1, 0.04, 0.03, 0, 0, 0]).run(8)
    assert loop.modes[10] == "engaged"
    assert loop.error() < 0.01
    with pytest.raises(InputError, match="no safe region"):
        linear.start({"engage": "safe_region"})


def test_a_robot_that_never_settles_engages_too():
    model = {"coordinates": ["a", "b"], "mass": np.eye(2), "inputs": {"u": [0, 1]}}
    controller = quick({"model": model | {"potential": "cos(b) - cos(a)"}, "rate": 100})
    assert Loop(controller, [0.5, 0.6, 0, 0]).run(0.1).runner.mode == "engaged"


def test_engaging_on_the_safe_region():
    loop = Loop("cartpole", np.zeros(4), {"engage": "safe_region"})
    position = loop.lift(1, 3.1, 0.1)
    level = shipped("cartpole")._blueprint.findings.safe_level
    assert shipped("cartpole").energy([0, position], [0, -0.1]) == pytest.approx(level, rel=0.02)


def test_the_safe_region_does_not_reach_past_a_stop_near_the_target():
    speed = 0.1
    while shipped("cartpole").start({"engage": "safe_region"}).step([0, 0], [speed, 0], 0.002)[0]:
        speed += 0.02
    parameters = {"joints.slider.target": 2.69, "latch": True}
    loop = Loop("cartpole", [2.69, 0, speed - 0.04, 0], parameters).run(0.02)
    assert set(loop.modes) == {"waiting"}


def test_too_fast_a_joint_does_not_engage():
    loop = Loop("furuta", [0, 0, 0, 12], {"engage": "envelope"}).run(0.05)
    assert np.abs(loop.commands).max() == 0
    assert "velocity of 'hinge' is outside the envelope" in loop.runner.reason


@pytest.mark.parametrize(
    ("start", "reason"),
    [([0, 1.85, 0, 0], "near its joint limit"), ([0.26, 0, 0.95, 0], "too fast")],
)
def test_it_does_not_engage_at_a_stop_or_on_its_way_there(start, reason):
    wide = spec_of("ballbeam") | {"envelope": {"position": {"slide": 1.9}}}
    controller = quick(wide) if reason.startswith("near") else "small_cart"
    loop = Loop(controller, start, {"engage": "envelope"}).run(0.006)
    assert set(loop.modes) == {"waiting"}
    assert reason in loop.runner.reason


def test_it_waits_for_a_velocity_estimate():
    """A pole that falls through upright looks at rest in the first sample."""
    loop = Loop("cartpole", [0, 0, 0, 9], sense=lambda q, qd: (q, None)).run(0.1)
    assert np.abs(loop.commands).max() == 0
    loop = Loop("cartpole", [0, 0.05, 0, 0], sense=lambda q, qd: (q, None)).run(5)
    assert loop.modes[0] == "waiting"
    assert loop.modes[10] == "engaged"
    assert loop.error() < 0.01


@pytest.mark.parametrize("estimating", [True, False])
def test_velocities_that_are_wrong_can_be_replaced_by_estimates(estimating):
    parameters = {"estimate_velocity": estimating, "latch": True}
    loop = Loop("furuta", [0, 0.05, 0, 0], parameters, sense=lambda q, qd: (q, 0 * qd)).run(3)
    assert (loop.error() < 0.01) == estimating


@pytest.mark.parametrize("engage", ["catchable", "gentle", "safe_region", "envelope"])
@pytest.mark.parametrize("target", [1.5, 2.5])
def test_a_cart_that_starts_on_its_target_stays_there(engage, target):
    parameters = {"engage": engage, "joints.slider.target": target}
    loop = Loop("cartpole", [target, 0, 0, 0], parameters).run(1)
    assert loop.modes[0] == "engaged"
    assert np.abs(loop.commands).max() == 0


def test_a_cart_glides_to_a_target_that_is_given_at_start_up():
    loop = Loop("cartpole", np.zeros(4), {"joints.slider.target": 1.0}).run(10)
    assert loop.states[-1, 0] == pytest.approx(1, abs=0.01)
    assert np.abs(loop.commands).max() < 3


def test_a_gentle_start_takes_the_cart_from_where_it_stands():
    loop = Loop("cartpole", [1.9, 0, 0, 0], {"engage": "gentle"}).run(15)
    assert loop.modes[0] == "engaged"
    assert np.abs(loop.commands).max() < 3
    assert loop.error() < 0.01


def limited_furuta(folder, joint, limit):
    spec = spec_of("furuta")
    with open(spec["robot"]) as file:
        opening = f'name="{joint}" type='
        stops = f'{opening}"revolute"><limit lower="-{limit}" upper="{limit}"/>'
        text = edited(file.read(), (f'{opening}"continuous">', stops))
    return quick(spec | {"robot": write(folder / "furuta.urdf", text)})


@pytest.mark.parametrize("engage", ["catchable", "envelope"])
def test_a_limited_angle_unwinds(tmp_path, engage):
    controller = limited_furuta(tmp_path, "motor", 6)
    loop = Loop(controller, [5, 0, 0, 0], {"engage": engage}).run(12)
    assert loop.states[:, 0].max() < 5.1
    assert loop.error() < 0.01
    assert controller.effort([5, 0], [0, 0]) * controller.effort([1, 0], [0, 0]) > 0


@pytest.mark.parametrize(("limit", "wraps"), [(0.5, True), (6, False), (100, True)])
def test_a_pole_wraps_only_where_its_stops_allow(tmp_path, limit, wraps):
    controller = limited_furuta(tmp_path, "hinge", limit)
    runner, q = controller.start(), np.array([0, -0.4 if limit == 6 else -0.05])
    turned = q + np.array([0, 2 * np.pi])
    assert np.allclose(controller.effort(turned, 0 * q), controller.effort(q, 0 * q)) == wraps
    runner.step(turned, 0 * q, 0.002)
    assert (runner.mode == "engaged") == wraps


def test_a_pole_with_a_whole_turn_of_envelope_still_wraps_and_falls(tmp_path):
    controller = quick(cartpole_spec(tmp_path, envelope={"position": {"hinge": "180 deg"}}))
    parameters = {"engage": "envelope", "latch": True}
    assert np.abs(Loop(controller, [0, 3.1, 0, 0], parameters).run(0.5).commands).max() == 0
    loop = Loop(controller, [0, 2 * np.pi + 0.02, 0, 0], parameters).run(2)
    assert loop.states[-1, 1] == pytest.approx(2 * np.pi, abs=0.01)
    assert loop.push([0, 2.3, 0, 0]).run(0.01).runner.reason.startswith("the robot fell")
