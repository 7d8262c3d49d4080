"""Fitting a wrong description to logs of the true robot in MuJoCo."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support import ROOT, quick, spec_of, write
from true_robots import TRUE, errors, record, true_rig, wrong_spec

from idapbc_ros import load_controller
from idapbc_ros._description.inertial_editor import with_inertials
from idapbc_ros._description.robot import Link
from idapbc_ros._identification import fit
from idapbc_ros._identification.bodies import Bodies, possible
from idapbc_ros._identification.csv_logs import read_csv
from idapbc_ros._identification.logs import Layout
from idapbc_ros._identification.model import Model
from idapbc_ros._identification.windows import cut
from idapbc_ros._plant.spec import load_spec


@pytest.fixture(scope="module")
def cartpole(tmp_path_factory):
    """A wrong spec, and a log with a late drive and a zero that is off."""
    folder = tmp_path_factory.mktemp("cartpole")
    spec = wrong_spec(folder, "cartpole")
    log = record(folder, "cartpole", spec, 24, delay=0.006, zero=np.array([0, 0.03]))
    return write(folder / "spec.yaml", spec | {"bandwidth": 6.5}), log


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(fit, "ROUNDS", ((8, 40, 3.0), (6, 60, 300.0)))


def check_accuracy(name, file):
    plant = load_spec(file).plant
    mass, gravity, friction = errors(name, plant)
    assert mass < 0.03
    assert gravity < 0.03
    assert friction.max() < 0.15
    for link in (link for link in plant.robot().links if link.mass):
        a, b, c = np.linalg.eigvalsh(link.inertia_matrix())
        assert 0 <= a <= c <= (a + b) * (1 + 1e-7)
    return plant


@pytest.mark.parametrize("name", ["furuta", "chain3"])
def test_a_description_that_is_30_percent_off_is_put_right(cli, tmp_path, name):
    spec = wrong_spec(tmp_path, name)
    assert errors(name, load_spec(spec).plant)[0] > 0.25
    log = record(tmp_path, name, spec, 16)
    code, printed = cli(
        "identify", write(tmp_path / "s.yaml", spec), log, "-o", tmp_path / "new.yaml"
    )
    plant = check_accuracy(name, tmp_path / "new.yaml")
    assert code == 0
    assert printed.count("fitting") > 4
    assert "joints." not in printed
    assert plant.hardware.rotor_inertia[1:] == pytest.approx(TRUE[name][3][1:], abs=1e-3)


@pytest.mark.slow
def test_a_joint_that_friction_mostly_holds_adds_nothing_to_the_advice(cli, tmp_path):
    spec = wrong_spec(tmp_path, "chain3")
    files = write(tmp_path / "s.yaml", spec), record(tmp_path, "chain3", spec, 16)
    flags = "--scale", "position:joint2=-1", "-o", tmp_path / "new.yaml"
    code, printed = cli("identify", *files, *flags)
    assert code == 2
    assert "robot: the sign of position:joint2 seems reversed. If so" in printed


def test_it_finds_the_delay_and_the_zero_and_the_uncertainty_reaches_the_report(
    cli, tmp_path, cartpole
):
    new, before = tmp_path / "new.yaml", [path.read_text() for path in cartpole]
    code, printed = cli("identify", *cartpole, "-o", new)
    plant = check_accuracy("cartpole", new)
    assert code == 0
    assert plant.hardware.delay == pytest.approx(0.006, abs=0.001)
    assert load_spec(new).bandwidth == 6.5
    assert float(re.search(r"add (\S+) to joints.hinge.offset", printed)[1]) == pytest.approx(
        -0.03, abs=0.004
    )
    mass, spread = map(float, re.search(r"cart: mass, lumped +\S+ +(\S+) +(\S+)", printed).groups())
    assert abs(mass - 2) < 5 * spread + 5e-4 < 0.02
    assert "held-out" in printed
    assert new.with_suffix(".png").stat().st_size > 1e4
    # What the motion does not depend on stays as it was described.
    assert [link.xyz[1] for link in plant.robot().links] == pytest.approx([0] * 3, abs=1e-9)
    assert [path.read_text() for path in cartpole] == before
    assert (
        "stable on 100.0% of the robots"
        in cli("synth", new, "-o", tmp_path / "c.json", "--no-tune")[1]
    )
    assert load_controller(tmp_path / "c.json")._blueprint.findings.stable_share == 1
    wide = yaml.safe_load(new.read_text()) | {"uncertainty": [{"stiffness": [[0, 0], [0, 20]]}]}
    assert (
        "unstable on" in cli("synth", write(new, wide), "-o", tmp_path / "c.json", "--no-tune")[1]
    )


def test_a_controller_that_falls_balances_after_identification(cli, tmp_path, hurried):
    spec, start = wrong_spec(tmp_path, "furuta", (0.25, 0.6, 0.25)), [0, 0.1, 0, 0]
    for key in ("tolerances", "envelope"):
        del spec[key]
    free = {"engage": "envelope", "sensor_check": False}
    assert true_rig("furuta", quick(spec), start, free).run(4).runner.mode == "latched"
    log = record(tmp_path, "furuta", spec, 15)
    assert (
        cli("identify", write(tmp_path / "s.yaml", spec), log, "-o", tmp_path / "new.yaml")[0] == 0
    )
    assert true_rig("furuta", quick(tmp_path / "new.yaml"), start, free).run(6).errors()[1] < 0.1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--scale position:hinge=-1", "position:hinge=-1"),
        ("--scale position:hinge=180/pi", "in degrees"),
        ("--column position:hinge=position:slider position:slider=position:hinge", "swapped"),
        ("--offset position:hinge=pi", "half a turn"),
    ],
)
def test_a_mislabelled_log_gets_a_message_and_no_fit(cli, tmp_path, cartpole, flags, cause):
    code, printed = cli("identify", *cartpole, "-o", tmp_path / "new.yaml", *flags.split())
    assert code == 2, printed
    assert cause in printed
    assert list(tmp_path.iterdir()) == []


def test_a_fit_that_is_no_better_writes_no_spec(cli, tmp_path, hurried):
    _, viscous, dry, _, _ = TRUE["cartpole"]
    friction = {
        x: {"viscous": viscous[i], "dry": dry[i]} for i, x in enumerate(["slider", "hinge"])
    }
    spec = spec_of("cartpole", friction=friction)
    log = record(tmp_path, "cartpole", spec, 12)
    code, printed = cli(
        "identify", write(tmp_path / "s.yaml", spec), log, "-o", tmp_path / "new.yaml"
    )
    assert code == 1
    assert "no better" in printed
    assert not (tmp_path / "new.yaml").exists()


def test_a_free_swing_gives_what_it_can_and_says_what_it_cannot(cli, tmp_path, cartpole, hurried):
    rig = true_rig("cartpole", quick(cartpole[0]), [0, 1.5, 0, 0], {"dry_run": True}).run(12)
    rows = np.column_stack([0.002 * np.arange(len(rig.rows)), np.array(rig.rows)[:, :2]])
    np.savetxt(
        log := tmp_path / "log.csv",
        rows,
        delimiter=",",
        header="time,position:slider,position:hinge",
    )
    code, printed = cli("identify", cartpole[0], log, "-o", tmp_path / "new.yaml")
    linear = load_spec(tmp_path / "new.yaml").plant.linearisation
    assert code == 0
    assert linear.stiffness[1, 1] / linear.mass[1, 1] == pytest.approx(-9.81, rel=0.02)
    assert re.search("not excited: .*cart: mass.*drive the motors", printed)


def test_weighed_links_reveal_a_drives_gain(cli, tmp_path, cartpole, hurried):
    spec = write(tmp_path / "s.yaml", spec_of("cartpole"))
    flags = "--scale", "effort:slider=1.25", "--weighed", "cart", "pole"
    printed = cli("identify", spec, cartpole[1], "-o", tmp_path / "new.yaml", *flags)[1]
    assert float(re.search(r"motors.slider.scale by (\S+)", printed)[1]) == pytest.approx(
        0.8, rel=0.01
    )


@pytest.mark.parametrize("output", ["spec.yaml", "rough.yaml", "x.urdf"])
def test_no_input_is_overwritten(cli, cartpole, output):
    code, printed = cli("identify", *cartpole, "-o", cartpole[0].with_name(output))
    assert code == 2
    assert "would replace the input" in printed or "no .yaml" in printed


def test_the_derivatives_agree_with_finite_differences(cartpole):
    plant = load_spec(cartpole[0]).plant
    windows = cut([read_csv(cartpole[1], Layout(plant))], plant).some(3)
    model, random = Model(plant, plant.mechanism, windows, ["cart"]), np.random.default_rng(0)
    quantities, first = (
        model.quantities(random.uniform(0.1, 0.4, model.count)),
        windows.first_states(),
    )
    change = 1e-7 * random.normal(size=4 + len(quantities))
    here, slopes = model.predict(windows, first, quantities)
    there = model.predict(windows, first + change[:4], quantities + change[4:])[0]
    assert there - here == pytest.approx(slopes @ change, rel=1e-3, abs=1e-11)


def test_every_value_of_the_unknowns_gives_real_bodies():
    bodies, random = (
        Bodies(load_spec(spec_of("furuta")).plant.mechanism, []),
        np.random.default_rng(0),
    )
    for unknowns in random.normal(0, 5, (50, bodies.count)):
        for link in bodies.changed(unknowns).robot.links[1:]:
            a, b, c = np.linalg.eigvalsh(link.inertia_matrix())
            assert link.mass > 0
            assert 0 <= a <= c <= (a + b) * (1 + 1e-9)
    np.testing.assert_array_equal(possible(np.diag([1.0, 2, 2.5])), np.diag([1.0, 2, 2.5]))


def test_only_the_inertial_values_of_a_urdf_change():
    extras = '<!-- é <inertial> --><gazebo><link name="pole"><inertial/></link></gazebo></robot>'
    text = (ROOT / "urdf/cartpole.urdf").read_text().replace("</robot>", extras)
    new = with_inertials(text, [Link("pole", 3.0, (0.1, 0, 0.5), inertia=(1, 0, 0, 2, 0, 3))])
    masses = [x.get("value") for x in ElementTree.fromstring(new).findall("link/inertial/mass")]
    old, kept = (re.sub("<inertial>\n.*?</inertial>", "", x, flags=re.S) for x in (text, new))
    assert masses[-1] == "3"
    assert kept == old
