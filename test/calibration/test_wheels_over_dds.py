"""``idapbc calibrate`` as a real process, with a miswired two-wheeler behind real topics."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest
import yaml
from calibrating import Calibrating
from dds import PATIENCE
from sensor_msgs.msg import Imu, JointState
from support import quick, shipped, write

from benchmarks import wheel_fits
from benchmarks.held import HeldRig, Miswiring
from idapbc_ros._controller import storage
from idapbc_ros._description import rotations
from idapbc_ros._host.machine import Machine
from idapbc_ros._plant.spec import load_spec
from idapbc_ros._ros import imu_messages, plumbing
from idapbc_ros._step.settings import ON_HARDWARE

COUNT, DEGREE = 2 * np.pi / 2048, np.pi / 180
WIRING = Miswiring(
    turn=rotations.from_rpy((np.pi, 0, np.pi / 2)),
    gyro=(-DEGREE, -DEGREE, -DEGREE),
    accelerometer=9.80665,
    wheels=(COUNT, -COUNT),
    wrap=65536,
    motors=(-1, -1),
)


class Served(Calibrating):
    """Steps the owner's rig once for each command."""

    def __init__(self, probe, rig, folder, robot, imu_topic):
        super().__init__(probe, rig, folder, robot)
        self.probe, self.rig, self._state = probe, rig, None
        self._states = probe.node.create_publisher(JointState, "joint_states", plumbing.RELIABLE)
        self._imu = probe.node.create_publisher(Imu, imu_topic, plumbing.RELIABLE)

    def until(self, condition):
        probe, answered = self.probe, time.monotonic()
        while not condition() and self.process.poll() is None:
            assert time.monotonic() < answered + 10 * PATIENCE, self.printed
            if probe.commands or not self._state:
                self.rig.send(np.array(probe.last() or [0.0, 0.0]))
                self._state, answered = self.rig.receive(), time.monotonic()
            message = JointState(name=self.rig.design.plant.inputs, position=self._state.reading)
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(round(1e9 * self._state.time), 10**9)
            probe.executor.spin_once(0)
            probe.commands.clear()
            self._imu.publish(imu_messages.message_of(self._state.imu.tolist(), "imu_link", False))
            self._states.publish(message)
            probe.executor.spin_once(0.2)
            self.talk()

    def finish(self):
        self.until(lambda: False)
        self.talk()
        return self.process.returncode


def stood_up(design, blueprint, parameters):
    """Return a rig that its owner has let go of, and its controller."""
    rig, machine = HeldRig(design, WIRING), Machine(blueprint, ON_HARDWARE | parameters)
    while machine.mode_name == "waiting":
        assert rig.rig.time < 5, machine.reason
        rig.run(machine, 0.1)
    rig.hand.take("")
    return rig, machine


@pytest.mark.slow
def test_from_wrong_signs_wrong_units_and_a_rough_urdf_to_a_circle(probe, tmp_path, cli):
    true = wheel_fits.true_spec(None, tmp_path)
    spec = write(tmp_path / "rough.yaml", wheel_fits.rough_spec(true, tmp_path))
    rough = quick(str(spec))._blueprint
    storage.write(tmp_path / "rough.json", rough)
    design = replace(rough.design, plant=load_spec(true).plant)

    rig = HeldRig(replace(design, rate=100.0), WIRING)
    served = Served(probe, rig, tmp_path, tmp_path / "rough.json", "imu_sensor_broadcaster/imu")
    assert served.finish() == 0, served.printed
    found = yaml.safe_load((tmp_path / "rig.yaml").read_text())["/**"]["ros__parameters"]
    del found["state_timeout"]  # It was only for this lock-step.

    rig, machine = stood_up(design, rough, found | {"record": str(tmp_path / "log.csv")})
    while not machine.check.result and rig.rig.time < 90:
        rig.run(machine, 1)
    assert machine.check.passed, machine.check.result
    for arguments in (
        ("identify", spec, tmp_path / "log.csv", "-o", tmp_path / "fitted.yaml"),
        ("synth", tmp_path / "fitted.yaml", "-o", tmp_path / "fitted.json", "--no-tune"),
    ):
        code, printed = cli(*arguments)
        assert code == 0, printed
    fitted = storage.read(tmp_path / "fitted.json")
    height = design.plant.base.height
    assert rough.design.plant.base.height != pytest.approx(height, rel=0.15)
    assert fitted.design.plant.base.height == pytest.approx(height, rel=0.1)

    rig, machine = stood_up(design, fitted, found)
    rig.run(machine, 3, (0.4, 0.8))
    start, places = rig.physics.state[1], []
    for _ in range(16):
        rig.run(machine, 2 * np.pi / 0.8 / 16, (0.4, 0.8))
        places.append(rig.physics.place)
    assert machine.last_trip == ""
    assert rig.physics.state[1] - start == pytest.approx(2 * np.pi, rel=0.03)
    radii = np.linalg.norm(places - np.mean(places, axis=0), axis=1)
    assert radii == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
def test_it_hears_the_plain_imu_topic_and_ctrl_c_leaves_no_file(probe, tmp_path):
    design = replace(shipped("two_wheeler")._blueprint.design, rate=100.0)
    served = Served(probe, HeldRig(design, WIRING), tmp_path, "two_wheeler", "imu")
    served.until(lambda: "Stand it" in served.printed)
    served.process.send_signal(signal.SIGINT)
    assert served.finish() == 130, served.printed
    assert not np.any(served.rig.commands)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.yaml"]
