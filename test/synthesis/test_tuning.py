"""The tuner, on reduced budgets, and the shipped results of its full one."""

import itertools
import os
import subprocess
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from reference import Reference, assert_matches, linearised, lqr
from support import (
    SIX,
    gain_of,
    joint,
    link,
    quick,
    robot,
    shipped,
    shorten_region_search,
    spec_of,
    states,
    unlimited,
    untuned,
    write,
)

from idapbc_ros import Controller, synthesise
from idapbc_ros._law.law import Law
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.basin import Runs, caught, lqr_design
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis import tuning
from idapbc_ros._synthesis.objective import Objective
from idapbc_ros._synthesis.pipeline import build

on_both_budgets = pytest.mark.parametrize(
    "budget", ["small", pytest.param("large", marks=pytest.mark.slow)], indirect=True
)


@pytest.fixture(autouse=True)
def budget(request, monkeypatch):
    """A small budget, or on request a large one, with full populations and searches."""
    monkeypatch.setattr(tuning, "_MOST_GENERATIONS", 24)
    if getattr(request, "param", "small") == "large":
        monkeypatch.setattr(tuning, "_WORK", tuning._WORK / 15)
    else:
        monkeypatch.setattr(tuning, "_WORK", tuning._WORK / 40)
        monkeypatch.setattr(tuning, "_POPULATION", 16)
        monkeypatch.setattr(tuning, "_STARTS", 128)
        shorten_region_search(monkeypatch)


def share(design):
    return caught(design, box(design.envelope, 1024, seed=99)).mean()


def test_the_shipped_controllers_beat_lqr():
    ratios = [
        share(shipped(name)._blueprint.design) / share(lqr_design(shipped(name)._blueprint))
        for name in SIX
    ]
    assert min(ratios) >= 1.1
    assert np.exp(np.log(ratios).mean()) >= 1.35


@pytest.mark.parametrize("native", ["1", "0"])
def test_the_batched_runs_agree_with_mujoco(monkeypatch, native):
    controller = shipped("furuta")
    reference, envelope = (
        Reference(spec_of("furuta"), controller.joints),
        controller._blueprint.design.envelope,
    )
    starts, expected = box(0.7 * envelope, 32, seed=3), []
    for start in starts:
        runner = controller.start({"engage": "envelope", "latch": True})
        end, _ = reference.run(partial(runner.step, dt=0.002), *np.split(start, 2), 3)
        expected.append(runner.mode == "engaged" and np.abs(end / envelope).max() < 0.01)
    monkeypatch.setenv("IDAPBC_NATIVE", native)
    assert 5 < sum(expected) < 27
    assert Runs(controller._law)(starts).caught.tolist() == expected


def unseen_cartpole(folder):
    parts = (
        link("cart", 3, (0, 0, 0)) + joint("rail", "world", "cart", "prismatic", axis=(0, 1, 0)),
        link("pole", 0.4, (0, 0, 0.3), (0.01, 0.01, 0.01))
        + joint("pivot", "cart", "pole", axis=(1, 0, 0)),
    )
    envelope = {"position": {"rail": 1, "pivot": 1.3}, "velocity": {"rail": 3, "pivot": 5}}
    path = write(folder / "unseen.urdf", robot(*parts))
    return {
        "robot": path,
        "actuated": ["rail"],
        "effort_limits": {"rail": 60},
        "envelope": envelope,
    }


