"""The splines and the leans, against SciPy and against textbook formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Reference, linearised
from scipy.interpolate import BSpline
from support import shipped, spec_of

from idapbc_ros._moving import splines
from idapbc_ros._moving.atlas import atlas_for

DEGREES = st.sampled_from([3, 5, 7, 9])


@given(DEGREES, st.floats(0, 1), st.integers(0, 99))
def test_the_derivatives_are_scipys(degree, fraction, seed):
    window = np.random.default_rng(seed).normal(size=degree + 1)
    spline = BSpline(np.arange(-degree, degree + 2), window, degree)
    expected = [float(spline(fraction, order)) for order in range(degree)]
    assert splines.derivatives(list(window), fraction) == pytest.approx(expected, abs=1e-9)


@given(st.integers(1, 20), st.integers(1, 20))
def test_a_ramp_is_a_step_in_speed_averaged_twice(rise, ease):
    speeds = np.convolve(np.convolve(np.ones(60), np.ones(rise) / rise), np.ones(ease) / ease)[:60]
    ramp = splines.ramp(np.arange(-3, 61), rise, ease, lambda x: np.maximum(x, 0))
    assert ramp == pytest.approx(np.append(np.zeros(4), np.cumsum(speeds)))


@given(DEGREES, st.sampled_from(splines.FADE_PACES), st.integers(0, 99))
def test_a_fade_starts_with_the_derivatives_that_it_is_given(degree, pace, seed):
    start = np.random.default_rng(seed).normal(size=degree)
    points = splines.fade(degree, pace) @ start
    assert splines.derivatives(list(points[: degree + 1]), 0.0) == pytest.approx(start, abs=1e-7)
    assert abs(points[-1]) < 0.01 * np.abs(points).max()


def test_a_crane_leans_as_the_textbook_says():
    """θ = ÿ / g, and the trolley leads the load's centre of percussion, y, by its depth times θ."""
    depth = (5 * 1.5**2 + 0.02) / (5 * 1.5)
    leans = atlas_for(shipped("crane")._blueprint.design).sheets[0].leans(5)[..., 0]
    assert leans == pytest.approx(np.array([[0, 0], [0, 0], [depth, 1]]) / 9.81)


@pytest.mark.parametrize("name", ["furuta", "acrobot", "double_cartpole", "pvtol", "chain5"])
def test_every_lean_needs_no_force_on_a_passive_joint_in_mujoco(name):
    """For y = exp(s t), s² q − A q must be an acceleration that the inputs can give."""
    controller, n = shipped(name), len(shipped(name).joints)
    a, b = linearised(Reference(spec_of(name), controller.joints).acceleration, controller)
    atlas = atlas_for(controller._blueprint.design)
    for s in (0.7, 2j, 9.0):
        q = atlas.sheets[0].station.tangent + np.tensordot(
            s ** np.arange(atlas.degree - 2), atlas.sheets[0].leans(atlas.degree), 1
        )
        wanted = s**2 * q - a[n:, :n] @ q
        assert (
            np.abs(wanted - b[n:] @ np.linalg.pinv(b[n:]) @ wanted).max()
            < 1e-6 * np.abs(wanted).max()
        )
