"""Both nodes as real processes, over DDS."""

import os
import re
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from dds import PATIENCE
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from PIL import Image
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger
from support import ROOT, quick, shipped, spec_of, write

from idapbc_ros._ros.imu_messages import message_of
from idapbc_ros._ros.plans import LAUNCHERS
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig


def law(q=(0, 0.05), qd=(0, 0)):
    return pytest.approx(shipped("cartpole").effort(q, qd).tolist())


def set_parameter(probe, name, value):
    change = Parameter(name, value=value).to_parameter_msg()
    return probe.call(SetParameters, "set_parameters", parameters=[change]).results[0]


def test_it_answers_by_name_publishes_its_energy_and_falls_silent_safely(probe):
    energy = probe.listen(Float64, "idapbc_controller/energy")
    probe.start(state_timeout=1)
    probe.engage()
    assert probe.last() == law()
    probe.until(lambda: energy, probe.send)
    assert energy[-1].data == pytest.approx(shipped("cartpole").energy([0, 0.05], [0, 0]))
    probe.until(
        lambda: probe.last() == law((0.2, 0.01), (0.1, 0.3)),
        lambda: probe.send((0.01, 9.0, 0.2), (0.3, 9.0, 0.1), ("hinge", "other", "slider")),
    )
    # A slow start can report silence too, so earlier reports must not count.
    probe.until(lambda: "engaged" in probe.status().message, probe.send)
    probe.reports.clear()
    probe.until(lambda: probe.last() == [0] and probe.says("no usable joint state"))
    assert probe.status().level == DiagnosticStatus.ERROR
    assert probe.status().name == "idapbc_controller: control"
    keys = {pair.key for pair in probe.status().values}
    assert {"state", "measured_rate_hz", "compute_time_mean_us", "saturation_count"} <= keys
    probe.engage()
    probe.until(
        lambda: probe.last() == [0] and probe.says("'hinge' is nan"),
        lambda: probe.send((0.0, np.nan)),
    )
    assert np.isfinite([command.data for command in probe.commands]).all()
    probe.until(lambda: probe.says("too slowly: 100 Hz"), lambda: probe.send(step=0.01))


@pytest.mark.parametrize(
    ("number", "busy"),
    [
        (signal.SIGINT, True),
        (signal.SIGINT, False),
        (signal.SIGTERM, True),
        (signal.SIGQUIT, True),
        (signal.SIGTSTP, True),
        (signal.SIGSEGV, False),
    ],
)
def test_a_signal_ends_in_zero_and_a_clean_exit(probe, number, busy):
    process = probe.start(state_timeout=1000)
    probe.engage()
    process.send_signal(number)
    probe.until(
        lambda: process.poll() is not None and probe.last() == [0],
        probe.send if busy else lambda: None,
    )
    # A listener at best effort can lose one message, so the last is repeated.
    probe.until(lambda: [list(each.data) for each in probe.commands[-4:]] == [[0]] * 4)
    output = process.stdout.read()
    assert process.returncode == 0
    assert "Traceback" not in output
    assert number.name in output


def test_the_lifecycle(probe):
    def change(transition):
        return probe.call(ChangeState, "change_state", transition=Transition(id=transition)).success

    probe.start(autostart=False, controller="absent.json", state_timeout=1000)
    assert not change(Transition.TRANSITION_CONFIGURE)
    assert set_parameter(probe, "controller", "cartpole").successful
    for _ in range(2):
        assert change(Transition.TRANSITION_CONFIGURE)
        probe.commands.clear()
        probe.spin(0.3, probe.send)
        assert not probe.commands
        assert change(Transition.TRANSITION_ACTIVATE)
        probe.engage()
        assert change(Transition.TRANSITION_DEACTIVATE)
        probe.until(lambda: probe.last() == [0] and probe.says("deactivated"), probe.send)
        assert change(Transition.TRANSITION_CLEANUP)


