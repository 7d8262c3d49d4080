"""The wheel, the docs and the public surface."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from xml.etree import ElementTree

import pytest
from support import ROOT, shipped, spec_of

import idapbc_ros
from idapbc_ros import _bundled, theory
from idapbc_ros._plant.spec import KEYS, load_spec
from idapbc_ros._ros.plans import LAUNCHERS
from idapbc_ros._ros.simulator_settings import SIMULATOR, of_joints
from idapbc_ros._step import settings
from idapbc_ros._step.bases.odometry import odometry_parameters
from idapbc_ros._step.bases.two_wheels import OnTwoWheels
from idapbc_ros._synthesis.pipeline import outline

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DOCS = {page.name: page.read_text() for page in PAGES}


@pytest.mark.parametrize(
    "robot",
    [
        "two_wheeler",
        pytest.param("ballbeam", marks=pytest.mark.slow),
        pytest.param("wheel", marks=pytest.mark.slow),
    ],
)
def test_an_installed_wheel_runs_the_demo_outside_the_checkout(tmp_path, robot):
    source, home = tmp_path / "source", tmp_path / "home"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "install", "log", "*.egg-info")
    )
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True
    )
    subprocess.run(
        [*pip, "install", "--no-deps", "--no-index", "--target", home, *tmp_path.glob("*.whl")],
        check=True,
    )
    shutil.rmtree(source)
    options = {
        "cwd": tmp_path,
        "text": True,
        "env": os.environ | {"PYTHONPATH": f"{home}{os.pathsep}{os.environ.get('PYTHONPATH', '')}"},
    }
    found = subprocess.check_output(
        [sys.executable, "-c", "import idapbc_ros._bundled as b; print(b.share())"], **options
    )
    assert found.strip() == str(home / "share/idapbc_ros")
    assert len(list(home.glob("share/idapbc_ros/launch/*.launch.py"))) == len(LAUNCHERS)
    assert "balanced" in subprocess.check_output([home / "bin/idapbc", "demo", robot], **options)
    assert list(tmp_path.glob("demo_output/*.gif"))


def test_one_version_everywhere():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == idapbc_ros.__version__
    assert f'version="{idapbc_ros.__version__}"' in (ROOT / "setup.py").read_text()


@pytest.mark.parametrize("name", _bundled.names())
def test_each_shipped_controller_belongs_to_its_spec(name):
    plant, stored = load_spec(spec_of(name)).plant, shipped(name)._blueprint.design.plant
    assert stored.linearisation.mass == pytest.approx(plant.linearisation.mass)
    assert stored.linearisation.stiffness == pytest.approx(plant.linearisation.stiffness)
    assert stored.effort_limits.tolist() == plant.effort_limits.tolist()
    assert stored.joint_limits.tolist() == plant.joint_limits.tolist()


def test_the_worked_example_runs(tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", DOCS["example.md"], re.S))
    assert code.count("assert") >= 5
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_comparison_of_designs_runs_and_agrees_with_python_control(tmp_path):
    script = ROOT / "examples/compare_designs.py"
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    lines = [[*map(float, re.findall(r"-?\d+\.\d*", line))] for line in printed.splitlines()]
    theirs, ours, _, *designs = lines
    assert len(ours) == 4
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert len(designs) == 2
    for _, continuous, sampled, caught, safe in designs:
        assert sampled == pytest.approx(continuous - 1, abs=0.3)
        assert 0 < safe < caught < 100
    assert (tmp_path / "compare_designs.png").stat().st_size > 10_000


def test_the_readmes_spec_works(tmp_path):
    (tmp_path / "spec.yaml").write_text(re.search(r"```yaml\n(.*?)```", DOCS["README.md"], re.S)[1])
    shutil.copy(ROOT / "urdf/cartpole.urdf", tmp_path / "my_robot.urdf")
    spec = load_spec(tmp_path / "spec.yaml")
    assert outline(spec).feasibility.verdict.kind == "exponential"
    assert spec.swing_up


def test_every_public_name_is_documented():
    per_joint = [*settings.for_joint("NAME"), *settings.for_motor("NAME")]
    plant = shipped("two_wheeler")._blueprint.design.plant
    arguments = [argument for launcher in LAUNCHERS.values() for argument in launcher.arguments]
    expected = {
        "spec.md": KEYS,
        "node.md": [
            re.sub(r"\.\w+\.", ".NAME.", parameter.name) if parameter.group else parameter.name
            for parameter in (
                *settings.GENERAL,
                *per_joint,
                *SIMULATOR,
                *of_joints(plant, [0, 0, 0]),
                *(each for each in arguments if each not in OnTwoWheels.own_parameters(plant)),
            )
        ],
        "wheels.md": [
            re.sub(r"\.\w+\.", ".NAME.", p.name) if p.group else p.name
            for p in OnTwoWheels.own_parameters(plant)
            if p not in odometry_parameters(plant)
        ],
        "nav2.md": [parameter.name for parameter in odometry_parameters(plant)],
        "python.md": [*idapbc_ros.__all__, *theory.__all__],
    }
    missing = [
        (page, name)
        for page, names in expected.items()
        for name in names
        if f"`{name}" not in DOCS[page]
    ]
    assert missing == []


def prose(page):
    """A page's text without its blocks of code, where a comment looks like a heading."""
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    """The anchors that GitHub gives a page's headings. A repeated one gets -1, -2 and so on."""
    found, seen = [], Counter()
    for heading in re.findall(r"^#+ (.+)$", prose(page), re.M):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found.append(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return found


def assert_leads_somewhere(link, source, folder):
    path, _, anchor = link.partition("#")
    target = folder / path if path else source
    assert target.exists(), f"{source} links to {link}"
    if anchor:
        assert anchor in anchors(target), f"{source} links to {link}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_in_the_docs_leads_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\(([^):]+)\)", prose(page)):
        assert_leads_somewhere(link, page, page.parent)


def test_every_page_that_the_source_names_exists():
    sources = [*ROOT.glob("idapbc_ros/**/*.py"), *ROOT.glob("benchmarks/*.py")]
    for source in sources:
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", source.read_text()):
            assert_leads_somewhere(link, source, ROOT)
