"""Balancing with real sensors and drives, in MuJoCo, with the sensor check on throughout."""

import functools
import json

import numpy as np
import pytest
from bench_rig import BenchRig
from support import ROOT, quick, spec_of

TURN = 2 * np.pi
SPECS = {
    "cart": {"robot": str(ROOT / "test/robots/small_cart.urdf"), "actuated": ["slide"]},
    "furuta": spec_of("furuta"),
    "ballbeam": spec_of("ballbeam"),
    "acrobot": spec_of("acrobot"),
    "crane": {"robot": str(ROOT / "test/robots/gantry_crane.urdf"), "actuated": ["x", "y", "rope"]},
}
both = pytest.mark.parametrize("name", ["cart", "furuta"])
all_three = pytest.mark.parametrize("name", ["cart", "furuta", "ballbeam"])


@functools.cache
def _made(name, keys):
    return quick(SPECS[name] | json.loads(keys))


def made(name, **keys):
    return _made(name, json.dumps(keys))


def rig(name, controller, share=0.05, parameters=None, **flaws):
    design = controller._blueprint.design
    start = np.append(share * design.envelope[: design.plant.n], np.zeros(design.plant.n))
    return BenchRig(SPECS[name], controller, start, parameters, **flaws)


def facts(name):
    """The motor's name and limit, and the size of a count of 1,024 to a turn or to 10 cm."""
    plant = made(name)._blueprint.design.plant
    return plant.inputs[0], plant.effort_limits[1, 0], np.where(plant.revolute, TURN, 0.1) / 1024


@pytest.mark.parametrize(
    ("name", "zero"),
    [("cart", [0, 0.04]), ("furuta", [0, 0.04]), ("ballbeam", [0.04, 0]), ("acrobot", [0, 0.04])],
)
def test_trim_finds_a_zero_that_is_off(name, zero):
    controller = made(name, trim=True)
    trimmed = rig(name, controller, 0, zero=np.array(zero)).run(15)
    assert trimmed.errors().max() < 0.005
    joint = controller.joints[int(np.argmax(zero))]
    assert trimmed.runner.trim[f"offset:{joint}"] == pytest.approx(0.04, abs=1e-3)


@both
def test_without_trim_the_robot_parks_away_and_does_not_trip(name):
    assert rig(name, made(name), 0, zero=np.array([0, 0.04])).run(8).errors()[0] > 0.05


@pytest.mark.parametrize(
    ("name", "lean"), [("cart", (0.03, 0)), ("furuta", (0, 0.03)), ("furuta", (0.03, 0))]
)
def test_trim_finds_a_base_that_leans(name, lean):
    assert rig(name, made(name, trim=True), lean=lean).run(15).errors()[0] < 0.005


def test_trim_finds_a_heavier_load():
    trimmed = rig("crane", made("crane", trim=True), mass=1.1).run(20)
    assert trimmed.errors().max() < 0.005
    assert trimmed.runner.trim["load:rope"] == pytest.approx(-0.981, rel=0.01)


def test_trim_does_not_wind_up_under_a_hand_or_on_fixed_states():
    pushed = rig("cart", made("cart", trim=True), 0).run(1)
    pushed.run(0.03, force=[0, 0.3]).run(0.3)
    assert abs(pushed.runner.trim["offset:pivot"]) < 0.01
    assert pushed.run(10).errors().max() < 0.005
    runner = made("cart", trim=True).start()
    commands = [runner.step([0.02, 0.01], [0, 0], 0.002)[0] for _ in range(30_000)]
    assert runner.mode == "engaged"
    assert np.abs(commands).max() <= 15
    assert abs(runner.trim["offset:pivot"]) <= 0.15
    assert abs(runner.trim["load:slide"]) <= 4.5


@all_three
@pytest.mark.parametrize("mass", [0.95, 1.05])
def test_a_long_delay_is_predicted_across(name, mass):
    delay = round(1.5 * made(name)._blueprint.findings.delay_margin, 3)
    assert rig(name, made(name, delay=delay), delay=delay, mass=mass).run(8).errors().max() < 0.005
    unaware = rig(name, made(name), delay=delay, mass=mass, parameters={"sensor_check": False})
    assert unaware.run(8).runner.mode != "engaged" or unaware.errors().max() > 0.05


