"""The law for several passive joints, against MuJoCo reading the same URDF."""

import functools
import json
from dataclasses import replace

import numpy as np
import pytest
import yaml
from reference import Reference, linearised, lqr, slope
from support import (
    ROOT,
    gain_of,
    joint,
    link,
    robot,
    shipped,
    shorten_region_search,
    spec_of,
    unlimited,
    write,
)

from benchmarks import fitted as bench
from idapbc_ros import Controller, InputError, load_controller, synthesise
from idapbc_ros._controller import storage
from idapbc_ros._law.law import Law
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._simulation.basin import Runs, caught
from idapbc_ros._simulation.safe_region import energy_rays, lqr_rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis.fitting import search, stage
from idapbc_ros._synthesis.fitting.terms import terms_for
from idapbc_ros._synthesis.pipeline import outline

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROBOTS = ROOT / "test/robots"
SPHERICAL = yaml.safe_load((ROBOTS / "spherical.yaml").read_text())
SPHERICAL["robot"] = str(ROBOTS / "spherical.urdf")
SPECS = {"spherical": SPHERICAL, "crane": bench.NAMED["3-D crane"]}


@functools.cache
def rough(name):
    with pytest.MonkeyPatch.context() as patch:
        shorten_region_search(patch)
        patch.setattr(stage, "MOST_JOINTS", 6)
        patch.setattr(search, "_ROUNDS", 6)
        patch.setattr(stage, "_MOST_TERMS", 130)
        return synthesise(SPECS[name], tune=False)


def level_states(controller, level, count):
    """States, as the robot reports them, at which Ĥ first reaches a level."""
    design = controller._blueprint.design
    rays = energy_rays(controller._law).directions(
        np.random.default_rng(3).normal(size=(count, design.plant.linearisation.kept.sum()))
    )
    rest = np.append(design.plant.equilibrium, np.zeros(design.plant.n))
    radii, step = np.zeros((count, 1)), np.full((count, 1), 0.2 * np.sqrt(level))
    for _ in range(45):
        below = controller.energy(*np.hsplit(rest + rays * (radii + step), 2))[:, None] < level
        radii, step = radii + below * step, np.where(below, step, step / 2)
    return rest, rays * radii


def assert_keeps_its_promises(controller, spec, runs=3):
    blueprint, reference = controller._blueprint, Reference(spec, controller.joints)
    assert blueprint.design.kind == "fitted"
    level, free = blueprint.findings.safe_level, unlimited(controller)
    rest, edge = level_states(controller, level, 120)
    odd, even = [], []
    for q, qd in (np.split(rest + x, 2) for x in edge * np.resize([1, 0.9, 0.6], (120, 1))):
        terms = [
            slope(lambda x: controller.energy(*np.split(x, 2)), np.append(q, v))
            * np.append(v, reference.acceleration(q, v, free.effort(q, v)))
            for v in (qd, -qd)
        ]
        odd.append(abs(terms[0].sum() - terms[1].sum()) / np.abs(terms).sum())
        even.append(np.sum(terms) / np.abs(terms).sum())
    assert np.median(odd) < 1e-5
    assert max(odd) < 1e-3
    assert max(even) < 1e-8
    for start in edge[:runs]:
        # By default a cart beyond its envelope would be given another target, where it stands.
        runner, seen = controller.start({"latch": True, "engage": "safe_region"}), []

        def effort(q, qd, runner=runner, seen=seen):
            seen.append(np.append(q, qd))
            return runner.step(q, qd, 0.002)

        reference.run(effort, *np.split(rest + start, 2), 3)
        energies = controller.energy(*np.hsplit(np.array(seen[::5]), 2))
        assert runner.mode == "engaged"
        assert energies.max() < 1.02 * level
        assert energies[-1] < 0.5 * level


def test_the_bundled_double_pendulum_shapes_its_energy_and_no_start_on_the_edge_leaves():
    assert_keeps_its_promises(shipped("double_cartpole"), spec_of("double_cartpole"), runs=12)


def test_a_short_fit_keeps_the_same_promises_in_a_smaller_region():
    assert_keeps_its_promises(rough("spherical"), SPHERICAL)


def test_the_linear_design_alone_would_break_them():
    controller = shipped("double_cartpole")
    polynomial = controller._blueprint.design.polynomial
    squares = polynomial.coefficients * (polynomial.powers.sum(axis=1) == 2)
    design = replace(
        controller._blueprint.design, polynomial=replace(polynomial, coefficients=squares)
    )
    with pytest.raises(AssertionError, match="< 1e-05"):
        assert_keeps_its_promises(
            Controller(replace(controller._blueprint, law=Law(design))), spec_of("double_cartpole")
        )


