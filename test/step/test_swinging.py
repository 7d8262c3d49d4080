"""The swing-up in closed loop with MuJoCo: getting up, handing over, giving up and coming down."""

import numpy as np
import pytest
from bench_rig import BenchRig
from feed import Loop, small_cart, swinging_cart
from support import SMALL_CART, shipped, spec_of

from idapbc_ros import InputError

ON = {"swing_up": True}
SHIPPED = ["cartpole", "furuta", "acrobot", "pendubot", "wheel", "double_cartpole"]


def rig_for(name, start=None, parameters=ON, **flaws):
    controller = swinging_cart() if name == "small_cart" else shipped(name)
    n, spec = len(controller.joints), SMALL_CART if name == "small_cart" else spec_of(name)
    if start is None:
        start = np.zeros(2 * n)
        start[np.argmax(controller._blueprint.design.plant.swinging)] = np.pi
    return BenchRig(spec, controller, np.array(start, float), parameters, **flaws)


def assert_gets_up(rig, seconds):
    """The runner must engage in time and stay so, clear of every stop."""
    while len(rig.rows) < 500 * seconds and rig.runner.mode not in ("engaged", "latched"):
        rig.run(0.1)
    lower, upper = 0.9 * rig.design.plant.joint_limits
    positions = np.array(rig.run(1).rows)[:, : rig.n]
    assert (positions - lower).min() > 0, f"from {rig.rows[0]}"
    assert (upper - positions).min() > 0, f"from {rig.rows[0]}"
    assert rig.runner.mode == "engaged", f"from {rig.rows[0]}: {rig.runner.reason}"


def hanging(name="cartpole", parameters=ON, **flaws):
    return Loop(name, [0, np.pi, 0, 0], parameters, **flaws)


@pytest.mark.parametrize("name", [*SHIPPED, "small_cart"])
def test_it_gets_up_from_hanging_and_from_anywhere_also_late_and_heavier(name):
    flaws = {"delay": 0.004, "mass": 1.05}
    assert_gets_up(rig_for(name), 5)
    rig = rig_for(name, **flaws)
    assert_gets_up(rig, 5)
    plant, random = rig.design.plant, np.random.default_rng(1)
    reach = np.append(np.minimum(plant.joint_limits[1] / 2, np.pi), rig.design.envelope[rig.n :])
    for start in random.uniform(-reach, reach, (4, len(reach))):
        assert_gets_up(rig_for(name, start, ON | {"latch": False}, **flaws), 20)


def test_a_rotary_pendulum_with_stops_volts_and_coarse_encoders_gets_up():
    loop = hanging("desktop", ON | {"sensor_check": True}, sense=lambda q, qd: (q, None)).run(3)
    assert loop.runner.mode == "engaged"
    assert np.abs(loop.states[:, 0]).max() < 0.9 * np.pi / 2


def test_it_never_starts_unasked():
    assert np.abs(hanging(parameters={}).run(0.5).commands).max() == 0
    for parameters, cause in (
        (ON, "has no swing-up"),
        (ON | {"bringup_check": True}, "must be off"),
    ):
        with pytest.raises(InputError, match=cause):
            small_cart().start(parameters)


@pytest.mark.parametrize("name", ["cartpole", "furuta"])
def test_the_effort_has_no_jump_and_the_law_takes_over_and_settles(name):
    loop = hanging(name, mass_error=0.1).run(12)
    limit, steps = loop.design.plant.effort_limits[1, 0], np.abs(np.diff(loop.commands[:, 0]))
    assert steps.max() < 0.1 * limit
    assert steps[loop.modes.index("engaged") - 1] < 1e-3 * limit
    assert np.abs(np.sin(loop.states[-1] / 2)).max() < 0.01
    q, qd = np.split(loop.states[-1], 2)
    assert loop.commands[-1] == pytest.approx(loop.controller.effort(q, qd), abs=1e-6 * limit)


def test_after_a_push_it_recovers_without_hanging_still_unless_it_latches():
    loop = Loop("cartpole", [0] * 4, ON).run(0.1).push([0, 0, 0, 8]).run(1, until="swinging")
    assert len(loop.run(5, until="engaged").modes) < 500 * 4
    hanging_still = np.hypot(np.cos(loop.states[:, 1] / 2), loop.states[:, 3]) < 0.3
    assert np.count_nonzero(hanging_still) < 50  # It may turn round down there, within 0.1 s.
    loop = Loop("cartpole", [0] * 4, ON | {"latch": True}).run(0.1).push([0, 0, 0, 8]).run(3)
    assert loop.runner.mode == "latched"
    assert "swinging" not in loop.modes


def test_a_cart_that_races_for_its_stop_is_held_back():
    loop = Loop("cartpole", [2, np.pi, 6.5, 0], ON).run(8, until="engaged")
    assert loop.runner.mode == "engaged"
    assert "braking" not in loop.modes
    assert loop.states[:, 0].max() < 2.7