@all_three
def test_coarse_encoders_and_no_velocities_give_a_quiet_effort(name):
    (_, limit, count), joints = facts(name), made(name).joints
    controller = made(name, resolution=dict(zip(joints, count.tolist(), strict=True)))
    quiet = rig(name, controller, count=count).run(8)
    noisy = rig(name, made(name), parameters={"sensor_check": False}, count=count).run(8)
    # With the sensor check the observer runs, and stands in for the rough velocities.
    assert rig(name, made(name), count=count).run(8).errors().max() < 0.03
    assert quiet.errors().max() < 0.03
    rms = [np.sqrt(np.mean(np.square(each.commands[-2000:]))) / limit for each in (quiet, noisy)]
    assert rms[0] < 0.05
    assert rms[1] > 2 * rms[0]
    assert noisy.runner.mode == "engaged"


@both
def test_a_dead_zone_is_jumped(name):
    motor, limit, _ = facts(name)
    flaw = {"drive": lambda command, speed: command - np.clip(command, -limit / 10, limit / 10)}
    jumping = rig(name, made(name, drives={motor: {"dead_zone": limit / 10}}), **flaw).run(10)
    assert jumping.errors(4).max() < 0.003
    assert np.abs(jumping.commands).max() <= limit
    assert rig(name, made(name), **flaw).run(10).errors(4).max() > 0.02


@both
def test_known_dry_friction_on_the_driven_joint_does_not_make_it_hunt(name):
    motor, limit, _ = facts(name)
    controller = made(name, friction={motor: {"dry": 0.05 * limit}})
    assert rig(name, controller, dry=[0.05 * limit, 0]).run(10).errors(4).max() < 0.003
    assert rig(name, made(name), dry=[0.05 * limit, 0]).run(20).errors(10).max() > 0.005


@pytest.mark.parametrize(("name", "gain", "emf"), [("cart", 1.25, 16), ("furuta", 0.005, 0.4)])
def test_a_voltage_drive(name, gain, emf):
    drive = {"command": "voltage", "effort_per_volt": gain, "back_emf": emf, "supply": 12}
    controller = made(name, drives={facts(name)[0]: drive})
    volts = rig(name, controller, 0.1, drive=lambda command, speed: gain * (command - emf * speed))
    assert volts.run(8).errors().max() < 0.005
    assert np.abs(volts.commands).max() <= 12
    assert (
        abs(
            controller.effort([0, 1], [8 / emf * np.sign(controller.effort([0, 1], [0, 0])[0]), 0])[
                0
            ]
        )
        <= 4 * gain + 1e-9
    )


@pytest.mark.parametrize(("name", "stiffness"), [("cart", 200), ("furuta", 0.05)])
@pytest.mark.parametrize("mass", [0.8, 1.5])
def test_a_stiff_speed_loop_with_the_wrong_mass(name, stiffness, mass):
    motor, limit, _ = facts(name)
    controller = made(name, drives={motor: {"command": "velocity"}})
    flaws = {"drive": lambda command, speed: np.clip(stiffness * (command - speed), -limit, limit)}
    assert rig(name, controller, mass=mass, **flaws).run(8).errors().max() < 0.005


def test_a_velocity_command_does_not_run_away_from_a_stalled_motor():
    runner = made("cart", drives={"slide": {"command": "velocity"}}).start()
    assert 0.5 < max(runner.step([0, 0.05], [0, 0], 0.002)[0] for _ in range(2000)) < 1.5


