import csv
import errno
import json
import os
import re
import resource
from contextlib import contextmanager
from html.parser import HTMLParser
from pathlib import Path
from unittest.mock import Mock
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest
import sympy as sp
import yaml
from reference import Reference
from support import (
    CARTPOLE,
    ROOT,
    SIX,
    cartpole_spec,
    edited,
    quick,
    random_tree,
    shipped,
    shorten_region_search,
    spec_of,
    write,
)

from idapbc_ros import InputError, basin, load_controller
from idapbc_ros._cli import common
from idapbc_ros._description.description import read_description
from idapbc_ros._description.urdf import read_robot
from idapbc_ros._files import write_together
from idapbc_ros._plant import symbolic
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports import figures


def test_synth_prints_what_it_found_and_guards_its_inputs(cli, tmp_path):
    spec = write(tmp_path / "spec.yaml", cartpole_spec(tmp_path))
    code, printed = cli("synth", spec, "--no-tune", "-o", tmp_path / "new/c.json")
    assert code == 0
    for heading in (
        "verdict",
        "closed-loop poles",
        "domain",
        "residual",
        "tolerances",
        "envelope",
        "margins",
    ):
        assert f"{heading}:" in printed
    assert load_controller(tmp_path / "new/c.json").joints == ["slider", "hinge"]
    for output in (spec, tmp_path / "robot.urdf", tmp_path, spec / "c.json"):
        assert cli("synth", spec, "--no-tune", "-o", output)[0] == 2
    assert (tmp_path / "robot.urdf").read_text() == CARTPOLE


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("cart.yaml", "cart"),
        ("cart.controller.json", "cart"),
        ("cart.fitted.yaml", "cart.fitted"),
        ("v1.2/cart_0.5kg.controller.json", "cart_0.5kg"),
        ("cart_0.5kg", "cart_0.5kg"),
        (".controller.json", "robot"),
    ],
)
def test_a_name_loses_only_its_ending(file, name):
    assert common.stem(Path(file)) == name


def test_specs_with_dots_in_their_names_get_files_of_their_own(cli, tmp_path, monkeypatch):
    shorten_region_search(monkeypatch)
    monkeypatch.chdir(tmp_path)
    model = {"coordinates": "a", "mass": 1, "potential": "cos(a)", "inputs": {"u": 1}}
    for name in ("cart_0.5kg", "cart_0.8kg"):
        assert cli("synth", write(Path(f"{name}.yaml"), {"model": model}), "--no-tune")[0] == 0
        assert cli("export", f"{name}.controller.json")[0] == 0
    cli("simulate", "cart_0.5kg.controller.json", "--duration", "0.1")
    assert {path.name for path in tmp_path.iterdir()} == {
        *(f"cart_0.5kg.{ending}" for ending in ("yaml", "controller.json", "csv", "png", "gif")),
        *(f"cart_0.8kg.{ending}" for ending in ("yaml", "controller.json")),
        *(f"idapbc_cart_0_{mass}kg.{ending}" for mass in "58" for ending in "ch"),
    }


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def no_file_larger_than(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("flags", [[], ["--ros2-control"]], ids=["c", "plugin"])
def test_an_export_that_does_not_fit_changes_nothing(cli, tmp_path, flags):
    def export(robot, folder):
        return cli("export", robot, "--prefix", "my_rig", "-o", tmp_path / folder, *flags)

    assert export("ballbeam", "whole")[0] == 0
    largest = max(len(content or b"") for content in contents(tmp_path).values())
    assert export("cartpole_closed_form", "old")[0] == 0
    before = contents(tmp_path)
    for folder in ("old", "new/rig"):
        with no_file_larger_than(largest - 1):
            code, printed = export("ballbeam", folder)
        assert code == 2
        assert "File too large" in printed
        assert "wrote" not in printed
        assert contents(tmp_path) == before


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
    ids=["full", "interrupted"],
)
def test_files_that_took_their_places_give_way_if_the_last_cannot(
    tmp_path, monkeypatch, links, failure, raised
):
    def replace(source, target):
        if target.name == "last":
            raise failure
        os.replace(source, target)

    files = {write(tmp_path / "first", "old"): "new", tmp_path / "more/second": "new"}
    files[write(tmp_path / "last", "old")] = "new"
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "replace", replace)
    if not links:
        monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    with pytest.raises(raised):
        write_together(files)
    assert contents(tmp_path) == before
    monkeypatch.undo()
    write_together(files)
    assert contents(tmp_path) == dict.fromkeys(files, b"new") | {tmp_path / "more": False}