def test_it_is_lqr_at_the_target_and_its_shaped_mass_gives_its_energy():
    controller = rough("spherical")
    reference = Reference(SPHERICAL, controller.joints)
    best, _ = lqr(
        *linearised(reference.acceleration, controller), controller._blueprint.findings.tolerances
    )
    assert gain_of(controller) == pytest.approx(best, rel=1e-5, abs=1e-5)
    rest, edge = level_states(controller, controller._blueprint.findings.safe_level, 5)
    for q, qd in (np.split(rest + x, 2) for x in edge):
        p = reference.terms(q)[0] @ qd
        kinetic = p @ np.linalg.solve(controller.shaped_mass(q), p) / 2
        assert controller.energy(q, qd) == pytest.approx(kinetic + controller.shaped_potential(q))


def test_it_hands_over_to_the_tuned_gain_with_no_jump():
    controller = shipped("double_cartpole")
    design, free = controller._blueprint.design, unlimited(controller)
    linear = Law(replace(free._blueprint.design, kind="linear", polynomial=None))
    outside = Controller(replace(controller._blueprint, law=linear))
    _, edge = level_states(controller, design.polynomial.level, 200)
    shares = np.geomspace(0.8, 6, 1500)[:, None]
    for state in edge:
        q, qd = np.hsplit(shares * state, 2)
        extra = (free.effort(q, qd) - outside.effort(q, qd))[:, 0]
        assert extra[0] != 0
        assert np.abs(extra[-300:]).max() < 1e-9
        assert np.abs(np.diff(extra)).max() < 0.1 * np.abs(extra).max()


@pytest.mark.slow
def test_it_hands_over_with_no_jump_as_the_target_leaves_home():
    controller = synthesise(SPECS["crane"], tune=False)
    rest, edge = level_states(controller, controller.findings.safe_level / 2, 1)
    runner, state = controller.start(), np.split(rest + edge[0], 2)
    for _ in range(5):
        before = runner.step(*state, 0.002)
    assert runner._machine.values["in_domain"]
    runner.move({"rope": -0.01})
    efforts = np.array([runner.step(*state, 0.002) for _ in range(20)])
    assert not runner._machine.values["in_domain"]
    steps = np.abs(np.diff(np.vstack([before, efforts])[:, :2], axis=0))
    assert steps[:3].max() < 1e-3 * steps.sum()


def two_cart_poles(folder):
    parts = []
    for name, height in (("a", 0.3), ("b", 0.6)):
        parts += [link(f"cart_{name}"), link(f"pole_{name}", xyz=(0, 0, height))]
        parts += [joint(f"rail_{name}", "world", f"cart_{name}", "prismatic", axis=(1, 0, 0))]
        parts += [joint(f"hinge_{name}", f"cart_{name}", f"pole_{name}")]
    path = write(folder / "pair.urdf", robot(*parts))
    limits = {"rail_a": 30, "rail_b": 30}
    return {"robot": str(path), "actuated": list(limits), "effort_limits": limits}


def test_parts_that_do_not_couple_share_no_term(tmp_path):
    design = outline(load_spec(two_cart_poles(tmp_path))).design
    first = np.tile([name.endswith("_a") for name in design.plant.joints], 2)
    powers = terms_for(design, 500).powers
    assert not (powers[:, first].any(axis=1) & powers[:, ~first].any(axis=1)).any()
    assert powers.sum(axis=1).max() == 10


def test_a_mirror_takes_out_the_odd_terms_and_a_lopsided_robot_keeps_them(tmp_path):
    def odd_in_a_plane(spec):
        design = outline(load_spec(spec)).design
        plane = np.tile(np.isin(design.plant.joints, ["x", "pitch"]), 2)
        return (terms_for(design, 500).powers[:, plane].sum(axis=1) % 2).any()

    assert not odd_in_a_plane(SPHERICAL)
    text = (ROBOTS / "spherical.urdf").read_text()
    skewed = text.replace('izz="0.0001" ixy="0" ixz="0"', 'izz="0.0001" ixy="0" ixz="0.0002"')
    assert odd_in_a_plane(SPHERICAL | {"robot": str(write(tmp_path / "s.urdf", skewed))})


