import math
import re

import numpy as np
import pytest
from feed import Feed
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule
from support import shipped

from idapbc_ros import InputError
from idapbc_ros._host.health import Health
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._step.transitions import Mode

NAN = math.nan


def law(q, qd=(0, 0), name="cartpole"):
    return pytest.approx(shipped(name).effort(q, qd).tolist())


def test_joints_are_matched_by_name_whenever_the_list_changes():
    feed = Feed()
    assert feed.send((0.1, 0.05), (0.2, 0.3)) == law((0.1, 0.05), (0.2, 0.3))
    shuffled = feed.send((0.05, NAN, 0.1), (0.3, NAN, 0.2), ["hinge", "other", "slider"])
    assert shuffled == law((0.1, 0.05), (0.2, 0.3))


def test_messages_with_only_other_joints_are_ignored():
    feed = Feed()
    feed.send()
    assert feed.send([1.0], [], ["gripper"], stamp=0.001) is None
    assert feed.send() == law((0, 0.05))
    assert feed.machine.count("trips") == 0


def test_nothing_is_sent_before_the_first_state():
    assert Feed().wait(10) is None


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"q": (0, NAN)}, "position of 'hinge' is nan"),
        ({"qd": (math.inf, 0)}, "velocity of 'slider' is inf"),
        ({"q": [0], "qd": [0], "names": ["slider"]}, "'hinge' is missing"),
        ({"q": [0]}, "short arrays"),
        ({"qd": [0]}, "short arrays"),
        ({"q": [0], "qd": [0], "names": ["other"]}, "no usable joint state"),
    ],
)
def test_unusable_messages_count_as_silence(message, reason):
    feed = Feed()
    feed.send()
    assert feed.send(**message) == ([0] if " is " in reason and "missing" not in reason else None)
    assert feed.machine.mode is Mode.ENGAGED
    for _ in range(60):
        feed.send(**message)
    assert feed.wait(0) == [0]
    assert reason in feed.machine.reason
    assert Health(feed.supervisor).status().level == "ERROR"


@pytest.mark.parametrize("latch", [False, True])
def test_a_trip_latches_only_when_asked_and_reset_clears_it(latch):
    feed = Feed(settings={"latch": latch})
    feed.send()
    assert feed.wait(0.2) == [0]
    assert feed.send() == ([0] if latch else law((0, 0.05)))
    assert feed.supervisor.reset() == latch
    assert feed.send() == law((0, 0.05))


def test_stamps_that_go_back():
    feed = Feed()
    assert [feed.send(stamp=stamp) for stamp in (5.0, 5.001, 0.001)][-1] == [0]
    assert "went back" in feed.machine.reason
    assert feed.send(stamp=0.003) == law((0, 0.05))


def test_repeated_and_zero_stamps_do_no_harm():
    for stamp in (0.0, 7.0):
        feed = Feed(settings={"latch": True})
        answers = [feed.send(stamp=stamp) for _ in range(500)]
        for answer in answers:
            assert answer in (None, law((0, 0.05)))
        assert feed.send(stamp=7.002) == law((0, 0.05))


def test_a_frozen_stamp_trips_when_pauses_are_not_expected():
    feed = Feed(settings={"pause_timeout": 0.1})
    assert [feed.send(stamp=7.0) for _ in range(100)][-1] == [0]
    assert "stood still" in feed.machine.reason


def test_at_most_rate_answers_and_jitter_skips_none():
    feed, jitter = Feed(), np.random.default_rng(0).uniform(-0.0009, 0.0009, 1000)
    for i, shift in enumerate(jitter):
        assert feed.send(stamp=1 + 0.002 * i + shift), f"state {i} got no answer"
    feed = Feed()
    assert 500 <= sum(feed.send(step=0.0005) is not None for _ in range(2000)) <= 502


def test_efforts_depend_on_stamps_and_not_on_the_wall_clock():
    runs = []
    for wall_step in (0.0001, 0.02):
        feed = Feed()
        runs.append(
            [feed.send((0, 0.001 * i), [], stamp=1 + 0.001 * i, step=wall_step) for i in range(100)]
        )
    assert runs[0] == runs[1]
    assert runs[0][-1] or runs[0][-2]


def test_engaging_at_the_edge_of_the_envelope():
    feed = Feed(settings={"engage": "envelope"})
    assert feed.send((0, 3.1)) == feed.send((0, 1.51)) == [0]
    assert "'hinge' is outside the envelope" in feed.machine.reason
    assert feed.send((0, 1.49)) == law((0, 1.49))
    assert feed.send((0, 1.8)) == law((0, 1.8))
    assert feed.send((0, 2.3)) == [0]
    assert "fell" in feed.machine.reason


