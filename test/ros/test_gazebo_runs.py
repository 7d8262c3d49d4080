"""The worlds that gazebo.launch.py writes, in real Gazebo, judged by the links' true poses."""

import itertools

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from frame_tree import chained, poses_in
from gazebo_loop import GAZEBO_ENV, Launch, WorldError
from scipy.spatial.transform import Rotation
from support import ROOT, cartpole_spec, edited, needs, spec_of, write

from idapbc_ros._ros.wheel_topics import WheelTopics

pytestmark = [pytest.mark.slow, needs(GAZEBO_ENV, "the Gazebo that `make test-slow` installs")]

SPEED = 0.5
TURN_RATE = 1.0
LAP_TIME = 2 * np.pi / TURN_RATE
SETTLING_TIME = 3.0


def check_swing_up(launch):
    run = launch.run(6.0)
    cart = run.position("cart")[:, 0]
    # The bob has 1 kg, and is 1 m along the pole.
    bob_height = run.rotation("pole").apply([0, 0, 1])[:, 2]
    last_second = np.array(run.times) > 5.0
    assert bob_height[0] == pytest.approx(-1)
    assert run.mode_changes() == ["swinging", "engaged"]
    assert run.rotation("pole").magnitude()[last_second].max() < 0.002
    assert np.abs(cart[last_second]).max() < 0.005
    # Feedback would hide a wrong mass, gravity or force. But with no friction, the work of the
    # commanded force must be what lifts the bob by 2 m.
    work = np.array(run.commands)[:-1, 0] @ np.diff(cart)
    assert work == pytest.approx(1.0 * 9.81 * 2.0, rel=0.02)
    assert run.log == ""


def check_circle(launch):
    run = launch.run(SETTLING_TIME + LAP_TIME, drive=(SPEED, TURN_RATE))
    assert run.mode_changes() == ["engaged"]
    times = np.array(run.times)
    lap = times >= SETTLING_TIME
    axle = run.position("base_link")
    heading, pitch, _ = run.rotation("base_link").as_euler("ZYX").T
    heading = np.unwrap(heading)
    forward = np.column_stack([np.cos(heading), np.sin(heading)])
    speed = np.sum(np.gradient(axle[:, :2], times, axis=0) * forward, axis=1)
    assert np.abs(pitch).max() < 0.2
    assert np.abs(axle[:, 2] - 0.06).max() < 0.001
    assert speed[lap].mean() == pytest.approx(SPEED, rel=0.01)
    assert np.gradient(heading, times)[lap].mean() == pytest.approx(TURN_RATE, rel=0.01)
    radii = np.linalg.norm(axle[lap] - axle[lap].mean(axis=0), axis=1)
    assert np.abs(radii - SPEED / TURN_RATE).max() < 0.01

    moved = axle[-1, :2] - axle[0, :2]
    left = [-forward[0, 1], forward[0, 0]]
    travelled = [moved @ forward[0], moved @ left, heading[-1] - heading[0]]
    assert run.odometry == pytest.approx(travelled, abs=0.01)
    assert run.log == ""


def test_the_cartpole_swings_up_and_balances(tmp_path):
    check_swing_up(Launch(tmp_path, robot="cartpole", hanging=True))


def test_the_two_wheeler_drives_a_circle(tmp_path):
    check_circle(Launch(tmp_path, robot="two_wheeler"))


# The bundled robot's root is at its axle. This one's is not, is turned, and has the usual name.
TURNED_ROOT = (
    '<link name="base_link">',
    """<link name="base_footprint"/>
    <joint name="up" type="fixed"><parent link="base_footprint"/><child link="base_link"/>
    <origin xyz="0.05 0.02 0.06" rpy="0 0 2"/></joint><link name="base_link">""",
)


@pytest.mark.parametrize(
    ("edits", "footprint", "root"),
    [
        ((), "base_footprint", "base_link"),
        ([TURNED_ROOT], "level_base_footprint", "base_footprint"),
    ],
    ids=["bundled", "turned root"],
)
def test_the_published_transforms_are_gazebos_true_pose(
    tmp_path, probe, transforms, edits, footprint, root
):
    """The node's own publishers send /tf over DDS, while the robot leans into a curve."""
    urdf = edited((ROOT / "urdf/two_wheeler.urdf").read_text(), *edits)
    spec = spec_of("two_wheeler") | {"robot": str(write(tmp_path / "own.urdf", urdf))}
    launch = Launch(tmp_path, robot=write(tmp_path / "s.yaml", spec) if edits else "two_wheeler")
    topics, ticks = [], itertools.count()

    def publish(machine, time):
        if not topics:
            topics.append(WheelTopics(probe.node, machine))
            probe.until(topics[0]._transforms.get_subscription_count)
        if next(ticks) % 25 == 0:
            count = len(transforms)
            topics[0].tick(time, Time(sec=int(time), nanosec=round(time % 1 * 1e9)))
            probe.until(lambda: len(transforms) > count)

    run = launch.run(5.0, drive=(SPEED, TURN_RATE), watch=publish)
    places, turns = run.position(root)[::25], run.rotation(root)[::25]
    axles = (run.position("left_tyre") + run.position("right_tyre"))[::25] / 2
    left = run.position("left_tyre")[0] - run.position("right_tyre")[0]
    start = Rotation.from_euler("z", np.arctan2(-left[0], left[1])).inv()
    origin, leans = axles[0] * [1, 1, 0], []
    for message, place, turn, axle in zip(transforms, places, turns, axles, strict=True):
        tree = poses_in(message)
        assert {child: each[0] for child, each in tree.items()} == {
            footprint: "odom",
            root: footprint,
        }
        level, body = chained(tree, footprint), chained(tree, root)
        assert level[0] == pytest.approx(start.apply(axle * [1, 1, 0] - origin), abs=0.003)
        assert level[1].apply([0, 0, 1]) == pytest.approx([0, 0, 1])
        assert body[0] == pytest.approx(start.apply(place - origin), abs=0.003)
        assert (body[1].inv() * start * turn).magnitude() < 0.005
        leans.append(np.arccos(turn.as_matrix()[2, 2]))
    assert max(leans) > 0.05
    assert np.linalg.norm(level[0]) > 0.5


