"""Calibrating miswired rigs in MuJoCo, with a simulated owner and no ROS."""

import functools
import re
from dataclasses import replace

import numpy as np
import pytest
from feed import small_cart
from support import ROOT, quick, shipped

from benchmarks import calibrate as benchmark
from benchmarks import miswired
from benchmarks.miswired import OwnedRig, Wiring
from benchmarks.random_robots import resized
from idapbc_ros import DesignError, InputError
from idapbc_ros._calibration.procedure import Calibration, require_calibratable
from idapbc_ros._simulation.flaws import Flaws


@pytest.fixture(autouse=True)
def quick_owner(monkeypatch):
    monkeypatch.setattr(miswired, "_READING", 0.1)


def owned(blueprint, seed=0, wiring=None, **flaws):
    """Each link of the true robot has a mass and a size that are 30% off the model's."""
    design = blueprint.design
    factors = np.random.default_rng(seed).choice([0.77, 1.3], (2, design.plant.n))
    true = replace(design, plant=resized(design.plant, *factors))
    flaws = Flaws(**{"seed": seed, "encoder_counts": 10_000, "delay": 0.006} | flaws)
    return OwnedRig(true, wiring or Wiring.random(design, seed), flaws)


def measure(blueprint, rig, given=()):
    return Calibration(blueprint, dict(given), rig, rig).measure()


def assert_right(findings, rig, scale_error=0.03):
    """A mirror image, with every sign reversed, is as right."""
    plant, values, wiring = rig.design.plant, findings.values, rig.wiring
    assert findings.gaps == []

    def figures(group, names, key):
        return np.array([values[f"{group}.{name}.{key}"] for name in names])

    factors = figures("joints", plant.joints, "sign") * figures("joints", plant.joints, "scale")
    gains = figures("motors", plant.inputs, "sign") * figures("motors", plant.inputs, "scale")
    mirror = np.sign(factors[0] / wiring.factors[0])
    assert mirror * factors == pytest.approx(wiring.factors, rel=scale_error)
    assert np.log(mirror * gains / wiring.gains) == pytest.approx(0, abs=0.6)
    machine = shipped_step(rig, values)
    machine.step(wiring.reading(plant.equilibrium), np.nan, 0.002, 0.002)
    away = machine.values["measured"] - plant.equilibrium
    away = np.where(plant.angular, (away + np.pi) % (2 * np.pi) - np.pi, away)
    assert away[plant.limited | plant.swinging] == pytest.approx(0, abs=0.03)


def shipped_step(rig, values):
    return rig.controller.start(values)._machine


def calibrated(controller, seed=0, replies=(), **options):
    rig = owned(controller._blueprint, seed, **options)
    rig.controller = controller
    rig.replies |= dict(replies)
    return measure(controller._blueprint, rig), rig


@functools.cache
def stepper():
    spec = {"robot": str(ROOT / "test/robots/stepper_cart.urdf"), "actuated": ["slide"]}
    spec |= {"effort_limits": {"slide": 10}, "velocity_limits": {"slide": 1.5}}
    return quick(spec | {"drives": {"slide": {"command": "velocity"}}})


SLOW = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("cartpole", 1),
        *(
            SLOW(name, seed)
            for name in ("furuta", "acrobot", "pendubot", "wheel")
            for seed in (2, 3)
        ),
        SLOW("desktop", 4),
        SLOW("double_cartpole", 5),
        SLOW("chain3", 6),
    ],
)
def test_every_sign_scale_and_zero_is_found_and_the_delay(name, seed):
    findings, rig = calibrated(shipped(name), seed)
    assert_right(findings, rig)
    delay = float(re.search(r"takes ([\d.]+) ±", " ".join(findings.remarks))[1])
    assert delay == pytest.approx(6, abs=2)
    plant = rig.design.plant
    assert np.abs(np.array(rig.commands) * rig.wiring.gains).max() <= 0.5 * (
        plant.hardware.drives[0].supply or np.abs(plant.effort_limits).max()
    )
    assert not rig.rig.failure(may_be_down=True)


@pytest.mark.slow
def test_a_velocity_drive_is_calibrated():
    findings, rig = calibrated(stepper(), 1)
    assert_right(findings, rig)
    assert findings.values["motors.slide.scale"] == pytest.approx(
        abs(rig.wiring.gains[0]), rel=0.05
    )


@pytest.mark.slow
def test_a_stepper_that_no_hand_can_push_is_calibrated_by_the_shaking():
    wiring = Wiring(np.array([-0.5, -1.0]), np.zeros(2), np.zeros(2), np.full(1, 2.0))
    findings, rig = calibrated(stepper(), 1, {"'slide'": "s"}, wiring=wiring)
    assert_right(findings, rig, 0.05)


@pytest.mark.slow
def test_a_worn_rig_with_a_slow_glitching_sensor_is_calibrated_and_its_rate_told():
    flaws = {"worn": True, "sensor_rate": 100, "glitch_rate": 0.5, "dead_zone": 0.03}
    findings, rig = calibrated(small_cart(), 2, **flaws)
    assert_right(findings, rig, 0.05)
    assert "states come at 500 Hz, but new readings at 100 Hz" in findings.remarks[-1]


