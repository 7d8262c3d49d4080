"""serial.launch.py's processes over DDS, with the real firmware behind a pseudo-terminal."""

import errno
import os
import select
import shutil
import signal
import subprocess
import sys
import threading
import time
import tty
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import serial
import yaml
from calibrating import Calibrating
from dds import PATIENCE
from diagnostic_msgs.msg import DiagnosticStatus
from firmware import WAITS, build, layout_of, library
from frame_tree import chained, poses_in
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from paths import move, smooth
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu, JointState
from std_srvs.srv import Trigger
from support import needs, shipped, write

from benchmarks.emulator import QEMU
from benchmarks.miswired import OwnedRig, Wiring
from idapbc_ros import Controller, InputError
from idapbc_ros._link import greeting
from idapbc_ros._link.frames import Reader
from idapbc_ros._link.layout import Kind
from idapbc_ros._link.mirror import Mirror
from idapbc_ros._link.port import Port
from idapbc_ros._link.stamps import seconds_between
from idapbc_ros._ros.plans import LAUNCHERS
from idapbc_ros._ros.plumbing import LATCHED
from idapbc_ros._simulation.flaws import Flaws

TILTED, HANGING = [0, 0.03, 0, 0], [0, np.pi, 0, 0]
MODULES = {"idapbc_controller": "controller_node", "idapbc_serial_bridge": "bridge_node"}
# The seconds by which the board's clock may run ahead of the stamp in each kind of answer.
LEADS = {Kind.COMMAND: 0.001, Kind.ORDER: 0.005, Kind.START_STEP: 0.005}


class Cable(threading.Thread):
    """Joins a board to a port. Its clock waits for answers, so a slow machine changes nothing."""

    def __init__(self, board, path):
        super().__init__(daemon=True)
        self.board, self.path, self.lock, self.ended = board, path, threading.Lock(), False
        self.reader, self.last_answer, self.quiet_since = Reader(), None, None
        self.plug_in()
        self.start()

    def plug_in(self):
        with self.lock:
            self.ours, self.theirs = os.openpty()
            tty.setraw(self.theirs)
            os.set_blocking(self.ours, False)
            self.path.symlink_to(os.ttyname(self.theirs))

    def pull_out(self):
        with self.lock:
            self.path.unlink()
            os.close(self.ours), os.close(self.theirs)
            self.ours, self.last_answer, self.quiet_since = None, None, len(self.board.commands)

    def restart_board(self):
        with self.lock:
            self.board.boot()
            self.last_answer = None

    def _answer_is_due(self):
        last = self.last_answer
        return last and seconds_between(last.stamp, self.board.micros) > LEADS[last.kind]

    def _answers(self):
        data, wait = b"", 0 if self.last_answer else 1 / self.board.design.rate
        while select.select([self.ours], [], [], 1 if self._answer_is_due() else wait)[0]:
            data += (piece := os.read(self.ours, 4096))
            for frame in filter(None, self.reader.read(piece)):
                self.last_answer = frame if frame.kind in LEADS else self.last_answer
            wait = 0
        if self._answer_is_due():  # Readings may be lost on their way to the node, so go on.
            late = seconds_between(self.last_answer.stamp, self.board.micros)
            self.last_answer = self.last_answer if late < 0.01 else None
        return data

    def run(self):
        while not self.ended:
            with self.lock:
                sent = self.board.tick(b"" if self.ours is None else self._answers())
                if self.ours is not None:
                    with suppress(BlockingIOError):
                        os.write(self.ours, sent)
            time.sleep(0.002 if self.ours is None else 1e-5)


@pytest.fixture
def plug(boards, tmp_path):
    cables = []

    def plug_in(example, start=TILTED, name="cartpole", emulated=False, edits=(), **options):
        edits = (WAITS, *edits) if example == "Balance" else edits
        program = build(library(name), example, *edits, emulated=emulated)
        cables.append(Cable(boards(program, name, start, **options), tmp_path / "port"))
        return cables[-1]

    yield plug_in
    for cable in cables:
        cable.ended = True
        cable.join()
        if cable.ours is not None:
            cable.pull_out()


def plan(port, **arguments):
    texts = {"controller": "cartpole", "port": str(port)} | arguments
    return LAUNCHERS["serial"].plan(texts, port.parent)


def launch(probe, cable, **arguments):
    """Start what the launch file would, and return the processes by their executables."""
    started, patient = {}, {"state_timeout": "30"} | arguments
    for i, process in enumerate(plan(cable.path, **patient).processes):
        files = process.files(cable.path.with_name(f"node{i}.yaml"))
        module, controller = MODULES[process.executable], process.parameters["controller"]
        started[process.executable] = probe.start(
            module, files, process.remappings, controller=controller
        )
    return started


