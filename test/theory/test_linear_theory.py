import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from idapbc_ros import DesignError, InputError, theory

seeds = st.integers(0, 10_000)


def test_worked_example_with_one_coordinate():
    q, p, b = sp.symbols("q p b", positive=True)
    matching = theory.Matching.from_expressions([q], 1, -(q**2) / 2, 1, 1, q**2 / 2)
    assert sp.expand(matching.law(p, b)[0]) == -2 * q - b * p
    design = theory.linear_design(1, -1, 1, [1], damping=b)
    assert design.position_gain[0] == 2
    assert design.momentum_gain[0] == b


@pytest.mark.parametrize("kind", [np.array, sp.Matrix])
def test_worked_example_with_two_coordinates(kind):
    design = theory.linear_design(
        kind([[1, 0], [0, 1]]), [[-1, 1], [1, 0]], [0, 1], [1, 2], [1, 1], 1
    )
    expected = {
        "modes": [[1, 1], [2, 3]],
        "shaped_mass": [[2, 5], [5, 13]],
        "shaped_stiffness": [[17, -7], [-7, 3]],
        "position_gain": [[-7, 4]],
        "momentum_gain": [[-5, 2]],
    }
    for name, value in expected.items():
        assert isinstance(getattr(design, name), type(kind([1])))
        assert np.array(getattr(design, name), dtype=float) == pytest.approx(np.array(value))


def test_worked_examples_of_the_verdict():
    assert theory.verdict(np.eye(2), -np.eye(2), [0, 1]).kind == "impossible"
    assert theory.verdict(sp.eye(2), sp.diag(1, -1), [0, 1]).kind == "lyapunov"
    with pytest.raises(DesignError, match="impossible"):
        theory.linear_design(np.eye(2), -np.eye(2), [0, 1], [1, 2])


CASES = [
    ("exponential", np.diag([-1.0, 2, 3]), [[1], [1], [1]]),
    ("exponential", -np.eye(2), np.eye(2)),
    ("exponential", np.diag([-1, -1.0001]), [[1], [1]]),
    ("exponential", [[0, 0, -9.8], [0, 0, 0], [0, 0, 0]], [[0, 0], [1, 0], [0, 1]]),
    ("lyapunov", np.diag([2.0, 2, -1]), [[1], [1], [1]]),
    ("lyapunov", np.diag([2.0, 2, 2, -1]), [[0], [0], [0], [1]]),
    ("lyapunov", [[1, 3, 0], [0, 2, 0], [1, 1, -1]], [[0], [0], [1]]),
    ("impossible", np.diag([-2.0, -2, 0]), [[1], [1], [1]]),
    ("impossible", np.diag([0.0, 1]), [[0], [1]]),
    ("impossible", np.zeros((2, 2)), [[1], [1]]),
    ("impossible", [[1, 1, 0], [0, 1, 0], [0, 0, -1]], [[0], [0], [1]]),
    ("impossible", [[1, 1, 0], [-1, 1, 0], [0, 0, -1]], [[0], [0], [1]]),
]


@pytest.mark.parametrize(("expected", "stiffness", "inputs"), CASES)
@given(seed=seeds)
def test_the_verdict_ignores_units_scale_and_coordinates(expected, stiffness, inputs, seed):
    random, (n, m) = np.random.default_rng(seed), np.shape(inputs)
    mixing = np.linalg.qr(random.normal(size=(n, n)))[0] * random.uniform(0.3, 3, n)
    change = mixing @ np.linalg.qr(random.normal(size=(n, n)))[0] * 10 ** random.uniform(-4, 4, n)
    mass, time = 10 ** random.uniform(-5, 5, 2)
    plant = (mass * change.T @ change, time * change.T @ stiffness @ change)
    assert (
        theory.verdict(*plant, change.T @ inputs * 10 ** random.uniform(-5, 5, m)).kind == expected
    )


def assert_shapes(design, mass, stiffness, inputs):
    closed = design.shaped_mass @ np.linalg.solve(mass, design.shaped_stiffness)
    assert closed == pytest.approx(
        stiffness + inputs @ design.position_gain, abs=1e-6 * np.abs(closed).max()
    )
    assert (
        min(
            np.linalg.eigvalsh(design.shaped_mass)[0],
            np.linalg.eigvalsh(design.shaped_stiffness)[0],
        )
        > 0
    )


@given(st.integers(2, 5), st.integers(1, 3), seeds)
def test_the_recipe_places_the_users_frequencies(n, m, seed):
    random, m = np.random.default_rng(seed), min(m, n)
    root, stiffness, inputs = (
        random.normal(size=(n, n)),
        random.normal(size=(n, n)),
        random.normal(size=(n, m)),
    )
    mass, stiffness, wanted = (
        root @ root.T + np.eye(n),
        stiffness + stiffness.T,
        0.3 * np.arange(1, n + 1),
    )
    design = theory.linear_design(mass, stiffness, inputs, wanted, random.uniform(0.5, 2, n))
    assert_shapes(design, mass, stiffness, inputs)
    placed = linalg.eigvals(stiffness + inputs @ design.position_gain, mass)
    assert np.sort(placed.real) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("wanted", [[3], [3, 1], [1, 1]])
def test_the_recipe_keeps_an_oscillation_that_no_input_reaches(wanted):
    plant = np.eye(2), np.diag([1.0, -1]), np.array([[0.0], [1]])
    assert_shapes(theory.linear_design(*plant, wanted), *plant)
    exact = theory.linear_design(sp.eye(2), sp.diag(1, -1), [0, 1], wanted)
    assert (exact.shaped_mass * exact.shaped_stiffness)[0, :] == sp.Matrix([[1, 0]])


def test_the_recipe_with_symbolic_parameters():
    g, a, b = sp.symbols("g a b", positive=True)
    mass, stiffness = sp.Matrix([[1, 1], [1, 2]]), sp.diag(-g, 0)
    design = theory.linear_design(mass, stiffness, [0, 1], [a, b])
    assert sp.simplify(design.shaped_mass * mass.inv() * design.shaped_stiffness - stiffness)[
        0, :
    ] == sp.zeros(1, 2)


def test_the_recipe_refuses_what_cannot_be():
    with pytest.raises(DesignError, match="no input reaches"):
        theory.linear_design(np.eye(2), np.diag([1, -1]), [0, 1], [2, 3])
    with pytest.raises(DesignError, match="no feedback gives"):
        theory.linear_design(np.eye(2), [[-1, 1], [1, 0]], [0, 1], [1, 2], modes=np.eye(2))
    with pytest.raises(InputError, match="positive"):
        theory.linear_design(1, -1, 1, [-1])