def test_a_fast_spin_is_only_damped_and_then_it_gets_up():
    top = shipped("furuta")._blueprint.plan.top_speeds[1]
    loop = Loop("furuta", [0, np.pi, 0, 1.6 * top], ON).run(20, until="engaged")
    fast = np.flatnonzero(np.abs(loop.states[:, 3]) > top)[30:]
    power = loop.commands[fast, 0] * loop.states[fast, 2]
    assert len(fast) > 100
    assert power.max() <= 0
    assert loop.runner.mode == "engaged"


def test_a_spin_that_damping_hardly_slows_is_taken_up_all_the_same():
    assert_gets_up(rig_for("acrobot", [0.72, -0.73, 3.34, 3.23], delay=0.004, mass=1.05), 12)


def test_noisy_velocities_do_not_reach_the_motor():
    random = np.random.default_rng(0)
    loop = hanging(sense=lambda q, qd: (q, qd + random.normal(0, 0.5, 2))).run(4)
    assert loop.runner.mode == "engaged"
    assert loop.commands[-200:].std() < 0.5


def test_it_gives_up_after_the_stated_tries_until_it_is_reset():
    loop = hanging("furuta", ON | {"swing_tries": 2}, motor=0.0).run(30, until="latched")
    patience = loop.controller._blueprint.plan.patience
    assert len(loop.modes) / 500 == pytest.approx(2 * patience, abs=0.1)
    assert "failed 2 times" in loop.runner.reason
    assert loop.run(0.1).commands[-1] == 0
    loop.motor = 1.0
    loop.runner.reset()
    assert loop.run(2).runner.mode == "engaged"


def test_a_fall_soon_after_the_catch_is_a_failed_try_and_a_late_one_is_not():
    for stays, mode in ((0.5, "latched"), (2.5, "engaged")):
        loop = hanging("furuta", ON | {"swing_tries": 2})
        for _ in range(3):
            loop.run(5, until="engaged").run(stays).push([0, 1.5, 0, 20]).run(0.1)
        assert loop.run(5, until="engaged").runner.mode == mode


def test_reaching_a_joint_limit_is_a_trip():
    loop = hanging(parameters=ON | {"latch": True}).run(0.3)
    for position in np.linspace(loop.rig.physics.state[0], 2.9, 30):  # A hand drags the cart.
        loop.rig.physics.state = np.array([position, np.pi, 0, 0])
        loop.step()
    assert "near its joint limit" in loop.run(1.5).runner.reason
    assert loop.runner.mode == "latched"
    assert loop.commands[-1] == 0


@pytest.mark.parametrize("fault", [([np.nan, 3.0], [0, 0], 0.002), ([0, 3.0], [0, 0], 0.5)])
def test_a_fault_in_mid_swing_gives_the_safe_effort_at_once(fault):
    loop = hanging().run(0.3)
    assert abs(loop.commands[-1, 0]) > 1
    assert loop.runner.step(*fault)[0] == 0


@pytest.mark.parametrize("name", ["cartpole", "small_cart"])
@pytest.mark.parametrize("joints", [[0], [1], [0, 1]])
def test_an_encoder_that_freezes_in_mid_swing_trips_before_the_stop(name, joints):
    rig = rig_for(name).run(0.3).freeze(joints).run(3)
    assert rig.runner.mode == "latched"
    assert rig.runner.reason[:12] == "sensor check"
    assert np.abs(np.array(rig.rows)[:, 0]).max() < 0.95 * rig.design.plant.joint_limits[1, 0]


@pytest.mark.parametrize(("name", "after"), [("cartpole", 4), ("cartpole", 1.2), ("furuta", 2)])
def test_rest_brings_it_down_gently_and_latches(name, after):
    loop = hanging(name, ON | {"sensor_check": True}).run(after)
    loop.runner.rest()
    loop.run(12, until="latched").run(1)
    assert loop.runner.reason[:7] == "at rest"
    assert "lowering" in loop.modes
    assert np.cos(loop.states[-400:, 1]).max() < -0.98
    assert np.abs(loop.commands[-400:]).max() == 0
    assert np.abs(np.diff(loop.commands, axis=0)).max() < 0.1 * loop.design.plant.effort_limits[1]
    loop.runner.reset()
    assert loop.run(5, until="engaged").runner.mode == "engaged"


def test_rest_glides_home_first_needs_a_plan_and_outlasts_a_fault():
    loop = Loop("cartpole", [1.5, 0, 0, 0], {"joints.slider.target": 1.5}).run(0.1)
    loop.runner.rest()
    assert abs(loop.run(12, until="lowering").states[-1, 0]) < 0.4
    loop.runner.step([0, 0], [0, 0], 1.0)
    assert loop.run(0.1).runner.mode == "latched"
    with pytest.raises(InputError, match="has no swing-up"):
        small_cart().start().rest()