def latest(probe, ending):
    statuses = (report.status[0] for report in reversed(probe.reports))
    return next((status for status in statuses if status.name.endswith(ending)), None)


def shows(probe, key, value):
    status = latest(probe, "idapbc_controller: control")
    return status is not None and {pair.key: pair.value for pair in status.values}[key] == value


def link_says(probe, text):
    return (status := latest(probe, ": link")) is not None and text in status.message


def run_for(probe, cable, seconds):
    """Let so many seconds pass on the board."""
    end = len(cable.board.commands) + seconds * cable.board.design.rate
    while len(cable.board.commands) < end:
        now = len(cable.board.commands)
        probe.until(lambda now=now: len(cable.board.commands) > now)


def insist(request):
    """On a busy machine the board falls silent now and then, and takes no order just then."""
    for _ in range(10):
        answer = request()
        if getattr(answer, "success", False) or getattr(answer, "successful", False):
            break
    return answer


@pytest.mark.slow
@needs(shutil.which(QEMU), QEMU)
@pytest.mark.parametrize("example", ["ReadAndWrite", "Balance"])
def test_an_emulated_cortex_m4_swings_up_over_its_uart_and_lets_go_when_it_is_quiet(
    probe, plug, example
):
    cable = plug(example, HANGING, emulated=True)
    started = launch(probe, cable, swing_up="true")
    assert ("idapbc_controller" in started) == (example == "ReadAndWrite")
    probe.until(lambda: cable.board.released)
    run_for(probe, cable, 7)
    assert shows(probe, "state", "engaged")
    assert shows(probe, "trips", "0")
    assert cable.board.error() < 0.05
    cable.pull_out()
    run_for(probe, cable, 0.2)
    after = np.ravel(cable.board.commands[cable.quiet_since :])
    assert after[:15].all()
    assert not after[24:].any()


@pytest.mark.parametrize("example", ["ReadAndWrite", "Balance"])
def test_a_cable_and_a_restart_end_safely_and_are_named(probe, plug, example):
    cable, states = plug(example), probe.listen(JointState, "joint_states")
    bridge = launch(probe, cable)["idapbc_serial_bridge"]
    probe.until(lambda: shows(probe, "state", "engaged") and len(states) > 50)
    stamps = [each.header.stamp.sec + 1e-9 * each.header.stamp.nanosec for each in states]
    assert np.median(np.diff(stamps)) == pytest.approx(0.002, rel=0.02)
    assert stamps[0] == pytest.approx(time.time(), abs=300)

    cable.pull_out()
    probe.until(lambda: link_says(probe, "is the cable out?"))
    run_for(probe, cable, 0.05)
    assert not cable.board.drives.any()
    cable.restart_board()
    cable.plug_in()
    probe.until(lambda: link_says(probe, "the board has restarted"))
    node = "idapbc_controller" if example == "Balance" else "idapbc_serial_bridge"
    assert link_says(probe, f"call {probe.namespace}/{node}/reset")
    with cable.lock:
        cable.board.released, cable.board.rig.physics.state = False, np.array(TILTED, float)
    run_for(probe, cable, 0.3)
    assert not cable.board.released

    assert probe.call(Trigger, "reset", node=node).success
    if example == "ReadAndWrite":  # With this test's long timeout, the node trips only now.
        probe.until(lambda: probe.call(Trigger, "reset").success and cable.board.released)
    probe.until(lambda: cable.board.released and shows(probe, "state", "engaged"))
    bridge.send_signal(signal.SIGINT)
    probe.until(lambda: bridge.poll() is not None and not cable.board.drives.any())
    log = bridge.stdout.read()
    assert bridge.returncode == 0, log
    assert "the board has restarted" in log


@pytest.mark.parametrize("stalled", ["idapbc_controller", "idapbc_serial_bridge"])
def test_a_stalled_process_leaves_the_safe_command(probe, plug, tmp_path, stalled):
    cable, safe = (
        plug("ReadAndWrite"),
        {"motors.slider.safe_effort": 0.25, "motors.slider.sign": -1},
    )
    file = write(tmp_path / "rig.yaml", {"/**/idapbc_controller": {"ros__parameters": safe}})
    cable.board.rig.advance = lambda command: None
    process = launch(probe, cable, params_file=str(file), sensor_check="false")[stalled]
    probe.until(lambda: shows(probe, "state", "engaged") and abs(cable.board.drives[0]) > 0.5)
    process.send_signal(signal.SIGSTOP)
    try:
        run_for(probe, cable, 0.1)
        assert cable.board.drives.tolist() == [-0.25]
    finally:
        process.send_signal(signal.SIGCONT)
    probe.until(lambda: link_says(probe, "heard nothing for longer than link_timeout"))


