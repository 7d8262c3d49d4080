"""The main job: one passive joint, checked against MuJoCo."""

import numpy as np
import pytest
from reference import Reference, assert_matches, energy_rates, linearised, lqr, slope
from scipy import optimize
from support import (
    SIX,
    cartpole_spec,
    gain_of,
    quick,
    random_tree,
    shipped,
    spec_of,
    states,
    unlimited,
    untuned,
    write,
)

both = pytest.mark.parametrize("make", [untuned, shipped])
six = pytest.mark.parametrize("name", SIX)


@six
@both
def test_domain_and_residual(name, make):
    controller = make(name)
    assert_matches(
        unlimited(controller), Reference(spec_of(name), controller.joints).acceleration, (0.25, 1)
    )


@pytest.mark.parametrize("name", ["cartpole", "furuta", "acrobot", "pendubot", "ballbeam"])
def test_the_check_fails_without_the_gyroscopic_force(name):
    """The law is rebuilt from Ĥ by finite differences, with every term but C(v, v, ·)."""
    controller = unlimited(untuned(name))
    reference = Reference(spec_of(name), controller.joints)

    def without(q, qd):
        mass, _, inputs = reference.terms(q)
        p, shaped = mass @ qd, controller.shaped_mass(q)
        plant = (
            slope(lambda x: p @ np.linalg.solve(reference.terms(x)[0], p) / 2, q)
            + reference.terms(q)[1]
        )
        target = slope(lambda x: controller.energy(x, np.linalg.solve(reference.terms(x)[0], p)), q)
        damping = (controller.effort(q, qd) - controller.effort(q, -qd)) / 2
        return inputs.T @ (plant - shaped @ np.linalg.solve(mass, target)) + damping

    q = states(controller, 0.02, 1)[0][0]
    assert without(q, 0 * q) == pytest.approx(controller.effort(q, 0 * q), rel=1e-5)
    odd, _ = energy_rates(controller, reference.acceleration, 0.25, effort=without)
    assert np.median(odd) > 1e-5
    assert odd.max() > 1e-3


@six
@both
def test_the_linearised_law_is_lqr(name, make):
    controller, spec = make(name), spec_of(name)
    sizes = [size for group in spec["tolerances"].values() for size in group.values()]
    expected, _ = lqr(
        *linearised(Reference(spec, controller.joints).acceleration, controller), sizes
    )
    assert gain_of(controller) == pytest.approx(expected, rel=1e-5)


@six
@both
def test_it_balances_in_mujoco_from_a_tenth_of_the_envelope(name, make):
    controller = make(name)
    reference, envelope = (
        Reference(spec_of(name), controller.joints),
        controller._blueprint.design.envelope,
    )
    for signs in ([1, 1, 0, 0], [1, -1, 0, 0], [1, -1, -1, 1]):
        end, _ = reference.run(controller.effort, *np.split(0.1 * envelope * signs, 2), 6)
        assert np.abs(end / envelope).max() < 0.01


@pytest.mark.parametrize("name", ["cartpole", "furuta", "acrobot", "pendubot"])
def test_outside_the_domain_the_untuned_law_is_linear(name):
    controller = unlimited(untuned(name))
    q, qd = states(controller, 1, 300)
    outside = ~controller.in_domain(q)
    assert outside.sum() > 50
    assert controller.effort(q, qd)[outside] == pytest.approx(
        -np.hstack([q, qd])[outside] @ gain_of(controller).T, rel=1e-5
    )


@six
def test_the_energy_is_its_parts(name):
    controller = shipped(name)
    reference = Reference(spec_of(name), controller.joints)
    for q, qd in zip(*states(controller, 0.05, 10), strict=True):
        p, shaped = reference.terms(q)[0] @ qd, controller.shaped_mass(q)
        assert np.linalg.eigvalsh(shaped).min() > 0
        assert controller.shaped_potential(q) > 0
        assert controller.energy(q, qd) == pytest.approx(
            p @ np.linalg.solve(shaped, p) / 2 + controller.shaped_potential(q)
        )


