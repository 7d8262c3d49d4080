"""No reading, time step or order of calls leaves effort on a motor, or a mark after a reset.

The step runs in closed loop with MuJoCo, in Python and as exported C side by side. For a long run,
set ORDEALS to the number of sequences that each robot gets.
"""

import functools
import math
import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from c_runner import CRunner
from feed import ImuLoop, Loop, swinging_cart
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import SMALL_CART, quick, shipped

from idapbc_ros import Controller, InputError
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig

PERIOD = 0.002
HARDWARE = {"engage": "gentle", "latch": True, "sensor_check": True}
COARSE = {"resolution": {"slide": 1e-4, "pivot": "2*pi/1024"}, "delay": 0.006, "trim": True}
VOLTS = {"command": "voltage", "effort_per_volt": 1.5, "back_emf": 4, "supply": 12}
# The spec's keys for each kind of drive, and the most that it may be sent.
DRIVES = {
    "effort": ({}, 15.0),
    "voltage": (COARSE | {"drives": {"slide": VOLTS}}, 12.0),
    "velocity": (
        COARSE | {"drives": {"slide": {"command": "velocity"}}, "velocity_limits": {"slide": 1.5}},
        1.5,
    ),
}
ROBOTS = [f"{drive}{imu}" for drive in DRIVES for imu in ("", "+imu")] + ["two_wheeler"]


@functools.cache
def robot(name):
    """The small cart with one kind of drive, and the stored cart's swing-up."""
    if name == "two_wheeler":
        return shipped(name)
    drive, _, imu = name.partition("+")
    controller = quick(SMALL_CART | DRIVES[drive][0] | ({"imu": {"link": "pole"}} if imu else {}))
    return Controller(replace(controller._blueprint, plan=swinging_cart()._blueprint.plan))


def limit_of(name):
    if name == "two_wheeler":
        return robot(name)._blueprint.design.plant.effort_limits.max()
    return DRIVES[name.partition("+")[0]][1]


class Ordeal:
    """Gives the same readings to all runners, drives the rig by the first, and checks each."""

    def __init__(self, name, runners, velocities=True):
        self.name, self.runners, self.velocities = name, runners, velocities
        self.design = robot(name)._blueprint.design
        self.ramps = name.startswith("velocity")
        self.last, self.idle_steps = np.zeros(self.design.plant.m), 0
        self.set_up()

    def set_up(self, share=0.03):
        """A hand puts the robot near its target."""
        start = share * self.design.envelope
        start[self.design.plant.n :] = 0
        self.rig = Rig(self.design, start, Flaws())

    def readings(self):
        q, qd, imu = self.rig.read()
        return {"q": q, "qd": qd if self.velocities else np.full(len(q), np.nan), "imu": imu}

    def answer(self, runner, readings, dt):
        if readings["imu"] is None:
            return runner.step(readings["q"], readings["qd"], dt)
        return runner.step_imu(readings["q"], readings["qd"], readings["imu"], dt)

    def step(self, spoil=lambda readings: readings, dt=PERIOD, held=False):
        readings = spoil(self.readings())
        command, *others = (self.answer(runner, readings, dt) for runner in self.runners)
        self.check(command)
        for runner, other in zip(self.runners[1:], others, strict=True):
            assert runner.mode == self.runners[0].mode
            tolerance = 1e-4 if command.dtype == np.float32 else 1e-6
            assert np.abs(other - command).max() <= tolerance * limit_of(self.name)
        if not held:
            self.rig.advance(command)

    def check(self, command):
        assert np.abs(command).max() <= limit_of(self.name), self.runners[0].reason
        idle = self.runners[0].mode in ("waiting", "latched")
        self.idle_steps = self.idle_steps + 1 if idle else 0
        if idle and self.ramps and self.idle_steps < 100:
            assert np.abs(command).max() <= np.abs(self.last).max()
        elif idle:
            assert np.abs(command).max() == 0, self.runners[0].reason
        self.last = command

    def run(self, count, **options):
        for _ in range(count):
            self.step(**options)
        return self

    def spoilt(self, part, index, value, count):
        self.run(count, spoil=spoiling(part, index, value))

    def bad_time(self, dt, count):
        self.run(count, dt=dt)

    def push(self, share):
        n = self.design.plant.n
        self.rig.physics.state += np.append(np.zeros(n), share * self.design.envelope[n:])

    def call(self, name, *arguments):
        with suppress(InputError):
            for runner in self.runners:
                getattr(runner, name)(*arguments)