def test_the_boards_step_has_the_nodes_parameters_state_and_services(probe, plug, tmp_path):
    own = (
        "parameters.swing_up = 0;",
        "parameters.limit_margin = 0.1f; parameters.swing_tries = 3;",
    )
    cable, states = (
        plug("Balance", edits=(own,)),
        probe.listen(JointState, "idapbc_controller/state"),
    )
    given = {"/**/idapbc_controller": {"ros__parameters": {"target_speed": 0.2, "swing_tries": 4}}}
    launch(probe, cable, params_file=str(write(tmp_path / "rig.yaml", given)))
    probe.until(lambda: shows(probe, "state", "engaged"))
    names = ["engage", "limit_margin", "swing_tries"]
    engage, margin, tries = probe.call(GetParameters, "get_parameters", names=names).values
    assert (engage.string_value, margin.double_value, tries.integer_value) == ("gentle", 0.1, 4)

    def aim(joint, position):
        change = Parameter(f"joints.{joint}.target", value=position).to_parameter_msg()
        return probe.call(SetParameters, "set_parameters", parameters=[change]).results[0]

    assert "dynamics depend" in aim("hinge", 0.1).reason
    assert insist(lambda: aim("slider", 0.2)).successful
    probe.until(lambda: states and abs(states[-1].position[0] - 0.2) < 0.01)
    assert cable.board.rig.physics.state[0] == pytest.approx(0.2, abs=0.06)
    assert insist(lambda: probe.call(Trigger, "rest")).success
    probe.until(lambda: shows(probe, "state", "lowering") or probe.says("at rest"))


@pytest.mark.slow
@pytest.mark.parametrize("example", ["ReadAndWrite", "Balance"])
def test_a_board_moves_by_the_topic_and_follows_only_the_computers_step(probe, plug, example):
    cable = plug(example)
    launch(probe, cable, move_speed="0.5")
    probe.until(lambda: shows(probe, "state", "engaged"))
    probe.order(move(slider=0.4))
    probe.until(lambda: shows(probe, "moving", "True"))
    probe.until(lambda: abs(cable.board.rig.physics.state[0] - 0.4) < 0.01)
    probe.until(lambda: shows(probe, "moving", "False"))
    probe.order(smooth("slider", 0.4, 0, 4))
    if example == "Balance":
        probe.until(lambda: shows(probe, "refusals", "1"))
        assert shows(probe, "last_refusal", Mirror.no_paths)
    else:
        probe.until(lambda: shows(probe, "moving", "True"))
        probe.until(lambda: abs(cable.board.rig.physics.state[0]) < 0.01)
    assert shows(probe, "trips", "0")


@pytest.mark.parametrize("example", ["ReadAndWrite", "Balance"])
def test_a_two_wheeler_takes_cmd_vel_and_gives_odometry(probe, plug, transforms, example):
    cable = plug(example, [0, 0, 0.02, 0, 0, 0], "two_wheeler")
    odometry, imu = probe.listen(Odometry, "odom"), probe.listen(Imu, "imu")
    commands, twist = probe.node.create_publisher(Twist, "cmd_vel", 1), Twist()
    twist.linear.x = 0.3
    launch(probe, cable, controller="two_wheeler")
    probe.until(lambda: shows(probe, "state", "engaged"))
    probe.until(
        lambda: odometry and odometry[-1].pose.pose.position.x > 0.3,
        lambda: commands.publish(twist),
    )
    assert cable.board.rig.physics.state[0] > 0.25
    limits = probe.listen(DiagnosticStatus, "idapbc_controller/limits", LATCHED)
    probe.until(lambda: limits and transforms)
    assert {each.key: each.value for each in limits[-1].values}["linear.x.max_velocity"] == "1"
    assert chained(poses_in(transforms[-1]), "base_link")[0][1:] == pytest.approx(
        [0, 0.06], abs=0.01
    )
    assert odometry[-1].pose.covariance[0] > 0
    assert (imu[-1].header.frame_id, imu[-1].orientation_covariance[0]) == ("imu_link", -1)
    assert shows(probe, "trips", "0")


def refusal(port, **arguments):
    with pytest.raises(InputError) as caught:
        plan(port, **arguments)
    return str(caught.value)


