"""Chatter, and oscillations that grow or last, are noticed in closed loop. Good runs are not."""

import functools
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from c_runner import CRunner
from feed import ImuLoop, Loop, named
from support import ROOT, SMALL_CART, edited, quick, spec_of, write

from idapbc_ros import Controller
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._step.assembly import balancing_step

CHECKED = {"sensor_check": True}
CRANE = ROOT / "test/robots/heavy_crane.xml"
# Seconds of delay that no spec states, and that are a tenth more than each loop bears.
TOO_LATE = {"small_cart": 0.045, "furuta": 0.03, "cartpole": 0.064}


class Watched:
    """Notes the reason at each step."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.reasons = []

    def step(self, **options):
        super().step(**options)
        self.reasons.append(self.runner.reason)

    def complaints(self):
        """Return every other reason that was given since engaging."""
        return set(self.reasons[self.reasons.index("engaged") :]) - {"engaged"}


class WatchedLoop(Watched, Loop):
    pass


class WatchedImuLoop(Watched, ImuLoop):
    pass


def tilted(name, share=0.02):
    position, speed = np.split(named(name)._blueprint.design.envelope, 2)
    return np.append(share * position, 0 * speed)


def effort_limit(loop):
    return float(loop.design.plant.effort_limits[1, 0])


def stated_frequency(loop):
    return float(re.search(r"at ([\d.]+) Hz", loop.runner.reason)[1])


def true_frequency(loop, signal, seconds):
    """Return the peak of the spectrum of a signal's last seconds."""
    tail = signal[-round(seconds * loop.design.rate) :]
    spectrum = np.abs(np.fft.rfft(tail - tail.mean(), 16 * len(tail)))
    return np.fft.rfftfreq(16 * len(tail), 1 / loop.design.rate)[spectrum.argmax()]


def late(name):
    return WatchedLoop(name, tilted(name), delay=TOO_LATE[name])


@functools.cache
def crane_with(rope, force=900):
    text = edited(CRANE.read_text(), ("0 0 -3", f"0 0 -{rope}"), ("-900 900", f"-{force} {force}"))
    spec = yaml.safe_load(CRANE.with_suffix(".yaml").read_text())
    with tempfile.TemporaryDirectory() as folder:
        return quick(spec | {"robot": str(write(Path(folder) / CRANE.name, text))})


def hang(loop, rope, sway):
    loop.rig = Rig(crane_with(rope)._blueprint.design, np.array([0, sway, 0, 0]), Flaws())
    return loop


def crane(rope, sway, parameters=None):
    """The controller for a rope of 3 m, on a crane with another."""
    return hang(WatchedLoop(crane_with(3), [0] * 4, parameters), rope, sway)


@pytest.mark.parametrize("name", TOO_LATE)
def test_chatter_behind_a_delay_is_a_warning_with_its_frequency_and_size(name):
    loop = late(name).run(7)
    effort, reason = loop.commands[:, 0], loop.runner.reason
    assert loop.runner.mode == "engaged"
    assert reason.startswith(f"engaged, but the effort on '{loop.controller.inputs[0]}' chatters")
    assert "'bandwidth'" in reason
    assert "identify" not in reason
    assert stated_frequency(loop) == pytest.approx(true_frequency(loop, effort, 3), rel=0.05)
    share = effort[-1000:].std() / effort_limit(loop)
    assert float(re.search(r"(\d+)%", reason)[1]) == pytest.approx(100 * share, rel=0.15)


def test_chatter_behind_a_belt_is_a_warning_with_its_frequency():
    loop = WatchedLoop("desktop", tilted("desktop"), belt=2.5).run(2.6)
    assert "chatters" in loop.runner.reason
    true = true_frequency(loop, loop.commands[:, 0], 0.6)
    assert true > 20
    assert stated_frequency(loop) == pytest.approx(true, rel=0.05)


def test_the_warning_goes_when_the_chatter_does():
    loop = late("furuta").run(3)
    assert "chatters" in loop.runner.reason
    loop.rig = Rig(loop.design, loop.rig.physics.state - loop.rig.rest, Flaws())
    assert loop.run(2.6).runner.reason == "engaged"


def test_violent_chatter_trips_brakes_and_latches_though_latch_is_off():
    blueprint = named("cartpole")._blueprint
    trusting = Controller(replace(blueprint, law=Law(replace(blueprint.design, bandwidth=50.0))))
    loop = WatchedLoop(trusting, tilted("cartpole"), CHECKED, delay=TOO_LATE["cartpole"])
    reason = loop.run(8, until="latched").run(1).runner.reason
    assert reason.startswith("the effort on 'slider' chatters"), reason
    assert "braking" in loop.modes
    assert set(loop.modes[-500:]) == {"latched"}
    assert np.abs(loop.commands[-500:]).max() == 0


def shaken(runner, size, seconds):
    """Give a runner a pole that shakes at 10 Hz, and return its reason at each step."""
    reasons = []
    for phase in 20 * np.pi * np.arange(0, seconds, 0.002):
        runner.step([0, size * np.sin(phase)], [0, 20 * np.pi * size * np.cos(phase)], 0.002)
        reasons.append(runner.reason)
    return reasons


