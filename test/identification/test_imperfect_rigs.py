"""Fitting rigs that are not as their spec: belts, play, velocity drives and flight records."""

import re

import numpy as np
import pytest
import yaml
from case_logs import CASES, VOLTAGE_CART, fitted, saved
from feed import Loop
from support import ROOT, SMALL_CART, edited, quick, shipped, spec_of, write

from idapbc_ros._identification import new_spec
from idapbc_ros._identification.csv_logs import read_csv
from idapbc_ros._identification.identify import identify
from idapbc_ros._identification.logs import Layout
from idapbc_ros._plant.spec import load_spec

HANGING = [0, np.pi, 0, 0]
FURUTA = yaml.safe_load((ROOT / "test/robots/belt_furuta.yaml").read_text()) | {
    "robot": str(ROOT / "test/robots/belt_furuta.urdf"),
    "swing_up": False,
}
FRICTION = {"arm_joint": {"viscous": 1e-4}, "pend_joint": {"viscous": 1e-5, "dry": 6.7e-5}}
CART = SMALL_CART | {"resolution": {"slide": 1e-4, "pivot": "2*pi/1024"}, "delay": 0.006}
STEPPER = CART | {"drives": {"slide": {"command": "velocity"}}, "velocity_limits": {"slide": 1.5}}


def recorded(folder, spec, seconds, **flaws):
    parameters = {"record": str(folder / "log.csv"), "record_time": seconds}
    return Loop(quick(spec), HANGING, parameters, **flaws).run(seconds + 1, until="latched")


@pytest.mark.slow
@pytest.mark.parametrize(
    "flaws",
    [{}, {"belt": 8.0}, {"play": 0.012}, {"belt": 8.0, "play": 0.012}],
    ids=["rigid", "belt", "play", "both"],
)
def test_a_belt_and_play_are_named_and_the_deviations_cover_the_truth(cli, tmp_path, flaws):
    loop = recorded(tmp_path, FURUTA | {"friction": FRICTION}, 15, **flaws)
    spec, new = write(tmp_path / "spec.yaml", FURUTA), tmp_path / "new.yaml"
    code, printed = cli("identify", spec, tmp_path / "log.csv", "-o", new)
    assert code == 0
    assert ("resonant" in printed) == ("belt" in flaws)
    assert ("has play" in printed) == ("play" in flaws)
    assert (load_spec(new).bandwidth is None) == (not flaws)
    if "belt" in flaws:
        ringing = 8 * loop.design.plant.linearisation.falling_rate / (2 * np.pi)
        assert float(re.search(r"about (\S+) Hz", printed)[1]) == pytest.approx(ringing, rel=0.15)
        assert load_spec(new).bandwidth == pytest.approx(ringing / 3, rel=0.15)
    if "play" in flaws:
        assert float(re.search(r"roughly (\S+) rad", printed)[1]) == pytest.approx(0.012, rel=0.5)
    for name, truth in (
        ("pend_joint: dry", 6.7e-5),
        ("pend_joint: viscous", 1e-5),
        ("pendulum: mass × centre z", -0.0012),
    ):
        value, spread = fitted(printed, name)
        assert abs(value - truth) < 4 * spread


@pytest.mark.slow
def test_the_bandwidth_that_it_sets_calms_a_soft_belt(cli, tmp_path):
    recorded(tmp_path, CART, 15, belt=4.0)
    spec, new = write(tmp_path / "spec.yaml", CART), tmp_path / "new.yaml"
    code, printed = cli("identify", spec, tmp_path / "log.csv", "-o", new)
    assert code == 0, printed
    assert load_spec(new).plant.hardware.rotor_inertia.tolist() == [0, 0]
    unlimited = yaml.safe_load(new.read_text())
    del unlimited["bandwidth"]
    before, after = (
        Loop(quick(each), [0, 0.03, 0, 0], belt=4.0).run(3).commands[-400:].std()
        for each in (write(tmp_path / "unlimited.yaml", unlimited), new)
    )
    assert after < 0.2
    assert after < before / 3


def test_recording_does_not_shake_a_belt_into_ringing(tmp_path):
    loop = recorded(tmp_path, CART, 4, belt=12.0)
    assert loop.runner.reason.startswith("recorded")
    assert np.abs(np.diff(loop.commands[:-1], axis=0)).max() < 0.5


@pytest.mark.slow
def test_a_velocity_drive_is_recorded_and_its_pole_is_fitted(cli, tmp_path):
    loop = recorded(tmp_path, STEPPER | {"friction": {"pivot": {"viscous": 4e-4}}}, 12)
    assert loop.runner.reason.startswith("recorded")
    assert np.abs(loop.states[:, 0]).max() < 0.2
    text = (ROOT / "test/robots/small_cart.urdf").read_text()
    rough = write(tmp_path / "rough.urdf", edited(text, ('"0 0 0.2"', '"0 0 0.28"')))
    spec = write(tmp_path / "spec.yaml", STEPPER | {"robot": str(rough)})
    code, printed = cli("identify", spec, tmp_path / "log.csv", "-o", tmp_path / "new.yaml")
    plant = load_spec(tmp_path / "new.yaml").plant
    mass = plant.linearisation.mass
    assert code == 0
    assert mass[1, 1] / mass[0, 1] == pytest.approx(0.0064 / 0.024, rel=0.01)
    assert plant.viscous[1] / mass[1, 1] == pytest.approx(4e-4 / 0.0064, rel=0.2)
    assert mass[0, 0] == pytest.approx(0.72, rel=1e-4)
    assert plant.hardware.delay == 0.006
    assert re.search("not excited: cart: mass.*takes velocities hides", printed)


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [({"motor": -1.0}, "moved too far"), ({"freeze": {"slide": 3.0}}, "does not answer")],
)
def test_recording_stops_a_faulty_velocity_drive_short_of_the_stops(tmp_path, flaw, cause):
    loop = recorded(tmp_path, STEPPER, 10, **flaw)
    assert cause in loop.runner.reason
    assert loop.run(0.5).commands[-1] == 0
    assert np.abs(loop.states[:, 0]).max() < 0.27


