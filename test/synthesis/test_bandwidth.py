"""The key ``bandwidth``, and what synthesis does for a drivetrain that is not rigid."""

import re
from dataclasses import replace

import pytest
from support import ROOT, SMALL_CART, quick, shipped, write

from idapbc_ros import DesignError, InputError, load_controller
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._reports import report
from idapbc_ros._reports.summary import margin_texts, summary
from idapbc_ros._simulation.drivetrain_margins import drivetrain_margins, typical_ringing
from idapbc_ros._synthesis.pipeline import outline

QUICK_CART = SMALL_CART | {
    "bandwidth": 60,
    "resolution": {"slide": 1e-5, "pivot": 1e-3},
    "delay": 0.004,
}


@pytest.mark.parametrize("value", [0, -3, "fast", "1/0", [5], True, float("nan")])
def test_a_bandwidth_that_is_no_positive_number_is_refused(value):
    with pytest.raises(InputError, match=r"spec\.bandwidth"):
        load_spec(SMALL_CART | {"bandwidth": value})


def test_a_bandwidth_below_the_fall_is_refused_with_both_figures():
    # The pole falls at √(m g l / (I + m l² − (m l)² / (M + m))) = 6.48 /s.
    with pytest.raises(DesignError, match=r"'bandwidth' of 0\.9 Hz .* falls at 1\.03 Hz"):
        quick(SMALL_CART | {"bandwidth": 0.9})


def test_a_bandwidth_that_leaves_no_room_for_a_wrong_mass_gets_a_warning():
    (warning,) = quick(SMALL_CART | {"bandwidth": 1.1})._blueprint.findings.warnings
    assert "'bandwidth' is so low" in warning


def test_a_robot_that_does_not_fall_needs_a_bandwidth_too():
    with pytest.raises(DesignError, match=r"'bandwidth' of 0\.001 Hz .* slowest mode"):
        quick(SMALL_CART | {"equilibrium": "hanging", "bandwidth": 0.001})


def test_the_key_reaches_the_file_and_the_summary(cli, tmp_path):
    spec = write(tmp_path / "s.yaml", SMALL_CART | {"parameters": {"f": 2}, "bandwidth": "2.5*f"})
    printed = cli("synth", spec, "--no-tune", "-o", tmp_path / "c.json")[1]
    assert re.search(r"bandwidth: +5 Hz, from the spec", printed)
    assert re.search(r"drivetrain: +'slide' bears a stiffness", printed)
    assert load_controller(tmp_path / "c.json")._blueprint.design.bandwidth == 5
    assert summary(shipped("cartpole")._blueprint)["bandwidth"].endswith("Hz, by default")


def test_the_line_in_a_first_spec_works_once_it_is_no_comment(cli, tmp_path):
    path = tmp_path / "spec.yaml"
    cli("init", ROOT / "urdf/cartpole.urdf", "-o", path)
    assert load_spec(path).bandwidth is None
    write(path, path.read_text().replace("# bandwidth:", "bandwidth:"))
    assert outline(load_spec(path)).design.bandwidth == 10


def test_a_belt_that_is_not_borne_gets_a_warning_whose_advice_works():
    (warning,) = (x for x in quick(QUICK_CART)._blueprint.findings.warnings if "belt" in x)
    advised = re.search(r"try 'bandwidth: (\S+)'", warning)[1]
    cured = quick(QUICK_CART | {"bandwidth": advised})._blueprint
    assert drivetrain_margins(cured.design)[0].ringing < typical_ringing(cured.design)
    assert [x for x in cured.findings.warnings if "belt" in x] == []


def test_a_report_does_not_believe_what_a_file_says_of_another_observer(monkeypatch):
    monkeypatch.setattr(report, "_basin_section", lambda blueprint: [])
    monkeypatch.setattr(report, "_run_section", lambda *run: [])
    monkeypatch.setattr(report, "simulate", lambda *run: None)
    fresh = quick(QUICK_CART)._blueprint
    warnings = ["one more sample of delay makes it unstable; raise 'rate'", "keep this one"]
    stale = replace(fresh.findings, delay_margin=1e-5, mass_range=[0.99, 1.01], warnings=warnings)
    page = report.report(replace(fresh, findings=stale), "cart")
    assert f"up to {1000 * fresh.findings.delay_margin:.3g} ms" in page
    assert margin_texts(fresh)["masses"].replace("'", "&#x27;") in page
    assert "N/m" in page
    assert "Warning: a typical belt" in page
    assert "keep this one" in page
    assert "one more sample" not in page
    assert report.report(fresh, "cart").count("Warning: a typical belt") == 1
