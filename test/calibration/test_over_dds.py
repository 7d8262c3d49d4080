"""``idapbc calibrate`` as a real process, with a miswired rig behind real topics."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest
import yaml
from calibrating import Calibrating
from dds import PATIENCE
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import shipped, write

from benchmarks import calibrate as benchmark
from benchmarks import miswired
from benchmarks.miswired import OwnedRig, Wiring
from idapbc_ros._ros import plumbing
from idapbc_ros._simulation.flaws import Flaws


class Served(Calibrating):
    """Steps the owner's rig once for each command."""

    def __init__(self, probe, rig, folder, robot):
        super().__init__(probe, rig, folder, robot)
        self.probe, self.rig, self._message = probe, rig, None
        self._states = probe.node.create_publisher(JointState, "joint_states", plumbing.RELIABLE)

    def until(self, condition):
        probe, answered = self.probe, time.monotonic()
        while not condition() and self.process.poll() is None:
            assert time.monotonic() < answered + 10 * PATIENCE, self.printed
            if probe.commands or not self._message:
                self.rig.send(np.array(probe.last() or [0.0]))
                state, answered = self.rig.receive(), time.monotonic()
                self._message = JointState(
                    name=self.rig.design.plant.joints, position=state.reading
                )
                stamp = self._message.header.stamp
                stamp.sec, stamp.nanosec = divmod(round(1e9 * state.time), 10**9)
            probe.executor.spin_once(0)
            probe.commands.clear()
            self._states.publish(self._message)
            probe.executor.spin_once(0.2)
            self.talk()

    def finish(self):
        self.until(lambda: False)
        self.probe.spin(0.2)
        self.talk()
        return self.process.returncode


@pytest.fixture
def cart(probe, tmp_path, monkeypatch):
    """The cart-pole at 100 Hz, which takes a fifth of the messages."""
    monkeypatch.setattr(miswired, "_READING", 0.0)
    design = replace(shipped("cartpole")._blueprint.design, rate=100.0)
    return Served(probe, OwnedRig(design, Wiring.random(design, 0), Flaws()), tmp_path, "cartpole")


@pytest.mark.slow
def test_a_miswired_rig_with_a_rough_urdf_swings_up_with_no_number_typed(probe, tmp_path, cli):
    rig, spec = benchmark.rough_rig(1, tmp_path, tmp_path)
    wrong = {"factors": np.array([-1 / 3.7, -2 * np.pi / 2048]), "gains": np.array([-2.5])}
    rig.wiring = Wiring(offsets=np.array([1.0, 2.0]), wraps=np.array([0, 65536]), **wrong)
    served = Served(probe, rig, tmp_path, spec)
    assert served.finish() == 0, served.printed
    assert rig.rig.time < 600
    code, printed = cli(
        "synth", tmp_path / "rough.fitted.yaml", "-o", tmp_path / "c.json", "--no-tune"
    )
    assert code == 0, printed
    probe.start(
        controller=tmp_path / "c.json",
        files=[tmp_path / "rig.yaml"],
        swing_up=True,
        latch=True,
        sensor_check=True,
        engage="gentle",
    )
    served.process, rig.commands = probe.processes[-1], [np.zeros(1)]
    served.talk, end = lambda: None, rig.rig.time + 12
    probe.commands.clear()
    served.until(lambda: rig.rig.time > end)
    assert probe.status().message == "engaged"
    assert np.cos(rig.rig.physics.state[1]) > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_in_the_shaking_leaves_the_safe_command_and_no_file(cart, probe, tmp_path, number):
    cart.until(lambda: cart.rig.commands[-1].any())
    cart.process.send_signal(number)
    probe.until(lambda: cart.process.poll() is not None)
    assert cart.finish() == 130, cart.printed
    assert [list(each.data) for each in probe.commands[-4:]] == [[0]] * 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.yaml"]


@pytest.mark.slow
def test_a_no_gives_a_file_that_keeps_the_old_parameters_and_says_what_is_missing(cart, tmp_path):
    cart.rig.replies["[y/n]"] = "n"
    assert cart.finish() == 1, cart.printed
    assert not np.any(cart.rig.commands)
    text = (tmp_path / "rig.yaml").read_text()
    assert "NOT KNOWN: the motor was not shaken" in text
    assert yaml.safe_load(text)["/**"]["ros__parameters"]["state_timeout"] == 60


def test_it_ends_when_nobody_is_there_to_answer(cart):
    cart.process.stdin.close()
    assert cart.finish() == 2
    assert "needs someone at the rig" in cart.printed


def test_it_refuses_a_rig_that_a_controller_is_driving(cart, probe):
    probe.node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    assert cart.finish() == 1
    assert "already publishes" in cart.printed
    assert "calibrate:=true" in cart.printed


@pytest.mark.parametrize(
    ("robot", "old", "words"),
    [
        ("cartpole", None, "rig.yaml exists"),
        ("cartpole", {"joints.hing.sign": 1}, "did you mean 'joints.hinge.sign'"),
        ("pvtol", {"latch": True}, "each input to drive one joint"),
    ],
)
def test_bad_input_is_refused_before_the_rig_is_touched(cli, tmp_path, robot, old, words):
    file = write(
        tmp_path / ("old.yaml" if old else "rig.yaml"),
        {"/**": {"ros__parameters": old or {"latch": True}}},
    )
    before = file.read_text()
    code, printed = cli("calibrate", robot, "-o", tmp_path / "rig.yaml", "--params", file)
    assert words in printed
    assert code == 2
    assert file.read_text() == before
