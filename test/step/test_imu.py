"""An IMU in place of encoders: what is read from it, and what happens when it fails."""

import functools

import numpy as np
import pytest
from feed import Feed, ImuLoop
from support import ROOT, cartpole_spec, quick, shipped

from idapbc_ros import InputError
from idapbc_ros._plant.spec import load_spec

WHEELS = ["spin_x", "spin_y", "spin_z"]
CUBE = {"robot": str(ROOT / "test/robots/cube.urdf"), "actuated": WHEELS, "imu": {"link": "cube"}}
LEVEL = [0, 0, 0, 1, 0, 0, 0, 0, 0, 9.81]
LEANING = [0, 0, 0.1, 0, 0, 0]


@functools.cache
def cube():
    return quick(CUBE | {"free": ["yaw", *WHEELS], "trim": True})


@pytest.mark.parametrize("raw", [False, True])
def test_a_cube_balances_on_a_crooked_imu_with_a_biased_gyro_while_its_yaw_drifts(raw):
    start = [0, 0.05, -0.05, 0, 0, 0, 0.5, 0, 0, 0, 0, 0]
    flaws = {"zero_error": {"pitch": 0.02}, "gyro_bias": 0.02}
    loop = ImuLoop(cube(), start, {"sensor_check": True}, raw=raw, **flaws).run(7)
    assert cube().encoders == WHEELS
    assert loop.runner.mode == "engaged"
    assert np.abs(loop.states[-1, 1:3]).max() < 1e-3
    assert np.abs(loop.states[-1, 9:]).max() < 2
    assert loop.states[-1, 6] == pytest.approx(0.51, abs=0.03)
    assert loop.runner.trim["offset:pitch"] == pytest.approx(0.02, abs=0.003)


def test_fusion_is_not_fooled_by_the_acceleration_of_a_robot_that_leans_into_it():
    loop, errors = ImuLoop("two_wheeler", [0, 0, 0.3, 0, 0, 0], raw=True), []
    for _ in range(1000):
        true = loop.rig.physics.state[2]
        loop.step(drive=(1, 2))
        errors.append(loop.runner._machine.values["measured"][2] - true)
    assert np.abs(errors).max() < 0.01


def test_a_slow_imu_is_carried_on_by_its_gyro():
    loop = ImuLoop("two_wheeler", LEANING, every=5).run(3.5)
    assert loop.error() < 0.02


@pytest.mark.parametrize(
    ("spoil", "parameters", "cause"),
    [
        (lambda imu, first: None, {}, "no IMU reading"),
        (lambda imu, first: imu * np.nan, {}, "no finite gyro"),
        (lambda imu, first: first, {"sensor_check": True}, "no IMU reading"),
    ],
    ids=["silent", "nan", "repeated"],
)
def test_a_dead_imu_ends_in_the_safe_effort(spoil, parameters, cause):
    loop = ImuLoop("two_wheeler", LEANING, parameters | {"latch": True}).run(0.5)
    first = loop.rig.read()[2]
    loop.spoil = lambda imu: spoil(imu, first)
    assert loop.run(0.09).runner.mode == "engaged"
    assert loop.run(0.02).runner.mode == "latched"
    assert cause in loop.runner.reason
    assert np.abs(loop.commands).max() < np.inf
    assert np.abs(loop.commands[-1]).max() == 0


def test_freezing_a_joint_that_the_imu_measures_silences_the_simulated_imu():
    loop = ImuLoop("two_wheeler", LEANING, {"latch": True}, freeze={"pitch": 0.5})
    assert loop.run(0.58).runner.mode == "engaged"
    assert "no IMU reading" in loop.run(0.04).runner.reason


def test_nothing_engages_on_an_accelerometer_in_g_or_on_bad_encoders():
    runner, level = shipped("two_wheeler").start(), np.array(LEVEL, float)
    for _ in range(100):
        assert np.abs(runner.step_imu([0, 0], [0, 0], [*level[:9], 1], 0.002)).max() == 0
    assert "m/s^2" in runner.reason
    for _ in range(100):
        assert np.abs(runner.step_imu([np.nan, 0], [0, 0], level, 0.002)).max() == 0
    commands = [runner.step_imu([0, 0], None, level, 0.002) for _ in range(40)]
    assert np.abs(commands[-1]).max() > 0
    with pytest.raises(InputError, match=r"shape \(10,\)"):
        runner.step_imu([0, 0], None, level[:6], 0.002)
    assert runner.mode == "waiting"


def test_a_messages_frame_picks_the_mounting_and_nothing_is_sent_before_the_imu():
    """The bundled IMU is turned a quarter about z, so the robot's pitch is its roll."""
    half, pitches = 0.05, []
    for frame, axis in ("imu_link", 0), ("base_link", 1), ("somewhere::else", 0):
        feed = Feed("two_wheeler")
        assert feed.send((0, 0), (0, 0), feed.controller.encoders) is None
        assert "IMU" in feed.machine.reason
        turn = np.sin(half) * np.eye(3)[axis]
        feed.supervisor.on_imu([*turn, np.cos(half), *np.zeros(6)], frame)
        feed.send((0, 0), (0, 0), feed.controller.encoders)
        pitches.append(feed.machine.values["measured"][2])
    assert pitches == pytest.approx([2 * half] * 3)


def test_an_imu_on_a_pole_is_read_past_the_carts_encoder(tmp_path):
    spec = cartpole_spec(tmp_path, imu={"link": "pole"})
    loop = ImuLoop(quick(spec), [0.2, 0.2, 0, 0], {"joints.slider.sign": -1}, raw=True)
    loop.sense = lambda q, qd: (-q, -qd)
    assert loop.run(5).error() < 0.02


@pytest.mark.parametrize(
    ("imu", "cause"),
    [
        ({"link": "cub"}, "cube"),
        ({"link": "world"}, "no passive hinge"),
        ({"joints": ["pitch"]}, "'link' is missing"),
        ({"link": "cube", "joints": ["spin_x"]}, "hinge that carries"),
        ({"link": "wx", "joints": ["roll", "spin_x"]}, "cannot tell"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_an_imu_that_cannot_serve_is_refused(imu, cause):
    with pytest.raises(InputError, match=cause):
        load_spec(CUBE | {"imu": imu})
