"""Flights of known failures in MuJoCo, and what ``idapbc explain`` makes of them."""

import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from feed import small_cart
from PIL import Image
from support import ROOT, quick, shipped, write

from benchmarks import failures
from benchmarks.random_robots import resized, untuned_controller
from idapbc_ros._controller import storage
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._diagnosis.explanation import explain
from idapbc_ros._diagnosis.flight import read_flight
from idapbc_ros._diagnosis.slices import Slices, Trace
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._host.machine import Machine
from idapbc_ros._reports import plotjuggler
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig, hanging


def shaken(design, gains, flaws):
    """Return three seconds of a falling, shaken robot, as sensors with ``gains`` see it."""
    rig, rows = Rig(design, np.array([0, 2.0, 0, 0]), flaws), []
    size = 1.5 if design.plant.hardware.drives[0].supply else 0.05 * design.plant.effort_limits[1]
    for _ in range(1500):
        command = np.ones(1) * size * np.cos(11 * rig.time)
        rows.append([rig.time, *gains[:2] * rig.sense()[:2], *command])
        rig.advance(gains[2] * command)
    time, position, command = np.hsplit(np.array(rows), [1, 3])
    return Trace(time[:, 0], position, command)


@pytest.mark.parametrize("name", ["cartpole", "furuta", "pendubot"])
def test_the_departures_and_their_slopes_agree_with_mujoco_and_finite_differences(name):
    design = shipped(name)._blueprint.design
    masses, lengths, gains = np.array([1.4, 0.8]), np.array([0.9, 1.3]), np.array([-2, 0.5, -0.7])
    true = replace(design, plant=resized(design.plant, masses, lengths))
    departures = Departures(design)
    slices = Slices(departures, shaken(true, gains, Flaws(delay=0.02)), np.zeros(2), 0.1)
    right = {"mass": np.log(masses), "length": np.log(lengths), "delay": 0.02}
    vector = departures.vector(scale=-np.log(np.abs(gains[:2])), gain=np.log(0.7), **right)
    signs, size = np.sign(gains), slices.measured.std(axis=(0, 1))
    assert (np.abs(slices.predicted(vector, signs) - slices.measured) / size).mean() < 0.03
    assert (np.abs(slices.predicted(0 * vector, signs) - slices.measured) / size).mean() > 0.2
    slopes = slices.slopes(vector, signs)
    for index, step in enumerate(1e-6 * np.eye(len(vector))):
        change = slices.predicted(vector + step, signs) - slices.predicted(vector - step, signs)
        assert slopes[..., index] == pytest.approx(
            change / 2e-6, abs=0.02 * np.abs(change).max() / 2e-6 + 1e-6
        )


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """A small Pendubot with encoders and a delay, which every one of the faults can fell."""
    return untuned_controller(8, tmp_path_factory.mktemp("robot"))


def first_finding(file):
    return explain(read_flight(file)).findings[0]


@pytest.mark.parametrize("cause", failures.CAUSES)
def test_each_cause_is_named_first(robot, tmp_path, cause):
    file = failures.failure(robot, cause, 800 + list(failures.CAUSES).index(cause), tmp_path)
    assert first_finding(file).cause == cause


@pytest.mark.slow
def test_on_random_robots_the_true_cause_is_mostly_first_and_seldom_denied(tmp_path):
    found = []
    for seed in range(500, 505):
        blueprint = untuned_controller(seed, tmp_path)
        if not failures.fly(failures.ordinary_scene(blueprint, seed), tmp_path):
            for index, cause in enumerate(failures.CAUSES):
                if file := failures.failure(blueprint, cause, 100 * seed + index, tmp_path):
                    found.append((cause, explain(read_flight(file)).findings[:1]))
    wrong = [(cause, first) for cause, first in found if [x.cause for x in first] != [cause]]
    assert len(found) >= 30
    assert len(wrong) <= 0.15 * len(found), wrong
    assert sum(x.likely for _, first in wrong for x in first) <= 0.05 * len(found), wrong


def number_in(text):
    return float(re.search(r"(?:to|about|delay:) (-?[\d.]+)", text)[1])


def test_the_advice_gives_the_right_number_for_the_parameters_in_use(robot, tmp_path):
    scene = failures.ordinary_scene(robot, 1)
    scene.parameters["joints.hinge.offset"] = 1.0
    scene.flaws = replace(scene.flaws, zero_error={"hinge": -0.7})
    scene.start[1] -= 0.3
    assert number_in(first_finding(failures.fly(scene, tmp_path)).advice) == pytest.approx(
        0.7, abs=0.03
    )
    scene = failures.ordinary_scene(robot, 2)
    scene.flaws = replace(scene.flaws, delay=0.06)
    assert number_in(first_finding(failures.fly(scene, tmp_path)).advice) == pytest.approx(
        0.06, abs=0.005
    )
    scene = failures.ordinary_scene(robot, 3)
    scene.parameters["motors.motor.sign"] = -1
    assert "set motors.motor.sign to 1" in first_finding(failures.fly(scene, tmp_path)).advice


def flown(blueprint, folder, start, seconds, parameters=(), plant=None, gains=(1, 1, 1)):
    """Return the flight of a run, saved half a second after any trip or else at its end."""
    design, gains = blueprint.design, np.array(gains)
    machine = Machine(blueprint, {"flight_folder": str(folder), "latch": True, **dict(parameters)})
    recorder = FlightRecorder(machine, storage.text_without_plan(blueprint))
    rig = Rig(replace(design, plant=plant or design.plant), np.array(start, float), Flaws())
    while rig.time < seconds:
        machine.step(gains[:2] * rig.sense()[:2], np.nan, 1 / design.rate, 1 / design.rate)
        rig.advance(gains[2] * machine.command)
        seconds = min(seconds, rig.time + 0.5) if machine.count("trips") else seconds
    file = recorder.save()
    recorder.close()
    return file


