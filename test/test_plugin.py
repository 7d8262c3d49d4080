"""The exported ros2_control package: its files, and all of its C++ that needs no ROS."""

import difflib
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from feed import Feed, Loop
from support import ROOT, cartpole_spec, quick, shipped, write
from typos import slips

from idapbc_ros._cli.main import main
from idapbc_ros._controller import plugin_export
from idapbc_ros._runtime.health import Health
from idapbc_ros._runtime.spelling import looks_like_ours

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
CAUTIOUS = {"swing_up": True, "latch": True, "sensor_check": True, "joints.hinge.offset": 0.02}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    assert main(["export", "desktop", "-o", str(folder), "--ros2-control"]) == 0
    return folder


@pytest.fixture(scope="module")
def driver(package):
    return built(package)


def built(package):
    build = {"cwd": package, "check": True}
    subprocess.run(["cc", "-std=c99", *STRICT, "-c", "src/law.c"], **build)
    sources = [ROOT / "test/plugin_driver.cpp", "law.o", "-Isrc", "-DIDAPBC_PACKAGE=tried"]
    subprocess.run(["c++", "-std=c++17", *STRICT, *sources, "-pthread", "-o", "driver"], **build)

    def run(lines, *arguments):
        text = "\n".join(lines)
        return subprocess.check_output(
            [package / "driver", *arguments], input=text, text=True
        ).split("\n")[:-1]

    return run


def sets(parameters):
    return [f"set {name} {type(value).__name__} {value}" for name, value in parameters.items()]


def step(q=(0, 0.05), qd=(0, 0), dt=0.002):
    return f"step {' '.join(repr(float(x)) for x in (*q, *qd, dt))}"


def test_it_is_a_colcon_package_whose_parts_agree(package):
    name = ElementTree.parse(package / "package.xml").findtext("name")
    library = ElementTree.parse(package / "plugin.xml").getroot()
    configuration = yaml.safe_load((package / "config/controllers.yaml").read_text())
    manager = configuration["controller_manager"]["ros__parameters"]
    assert (name, library.get("path")) == ("idapbc_desktop", name)
    assert manager["idapbc_controller"]["type"] == library.find("class").get("name")
    assert configuration["idapbc_controller"]["ros__parameters"]["latch"] is True
    cmake, depends = (
        (package / "CMakeLists.txt").read_text(),
        ElementTree.parse(package / "package.xml"),
    )
    sources = "".join(path.read_text() for path in (package / "src").glob("*pp"))
    for used in (each.text for each in depends.findall("depend") if each.text != "rcl_interfaces"):
        assert f"find_package({used} " in cmake
        assert f"#include <{used}/" in sources


def test_exporting_loses_nothing_and_refuses_what_cannot_work(cli, tmp_path):
    arguments = "export", "ballbeam", "--ros2-control", "-o", tmp_path
    write(own := tmp_path / "config/controllers.yaml", "mine")
    code, printed = cli(*arguments)
    assert (code, "kept" in printed, own.read_text(), cli(*arguments)[0]) == (0, True, "mine", 0)
    write(tmp_path / "package.xml", "<package/>")
    assert "another package" in cli(*arguments)[1]
    assert "small letters" in cli(*arguments, "--prefix", "class")[1]
    assert "thrusters" in cli("export", "pvtol", "--ros2-control", "-o", tmp_path / "b")[1]


def test_names_stay_text_in_the_tables(cli, tmp_path):
    name = '"}; #error\\ é'
    spec = cartpole_spec(tmp_path, ('"slider"', f"'{name}'"), actuated=[name])
    quick(spec).save(tmp_path / "c.json")
    assert cli("export", tmp_path / "c.json", "-o", tmp_path / "p", "--ros2-control")[0] == 0
    check = ["c++", "-std=c++17", "-fsyntax-only", "-DIDAPBC_PACKAGE=p", "-x", "c++"]
    assert (
        subprocess.run([*check, tmp_path / "p/src/settings.hpp"], capture_output=True).returncode
        == 0
    )


@pytest.mark.parametrize("release", [(), ("humble",)])
def test_it_commands_and_reports_as_the_node_does(driver, release):
    """Swing up, move the target, meet NaN, be reset, and rest, with no allocation in any update."""
    feed, loop = Feed("desktop", CAUTIOUS), Loop("desktop", [0, np.pi, 0, 0])
    health, machine = Health(feed.supervisor), feed.machine
    lines, expected = [*sets(CAUTIOUS), "start"], [""] * 5
    orders = {900: ("aim 0.2", lambda: machine.aim("motor", 0.2)), 1900: ("reset", machine.reset)}
    orders[3000] = "rest", machine.rest
    for count in range(4200):
        if count in orders:
            lines, expected = [*lines, orders[count][0]], [*expected, ""]
            orders[count][1]()
        q = loop.rig.sense()[:2] * (np.nan if 1700 < count < 1800 else 1)
        feed.send(list(q), [])
        loop.rig.advance(machine.command)
        lines.append(step(q, [np.nan] * 2))
        expected.append(float(machine.command[0]))
        if count % 150 == 149:
            lines.append("status")
            expected.append(health.status())
    seen = set()
    for answer, wanted in zip(driver(lines, *release), expected, strict=True):
        if isinstance(wanted, float):
            assert float(answer) == pytest.approx(wanted, abs=1e-6)
        elif wanted:
            level, message, *pairs = answer.split("|")
            values = dict(pair.split("=") for pair in pairs)
            assert (["OK", "WARN", "ERROR"][int(level)], message) == (wanted.level, wanted.message)
            assert list(values) == list(wanted.values)
            assert all(x == wanted.values[key] for key, x in values.items() if "time" not in key)
            seen.add(values["state"])
    assert seen >= {"swinging", "engaged", "latched", "lowering"}


