"""The model, the gain, the findings and the safe region, as a controller shows them."""

import json

import control
import numpy as np
import pytest
from reference import Reference, linearised
from support import ROOT, cartpole_spec, gain_of, quick, shipped, spec_of, states

from idapbc_ros import InputError, load_controller, safe_region

SAMPLES = sorted((ROOT / "test/formats").glob("*/*.json"))


@pytest.mark.parametrize("name", ["furuta", "pvtol"])
def test_the_mass_and_the_acceleration_are_mujocos(name):
    controller = shipped(name)
    reference, model = Reference(spec_of(name), controller.joints), controller.model
    q, qd = states(controller, 2.0, 10)
    u = np.random.default_rng(0).normal(size=(10, len(controller.inputs)))
    masses = np.array([reference.terms(each)[0] for each in q])
    accelerations = np.array(list(map(reference.acceleration, q, qd, u)))
    assert model.mass(q) == pytest.approx(masses, rel=1e-6, abs=1e-9)
    assert model.acceleration(q, qd, u) == pytest.approx(accelerations, rel=1e-6)
    assert model.mass(q[3].tolist()) == pytest.approx(masses[3], rel=1e-6, abs=1e-9)
    assert model.acceleration(q[3], qd[3], u[3]) == pytest.approx(accelerations[3], rel=1e-6)
    assert model.acceleration(q, qd, u[3])[3] == pytest.approx(accelerations[3], rel=1e-6)
    assert model.mass(q[:0]).shape == masses[:0].shape
    assert model.acceleration(q[:0], qd[:0], u[:0]).shape == q[:0].shape


def test_the_model_has_viscous_friction_and_takes_positions_as_the_robot_reports_them(tmp_path):
    friction = {"slider": {"viscous": 2.0}, "hinge": {"viscous": 0.01}}
    spec = cartpole_spec(tmp_path, equilibrium={"slider": 0.5, "hinge": "pi"}, friction=friction)
    controller = quick(spec)
    reference = Reference(spec, controller.joints)

    def acceleration(q, qd, u):
        mass, bias, inputs = reference.terms(q, qd)
        return np.linalg.solve(mass, inputs @ u - bias - [2.0, 0.01] * qd)

    state = np.array([0.2, 2.5]), np.array([1.0, -2.0]), np.array([3.0])
    assert controller.equilibrium == pytest.approx([0.5, np.pi])
    assert controller.model.mass(state[0]) == pytest.approx(reference.terms(state[0])[0])
    assert controller.model.acceleration(*state) == pytest.approx(acceleration(*state))
    a, b = controller.model.linearisation()
    assert np.hstack([a, b]) == pytest.approx(
        np.hstack(linearised(acceleration, controller)), abs=1e-6
    )
    assert controller.gain == pytest.approx(gain_of(controller), rel=1e-5)
    poles = control.ss(a - b @ controller.gain, b, np.eye(4), 0).poles()
    stored = [complex(*pole) for pole in controller.findings.poles]
    assert np.poly(poles) == pytest.approx(np.poly(stored))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_the_gain_and_the_linearisation_are_slopes_for_every_stored_design(path, monkeypatch):
    monkeypatch.setenv("IDAPBC_NATIVE", "0")
    controller = load_controller(path)
    gain, both = controller.gain, np.hstack(controller.model.linearisation())
    assert gain == pytest.approx(gain_of(controller, 1e-9), abs=1e-4 * np.abs(gain).max())
    slopes = np.hstack(linearised(controller.model.acceleration, controller))
    assert both == pytest.approx(slopes, abs=1e-6 * np.abs(both).max())


@pytest.mark.parametrize("name", ["cartpole", "pvtol"])
def test_python_control_finds_the_same_lqr_gain(name):
    controller = shipped(name)
    a, b = controller.model.linearisation()
    state, effort = np.split(1 / np.square(controller.findings.tolerances), [len(a)])
    gain = control.lqr(a, b, np.diag(state), np.diag(effort))[0]
    assert controller.gain == pytest.approx(gain, rel=2e-4, abs=1e-7)