def test_latch_reset_target_and_parameters(probe):
    probe.start(latch=True, state_timeout=1000, target_speed=1)
    probe.engage()
    probe.until(lambda: probe.says("fell"), lambda: probe.send((0.0, 3.0)))
    probe.spin(0.3, probe.send)
    assert probe.last() == [0]
    assert probe.call(Trigger, "reset").success
    probe.engage()
    assert set_parameter(probe, "joints.slider.target", 0.3).successful
    probe.until(lambda: probe.last() == law((-0.3, 0.05)), probe.send)
    assert "dynamics depend" in set_parameter(probe, "joints.hinge.target", 0.1).reason
    assert "unconfigured" in set_parameter(probe, "latch", False).reason
    (described,) = probe.call(
        DescribeParameters, "describe_parameters", names=["state_timeout"]
    ).descriptors
    assert described.description != ""
    assert described.floating_point_range[0].from_value == 0.001


def test_a_trip_is_logged_even_if_the_node_engages_again_at_once(probe):
    process = probe.start(state_timeout=1000)
    probe.engage()
    probe.spin(0.1, probe.send)
    for step in (-0.05, 0.002, 0.002):
        probe.send(step=step)
        time.sleep(0.003)
    probe.until(
        lambda: any(pair.key == "trips" and pair.value == "1" for pair in probe.status().values),
        probe.send,
    )
    probe.spin(0.1, probe.send)
    process.terminate()
    assert "the stamps went back" in process.communicate(timeout=PATIENCE)[0]


def test_one_topic_for_each_joint(probe):
    received = probe.listen(Float64, "effort/slider")
    probe.start(output="joints", state_timeout=1000, **{"motors.slider.sign": -1})
    probe.until(lambda: received, probe.send)
    assert [-received[-1].data] == law()


def test_a_dry_run_shows_everything_and_drives_nothing(probe):
    shown = probe.listen(Float64MultiArray, "idapbc_controller/effort")
    seen = probe.listen(JointState, "idapbc_controller/state")
    process = probe.start(dry_run=True, state_timeout=1000)
    probe.until(lambda: shown and seen and probe.says("dry run"), probe.send)
    assert list(shown[-1].data) == law()
    probe.until(lambda: abs(seen[-1].position[1]) > 3, lambda: probe.send((0.0, 0.05 + np.pi)))
    process.terminate()
    probe.until(lambda: process.poll() is not None)
    assert not probe.commands


@pytest.mark.parametrize("launched", [True, False])
def test_no_parameter_file_can_undo_a_dry_run(probe, tmp_path, launched):
    section = "{ros__parameters: {dry_run: false, joints: {hinge: {offset: 1e-2}}}}"
    text = f"/**: {section}\r\n{probe.namespace}/idapbc_controller: {section}\r\n"
    file = write(tmp_path / "rig.yaml", text.encode("utf-16" if launched else "utf-8"))
    shown = probe.listen(Float64MultiArray, "idapbc_controller/effort")
    if launched:
        arguments = {"robot": "cartpole", "hardware_plugin": "a/B", "state_timeout": "1000"}
        arguments |= {"params_file": str(file), "dry_run": "true"}
        node = LAUNCHERS["hardware"].plan(arguments, tmp_path).processes[0]
        probe.start(files=node.files(tmp_path / "node.yaml"))
    else:
        probe.start(files=[file], dry_run=True, state_timeout=1000)
    probe.until(lambda: shown and shown[-1].data[0] and probe.reports, probe.send)
    assert list(shown[-1].data) == law((0, 0.06))
    assert not probe.commands


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"controller": "absent.json"}, "does not exist"),
        ({"state_timeout": -1.0}, "state_timeout must be from"),
        ({"record": "'false'"}, "record must name a file"),
        ({"dry_run_on": True}, "did you mean 'dry_run'"),
        ({"dryrun": True}, "did you mean 'dry_run'"),
        ({"joints.hing.sign": -1}, "did you mean 'joints.hinge.sign'"),
    ],
)
def test_a_bad_start_names_its_cause(probe, parameters, cause):
    process = probe.start(**parameters)
    output = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == 2, output
    assert cause in output
    assert "Traceback" not in output


