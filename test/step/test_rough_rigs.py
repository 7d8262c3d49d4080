"""Rigs that are worse than their spec, in MuJoCo, with the hardware settings."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from c_runner import CRunner
from feed import Feed, ImuLoop, Loop, swinging_cart
from support import ROOT, SMALL_CART, cartpole_spec, quick, shipped

from idapbc_ros import Controller
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.run import simulate

HARDWARE = {"engage": "gentle", "latch": True, "sensor_check": True}
TURN = 2 * np.pi
DRIVETRAINS = {"belt": Flaws(belt=12), "play": Flaws(play=0.012), "worn": Flaws(worn=True)}
SLOW = pytest.mark.slow


@functools.cache
def robot(name):
    if name == "cart":
        fine = {"resolution": {"slide": 1e-5, "pivot": TURN / 2400}, "delay": 0.004, "trim": True}
        stated = quick(SMALL_CART | fine)._blueprint
        return Controller(replace(stated, plan=swinging_cart()._blueprint.plan))
    if name.startswith("belt_furuta"):
        spec = yaml.safe_load((ROOT / "test/robots/belt_furuta.yaml").read_text())
        urdf = str(ROOT / "test/robots/belt_furuta.urdf")
        return quick(spec | {"robot": urdf, "swing_up": name == "belt_furuta"})
    return shipped(name)


def with_bandwidth(controller, hertz):
    blueprint = controller._blueprint
    return Controller(replace(blueprint, law=Law(replace(blueprint.design, bandwidth=hertz))))


def run(controller, flaws, swing_up=False, velocities=False, seconds=None, **parameters):
    blueprint = controller._blueprint
    start = hanging(blueprint) if swing_up else tilted(blueprint.design, 0.02)
    parameters = HARDWARE | {"swing_up": swing_up} | parameters
    seconds = seconds or (6 if swing_up else 3)
    return simulate(blueprint, start, seconds, flaws, parameters, velocities=velocities)


def effort_share(result):
    """The effort's rms over the last second, as a share of the limit."""
    assert not result.failure
    return np.sqrt(np.mean(result.efforts[-500:] ** 2)) / result.design.plant.effort_limits.max()


@pytest.mark.parametrize("velocities", [False, True])
@pytest.mark.parametrize("drivetrain", DRIVETRAINS)
@pytest.mark.parametrize("name", ["cart", pytest.param("belt_furuta", marks=SLOW)])
def test_it_swings_up_and_stands_quietly_on_a_drivetrain_that_its_spec_omits(
    name, drivetrain, velocities
):
    assert effort_share(run(robot(name), DRIVETRAINS[drivetrain], True, velocities)) < 0.15


@pytest.mark.parametrize("drivetrain", DRIVETRAINS)
def test_it_is_the_bandwidth_that_keeps_it_quiet(drivetrain):
    controller = robot("belt_furuta, balancing")
    assert effort_share(run(controller, DRIVETRAINS[drivetrain])) < 0.15
    unbounded = run(with_bandwidth(controller, 1e4), DRIVETRAINS[drivetrain], sensor_check=False)
    assert unbounded.failure or effort_share(unbounded) > 0.2


@pytest.mark.parametrize("velocities", [False, True])
@pytest.mark.parametrize("name", ["furuta", "cartpole", "desktop"])
def test_a_stored_controller_stands_on_a_worn_rig_whatever_velocities_it_gets(name, velocities):
    assert effort_share(run(robot(name), Flaws(worn=True), velocities=velocities)) < 0.15


@pytest.mark.parametrize("velocities", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        *("cart", "furuta", "wheel"),
        *(pytest.param(name, marks=SLOW) for name in ("double_cartpole", "belt_furuta")),
    ],
)
def test_it_swings_up_on_readings_at_a_fifth_of_the_rate(name, velocities):
    assert effort_share(run(robot(name), Flaws(sensor_rate=100), True, velocities)) < 0.15


def test_one_slow_sensor_beside_a_fast_one_is_bridged_and_its_period_is_found():
    loop, held = Loop(robot("cart"), [0, np.pi, 0, 0], HARDWARE | {"swing_up": True}), [0.0]

    def sense(q, qd):
        held[0] = q[0] if len(loop.rows) % 5 == 0 else held[0]
        return [held[0], q[1]], None

    loop.sense = sense
    assert loop.run(5).runner.mode == "engaged", loop.runner.reason
    assert loop.runner._machine.values["sensor_period"][0] == pytest.approx(0.01, rel=0.1)
    assert loop.runner._machine.count("repeats") > 1000


@pytest.mark.parametrize("lost", [1, 3, 8])
def test_states_that_are_lost_are_not_taken_for_a_slow_sensor(lost):
    loop = Loop(
        "desktop", [0, np.pi, 0, 0], HARDWARE | {"swing_up": True}, 1, lambda q, qd: (q, None)
    )
    periods = []
    while loop.run(0.01 * lost).rig.time < 3:
        periods.append(float(loop.runner._machine.values["sensor_period"][0]))
        for _ in range(lost):
            loop.rig.sense()
            loop.rig.advance(loop.rows[-1][-1:])
        loop.rig.advance(loop.runner.step(loop.rig.sense()[:2], None, 0.002 * (lost + 1)))
    assert loop.runner.mode == "engaged", loop.runner.reason
    assert np.mean(np.array(periods) > 0) < 0.05


