"""The exported ros2_control package: its files, and all of its C++ that needs no ROS."""

import difflib
import json
import os
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from feed import Loop
from paths import message, move, point, smooth
from plugin_twin import SAVED, Twin, built, message_words, step, words
from support import cartpole_spec, quick, shipped, write
from typos import slips

from idapbc_ros import InputError
from idapbc_ros._cli.main import main
from idapbc_ros._controller import storage
from idapbc_ros._export import plugin_export
from idapbc_ros._host import reporting
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._host.goals import Goal
from idapbc_ros._identification.csv_logs import read_csv
from idapbc_ros._identification.logs import Layout
from idapbc_ros._step.settings import ON_HARDWARE
from idapbc_ros._step.spelling import looks_like_ours

CAUTIOUS = {"swing_up": True, "latch": True, "sensor_check": True, "joints.hinge.offset": 0.02}


def exported(name, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    assert main(["export", name, "-o", str(folder), "--ros2-control"]) == 0
    return folder


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    return exported("desktop", tmp_path_factory)


@pytest.fixture(scope="module")
def driver(package):
    return built(package)


@pytest.fixture(scope="module")
def wheeled_driver(tmp_path_factory):
    return built(exported("two_wheeler", tmp_path_factory))


def configure(parameters=None):
    return f"configure {words(parameters or {})}"


def change(parameters):
    return f"change {words(parameters)}"


def test_it_is_a_colcon_package_whose_parts_agree(package):
    name = ElementTree.parse(package / "package.xml").findtext("name")
    library = ElementTree.parse(package / "plugin.xml").getroot()
    configuration = yaml.safe_load((package / "config/controllers.yaml").read_text())
    manager = configuration["controller_manager"]["ros__parameters"]
    assert name == "idapbc_desktop"
    assert library.get("path") == name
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
    assert code == 0
    assert "kept" in printed
    assert own.read_text() == "mine"
    assert cli(*arguments)[0] == 0
    write(tmp_path / "package.xml", "<package/>")
    assert "another package" in cli(*arguments)[1]
    assert "small letters" in cli(*arguments, "--prefix", "class")[1]
    assert "thrusters" in cli("export", "pvtol", "--ros2-control", "-o", tmp_path / "b")[1]


def test_names_stay_text_in_the_tables(cli, tmp_path):
    name = '"}; #error\\ é'
    spec = cartpole_spec(
        tmp_path, ('"slider"', f"'{name}'"), actuated=[name], poses={name: {name: 0.5}}
    )
    quick(spec).save(tmp_path / "c.json")
    assert cli("export", tmp_path / "c.json", "-o", tmp_path / "p", "--ros2-control")[0] == 0
    check = ["c++", "-std=c++17", "-fsyntax-only", "-DIDAPBC_PACKAGE=p", "-x", "c++"]
    for header in ("settings.hpp", "tape.hpp"):
        assert (
            subprocess.run([*check, tmp_path / "p/src" / header], capture_output=True).returncode
            == 0
        )


@pytest.mark.parametrize("release", [(), ("humble",)])
def test_it_commands_and_reports_as_the_node_does(driver, release):
    """Swing up, move the target, meet NaN, be reset, and rest, with no allocation in any update."""
    twin, rig = Twin("desktop", CAUTIOUS), Loop("desktop", [0, np.pi, 0, 0]).rig
    twin.activate()
    orders = {900: lambda: twin.aim("motor", 0.2), 1900: twin.reset, 3000: twin.rest}
    for count in range(4200):
        if count in orders:
            orders[count]()
        q = [np.nan] * 2 if 1700 < count < 1800 else rig.sense()[:2]
        rig.advance(twin.step(q, [np.nan] * 2))
    twin.deactivate()
    twin.compare(driver, *release)
    assert twin.modes >= {"inactive", "swinging", "engaged", "latched", "lowering"}


@pytest.mark.parametrize(
    ("parameters", "period", "remark"),
    [({"dry_run": True}, 0.002, "engaged (dry run)"), ({}, 0.01, "too slowly: 100 Hz")],
)
def test_it_remarks_as_the_node_does(driver, parameters, period, remark):
    twin = Twin("desktop", parameters)
    twin.activate()
    for _ in range(200):
        twin.step([0, 0], [0, 0], period=period)
    twin.compare(driver)
    assert remark in twin.messages


def test_it_warns_of_trim_at_its_bound_as_the_node_does(driver):
    twin, rig = Twin("desktop", {}), Loop("desktop", [0] * 4).rig
    twin.activate()
    for count in range(2000):
        q, qd = np.split(rig.sense(), 2)
        slipped = np.array([0, min(1.2e-4 * count, 0.22)])
        rig.advance(twin.step(q + slipped, qd))
    twin.compare(driver)
    assert "trim has reached its bound for offset:hinge" in twin.messages


def test_it_logs_a_trip_that_is_over_before_the_next_report_as_the_node_does(driver):
    twin = Twin("desktop", {})
    twin.activate()
    for count in range(150):
        twin.step([0, 0], [0, 0], period=0.2 if count == 101 else 0.002)
    twin.compare(driver)
    assert "trip: timeout" in twin.messages


def test_it_warns_of_chatter_until_that_ends_as_the_node_does(driver):
    twin = Twin("desktop", {})
    twin.activate()
    for count in range(2000):
        twin.step([0, 0.12 * np.sin(2 * np.pi * 5 * count / 500) * (count < 1000)], [np.nan] * 2)
    twin.compare(driver)
    warnings = [status for status in twin.statuses if "chatters at 5 Hz" in status.message]
    assert {status.level for status in warnings} == {"WARN"}
    assert {status.values["state"] for status in warnings} == {"engaged"}
    assert "chatters at 5 Hz" in twin.log[-2]
    assert twin.log[-1] == "engaged"
    assert twin.statuses[-1].level == "OK"


def test_it_gives_the_rate_of_readings_that_repeat_as_the_node_does(driver):
    twin = Twin("desktop", {"dry_run": True})
    twin.activate()
    for count in range(600):
        time = count // 5 / 100
        twin.step([0.3 * np.sin(9 * time), 0.1 * np.sin(20 * time)], [np.nan] * 2)
    twin.compare(driver)
    status = twin.statuses[-1]
    assert float(status.values["measured_rate_hz"]) == pytest.approx(100, rel=0.05)
    assert int(status.values["repeat_count"]) > 200
    assert status.level == "WARN"
    assert "readings repeat" in status.message


def test_it_counts_glitches_repeats_and_bursts_across_activations_as_the_node_does(driver):
    twin = Twin("desktop", {"sensor_check": True, "dry_run": True})
    for _ in range(2):
        twin.activate()
        for count in range(200):
            twin.step([0, 0.3 * (count == 100)], [np.nan] * 2)
        for count in range(200):
            reached = 0.39 * np.sin(count // 5 / 39 * np.pi / 2) ** 2
            twin.step([reached, 0], [np.nan] * 2)
        for period in [0.0153, *[0.0001] * 7] * 10:
            twin.step([0.39, 0], [np.nan] * 2, period=period)
        twin.deactivate()
    twin.compare(driver)
    values = twin.statuses[-1].values
    assert values["glitch_count"] == "2"
    assert int(values["repeat_count"]) > 160
    assert values["burst_count"] == "20"


def test_it_drives_both_wheels_and_keeps_odometry_as_the_node_does(wheeled_driver):
    """With no velocities from the encoders, the measured speeds are not the estimated ones."""
    parameters = {"max_speed": 0.3, "sensor_check": True, "base_frame_id": "chassis"}
    twin, rig = Twin("two_wheeler", parameters), Loop("two_wheeler", [0, 0, 0.1, 0, 0, 0]).rig
    twin.activate()
    commands = []
    for count in range(700):
        q, qd, imu = rig.read()
        if count > 200:
            imu[:4] = qd[:] = np.nan
        if count > 600:
            imu[:] = np.nan
        if count == 100:
            twin.drive(1, 0.5)
        commands.append(twin.step(q, qd, imu))
        rig.advance(commands[-1])
    twin.compare(wheeled_driver)
    assert np.abs(np.diff(commands, axis=1)).max() > 1e-3
    assert twin.machine.values["odometry"][0] > 0.05
    assert list(commands[-1]) == [0, 0]
    assert "IMU" in twin.machine.last_trip


def test_odometry_and_trips_go_on_across_activations_and_end_with_cleanup(wheeled_driver):
    """The wheels turn steadily, so two like runs make an arc that is twice as long."""
    imu = [0, 0, 0, 1, 0, 0, 0.5, 0, 0, 9.81]
    steps = [step([0.004 * k, 0.008 * k], [2, 4], imu) for k in range(200)]
    late = step([0.4, 0.8], [2, 4], imu, period=1.0)
    run = ["activate", *steps[:100], late, *steps[100:], "deactivate"]
    lines = [configure(), *run, "tick 1", *run, "tick 2", "release", configure(), *run, "tick 3"]
    once, twice, anew = (x for x in wheeled_driver(lines) if isinstance(x, dict))
    first, second = (x["odometry"][3] for x in (once, twice))
    place, turn = complex(*first[:2]), complex(first[6], first[5]) ** 2
    assert abs(place) > 0.01
    assert abs(turn.imag) > 0.05
    assert complex(*second[:2]) == pytest.approx(place + turn * place)
    assert complex(second[6], second[5]) == pytest.approx(turn)
    assert anew["odometry"] == once["odometry"]
    assert [dict(x["values"])["trips"] for x in (once, twice, anew)] == ["1", "2", "1"]
    assert [dict(x["values"])["states"] for x in (once, twice, anew)] == ["201", "402", "201"]


@pytest.mark.parametrize(
    "parameters",
    [
        {"base_frame_id": "a/imu_link", "tf_frame_prefix": "/~/b/"},
        {"base_frame_id": "a/floor", "enable_odom_tf": False, "publish_rate": 10},
        {"enable_odom_tf": False, "pose_covariance_diagonal": [1, 2, 3, 4, 5, 6.5]},
        {"right_wheel_radius_multiplier": 1.1, "wheel_separation_multiplier": 0.9},
    ],
)
def test_its_frames_and_covariances_are_the_nodes(wheeled_driver, parameters):
    twin, rig = Twin("two_wheeler", parameters), Loop("two_wheeler", [0, 0, 0.1, 0, 0.5, 0]).rig
    for _ in range(2):
        twin.activate()
        for _ in range(60):
            rig.advance(twin.step(*rig.read()))
        twin.deactivate()
    twin.compare(wheeled_driver)
    assert len(twin.reports) == (4 if "publish_rate" in parameters else 12)


@pytest.mark.parametrize("value", [[1, 2], [0, 0, 0, 0, 0, -1], 0.5])
def test_it_refuses_a_covariance_in_the_nodes_words(wheeled_driver, value):
    given = {"pose_covariance_diagonal": value}
    with pytest.raises(InputError) as refusal:
        shipped("two_wheeler").start(given)
    assert wheeled_driver([configure(given)]) == [str(refusal.value).removesuffix(".0")]


def test_activated_again_it_stays_where_it_has_driven_to_as_the_node_does(wheeled_driver):
    twin, rig = Twin("two_wheeler", {}), Loop("two_wheeler", [0, 0, 0, 0, 0, 0]).rig
    for commanded in (400, 0):
        twin.activate()
        for count in range(commanded + 100):
            rig.advance(twin.step(*rig.read()))
            if count < commanded:
                twin.drive(0.3, 0.5)
        twin.deactivate()
    twin.compare(wheeled_driver)
    assert twin.machine.values["joint_target"][0] > 0.05


def test_both_wheels_get_their_own_safe_command(wheeled_driver):
    safe = {"motors.left_wheel.safe_effort": 0.01, "motors.right_wheel.safe_effort": -0.02}
    expected = shipped("two_wheeler").start(safe).step([np.nan] * 3, None, 0.002).tolist()
    assert expected[0] > 0 > expected[1]
    assert wheeled_driver([configure(safe), "activate", "deactivate"])[-1] == expected


def test_rest_is_refused_with_no_swing_up(wheeled_driver):
    success, message = wheeled_driver([configure(), "activate", "rest"])[-1]
    assert not success
    assert "no swing-up" in message


def test_cmd_vel_changes_type_only_when_no_publisher_has_ours(driver):
    plain, stamped = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
    looks = [
        ("0 std_msgs/msg/String", "kept", plain),
        (f"1 {plain} {stamped}", "kept", plain),
        (f"1.1 {stamped}", "kept", plain),
        (f"2 {stamped}", "changed", stamped),
        ("3", "kept", stamped),
        (f"4 {plain}", "changed", plain),
    ]
    answers = driver([f"publishers {seen}" for seen, _, _ in looks])
    for (seen, action, kind), (changed, is_stamped) in zip(looks, answers, strict=True):
        assert ("changed" if changed else "kept") == action, seen
        assert (stamped if is_stamped else plain) == kind, seen


@pytest.mark.parametrize("stop", ["deactivate", "release"])
def test_nan_states_and_a_stop_each_leave_the_safe_command(driver, stop):
    safe, warm = {"motors.motor.safe_effort": 0.002, "motors.motor.sign": -1}, [step()] * 40
    answers = driver([configure(safe), "activate", *warm, step((np.nan, 0)), *warm, stop, step()])
    volts = shipped("desktop").start(safe).step([np.nan] * 2, None, 0.002)[0]
    assert abs(answers[41][0] - volts) > 0.1
    assert answers[42] == [volts]
    assert abs(answers[82][0] - volts) > 0.1
    assert answers[83:] == [[volts], [volts]]


def test_no_update_writes_after_a_stop_from_another_thread(driver):
    ((driven, safe),) = driver(["race"])
    assert driven > 0
    assert safe == 40


@pytest.mark.parametrize(
    ("parameters", "claims"),
    [
        ({}, ["motor/voltage"]),
        ({"motors.motor.interface": "pwm"}, ["motor/pwm"]),
        ({"dry_run": True}, []),
    ],
)
def test_it_claims_each_drive_unless_the_run_is_dry(driver, parameters, claims):
    assert driver([configure(parameters), "claims"]) == ["", claims]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([configure({"engage": "soft"})], "one of catchable, gentle"),
        ([configure({"latch": 1})], "must be a bool"),
        ([configure({"latch": [1]})], "cannot be a list"),
        ([configure({"limit_margin": 0.9})], "from 0 to 0.4"),
        ([configure({"state_timeout": np.nan})], "from 0.001 to 3600"),
        ([configure({"joints.hinge.sign": 0.5})], "one of -1, 1"),
        ([configure({"dryrun": True})], "did you mean 'dry_run'"),
        ([configure({"dry_run_on": True})], "did you mean 'dry_run'"),
        ([configure({"DRY_RUN": True})], "did you mean 'dry_run'"),
        ([configure({"joints.hing.offset": 1})], "did you mean 'joints.hinge.offset'"),
        ([configure({"imu.scale": 0.01})], "imu.scale"),
        ([configure({"bringup_check": True})], "needs the Python node"),
        ([configure({"record": "a.csv"})], "needs the Python node"),
        ([configure({"joints.hinge.target": 1})], "'hinge' cannot be held at 1;"),
        ([configure(), "blind", "activate"], "'hinge' no position"),
        (["activate"], "not configured"),
        ([change({"limit_margin": 0.9})], "from 0 to 0.4"),
        ([configure(), change({"latch": True})], "only while the controller is unconfigured"),
        ([configure(), change({"dryrun": True})], "did you mean 'dry_run'"),
        ([configure(), change({"joints.hinge.target": 1})], "'hinge' cannot be held at 1;"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_bad_setting_is_refused_by_name(driver, lines, cause):
    assert cause in driver(lines)[-1]


def test_any_parameter_can_change_after_cleanup(driver):
    assert driver([configure(), "release", change({"latch": True})])[-1] == ""


def test_a_change_is_taken_whole_or_not_at_all_and_outlasts_an_activation(driver):
    def command_after(*lines):
        return driver([configure(), *lines, "activate", *[step()] * 100])[-1]

    target = {"joints.motor.target": 0.2}
    assert command_after(change(target)) != command_after()
    assert command_after(change(target | {"latch": True})) == command_after()


def test_ros2_controls_own_parameters_pass(driver):
    own = {"update_rate": 500, "is_async": False, "use_sim_time": True, "thread_priority": 50}
    assert driver([configure(own | {"state_timeout": 1}), change(own)]) == ["", ""]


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
    answers = driver([configure({name: True}) for name in names])
    refused = {name for name, answer in zip(names, answers, strict=True) if answer}
    assert refused == {name for name in names if looks_like_ours(name, known)}
    assert refused >= {name for name in names if difflib.get_close_matches(name, known, cutoff=0.8)}
    assert 100 < len(refused) < len(names) - 100


def test_it_does_not_engage_on_a_drivers_zeros_as_the_node_does_not(driver):
    twin = Twin("desktop", ON_HARDWARE | {"joints.hinge.offset": 0.03})
    rig = Loop("desktop", [0, 0.02, 0, 0]).rig
    twin.activate()
    blind = [twin.step([0, 0], [0, 0]) for _ in range(200)]
    for _ in range(1000):
        rig.advance(twin.step(*np.split(rig.sense() - [0, 0.03, 0, 0], 2)))
    twin.compare(driver)
    assert np.abs(blind).max() == 0
    assert "only ever read exactly 0" in twin.messages
    assert twin.machine.reason == "engaged"
    assert abs(rig.physics.state[1]) < 0.05


def test_it_reads_from_no_component_but_its_own(driver, wheeled_driver):
    own = ["motor/position", "motor/velocity", "hinge/position", "hinge/velocity"]
    imu = ["chip/orientation.w", "chip/angular_velocity.x", "chip/linear_acceleration.z"]
    others = ["board/temperature", "motor/effort", "door_hinge/position", "hinge/position_raw"]
    line = f"reads {' '.join([*own, *imu, *others, 'left_wheel/position'])}"
    assert driver([line]) == [own]
    assert wheeled_driver([line]) == [[*imu, "left_wheel/position"]]
    assert driver([line], "humble") == [line.split()[1:]]


def test_it_reads_and_writes_float32_and_reads_counts(driver):
    def commands(*types):
        steps = [step((0.125, 50), (0.25, 0))] * 40
        lines = [configure({"joints.hinge.scale": 1e-3}), *types, "activate", *steps]
        return driver(lines)[-1]

    names = ("motor/position float32", "motor/velocity float32", "hinge/position int32")
    (exact,) = commands()
    assert abs(exact) > 0.1
    assert commands(*(f"retype {name}" for name in names)) == [exact]
    assert commands("retype motor/voltage float32") == [float(np.float32(exact))]
    refusal = driver([configure(), "retype motor/voltage int32", "activate"])[-1]
    assert "'motor/voltage' must be a double or a float32" in refusal


def test_only_a_shutdown_waits_for_the_manager_to_write(driver):
    elsewhere = step().replace("step", "step_elsewhere")
    lines = [configure(), "activate", elsewhere, "deactivate", "sleeps", "finish", "sleeps"]
    *_, after_deactivating, _, after_finishing = driver(lines)
    assert after_deactivating == 0
    assert after_finishing > 0


def recording(folder, **more):
    return configure({"flight_folder": str(folder), "flight_time": 1, "latch": True} | more)


def flights(folder):
    return sorted(folder.glob("flight-*.csv"))


def table(file):
    return np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)


TRIP = [*[step()] * 40, step(period=0.2)]


@pytest.mark.parametrize("name", ["desktop", "two_wheeler"])
def test_its_flight_is_the_nodes(request, tmp_path, name):
    """Over two activations, with unusable states and two trips, and for longer than is kept."""
    given = {"flight_time": 1.0, "sensor_check": True, "limit_margin": 0.1, "engage": "gentle"}
    twin = Twin(name, given | {"flight_folder": str(tmp_path / "node")})
    twin.script[0] = (recording(tmp_path / "plugin", latch=False, **given), "")
    recorder = FlightRecorder(twin.machine, storage.text_without_plan(twin.machine.blueprint))
    plant = twin.machine.plant
    rig = Loop(name, [*[0.01] * plant.n, *[0] * plant.n]).rig
    for count in range(600):
        if count == 400:
            twin.script.append(("deactivate", twin.supervisor.deactivate("")))
        if count in (0, 400):
            twin.activate()
        q, qd, imu = rig.read()
        q = q * np.nan if count == 250 else q
        period = 0.2 if count in (380, 590) else 0.002
        twin.steps = min(twin.steps, 1)  # No tick, and so no file, until the end.
        rig.advance(twin.step(q, qd, () if imu is None else imu, period))
    recorder.close()
    driver = request.getfixturevalue("wheeled_driver" if plant.hardware.imu else "driver")
    twin.compare(driver, then=["finish"])
    (ours,), (nodes,) = flights(tmp_path / "plugin"), flights(tmp_path / "node")
    header = nodes.read_text().split("\n")[0]
    assert ours.read_text().split("\n")[0] == header
    untimed = [x not in ("waited", "compute_time") for x in header.split(",")]
    assert table(ours)[:, untimed] == pytest.approx(table(nodes)[:, untimed], abs=1e-6, nan_ok=True)
    assert table(ours)[:, header.split(",").index("trips")].max() == 2
    assert np.isnan(table(ours)).any()
    assert 0 < np.median(table(ours)[:, -1]) < 1
    notes = [json.loads(x.with_suffix(".json").read_text()) for x in (ours, nodes)]
    assert json.dumps(notes[0], sort_keys=True) == json.dumps(notes[1], sort_keys=True)
    assert "timeout" in notes[0]["trip"]


def test_a_saved_flight_is_a_log_for_identify(driver, tmp_path):
    angles = 0.03 * np.sin(np.arange(300) / 50)
    lines = [recording(tmp_path), "save", "activate", *(step((0, x)) for x in angles)]
    _, early, *_, (success, message), log = driver([*lines, "save", "finish"])
    (file,) = flights(tmp_path)
    assert early == [False, reporting.NO_FLIGHT]
    assert success
    assert message == f"writing {file}"
    assert log == [[False, f"{SAVED}{file}"]]
    assert json.loads(file.with_suffix(".json").read_text())["trip"] == ""
    read = read_csv(file, Layout(shipped("desktop")._blueprint.design.plant))
    assert read.position[:, 1] == pytest.approx(angles)


@pytest.mark.parametrize(
    ("later", "rows"), [([*[step()] * 250, "tick 1.01"], 291), (["tick 1.5"], 41)]
)
def test_a_trip_is_saved_once_after_half_a_second(driver, tmp_path, later, rows):
    lines = [recording(tmp_path), "activate", *TRIP, "tick 1", "tick 1.005", *later]
    driver([*lines, *[step()] * 9, "tick 9", "finish"])
    (file,) = flights(tmp_path)
    assert len(table(file)) == rows


def test_the_oldest_flights_make_room_and_other_files_stay(driver, tmp_path):
    names = [f"flight-2020010{day}-000000-000.csv" for day in (3, 2, 1)] + ["flight-mine.csv"]
    for age, name in enumerate(reversed(names)):
        os.utime(write(tmp_path / name, "x" * 400_000), (age, age))
    driver([recording(tmp_path, flight_disk=1), "activate", *TRIP, "finish"])
    assert [(tmp_path / name).exists() for name in names] == [True, True, False, True]
    assert sum(x.stat().st_size for x in tmp_path.glob("flight-2*")) <= 1e6
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("disk", "folder", "bound", "cause"),
    [
        ("full", "", 100, "No space left"),
        ("fine", "old/inside", 100, "Not a directory"),
        ("fine", "", 0.1, "more than flight_disk"),
    ],
)
def test_a_flight_that_cannot_be_written_is_logged_and_leaves_nothing(
    driver, tmp_path, disk, folder, bound, cause
):
    old = write(tmp_path / "old", "kept")
    steps = [step((0.01 * np.sin(k / 99), 0.01)) for k in range(2000)]
    lines = [recording(tmp_path / folder, flight_disk=bound, flight_time=10), f"disk {disk}"]
    ((is_error, text),) = driver([*lines, "activate", *steps, "save", "finish"])[-1]
    assert is_error
    assert cause in text
    assert list(tmp_path.iterdir()) == [old]


def test_commands_and_reports_go_on_while_the_disk_hangs(driver, tmp_path):
    run = ["activate", *[step()] * 40, "save", *[step()] * 1000, "tick 1", "save"]
    answers = driver([recording(tmp_path), "disk hangs", *run, "disk fine", "finish"])
    *_, command, report, refusal, _, log = answers
    assert abs(command[0]) > 0.1
    assert "message" in report
    assert refusal == [False, reporting.STILL_WRITING]
    assert log == [[False, f"{SAVED}{flights(tmp_path)[0]}"]]
    assert len(table(flights(tmp_path)[0])) == 40


@pytest.mark.parametrize(("home", "folder"), [("", ".ros/idapbc"), ("~/r", "r/idapbc")])
def test_its_default_folder_is_in_ros_home(driver, tmp_path, monkeypatch, home, folder):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("ROS_HOME", home)
    driver([configure(), "activate", *TRIP, "finish"])
    assert len(flights(tmp_path / folder)) == 1


def test_no_row_is_torn_by_an_update_during_its_copy(driver):
    ((seen, wrong),) = driver(["race_on_tape"])
    assert seen > 0
    assert wrong == 0


class Balancing(Twin):
    """A twin in closed loop, which has engaged."""

    def __init__(self, name="desktop", **parameters):
        super().__init__(name, parameters)
        plant = self.machine.plant
        self.rig = Loop(name, [*plant.equilibrium, *[0] * plant.n]).rig
        self.activate()
        self.run(0.1)

    def run(self, seconds):
        """Return the first joint's true position."""
        for _ in range(round(500 * seconds)):
            self.rig.advance(self.step(*np.split(self.rig.sense(), 2)))
        return self.rig.physics.state[0]

    def shown(self, key):
        return self.statuses[-1].values[key]


def test_it_moves_follows_and_stops_as_the_node_does(driver):
    twin = Balancing()
    twin.follow(move(motor=0.5))
    twin.run(0.1)
    assert twin.shown("moving") == "True"
    assert twin.run(1.9) == pytest.approx(0.5, abs=0.03)
    assert twin.shown("moving") == "False"
    twin.follow(smooth("motor", 0.5, -0.5, 2))
    assert twin.run(1.02) == pytest.approx(0, abs=0.08)
    twin.follow(message())
    assert -0.4 < twin.run(1.5) < 0
    twin.compare(driver)
    assert (twin.shown("trips"), twin.shown("refusals")) == ("0", "0")


def test_stamps_delay_a_start_and_drop_what_is_past(driver):
    twin = Balancing()
    twin.follow(smooth("motor", 0, 0.4, 2, stamp=twin.time + 0.5))
    twin.run(0.48)
    assert twin.machine.values["setpoint"][0] == 0
    assert twin.run(1.04) == pytest.approx(0.2, abs=0.05)
    twin.follow(smooth("motor", 0, 0.4, 2, stamp=twin.time - 1), Goal(1))
    twin.follow(smooth("motor", 0, 0.4, 2, stamp=twin.time - 2.5), Goal(2))
    twin.follow(move(twin.time - 2, motor=0), Goal(3))
    twin.run(0.9)
    assert twin.dispatcher.progress().seconds == pytest.approx(0.88, abs=0.02)
    assert twin.machine.values["setpoint"][0] == pytest.approx(0.4, abs=0.005)
    twin.follow(move(twin.time - 0.1, motor=0.1))
    twin.run(0.1)
    twin.compare(driver)
    assert twin.machine.values["joint_target"][0] == 0.1
    assert twin.outcomes == {
        1: (-1, reporting.REPLACED),
        2: (-3, "by its stamp, the trajectory ended 0.5 s ago"),
        3: (-3, "by its stamp, the trajectory ended 2 s ago"),
    }
    assert sum(line.startswith("refused an order") for line in twin.log) == 2


def test_a_bad_order_is_refused_with_its_cause_and_the_goal_goes_on(driver):
    def one(*lists):
        return message(["motor"], [point(1, *lists)])

    def timed(times):
        return message(["motor"], [point(time, [0]) for time in times])

    good = one([0.1])
    cases = [
        (one([np.nan]), {}, -1, "the positions of point 0 must be finite"),
        (one([0], [np.inf]), {}, -1, "the velocities of point 0 must be finite"),
        (one([]), {}, -1, "point 0 has 0 numbers as its positions, for 1 joint_names"),
        (one([0], [], [0, 0]), {}, -1, "has 2 numbers as its accelerations"),
        (move(arm=0), {}, -2, "unknown joint 'arm'; the joints are motor, hinge"),
        (message(["motor"] * 9, [point(0, [0] * 9)]), {}, -2, "'motor' is named twice"),
        (message([], [point(0, [])]), {}, -2, "joint_names is empty"),
        (timed([0, 2, 2]), {}, -1, "that of point 2 is 2 s"),
        (timed([-0.5, 1]), {}, -1, "that of point 0 is -0.5 s"),
        (timed([1, 4000]), {}, -1, "to at most 3600 s"),
        (timed(range(10_001)), {}, -1, "at most 10000 points, not 10001"),
        (smooth("motor", 0, 1.2, 0.2), {}, -1, "the path is refused at"),
        (move(1e9, motor=0), {}, -1, "is it by another clock?"),
        (message(), {}, -1, "at least one point"),
        (good, {"has_multi_dof": True}, -2, "multi_dof"),
        (good, {"path_tolerance": [("arm", 1, 0)]}, -2, "unknown joint 'arm'"),
        (good, {"goal_tolerance": [("motor", np.nan, 0)]}, -1, "not nan for 'motor'"),
        (good, {"goal_time_tolerance": -2}, -1, "not -2 for 'goal_time_tolerance'"),
    ]
    twin = Balancing()
    twin.follow(smooth("motor", 0, 0.3, 2), Goal(99))
    twin.run(0.02)
    for number, (bad, fields, code, cause) in enumerate(cases):
        twin.follow(bad, Goal(number, **fields))
        twin.run(0.08)
        assert twin.outcomes[number][0] == code, cause
        assert cause in twin.outcomes[number][1]
        assert cause in twin.shown("last_refusal")
        assert cause in twin.log[-1]
    assert twin.run(1.5) == pytest.approx(0.3, abs=0.03)
    twin.compare(driver)
    assert twin.outcomes[99] == (0, reporting.ARRIVED)


def knock(twin):
    twin.step([np.nan] * 2, [0, 0], period=0.2)


@pytest.mark.parametrize(
    ("fields", "event", "code", "text", "target"),
    [
        ({}, lambda twin: twin.cancel(1), 0, "cancelled", (0.05, 0.7)),
        ({}, lambda twin: twin.follow(message()), -1, "replaced", (0.05, 0.7)),
        ({}, lambda twin: twin.follow(move(motor=-1), Goal(2)), -1, "replaced", (-1, -1)),
        ({}, lambda twin: twin.aim("motor", 0.9), -1, "replaced", (0.9, 0.9)),
        ({}, knock, -4, "trip: timeout", (0.05, 0.7)),
        ({}, Twin.rest, -1, "coming to rest", (0, 1)),
        ({}, Twin.deactivate, -1, "deactivated", (0, 1)),
        ({"path_tolerance": [("motor", 1e-5, -1)]}, id, -4, "path tolerance is 1e-05", (0, 0.3)),
    ],
    ids=["cancel", "stop", "goal", "target", "trip", "rest", "deactivation", "tolerance"],
)
def test_a_goal_ends_early_as_in_the_node(driver, fields, event, code, text, target):
    twin = Balancing()
    twin.follow(smooth("motor", 0, 1, 2), Goal(1, **fields))
    twin.run(0.6)
    event(twin)
    if twin.machine.mode_name != "inactive":
        twin.run(0.1)
    twin.compare(driver)
    assert twin.outcomes[1][0] == code
    assert text in twin.outcomes[1][1]
    assert target[0] <= twin.machine.values["joint_target"][0] <= target[1]


def test_a_goal_must_be_reached_in_time_unless_its_tolerance_is_lifted(driver):
    twin = Balancing()
    tight, loose = [("motor", 1e-9, -1)], [("motor", -1, -1)]
    twin.follow(smooth("motor", 0, 0.1, 1), Goal(1, loose, tight, 0.2))
    twin.run(1.18)
    assert twin.outcomes == {}
    twin.run(0.1)
    twin.follow(move(motor=0), Goal(2, loose, loose))
    twin.run(0.1)
    assert 2 not in twin.outcomes
    twin.run(1.5)
    twin.compare(driver)
    assert twin.outcomes[1][0] == -5
    assert "its goal tolerance is 1e-09" in twin.outcomes[1][1]
    assert twin.outcomes[2] == (0, reporting.ARRIVED)


def test_no_order_outlasts_a_trip_or_reaches_a_robot_that_is_off(driver):
    twin = Balancing(latch=True)
    twin.follow(move(twin.time + 0.5, motor=1))
    knock(twin)
    twin.run(0.04)
    twin.follow(move(motor=1))
    twin.reset()
    twin.run(0.6)
    twin.compare(driver)
    assert twin.machine.values["joint_target"][0] == 0
    assert twin.shown("last_refusal").startswith("the robot is not balancing: timeout")


def test_a_target_from_the_topic_outlasts_an_activation(driver):
    def command_after(*lines):
        again = ["deactivate", "activate", *[step()] * 100]
        return driver([configure(), "activate", *[step((0, 0))] * 40, *lines, *again])[-1]

    moved = command_after(f"follow 0 {message_words(move(motor=0.2))}")
    assert moved == command_after(change({"joints.motor.target": 0.2}))
    assert moved != command_after()


def test_orders_wait_for_updates_and_none_is_lost(driver):
    changes = [change({"joints.motor.target": 0.01 * k}) for k in range(17)]
    *answers, _, last = driver([configure(), "activate", *changes, step(), changes[-1]])[2:]
    assert answers[:16] == [""] * 16
    assert "faster than the controller is updated" in answers[16]
    assert last == ""


def test_cmd_vel_takes_over_from_a_goal_as_in_the_node(wheeled_driver):
    twin, rig = Twin("two_wheeler", {}), Loop("two_wheeler", [0] * 6).rig
    twin.activate()
    for count in range(400):
        if count == 100:
            twin.follow(move(travel=2), Goal(1))
        if count == 300:
            twin.drive(0.1, 0)
        rig.advance(twin.step(*rig.read()))
    twin.compare(wheeled_driver)
    assert twin.outcomes == {1: (-1, reporting.REPLACED)}


@pytest.mark.slow
def test_a_target_that_has_given_way_is_no_demand(tmp_path_factory):
    driver, twin = built(exported("pendubot", tmp_path_factory)), Balancing("pendubot")
    shoulder, elbow = twin.machine.plant.joints
    up, straight = twin.machine.plant.equilibrium.tolist()
    twin.aim(shoulder, up + 0.2)
    twin.run(0.5)
    twin.aim(elbow, straight + 0.1)
    twin.run(0.5)
    twin.compare(driver)
    assert twin.machine.values["joint_target"] == pytest.approx(
        [up - 0.1, straight + 0.1], abs=1e-3
    )
    both = {f"joints.{shoulder}.target": up + 0.2, f"joints.{elbow}.target": straight + 0.1}
    assert "cannot be held" in driver([configure(), change(both)])[-1]


@pytest.mark.slow
def test_it_changes_pose_as_the_node_does(tmp_path_factory):
    driver = built(exported("double_cartpole", tmp_path_factory))
    twin = Balancing("double_cartpole", swing_up=True)
    twin.change({"pose": "ud", "joints.slider.target": 0.1})
    twin.run(7)
    twin.compare(driver)
    assert (twin.shown("pose"), twin.shown("state")) == ("ud", "engaged")
    assert np.cos(twin.rig.physics.state[1:3]) == pytest.approx([1, -1], abs=0.01)
    balancing, ud = [configure(), "activate", *[step([0] * 3, [0] * 3)] * 40], {"pose": "ud"}
    assert "swing_up is off" in driver([*balancing, change(ud)])[-1]
    assert "must be one of home" in driver([*balancing, change({"pose": "up"})])[-1]
    after = driver([*balancing, "deactivate", change(ud), "activate", "tick 1"])[-1]
    assert dict(after["values"])["pose"] == "ud"