def spoiling(part, index, value):
    def spoil(readings):
        if readings[part] is not None:
            readings[part][index % len(readings[part])] = value
        return readings

    return spoil


NOT_NUMBERS = [math.nan, math.inf, -math.inf]
SIZES = st.floats(-2, 12).map(lambda power: 10**power)
WILD = st.one_of(SIZES, SIZES.map(lambda x: -x), st.sampled_from([*NOT_NUMBERS, 0, 1e300]))
COUNTS = st.sampled_from([1, 1, 2, 3, 10, 60, 150])
TIME_STEPS = st.sampled_from([*NOT_NUMBERS, 0, -PERIOD, 1e-300, 1e-5, 0.02, 0.09, 0.5, 1e300])
PARTS = st.sampled_from(["q", "q", "qd", "imu"])
EVENTS = st.one_of(
    st.tuples(st.just("run"), COUNTS),
    st.tuples(st.just("spoilt"), PARTS, st.integers(0, 9), WILD, COUNTS),
    st.tuples(st.just("spoilt"), PARTS, st.integers(0, 9), WILD, st.just(1)),
    st.tuples(st.just("bad_time"), TIME_STEPS, COUNTS),
    st.tuples(st.just("push"), st.floats(-2, 2)),
    st.tuples(st.just("call"), st.sampled_from(["reset", "reset", "rest"])),
    st.tuples(st.just("call"), st.just("drive"), WILD, WILD),
    st.tuples(st.just("set_up")),
)
SWITCHES = {name: st.booleans() for name in ("latch", "sensor_check", "swing_up")}
PARAMETERS = st.fixed_dictionaries(SWITCHES | {"engage": st.sampled_from(["catchable", "gentle"])})


@functools.cache
def in_floats(name):
    return Controller(robot(name)._blueprint.for_small_board(single=True))


def undergo(name, parameters, velocities, events, level):
    """Run the step beside its C, built at a level. With none, run a small board's step alone."""
    controller = robot(name) if level else in_floats(name)
    if name == "two_wheeler":  # After a trip it holds its place, as a gentle start always does.
        parameters = parameters | {"swing_up": False, "engage": "gentle"}
    runners = [controller.start(parameters)]
    runners += [CRunner(controller, parameters, level)] if level else []
    ordeal = Ordeal(name, runners, velocities).run(40)
    for action, *arguments in events:
        getattr(ordeal, action)(*arguments)
    if "lifted" in runners[0].last_trip:  # A reset does not show that the hand has let go.
        ordeal.set_up()
        ordeal.run(110, held=True, dt=-1).call("reset")
        assert ordeal.run(200).runners[0].mode == "engaged", runners[0].reason
    # Hold it still, and end any driving with a fault. From a reset on, all must be as new.
    ordeal.set_up()
    ordeal.run(5, held=True)
    ordeal.run(110, held=True, dt=-1)
    ordeal.call("reset")
    ordeal.runners.append(controller.start(parameters))
    ordeal.run(150)
    assert runners[0].mode == "engaged", runners[0].reason


def test_a_wild_reading_that_happens_to_be_whole_turns_leaves_no_count_behind():
    wild = ("spoilt", "q", 1, 3.0 - 2_767_994_412 * 2 * math.pi, 150)
    parameters = {"latch": True, "sensor_check": False}
    undergo("two_wheeler", parameters, False, [wild, ("spoilt", "q", 1, 3.0, 3)], "-O0")


