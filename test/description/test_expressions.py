import math

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from idapbc_ros import InputError
from idapbc_ros._description import expressions
from idapbc_ros._plant import formulas, symbolic


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("pi/2", math.pi / 2),
        ("180 deg", math.pi),
        ("-90°", -math.pi / 2),
        ("45/2 deg", math.pi / 8),
        ("-90/lambda/2°", -math.pi / 8),
        ("2^3 deg", math.radians(8)),
        ("90 deg/2", math.pi / 4),
        ("90 deg/45 deg", 2),
        ("1 + 3*60 deg", 1 + math.pi),
        ("-2**2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("8/2/2", 2),
        ("atan2(1, 1)*4", math.pi),
        ("lambda*E + I", 7),
    ],
)
def test_values(text, value):
    assert expressions.number(text, {"lambda": 2, "E": 3, "I": 1}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').system('true')", "unexpected character"),
        ("exec(1)", "unknown function"),
        ("pi.real", "unexpected"),
        ("theta", "unknown name"),
        ("0,5", "decimal comma"),
        ("2*0,5", "decimal comma"),
        ("9**9**9", "finite"),
        ("1/0", "finite"),
        ("1e999", "finite"),
        ("(-1)**0.5", "finite"),
        ("2 pi", "product needs"),
        ("(" * 100 + "1" + ")" * 100, "nested deeper"),
        ("1+" * 20_000 + "1", "longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        expressions.number(text)


@given(st.text("0123456789.e+-*/^(), pisncoqrt", max_size=12))
def test_any_text_gives_a_finite_number_or_a_message(text):
    try:
        assert math.isfinite(expressions.number(text))
    except InputError as error:
        assert text.strip() in str(error)


def test_a_tower_of_powers_does_not_stall_sympy():
    assert symbolic.matrix([["(1/2)**(9**9)"]], [], [])[0] < 1e-100


def test_a_coordinate_is_divided_by_an_angle_and_not_turned_into_one():
    x, text = ca.SX.sym("x"), "x/10 deg + a/2 deg"
    graph = formulas.graph_matrix([[text]], formulas.graph_names(["x"], x, {"a": 45}))
    printed = symbolic.matrix([[text]], ["x"], ["a"])[0]
    expected = pytest.approx(0.3 / math.radians(10) + math.pi / 8)
    assert float(ca.evalf(ca.substitute(graph, x, 0.3))) == expected
    assert (
        float(printed.subs({s: {"x": 0.3, "a": 45}[s.name] for s in printed.free_symbols}))
        == expected
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("45/2 deg", 45 / math.radians(2)),
        ("1/(1 + sqrt(4))° + 2^3 deg", 1 / math.radians(3) + 2 ** math.radians(3)),
        ("1/sqrt((4)) degrees", 1 / math.radians(2)),
    ],
)
def test_text_from_a_file_of_format_1_keeps_its_value(text, value):
    assert expressions.number(expressions.with_tight_units(text)) == pytest.approx(value)