@pytest.mark.parametrize("name", ["cart", "furuta"])
def test_a_coarse_encoder_or_a_knock_is_neither_slow_nor_wrong(name):
    parameters = HARDWARE | {"swing_up": True}
    loop = Loop(robot(name), [0, np.pi, 0, 0], parameters, encoder_counts=2048).run(4)
    loop.push(0.2 * loop.design.envelope * [0, 0, 1, 1]).run(1)
    assert loop.runner.mode == "engaged", loop.runner.reason
    assert loop.runner._machine.count("repeats") == 0
    assert loop.runner._machine.count("glitches") == 0


@pytest.mark.parametrize("velocities", [False, True])
@pytest.mark.parametrize("name", ["cart", "furuta", "desktop"])
def test_it_balances_on_bursts_that_are_stamped_on_arrival(name, velocities):
    assert effort_share(run(robot(name), Flaws(burst=0.016), velocities=velocities)) < 0.15


def test_bursts_of_any_length_with_one_stamp_each_give_the_right_velocity():
    runner, count, speeds = shipped("cartpole").start(), 0, []
    for length in np.random.default_rng(0).integers(4, 12, 60):
        for index in range(length):
            count += 1
            runner.step([0.2 * 0.002 * count, 0], None, 0 if index else 0.002 * length)
        speeds.append(runner._machine.values["velocity"][0])
    assert speeds[20:] == pytest.approx([0.2] * 40, rel=0.01)


def test_the_node_answers_the_newest_state_of_each_burst():
    feed, answers = Feed(), []
    for _ in range(10):
        answers.append([feed.send(step=1e-5 if index else 0.016) for index in range(8)][-1])
    assert None not in answers[1:]
    assert feed.machine.count("bursts") == 9


def balancing(name, velocities=False, **flaws):
    loop = Loop(robot(name), [0, 0.02, 0, 0], HARDWARE, **flaws)
    loop.sense = lambda q, qd: (q, qd if velocities else None)
    return loop.run(1.5)


def misread(loop, shift, steps):
    sense = loop.sense
    loop.sense = lambda q, qd: sense(q + np.array(shift), qd)
    for _ in range(steps):
        loop.step()
    loop.sense = sense
    return loop


@pytest.mark.parametrize("shift", [(0, 0.3), (0.3, 0), (0, -40_000), (40_000, 0)])
@pytest.mark.parametrize("velocities", [False, True])
@pytest.mark.parametrize("name", ["cart", "belt_furuta, balancing", "furuta"])
def test_one_wrong_reading_is_ridden_through_and_counted(name, velocities, shift):
    loop = misread(balancing(name, velocities), shift, 1).run(0.5)
    assert set(loop.modes[750:]) == {"engaged"}
    assert np.abs(loop.commands[750:]).max() < 1.5 * np.abs(loop.commands[250:750]).max()
    assert loop.runner._machine.count("glitches") == 1


def test_a_wrong_reading_of_a_slow_sensor_is_ridden_through_while_it_repeats():
    flaws = Flaws(sensor_rate=100, glitch_rate=2, seed=1)
    assert effort_share(run(robot("cart"), flaws, swing_up=True)) < 0.15


def test_a_speed_that_was_worked_out_from_a_wrong_reading_is_ridden_through():
    loop = balancing("furuta", velocities=True)
    for shift, spike in (0.3, 150), (0, -150):
        loop.sense = lambda q, qd, a=shift, b=spike: (q + np.array([0, a]), qd + np.array([0, b]))
        loop.step()
    assert np.abs(loop.commands[750:]).max() < np.abs(loop.commands[500:750]).max()


@pytest.mark.parametrize("joint", [0, 1])
@pytest.mark.parametrize("name", ["belt_furuta, balancing", "furuta"])
def test_whole_turns_that_appear_do_no_harm(name, joint):
    loop = misread(balancing(name), 16 * TURN * np.eye(2)[joint], 250)
    assert loop.commands == pytest.approx(balancing(name).run(0.5).commands, abs=1e-6)


@pytest.mark.parametrize("name", ["cart", "belt_furuta, balancing"])
def test_a_jump_that_lasts_trips_at_its_second_reading(name):
    loop = misread(balancing(name), (0, 0.3), 2)
    assert loop.runner.mode == "latched"
    assert float(loop.runner.reason.split("jumped by")[1]) == pytest.approx(0.3, abs=0.01)


def test_no_encoder_is_blamed_for_a_drivetrain_that_shakes_the_readings():
    result = run(with_bandwidth(robot("belt_furuta, balancing"), 1e4), Flaws(belt=6))
    assert "keep departing from the model" in result.failure
    assert "jumped" not in result.failure


