import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from idapbc_ros import InputError, theory

sizes, seeds = st.integers(2, 5), st.integers(0, 10_000)


def random_gyroscopic(n, random):
    return sum(random.normal() * tensor for tensor in theory.gyroscopic_basis(n))


@pytest.mark.parametrize("n", range(2, 6))
def test_the_basis_spans_all_tensors_that_obey_the_identities(n):
    units = np.eye(n**3).reshape(-1, n, n, n)
    cyclic = units + np.einsum("ajki->aijk", units) + np.einsum("akij->aijk", units)
    constraints = np.hstack(
        [(units - units.swapaxes(1, 2)).reshape(n**3, -1), cyclic.reshape(n**3, -1)]
    )
    basis = theory.gyroscopic_basis(n)
    for tensor in basis:
        assert theory.is_gyroscopic(tensor)
    rank = np.linalg.matrix_rank(np.reshape(basis, (len(basis), -1)))
    assert (
        rank
        == len(basis)
        == theory.counts(n).gyroscopic
        == n**3 - np.linalg.matrix_rank(constraints)
    )


@pytest.mark.parametrize("n", range(2, 6))
def test_counts_of_the_older_form(n):
    units = np.eye(n**3).reshape(-1, n, n, n)
    skews = units - units.swapaxes(2, 3)
    forces = np.array([theory.b_to_c(b).ravel() for b in skews])
    counts = theory.counts(n)
    assert np.linalg.matrix_rank(skews.reshape(n**3, -1)) == counts.interconnection
    assert counts.interconnection - np.linalg.matrix_rank(forces) == counts.without_effect


def test_counts_of_equations():
    counts = theory.counts(3, 1)
    assert counts.potential_equations == 2
    assert counts.kinetic_equations == 4
    assert counts.unreduced_equations == 12


@given(sizes, seeds)
def test_a_gyroscopic_force_does_no_work(n, seed):
    random = np.random.default_rng(seed)
    c, v = random_gyroscopic(n, random), random.normal(size=n)
    force = theory.gyroscopic_force(c, v)
    assert force == pytest.approx(np.einsum("ijk,i,j->k", c, v, v))
    assert force @ v == pytest.approx(0, abs=1e-10)
    assert not theory.is_gyroscopic(c + 1e-3)


@given(sizes, seeds)
def test_j_to_c_and_back_keeps_the_force(n, seed):
    random = np.random.default_rng(seed)
    root, v, j = random.normal(size=(n, n)), random.normal(size=n), random.normal(size=(n, n, n))
    mass, j = root @ root.T + np.eye(n), j - j.swapaxes(1, 2)
    c = theory.b_to_c(theory.j_to_b(j, mass))
    back = theory.b_to_j(theory.c_to_b(c), mass)
    assert theory.is_gyroscopic(c)
    assert back == pytest.approx(-back.swapaxes(1, 2))
    for form in (j, back):
        assert np.einsum("lij,l,j->i", form, mass @ v, v) == pytest.approx(
            theory.gyroscopic_force(c, v)
        )


def test_symbols_stay_exact():
    weights, v = sp.symbols("c0:8"), sp.Matrix(sp.symbols("v0:3"))
    c = sp.Array(
        sum(w * t for w, t in zip(weights, theory.gyroscopic_basis(3), strict=True)).tolist()
    )
    assert theory.is_gyroscopic(c)
    assert theory.b_to_c(theory.c_to_b(c)) == c
    assert sp.expand(v.dot(theory.gyroscopic_force(c, v))) == 0


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="not gyroscopic"):
        theory.c_to_b(np.ones((2, 2, 2)))
    with pytest.raises(InputError, match="shape"):
        theory.gyroscopic_force(np.zeros((2, 2, 2)), [1, 2, 3])
    with pytest.raises(InputError, match="not text"):
        theory.dual_mass([["__import__('os')"]], [[sp.S.One]])