@pytest.mark.slow
def test_gravity_gives_the_scale_of_a_cart_that_has_no_stops():
    wiring = Wiring(np.array([-0.37, 1.0]), np.zeros(2), np.zeros(2), np.ones(1))
    findings, _ = calibrated(small_cart(), 3, {"Push 'slide'": "s"}, wiring=wiring)
    assert findings.values["joints.slide.scale"] == pytest.approx(0.37, rel=0.05)


def test_without_a_yes_no_motor_moves_and_it_says_what_it_cannot_tell():
    findings, rig = calibrated(small_cart(), 0, {"[y/n]": "no"})
    assert not np.any(rig.commands)
    assert findings.figures["motors.slide.sign"][1] == "NOT KNOWN: the motor was not shaken"
    assert [gap.split(":")[0] for gap in findings.gaps] == [
        "joints.pivot.sign",
        "motors.slide.sign",
        "motors.slide.scale",
    ]


def test_a_dead_encoder_ends_it_before_any_motor_moves():
    blueprint = small_cart()._blueprint
    rig = owned(blueprint, freeze={"slide": 0.1})
    with pytest.raises(DesignError, match="'slide' does not follow it"):
        measure(blueprint, rig)
    assert not np.any(rig.commands)


def test_a_dead_motor_is_named_after_half_of_the_present_limit():
    blueprint = small_cart()._blueprint
    wiring = Wiring(np.ones(2), np.zeros(2), np.zeros(2), np.full(1, 1e9))
    findings = measure(blueprint, rig := owned(blueprint, wiring=wiring), {"motors.slide.scale": 2})
    assert "'slide' hardly answered" in findings.gaps[0]
    assert 1e9 * np.abs(rig.commands).max() == pytest.approx(
        blueprint.design.plant.effort_limits.max()
    )


class Spoilt(OwnedRig):
    """From some seconds into the shaking, ``spoil`` changes each state."""

    began = np.inf
    furthest = 0.0

    def say(self, text):
        self.began = self.rig.time if text.startswith("Shaking") else self.began

    def receive(self, seconds):
        state = super().receive(seconds)
        if state.time > self.began:
            self.furthest = max(self.furthest, abs(self.rig.physics.state[0]))
        return self.spoil(state) if state.time > self.began + self.after else state


def spoilt(spoil, after, gain=1.0):
    design = small_cart()._blueprint.design
    wiring = Wiring(np.ones(2), np.zeros(2), np.zeros(2), np.full(1, gain))
    rig = Spoilt(design, wiring, Flaws(delay=0.004))
    rig.spoil, rig.after = spoil, after
    return rig


def test_an_encoder_that_freezes_off_centre_ends_the_shaking_with_the_cart_still_slow():
    def carry_aside_and_freeze(state):
        if state.time < rig.began + rig.after + 2:
            physics = rig.rig.physics
            rig.at = physics.state[0] + 0.004 * (0.13 - physics.state[0])
            physics.state = np.array([rig.at, physics.state[1], 0, 0.95 * physics.state[3]])
            return state
        return state._replace(reading=np.array([rig.at, state.reading[1]]))

    rig = spoilt(carry_aside_and_freeze, 11)
    findings = measure(small_cart()._blueprint, rig)
    assert abs(rig.rig.physics.state[2]) < 0.35
    assert rig.rig.time < rig.began + 14
    assert "'slide' stopped answering" in findings.gaps[0]
    assert rig.commands[-1] == 0


def test_a_motor_a_hundred_times_too_strong_stays_clear_of_the_stops():
    findings = measure(small_cart()._blueprint, rig := spoilt(lambda state: state, 0, -0.01))
    assert rig.furthest < 0.2
    assert np.abs(rig.commands).max() < rig.design.plant.effort_limits.max()
    assert findings.values["motors.slide.sign"] == -findings.values["joints.slide.sign"]
    assert findings.values["motors.slide.scale"] == pytest.approx(0.01, rel=0.2)


def test_a_joint_that_strays_ends_the_shaking():
    rig = spoilt(lambda state: state._replace(reading=state.reading + np.array([0, 1.4])), 7)
    assert "'pivot' moved too far" in measure(small_cart()._blueprint, rig).gaps[0]
    assert rig.rig.time < rig.began + 7.05
    assert rig.commands[-1] == 0


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("spoil", "error"), [(lambda _: None, DesignError), (interrupt, KeyboardInterrupt)]
)
def test_silence_or_ctrl_c_in_the_shaking_ends_in_the_safe_command(spoil, error):
    rig = spoilt(spoil, 7)
    with pytest.raises(error):
        measure(small_cart()._blueprint, rig)
    assert rig.commands[-2] != 0
    assert rig.commands[-1] == 0


@pytest.mark.parametrize(("name", "words"), [("pvtol", "each input to drive one joint")])
def test_a_robot_that_it_cannot_measure_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        require_calibratable(shipped(name)._blueprint.design.plant)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [600, 601, 602])
def test_a_random_miswired_rig_with_a_rough_urdf_ends_up_swinging_up(seed, tmp_path):
    seconds, failure = benchmark.trial(seed, tmp_path)
    assert failure == ""
    assert seconds < 600