def two_masses(potential):
    return {
        "model": {
            "coordinates": ["a", "b"],
            "mass": [[1, 0], [0, 1]],
            "potential": potential,
            "inputs": {"u": [0, 1]},
        }
    }


@pytest.mark.parametrize(
    ("spec", "code", "verdict", "reason"),
    [
        (spec_of("cartpole"), 0, "exponential", "controllable from slider"),
        (spec_of("double_cartpole"), 0, "exponential", "this verdict is the linearisation's"),
        (two_masses("a**2/2 - b**2/2"), 0, "lyapunov", "mode of a, which oscillates at 1 rad/s"),
        (two_masses("-a**2/2 - b**2/2"), 1, "impossible", "mode of a, which is unstable"),
        (two_masses("0"), 1, "impossible", "mode of a, which drifts"),
    ],
    ids=range(5),
)
def test_check(cli, tmp_path, spec, code, verdict, reason):
    path = write(tmp_path / "spec.yaml", spec)
    status, printed = cli("check", path, "--json")
    answer = json.loads(printed)
    assert status == code
    assert answer["verdict"] == verdict
    assert reason in answer["reason"]
    assert answer["theorem"] in cli("check", path)[1]


def test_check_refuses_the_misprinted_potential(cli, tmp_path):
    spec = spec_of("cartpole_closed_form")
    spec["model"]["potential"] = "g*(1 - cos(theta))"
    code, printed = cli("check", write(tmp_path / "spec.yaml", spec))
    assert code == 1
    assert "potential matching condition fails" in printed


def test_the_printed_terms_are_the_robots(tmp_path):
    spec = {"robot": write(tmp_path / "tree.urdf", random_tree(4, 3, chain=True))}
    joints = [j.name for j in read_robot(read_description(spec["robot"])).free]
    plant, q = load_spec(spec | {"actuated": joints}).plant, [0.3, -0.8, 1.1]
    mass, potential, _ = symbolic.terms(plant)
    point = dict(zip(symbolic.symbols(joints).values(), q, strict=True))
    expected = Reference(spec | {"actuated": joints}, joints).terms(q)
    assert np.array(mass.subs(point), dtype=float) == pytest.approx(expected[0], abs=1e-6)
    assert [float(potential.diff(x).subs(point)) for x in point] == pytest.approx(
        expected[1], abs=1e-5
    )


def test_the_printed_pdes_and_law_hold_for_the_published_design(cli):
    printed = cli("equations", "cartpole_closed_form")[1].replace(",\n", ",")
    assert "(∂V̂/∂x)" in printed
    printed = printed.replace("\N{COMBINING CIRCUMFLEX ACCENT}", "hat")
    printed = re.sub(r"\(∂(\w+)/∂(\w+)\)", r"Derivative(\1(theta, x), \2)", printed)
    lines = [line.split(" = ") for line in printed.splitlines() if line[:1] not in "#"]
    pairs = [[sp.sympify(side) for side in sides] for sides in lines]
    named = {str(left): right for left, right in pairs}
    theta, x = sp.symbols("theta x")
    entries = {"Vhat": named["Vhat"]} | {f"Mhat_1_{j + 1}": named["Mhat"][0][j] for j in range(2)}
    unknowns = {sp.Function(name)(theta, x): value for name, value in entries.items()} | entries
    point = {"theta": 0.3, "x": 0.2, "p_1": 0.4, "p_2": -0.5, "g": 10, "epsilon": 0.5, "k": 1}
    pdes = [left - right for left, right in pairs if left.has(sp.Derivative)]
    assert len(pdes) == 2
    for pde in pdes:
        solved = pde.subs({name: named[name] for name in ("w_1_1", "w_2_1")}).subs(unknowns).doit()
        assert float(solved.subs(point)) == pytest.approx(0, abs=1e-12)
    velocity = np.linalg.solve([[1, np.cos(0.3)], [np.cos(0.3), 2]], [0.4, -0.5])
    assert [float(named["force"].subs(point))] == pytest.approx(
        shipped("cartpole_closed_form").effort([0.3, 0.2], velocity)
    )