def test_a_dry_run_warns_and_never_trips():
    runner = named("furuta").start(CHECKED | {"dry_run": True, "engage": "envelope"})
    reason = shaken(runner, 0.08, 6)[-1]
    assert int(re.search(r"at 10 Hz, with (\d+)%", reason)[1]) > 70
    assert runner.mode == "engaged"


def test_mild_chatter_only_warns():
    loop = WatchedLoop("desktop", tilted("desktop"), CHECKED)
    loop.sense = lambda q, qd: (q + np.array([0, 0.03]) * np.sin(50 * loop.rig.time), None)
    assert "chatters at" in loop.run(6).runner.reason
    assert stated_frequency(loop) == pytest.approx(50 / (2 * np.pi), rel=0.05)
    assert loop.runner.mode == "engaged"


def test_coarse_readings_that_the_spec_omits_are_among_the_advice():
    count = np.array([0.1, 2 * np.pi]) / 1024
    loop = WatchedLoop("small_cart", tilted("small_cart"))
    loop.sense = lambda q, qd: (np.round(q / count) * count, None)
    assert "'resolution'" in loop.run(3).runner.reason
    assert loop.commands[-500:].std() > 0.2 * effort_limit(loop)


def test_a_fast_oscillation_that_grows_does_not_blame_the_model():
    loop = late("furuta").run(1.2)
    assert "has grown" in loop.runner.reason
    assert "'delay'" in loop.runner.reason
    assert "identify" not in loop.runner.reason
    true = true_frequency(loop, loop.states[:, 1], 1)
    assert stated_frequency(loop) == pytest.approx(true, rel=0.15)


def test_a_crane_on_too_short_a_rope_says_that_its_sway_has_grown():
    loop = crane(1, 0.05).run(30)
    angle, reason = loop.states[:, 1], loop.runner.reason
    assert reason.startswith("engaged, but an oscillation")
    assert "has grown" in reason
    assert "idapbc identify" in reason
    assert stated_frequency(loop) == pytest.approx(true_frequency(loop, angle, 10), rel=0.05)
    amplitude = float(re.search(r"'sway' by ([\d.]+)", reason)[1])
    assert amplitude == pytest.approx(np.abs(angle[-300:]).max(), rel=0.1)
    first = next(k for k, text in enumerate(loop.reasons) if "grown" in text)
    assert np.abs(angle[:first]).max() < 0.75 * np.abs(angle).max()
    assert "engaged" not in loop.reasons[first:]


def test_a_sway_that_starts_as_wide_as_it_will_get_is_said_to_last():
    loop = crane(1, 0.17).run(20)
    assert "lasts, and moves 'sway'" in loop.runner.reason
    true = true_frequency(loop, loop.states[:, 1], 10)
    assert stated_frequency(loop) == pytest.approx(true, rel=0.05)


def test_a_sway_that_lasts_at_a_violent_effort_trips():
    loop = crane(1, 0.05, CHECKED).run(40, until="latched")
    assert loop.runner.mode == "latched"
    assert loop.runner.reason.startswith("an oscillation at 1.2")
    assert "lasts" in loop.runner.reason


def test_the_warning_goes_when_the_sway_does():
    loop = crane(1, 0.05).run(10)
    assert "has grown" in loop.runner.reason
    assert hang(loop, 3, loop.states[-1, 1]).run(15).runner.reason == "engaged"


def test_a_sway_that_goes_on_growing_trips_only_with_the_sensor_check():
    checked, unchecked = (crane(0.7, 0.05, given).run(15) for given in (CHECKED, {}))
    assert checked.runner.mode == "latched"
    assert checked.runner.reason.startswith("an oscillation")
    assert "braking" in checked.modes
    assert np.abs(checked.states[:, 1]).max() < 0.8
    assert unchecked.runner.mode == "engaged"
    assert np.abs(unchecked.states[:, 1]).max() > 1


def test_a_dry_run_blames_no_model_for_a_sway_that_it_did_not_cause():
    runner = crane_with(3).start({"dry_run": True})
    for time in np.arange(0, 20, 0.01):
        runner.step([0, 0.01 * np.exp(0.2 * time) * np.sin(6 * time)], None, 0.01)
    assert runner.reason == "engaged"


def test_a_new_engagement_starts_with_no_trace_of_the_trouble():
    used, fresh = (named("furuta").start({"engage": "envelope"}) for _ in range(2))
    assert "chatters" in shaken(used, 0.08, 2.3)[-1]
    used.step([0, 0], [0, 0], -1)
    assert shaken(used, 0.08, 3) == shaken(fresh, 0.08, 3)


def test_the_exported_c_trips_at_the_same_step():
    loop, twin, modes = crane(0.7, 0.05, CHECKED), CRunner(crane_with(3), CHECKED, "-O0"), []

    def sense(q, qd):
        twin.step(q, qd, 0.01)
        modes.append(twin.mode)
        return q, qd

    loop.sense = sense
    assert "has grown" in loop.run(10, until="latched").runner.reason
    assert modes == loop.modes


