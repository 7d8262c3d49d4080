"""Any equilibrium as the target: its range, the law there, and the rules around it."""

import functools
import re
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from feed import Loop
from journeys import HARDWARE, Journey, gantry
from reference import Reference, slope
from support import ROOT, quick, random_tree, shipped, spec_of, write

from idapbc_ros import Controller, InputError
from idapbc_ros._graphs import graphs
from idapbc_ros._law.anchor import Anchor
from idapbc_ros._law.law import Law
from idapbc_ros._reports.moving_text import target_bounds
from idapbc_ros._reports.summary import summary
from idapbc_ros._step.moving.anchoring import Anchoring

ELSEWHERE = {"pendubot": {"shoulder": 0.9}, "acrobot": {"elbow": -1.5}, "ballbeam": {"slide": 1.2}}


@functools.cache
def arm():
    robot, joints = str(ROOT / "test/robots/arm.urdf"), [f"q{i}" for i in range(1, 7)]
    return quick({"robot": robot, "actuated": joints, "equilibrium": {"q2": 0.5, "q3": 1.0}})


def law_at(controller, positions):
    """Return an equilibrium, and the step's (u, Ĥ, in the domain) about it, with no limits."""
    machine = controller.start()._machine
    machine.orders.aim(positions)
    pose = machine.values["joint_target"].copy()
    for _ in range(3):
        machine.step(pose, 0 * pose, 0.002, 0.002)
    assert machine.values["setpoint"] == pytest.approx(pose)
    law, anchor = (
        controller._blueprint.step_law,
        machine._memory[machine.program.slots["anchoring.numbers"]],
    )
    state = ca.vertcat(law.q, law.qd)
    function = graphs.function([state, law.anchor.symbols], [law.demand, law.energy, law.inside])
    return pose, lambda x: [each[:, 0] for each in graphs.numbers(function, x, anchor)]


def closed_loop(controller, spec, pose, law):
    reference, n = Reference(spec, controller.joints), len(pose)
    return lambda x: np.append(x[n:], reference.acceleration(pose + x[:n], x[n:], law(x)[0]))


@pytest.mark.parametrize("name", ELSEWHERE)
def test_the_law_elsewhere_has_the_same_poles_in_mujoco(name):
    pose, law = law_at(shipped(name), ELSEWHERE[name])
    flow = closed_loop(shipped(name), spec_of(name), pose, law)
    assert flow(np.zeros(4)) == pytest.approx(0, abs=1e-8)
    poles = np.linalg.eigvals(slope(flow, np.zeros(4)))
    at_home = [complex(*pole) for pole in shipped(name)._blueprint.findings.poles]
    assert np.poly(poles) == pytest.approx(np.poly(at_home), rel=1e-4)


@pytest.mark.parametrize("name", ELSEWHERE)
def test_the_energy_argument_holds_elsewhere_in_mujoco(name):
    """Only damping changes Ĥ, so its rate is never positive, and is the same for −q̇."""
    pose, law = law_at(shipped(name), ELSEWHERE[name])
    flow, envelope = (
        closed_loop(shipped(name), spec_of(name), pose, law),
        shipped(name)._blueprint.design.envelope,
    )
    inside = [
        x for x in np.random.default_rng(0).uniform(-0.08, 0.08, (40, 4)) * envelope if law(x)[2]
    ]
    assert len(inside) > 30
    for x in inside:
        rates, sizes = [], []
        for state in (x, x * [1, 1, -1, -1]):
            parts = slope(lambda y: law(y)[1][0], state) * flow(state)
            rates.append(parts.sum())
            sizes.append(np.abs(parts).sum())
        assert law(x)[1] > 0
        assert rates[0] < 1e-3 * sizes[0]
        assert abs(rates[0] - rates[1]) < 1e-3 * sizes[0]