@pytest.mark.parametrize(("name", "count"), [("pvtol", 1), ("double_cartpole", 4), ("chain8", 1)])
def test_latex_has_as_many_kinetic_pdes_as_the_theory_counts(cli, name, count):
    code, printed = cli("equations", name, "--latex")
    assert code == 0
    assert printed.split("kinetic matching PDEs")[1].count(r"\[") == count
    assert printed.count("{") == printed.count("}")


@pytest.mark.parametrize("name", [*SIX, "double_cartpole", "chain3"])
def test_init_guesses_the_bundled_robots(cli, tmp_path, name):
    assert cli("init", ROOT / f"urdf/{name}.urdf", "-o", tmp_path / "spec.yaml")[0] == 0
    plant = load_spec(tmp_path / "spec.yaml").plant
    assert plant.inputs == spec_of(name)["actuated"]
    assert plant.equilibrium.tolist() == [0] * plant.n
    assert "GUESS" in (tmp_path / "spec.yaml").read_text()


def test_init_finds_upright_keeps_names_as_text_and_overwrites_nothing(cli, tmp_path):
    name = "rail: #1\nrate: 1"
    edits = ('"0 0 1"', '"0 0 -1"'), ("<limit", "<unused"), ('"slider"', quoteattr(name))
    arguments = (
        "init",
        write(tmp_path / "r.urdf", edited(CARTPOLE, *edits)),
        "-o",
        tmp_path / "spec.yaml",
    )
    assert cli(*arguments)[0] == 0
    spec = yaml.safe_load((tmp_path / "spec.yaml").read_text())
    assert spec["robot"] == "r.urdf"
    assert spec["actuated"] == [name]
    assert spec["equilibrium"]["hinge"] == "pi"
    assert quick(tmp_path / "spec.yaml").inputs == [name]
    assert cli(*arguments)[0] == 2


def test_simulate(cli, tmp_path):
    flaws = "--delay", "0.004", "--noise", "1e-4", "--mass-error", "-0.1"
    code, printed = cli(
        "simulate",
        "furuta",
        "--start",
        "hinge=10 deg",
        "--velocity",
        "motor=1",
        "--duration",
        3,
        *flaws,
        "-o",
        tmp_path,
    )
    assert code == 0
    assert "balanced" in printed
    rows = list(csv.DictReader((tmp_path / "furuta.csv").read_text().splitlines()))
    assert len(rows) == 1501
    assert float(rows[0]["position:hinge"]) == pytest.approx(np.pi / 18)
    assert rows[0]["velocity:motor"] == "1"
    assert float(rows[-1]["energy"]) < 1e-3 * float(rows[0]["energy"])
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".png", ".gif"}
    assert cli("simulate", "furuta", "--start", "hinge=2", "-o", tmp_path)[0] == 1
    for wrong in (
        ("--start", "hing=1"),
        ("--start", "1"),
        ("--delay", "-1"),
        ("--duration", "1e9"),
    ):
        assert cli("simulate", "furuta", *wrong, "-o", tmp_path)[0] == 2


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_names_stay_text(cli, tmp_path, coarse_maps):
    name = r'_<script>alert("$\frac$")</script>'
    friction = {"hinge": {"viscous": 0.01}}
    quick(
        cartpole_spec(tmp_path, ('"slider"', quoteattr(name)), actuated=[name], friction=friction)
    ).save(tmp_path / "c.json")
    assert cli("report", tmp_path / "c.json", "-o", tmp_path / "page.html")[0] == 0
    page = Page((tmp_path / "page.html").read_text())
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert [source.partition(";")[0] for source in sources] == ["data:image/png"] * 5
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    for text in (name, "exponential", "not a proof", "voids the safe region", "Margins", "LQR"):
        assert text in page.text


