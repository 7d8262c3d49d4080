"""The safe region and the margins, each tried in MuJoCo."""

import functools

import numpy as np
import pytest
from reference import Reference
from support import SIX, shipped, spec_of, unlimited

from idapbc_ros import synthesise
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._simulation.basin import Runs
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import tilted
from idapbc_ros._simulation.run import simulate
from idapbc_ros._simulation.safe_region import energy_rays
from idapbc_ros._simulation.sampling import box


@functools.cache
def energy_of(controller):
    """``controller.energy`` as native code, since a boundary takes very many calls."""
    law = controller._law
    return evaluation.batch(graphs.function([law.q, law.qd], [law.energy]))


@functools.cache
def directions(controller):
    return energy_rays(controller._law).directions


def searched_afresh(name):
    """An untuned controller with the full search for its safe region, which ``quick`` shortens."""
    return synthesise(spec_of(name), tune=False)


def boundary(controller, count, factor=1.0):
    """States at which Ĥ first reaches a multiple of the safe level, found from Ĥ alone."""
    rays = directions(controller)(np.random.default_rng(5).normal(size=(count, 4)))
    level = factor * controller._blueprint.findings.safe_level
    low, high = np.zeros((count, 1)), np.full((count, 1), 0.05 * np.sqrt(level))

    def below(radii):
        return energy_of(controller)(*np.hsplit(rays * radii, 2)) < level

    while (rising := below(high)).any():
        low, high = np.where(rising, high, low), np.where(rising, 1.1 * high, high)
    for _ in range(30):
        under = below(middle := (low + high) / 2)
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    assert controller.energy(*np.hsplit((rays * low)[:16], 2)).max() == pytest.approx(level, 1e-4)
    return rays * low


@pytest.mark.parametrize("name", SIX)
@pytest.mark.parametrize("count", [8, pytest.param(32, marks=pytest.mark.slow)])
def test_starts_on_the_boundary_engage_at_once_and_converge_as_the_energy_falls(name, count):
    controller, saturated = shipped(name), 0
    reference, design = Reference(spec_of(name), controller.joints), controller._blueprint.design
    level = controller._blueprint.findings.safe_level
    for start in boundary(controller, count):
        runner, seen = controller.start({"latch": True}), []

        def effort(q, qd, runner=runner, seen=seen):
            seen.append(np.append(q, qd))
            return runner.step(q, qd, 0.002)

        end, efforts = reference.run(effort, *np.split(start, 2), 6)
        assert runner.mode == "engaged"
        assert np.abs(efforts[0]).max() > 0
        assert controller.energy(*np.hsplit(np.array(seen[::10]), 2)).max() < 1.02 * level
        assert np.abs(end / design.envelope).max() < 0.01
        saturated += np.abs(efforts).max() == design.plant.effort_limits.max()
    assert saturated or name in ("acrobot", "pendubot")


@pytest.mark.parametrize("name", SIX)
@pytest.mark.parametrize("make", [shipped, pytest.param(searched_afresh, marks=pytest.mark.slow)])
def test_every_one_of_many_starts_on_the_boundary_is_caught(name, make):
    controller = make(name)
    blueprint = controller._blueprint
    runs = Runs(blueprint.law, blueprint=blueprint, parameters={"engage": "safe_region"})
    starts, design = boundary(controller, 2000), blueprint.design
    # A wheel beyond its envelope has its turns counted afresh, which makes it another start.
    recounted = (np.abs(starts) > design.envelope)[:, :2] & design.plant.angular & ~design.wrapped
    assert recounted.mean() < 0.2
    kept = starts[~recounted.any(axis=1)]
    assert kept[~runs(kept).caught].tolist() == []


@pytest.mark.parametrize("name", SIX)
def test_the_level_is_kept_by_fresh_samples_and_is_nearly_the_largest(name):
    controller = shipped(name)
    plant, free = controller._blueprint.design.plant, unlimited(controller)

    def worst(factor):
        """The count of states outside the domain, and the largest shares of the limits."""
        q, qd = np.hsplit(boundary(controller, 5000, factor), 2)
        shaping = (free.effort(q, qd) + free.effort(q, -qd)) / 2
        return (
            np.count_nonzero(~controller.in_domain(q)),
            (np.abs(shaping) / plant.effort_limits[1]).max(),
            (np.abs(q) / plant.joint_limits[1]).max(),
        )

    outside, effort, position = worst(1.0)
    assert outside == 0
    assert effort < 1
    assert position < 0.95
    outside, effort, position = worst(1.4)
    assert outside > 0 or effort >= 1 or position >= 0.95


def test_the_safe_regions_are_as_large_as_stated_and_no_smaller_than_lqrs():
    for name in SIX:
        controller = shipped(name)
        found, design = controller._blueprint.findings, controller._blueprint.design
        q, qd = np.hsplit(box(design.envelope, 32768, seed=7), 2)
        inside = (controller.energy(q, qd) <= found.safe_level) & controller.in_domain(q)
        assert inside.mean() == pytest.approx(found.safe_size, rel=0.25), name
        assert found.safe_size >= found.lqr_safe_size, name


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
