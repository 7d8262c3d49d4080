"""Robots that hold a load: default stiffness and the mass margin, checked against MuJoCo."""

import numpy as np
import pytest
from reference import Reference
from support import ROOT, joint, link, quick, random_tree, robot, spec_of, write

from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports.summary import margin_texts
from idapbc_ros._simulation.margins import stable
from idapbc_ros._synthesis import defaults
from idapbc_ros._synthesis.pipeline import outline

ARM = {
    "robot": str(ROOT / "test/robots/arm.urdf"),
    "actuated": ["q1", "q2", "q3", "q4", "q5", "q6"],
    "equilibrium": {"q2": 0.5, "q3": 1.0},
}
SOFT_EFFORTS = {"q1": 15.65, "q2": 6.732, "q3": 1.151, "q4": 0.044, "q5": 0.028, "q6": 0.008}


def with_defaults(name, **changes):
    spec = spec_of(name, **changes)
    return {key: value for key, value in spec.items() if key not in ("tolerances", "envelope")}


def random_arm(folder, seed, moving):
    joints = [f"continuous{index}" for index in range(moving)]
    path = write(folder / "arm.urdf", random_tree(seed, moving, ["continuous"], chain=True))
    return {"robot": path, "actuated": joints, "equilibrium": dict.fromkeys(joints, 0.7)}


def crane(folder):
    parts = (
        link("trolley", 5, (0, 0, 0)),
        joint("travel", "world", "trolley", "prismatic", axis=(1, 0, 0)),
        link("drum", 0.1, (0, 0, 0)),
        joint("sway", "trolley", "drum"),
        link("hook", 10, (0, 0, 0)),
        joint("hoist", "drum", "hook", "prismatic", (0, 0, -1), (0, 0, -1)),
    )
    return {"robot": write(folder / "crane.urdf", robot(*parts)), "actuated": ["travel", "hoist"]}


ROBOTS = {
    "arm": lambda folder: ARM,
    "two random joints": lambda folder: random_arm(folder, 1, 2),
    "four random joints": lambda folder: random_arm(folder, 3, 4),
    "pvtol": lambda folder: with_defaults("pvtol"),
    "crane": crane,
    "pendubot": lambda folder: with_defaults(
        "pendubot", equilibrium={"shoulder": 1.3, "elbow": -1.3}
    ),
}


def sag_in_mujoco(spec, controller, mass_factor, effort=None, seconds=8):
    """Return how far from its target each joint ends, on a robot with every mass scaled."""
    reference = Reference(spec, controller.joints)
    reference.model.body_mass *= mass_factor
    reference.model.body_inertia *= mass_factor
    target = controller._blueprint.design.plant.equilibrium
    end, _ = reference.run(effort or controller.effort, target, 0 * target, seconds)
    return np.abs(end[: len(target)] - target)


def sag_share(spec, controller, mass_factor, **options):
    """Return the largest share of its position tolerance by which a joint sags."""
    sag = sag_in_mujoco(spec, controller, mass_factor, **options)
    return (sag / controller._blueprint.findings.tolerances[: len(sag)]).max()


@pytest.mark.parametrize("name", ROBOTS)
def test_the_defaults_hold_a_heavier_robot_and_the_margin_counts_its_sag(tmp_path, name):
    spec = ROBOTS[name](tmp_path)
    controller = quick(spec)
    found = controller._blueprint.findings
    assert sag_share(spec, controller, 1.1) < 0.15
    assert sag_share(spec, controller, 1.5) < 0.8
    assert found.delay_margin > 0.012
    assert sag_share(spec, controller, 0.99 * found.mass_range[1]) < 1


def test_the_mass_range_of_a_soft_arm_ends_where_it_sags_by_its_tolerance():
    spec = ARM | {"tolerances": {"effort": SOFT_EFFORTS}}
    controller = quick(spec)
    found = controller._blueprint.findings
    assert found.tolerances[12:] == list(SOFT_EFFORTS.values())
    assert found.tolerances[6:12] == [1.5] * 6
    for factor in found.mass_range:
        assert sag_share(spec, controller, factor, seconds=12) == pytest.approx(1, rel=0.01)
    elbow = sag_in_mujoco(spec, controller, 1.1, seconds=12)[2]
    _, printed, rest = margin_texts(controller._blueprint)["sag"].split(" ", 2)
    assert float(printed) == pytest.approx(elbow, rel=0.005)
    assert rest == "in 'q3' with 10% more mass"
    assert "holds its pose only with masses from 0.90 to 1.07" in found.warnings[0]


def test_the_mass_range_ends_where_a_joint_sags_onto_its_stop(tmp_path):
    spec = crane(tmp_path) | {"joint_limits": {"hoist": [-0.5, 0.1]}}
    spec["tolerances"] = {"position": {"hoist": 0.4}, "effort": {"hoist": 100}}
    controller = quick(spec)
    heaviest = controller._blueprint.findings.mass_range[1]
    assert sag_in_mujoco(spec, controller, heaviest)[2] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("rig", [{"delay": 0.06}, {"resolution": {"continuous0": 0.05}}])
def test_the_sag_counts_what_the_observer_gets_wrong(tmp_path, rig):
    spec = random_arm(tmp_path, 3, 1) | rig
    controller = quick(spec)
    runner = controller.start({"engage": "envelope"})
    target = controller._blueprint.design.plant.equilibrium
    in_transit = [controller.effort(target, 0 * target)] * round(rig.get("delay", 0) / 0.002)

    def delayed(q, qd):
        in_transit.append(runner.step(q, qd, dt=0.002))
        return in_transit.pop(0)

    sag = sag_in_mujoco(spec, controller, 1.1, delayed)[0]
    assert sag > 1.1 * sag_in_mujoco(spec, controller, 1.1)[0]
    quoted = float(margin_texts(controller._blueprint)["sag"].split()[1])
    assert quoted == pytest.approx(sag, rel=0.03)


def test_a_free_coordinate_sinks_at_the_speed_at_which_its_damping_bears_the_surplus():
    model = {"coordinates": ["z", "x"], "mass": [[2, 0], [0, 1]], "potential": "20*z"}
    model["inputs"] = {"lift": [1, 0], "push": [0, 1]}
    controller = quick({"model": model, "free": ["z"]})
    speed = float(margin_texts(controller._blueprint)["sag"].split()[1])
    assert "a second in 'z'" in margin_texts(controller._blueprint)["sag"]
    assert controller.effort([0, 0], [-speed, 0])[0] - 20 == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("rig", [{"rate": 50}, {"delay": 0.15}])
def test_a_slow_rig_is_stiffened_only_as_far_as_it_bears(rig):
    design = outline(load_spec(ARM | rig)).design
    assert stable(design, mass_factor=1.1, extra_delay=0.006)
    assert stable(design, mass_factor=1 / 1.1, extra_delay=0.006)


@pytest.mark.parametrize("name", ["cartpole", "acrobot", "chain3", "pvtol_coupled"])
def test_defaults_are_not_raised_without_need(name):
    spec = load_spec(with_defaults(name))
    plain = defaults.tolerances(spec.plant, spec.rate, spec.tolerances)
    assert outline(spec).choice.tolerances.tolist() == plain.tolist()