def test_the_simulator_holds_the_robot_until_a_command_and_a_push_swings_the_pole(probe):
    seen = probe.listen(JointState, "joint_states")
    probe.start("simulator_node", tilt=0, **{"joints.hinge.start": 3.0})
    probe.until(lambda: len(seen) > 300)
    assert list(seen[-1].position) == [0, 3.0]
    push = probe.node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    probe.until(
        lambda: seen[-1].position[0] > 0.3, lambda: push.publish(Float64MultiArray(data=[10.0]))
    )
    assert seen[-1].position[1] > 3.3


def final_error(probe, name, controller=None, **parameters):
    probe.start(controller=name, state_timeout=30, latch=True, **(controller or {}))
    simulator = probe.start("simulator_node", controller=name, duration=5, **parameters)
    output = simulator.communicate(timeout=3 * PATIENCE)[0]
    found = re.search(r"within ([\d.]+)%", output)
    assert simulator.returncode == (found is None), output
    return float(found[1]) if found else np.inf


@pytest.mark.parametrize(
    ("name", "mass_error"),
    [("cartpole", 0.1), ("furuta", -0.1), pytest.param("furuta", 0.1, marks=pytest.mark.slow)],
)
def test_it_balances_with_delay_coarse_encoders_losses_and_wrong_masses(probe, name, mass_error):
    flaws = {"delay": 0.004, "encoder_counts": 4096, "publish_velocity": False, "loss": 0.05}
    assert final_error(probe, name, lockstep=True, mass_error=mass_error, **flaws) < 5


def test_a_pendulum_lifted_by_hand_is_caught(probe):
    rig = Rig(shipped("furuta")._blueprint.design, np.zeros(4), Flaws(delay=0.004))
    probe.start(controller="furuta", state_timeout=30, latch=True)

    def exchange():
        q, qd = np.split(rig.sense(), 2)
        probe.commands.clear()
        probe.send(q.tolist(), qd.tolist(), ("motor", "hinge"))
        end = time.monotonic() + 1
        while not probe.commands and time.monotonic() < end:
            probe.executor.spin_once(0.01)
        return probe.last()

    for angle in np.arange(3.1, 0, -0.002):
        rig.physics.state = np.array([0, angle, 0, -1])
        if (command := exchange()) not in (None, [0]):
            break
    assert 0.1 < angle < 0.8
    for _ in range(1000):
        rig.advance(np.array(command))
        command = exchange() or command
    assert np.abs(rig.physics.state).max() < 0.05


def test_a_desktop_rig_with_all_its_flaws_balances_and_reports_its_zero(probe):
    flaws = {"publish_velocity": False, "joints.hinge.zero_error": 0.03, "lockstep": True}
    probe.start(controller="desktop", state_timeout=30, latch=True, sensor_check=True)
    simulator = probe.start("simulator_node", controller="desktop", duration=8, **flaws)
    assert "balanced" in simulator.communicate(timeout=3 * PATIENCE)[0]
    probe.reports.clear()
    probe.spin(1.2)
    values = {pair.key: pair.value for pair in probe.status().values}
    assert float(values["offset:hinge"]) == pytest.approx(0.03, abs=0.004)
    assert float(values["suggested joints.hinge.offset"]) == pytest.approx(-0.03, abs=0.004)
    assert values["state"] == "engaged"
    assert values["trips"] == "0"