def test_a_swing_up_that_fails_on_a_wrong_model_is_explained(tmp_path):
    blueprint = shipped("furuta")._blueprint
    plant = resized(blueprint.design.plant, np.ones(2), np.array([1, 2.0]))
    file = flown(blueprint, tmp_path, hanging(blueprint), 6, {"swing_up": True}, plant)
    assert first_finding(file).cause == "model"


def test_a_reversed_encoder_on_a_velocity_drive_is_explained(tmp_path):
    spec = {"robot": str(ROOT / "test/robots/stepper_cart.urdf"), "actuated": ["slide"]}
    stepper = quick(
        spec | {"drives": {"slide": {"command": "velocity"}}, "effort_limits": {"slide": 10}}
    )
    file = flown(stepper._blueprint, tmp_path, [0, 0.03, 0, 0], 5, gains=(1, -1, 1))
    assert "set joints.pivot.sign to -1" in first_finding(file).advice


def test_a_motor_with_no_power_is_told_from_its_frozen_encoder(robot, tmp_path):
    scene = failures.ordinary_scene(robot, 4)
    scene.gains[2] = 0
    scene.plant = replace(scene.plant, dry=scene.plant.effort_limits[1] * scene.plant.driven)
    assert "'motor' gives next to no effort" in first_finding(failures.fly(scene, tmp_path)).summary
    scene = failures.ordinary_scene(robot, 4)
    scene.flaws = replace(scene.flaws, freeze={"motor": 0.1})
    assert "'motor' froze" in first_finding(failures.fly(scene, tmp_path)).summary


@pytest.fixture(scope="module")
def fall(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flights")
    return flown(small_cart()._blueprint, folder, [0, 0.03, 0, 0], 5, gains=(1, 1, -1))


def test_the_command_prints_the_cause_and_writes_a_plot_and_a_layout(cli, fall, tmp_path):
    code, printed = cli("explain", fall, "-o", tmp_path)
    assert code == 0
    assert "1. sign (likely): the motor 'slide' is reversed" in printed
    assert np.array(Image.open(tmp_path / f"{fall.stem}.png")).std() > 10
    layout = ElementTree.parse(tmp_path / f"{fall.stem}.xml")
    header = fall.read_text().partition("\n")[0].split(",")
    assert {curve.get("name") for curve in layout.iter("curve")} == set(header) - {"time", "trips"}
    assert layout.find(".//fileInfo").get("filename") == str(fall)
    assert layout.find(".//parameters").get("time_axis") == header[0]


def test_the_shipped_layout_is_the_cart_poles():
    layout = plotjuggler.layout(shipped("cartpole")._blueprint.design.plant)
    assert (ROOT / "config/plotjuggler.xml").read_text() == layout


@pytest.mark.parametrize(
    ("start", "parameters", "words"),
    [
        ([0, 0.05, 0, 0], {}, "no fault shows"),
        ([0, 3.0, 0, 0], {}, "cannot tell: the step did not drive"),
    ],
)
def test_it_names_no_cause_where_there_is_none(cli, tmp_path, start, parameters, words):
    file = flown(small_cart()._blueprint, tmp_path, start, 3, parameters)
    assert words in cli("explain", file, "-o", tmp_path)[1]


def test_it_is_not_sure_of_motion_that_no_one_fault_explains(cli, tmp_path):
    blueprint = small_cart()._blueprint
    file = flown(blueprint, tmp_path, [0, 0.01, 0, 0], 5, gains=(-3, 1, 0.3))
    printed = cli("explain", file, "-o", tmp_path)[1]
    assert "cannot tell" in printed
    assert "(likely)" not in printed


def copy_of(fall, folder, table=lambda text: text, notes=lambda text: text):
    write(folder / "f.json", notes(fall.with_suffix(".json").read_text()))
    return write(folder / "f.csv", table(fall.read_text()))


@pytest.mark.parametrize(
    "table",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text[:-40],
    ],
    ids=["from Windows", "from a spreadsheet", "cut short"],
)
def test_a_flight_that_was_saved_again_gives_the_same_cause(cli, fall, tmp_path, table):
    file = copy_of(fall, tmp_path, table)
    assert "(likely): the motor 'slide' is reversed" in cli("explain", file, "-o", tmp_path)[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"notes": lambda text: text[:500]}, "f.json is damaged or cut short"),
        ({"notes": lambda text: "[]"}, "not from the flight recorder"),
        ({"notes": lambda text: text.replace('"rate": 500', '"rate": 400')}, "checksum"),
        (
            {
                "notes": lambda text: json.dumps(
                    json.loads(text) | {"parameters": {"joints.slide.sign": 2}}
                )
            },
            "joints.slide.sign",
        ),
        ({"table": lambda text: text.replace("command:", "other:")}, "command:slide"),
        ({"table": lambda text: text.partition("\n")[0] + "\n"}, "only 0 rows"),
    ],
)
def test_a_damaged_flight_is_refused_by_its_cause(cli, fall, tmp_path, change, words):
    code, printed = cli("explain", copy_of(fall, tmp_path, **change), "-o", tmp_path / "out")
    assert words in printed
    assert code == 2
    assert not (tmp_path / "out").exists()


def test_a_log_with_no_notes_beside_it_is_refused(cli, tmp_path):
    assert "log.json is missing" in cli("explain", write(tmp_path / "log.csv", "time\n"))[1]
    assert "does not exist" in cli("explain", tmp_path / "absent.csv")[1]