def test_a_velocity_command_ramps_down_after_a_fault():
    controller = made("cart", drives={"slide": {"command": "velocity"}})
    moving = rig(
        "cart",
        controller,
        0.2,
        drive=lambda command, speed: np.clip(200 * (command - speed), -15, 15),
    ).run(0.12)
    speeds = [moving.commands[-1][0]]
    speeds += [moving.runner.step([np.nan, 0], None, 0.002)[0] for _ in range(100)]
    assert speeds[0] > 0.3
    assert speeds[-1] == 0
    assert -0.05 < np.diff(speeds).min() <= np.diff(speeds).max() <= 0


@all_three
@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("joints", [[0], [1], [0, 1]])
def test_a_frozen_encoder_trips_before_any_joint_limit(name, joints, coarse):
    count, keys = facts(name)[2], {}
    if coarse:
        keys = {
            "trim": True,
            "resolution": dict(zip(made(name).joints, count.tolist(), strict=True)),
        }
    frozen = rig(name, made(name, **keys), 0.1, **({"count": count} if coarse else {})).run(0.5)
    frozen.freeze(joints).run(10)
    assert frozen.runner.mode == "latched"
    assert frozen.runner.reason.startswith("sensor check"), frozen.runner.reason
    reached = np.abs(frozen.rows)[:, :2].max(axis=0)
    assert (frozen.design.plant.joint_limits[1] - reached).min() > 0


def test_sensors_that_all_die_under_a_tiny_effort_are_found_by_a_shake():
    dead = rig("cart", made("cart"), 0.02).run(1.5).freeze([0, 1]).run(2)
    assert "no reading answers" in dead.runner.reason
    assert np.abs(dead.rows)[:, 0].max() < 0.05


def test_without_the_check_a_frozen_cart_is_driven_into_its_stop():
    frozen = rig("cart", made("cart"), 0.1, {"sensor_check": False}).run(0.5).freeze([0]).run(5)
    assert np.abs(frozen.rows)[:, 0].max() >= 0.3


@pytest.mark.parametrize(
    ("slip", "reason"),
    [(lambda time: 0.2, "jumped"), (lambda time: 0.03 * time, "zero of 'hinge'")],
)
def test_a_slipping_encoder_trips(slip, reason):
    slipping = rig("furuta", made("furuta", trim=True), 0.02).run(1)
    slipping.spoil = lambda q, qd: (q + np.array([0, slip(slipping.data.time - 1)]), qd)
    assert reason in slipping.run(10).runner.reason


def test_a_large_force_that_lasts_trips():
    stiff = made("crane", tolerances={"position": {"x": 0.01}, "effort": {"x": 30}})
    assert "as if a force" in rig("crane", stiff, 0).run(0.1).run(3, [40, 0, 0, 0, 0]).runner.reason


def test_a_robot_that_friction_holds_still_is_not_taken_for_dead():
    stuck = rig("cart", made("cart"), 0.002, dry=[1, 0.003], count=facts("cart")[2]).run(10)
    assert stuck.errors().max() < 0.6


def test_a_stable_robot_at_rest_is_left_alone():
    resting = rig("crane", made("crane"), 0.005, dry=[2, 2, 0.05, 0.05, 2]).run(10)
    assert resting.errors().max() < 0.01
    assert np.ptp(resting.commands[-1000:], axis=0).max() < 0.1


@both
@pytest.mark.parametrize("declared", [True, False])
def test_pushes_and_flaws_that_nobody_declared_do_not_trip_the_check(name, declared):
    (_, limit, count), random = facts(name), np.random.default_rng(0)
    keys = {"trim": True, "resolution": dict(zip(made(name).joints, count.tolist(), strict=True))}
    controller = made(name, **keys) if declared else made(name)
    linear = controller._blueprint.design.plant.linearisation
    flaws = {"mass": 1.1, "delay": 0.004, "zero": np.array([0, 0.02]), "count": count}
    pushed = rig(
        name, controller, dry=[0.03 * limit, 0.003 * -linear.stiffness[1, 1]], **flaws
    ).run(3)
    for _ in range(12):
        force = random.uniform(-1, 1, 2) * (0.3 * limit, 0.25 * linear.stiffness[1, 1])
        pushed.run(0.05, force).run(2.5)
    assert pushed.errors().max() < 0.6