def test_a_two_wheeler_drives_a_circle_and_stops_when_commands_do(probe):
    odometry = probe.listen(Odometry, "odom")
    probe.start(controller="two_wheeler", state_timeout=1, latch=True)
    rig = {"lockstep": True, "publish_orientation": False, "gyro_bias": 0.01}
    probe.start("simulator_node", controller="two_wheeler", **rig)

    def now():
        return odometry[-1].header.stamp.sec + 1e-9 * odometry[-1].header.stamp.nanosec

    def speeds():
        return [odometry[-1].twist.twist.linear.x, odometry[-1].twist.twist.angular.z]

    probe.until(lambda: odometry)
    commands, message = probe.node.create_publisher(TwistStamped, "cmd_vel", 1), TwistStamped()
    message.twist.linear.x, message.twist.angular.z = 0.5, 2.0
    probe.until(lambda: speeds()[0] > 0.3, lambda: commands.publish(message))
    for seconds in (1.5, 2):
        end, first = now() + seconds, len(odometry)
        probe.until(lambda: now() > end, lambda: commands.publish(message))  # noqa: B023
    places = np.array(
        [(m.pose.pose.position.x, m.pose.pose.position.y, 1) for m in odometry[first:]]
    )
    x, y, rest = np.linalg.lstsq(places, (places[:, :2] ** 2).sum(axis=1), rcond=None)[0]
    assert np.sqrt(rest + (x * x + y * y) / 4) == pytest.approx(0.25, rel=0.1)
    assert speeds() == pytest.approx([0.5, 2.0], rel=0.1)
    probe.until(lambda: np.abs(speeds()).max() < 0.05)


def test_a_silent_imu_trips_the_node(probe):
    """The states are fixed: a simulated robot can trip on its spinning wheels before a second."""
    publisher = probe.node.create_publisher(Imu, "imu", 10)
    leaning = message_of([0.0, 0.01, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 9.81], "imu_link", True)

    def send_wheels():
        probe.send((0.0, 0.0), names=("left_wheel", "right_wheel"), step=0.02)

    def send_both():
        publisher.publish(leaning)
        send_wheels()

    probe.start(controller="two_wheeler", state_timeout=1)
    probe.until(
        lambda: any(probe.last() or []) and probe.reports and "engaged" in probe.status().message,
        send_both,
    )
    probe.reports.clear()
    probe.until(lambda: probe.last() == [0, 0] and probe.says("no IMU reading"), send_wheels)


def test_a_velocity_ramps_down_when_the_node_is_stopped(probe, tmp_path):
    spec = spec_of("cartpole", drives={"slider": {"command": "velocity"}})
    quick(spec).save(tmp_path / "c.json")
    process = probe.start(controller=tmp_path / "c.json", state_timeout=1000)
    probe.until(lambda: (probe.last() or [0])[0] > 1, probe.send)
    process.terminate()
    probe.until(lambda: process.poll() is not None and probe.last() == [0])
    speeds = np.array([command.data[0] for command in probe.commands])
    assert len(set(speeds[speeds.argmax() :])) > 3


def test_it_swings_up_from_hanging_and_comes_to_rest_when_asked(probe):
    states = probe.listen(JointState, "idapbc_controller/state")
    probe.start(controller="furuta", swing_up=True, state_timeout=30, latch=True)
    probe.until(lambda: probe.reports)
    probe.start("simulator_node", controller="furuta", hanging=True, lockstep=True)
    probe.until(lambda: probe.says("engaged"))
    assert probe.call(Trigger, "rest").success
    probe.until(lambda: probe.says("at rest") and probe.last() == [0])
    assert np.cos(states[-1].position[1]) < -0.98
    assert probe.status().level == DiagnosticStatus.OK


def test_it_records_a_log_of_the_hanging_robot(probe, tmp_path):
    probe.start(record=tmp_path / "log.csv", record_time=2, state_timeout=30)
    probe.start("simulator_node", hanging=True, lockstep=True)
    probe.until(lambda: probe.says("recorded 2 s") and probe.last() == [0])
    log = np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1)
    assert len(log) >= 1000
    assert np.ptp(log[:, 2]) > 0.01