def test_it_lets_go_near_a_joint_limit():
    feed = Feed()
    feed.send()
    assert feed.send((2.8, 0)) != [0]
    assert feed.send((2.9, 0)) == [0]
    assert "'slider' is near its joint limit" in feed.machine.last_trip


def test_an_exception_ends_in_the_safe_effort():
    feed = Feed(settings={"motors.slider.safe_effort": 2})
    feed.send()
    assert feed.send(("text", 0)) == [2]
    assert "exception: ValueError" in feed.machine.reason


def test_saturation_is_counted():
    feed = Feed()
    assert feed.send((0, 0.01)) != [40]
    assert feed.machine.count("saturated") == 0
    assert feed.send((0, 0.7), (0, 2)) == [40]
    assert feed.machine.count("saturated") == 1


def test_signs_offsets_and_scales_undo_a_rewired_robot():
    rewired = {
        "joints.hinge.sign": -1,
        "joints.hinge.offset": math.pi,
        "motors.motor.sign": -1,
        "motors.motor.scale": 20,
    }

    def sense(q, qd):
        return [q[0], math.pi - q[1]], [qd[0], -qd[1]]

    history = Feed("furuta", rewired).drive([0, 0.15, 0, 0], 2, sense, motor=-0.05)
    assert np.abs(history[-1]).max() < 0.01


@pytest.mark.parametrize("velocity", [[], [NAN, NAN]])
def test_velocity_is_estimated_without_a_spike_at_the_seam(velocity):
    feed = Feed()
    for index in range(200):
        feed.send((0, (0.001 * index - 0.1) % (2 * math.pi)), velocity)
        if index > 20:
            assert feed.machine.values["velocity"] == pytest.approx([0, 0.5], abs=1e-3)


def test_a_wheel_counts_turns_from_a_sensor_that_wraps():
    history = Feed("wheel").drive(
        [0.3, 0, 0, 0], 4, lambda q, qd: ((q + np.pi) % (2 * np.pi) - np.pi, qd)
    )
    assert np.abs(history[:, 1]).max() > 2 * np.pi
    assert np.abs(history[-1]).max() < 0.1


def test_a_wheel_that_has_spun_for_long_engages_again():
    assert Feed("wheel").send((0.05, 200 * math.pi + 0.5)) == law((0.05, 0.5), name="wheel")


def test_the_target_moves_at_a_limited_rate_along_free_coordinates_only():
    feed = Feed(settings={"target_speed": 0.025})
    feed.machine.aim("slider", 0.3)
    history = feed.drive([0, 0, 0, 0], 8)
    assert history[-1] == pytest.approx([0.3, 0, 0, 0], abs=1e-3)
    assert history[:, 2].max() < 0.12
    for joint, position, cause in (
        ("hinge", 0.1, "dynamics depend on it"),
        ("slider", 5, "must be from"),
    ):
        with pytest.raises(InputError, match=cause):
            feed.machine.aim(joint, position)


def test_a_dry_run_computes_and_sends_nothing():
    feed = Feed(settings={"dry_run": True})
    assert feed.send() is None
    assert feed.machine.values["effort"].tolist() == law((0, 0.05))
    assert feed.wait(1) is feed.supervisor.deactivate("done") is None


def test_a_simulators_first_few_steps_and_a_timeout_give_no_warning():
    feed = Feed()
    health = Health(feed.supervisor)
    for _ in range(8):
        feed.send(step=0.008)
    assert health.status().level == "OK"
    for step in (0.5, *[0.002] * 100):
        feed.send(step=step)
    assert health.status().level == "OK"


@pytest.mark.parametrize(("step", "level"), [(0.002, "OK"), (0.01, "WARN")])
def test_slow_states_give_a_warning_with_the_measured_rate(step, level):
    feed = Feed()
    health = Health(feed.supervisor)
    for _ in range(200):
        feed.send(step=step)
    status = health.status()
    assert status.level == level
    assert ("too slowly" in status.message) == (level == "WARN")
    assert float(status.values["measured_rate_hz"]) == pytest.approx(1 / step, rel=0.02)


@pytest.mark.parametrize("name", ["cartpole", "furuta"])
@pytest.mark.parametrize(
    ("signs", "verdict"),
    [
        ((1, 1, 1), "passed"),
        ((1, -1, 1), "reverse joints.hinge.sign"),
        ((1, 1, -1), "reverse motors."),
        ((1, 0, 1), "'hinge' hardly moved"),
    ],
)
def test_the_bringup_check_names_what_is_wrong(name, signs, verdict):
    feed, sensors = Feed(name, {"bringup_check": True}), np.array(signs[:2])
    hanging = np.array([0, np.pi])

    def sense(q, qd):
        return sensors * (q - hanging) + hanging, sensors * qd

    history = feed.drive([0, np.pi + 0.03, 0, 0], 2.5, sense, signs[2], Flaws(0.004, 4096))
    assert verdict in feed.machine.reason
    assert np.abs(history[:, :2] - hanging).max() < 0.4
    assert feed.send((0, 0)) == [0]