def test_the_step_for_batches_has_no_monitor():
    blueprint = named("furuta")._blueprint
    names = balancing_step(blueprint.law, blueprint, {}, None).program.slots
    assert not [name for name in names if name.startswith(("monitor", "chatter", "oscillation"))]


@pytest.mark.parametrize("name", ["small_cart", "furuta", "cartpole", "acrobot", "ballbeam"])
def test_recoveries_from_the_edge_of_the_basin_are_no_trouble(name):
    envelope, caught = named(name)._blueprint.design.envelope, 0
    for direction in np.random.default_rng(0).uniform(-1, 1, (3, 4)) * envelope:
        for share in 0.85 ** np.arange(25):
            loop = WatchedLoop(name, share * direction, CHECKED).run(0.03)
            if loop.runner.mode == "engaged":
                assert not loop.run(4).complaints()
                caught += 1
                break
    assert caught == 3


@pytest.mark.parametrize("pause", [0.3, 0.7, 2.0])
@pytest.mark.parametrize("name", ["small_cart", "furuta"])
def test_repeated_pushes_are_no_trouble(name, pause):
    loop = WatchedLoop(name, tilted(name)).run(0.5)
    for count in range(14):
        loop.push(np.array([0, 0, 0, 0.25 * (-1) ** count]) * loop.design.envelope).run(pause)
    assert np.abs(loop.commands).max() > 0.3 * effort_limit(loop)
    assert not loop.complaints()


def test_a_target_that_is_waved_ever_more_widely_is_no_trouble():
    loop = WatchedLoop("small_cart", [0] * 4, CHECKED | {"target_speed": 1})
    for time in np.arange(0, 12, 0.002):
        loop.runner._machine.aim("slide", 0.004 * np.exp(0.25 * time) * np.sin(4 * time))
        loop.step()
    assert np.abs(loop.states[:, 0]).max() > 0.02
    assert not loop.complaints()


def test_a_sway_that_grows_during_a_steady_glide_is_noticed():
    loop = crane(1, 0.05, {"joints.run.target": 6.0}).run(12)
    assert 1 < loop.states[-1, 0] < 5
    assert "has grown" in loop.runner.reason


@pytest.mark.parametrize(
    "command",
    [
        lambda time: (0.4, 1.5),
        lambda time: (0.4, 2 * np.sin(3 * time)),
        lambda time: (0.02 * np.exp(0.3 * time) * np.sin(4 * time), 0),
        lambda time: (0.5 * np.sign(np.sin(3 * time)), 2 * np.sign(np.sin(7 * time))),
    ],
    ids=["circle", "slalom", "widening", "jerks"],
)
def test_driving_is_no_trouble(command):
    loop = WatchedImuLoop("two_wheeler", [0, 0, 0.05, 0, 0, 0], CHECKED)
    for time in np.arange(0, 11, 1 / loop.design.rate):
        loop.step(drive=command(time))
    assert np.ptp(loop.states[:, 0]) > 0.05
    assert not loop.complaints()


@pytest.mark.parametrize(("force", "sway_speed"), [(900, 1.2), (30, 0.6), (20, 0.4)])
def test_a_sway_that_decays_is_no_trouble_however_weak_the_motor(force, sway_speed):
    loop = WatchedLoop(crane_with(3, force), [0] * 4).run(0.1)
    loop.push(np.array([0, 0, 1.9, 1]) * sway_speed).run(60)
    assert np.abs(loop.commands).max() == pytest.approx(force)
    assert not loop.complaints()


@pytest.mark.parametrize("flaws", [{"dead_zone": 0.25}, {"noise": 0.01}], ids=str)
@pytest.mark.parametrize("name", ["small_cart", "furuta"])
def test_hunting_in_a_dead_zone_and_noise_are_no_trouble(name, flaws):
    loop = WatchedLoop(name, tilted(name, 0.003), **flaws).run(15)
    assert loop.commands[-2000:].std() > 0.03 * effort_limit(loop)
    assert not loop.complaints()


def test_hunting_by_dry_friction_and_by_a_count_is_no_trouble():
    loop = WatchedLoop("desktop", tilted("desktop"), CHECKED, sense=lambda q, qd: (q, None))
    assert not loop.run(15).complaints()
    loop = WatchedLoop("furuta", tilted("furuta", 0.003), CHECKED)
    sticky = quick(spec_of("furuta", friction={"motor": {"dry": 0.1 * effort_limit(loop)}}))
    loop.rig = Rig(sticky._blueprint.design, tilted("furuta", 0.003), Flaws())
    assert not loop.run(20).complaints()


def test_the_sensor_checks_probe_is_no_trouble():
    loop = WatchedLoop("small_cart", tilted("small_cart", 0.002), CHECKED, encoder_counts=1024)
    sticky = quick(SMALL_CART | {"friction": {"slide": {"dry": 1}, "pivot": {"dry": 0.003}}})
    loop.rig = Rig(sticky._blueprint.design, tilted("small_cart", 0.002), loop.rig.flaws)
    assert not loop.run(10).complaints()
    assert np.abs(loop.commands).max() > 0.1 * effort_limit(loop)
