import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import slope

from idapbc_ros import InputError, theory

theta, x, epsilon, k = sp.symbols("theta x epsilon k", positive=True)
cos = sp.cos(theta)
MASS = sp.Matrix([[1, cos], [cos, 2]])
CORNER, CROSS = 2 * cos**2 - epsilon, (4 - epsilon) * cos
SHAPED = sp.Matrix([[CORNER, CROSS], [CROSS, k + CROSS**2 / CORNER]])
ENERGY = -10 / epsilon * cos + (x + 2 * sp.sin(theta) / epsilon) ** 2

shapes = st.integers(2, 5).flatmap(lambda n: st.tuples(st.just(n), st.integers(1, n - 1)))
seeds = st.integers(0, 10_000)


def cartpole(potential):
    return theory.Matching.from_expressions([theta, x], MASS, potential, [0, 1], SHAPED, ENERGY)


def test_the_published_cartpole_solves_both_pdes_and_their_dual():
    matching = cartpole(10 * cos)
    for residual in (
        matching.potential_residual,
        matching.kinetic_residual,
        matching.lagrangian_residual,
    ):
        assert sp.simplify(residual()) == sp.zeros(1, 1)


def test_the_misprinted_potential_leaves_its_residual():
    assert sp.simplify(cartpole(10 * (1 - cos)).potential_residual()[0]) == 20 * sp.sin(theta)


def test_symbols_and_numbers_give_one_law():
    point, matching = {theta: 0.4, x: -0.2, epsilon: 0.5, k: 1}, cartpole(10 * cos)
    exact = matching.law([sp.Rational(3, 10), sp.Rational(-7, 10)], 10).subs(point)
    assert matching.at(point).law([0.3, -0.7], 10) == pytest.approx([float(exact[0])])
    with pytest.raises(InputError, match="every symbol"):
        matching.at({theta: 0.4})


def random_values(n, m, seed):
    random = np.random.default_rng(seed)
    roots, slopes = random.normal(size=(2, n, n)), random.normal(size=(2, n, n, n))
    mass, shaped = roots @ roots.swapaxes(1, 2) + np.eye(n)
    slopes += slopes.swapaxes(2, 3).copy()
    return {
        "mass": mass,
        "mass_slope": slopes[0],
        "potential_slope": random.normal(size=n),
        "inputs": random.normal(size=(n, m)),
        "shaped_mass": shaped,
        "shaped_mass_slope": slopes[1],
        "shaped_potential_slope": random.normal(size=n),
    }


def matched_values(n, m, seed):
    """Random values, corrected so that both conditions hold; they are linear in the slopes."""
    values = random_values(n, m, seed)
    ratio = values["shaped_mass"] @ np.linalg.inv(values["mass"])
    values["potential_slope"] = ratio @ values["shaped_potential_slope"] + values["inputs"].sum(
        axis=1
    )
    passive = theory.annihilator(values["inputs"])
    s = theory.Matching(**values).s_tensor()
    fault = np.einsum("ijk,ai,bj,ck->abc", s, passive, passive, passive)
    fault = (fault + np.einsum("bca->abc", fault) + np.einsum("cab->abc", fault)) / 3
    change = np.einsum(
        "abc,ai,bj,ck,tk->tij", fault, passive, passive, passive, np.linalg.inv(ratio)
    )
    values["shaped_mass_slope"] += 2 * change
    return values


@given(shapes, seeds)
def test_the_law_gives_the_target_dynamics(shape, seed):
    (n, m), values = shape, matched_values(*shape, seed)
    matching, random = theory.Matching(**values), np.random.default_rng(seed)
    free = sum((random.normal() * t for t in theory.gyroscopic_basis(m)), np.zeros((m, m, m)))
    assert len(matching.kinetic_residual()) == theory.counts(n, m).kinetic_equations
    assert matching.kinetic_residual() == pytest.approx(0, abs=1e-8)
    assert matching.potential_residual() == pytest.approx(0, abs=1e-8)
    assert theory.is_gyroscopic(matching.gyroscopic(free), 1e-7)

    p, g = random.normal(size=n), values["inputs"]

    def energy_slope(prefix):
        def energy(q):
            mass = values[f"{prefix}mass"] + np.tensordot(q, values[f"{prefix}mass_slope"], 1)
            return p @ np.linalg.solve(mass, p) / 2 + values[f"{prefix}potential_slope"] @ q

        return slope(energy, np.zeros(n))

    v = np.linalg.solve(values["shaped_mass"], p)
    actual = g @ matching.law(p, 2 * np.eye(m), free) - energy_slope("")
    target = -values["shaped_mass"] @ np.linalg.solve(values["mass"], energy_slope("shaped_"))
    target += theory.gyroscopic_force(matching.gyroscopic(free), v) - 2 * g @ g.T @ v
    assert actual == pytest.approx(target, rel=1e-5, abs=1e-5)


def test_the_free_block_changes_the_law():
    matching, p = theory.Matching(**matched_values(3, 2, 0)), [1, 2, 3]
    free = theory.gyroscopic_basis(2)[0]
    assert np.abs(matching.law(p, np.eye(2), free) - matching.law(p, np.eye(2))).max() > 1e-3
    with pytest.raises(InputError, match="not gyroscopic"):
        matching.gyroscopic(np.ones((2, 2, 2)))


@given(shapes, seeds)
def test_duality(shape, seed):
    values = random_values(*shape, seed)
    matching, mass, shaped = theory.Matching(**values), values["mass"], values["shaped_mass"]
    assert np.abs(matching.kinetic_residual()).max() > 1e-6
    assert matching.lagrangian_residual() == pytest.approx(-matching.kinetic_residual())
    dual, velocity = theory.dual_mass(mass, shaped), np.arange(1.0, shape[0] + 1)
    assert theory.dual_mass(mass, dual) == pytest.approx(shaped)
    assert velocity @ dual @ velocity == pytest.approx(
        mass @ velocity @ np.linalg.solve(shaped, mass @ velocity)
    )


def test_inputs_that_are_not_integrable_and_unknown_functions():
    q = sp.symbols("x y z")
    inputs, unknown = sp.Matrix([[1, 0], [0, 1], [-q[1], 0]]), sp.Function("U")(*q)
    matching = theory.Matching.from_expressions(q, sp.eye(3), q[2], inputs, sp.eye(3), unknown)
    assert theory.annihilator(inputs) == sp.Matrix([[q[1], 0, 1]])
    assert sp.expand(matching.potential_residual()[0]) == 1 - q[1] * unknown.diff(
        q[0]
    ) - unknown.diff(q[2])