WRONG_CARTPOLES = {
    "reversed rail": ("robot.urdf", ('<axis xyz="1.0 0.0 0.0"', '<axis xyz="-1.0 0.0 0.0"')),
    "weak gravity": ("world.sdf", ("0 0 -9.81", "0 0 -9.3")),
}
WRONG_TWO_WHEELERS = {
    "reversed wheel": ("robot.urdf", ('<axis xyz="0.0 -1.0 0.0"', '<axis xyz="0.0 1.0 0.0"')),
    "IMU back to front": ("robot.urdf", (" 1.5707963267948966</pose>", " -1.5707963</pose>")),
    "slippery floor": ("world.sdf", ("<mu>1.0</mu>", "<mu>0.02</mu>"), ("2>1.0</", "2>0.02</")),
}


@pytest.mark.parametrize("mistake", WRONG_CARTPOLES)
def test_a_wrong_world_fails_the_swing_up(tmp_path, mistake):
    launch = Launch(tmp_path, robot="cartpole", hanging=True)
    launch.edit(*WRONG_CARTPOLES[mistake])
    with pytest.raises(AssertionError):
        check_swing_up(launch)


@pytest.mark.parametrize("mistake", WRONG_TWO_WHEELERS)
def test_a_wrong_world_fails_the_circle(tmp_path, mistake):
    launch = Launch(tmp_path, robot="two_wheeler")
    launch.edit(*WRONG_TWO_WHEELERS[mistake])
    with pytest.raises(AssertionError):
        check_circle(launch)


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("bridge.yaml", ("cmd_force", "cmd_vel"), "listens to /model/robot/joint/left_wheel"),
        ("world.sdf", ('name="idapbc"', 'name="other"'), "publishes /world/idapbc/model"),
        ("robot.urdf", ("<topic>/imu<", "<topic>/gyro<"), "publishes /imu"),
    ],
    ids=["force", "joint states", "IMU"],
)
def test_a_wrong_topic_is_named(tmp_path, file, change, cause):
    launch = Launch(tmp_path, robot="two_wheeler")
    launch.edit(file, change)
    with pytest.raises(WorldError, match=f"nothing in the world {cause}"):
        launch.run(0.1)


def test_two_runs_agree_to_the_last_bit(tmp_path):
    launch = Launch(tmp_path, robot="two_wheeler")
    first = launch.run(1.0, drive=(SPEED, TURN_RATE))
    second = launch.run(1.0, drive=(SPEED, TURN_RATE))
    np.testing.assert_array_equal(first.commands, second.commands)


def check_that_the_pole_comes_upright(launch):
    run = launch.run(5.0)
    angle = run.rotation("pole").magnitude()
    assert angle[0] > 0.05
    assert run.modes[-1] == "engaged"
    assert angle[np.array(run.times) > 4.5].max() < 0.005
    assert run.log == ""


def test_a_voltage_drive_with_a_rotor_swings_up(tmp_path):
    check_that_the_pole_comes_upright(Launch(tmp_path, robot="desktop", hanging=True))


def test_a_velocity_drive_balances(tmp_path):
    spec = {"robot": str(ROOT / "test/robots/stepper_cart.urdf"), "actuated": ["slide"]}
    spec["drives"] = {"slide": {"command": "velocity"}}
    check_that_the_pole_comes_upright(Launch(tmp_path, robot=write(tmp_path / "s.yaml", spec)))


def test_a_spring_keeps_its_rest_when_the_start_is_built_in(tmp_path):
    spec = cartpole_spec(tmp_path / "own", springs={"hinge": {"stiffness": 3}})
    check_that_the_pole_comes_upright(Launch(tmp_path, robot=write(tmp_path / "s.yaml", spec)))


def test_a_joint_whose_name_is_no_valid_topic_gets_its_force(tmp_path):
    name = "the rail@1~a//b:=c"
    spec = cartpole_spec(tmp_path / "own", ('"slider"', f'"{name}"'), actuated=[name])
    check_that_the_pole_comes_upright(Launch(tmp_path, robot=write(tmp_path / "s.yaml", spec)))


@pytest.mark.parametrize("rate", [1000, 2000])
def test_an_imu_keeps_up_with_a_fast_controller(tmp_path, rate):
    spec = write(tmp_path / "s.yaml", spec_of("two_wheeler", rate=rate))
    run = Launch(tmp_path, robot=spec).run(1.5)
    assert run.mode_changes() == ["engaged"]
    pitch = run.rotation("base_link").as_euler("ZYX")[:, 1]
    # At rest the centre of mass, which is 4 mm ahead and 140 mm up, is over the axle.
    assert pitch[-1] == pytest.approx(-np.arctan(4 / 140), abs=0.005)