@pytest.mark.parametrize("interrupted", [True, False])
def test_a_recording_that_cannot_be_written_ends_in_zero(probe, tmp_path, interrupted):
    """A limit on the size of the node's files stands in for a full disk."""
    process = probe.start(record=tmp_path / "log.csv", state_timeout=1000)
    places = iter(np.arange(0.0, 1.0, 1e-5))

    def send():
        probe.send((next(places), np.pi))

    probe.until(lambda: probe.last() not in (None, [0]), send)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))
    if not interrupted:
        probe.until(lambda: probe.says("log.csv: File too large") and probe.last() == [0], send)
    process.send_signal(signal.SIGINT)
    probe.until(lambda: process.poll() is not None)
    probe.spin(0.2)
    assert probe.last() == [0]
    assert process.returncode == 0
    assert "log.csv: File too large" in process.stdout.read()


def test_a_trip_and_a_call_save_a_flight_and_a_full_disk_stops_no_command(probe, tmp_path):
    process = probe.start(state_timeout=1000, flight_folder=tmp_path, brake_time=0)
    probe.engage()
    reply = probe.call(Trigger, "save_flight")
    assert reply.success
    probe.until(lambda: os.path.exists(reply.message.removeprefix("writing ")))
    probe.until(lambda: len(list(tmp_path.glob("*.json"))) == 2, lambda: probe.send((0.0, 3.0)))
    assert "the robot fell" in max(tmp_path.glob("*.json")).read_text()
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))
    probe.until(lambda: probe.call(Trigger, "save_flight").success)
    probe.engage()
    process.send_signal(signal.SIGINT)
    probe.until(lambda: process.poll() is not None)
    assert "could not be saved" in process.stdout.read()
    assert len(list(tmp_path.iterdir())) == 4


def test_it_balances_in_real_time(probe):
    assert final_error(probe, "cartpole") < 2


def test_a_reversed_motor_makes_the_simulator_report_a_fall(probe):
    assert final_error(probe, "furuta", {"motors.motor.sign": -1}, lockstep=True) == np.inf


def demo(folder, *arguments):
    command = [sys.executable, "-m", "idapbc_ros", "demo", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=3 * PATIENCE)


def assert_the_demo_balances(folder, robot):
    done = demo(folder, robot)
    assert done.returncode == 0, done
    assert "balanced" in done.stdout
    assert "100%" in done.stderr
    assert Image.open(next(folder.rglob("*.gif"))).n_frames > 20
    assert Image.open(next(folder.rglob("*.png"))).width > 500


def test_the_demo(tmp_path):
    assert_the_demo_balances(tmp_path, ROOT / "config/cartpole.yaml")
    angles = np.loadtxt(next(tmp_path.rglob("*.csv")), delimiter=",", skiprows=1)[:, 2]
    sides = np.sign(np.cos(angles)[np.abs(np.cos(angles)) > 0.9])
    assert sides[0] == -1
    assert sides[-1] == 1
    assert np.count_nonzero(np.diff(sides)) >= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "robot",
    [
        "ballbeam",
        "cartpole_closed_form",
        "furuta",
        "pendubot",
        "pvtol",
        "two_wheeler",
        "wheel_closed_form",
    ],
)
def test_the_demo_of_other_robots(tmp_path, robot):
    assert_the_demo_balances(tmp_path, robot)


def test_the_demo_fails_when_the_robot_falls_and_lets_its_node_exit(tmp_path, monkeypatch):
    farewell = "import atexit, sys; atexit.register(print, *sys.orig_argv[3:4], 'exits')"
    write(tmp_path / "sitecustomize.py", farewell)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    done = demo(tmp_path, "furuta", "--tilt", "0.99")
    assert done.returncode == 1, done
    assert "fell" in done.stdout
    assert "controller_node exits" in done.stdout
