"""Every other class of plant: many inputs, G(q), fully actuated, linear, more passive joints."""

import numpy as np
import pytest
import sympy as sp
from reference import Reference, assert_matches, energy_rates, linearised, lqr
from support import (
    ROOT,
    gain_of,
    joint,
    link,
    quick,
    random_tree,
    robot,
    shipped,
    spec_of,
    states,
    unlimited,
    write,
)

from idapbc_ros import DesignError, load_controller, synthesise
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import tilted
from idapbc_ros._simulation.run import BALANCED, simulate


def coupled_pvtol(q, qd, u):
    sin, cos = np.sin(q[2]), np.cos(q[2])
    return np.array([-sin * u[0] + 0.3 * cos * u[1], cos * u[0] + 0.3 * sin * u[1] - 9.81, u[1]])


@pytest.mark.parametrize(
    "name",
    ["chain3", pytest.param("chain5", marks=pytest.mark.slow), "chain8", "pvtol", "pvtol_coupled"],
)
def test_one_passive_direction_with_many_inputs(name):
    controller, spec = shipped(name), spec_of(name)
    acceleration = (
        Reference(spec, controller.joints).acceleration if "robot" in spec else coupled_pvtol
    )
    assert_matches(unlimited(controller), acceleration)
    best, cost = lqr(
        *linearised(acceleration, controller), controller._blueprint.findings.tolerances
    )
    for weight in (1, controller._blueprint.design.envelope**2):
        assert (
            1 - 1e-6
            < np.trace(cost(gain_of(controller, 1e-7)) * weight) / np.trace(cost(best) * weight)
            < 1.02
        )
    assert (
        simulate(
            controller._blueprint, tilted(controller._blueprint.design, 0.05), 6, Flaws()
        ).final_error
        < BALANCED
    )


def test_a_pole_too_fast_for_the_rate_is_held_down():
    findings = quick(spec_of("chain5"))._blueprint.findings
    assert np.hypot(*np.transpose(findings.poles)).max() < 300
    assert findings.cost_ratio < 1.02
    assert "too fast for 500 Hz" in findings.notes[0]


@pytest.mark.parametrize("moving", [1, 4, pytest.param(6, marks=pytest.mark.slow)])
def test_fully_actuated_is_exact_everywhere(tmp_path, moving):
    joints = [f"continuous{index}" for index in range(moving)]
    path = write(tmp_path / "arm.urdf", random_tree(3, moving, ["continuous"], chain=True))
    spec = {"robot": path, "actuated": joints, "equilibrium": dict.fromkeys(joints, 0.7)}
    controller, reference = quick(spec), Reference(spec, joints)
    assert controller.in_domain(states(controller, 3, 200)[0]).all()
    odd, even = energy_rates(controller, reference.acceleration, 3, 50)
    assert max(odd.max(), even.max()) < 1e-7
    best, cost = lqr(
        *linearised(reference.acceleration, controller), controller._blueprint.findings.tolerances
    )
    assert np.trace(cost(gain_of(controller))) / np.trace(cost(best)) < 1.02


def linear_spec(mass, stiffness, inputs):
    q = sp.Matrix(sp.symbols(f"q0:{len(mass)}"))
    columns = {f"u{index}": column for index, column in enumerate(np.transpose(inputs))}
    potential = (q.T * sp.Matrix(stiffness) * q)[0] / 2
    return {
        "model": {
            "coordinates": q.T.tolist()[0],
            "mass": mass,
            "potential": potential,
            "inputs": columns,
        }
    }


@pytest.mark.parametrize(
    ("n", "m"), [(2, 1), (4, 1), (4, 2), (6, 2), (7, 6), (10, 1), (10, 2), (10, 3), (10, 7), (3, 3)]
)
def test_linear_plants_are_exact_at_any_underactuation(n, m):
    random = np.random.default_rng(10 * n + m)
    root, stiffness, inputs = (
        random.normal(size=(n, n)),
        random.normal(size=(n, n)),
        random.normal(size=(n, m)),
    )
    mass, stiffness = root @ root.T / n + np.eye(n), stiffness + stiffness.T
    controller = quick(linear_spec(mass, stiffness, inputs))

    def acceleration(q, qd, u):
        return np.linalg.solve(mass, inputs @ u - stiffness @ q)

    assert controller.in_domain(states(controller, 100, 20)[0]).all()
    odd, even = energy_rates(controller, acceleration, 1, 30)
    assert max(odd.max(), even.max()) < 1e-6
    a, b = linearised(acceleration, controller)
    assert np.linalg.eigvals(a - b @ gain_of(controller)).real.max() < 0


def test_a_lyapunov_plant_is_synthesised_with_a_warning():
    stiffness, inputs = np.diag([2.0, 2, -1]), np.ones((3, 1))
    with pytest.warns(UserWarning, match="never asymptotically"):
        controller = synthesise(linear_spec(np.eye(3), stiffness, inputs))
    odd, even = energy_rates(controller, lambda q, qd, u: inputs @ u - stiffness @ q, 1, 30)
    assert max(odd.max(), even.max()) < 1e-7
    assert np.linalg.eigvalsh(controller.shaped_mass(np.zeros(3))).min() > 0


def test_a_nonlinear_lyapunov_plant_is_matched():
    model = {
        "coordinates": ["a", "b"],
        "mass": np.eye(2),
        "potential": "cos(b) - cos(a)",
        "inputs": {"u": [0, 1]},
    }
    controller = quick({"model": model})
    assert controller._blueprint.findings.verdict == "lyapunov"
    assert_matches(controller, lambda q, qd, u: np.array([-np.sin(q[0]), np.sin(q[1]) + u[0]]))


def twin_poles(folder, angle):
    poles = [link(name) + joint(f"{name}_hinge", "cart", name) for name in ("left", "right")]
    path = write(
        folder / "twins.urdf",
        robot(link("cart"), joint("rail", "world", "cart", "prismatic", axis=(1, 0, 0)), *poles),
    )
    return {
        "robot": str(path),
        "actuated": "rail",
        "equilibrium": {"left_hinge": angle, "right_hinge": angle},
    }


def test_twin_poles_on_one_cart(tmp_path):
    with pytest.raises(DesignError, match="mode of left_hinge, right_hinge, which is unstable"):
        quick(twin_poles(tmp_path, 0))
    assert quick(twin_poles(tmp_path, "pi"))._blueprint.findings.verdict == "lyapunov"


def test_a_stored_linear_design_for_two_passive_joints_has_an_energy_that_falls_nearby():
    spec, controller = (
        spec_of("double_cartpole"),
        load_controller(ROOT / "test/formats/v1/linear.json"),
    )
    reference, envelope = Reference(spec, controller.joints), controller._blueprint.design.envelope
    assert not controller.in_domain(np.zeros(3))
    a, b = linearised(reference.acceleration, controller)
    for state in np.hstack(states(controller, 0.1, 10)):
        rate = 1e-6 * (a - b @ gain_of(controller)) @ state
        assert (
            controller.energy(*np.split(state + rate, 2))
            <= controller.energy(*np.split(state - rate, 2)) + 1e-13
        )
    end, _ = reference.run(controller.effort, 0.1 * envelope[:3], np.zeros(3), 8)
    assert np.abs(end / envelope).max() < 0.01
