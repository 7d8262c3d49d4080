"""The basin, the margins and the safe region, as numbers and on the user's axes."""

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import Reference
from support import ROOT, shipped, spec_of

from idapbc_ros import (
    InputError,
    basin,
    load_controller,
    margins,
    plot_basin,
    plot_safe_region,
    safe_region,
)


def test_the_basin_agrees_with_mujoco_for_the_law_and_for_lqr():
    controller = shipped("cartpole")
    tilts = np.linspace(0, 1.5, 151)
    found = basin(controller, np.column_stack([0 * tilts, tilts - 2 * np.pi]))
    assert found.lost.tolist() == (~found.caught).tolist() == np.isnan(found.seconds).tolist()
    assert found.share == found.caught.mean() > found.lqr.share
    reference, gain = Reference(spec_of("cartpole"), controller.joints), controller.gain
    laws = controller.effort, lambda q, qd: np.clip(-gain @ np.append(q, qd), -40, 40)
    for result, law in zip((found, found.lqr), laws, strict=True):
        last = np.flatnonzero(result.caught)[-1]
        end = reference.run(law, [0, tilts[last]], [0, 0], result.seconds[last])[0]
        assert np.abs(end / controller.envelope).max() == pytest.approx(0.01, rel=0.05)
        end = reference.run(law, [0, tilts[last + 20]], [0, 0], 3)[0]
        assert np.abs(end / controller.envelope).max() > 1


def test_spread_starts_fill_the_envelope_and_can_be_given_again():
    controller = shipped("cartpole")
    found = basin(controller, count=64)
    shares = np.hstack([found.q, found.qd]) / controller.envelope
    assert np.abs(shares).max(axis=0) == pytest.approx(np.ones(4), abs=0.05)
    assert basin(controller, found.q, found.qd).caught.tolist() == found.caught.tolist()


def test_the_delay_margins_are_python_controls_less_half_a_period():
    controller = shipped("cartpole_closed_form")
    found, (a, b) = margins(controller), controller.model.linearisation()
    state, effort = np.split(1 / np.square(controller.findings.tolerances), [4])
    best = control.lqr(a, b, np.diag(state), np.diag(effort))[0]
    for result, gain in ((found, controller.gain), (found.lqr, best)):
        _, phase, _, _, crossover, _ = control.stability_margins(control.ss(a, b, gain, 0))
        assert result.delay == pytest.approx(np.radians(phase) / crossover - 0.001, rel=0.005)
        lowest_gain = control.stability_margins(control.ss(a, b, gain, 0))[0]
        assert result.mass_range[1] == pytest.approx(1 / lowest_gain, rel=0.02)
    assert found.lowest_rate == pytest.approx(controller.findings.lowest_rate)
    assert list(found.stiffness) == list(found.play) == ["force"]


def test_the_edges_of_the_safe_regions_lie_on_their_levels():
    controller = shipped("cartpole")
    found, stored = safe_region(controller, count=50), controller.findings
    assert found.share == stored.safe_size
    assert controller.energy(found.q, found.qd) == pytest.approx([stored.safe_level] * 50, rel=1e-3)
    assert controller.in_safe_region(found.q, found.qd).all()
    assert not controller.in_safe_region(1.01 * found.q, 1.01 * found.qd).any()
    state, effort = np.split(1 / np.square(stored.tolerances), [4])
    gain, cost, _ = control.lqr(*controller.model.linearisation(), np.diag(state), np.diag(effort))
    for region in (found.lqr, found.saturating_lqr):
        edge = np.hstack([region.q, region.qd])
        levels = np.einsum("ki,ij,kj->k", edge, cost, edge) / 2
        assert levels == pytest.approx([region.level] * 50, rel=1e-3)
    saturates_at = 40**2 / (gain @ np.linalg.solve(cost, gain.T)).item() / 2
    assert found.lqr.level == pytest.approx(0.95 * saturates_at, rel=0.02)
    assert found.lqr.share == pytest.approx(stored.lqr_safe_size, rel=0.02)
    assert found.saturating_lqr.share > found.lqr.share


def test_a_design_with_no_safe_region_has_an_empty_one():
    files = sorted((ROOT / "test/formats").glob("*/*.json"))
    controller = load_controller(next(x for x in files if '"safe_level": null' in x.read_text()))
    found, rest = safe_region(controller), controller.equilibrium
    assert found.level is None
    assert found.q.shape == (0, len(rest))
    assert found.lqr.share > 0
    assert controller.in_safe_region(rest, 0 * rest) is False


@pytest.mark.slow
def test_the_maps_are_drawn_on_the_users_axes_from_the_same_numbers():
    controller, (left, right) = shipped("cartpole"), Figure().subplots(1, 2)
    assert plot_basin(controller, left, ("hinge", "velocity:slider"), side=9) is left
    tilt, speed = np.meshgrid(np.linspace(-1.5, 1.5, 9), np.linspace(-4, 4, 9))
    zero = np.zeros(81)
    found = basin(controller, np.c_[zero, tilt.ravel()], np.c_[speed.ravel(), zero])
    drawn = left.collections[0].get_array().ravel()
    assert drawn.tolist() == (2 * found.caught + found.lqr.caught).tolist()
    assert left.get_ylabel() == "slider velocity (m/s)"
    assert plot_safe_region(controller, right, ("slider", "position:hinge"), zoom=0.8) is right
    outline = right.collections[-1].get_paths()[0].vertices
    assert controller.in_safe_region(0.9 * outline, 0 * outline).all()
    assert not controller.in_safe_region(1.1 * outline, 0 * outline).any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: basin(c, [[0, 0], [0, 1.6]]), "start 1 is outside the envelope.*'hinge' is 1.6"),
        (lambda c: basin(c, [0, 0], [np.nan, 0]), "the velocity of 'slider' is nan"),
        (lambda c: basin(c, np.zeros((0, 2))), "at least one start"),
        (lambda c: basin(c, [0, 0], count=3), "or else give their count"),
        (lambda c: basin(c, count=2.5), "count must be a whole number"),
        (lambda c: safe_region(c, count=0), "count must be from 1"),
        (lambda c: margins("cartpole.json"), "expected a Controller"),
        (lambda c: plot_basin(c, plane="hinge"), "plane must be two names"),
        (lambda c: plot_basin(c, plane=("hinge", "position:hinge")), "two different"),
        (lambda c: plot_basin(c, Figure()), "found a Figure"),
        (lambda c: plot_safe_region(c, plane=("hinge", "cart")), "unknown coordinate 'cart'"),
        (lambda c: plot_safe_region(c, zoom=0), "zoom must be from"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(shipped("cartpole"))
