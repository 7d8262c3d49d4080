"""Fitting a robot on two wheels, from logs of MuJoCo's contacts."""

import casadi as ca
import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support import quick, random_two_wheeler, shipped, spec_of, write

from benchmarks.wheel_fits import Pair, errors, fit, rough_spec, trial, true_spec
from idapbc_ros import InputError
from idapbc_ros._controller import storage
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._identification import wheel_logs
from idapbc_ros._identification.bag_logs import read_bag
from idapbc_ros._identification.logs import Layout, Log
from idapbc_ros._identification.on_wheels import RollingLumps, on_shafts
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._step import settings

STORE = get_typestore(Stores.ROS2_JAZZY)
WHEELS = ["left_wheel", "right_wheel"]


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def bag_of(path, names, rows, with_imu=True):
    """Rows have the time, two encoders, a gyro, an accelerometer and two commands."""
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        topics = {}
        for row in rows:
            nanoseconds = round(1e9 * (row[0] + 7))
            stamp = make("builtin_interfaces/Time", *divmod(nanoseconds, 10**9))
            header, none = make("std_msgs/Header", stamp, "imu_link"), np.full(9, -1.0)
            gyro, force = (make("geometry_msgs/Vector3", *x) for x in (row[3:6], row[6:9]))
            turn = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
            layout = make("std_msgs/MultiArrayLayout", [], 0)
            messages = {
                "/imu": make("sensor_msgs/Imu", header, turn, none, gyro, -none, force, -none),
                "/joint_states": make(
                    "sensor_msgs/JointState", header, names, row[1:3], row[:0], row[:0]
                ),
                "/commands": make("std_msgs/Float64MultiArray", layout, row[9:11]),
            }
            for order, (topic, message) in enumerate(list(messages.items())[not with_imu :]):
                kind = message.__msgtype__
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, kind, typestore=STORE)
                writer.write(topics[topic], nanoseconds + order, STORE.serialize_cdr(message, kind))
    return path


def tick(pair):
    """Return a bag's row, and then the true pitch."""
    time, pitch = pair.rig.time, pair.rig.physics.state[2]
    pair.tick()
    return [time, *pair.last[0], *pair.last[1][4:], *pair.machine.command, pitch]


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """The rows and the flight of four seconds of driving, and of a fall."""
    controller, folder = shipped("two_wheeler"), tmp_path_factory.mktemp("flight")
    pair = Pair(spec_of("two_wheeler"), controller, {"flight_folder": str(folder)}, play=0)
    recorder = FlightRecorder(pair.machine, storage.text_without_plan(controller._blueprint))
    rows = []
    while (time := pair.rig.time) < 4:
        pair.machine.steer(0.6 * np.sin(3 * time), 1.5 * np.cos(2 * time))
        rows.append(tick(pair))
    pair.machine.fault("switched off")
    rows += [tick(pair) for _ in range(250)]
    flight = recorder.save()
    recorder.close()
    return np.array(rows), flight


def layout_of(spec=None, **parameters):
    plant = load_spec(spec or spec_of("two_wheeler")).plant
    return Layout(on_shafts(plant), parameters=settings.resolve_all(plant, parameters))


@pytest.mark.parametrize("seed", range(3))
def test_the_sums_of_one_robot_move_another_as_its_own_plant_does(tmp_path, seed):
    spec = random_two_wheeler(seed, tmp_path)
    true = load_spec(spec | {"rotor_inertia": {"port": 0.002, "starboard": 0.002}}).plant
    text = (tmp_path / f"rolling{seed}.urdf").read_text().replace('<mass value="', '<mass value="1')
    other = load_spec(spec | {"robot": str(write(tmp_path / "other.urdf", text))}).plant
    lumps = RollingLumps(on_shafts(other).mechanism)
    sums = ca.SX(lumps.matrix @ np.append(lumps.values(true.mechanism), [0.002, 0.002, 0]))
    q, qd, u = ca.SX.sym("q", 3), ca.SX.sym("qd", 3), ca.SX.sym("u", 2)
    mass, potential, inputs = lumps.terms(q, sums)
    force = inputs @ u + lumps.turning(q, qd, sums) - ca.jtimes(mass @ qd, q, qd)
    force += ca.gradient(ca.bilin(mass, qd, qd) / 2 - potential, q)
    ours = ca.Function("ours", [q, qd, u], [ca.solve(mass, force)])
    for place, speed, effort in np.random.default_rng(seed).normal(0, 1, (5, 3, 3)):
        wanted = true.acceleration(place - true.equilibrium, speed, 0, effort[:2]).full()
        got = ours(true.gearing @ place, true.gearing @ speed, effort[:2]).full()
        assert got == pytest.approx(true.gearing @ wanted, rel=1e-7)


