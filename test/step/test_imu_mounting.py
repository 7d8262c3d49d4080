"""The parameters for an IMU's mounting and signs undo a wrong one, in Python and in C."""

import numpy as np
import pytest
from c_runner import CRunner
from feed import Feed, ImuLoop
from scipy.spatial.transform import Rotation
from support import shipped

RPY, SIGNS = (2.9, -0.7, 1.9), np.array([1.0, -1.0, -1.0])
TURN = Rotation.from_euler("xyz", RPY)
UNDOING = (
    dict(zip(("imu.roll", "imu.pitch", "imu.yaw"), RPY, strict=True))
    | {f"imu.gyro_sign_{axis}": sign for axis, sign in zip("xyz", SIGNS, strict=True)}
    | {"imu.accelerometer_sign": -1.0}
)


def misread(imu):
    turn = (Rotation.from_quat(imu[:4]) * TURN).as_quat() if imu[:4].any() else imu[:4]
    return np.concatenate([turn, SIGNS * TURN.inv().apply(imu[4:7]), -TURN.inv().apply(imu[7:])])


@pytest.mark.parametrize(
    ("raw", "in_c"),
    [(True, False), (False, False), pytest.param(True, True, marks=pytest.mark.slow)],
)
def test_a_turned_and_reversed_imu_gives_the_same_commands(raw, in_c):
    start = [0, 0, 0.1, 0, 0, 0]
    plain = ImuLoop("two_wheeler", start, raw=raw)
    turned = ImuLoop("two_wheeler", start, UNDOING, raw=raw)
    turned.spoil = lambda imu: misread(plain.spoil(imu))
    if in_c:
        turned.runner = CRunner(shipped("two_wheeler"), UNDOING, "-O0")
    for loop in (plain, turned):
        loop.run(0.5, drive=(0.3, 1))
    assert np.abs(plain.commands).max() > 0.01
    assert turned.commands == pytest.approx(plain.commands, abs=1e-6)


def test_the_mounting_is_in_the_link_that_a_message_names():
    feed = Feed("two_wheeler", UNDOING)
    tipped = np.append(Rotation.from_euler("y", 0.1).as_quat(), np.zeros(6))
    feed.supervisor.on_imu(misread(tipped), "base_link")
    feed.send((0, 0), (0, 0), feed.controller.encoders)
    assert feed.machine.values["measured"][2] == pytest.approx(0.1)