@on_both_budgets
def test_tuning_an_unseen_robot_gains_basin_keeps_its_promises_and_repeats(tmp_path, monkeypatch):
    spec = unseen_cartpole(tmp_path)
    controller, shown = synthesise(spec), []
    reference = Reference(spec, controller.joints)
    assert share(controller._blueprint.design) > 1.15 * share(lqr_design(controller._blueprint))
    assert_matches(unlimited(controller), reference.acceleration, (0.25, 1))
    best, _ = lqr(
        *linearised(reference.acceleration, controller), controller._blueprint.findings.tolerances
    )
    assert gain_of(controller) == pytest.approx(best, rel=1e-5)
    # A machine with one core, on which every reading of the clock finds an hour gone.
    hours = itertools.count(0, 3600.0)
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    for clock in ("time", "perf_counter", "monotonic"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    monkeypatch.setattr(subprocess, "_time", lambda: 0.0)
    again = build(load_spec(spec), True, lambda done, text: shown.append(done))
    assert again.design.weights == controller._blueprint.design.weights
    assert shown == sorted(shown)
    assert shown[-1] == 1


@on_both_budgets
def test_cost_can_be_traded_for_basin_up_to_the_stated_factor():
    spec = spec_of("wheel", tuning={"cost_factor": 1.5})
    controller = synthesise(spec)
    reference = Reference(spec, controller.joints)
    best, cost = lqr(
        *linearised(reference.acceleration, controller), controller._blueprint.findings.tolerances
    )
    weight = np.square(controller._blueprint.findings.tolerances[:4])
    assert (
        1.001 < np.trace(cost(gain_of(controller)) * weight) / np.trace(cost(best) * weight) <= 1.5
    )
    assert share(controller._blueprint.design) > 1.1 * share(lqr_design(controller._blueprint))
    assert_matches(unlimited(controller), reference.acceleration)


@on_both_budgets
@pytest.mark.parametrize("stop_at", [0, 0.6])
def test_ctrl_c_keeps_the_best_so_far(stop_at):
    def interrupt(done, text):
        if done >= stop_at:
            raise KeyboardInterrupt

    controller = Controller(build(load_spec(spec_of("wheel")), True, interrupt))
    assert "interrupted" in controller._blueprint.findings.notes[-1]
    assert controller._blueprint.findings.tuned == (stop_at > 0)
    assert share(controller._blueprint.design) >= share(untuned("wheel")._blueprint.design)


@on_both_budgets
def test_a_search_that_misleads_itself_is_not_believed():
    design = untuned("cartpole")._blueprint.design
    tuner = tuning.Tuner(Objective(design, None, 1e-3), 0)
    tuner.kept = [
        (1.0, tuner.space.point({"outer.gain1": [-6, 0, 0, 0, 0], "outer.handover": [-8]}))
    ]
    assert tuner.best() is design


def test_the_tuned_law_has_no_jump_at_the_domains_edge():
    controller = shipped("cartpole")
    free = unlimited(controller)
    q, qd = states(controller, 1, 200)
    far, qd = q[~controller.in_domain(q)], qd[~controller.in_domain(q)]
    near = 0 * far
    for _ in range(45):
        middle = (near + far) / 2
        inside = controller.in_domain(middle)[:, None]
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    jumps = np.abs(free.effort(near, qd) - free.effort(far, qd))
    assert np.quantile(jumps, 0.9) < 1e-3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "spec",
    [spec_of("double_cartpole"), spec_of("pendubot", friction={"elbow": {"viscous": 3}})],
    ids=["linear", "friction"],
)
def test_designs_with_no_safe_region_are_tuned_too_and_keep_their_gain(spec, monkeypatch):
    tune, given = tuning.tune, []
    monkeypatch.setattr(tuning, "tune", lambda *args: given.append(args[0]) or tune(*args))
    tuned = synthesise(spec)
    plain = Controller(replace(tuned._blueprint, law=Law(given[0])))
    assert share(tuned._blueprint.design) > 1.03 * share(plain._blueprint.design)
    assert gain_of(tuned) == pytest.approx(gain_of(plain), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("budget", ["large"], indirect=True)
@pytest.mark.parametrize(
    "spec",
    [
        spec_of("double_cartpole"),
        spec_of("pendubot", friction={"elbow": {"viscous": 3}}),
        spec_of("pendubot", friction={"elbow": {"viscous": 30}}),
    ],
    ids=["linear", "friction", "heavy friction"],
)
def test_designs_with_no_safe_region_beat_a_separate_untuned_synthesis(spec):
    tuned, plain = synthesise(spec), quick(spec)
    assert share(tuned._blueprint.design) > 1.03 * share(plain._blueprint.design)
    assert gain_of(tuned) == pytest.approx(gain_of(plain), rel=1e-5)