def test_a_bag_gives_the_true_pitch_in_any_units_and_a_wrong_sign_is_refused(drive, tmp_path):
    rows = drive[0][::4].copy()
    rows[:, 1] = -rows[:, 1] * 100 % 300
    rows[:, 3:6] = np.degrees(rows[:, 3:6])
    rows[:, 10] *= -50
    given = {"wheels.left_wheel.sign": -1, "wheels.left_wheel.scale": 0.01}
    given |= {"wheels.left_wheel.wrap": 300, "imu.gyro_scale": np.pi / 180}
    given |= {"motors.right_wheel.sign": -1, "motors.right_wheel.scale": 50}
    bag = bag_of(tmp_path / "bag", WHEELS, rows)
    log, up = read_bag(bag, layout_of(**given)), rows[:, 0] < 3.5
    assert np.ptp(rows[up, -1]) > 0.15
    assert np.abs(log.position[up, 2] - rows[up, -1]).max() < 0.01
    assert np.diff(log.position[:, :2], axis=0) == pytest.approx(
        np.diff(drive[0][::4, 1:3], axis=0)
    )
    assert log.effort == pytest.approx(drive[0][::4, 9:11])
    for wrong, cause in (
        ({"wheels.right_wheel.sign": -1}, "how it turns"),
        ({"imu.gyro_sign_x": -1}, "how it leans"),
        ({"imu.accelerometer_scale": 9.81}, "for gravity"),
    ):
        with pytest.raises(InputError, match=f"{cause}.*--params"):
            read_bag(bag, layout_of(**given | wrong))
    with pytest.raises(InputError, match="Imu to tell the pitch"):
        read_bag(bag_of(tmp_path / "blind", WHEELS, rows[:50], with_imu=False), layout_of())


def test_a_flight_gives_the_wheels_angles_for_as_long_as_the_robot_stands(drive):
    rows, flight = drive
    layout = layout_of()
    log = wheel_logs.while_standing(wheel_logs.read_csv(flight, layout), layout.plant)
    assert log.time[-1] == pytest.approx(3.5, abs=0.06)
    assert log.position[:, :2] == pytest.approx(rows[: len(log.time), 1:3], abs=1e-6)
    assert "motors were off" in log.notes[0]
    idle = Log("idle", log.time, log.position, 0 * log.effort)
    with pytest.raises(InputError, match="never balances"):
        wheel_logs.while_standing(idle, layout.plant)


@pytest.mark.parametrize("lag", [0.003, 0.011, 0.04])
def test_the_lag_of_velocity_drives_is_found_in_any_units(lag):
    drives = {name: {"command": "velocity"} for name in WHEELS}
    plant, random = layout_of(spec_of("two_wheeler", drives=drives)).plant, np.random.default_rng(0)
    time, waves = np.arange(0, 10, 0.002)[:, None, None], random.uniform(3, 40, (2, 8))
    commands = np.cos(waves * (time + 0.001)).sum(axis=2)
    angles = np.round((np.sin(waves * (time - lag)) / waves).sum(axis=2) / 0.003) * 0.003
    log = Log("run", time.ravel(), np.c_[angles, 0 * time.ravel()], 7 * commands, speeds=(0, 1))
    assert wheel_logs.speed_lag([log], plant)[0] == pytest.approx(lag, abs=3e-4)


def test_the_flags_for_wheels_are_refused_on_a_fixed_base(tmp_path):
    code, printed = fit(write(tmp_path / "cart.yaml", spec_of("cartpole")), "a.csv", "--imu", "imu")
    assert code == 2
    assert "are for a robot on 'wheels'" in printed


@pytest.mark.slow
def test_a_geared_robot_with_no_stated_rotor_is_fitted_from_its_log_and_its_bag(tmp_path):
    true = true_spec(1, tmp_path)
    plant, rough = load_spec(true).plant, rough_spec(true, tmp_path, 1)
    spec, log = write(tmp_path / "rough.yaml", rough), tmp_path / "log.csv"
    pair, rows = Pair(true, quick(rough), {"record": str(log), "record_time": 25}), []
    while not pair.machine.check.result and pair.rig.time < 30:
        rows.append(tick(pair))
    assert pair.machine.check.passed
    rows = np.array(rows)
    rows[:, 1] *= -1
    file = write(tmp_path / "rig.yaml", {"/**": {"ros__parameters": {"wheels.left.sign": -1}}})
    for arguments in ([bag_of(tmp_path / "bag", plant.inputs, rows), "--params", file], [log]):
        code, printed = fit(spec, *arguments)
        assert code == 0, printed
        assert "the wheels have play" in printed
        found = errors(plant, load_spec(tmp_path / "fitted.yaml").plant, printed)
        assert len(found) == 10, printed
        for name, (_, error, deviation) in found.items():
            assert abs(error) < 3 * deviation, name
        for name, share in {
            "centre of mass: above": 0.1,
            "each wheel: rotor": 0.15,
            "delay": 0.4,
        }.items():
            assert abs(found[name][1]) < share * found[name][0], name
    fitted = yaml.safe_load((tmp_path / "fitted.yaml").read_text())
    pair = Pair(true, quick(fitted | {"robot": str(tmp_path / "fitted.urdf")}), {})
    while pair.rig.time < 5:
        pair.machine.steer(0.5, 1)
        pair.tick()
    assert not pair.machine.last_trip
    assert pair.rig.physics.state[3:5] == pytest.approx([0.5, 1], rel=0.2)


@pytest.mark.slow
def test_a_tall_slow_robot_whose_rattle_is_much_of_its_motion_is_fitted(tmp_path):
    found = trial(4, tmp_path)
    assert len(found) == 10
    for name in ("centre of mass: above", "inertia about the axle", "each wheel: rotor"):
        assert abs(found[name][1]) < 0.1 * found[name][0], name
