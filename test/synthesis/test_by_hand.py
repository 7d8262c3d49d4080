import numpy as np
import pytest
import sympy as sp
from reference import Reference, energy_rates
from support import quick, shipped, spec_of, states, write

from idapbc_ros import DesignError, InputError, load_controller, theory


def closed_form_cartpole(q, qd, u):
    sin, cos = np.sin(q[0]), np.cos(q[0])
    return np.linalg.solve([[1, cos], [cos, 2]], [10 * sin, u[0] + sin * qd[0] ** 2])


def test_the_published_cartpole_is_used_wherever_its_mass_is_definite():
    controller = shipped("cartpole_closed_form")
    angles = np.linspace(-1.5, 1.5, 201)
    inside = controller.in_domain(np.column_stack([angles, angles]))
    np.testing.assert_array_equal(angles[inside], angles[np.cos(angles) > 0.5])
    odd, even = energy_rates(controller, closed_form_cartpole, 1)
    assert max(odd.max(), even.max()) < 1e-7
    assert controller.shaped_potential([0, 1]) == pytest.approx(-19)


def test_the_inertia_wheel_gives_its_closed_form_law():
    controller = shipped("wheel_closed_form")
    q, qd = states(controller, 3, 50)
    (i1, i2, mgl), (a1, a2, a3) = (0.1, 0.2, 10), (1, -2, 5)
    gamma = -i1 * (a2 + a3) / (i2 * (a1 + a2))
    stiffness = -(a1 * a3 - a2**2) / (i2 * (a1 + a2))
    shaping = a2 / (a1 + a2) * mgl * np.sin(q[:, 0]) + stiffness * (q[:, 1] + gamma * q[:, 0])
    damping = (qd * [i1, i2]) @ np.linalg.solve([[a1, a2], [a2, a3]], [-1, 1])
    assert controller.effort(q, qd)[:, 0] == pytest.approx(shaping - damping)
    odd, even = energy_rates(
        controller, lambda q, qd, u: np.array([(mgl * np.sin(q[0]) - u[0]) / i1, u[0] / i2]), 3
    )
    assert max(odd.max(), even.max()) < 1e-7


@pytest.mark.parametrize(
    ("section", "key", "value", "cause"),
    [
        (
            "model",
            "potential",
            "g*(1 - cos(theta))",
            r"potential matching condition fails, with a residual of \d",
        ),
        (
            "model",
            "mass",
            [[1, "cos(theta)"], ["cos(theta)", "2 + theta**2"]],
            "kinetic matching condition fails",
        ),
        ("parameters", "epsilon", 3, "shaped mass is not positive definite"),
        ("design", "damping", [[-1]], "damping is not positive definite"),
        ("design", "potential", "-g/epsilon*cos(theta)", "no strict minimum"),
        (
            "design",
            "potential",
            "-g/epsilon*cos(theta) + (x - 1 + 2*sin(theta)/epsilon)**2",
            "not at the equilibrium",
        ),
        ("design", "mass", [[1.5, 3.5], [3, 10]], "not symmetric"),
    ],
)
def test_a_design_that_fails_is_refused_with_the_condition(section, key, value, cause):
    spec = spec_of("cartpole_closed_form")
    spec[section][key] = value
    with pytest.raises(DesignError, match=cause):
        quick(spec)


def test_two_passive_directions_from_sympy_objects_agree_with_the_theory(tmp_path):
    """Two published cart-poles in mixed coordinates, which couples every entry."""
    q = sp.Matrix(sp.symbols("a b c d"))
    mixing = sp.Matrix([[1, 0, 1, 0], [0, 2, 0, 1], [0, 1, 1, 0], [1, 0, 0, 1]]) / 2
    masses, shapes, potential, energy = [], [], 0, 0
    for theta, x in (mixing * q).reshape(2, 2).tolist():
        cos = sp.cos(theta)
        masses.append(sp.Matrix([[1, cos], [cos, 2]]))
        shapes.append(
            sp.Matrix([[2 * cos**2 - 1, 3 * cos], [3 * cos, 1 + 9 * cos**2 / (2 * cos**2 - 1)]])
        )
        potential, energy = potential + 10 * cos, energy - 10 * cos + (x + 2 * sp.sin(theta)) ** 2
    mass, shaped = (mixing.T * sp.diag(*blocks) * mixing for blocks in (masses, shapes))
    inputs, damping = mixing.T[:, [1, 3]], sp.Matrix([[5, 1], [1, 5]])
    model = {
        "coordinates": list(q),
        "mass": mass,
        "potential": potential,
        "inputs": {"u": inputs[:, 0], "w": inputs[:, 1]},
    }
    quick(
        {"model": model, "design": {"mass": shaped, "potential": energy, "damping": damping}}
    ).save(tmp_path / "c.json")
    controller = load_controller(tmp_path / "c.json")
    point, velocity = (
        dict(zip(q, [0.2, -0.1, 0.3, 0.1], strict=True)),
        np.array([0.5, -1, 0.3, 0.8]),
    )

    def at(expression):
        return np.array(expression.subs(point), dtype=float)

    matching = theory.Matching(
        mass=at(mass),
        mass_slope=[at(mass.diff(x)).tolist() for x in q],
        potential_slope=at(sp.Matrix([potential]).jacobian(q)),
        inputs=at(inputs),
        shaped_mass=at(shaped),
        shaped_mass_slope=[at(shaped.diff(x)).tolist() for x in q],
        shaped_potential_slope=at(sp.Matrix([energy]).jacobian(q)),
    )
    assert controller.effort(list(point.values()), velocity) == pytest.approx(
        matching.law(at(mass) @ velocity, at(damping))
    )


def test_a_design_by_hand_for_a_urdf():
    design = {
        "mass": [[2, "cos(hinge)/2"], ["cos(hinge)/2", 1]],
        "potential": "slider**2 + 1 - cos(hinge)",
        "damping": [["2 + sin(hinge)", 0], [0, 1]],
    }
    spec = {
        "robot": spec_of("cartpole")["robot"],
        "actuated": ["slider", "hinge"],
        "design": design,
    }
    controller = quick(spec)
    odd, even = energy_rates(controller, Reference(spec, controller.joints).acceleration, 1, 40)
    assert max(odd.max(), even.max()) < 1e-7


def test_an_expression_cannot_run_code(tmp_path, cli):
    spec = spec_of("cartpole_closed_form")
    spec["model"]["potential"] = f"open('{tmp_path}/ran', 'w')"
    assert cli("check", write(tmp_path / "spec.yaml", spec))[0] == 2
    assert not (tmp_path / "ran").exists()
    spec["model"]["potential"] = "g*cos(theta) + y"
    with pytest.raises(InputError, match="unknown name 'y'"):
        quick(spec)
