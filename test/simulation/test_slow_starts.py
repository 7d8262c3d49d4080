"""A start that is slow to come home is told from one that is lost."""

import re

import numpy as np
import pytest
from reference import Reference
from support import ROOT, SIX, quick, shipped, spec_of

from idapbc_ros._reports.report import report
from idapbc_ros._simulation.basin import caught
from idapbc_ros._simulation.fates import Fates
from idapbc_ros._simulation.sampling import box


def fates_of(controller):
    return Fates(controller._blueprint.design, controller._blueprint.findings.safe_level)


def creeping_cart(decay_time):
    """A cart-pole whose cart creeps home with this time constant in seconds."""
    tolerances = {
        "position": {"slider": decay_time, "hinge": 0.5},
        "velocity": {"slider": 1, "hinge": 2},
        "effort": {"slider": 5},
    }
    envelope = {"position": {"slider": 2, "hinge": 1.5}, "velocity": {"slider": 1, "hinge": 2}}
    return spec_of("cartpole", rate=50, tolerances=tolerances, envelope=envelope)


@pytest.mark.slow
def test_the_report_counts_slow_starts_as_caught(coarse_maps):
    blueprint = quick(ROOT / "test/robots/slow_design.yaml")._blueprint
    page = report(blueprint, "slow")
    assert float(re.search(r"This controller catches ([\d.]+)%", page)[1]) > 95
    assert float(re.search(r"([\d.]+)% come home later", page)[1]) > 85
    assert 42 < float(re.search(r"the last after (\d+) s", page)[1]) < 100


def test_prompt_slow_and_lost_starts_agree_with_mujoco():
    spec = creeping_cart(40)
    controller = quick(spec)
    starts = np.array([[0.1, 0, 0, 0], [1.5, 0, 0, 0], [0, 1.45, 0, 1.9]])
    found = fates_of(controller)(starts)
    assert found.prompt.tolist() == [True, False, False]
    assert found.slow.tolist() == [False, True, False]
    assert found.lost.tolist() == [False, False, True]
    reference = Reference(spec, controller.joints)
    for start, seconds in zip(starts[:2], found.seconds, strict=False):
        end, _ = reference.run(controller.effort, *np.split(start, 2), seconds, period=0.02)
        assert end[0] == pytest.approx(0.01 * 2, rel=0.01)
    runner = controller.start({"engage": "envelope", "latch": True})
    reference.run(lambda q, qd: runner.step(q, qd, dt=0.02), *np.split(starts[2], 2), 5, 0.02)
    assert runner.mode != "engaged"


def test_the_basin_holds_the_safe_region_however_slow_the_loop():
    controller = quick(creeping_cart(2000))
    blueprint = controller._blueprint
    starts = box(blueprint.design.envelope * [1, 0.01, 0.01, 0.01], 64, seed=0)
    q, qd = np.hsplit(starts, 2)
    inside = controller.in_domain(q) & (controller.energy(q, qd) <= blueprint.findings.safe_level)
    assert inside.sum() > 20
    assert caught(blueprint.design, starts[inside]).mean() < 0.2
    assert fates_of(controller)(starts[inside]).caught.mean() == 1


def test_a_mode_that_swings_for_ever_is_neither_caught_nor_lost():
    model = {"coordinates": ["a", "b"], "mass": np.eye(2), "inputs": {"u": [0, 1]}}
    controller = quick({"model": model | {"potential": "cos(b) - cos(a)"}, "rate": 50})
    start = np.array([[0.05, 0, 0, 0]])
    assert controller.energy(*np.split(start[0], 2)) < controller._blueprint.findings.safe_level
    found = fates_of(controller)(start)
    assert found.unsettled.tolist() == [True]
    assert found.caught.tolist() == [False]
    assert found.lost.tolist() == [False]


@pytest.mark.slow
@pytest.mark.parametrize("name", SIX)
def test_waiting_longer_leaves_the_published_basins_as_they_are(name):
    design = shipped(name)._blueprint.design
    starts = box(design.envelope, 1024, seed=0)
    assert fates_of(shipped(name))(starts).caught.tolist() == caught(design, starts).tolist()
