import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from idapbc_ros import InputError
from idapbc_ros._description import expressions
from idapbc_ros._plant import symbolic


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("pi/2", math.pi / 2),
        ("180 deg", math.pi),
        ("-90°", -math.pi / 2),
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
    assert symbolic.matrix([["(1/2)**(9**9)"]], {})[0] < 1e-100