def test_the_controller_shows_what_its_file_holds_and_lends_out_only_copies(tmp_path):
    path = ROOT / "config/controllers/cartpole.json"
    controller, stored = load_controller(path), json.loads(path.read_text())
    controller.save(tmp_path / "before.json")
    model, found = controller.model, controller.findings
    for array in (controller.gain, controller.equilibrium, controller.envelope):
        array += 1
    for array in (*model.linearisation(), model.mass([0, 0])):
        array += 1
    found.poles[0][0] = 7
    found["warnings"].append("mine")
    controller.save(tmp_path / "after.json")
    assert (tmp_path / "after.json").read_text() == (tmp_path / "before.json").read_text()
    assert np.hstack(model.linearisation()) == pytest.approx(
        np.hstack(linearised(model.acceleration, controller)), abs=1e-6
    )
    assert controller.envelope.tolist() == stored["design"]["envelope"]
    assert controller.findings == {"stable_share": None} | stored["findings"]
    assert controller.findings != found
    assert controller.findings.safe_level == stored["findings"]["safe_level"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: c.model.mass([0, 0, 0]), "slider, hinge"),
        (lambda c: c.model.mass(0), "slider, hinge"),
        (lambda c: c.model.mass({"hinge": 1}), "q must be an array of numbers"),
        (lambda c: c.model.acceleration([0, 0], [0, 0], [0, 0]), "for the inputs slider"),
        (lambda c: c.model.acceleration([[0, 0]], [[0, 0]], [[0], [0]]), r"found \(2, 1\)"),
        (lambda c: c.model.acceleration([0, 0], [0, 0], "much"), "u must be an array of numbers"),
        (lambda c: c.in_safe_region([0, 0], [[0, 0]]), r"found \(2,\) and \(1, 2\)"),
        (lambda c: c.effort([0, 0], [0, [0]]), "qd must be an array of numbers"),
        (lambda c: c.in_domain("up"), "q must be an array of numbers"),
    ],
)
def test_a_wrong_argument_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(shipped("cartpole"))


@pytest.mark.parametrize(
    "name",
    [
        "cartpole",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("pendubot", "cartpole_closed_form")
        ),
    ],
)
def test_the_safe_region_is_the_one_that_the_step_engages_in(name):
    controller, random = shipped(name), np.random.default_rng(0)
    edge = safe_region(controller, count=60)
    shares = random.uniform(0.9, 1.1, (60, 1))
    q = controller.equilibrium + shares * (edge.q - controller.equilibrium)
    qd, engaged = shares * edge.qd, []
    for state in zip(q, qd, strict=True):
        runner = controller.start({"engage": "safe_region"})
        runner.step(*state, 0.002)
        engaged.append(runner.mode == "engaged")
    assert 15 < sum(engaged) < 45
    assert controller.in_safe_region(q, qd).tolist() == engaged
    assert [controller.in_safe_region(*state) for state in zip(q, qd, strict=True)] == engaged


def test_low_energy_far_away_is_not_safe_and_whole_turns_do_not_count():
    model = {"coordinates": "a", "mass": 1, "potential": "cos(a) + a/1000", "inputs": {"u": 1}}
    design = {"mass": 1, "potential": "1 - cos(4*a)", "damping": [[1]]}
    controller, valley = quick({"model": model, "design": design}), [np.pi / 2]
    assert controller.in_domain(valley)
    assert controller.energy(valley, [0]) < controller.findings.safe_level
    assert controller.in_safe_region(valley, [0]) is False
    assert controller.in_safe_region([0.01], [0]) is True
    assert shipped("cartpole").in_safe_region([0, 2 * np.pi + 0.01], [0, 0]) is True
    assert shipped("cartpole").in_safe_region([0, np.nan], [0, 0]) is False
