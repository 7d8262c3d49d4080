"""The safe region and the margins, each tried in MuJoCo."""

import numpy as np
import pytest
from reference import Reference
from support import SIX, shipped, spec_of

from idapbc_ros._simulation.rig import Flaws, simulate, tilted
from idapbc_ros._simulation.safe_region import energy_rays


def boundary(controller, count, factor=1.0):
    """States at which Ĥ first reaches a multiple of the safe level, found with ``energy`` alone."""
    rays = energy_rays(controller._law).directions(np.random.default_rng(5).normal(size=(count, 4)))
    level = factor * controller._blueprint.findings.safe_level
    low, high = np.zeros((count, 1)), np.full((count, 1), 0.05 * np.sqrt(level))

    def below(radii):
        return controller.energy(*np.hsplit(rays * radii, 2))[:, None] < level

    while (rising := below(high)).any():
        low, high = np.where(rising, high, low), np.where(rising, 1.1 * high, high)
    for _ in range(30):
        under = below(middle := (low + high) / 2)
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return rays * low


@pytest.mark.parametrize(
    ("name", "count", "seconds"), [("furuta", 1000, 1.6), *((name, 30, 6) for name in SIX)]
)
def test_starts_on_the_boundary_converge_without_saturating(name, count, seconds):
    controller = shipped(name)
    reference, design = Reference(spec_of(name), controller.joints), controller._blueprint.design
    for start in boundary(controller, count):
        end, efforts = reference.run(controller.effort, *np.split(start, 2), seconds)
        assert np.abs(efforts).max() < design.plant.effort_limits.max()
        assert np.abs(end / design.envelope).max() < 0.01


@pytest.mark.parametrize("name", SIX)
def test_the_level_is_kept_by_fresh_samples_and_is_nearly_the_largest(name):
    controller = shipped(name)
    plant = controller._blueprint.design.plant

    def all_fine(factor):
        q, qd = np.hsplit(boundary(controller, 5000, factor), 2)
        unsaturated = np.abs(controller.effort(q, qd)) < plant.effort_limits[1]
        return (
            controller.in_domain(q).all()
            and unsaturated.all()
            and (np.abs(q) < plant.joint_limits[1]).all()
        )

    assert all_fine(1.0)
    assert not all_fine(1.3)


def grows(controller, flaws, seconds=10):
    run = simulate(
        controller._blueprint, tilted(controller._blueprint.design, 1e-4), seconds, flaws
    )
    errors = np.abs(run.states / controller._blueprint.design.envelope).max(axis=1)
    return run.fell or errors[-500:].max() > errors[:500].max()


@pytest.mark.parametrize(("factor", "unstable"), [(0.9, False), (1.1, True)])
def test_each_margin_is_where_the_loop_turns_unstable(factor, unstable):
    controller = shipped("furuta")
    found = controller._blueprint.findings
    assert grows(controller, Flaws(delay=factor * found.delay_margin)) == unstable
    assert grows(controller, Flaws(mass_error=factor * found.mass_range[1] - 1)) == unstable
    reference, hold = (
        Reference(spec_of("furuta"), controller.joints),
        round(factor / found.lowest_rate / 0.0005),
    )
    held = []

    def effort(q, qd):
        held.append(held[-1] if len(held) % hold else controller.effort(q, qd))
        return held[-1]

    end, _ = reference.run(effort, [1e-4, 1e-4], [0, 0], 4, period=0.0005)
    assert (np.abs(end).max() > 1e-3) == unstable