@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1))]
)
def test_a_random_chain_keeps_its_poles_within_its_range(seed, tmp_path):
    robot = write(tmp_path / "chain.urdf", random_tree(seed, 3, kinds=("continuous",), chain=True))
    spec = {
        "robot": str(robot),
        "actuated": ["continuous1", "continuous2"],
        "equilibrium": "upright",
    }
    controller = quick(spec)
    bounds, home = (
        target_bounds(controller._blueprint.design),
        controller._blueprint.design.plant.equilibrium,
    )
    shares = np.random.default_rng(seed).uniform(0.5, 0.9, 3)
    wanted = dict(zip(controller.joints, home + shares * (bounds[seed % 2] - home), strict=True))
    pose, law = law_at(controller, {name: wanted[name] for name in spec["actuated"][1:]})
    assert np.abs(pose - home).max() > 0.02
    poles = np.linalg.eigvals(slope(closed_loop(controller, spec, pose, law), np.zeros(6)))
    at_home = [complex(*pole) for pole in controller._blueprint.findings.poles]
    assert np.poly(poles) == pytest.approx(np.poly(at_home), rel=1e-3)


@pytest.mark.parametrize("name", ["pendubot", "cartpole_closed_form"])
def test_a_law_that_can_go_anywhere_is_the_plain_one_at_home(name):
    plain = shipped(name)._blueprint.law
    states = np.random.default_rng(0).uniform(-1, 1, (50, 4)) * plain.design.envelope
    anchored = Law(plain.design, anchor=Anchor.anywhere(plain.design))
    efforts = [graphs.rows(law.of_state(law.command), states)[0] for law in (plain, anchored)]
    assert efforts[1] == pytest.approx(efforts[0], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "order", "goal"),
    [
        ("pendubot", {"shoulder": 0.7}, [0.7, -0.7]),
        ("pendubot", {"elbow": 0.4}, [-0.4, 0.4]),
        ("ballbeam", {"slide": 0.6}, [0, 0.6]),
    ],
)
def test_it_gets_to_another_equilibrium_within_six_seconds(name, order, goal):
    journey = Journey(name, HARDWARE)
    journey.runner.move(order)
    assert journey.run(7).settled_after(goal, 0.006) < 6
    assert set(journey.modes) == {"engaged"}
    assert journey.runner.state[0] == pytest.approx(goal, abs=1e-3)


def test_without_its_anchor_the_law_loses_the_pendubot(monkeypatch):
    monkeypatch.setattr(Anchoring, "update", lambda self: None)
    journey = Journey(Controller(replace(shipped("pendubot")._blueprint, plan=None)))
    journey.runner.move({"shoulder": 1.1})
    assert "fell" in journey.run(7).runner.last_trip


def test_an_arm_gets_to_random_poses_on_straight_lines():
    journey, random = Journey(arm()), np.random.default_rng(0)
    for goal in random.uniform(-2.4, 2.4, (3, 6)):
        begun, start = len(journey.rows), journey.positions[-1]
        journey.runner.move(dict(zip(arm().joints, goal, strict=True)))
        shares = (journey.finish(0.2).positions[begun:] - start) / (goal - start)
        assert len(shares) < 6 * 500
        assert shares[-1] == pytest.approx(1, abs=1e-3)
        assert (np.ptp(shares[:, np.abs(goal - start) > 0.5], axis=1) < 0.01).all()
    assert (journey.top_speeds < 1.05 * 3).all()


def test_a_flexible_joint_lifts_its_load(tmp_path):
    text = (ROOT / "test/robots/flexible_joint.urdf").read_text().replace('"0 0 1"', '"0 1 0"')
    spec = {"robot": str(write(tmp_path / "flex.urdf", text)), "actuated": ["servo"]}
    journey = Journey(quick(spec | {"equilibrium": {"servo": np.pi / 2}}))
    journey.runner.move({"servo": 0.3})
    servo, flex = journey.finish().positions[-1]
    assert servo == pytest.approx(0.3, abs=1e-3)
    assert 1.3 * flex == pytest.approx(0.1 * 9.81 * 0.15 * np.cos(servo + flex), rel=0.01)


def test_the_parameter_glides_there_gently():
    journey = Journey("pendubot", {"joints.shoulder.target": 0.3}).run(6)
    assert journey.positions[-1] == pytest.approx([0.3, -0.3], abs=2e-3)
    assert np.diff(journey.equilibria, axis=0)[:, 0].max() == pytest.approx(0.05 * 2 / 500)
    assert not journey.runner.moving


