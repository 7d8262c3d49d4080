"""The tuner may not buy basin with the drivetrain's margins."""

from dataclasses import replace

import numpy as np
import pytest
from support import gain_of, spec_of, untuned

from idapbc_ros import Controller
from idapbc_ros._law.law import Law
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.drivetrain_margins import drivetrain_margins, typical_ringing
from idapbc_ros._synthesis import domain
from idapbc_ros._synthesis.drivetrain_promise import DrivetrainPromise
from idapbc_ros._synthesis.objective import Objective
from idapbc_ros._synthesis.pipeline import outline
from idapbc_ros._synthesis.space import Space
from idapbc_ros._synthesis.tuning import Tuner

# This move of the reaction wheel's linear design catches more, and needs a stiffer drive.
GREEDY = [0, 0, 0, -2]


def wheel(**keys):
    return outline(load_spec(spec_of("wheel", **keys))).design


def moved(space, move):
    point = space.point(space.base.weights)
    point[-len(move) :] = move
    return point


@pytest.mark.parametrize("name", ["cartpole", "wheel", "double_cartpole", "pvtol"])
def test_no_weight_changes_the_loop_near_the_target(name):
    plain = untuned(name)
    design = plain._blueprint.design
    space = Space(design, free_gain=False)
    point = np.random.default_rng(0).uniform(-1, 1, len(space.point({})))
    weighted = space.design(point, design)
    assert weighted.linear is design.linear
    assert gain_of(Controller(replace(plain._blueprint, law=Law(weighted)))) == pytest.approx(
        gain_of(plain), rel=1e-4, abs=1e-6
    )


@pytest.mark.slow
def test_a_design_that_buys_basin_with_a_stiffer_drive_is_refused():
    design = domain.untuned(wheel(bandwidth=30, delay=0.004))
    objective = Objective(design, lambda linear: -1.0, None)
    tuner = Tuner(objective, 0)
    point = moved(tuner.space, GREEDY)
    tuner.kept = [(1.0, point)]
    trial = objective.trial(16, 0)
    promised = drivetrain_margins(design)[0].ringing
    assert promised > typical_ringing(design)
    assert drivetrain_margins(tuner.best())[0].ringing <= promised
    penalised = objective.score(point, trial)[0]
    objective.promise = None
    assert drivetrain_margins(tuner.best())[0].ringing > 1.1 * promised
    assert objective.score(point, trial)[0] > penalised + 0.3


def test_a_margin_beyond_the_typical_may_be_spent():
    design = wheel(effort_limits={"motor": 0.02}, bandwidth=15)
    spent = Space(design, free_gain=True).design(moved(Space(design, True), GREEDY), design)
    assert drivetrain_margins(spent)[0].play < drivetrain_margins(design)[0].play
    assert DrivetrainPromise(design).kept_by(spent.linear)


def test_play_is_promised_as_well_as_the_spring():
    design = wheel(effort_limits={"motor": 0.002}, bandwidth=15)
    spent = Space(design, free_gain=True).design(moved(Space(design, True), GREEDY), design)
    margin = drivetrain_margins(spent)[0]
    assert margin.ringing < typical_ringing(design)
    assert margin.play < margin.typical_play
    assert not DrivetrainPromise(design).kept_by(spent.linear)