def counter(value, per_unit):
    """What an unsigned counter of 16 bits shows."""
    return (value * per_unit) % 65536


@pytest.mark.parametrize("velocities", [False, True])
def test_readings_in_counts_that_wrap_give_the_same_run(velocities):
    per_unit = np.array([4e5, -2400 / TURN])
    parameters = {"joints.pivot.sign": -1, "swing_up": True}
    for joint, counts in zip(("slide", "pivot"), per_unit, strict=True):
        parameters |= {f"joints.{joint}.scale": 1 / abs(counts), f"joints.{joint}.wrap": 65536}
    start = [-0.05, np.pi, 0, 0]
    plain = Loop(robot("cart"), start, HARDWARE | {"swing_up": True})
    counted = Loop(robot("cart"), start, HARDWARE | parameters)
    plain.sense = lambda q, qd: (q, qd if velocities else None)
    counted.sense = lambda q, qd: (counter(q, per_unit), qd * per_unit if velocities else None)
    assert counted.run(1).commands == pytest.approx(plain.run(1).commands, abs=1e-4)
    assert np.ptp(counted.run(3).states[:, 0]) * per_unit[0] > 65536
    assert counted.runner.mode == "engaged", counted.runner.reason


def test_a_two_wheeler_drives_on_counters_degrees_and_g():
    per_radian, to_own = 4096, np.array([1] * 4 + [180 / np.pi] * 3 + [1 / 9.81] * 3)
    parameters = {"imu.gyro_scale": np.pi / 180, "imu.accelerometer_scale": 9.81}
    for wheel in shipped("two_wheeler").encoders:
        parameters |= {f"wheels.{wheel}.scale": 1 / per_radian, f"wheels.{wheel}.wrap": 65536}
    start = [0, 0, 0.05, 0, 0, 0]
    plain = ImuLoop("two_wheeler", start, HARDWARE, raw=True)
    counted = ImuLoop("two_wheeler", start, HARDWARE | parameters, raw=True)
    counted.sense = lambda q, qd: (counter(q, per_radian), qd * per_radian)
    counted.spoil = lambda imu: plain.spoil(imu) * to_own
    for loop in (plain, counted):
        loop.run(3, drive=(0.6, 0.5))
    assert counted.runner.odometry == pytest.approx(plain.runner.odometry, abs=1e-3)
    assert counted.states[-1, 0] / 0.06 * per_radian > 65536


def test_an_encoder_beside_an_imu_takes_its_joints_scale(tmp_path):
    controller = quick(cartpole_spec(tmp_path, imu={"link": "pole"}))
    loop = ImuLoop(controller, [0.2, 0.2, 0, 0], {"joints.slider.scale": 1e-3}, raw=True)
    loop.sense = lambda q, qd: (1e3 * q, 1e3 * qd)
    assert loop.run(5).error() < 0.02


@pytest.mark.parametrize("every", [1, 5])
@pytest.mark.parametrize(
    ("raw", "index", "error"), [(False, 0, 0.04), (False, 4, 20), (True, 4, 20), (True, 8, 100)]
)
def test_one_wrong_imu_sample_is_ridden_through_and_counted(raw, index, error, every):
    loop = ImuLoop("two_wheeler", [0, 0, 0.05, 0, 0, 0], HARDWARE, raw=raw, every=every).run(3)
    spoil = loop.spoil
    loop.spoil = lambda imu: spoil(imu) + error * np.eye(10)[index]
    loop.step()
    loop.spoil = spoil
    assert np.ptp(loop.run(1).states[1500:, 2]) < 0.002
    assert loop.runner.mode == "engaged", loop.runner.reason
    assert loop.runner._machine.count("glitches") == 1


@pytest.mark.parametrize(("error", "glitches"), [(5, 1), (40_000, 1), (16 * TURN, 0)])
def test_one_wrong_reading_of_a_wheel_is_ridden_through(error, glitches):
    loop = ImuLoop("two_wheeler", [0, 0, 0.05, 0, 0, 0], HARDWARE).run(3)
    before, loop.sense = loop.runner.odometry, lambda q, qd: (q + np.array([error, 0]), qd)
    loop.step()
    loop.sense = lambda q, qd: (q, qd)
    assert loop.run(0.5).runner.odometry == pytest.approx(before, abs=0.005)
    assert loop.runner.mode == "engaged", loop.runner.reason
    assert loop.runner._machine.count("glitches") == glitches


def test_the_exported_c_takes_scales_and_wraps():
    parameters = {"joints.pivot.scale": TURN / 2400, "joints.pivot.wrap": 65536}
    runners = [robot("cart").start(parameters), CRunner(robot("cart"), parameters, "-O0")]
    for count in range(40):
        ours, exported = (x.step([0, (4 - count // 4) % 65536], None, 0.002) for x in runners)
        assert exported == pytest.approx(ours, abs=1e-9)
    assert runners[1].mode == "engaged"