@pytest.mark.parametrize("name", ["cartpole", "furuta", "pendubot", "acrobot", "wheel", "desktop"])
@pytest.mark.parametrize("fault", ["none", "scale", "motor", "zero", "half a turn"])
def test_the_bringup_check_names_a_wrong_scale_or_zero_and_nothing_else(name, fault):
    feed = Feed(name, {"bringup_check": True})
    plant, rest = feed.machine.plant, feed.machine.blueprint.plan.rest
    passive, hanging = ~plant.driven, plant.equilibrium + rest
    joint = plant.joints[passive.argmax()]
    scales = np.where(passive, 4 if fault == "scale" else 1, 1)
    zeros = passive * {"zero": 1, "half a turn": np.pi}.get(fault, 0)

    def sense(q, qd):
        return scales * (q - hanging) + hanging + zeros, scales * qd

    motor = 3 if fault == "motor" else 1
    feed.drive([*rest, 0, 0], 4, sense, motor, Flaws(0.004, 4096, mass_error=0.2))
    verdict = feed.machine.reason
    named = {
        "none": [],
        "scale": [f"joints.{joint}.scale"],
        "motor": [f"motors.{plant.inputs[0]}.scale"],
    }
    expected = named.get(fault, [f"joints.{joint}.offset"])
    assert re.findall(r"(?:joints|motors)\.\w+\.\w+", verdict) == expected, verdict
    assert ("passed" in verdict) == (fault == "none"), verdict
    if fault == "zero":
        assert float(re.search(r"add (\S+)", verdict)[1]) == pytest.approx(-1, abs=0.05)


@pytest.mark.parametrize(
    "given",
    [
        {"latch": "yes"},
        {"state_timeout": NAN},
        {"joints.hinge.sign": 0},
        {"motors.slider.safe_effort": 41},
        {"joints.hing.sign": 1},
    ],
)
def test_bad_settings_are_refused_by_name(given):
    with pytest.raises(InputError, match=next(iter(given))):
        Feed(settings=given)


numbers = st.one_of(st.floats(-0.2, 0.2), st.floats(-0.2, 0.2), st.floats(-4, 4), st.floats())
arrays = st.one_of(st.lists(numbers, min_size=2, max_size=2), st.lists(numbers, max_size=3))


class AnySequenceOfEvents(RuleBasedStateMachine):
    """The drive holds the last command, as ros2_control does. It must never be left unsafe."""

    @initialize(latch=st.booleans())
    def start(self, latch):
        self.feed, self.latch = (
            Feed(settings={"latch": latch, "motors.slider.safe_effort": 0.5}),
            latch,
        )
        self.supervisor, self.held, self.trips = self.feed.supervisor, [0.5], 0

    def apply(self, command):
        self.held = self.held if command is None else command
        assert len(self.held) == 1
        assert -40 <= self.held[0] <= 40
        if self.feed.machine.mode not in (Mode.ENGAGED, Mode.BRAKING):
            assert self.held == [0.5]
            assert self.feed.machine.reason
        if (
            self.latch
            and self.feed.machine.count("trips") > self.trips
            and self.feed.machine.mode is not Mode.BRAKING
        ):
            assert self.held == [0.5]
        assert "exception" not in self.feed.machine.reason

    @rule()
    def good_state(self):
        self.apply(self.feed.send())

    @rule(
        q=arrays,
        qd=arrays,
        names=st.sampled_from(
            [None, None, ["hinge", "slider"], ["hinge"], ["x"], [], ["slider", "hinge", "hinge"]]
        ),
        stamp=st.sampled_from([None, None, 0.0, 0.5, 2e9]),
        step=st.sampled_from([0.0, 0.0005, 0.002, 0.3]),
    )
    def any_state(self, q, qd, names, stamp, step):
        self.apply(self.feed.send(q, qd, names, stamp, step))

    @rule()
    def silence(self):
        self.apply(self.feed.wait(0.11))
        assert self.held == [0.5]

    @rule()
    def reset(self):
        self.supervisor.reset()
        self.trips = self.feed.machine.count("trips")

    @rule(again=st.booleans())
    def deactivate(self, again):
        self.apply(self.supervisor.deactivate("deactivated"))
        if again:
            self.supervisor.activate()
            self.trips = self.feed.machine.count("trips")


TestAnySequenceOfEvents = AnySequenceOfEvents.TestCase
TestAnySequenceOfEvents.settings = settings(max_examples=150, stateful_step_count=40)