@pytest.mark.parametrize("name", ["double_cartpole", "wheel_closed_form", "pendulum"])
def test_a_report_for_each_other_kind_of_design(cli, tmp_path, coarse_maps, name):
    if name == "pendulum":
        model = {"coordinates": "a", "mass": 1, "potential": "cos(a)", "inputs": {"u": 1}}
        quick({"model": model}).save(name := tmp_path / "c.json")
    assert cli("report", name, "-o", tmp_path / "page.html")[0] == 0
    assert (tmp_path / "page.html").read_text().count("<img") == 5 + 2 * (name == "double_cartpole")


@pytest.mark.slow
def test_a_report_with_maps_of_the_full_size(cli, tmp_path, monkeypatch):
    basins = Mock(wraps=figures.basins)
    monkeypatch.setattr(figures, "basins", basins)
    assert cli("report", "furuta", "-o", tmp_path / "page.html")[0] == 0
    *_, side = basins.call_args.args
    assert side == 71
    page = Page((tmp_path / "page.html").read_text())
    assert "Basin maps" in [attributes["alt"] for tag, attributes in page.tags if tag == "img"]
    assert "swung up" in page.text


@pytest.mark.slow
def test_a_report_compares_controllers_on_the_starts_that_they_share(
    cli, tmp_path, monkeypatch, coarse_maps
):
    monkeypatch.chdir(tmp_path)
    envelope = {"position": {"slider": 1, "hinge": 1.5}, "velocity": {"slider": 4, "hinge": 4}}
    weak = quick(spec_of("cartpole", effort_limits={"slider": 15}, envelope=envelope))
    weak.save("<b>/cartpole.json")
    assert cli("report", "cartpole", "<b>/cartpole.json", "cartpole_closed_form")[0] == 0
    text = Path("cartpole_vs_cartpole_vs_cartpole_closed_form.html").read_text()
    rows = [re.findall(r"<t[hd]>(.*?)</t[hd]>", row) for row in text.split("<tr>")[1:]]
    assert rows[0] == ["", "cartpole", "&lt;b&gt;/cartpole.json", "cartpole_closed_form"]
    cells = {row[0]: row[1:] for row in rows}
    starts = basin(weak)
    shares = basin(shipped("cartpole"), starts.q, starts.qd).share, starts.share
    assert shares[0] > shares[1] + 0.05
    assert cells["caught"][:2] == [f"{share:.1%} of 1024 starts" for share in shares]
    assert cells["starts"][0].startswith("slider ±1, hinge ±1.5")
    assert cells["starts"][2].startswith("theta")
    assert "not all of them get the same starts" in text
    delays = (x.findings.delay_margin for x in (weak, shipped("cartpole_closed_form")))
    assert cells["delay"][1:] == [f"up to {1e3 * delay:.3g} ms at 500 Hz" for delay in delays]
    assert text.count("<img") == 5


def test_a_comparison_guards_each_of_its_inputs(cli, tmp_path):
    shipped("cartpole").save(path := tmp_path / "c.json")
    for arguments, cause in (
        ((path, "furuta", "-o", path), "would replace the input"),
        (("furuta", path, "-o", path), "would replace the input"),
        ((path, path), "given twice"),
        ((path, tmp_path / "missing.json"), "missing.json"),
    ):
        code, printed = cli("report", *arguments)
        assert code == 2
        assert cause in printed