def test_what_is_not_excited_stays_as_described(tmp_path):
    text = edited((CASES / "world_angle.urdf").read_text(), ('"0.15"/>', '"0.21"/>'))
    described = {"robot": str(write(tmp_path / "r.urdf", text)), "actuated": ["drive"]}
    layout = Layout(load_spec(described | {"delay": 0.004}).plant, from_vertical=("lean",))
    log = read_csv(CASES / "world_angle.csv", layout)
    found = identify(layout, [log], [], lambda share, text: None, trusted=True)
    values, kept = np.concatenate(found.values), ~found.excited
    assert found.model.parts(kept).sums.sum() >= 2
    assert values[kept] == pytest.approx(found.model.described[kept], rel=1e-5, abs=1e-8)
    true = load_spec(CASES / "world_angle.yaml").plant.linearisation
    assert found.plant.linearisation.falling_rate == pytest.approx(true.falling_rate, rel=0.005)


def test_a_balanced_wheel_stays_balanced_so_that_its_angle_does_not_matter(cli, tmp_path):
    spec = spec_of("wheel")
    parameters = {"record": str(tmp_path / "log.csv"), "record_time": 8}
    rest = shipped("wheel")._blueprint.plan.rest
    Loop("wheel", [*rest, 0, 0], parameters, mass_error=0.3, encoder_counts=2048).run(9)
    arguments = (write(tmp_path / "spec.yaml", spec), tmp_path / "log.csv")
    assert cli("identify", *arguments, "-o", tmp_path / "new.yaml")[0] == 0
    assert load_spec(tmp_path / "new.yaml").plant.cyclic.tolist() == [False, True]


def test_a_back_emf_that_the_spec_overstates_is_lowered(cli, tmp_path):
    def with_emf(back_emf):
        motor = {"command": "voltage", "effort_per_volt": 1.5, "supply": 12, "back_emf": back_emf}
        return CART | {"drives": {"slide": motor}}

    recorded(tmp_path, with_emf(6), 10)
    spec, new = write(tmp_path / "spec.yaml", with_emf(10)), tmp_path / "new.yaml"
    assert cli("identify", spec, tmp_path / "log.csv", "-o", new)[0] == 0
    plant, true = load_spec(new).plant, load_spec(with_emf(6)).plant
    assert plant.hardware.drives[0].back_emf == pytest.approx(6 + true.viscous[0] / 1.5, rel=0.03)
    assert plant.linearisation.mass == pytest.approx(true.linearisation.mass, rel=0.03)


def test_a_lower_bandwidth_in_the_spec_is_kept():
    class Found:
        plant = load_spec(VOLTAGE_CART).plant
        flexing = (new_spec.flexing.Flexing("it rings", 60.0),)

    assert "'bandwidth: 10'" in new_spec.beyond_the_model(load_spec(CART), Found)[0]
    assert (
        "bandwidth" not in new_spec.beyond_the_model(load_spec(CART | {"bandwidth": 5}), Found)[0]
    )


def flight_record(path, start, parameters, knock=0.0, **flaws):
    """Ten seconds of a cart-pole that is 30% heavier than its controller thinks."""
    readings = []

    def sense(q, qd):
        readings.append([*q, *qd])
        return q, qd

    flaws |= {"mass_error": 0.3, "encoder_counts": 2048, "delay": 0.004}
    loop = Loop("cartpole", start, parameters, sense=sense, **flaws)
    loop.run(8).push([0, 0, knock, 0]).run(2)
    time, effort = 1.7e9 + 0.002 * np.arange(len(readings)), loop.commands
    table = np.column_stack([time, readings, effort, 100 * effort, 0 * time])
    table[700:703, 1:5] = np.nan
    states = [f"{kind}:{name}" for kind in ("position", "velocity") for name in ("slider", "hinge")]
    header = ",".join(["time", *states, "effort:slider", "command:slider", "mode"])
    return saved(path, table, header), loop


@pytest.mark.slow
def test_flight_records_are_fitted_together_though_one_ends_at_a_stop(cli, tmp_path):
    swing, _ = flight_record(tmp_path / "a.csv", HANGING, {"swing_up": True})
    fall, loop = flight_record(tmp_path / "b.csv", [0, 0.05, 0, 0], {"latch": True}, knock=8.0)
    assert loop.states[:, 0].max() > loop.design.plant.joint_limits[1, 0]
    spec = write(tmp_path / "spec.yaml", spec_of("cartpole"))
    assert cli("identify", spec, swing, fall, "-o", tmp_path / "new.yaml")[0] == 0
    found = load_spec(tmp_path / "new.yaml").plant
    true = 1.3 * loop.design.plant.linearisation.mass
    assert found.linearisation.mass == pytest.approx(true, rel=0.03)
    assert found.hardware.delay == pytest.approx(0.004, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("worn", [False, True])
def test_a_flight_record_of_mere_balancing_gives_no_spec(cli, tmp_path, worn):
    log, _ = flight_record(tmp_path / "a.csv", [0, 0.02, 0, 0], {}, worn=worn)
    spec = write(tmp_path / "spec.yaml", spec_of("cartpole"))
    code, printed = cli("identify", spec, log, "-o", tmp_path / "new.yaml")
    assert code == 1
    assert "add a log from 'record'" in printed
