"""Plans with several goals, and plans that are made for time."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from feed import Loop
from support import shipped, spec_of

from benchmarks import knocks, leaderboard
from idapbc_ros import Controller, synthesise
from idapbc_ros._controller.validation import check_plan
from idapbc_ros._export import flash
from idapbc_ros._law import styles
from idapbc_ros._law.plan import Plan
from idapbc_ros._planning.library import plan_swing
from idapbc_ros._planning.optimiser import Request
from idapbc_ros._planning.search import Search
from idapbc_ros._plant.spec import load_spec


@pytest.fixture
def small_libraries(monkeypatch):
    for name in ("THRIFTY", "QUICK"):
        style = getattr(styles, name)
        monkeypatch.setattr(styles, name, replace(style, coverage=replace(style.coverage, knots=1)))


def only(plan, *changes):
    return plan.with_libraries(
        [
            [way for way in library if (way.start, goal) in changes]
            for goal, library in enumerate(plan.libraries)
        ]
    )


def test_routes_are_direct_or_pass_the_fewest_goals_and_the_missing_are_listed():
    whole = shipped("double_cartpole")._blueprint.plan
    assert whole.missing == []
    assert whole.route(1, 2) == (2,)
    plan = only(whole, (3, 0), (0, 1), (1, 3), (1, 2), (0, 3))
    assert plan.route(3, 2) == (0, 1, 2)
    assert plan.route(0, 3) == (3,)
    assert plan.missing == [(2, 0), (2, 1), (2, 3)]
    assert plan.route(2, 0) == ()
    assert plan.reaches(2, 2)


def test_thinning_for_a_board_keeps_every_way_between_poses():
    whole = shipped("double_cartpole")._blueprint.plan
    least, *_, most = flash._thinnings(whole)
    assert [len(library) for library in least.libraries] == [3] * 4
    assert least.missing == []
    assert most.to_data() == whole.to_data()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data["ways"].pop(), "do not match"),
        (lambda data: data.update(resting=9), "do not match"),
        (lambda data: data["ways"][0][0].update(start=7), "no other pose"),
        (lambda data: data["ways"][0][0].update(start=2), "start or end"),
        (lambda data: data["poses"].reverse(), "start or end"),
        (lambda data: data["poses"][0].pop(), "a pose"),
    ],
    ids=range(6),
)
def test_edited_ways_are_refused(change, cause):
    blueprint = shipped("double_cartpole")._blueprint
    data = json.loads(json.dumps(blueprint.plan.to_data()))
    assert Plan.from_data(data).to_data() == data
    change(data)
    with pytest.raises(ValueError, match=cause):
        check_plan(Plan.from_data(data), blueprint.design.plant)


def test_a_quick_plan_is_quicker_but_comes_down_as_gently(small_libraries):
    plant = load_spec(spec_of("wheel")).plant
    thrifty, quick = (plan_swing(plant, 0, lambda *_: None, quick=x) for x in (False, True))
    assert quick.up[0].duration < 0.85 * thrifty.up[0].duration
    limit = plant.effort_limits[1, 0]
    assert 0.76 * limit < np.abs(quick.up[0].knots[:, -1]).max() < 0.951 * limit
    assert np.abs(quick.down[0].knots[:, -1]).max() < 0.751 * limit
    assert Plan.from_data(quick.to_data()).quick


@pytest.mark.slow
def test_the_resting_pose_may_be_home(small_libraries):
    spec = spec_of("cartpole", equilibrium={"hinge": np.pi}, poses={"up": {"hinge": 0}})
    loop = Loop(synthesise(spec | {"swing_up": True}, tune=False), [0] * 4, {"swing_up": True}).run(
        0.1
    )
    for pose, height in (("up", 1), ("home", -1)):
        loop.runner.go(pose)
        assert loop.run(8).runner.mode == "engaged"
        assert np.cos(loop.states[-1, 1]) == pytest.approx(height, abs=0.01)


@pytest.mark.slow
def test_rest_may_be_no_pose_and_still_be_on_the_way(small_libraries):
    spec = spec_of("pendubot", poses={"folded": {"elbow": np.pi}})
    blueprint = synthesise(spec | {"swing_up": True}, tune=False)._blueprint
    assert blueprint.plan.resting == 2
    assert blueprint.plan.missing == []
    controller = Controller(replace(blueprint, plan=only(blueprint.plan, (0, 2), (2, 0), (2, 1))))
    loop = Loop(controller, [0] * 4, {"swing_up": True}).run(0.1)
    loop.runner.go("folded")
    assert loop.run(12).runner.mode == "engaged"
    assert np.cos(loop.states[-1, :2] - loop.states[0, :2]) == pytest.approx([1, -1], abs=0.01)
    loop.runner.rest()
    assert loop.run(25, until="latched").runner.reason[:7] == "at rest"


@pytest.mark.slow
def test_a_quick_pendubot_beats_the_best_entry_after_knocks():
    controller = leaderboard.controller_for("pendubot", "quick")
    scores = [knocks.score(controller, seed) for seed in range(3)]
    assert np.mean(scores) > knocks.BEST["pendubot"]


def test_ctrl_c_in_a_callback_is_passed_on_and_a_handler_that_goes_on_changes_nothing(capfd):
    search = Search(load_spec(spec_of("wheel")).plant, 0)
    request = Request(search.guesses.drawn(1, 0, 48), search.bounds, 48, from_still=True)
    plain, part, heard = search.solve(request, 0), search._optimiser._stages._parts[2], []
    assert plain.trajectory
    evaluate = part._evaluate

    def press_once(*rows):
        part._evaluate = evaluate
        signal.raise_signal(signal.SIGINT)
        return evaluate(*rows)

    previous = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    try:
        part._evaluate = press_once
        assert search.solve(request, 0).cost == plain.cost
        signal.signal(signal.SIGINT, signal.default_int_handler)
        part._evaluate = press_once
        with pytest.raises(KeyboardInterrupt):
            search.solve(request, 0)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert heard == [True]
    assert capfd.readouterr() == ("", "")
