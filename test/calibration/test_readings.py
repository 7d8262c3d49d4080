"""What raw readings show by themselves, and the file that a calibration writes."""

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from idapbc_ros._calibration import parameter_file, readings
from idapbc_ros._calibration.bench import State
from idapbc_ros._calibration.findings import Findings
from idapbc_ros._calibration.shaking import Follower

TURN = (1 - np.cos(np.linspace(0, np.pi, 1500))) / 2


@given(
    st.sampled_from(
        [(2400, 2400, 1), (2400, 65536, 1), (4096, 2**32, 1), (360, 360, 0.1), (1, 1, 1e-3)]
    ),
    st.sampled_from([-1, 1]),
    st.floats(0.05, 0.95),
    st.sampled_from([0, 0.5]),
)
def test_a_wrap_is_found_and_undone_through_a_glitch(encoder, way, share, lowest):
    turn, wrap, count = encoder
    edge = -lowest * wrap
    true = count * np.round((edge + way * turn * (TURN - share)) / count)
    raw = (true - edge) % wrap + edge
    raw[20] += 0.4 * turn // count * count
    assert readings.wrap_of(raw) == wrap
    assert np.ptp(readings.unwrapped(raw, wrap) - true) < 0.005 * turn


@given(st.integers(0, 100))
def test_noise_and_a_glitch_are_no_wrap(seed):
    raw = TURN + np.random.default_rng(seed).normal(0, 1e-3, len(TURN))
    raw[700] = 40_000
    assert readings.wrap_of(raw) == 0
    assert readings.count_of(raw) == 0


@pytest.mark.parametrize("every", [1, 2, 5])
def test_a_slow_sensor_is_told_from_a_coarse_one(every):
    time = np.arange(3000) / 500
    sampled = np.sin(3 * time[np.arange(3000) // every * every])
    raw = np.column_stack([np.round(900 * sampled), np.round(40 * np.sin(3 * time))])
    assert readings.rates(time, raw) == pytest.approx((500, 500 / every))


def test_a_counter_that_first_wraps_in_the_shaking_is_followed():
    follower = Follower(np.array([30.0]), np.zeros(1), np.array([1000.0]))
    for step in range(60):
        follower.take(State(step / 500, np.array([(30.0 - 3 * step) % 65536]), None))
    assert follower.away == [-3 * 59]
    assert follower.wraps == [65536]


@given(st.text(min_size=1, max_size=8).filter(str.isprintable), st.floats(-1e20, 1e20))
def test_any_name_and_number_survive_the_file(name, value):
    findings = Findings({f"joints.{name}.offset": (value, f"{name}\nx: 1")}, [f"{name}\ny: 2"])
    given = {"latch": True, "engage": "gentle", "swing_tries": 3}
    loaded = yaml.safe_load(parameter_file.text_of(findings, given))["/**"]["ros__parameters"]
    assert loaded == given | {f"joints.{name}.offset": pytest.approx(value, rel=1e-11)}
    assert type(loaded[f"joints.{name}.offset"]) is float
