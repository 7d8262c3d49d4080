"""Calibrating and checking two-wheelers in a simulated hand, with no ROS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import shipped

from benchmarks import calibrate_wheels
from benchmarks.held import HeldRig, Miswiring
from idapbc_ros import DesignError
from idapbc_ros._calibration import imu_figures
from idapbc_ros._calibration.bench import Rows
from idapbc_ros._calibration.on_wheels import WheelCalibration
from idapbc_ros._description import rotations
from idapbc_ros._host.nudging import IDLE, Held, Nudging


def bundled():
    return shipped("two_wheeler")._blueprint


def in_hand(**wiring):
    return HeldRig(replace(bundled().design, rate=125.0), Miswiring(**wiring), play=0.0)


def tumbled(turn, factors, sideways):
    """An IMU's rows while its robot tips forward, rocks and turns round, by SciPy's rotations."""
    time = np.arange(0, 13, 0.01)
    pitch = 0.8 * np.sin(np.minimum(time, 2) * np.pi / 4) ** 2
    pitch -= 0.8 * np.clip(time - 8, 0, 1)
    roll = sideways * np.sin(np.pi * time) * (np.abs(time - 5) < 3)
    heading = np.pi / 2 * np.maximum(time - 9, 0)
    imu = Rotation.from_euler("ZXY", np.column_stack([heading, roll, pitch])) * turn
    gyro = (imu[:-1].inv() * imu[1:]).as_rotvec() / 0.01 / factors
    up = imu[:-1].inv().apply([0, 0, 1])
    rows = Rows(time[:-1], up[:, :2], up[:, :2], np.hstack([np.zeros((len(up), 4)), gyro, up]))
    return rows, [imu_figures.Pose(time[i], up[i], gyro[i], up[i]) for i in (0, 200)]


@pytest.mark.parametrize("seed", range(8))
def test_any_mounting_and_each_gyro_axis_show_in_a_tumble(seed):
    random, turn = np.random.default_rng(seed), Rotation.random(random_state=seed)
    factors = random.choice([-1, 1], 3) * 10 ** random.uniform(-4, 0)
    rows, poses = tumbled(turn, factors, 0.3)
    assert imu_figures.gyro_factors(rows, np.zeros(3), poses) == pytest.approx(factors, rel=0.02)
    found = imu_figures.mounting(poses[0].up, poses[1].up, np.eye(3))
    assert found == pytest.approx(turn.as_matrix(), abs=1e-6)


def test_a_gyro_axis_that_never_tilted_the_robot_gets_no_sign():
    rows, poses = tumbled(Rotation.identity(), np.ones(3), 0.0)
    assert imu_figures.gyro_factors(rows, np.zeros(3), poses) is None


def nudged(sign, ringing, drag, lean=0.0):
    """Nudge the right wheel of two that are each a mass on a spring, and return what was sent."""
    held, (place, speed), sent = Held(bundled().design.plant), np.zeros((2, 2)), [0.0] * 4
    nudging = Nudging(held, 1, 0.001, 0.5, np.zeros(3))
    force = 9.81 * np.array([-np.sin(lean), 0, np.cos(lean)])
    while (push := nudging.step(0.005 * len(sent), place, np.zeros(3), force)) is not None:
        sent.append(push)
        pull = sign * 400 * sent[-4] * np.array([0.3, 1]) - ringing**2 * place
        speed = (speed + 0.005 * pull) / (1 + 0.005 * (drag + 0.3 * ringing))
        place = place + 0.005 * speed
    return nudging, np.array(sent)


@pytest.mark.parametrize(("ringing", "drag"), [(0, 1), (0, 40), (5, 0), (8, 0), (12, 0), (25, 0)])
def test_a_nudge_shows_its_wheel_and_its_way_whatever_resists_it(ringing, drag):
    for sign in (1, -1):
        assert nudged(sign, ringing, drag)[0].answer.read.driven == (1, sign)


def test_nudges_stay_within_their_most_and_stop_when_the_robot_is_let_fall():
    dead, sent = nudged(0, 0, 0)
    assert dead.failure == IDLE
    assert np.abs(sent).max() == 0.5
    fallen, sent = nudged(1, 0, 1, lean=0.7)
    assert "not held" in fallen.failure
    assert len(sent) < 60


def check(**wiring):
    rig = in_hand(**wiring)
    return calibrate_wheels.checked(rig, bundled(), {}), np.array(rig.commands)


def test_the_check_finds_a_reversed_gyro_before_any_motor_moves():
    result, commands = check(gyro=(-1, -1, -1))
    assert "the gyro is reversed" in result
    assert not commands.any()


def test_the_check_finds_both_motors_reversed_with_gentle_nudges():
    result, commands = check(motors=(-1, -1))
    assert result.endswith("failed: reverse motors.left_wheel.sign, motors.right_wheel.sign")
    assert np.abs(commands).max() <= 0.1 * bundled().design.plant.effort_limits.max() + 1e-9
    assert not commands[-1].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wiring", "words"),
    [
        ({"oriented": True}, "passed"),
        ({"wheels": (1, -1)}, "failed: reverse wheels.right_wheel.sign"),
        ({"encoders_swapped": True}, "encoder are swapped"),
        ({"turn": rotations.from_rpy((0, 0, np.pi))}, "faces backward"),
        ({"turn": rotations.from_rpy((0, 0, np.pi / 2))}, "imu.yaw"),
        ({"gyro": np.pi / 180}, "imu.gyro_scale"),
    ],
)
def test_the_check_names_what_is_wrong(wiring, words):
    assert words in check(**wiring)[0]


@pytest.mark.slow
@pytest.mark.parametrize("part", ["encoder", "motor"])
def test_left_and_right_swapped_are_named(part):
    rig = in_hand(**{f"{part}s_swapped": True}, wheels=(-1, 1), oriented=True)
    gaps = WheelCalibration(bundled(), {}, rig, rig).measure().gaps
    assert [gap.split(";")[0] for gap in gaps if "swapped" in gap] == [
        f"the left and the right {part} are swapped"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("error", [KeyboardInterrupt, DesignError])
def test_ctrl_c_or_silence_in_a_nudge_leaves_the_safe_command(error):
    rig = in_hand()
    receive = rig.receive

    def failing(seconds):
        if not rig.commands[-1].any():
            return receive()
        assert "Nudging" in rig.heard[-1]
        if error is KeyboardInterrupt:
            raise error
        return None

    rig.receive = failing
    with pytest.raises(error):
        WheelCalibration(bundled(), {}, rig, rig).measure()
    assert rig.commands[-2].any()
    assert not rig.commands[-1].any()


@pytest.mark.slow
def test_a_miswired_stepper_robot_is_calibrated(tmp_path):
    errors, failure = calibrate_wheels.trial(2, tmp_path)
    assert failure == ""
    assert errors.pop("seconds") < 120
    assert list(errors.values()) == pytest.approx([0] * 5, abs=0.06)