def test_it_engages_and_lets_go_around_the_target():
    """The target is outside the envelope around home."""
    target, there = {"joints.shoulder.target": 1.1}, [1.1, -1.1, 0, 0]
    within = {"engage": "envelope"}
    assert Loop("pendubot", there, within).run(0.05).runner.mode == "waiting"
    assert Loop("pendubot", there, within | target).run(0.05).runner.mode == "engaged"
    loop = Loop("pendubot", np.add(there, [0, 0.01, 0, 0]), HARDWARE | target).run(3)
    assert loop.runner.mode == "engaged"
    assert loop.states[-1] == pytest.approx(there, abs=0.01)
    assert "fell" in loop.push([0, 0, 0, 15]).run(2).runner.last_trip


def test_the_safe_region_is_known_only_at_home():
    parameters = {"joints.slide.target": 1.5, "engage": "safe_region"}
    assert Loop("ballbeam", [0, 1.5, 0, 0], parameters).run(0.05).runner.mode == "waiting"
    assert Loop("ballbeam", np.zeros(4), parameters).run(0.05).runner.mode == "engaged"


@pytest.mark.parametrize("name", ["pendubot", "acrobot", "ballbeam", "cartpole"])
def test_the_printed_range_is_the_one_that_is_taken(name):
    runner = shipped(name).start()
    printed = re.findall(
        r"(\w+) from (\S+) to ([^;]+)", summary(shipped(name)._blueprint)["targets"]
    )
    assert printed
    for joint, *ends in printed:
        for end in map(float, ends):
            runner.move({joint: 0.999 * end})
            with pytest.raises(InputError, match=f"'{joint}' must be from") as refusal:
                runner.move({joint: 1.05 * end})
            nearest = re.search(rf"nearest .*{joint}: ([-.\d]+)", str(refusal.value))
            assert float(nearest[1]) == pytest.approx(end, rel=1e-3)


def test_a_weak_motor_narrows_the_range():
    """The ball weighs 0.98 N, and holding it may take four fifths of the effort."""
    design = shipped("ballbeam")._blueprint.design
    weak = replace(design, plant=replace(design.plant, effort_limits=np.array([[-1.0], [1.0]])))
    assert target_bounds(weak)[:, 1] == pytest.approx([-0.8, 0.8], abs=0.03)


def test_the_joints_that_are_not_named_stay():
    machine = gantry().start()._machine
    machine.orders.aim({"rope": 0.2})
    machine.orders.aim({"x": -0.5, "sway_y": 0.001})
    assert machine.values["joint_target"].tolist() == [-0.5, 0, 0, 0, 0.2]


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        ({"shoulder": 0.5, "elbow": 0.5}, r"cannot be 0.5 while .* \{shoulder: 0.5, elbow: -0.5\}"),
        ({"sholder": 0.1}, "did you mean 'shoulder'"),
        ({"shoulder": np.nan}, "must be finite"),
        ({"shoulder": "0.1"}, "must be a number"),
        ({"shoulder": [0.1, 0.2]}, "needs one position"),
        ({}, "positions by name"),
        ([0.1, 0.2], "positions by name"),
    ],
)
def test_a_bad_order_is_refused_and_changes_nothing(order, cause):
    journeys = [Journey("pendubot") for _ in range(2)]
    for journey in journeys:
        journey.runner.move({"shoulder": 0.3})
        journey.run(0.2)
    with pytest.raises(InputError, match=cause):
        journeys[0].runner.move(order)
    assert (journeys[0].run(0.5).commands == journeys[1].run(0.5).commands).all()


def test_trim_stands_still_where_it_would_run_away(monkeypatch):
    """Hanging, a zero error pulls the other way than it does upright."""
    spec = spec_of("cartpole", trim=True, poses={"down": {"hinge": np.pi}})

    def trim_found():
        loop = Loop(quick(spec), [0, np.pi, 0, 0], {"pose": "down"}, zero_error={"hinge": 0.01})
        return abs(loop.run(8).runner.trim["offset:hinge"])

    assert trim_found() == 0
    monkeypatch.setattr(Anchoring, "_suits_trim", lambda self, anchor: ca.SX(1))
    assert trim_found() > 0.1
