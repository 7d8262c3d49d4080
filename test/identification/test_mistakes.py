"""Logs that are mislabelled or damaged give the right model, or advice that leads to it."""

import numpy as np
import pytest
from case_logs import CASES, HEADER, VOLTAGE_CART, advised, fitted, in_volts, saved, table_of
from hypothesis import given
from hypothesis import strategies as st
from support import joint, link, robot, write

from idapbc_ros import InputError
from idapbc_ros._cli.identify import _layout
from idapbc_ros._cli.main import _parser
from idapbc_ros._identification import fit, mistakes
from idapbc_ros._identification.cleaning import cleaned
from idapbc_ros._identification.csv_logs import read_csv
from idapbc_ros._identification.logs import Layout, Log, carried_angles
from idapbc_ros._identification.model import Model
from idapbc_ros._identification.regression import Regression
from idapbc_ros._identification.windows import cut
from idapbc_ros._plant.spec import load_spec

CART = table_of("voltage_cart")


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(fit, "ROUNDS", ((6, 30, 3.0), (5, 60, 300.0)))


@pytest.fixture(scope="module")
def cart_spec():
    return load_spec(VOLTAGE_CART)


@pytest.fixture
def identify(cli, tmp_path):
    return lambda spec, *more: cli("identify", spec, *more, "-o", tmp_path / "new.yaml")


def check_cart(printed):
    assert fitted(printed, "cart: mass")[0] == pytest.approx(0.72, rel=0.03)
    assert fitted(printed, "pole: mass × centre z")[0] == pytest.approx(0.024, rel=0.03)
    assert fitted(printed, "slide: viscous")[0] == pytest.approx(0.5, rel=0.15)


def test_a_strong_drag_that_the_spec_omits_is_found(identify, tmp_path):
    code, printed = identify(CASES / "strong_drag.yaml", CASES / "strong_drag.csv")
    plant = load_spec(tmp_path / "new.yaml").plant
    assert code == 0
    assert plant.viscous[0] == pytest.approx(9, rel=0.01)
    assert plant.robot().links[1].mass == pytest.approx(0.35, rel=0.02)
    assert "warning" not in printed


@pytest.mark.slow
def test_an_angle_from_the_vertical_is_named_and_its_flag_corrects_it(identify, tmp_path):
    files = CASES / "world_angle.yaml", CASES / "world_angle.csv"
    code, printed = identify(*files)
    assert code == 2
    assert "position:lean seems to be measured from the vertical" in printed
    assert advised(printed) == ["--from-vertical", "lean"]
    assert identify(*files, *advised(printed))[0] == 0
    found, true = (load_spec(x).plant.linearisation for x in (tmp_path / "new.yaml", files[0]))
    assert found.mass == pytest.approx(true.mass, rel=0.01)
    assert found.stiffness == pytest.approx(true.stiffness, rel=0.01)


@pytest.mark.slow
def test_a_wrong_flag_gives_no_spec_even_if_it_is_trusted(identify, tmp_path):
    files = CASES / "world_angle.yaml", CASES / "world_angle.csv"
    code, printed = identify(*files, "--offset", "position:lean=pi", "--trust-logs")
    assert code == 1
    assert "unexplained" in printed
    assert not (tmp_path / "new.yaml").exists()


def test_one_joint_that_fits_does_not_hide_another(identify, tmp_path):
    log = saved(tmp_path / "log.csv", CART * [1, 1, 1 / (2 * np.pi), 1])
    code, printed = identify(VOLTAGE_CART, log, "--trust-logs")
    assert code == 1
    assert "of the motion of 'pivot' unexplained" in printed


def test_carried_angles_follow_parallel_hinges_with_their_signs(tmp_path):
    parts = [link(name) for name in "abcd"]
    parts += [joint("turn", "world", "a", axis=(0, 0, 1)), joint("one", "a", "b")]
    parts += [joint("two", "b", "c", axis=(0, -1, 0)), joint("three", "c", "d")]
    spec = {"robot": str(write(tmp_path / "r.urdf", robot(*parts))), "actuated": ["turn"]}
    plant = load_spec(spec).plant
    expected = [[0, 0, 0, 0], [0, 0, 0, 0], [0, -1, 0, 0], [0, 1, -1, 0]]
    assert carried_angles(plant).tolist() == expected
    with pytest.raises(InputError, match="no parallel hinge carries 'one'"):
        Layout(plant, from_vertical=("one",))


def advice_for(spec, path, *flags):
    """What the check says of a log, and the log that it read."""
    options = _parser().parse_args(["identify", "spec", str(path), *flags])
    layout, plant = _layout(options, spec), spec.plant
    log = cleaned(read_csv(path, layout), plant)
    model = Model(plant, plant.mechanism, cut([log], plant), [])
    try:
        return "".join(mistakes.check(model, Regression(model), [log], layout)), log
    except InputError as error:
        return str(error), log