@pytest.mark.parametrize(
    ("module", "name", "value", "why"),
    [(stage, "MOST_JOINTS", 2, "more than 2 joints"), (search, "_ROUNDS", 0, "could not be met")],
)
def test_a_fit_that_fails_says_so_and_leaves_the_linear_design(
    monkeypatch, module, name, value, why
):
    monkeypatch.setattr(module, name, value)
    with pytest.warns(UserWarning, match=f"this is the linear design.*{why}"):
        controller = synthesise(spec_of("double_cartpole"), tune=False)
    assert not controller.in_domain(np.zeros(3))
    assert controller._blueprint.findings.safe_level is None
    reference = Reference(spec_of("double_cartpole"), controller.joints)
    end, _ = reference.run(controller.effort, np.array([0.1, 0.04, 0.03]), np.zeros(3), 8)
    assert np.abs(end).max() < 0.003


@pytest.mark.parametrize(
    ("key", "value"),
    [("level", -1), ("outer_level", 1e-9), ("powers", [[1] * 6]), ("frame", [1]), ("radius", "1")],
)
def test_a_damaged_polynomial_is_refused(tmp_path, key, value):
    data = json.loads((ROOT / "test/formats/v3/fitted.json").read_text())
    data["design"]["polynomial"][key] = value
    text = json.dumps(data | {"checksum": storage.checksum(data)})
    with pytest.raises(InputError, match=r"damaged: '"):
        load_controller(write(tmp_path / "c.json", text))


def test_a_board_runs_it_in_single_precision_or_says_that_it_left_it_out(cli, tmp_path):
    sample = ROOT / "test/formats/v3/fitted.json"
    code, printed = cli("export", sample, "-o", tmp_path, "--float")
    assert code == 0
    assert "balancing runs stay within" in printed
    assert "linear design" not in printed


@pytest.mark.slow
def test_flash_that_is_too_small_for_it_gets_the_linear_design(cli, tmp_path):
    sample = ROOT / "test/formats/v3/fitted.json"
    code, printed = cli("export", sample, "-o", tmp_path, "--float", "--flash", 80_000)
    assert code == 0
    assert "the linear design, with no safe region" in printed


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spherical", "crane", 2])
def test_a_full_fit_beats_saturating_lqr_and_catches_no_less(name, tmp_path):
    spec = SPECS.get(name) or bench.random_spec(name, tmp_path)
    controller = synthesise(spec, tune=False)
    assert_keeps_its_promises(controller, spec, runs=6)
    blueprint, design = controller._blueprint, controller._blueprint.design
    found = blueprint.findings
    assert found.safe_size > lqr_rays(design, np.array(found.tolerances), True).estimate().size
    starts, linear = box(design.envelope, 512, 9), replace(design, kind="linear", polynomial=None)
    assert caught(design, starts).sum() >= caught(linear, starts).sum()
    runs = Runs(blueprint.law, blueprint=blueprint, parameters={"engage": "safe_region"})
    assert runs(level_states(controller, found.safe_level, 300)[1]).caught.all()
    if name == "crane":
        goal = np.array([0.8, -0.4, 0, 0, -0.3])
        runner, reference = controller.start(), Reference(spec, controller.joints)
        runner.move({"x": 0.8, "y": -0.4, "rope": -0.3})
        end, _ = reference.run(lambda q, qd: runner.step(q, qd, 0.002), 0 * goal, 0 * goal, 6)
        assert end[:5] == pytest.approx(goal, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quadrotor", "gimbal"])
def test_damping_that_couples_the_inputs_saturates_as_a_whole(name, tmp_path):
    spec = bench.random_spec(1, tmp_path)
    if name == "quadrotor":
        spec = yaml.safe_load((ROBOTS / "quadrotor.yaml").read_text())
        spec["robot"] = str(ROBOTS / "quadrotor.urdf")
    controller = synthesise(spec, tune=False)
    blueprint, free = controller._blueprint, unlimited(controller)
    assert not blueprint.design.clips_each_input
    assert_keeps_its_promises(controller, spec)
    rest, edge = level_states(controller, blueprint.findings.safe_level, 200)
    q, qd = np.hsplit(rest + edge, 2)
    wanted = (free.effort(q, qd) - free.effort(q, -qd)) / 2
    given = controller.effort(q, qd) - free.effort(q, qd) + wanted
    shares = (given * wanted).sum(axis=1, keepdims=True) / (wanted**2).sum(axis=1, keepdims=True)
    assert given == pytest.approx(shares * wanted, abs=1e-6)
    assert 0 < shares.min() < 0.9
    runs = Runs(blueprint.law, blueprint=blueprint, parameters={"engage": "safe_region"})
    assert runs(edge).caught.all()