def test_it_drives_a_two_wheeler_from_its_imu_as_the_runner_does(tmp_path):
    assert main(["export", "two_wheeler", "-o", str(tmp_path), "--ros2-control"]) == 0
    parameters = {"max_speed": 0.3, "sensor_check": True}
    loop, runner = (
        Loop("two_wheeler", [0, 0, 0.1, 0, 0, 0]),
        shipped("two_wheeler").start(parameters),
    )
    lines, expected = [*sets(parameters), "start"], []
    for count in range(700):
        q, qd, imu = loop.rig.read()
        imu[: 4 * (count > 200) + 6 * (count > 600)] = np.nan
        if count == 100:
            lines.append("drive 1 0.5")
            runner.drive(1, 0.5)
        loop.rig.advance(command := runner.step_imu(q, qd, imu, 0.002))
        lines.append(step(q, [*qd, *imu]))
        expected.append(command[0])
    *answers, status = filter(None, built(tmp_path)([*lines, "status"]))
    assert list(map(float, answers)) == pytest.approx(expected, abs=1e-6)
    assert (runner.odometry[0] > 0.05, expected[-1], runner.reason in status) == (True, 0, True)


def test_nan_states_and_a_stop_each_leave_the_safe_command(driver):
    safe, warm = {"motors.motor.safe_effort": 0.002, "motors.motor.sign": -1}, [step()] * 40
    answers = driver(
        [*sets(safe), "start", *warm, step((np.nan, 0)), *warm, "stop", step(), "status"]
    )
    volts = shipped("desktop").start(safe).step([np.nan] * 2, None, 0.002)[0]
    assert abs(float(answers[42]) - volts) > 0.1 < abs(float(answers[83]) - volts)
    assert [float(answers[43]), float(answers[84].split()[1]), float(answers[85])] == [volts] * 3
    assert "state=inactive" in answers[86]


def test_no_update_writes_after_a_stop_from_another_thread(driver):
    assert driver(["start", step(), "race"])[-1] == "1 40"


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (sets({"engage": "soft"}), "one of catchable, gentle"),
        (sets({"latch": 1}), "must be a bool"),
        (sets({"limit_margin": 0.9}), "from 0 to 0.4"),
        (sets({"state_timeout": np.nan}), "from 0.001 to 3600"),
        (sets({"joints.hinge.sign": 0.5}), "one of -1, 1"),
        (sets({"dryrun": True}), "did you mean 'dry_run'"),
        (sets({"dry_run_on": True}), "did you mean 'dry_run'"),
        (sets({"DRY_RUN": True}), "did you mean 'dry_run'"),
        (sets({"joints.hing.offset": 1}), "did you mean 'joints.hinge.offset'"),
        ([*sets({"bringup_check": True}), "start"], "needs the Python node"),
        ([*sets({"joints.hinge.target": 1}), "start"], "cyclic coordinate"),
        (["blind", "start"], "'hinge' no position"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_bad_setting_is_refused_by_name(driver, lines, cause):
    assert cause in driver(lines)[-1]


def test_ros2_controls_own_parameters_pass(driver):
    own = {"update_rate": 500, "is_async": False, "use_sim_time": True, "thread_priority": 50}
    assert driver(sets(own | {"state_timeout": 1})) == [""] * 5


def test_it_refuses_the_same_misspellings_as_the_node(driver):
    known = [
        each.name for each in plugin_export.parameters(shipped("desktop")._blueprint.design.plant)
    ]
    random = np.random.default_rng(0)
    names = {"joints.", "wheels.left.sign", "é", "dry_rün", "lätch"}
    for name in known:
        names |= {f"{name}_on", f"use_{name}", f"{name}_enabled", name.upper(), name[:-3]}
        for _ in range(12):
            name = str(random.choice(slips(name)))
            names.add(name)
    names = sorted(names - {"", *known})
    answers = driver(sets(dict.fromkeys(names, True)))
    refused = {name for name, answer in zip(names, answers, strict=True) if answer}
    assert refused == {name for name in names if looks_like_ours(name, known)}
    assert refused >= {name for name in names if difflib.get_close_matches(name, known, cutoff=0.8)}
    assert 100 < len(refused) < len(names) - 100