def spoilt(scales=(1, 1, 1), zero=0.0, period=0.0, swap=False):
    table = (CART + np.array([0, 0, zero, 0])) * [1, *scales]
    if period:
        table[:, 2] %= period
    return table[:, [0, 2, 1, 3]] if swap else table


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (spoilt((100, 1, 1)), ["centimetres", "position:slide=0.01"]),
        (spoilt((1, 0.5 / np.pi, 1)), ["in turns", "position:pivot=2*pi"]),
        (spoilt((1, 1, -1)), ["the sign of effort:slide"]),
        (spoilt((1000, -180 / np.pi, 1), np.pi), ["millimetres", "degrees", "sign", "half a turn"]),
        (spoilt((1, 1024 / (2 * np.pi), 1), np.pi, 1024), ["counts, 1024 to a turn"]),
        slow(spoilt((100, -1, 1), swap=True), ["swapped", "centimetres", "sign"]),
        slow(spoilt((1000, 180 / np.pi, 1), swap=True), ["swapped", "millimetres", "degrees"]),
        slow(spoilt((4, 1, 1)), ["times too large"]),
        slow(spoilt(zero=1.0), ["rad off"]),
    ],
    ids=[
        "cm",
        "turns",
        "motor",
        "four at once",
        "counts",
        "swapped",
        "swapped units",
        "geared",
        "zero",
    ],
)
def test_the_advice_restores_the_log(tmp_path, cart_spec, table, words):
    text, _ = advice_for(cart_spec, path := saved(tmp_path / "log.csv", table))
    assert [word for word in words if word not in text] == []
    again, log = advice_for(cart_spec, path, *advised(text))
    assert again == ""
    assert log.position[:, 0] == pytest.approx(CART[:, 1], abs=0.005)
    assert np.exp(1j * log.position[:, 1]) == pytest.approx(np.exp(1j * CART[:, 2]), abs=0.03)
    assert log.effort[:, 0] == pytest.approx(CART[:, 3])


@pytest.mark.slow
def test_the_advice_builds_on_the_flags_that_were_given(tmp_path, cart_spec):
    path = saved(tmp_path / "log.csv", spoilt((100, 1, 1)))
    text, _ = advice_for(cart_spec, path, "--scale", "position:slide=0.0001")
    assert advised(text)[1].startswith("position:slide=0.0")
    assert float(advised(text)[1].partition("=")[2]) == pytest.approx(0.01, rel=0.03)


@pytest.mark.slow
def test_volts_with_a_reversed_sign_are_named_and_read_through_the_drive(identify, tmp_path):
    header = HEADER.replace("effort:slide", "u")
    log = saved(tmp_path / "log.csv", in_volts(CART) * [1, 1, -1, 1], header)
    assert "--column voltage:slide=NAME" in identify(VOLTAGE_CART, log)[1]
    code, printed = identify(VOLTAGE_CART, log, "--column", "effort:slide=u")
    assert code == 2
    assert advised(printed) == ["--column", "voltage:slide=u", "--scale", "position:pivot=-1"]
    code, printed = identify(VOLTAGE_CART, log, "--column", "effort:slide=u", *advised(printed))
    assert code == 0
    check_cart(printed)


def test_volts_under_the_name_of_an_effort_get_a_hint(tmp_path, cart_spec):
    text, _ = advice_for(cart_spec, saved(tmp_path / "log.csv", in_volts(CART)))
    assert advised(text) == ["--column", "voltage:slide=effort:slide"]


def test_a_column_of_volts_needs_no_flag_but_needs_a_drive(tmp_path, cart_spec):
    log = saved(tmp_path / "log.csv", in_volts(CART), HEADER.replace("effort", "voltage"))
    assert read_csv(log, Layout(cart_spec.plant)).volts == (0,)
    bare = {"robot": str(cart_spec.description_file), "actuated": ["slide"]}
    with pytest.raises(InputError, match="command: voltage"):
        read_csv(log, Layout(load_spec(bare).plant))


def test_efforts_in_other_units_are_refused_with_the_factor(identify, tmp_path):
    code, printed = identify(VOLTAGE_CART, saved(tmp_path / "log.csv", CART * [1, 1, 1, 1000]))
    assert code == 1
    assert float(printed.partition("effort:slide=")[2].partition(",")[0]) == pytest.approx(
        0.001, rel=0.05
    )


def test_wild_rows_and_a_leap_of_the_clock_are_left_out(identify, tmp_path):
    table = CART.copy()
    table[1000, 1] = table[2500, 2] = table[3500, 3] = 65535
    table[4000:, 0] += 1.8e9
    code, printed = identify(VOLTAGE_CART, saved(tmp_path / "log.csv", table))
    assert code == 0
    assert "left out 3 wild row(s), the first at 2 s" in printed
    assert "1 gap(s) in its clock, the longest of 1.8e+09 s" in printed
    check_cart(printed)


@given(st.integers(0, len(CART) - 3), st.integers(1, 2), st.sampled_from([0.3, -50.0, 1e30]))
def test_only_the_wild_row_is_left_out(cart_spec, row, column, size):
    table = CART.copy()
    table[:, 2] = (table[:, 2] + np.pi) % (2 * np.pi) - np.pi
    table[row, column] += size + 0.5
    log = cleaned(Log("a", table[:, 0], table[:, 1:3], table[:, 3:]), cart_spec.plant)
    assert log.effort[:, 0].tolist() == np.delete(CART[:, 3], row).tolist()


def test_no_window_spans_a_reading_that_leaps_and_stays(cart_spec):
    table = CART.copy()
    table[3000:, 2] += 0.5
    windows = cut([Log("a", table[:, 0], table[:, 1:3], table[:, 3:])], cart_spec.plant)
    assert np.abs(np.diff(windows.position[..., 1])).max() < 0.1
