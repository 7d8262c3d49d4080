"""The safe region of a robot on two wheels: its size, and starts on its boundary in MuJoCo."""

import functools

import casadi as ca
import numpy as np
import pytest
from feed import Loop
from support import random_two_wheeler, shipped, spec_of

from idapbc_ros import synthesise
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._plant import drives
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.safe_region import energy_rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis.pipeline import outline

ROBOTS = ["bundled", *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3,))]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    @functools.cache
    def make(name):
        if name == "bundled":
            return shipped("two_wheeler")
        return synthesise(random_two_wheeler(name, tmp_path_factory.mktemp("r")), tune=False)

    return make


@functools.cache
def probe(controller):
    """State → Ĥ, its rate on the robot's own equations, and the effort that the limits took off."""
    law = controller._law
    plant, state = law.design.plant, ca.vertcat(law.q, law.qd)
    effort = law.command - law.friction
    rate = ca.jtimes(
        law.energy, state, ca.vertcat(law.qd, plant.acceleration(law.q, law.qd, 0, effort))
    )
    clipped = drives.clip(law.demand, *drives.effort_bounds(plant, law.qd))
    cuts = ca.norm_1(law.demand - clipped), ca.norm_1(clipped - law.command)
    function = graphs.function([law.q, law.qd], [ca.vertcat(law.energy, rate, *cuts)])
    batch = evaluation.batch(function)
    return lambda states: batch(*np.hsplit(states, 2))


def boundary(controller, count, factor=1.0):
    """States at which Ĥ reaches a multiple of the safe level, found from Ĥ alone."""
    rays = energy_rays(controller._law).directions(np.random.default_rng(5).normal(size=(count, 6)))
    level = factor * controller._blueprint.findings.safe_level
    low, high = np.zeros((count, 1)), np.full((count, 1), 3 * np.sqrt(2 * level))
    for _ in range(20):
        under = probe(controller)(rays * (middle := (low + high) / 2))[:, :1] < level
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    assert probe(controller)(rays * low)[:, 0] == pytest.approx(level, rel=1e-3)
    return rays * low


@pytest.mark.parametrize("name", ROBOTS)
def test_it_is_as_large_as_stated_and_no_smaller_than_lqrs(made, name):
    controller = made(name)
    found, design = controller._blueprint.findings, controller._blueprint.design
    inside = probe(controller)(box(design.envelope, 2**17, seed=7))[:, 0] <= found.safe_level
    assert inside.mean() == pytest.approx(found.safe_size, rel=0.3)
    assert found.safe_size >= found.lqr_safe_size


@pytest.mark.parametrize("name", ROBOTS)
def test_the_energy_falls_on_its_boundary_though_motors_and_tyres_cut_the_effort(made, name):
    controller = made(name)
    level = controller._blueprint.findings.safe_level
    _, rate, by_motors, by_tyres = probe(controller)(boundary(controller, 10000)).T
    assert rate.max() < 1e-3 * level
    assert (by_motors > 0).mean() > 0.05
    assert (by_tyres > 0).any()
    assert probe(controller)(boundary(controller, 10000, factor=2.5))[:, 1].max() > 0.1 * level


@pytest.mark.slow
@pytest.mark.parametrize("name", ROBOTS)
def test_the_hardest_starts_on_its_boundary_stay_inside_and_come_home_on_a_floor(made, name):
    controller = made(name)
    level, starts = controller._blueprint.findings.safe_level, boundary(controller, 1000)
    hardest = [*probe(controller)(starts)[:, 1:].argmax(axis=0), np.abs(starts[:, 5]).argmax()]
    for start in starts[hardest]:
        loop = Loop(controller, start, {"engage": "safe_region", "latch": True})
        loop.sense = lambda *_, physics=loop.rig.physics: np.split(physics.state, 2)
        assert set(loop.run(2.5).modes) == {"engaged"}
        assert probe(controller)(loop.states - loop.rig.rest)[:, 0].max() < 1.02 * level
        assert loop.error() < 0.05


def test_drag_narrows_the_envelope_only_where_the_motors_have_nothing_to_spare_for_it():
    def envelope(limit, drag):
        names = "left_wheel", "right_wheel"
        keys = {
            "effort_limits": dict.fromkeys(names, limit),
            "friction": {name: {"viscous": drag} for name in names},
        }
        return outline(load_spec(spec_of("two_wheeler", **keys))).design.envelope

    assert envelope(50, 0.5) == pytest.approx(envelope(50, 0), rel=0.02)
    assert envelope(0.55, 0.5)[3] < envelope(0.55, 0)[3] / 2