def test_a_port_that_is_missing_or_no_port_is_refused(tmp_path):
    assert "does not exist; plug the board in" in refusal(tmp_path / "ttyACM0")
    assert "cannot be used as a serial port" in refusal(write(tmp_path / "notes", "text"))
    with pytest.raises(InputError, match="give port:="):
        LAUNCHERS["serial"].plan({"controller": "cartpole"}, tmp_path)


def test_a_busy_port_is_refused(plug):
    cable = plug("ReadAndWrite")
    with serial.Serial(str(cable.path), exclusive=True):
        assert "is busy; close the serial monitor" in refusal(cable.path)


def test_a_port_that_is_not_permitted_is_refused(tmp_path):
    """Root may open anything, so the child gives that up first."""
    script = (
        "import os, sys; from idapbc_ros._link.port import Port\n"
        "ours, theirs = os.openpty(); os.fchmod(theirs, 0); path = os.ttyname(theirs)\n"
        "os.getuid() or os.setuid(65534); Port(path, 500000)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert f"[Errno {errno.EACCES}]" in done.stderr
    assert "you are not permitted to use the port" in done.stderr
    assert "sudo usermod -aG" in done.stderr


def test_a_port_that_is_too_slow_is_refused(plug):
    cable = plug("ReadAndWrite", baud=57600)
    assert "115200 baud is too slow: 500 Hz needs 154600 bits" in refusal(cable.path, baud="115200")
    assert f"the port {cable.path} is too slow: 17" in refusal(cable.path)


def test_a_board_whose_loop_is_too_slow_is_refused(plug):
    cable = plug("ReadAndWrite")
    cable.board.period *= 5
    assert "the board's loop is too slow: 100 readings" in refusal(cable.path)


def test_a_port_with_no_board_behind_it_is_refused(monkeypatch):
    monkeypatch.setattr(greeting, "PATIENCE", 0.2)
    ours, theirs = os.openpty()
    port = Port(os.ttyname(theirs), 500_000)
    os.write(ours, b"Hello, world\r\n")
    with pytest.raises(InputError, match="14 bytes came, but no greeting"):
        greeting.greet(port, layout_of("cartpole"), step_on_board=False)
    port.close(), os.close(ours), os.close(theirs)


def test_other_firmware_is_refused_by_the_launch_or_else_by_the_bridge(probe, plug):
    cable = plug("Balance")
    assert "made from another controller" in refusal(cable.path, controller="furuta")
    other = cable.path.with_name("other.json")
    Controller(replace(shipped("cartpole")._blueprint, plan=None)).save(other)
    bridge = launch(probe, cable, controller=str(other))["idapbc_serial_bridge"]
    probe.until(lambda: bridge.poll() is not None)
    assert bridge.returncode == 2
    assert "made from another controller file" in bridge.stdout.read()
    assert not np.any(cable.board.commands)


def test_shaking_takes_the_node_whatever_the_sketch(tmp_path):
    processes = plan(tmp_path / "port", bringup_check="true").processes
    assert [each.executable for each in processes] == list(MODULES)
    assert [each.first for each in processes] == [True, False]


def test_calibrating_starts_only_the_bridge(tmp_path):
    (bridge,) = plan(tmp_path / "port", calibrate="true").processes
    assert bridge.executable == "idapbc_serial_bridge"
    assert "leave out step_on" in refusal(tmp_path / "port", calibrate="true", step_on="board")


@pytest.mark.slow
def test_a_rig_is_calibrated_through_its_board(probe, plug, tmp_path):
    cable = plug("ReadAndWrite", HANGING)
    board, tick = cable.board, cable.board.tick
    owner = OwnedRig(board.design, Wiring.random(board.design, 0), Flaws())
    owner.rig, owner.replies = board.rig, {"to fit its model": "n", "[y/n]": "y"}
    board.tick = lambda incoming: owner.work() or tick(incoming)
    launch(probe, cable, calibrate="true")
    run = Calibrating(probe, owner, tmp_path, "cartpole")
    end = time.monotonic() + 15 * PATIENCE
    while run.process.poll() is None and time.monotonic() < end:
        time.sleep(0.01)
        with cable.lock:
            run.talk()
    assert run.process.returncode == 0, run.printed
    found = yaml.safe_load((tmp_path / "rig.yaml").read_text())["/**"]["ros__parameters"]
    assert len({found[name] for name in found if name.endswith("sign")}) == 1, found
    assert {found[name] for name in found if name.endswith("scale")} == {1}, found
    assert np.cos(found["joints.hinge.offset"]) > np.cos(0.01)
    assert not board.commands[-1].any()
