"""The planner: what its trajectories obey, and what it says when there are none."""

import json
from dataclasses import replace

import numpy as np
import pytest
from feed import swinging_cart
from reference import Reference
from support import ROOT, SMALL_CART, shipped, spec_of, write

from idapbc_ros import DesignError, InputError, load_controller
from idapbc_ros._controller import storage
from idapbc_ros._law import styles
from idapbc_ros._planning import library, sizes
from idapbc_ros._planning.search import Search
from idapbc_ros._plant.spec import load_spec


def plant_of(name, **changes):
    return load_spec(spec_of(name, **changes)).plant


def shrink(monkeypatch, name, knots):
    """Make a style's libraries small."""
    style = getattr(styles, name)
    monkeypatch.setattr(styles, name, replace(style, coverage=replace(style.coverage, knots=knots)))


@pytest.mark.parametrize("name", ["furuta", "acrobot", "double_cartpole"])
def test_each_trajectory_obeys_mujoco_and_leaves_room(name):
    controller = shipped(name)
    plant, plan = controller._blueprint.design.plant, controller._blueprint.plan
    reference, n = Reference(spec_of(name), controller.joints), plant.n
    assert np.abs(reference.terms(plan.rest)[1]).max() < 1e-4
    for each in (way for ways in plan.libraries for way in ways):
        limits = np.append(plant.joint_limits[1], [*plan.top_speeds, *plant.effort_limits[1]])
        assert (np.abs(each.knots) <= 0.751 * limits).all()
    for each in (*plan.up[:3], plan.libraries[plan.resting][0]):
        for here, there in zip(each.knots[:-1:5], each.knots[1::5], strict=True):
            reference.model.opt.timestep = each.step / 20
            efforts = iter(np.linspace(here[2 * n :], there[2 * n :], 41)[1::2])
            end = reference.run(
                lambda q, qd, u=efforts: next(u),
                here[:n],
                here[n : 2 * n],
                each.step,
                each.step / 20,
            )[0]
            assert np.abs((end - there[: 2 * n]) / plan.sizes[: 2 * n]).max() < 0.05
    assert (ROOT / f"config/controllers/{name}.json").stat().st_size < 2e6


def test_a_weak_motor_gets_more_swings():
    def swings(limit):
        search = Search(plant_of("wheel", effort_limits={"motor": limit}), 0)
        knots = search.from_still(1, 0).knots
        assert np.abs(knots[:, -1]).max() < 0.751 * limit
        return np.count_nonzero(np.diff(np.sign(knots[1:-1, 2])))

    assert swings(0.1) >= swings(0.4) + 3


def test_a_plan_respects_a_supply_and_a_velocity_limit():
    knots = np.vstack([each.knots[1:] for each in shipped("desktop")._blueprint.plan.up])
    assert np.abs(knots[:, 4] / 0.005 + 0.04 * knots[:, 2]).max() < 0.76 * 12
    free, held = (
        np.abs(Search(plant_of("wheel", **more), 0).from_still(1, 0).knots[:, 3]).max()
        for more in ({}, {"velocity_limits": {"motor": 90}})
    )
    assert held < 0.751 * 90 < free


def test_planning_is_seeded_and_shows_progress(monkeypatch):
    shrink(monkeypatch, "THRIFTY", 250)
    heard, plant = [], plant_of("wheel")
    first, again, other = (
        library.plan_swing(plant, seed, lambda share, _: heard.append(share)).to_data()
        for seed in (0, 0, 1)
    )
    assert first == again
    assert first != other
    assert len(set(heard)) > 4


def test_with_no_plan_it_names_the_limit_and_still_writes_the_controller(cli, tmp_path):
    spec = spec_of("wheel", effort_limits={"motor": 0.002}, swing_up=True)
    file = tmp_path / "c.json"
    code, printed = cli("synth", write(tmp_path / "s.yaml", spec), "-o", file, "--no-tune")
    assert code == 0
    assert "the effort limit of 'motor' is in the way" in printed
    assert load_controller(file).effort([0.001, 0], [0, 0]).any()
    assert cli("simulate", file, "--hanging")[0] == 2


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        (
            spec_of("cartpole", joint_limits={"hinge": [-1, 1]}),
            "'hinge' comes to rest on its joint",
        ),
        (spec_of("cartpole", equilibrium={"hinge": np.pi}), "already the one in which"),
        (spec_of("pvtol_coupled"), "falls without end"),
        (spec_of("chain5"), "at most 4 joints"),
    ],
    ids=range(4),
)
def test_a_robot_with_nothing_to_swing_from_is_told_so(spec, cause):
    with pytest.raises(DesignError, match=cause):
        library.plan_swing(load_spec(spec).plant, 0, lambda share, text: None)


def test_the_resting_pose_is_found_whatever_the_zero():
    turned = load_spec(SMALL_CART | {"equilibrium": {"slide": 0.1, "pivot": 2 * np.pi}}).plant
    assert sizes.resting_pose(turned) + turned.equilibrium == pytest.approx([0.1, np.pi])
    sprung = plant_of("cartpole", springs={"hinge": {"stiffness": 2}})
    angle = abs(sizes.resting_pose(sprung)[1])
    assert 2 * angle == pytest.approx((2 - sprung.linearisation.stiffness[1, 1]) * np.sin(angle))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda plan: plan["up"][3]["knots"].__setitem__(14, 900.0), "does not obey"),
        (lambda plan: plan["up"][0].update(step=0), "step"),
        (lambda plan: plan.update(up=[]), "no trajectory"),
        (lambda plan: plan.update(damping=[-1.0]), "damping"),
    ],
    ids=range(4),
)
def test_an_edited_plan_is_refused(tmp_path, change, cause):
    swinging_cart().save(file := tmp_path / "c.json")
    data = json.loads(file.read_text())
    assert load_controller(file)._blueprint.plan.to_data() == data["swing_up"]
    change(data["swing_up"])
    with pytest.raises(InputError, match=cause):
        load_controller(write(file, json.dumps(data | {"checksum": storage.checksum(data)})))


def test_simulate_and_the_report_show_the_swing(cli, coarse_maps, tmp_path):
    flags = "--hanging", "--push", "hinge=25", "--push-time", "1.5", "-o", tmp_path
    code, printed = cli("simulate", "furuta", *flags, "--duration", "4")
    assert code == 0
    assert printed.split("balancing law at")[1].splitlines()[0].count(" s") == 2
    code, printed = cli("simulate", "furuta", *flags, "--duration", "0.2")
    assert code == 1
    assert "before the robot was up" in printed
    assert cli("report", "furuta", "-o", tmp_path / "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text()
    order = [page.index(text) for text in ("What is caught", "Margins", "swung up", "in detail")]
    assert order == sorted(order)