def test_a_wild_first_reading_leaves_no_mark_on_a_small_board():
    wild = [("spoilt", "q", 1, -23508435.172658384, 1), ("spoilt", "q", 1, -math.inf, 120)]
    wild += [("call", "reset"), ("spoilt", "q", 0, 9029785626.048847, 1)]
    undergo("two_wheeler", {"latch": True, "sensor_check": False}, True, wild, None)


def hold_to_the_rules(name, level, count):
    @settings(max_examples=count, phases=[Phase.generate])  # Shrinking would take minutes.
    @given(PARAMETERS, st.booleans(), st.lists(EVENTS, min_size=3, max_size=14))
    def rules(parameters, velocities, events):
        undergo(name, parameters, velocities, events, level)

    rules()


@pytest.mark.parametrize("name", ROBOTS)
def test_any_sequence_of_events_is_safe_and_a_reset_clears_it(name):
    hold_to_the_rules(name, "-O0", 15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROBOTS)
def test_many_sequences_are_with_the_c_optimised(name):
    hold_to_the_rules(name, "-O2", int(os.environ.get("ORDEALS", 150)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
@pytest.mark.parametrize("name", ROBOTS)
def test_they_are_in_single_precision_too(name):
    hold_to_the_rules(name, None, int(os.environ.get("ORDEALS", 60)))


@pytest.mark.parametrize("name", ROBOTS)
def test_an_impossible_reading_leaves_the_same_mark_whatever_it_reads(name):
    """Without a swing-up or the sensor check, the plain cart remembers nothing at all."""
    parameters = HARDWARE | {"swing_up": name != "two_wheeler"}

    @settings(max_examples=10)
    @given(
        st.sampled_from(["q", "qd"]),
        st.integers(0, 1),
        st.sampled_from([3.5, 5, 8, 11]),
        st.booleans(),
    )
    def same_as_another(part, index, power, velocities):
        ordeal = Ordeal(name, [robot(name).start(parameters) for _ in range(2)], velocities)
        readings = ordeal.run(100).readings()
        ordeal.answer(ordeal.runners[0], spoiling(part, index, 10**power)(readings), PERIOD)
        ordeal.answer(ordeal.runners[1], spoiling(part, index, -3333.3)(readings), PERIOD)
        ordeal.rig.advance(0 * ordeal.last)
        ordeal.run(100)
        assert ordeal.runners[0].trim == ordeal.runners[1].trim
        assert ordeal.runners[0].mode == "engaged", ordeal.runners[0].reason

    same_as_another()


def read_once(loop, joint, value):
    wrong = np.arange(len(loop.controller.encoders)) == joint
    sense, loop.sense = loop.sense, lambda q, qd: (np.where(wrong, value, q), None)
    loop.step()
    loop.sense = sense
    return loop


def without_velocities(q, qd):
    return q, None


@pytest.mark.parametrize("value", [50, 100, 1000, -1e9])
@pytest.mark.parametrize("parameters", [{}, HARDWARE, {"swing_up": True}], ids=str)
def test_the_desktop_rig_rides_through_one_wild_reading(parameters, value):
    loop = Loop("desktop", [0, 0.02, 0, 0], parameters, sense=without_velocities).run(1.5)
    trim, first = loop.runner.trim, len(loop.rows)
    read_once(loop, 0, value).run(1)
    assert set(loop.modes[first:]) == {"engaged"}
    assert np.abs(loop.commands[first:]).max() < 2
    assert loop.runner.trim["offset:hinge"] == pytest.approx(trim["offset:hinge"], abs=2e-3)


@pytest.mark.parametrize("value", [2, 1e6, 1e11])
def test_a_stepper_keeps_within_its_speed_after_a_wild_reading(value):
    loop = Loop(robot("velocity"), [0, 0.02, 0, 0], {"swing_up": True}, sense=without_velocities)
    read_once(loop.run(1), 0, value).run(1)
    assert np.abs(loop.commands[500:]).max() < 0.2
    assert loop.runner.mode == "engaged"


@pytest.mark.parametrize("sensor_check", [False, True])
def test_an_impossible_jump_that_lasts_trips_at_the_second_reading(sensor_check):
    parameters = {"swing_up": True, "sensor_check": sensor_check}
    loop = Loop(robot("voltage"), [0, 0.02, 0, 0], parameters).run(0.5)
    loop.sense = lambda q, qd: (q + np.array([2, 0]), qd)
    assert loop.run(2 * PERIOD).runner.mode == ("latched" if sensor_check else "waiting")
    assert "'slide' jumped by 2" in loop.runner.reason
    assert np.abs(loop.run(1).commands[251:]).max() == 0


@pytest.mark.parametrize("dt", [-PERIOD, 0, math.nan, math.inf, 1e-300])
@pytest.mark.parametrize("name", ["velocity", "velocity+imu"])
def test_a_moving_stepper_comes_to_a_stop_when_the_clock_fails(name, dt):
    ordeal = Ordeal(name, [robot(name).start({"latch": True})]).run(100)
    ordeal.push(0.3)
    assert np.abs(ordeal.run(30).last).max() > 0.1
    assert np.abs(ordeal.run(100, dt=dt).last).max() == 0
    assert ordeal.runners[0].mode == "latched"


def test_a_moving_stepper_stops_when_the_imu_and_the_clock_fail_together():
    runner = robot("velocity+imu").start()
    ordeal = Ordeal("velocity+imu", [runner]).run(100)
    ordeal.push(0.3)
    q = ordeal.run(30).readings()["q"]
    commands = [runner.step_imu(q, None, None, math.nan)[0] for _ in range(100)]
    assert abs(commands[0]) > 0.05
    assert commands[-1] == 0


def test_readings_that_were_missing_do_not_become_speed():
    runner = shipped("cartpole").start()
    for index in range(100):
        missing = 50 <= index < 90
        runner.step([math.nan if missing else 0.2 * PERIOD * index, 0], None, PERIOD)
        if index >= 90:
            assert runner._machine.values["velocity"][0] == pytest.approx(0.2, rel=1e-3)


def test_an_estimate_that_runs_away_is_dropped():
    """Each of these readings is possible, but no observer could follow them."""
    runner = shipped("desktop").start({"swing_up": True})
    for index in range(400):
        runner.step([1.2 * (index % 2), 1.2 * index], None, PERIOD)
        assert np.abs(runner._machine.values["velocity"]).max() < 1000


def test_an_untouched_imu_message_is_no_reading():
    loop = ImuLoop("two_wheeler", [0, 0, 0.1, 0, 0, 0], {"latch": True}).run(0.5)
    loop.spoil = lambda imu: np.eye(10)[3]
    assert loop.run(0.11).runner.mode == "latched"
    assert "neither an orientation nor gravity" in loop.runner.reason
    loop.runner.reset()
    assert np.abs(loop.run(0.3).commands[-150:]).max() == 0


@pytest.mark.parametrize(("index", "value"), [(5, 5e3), (7, 1e5), (9, -1e4)])
def test_an_impossible_imu_sample_is_passed_over(index, value):
    loop = ImuLoop("two_wheeler", [0, 0, 0.05, 0, 0, 0], HARDWARE, raw=True).run(3)
    spoil = loop.spoil
    loop.spoil = lambda imu: np.where(np.arange(10) == index, value, spoil(imu))
    loop.step()
    loop.spoil = spoil
    assert np.ptp(loop.run(1).states[1500:, 2]) < 0.002


@pytest.mark.parametrize("name", ["ballbeam", "cartpole"])
@pytest.mark.parametrize("task", ["record", "bringup_check"])
def test_rest_stops_the_shaking_with_or_without_a_swing_up(tmp_path, name, task):
    parameters = {task: str(tmp_path / "log.csv") if task == "record" else True}
    loop = Loop(name, [0, np.pi * (name == "cartpole"), 0, 0], parameters).run(0.1)
    assert np.abs(loop.commands).max() > 0
    loop.runner.rest()
    assert np.abs(loop.run(0.2).commands[50:]).max() == 0
    assert loop.runner.mode == "latched"