@pytest.mark.parametrize(
    ("seed", "moving"),
    [(1, 2), (2, 2), (3, 2), (4, 2), (5, 2), pytest.param(6, 3, marks=pytest.mark.slow), (7, 3)],
)
def test_unseen_robots_with_skew_axes_and_a_pose_that_takes_effort(tmp_path, seed, moving):
    path = write(tmp_path / "robot.urdf", random_tree(seed, moving, ["continuous"], chain=True))
    joints = [f"continuous{index}" for index in range(moving)]
    passive = seed % moving
    spec = {"robot": path, "actuated": joints[:passive] + joints[passive + 1 :]}
    reference, pose = Reference(spec, joints), np.full(moving, 0.4)

    def torque(angle):
        pose[passive] = angle
        return reference.terms(pose)[1][passive]

    angles = np.linspace(0, 2 * np.pi, 30)
    upright = np.flatnonzero(np.diff(np.sign([torque(angle) for angle in angles])) < 0)[0]
    torque(optimize.brentq(torque, angles[upright], angles[upright + 1], xtol=1e-14))
    controller = quick(spec | {"equilibrium": dict(zip(joints, pose, strict=True))})
    assert controller.effort(pose, 0 * pose) == pytest.approx(
        np.delete(reference.terms(pose)[1], passive)
    )
    assert_matches(controller, reference.acceleration)
    envelope = controller._blueprint.design.envelope
    end, _ = reference.run(controller.effort, pose + 0.1 * envelope[:moving], 0 * pose, 15)
    assert np.abs((end - np.append(pose, 0 * pose)) / envelope).max() < 0.01


@pytest.mark.parametrize(("kilos", "metres"), [(0.01, 0.05), (100, 3)])
def test_defaults_follow_the_robots_own_scale(tmp_path, kilos, metres):
    edits = (
        ('value="1"', f'value="{kilos}"'),
        ('"0 0 1"', f'"0 0 {metres}"'),
        ('effort="40"', 'effort="1e9"'),
    )
    controller = quick(cartpole_spec(tmp_path, *edits, ('"-3" upper="3"', '"-100" upper="100"')))
    poles = np.array(controller._blueprint.findings.poles) / np.sqrt(2 * 9.81 / metres)
    assert poles[:, 0].max() < -0.3
    assert np.hypot(*poles.T).max() < 4


def test_defaults_slow_down_for_a_low_rate():
    spec = {key: spec_of("furuta")[key] for key in ("robot", "actuated")}
    slow, fast = (quick(spec | {"rate": rate})._blueprint.findings for rate in (50, 500))
    assert slow.lowest_rate < min(25, fast.lowest_rate)


@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        ({"robot": "absent.urdf"}, 2, "does not exist"),
        ({"actuated": ["wheel"]}, 2, "unknown joint 'wheel'"),
        ({"equilibrium": {"hinge": 1}}, 2, "not an equilibrium"),
        ({"gravity": 0}, 1, "not controllable"),
        ({"rate": 5}, 1, "unstable when sampled at a rate of 5 Hz"),
        ({"effort_limits": {"slider": [1, 2]}}, 1, "no room within its effort limits"),
    ],
)
def test_a_failure_gives_one_message_and_leaves_the_old_file(tmp_path, cli, changes, code, cause):
    output = write(tmp_path / "old.json", "precious")
    result = cli(
        "synth", write(tmp_path / "spec.yaml", spec_of("cartpole", **changes)), "-o", output
    )
    assert result[0] == code
    assert cause in result[1]
    assert result[1].count("\n") == 1
    assert output.read_text() == "precious"


def test_a_slow_loop_does_not_shrink_the_default_envelope():
    assert quick(spec_of("cartpole_closed_form"))._blueprint.design.envelope[0] > 0.5
