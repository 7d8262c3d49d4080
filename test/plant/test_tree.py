import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Reference
from scipy.spatial.transform import Rotation
from support import joint, link, random_tree, robot, write

from idapbc_ros._description import rotations
from idapbc_ros._description.description import read_description
from idapbc_ros._description.robot import Thruster
from idapbc_ros._description.urdf import read_robot
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.spec import bare_plant, load_spec
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics


def acceleration(plant, q, qd, u):
    return graphs.numbers(plant.acceleration, q - plant.equilibrium, qd, 0 * q, u)[0][:, 0]


def simulated_acceleration(plant, q, qd, u, step=1e-6, steps=1):
    physics = MujocoPhysics(plant, plant.mechanism, step, 1.0)
    physics.state = np.append(q, qd)
    for _ in range(steps):
        physics.step(u)
    return (physics.state[plant.n :] - qd) / (step * steps)


@given(st.integers(1, 6), st.integers(0, 10_000))
def test_any_tree_moves_as_in_mujoco(tmp_path, moving, seed):
    path = write(tmp_path / "tree.urdf", random_tree(seed, moving))
    parsed = read_robot(read_description(path))
    thruster = Thruster("push", parsed.links[-1].name, (0.1, -0.2, 0.3), (0.6, 0.0, 0.8), -0.07)
    plant = bare_plant(Tree(parsed, (parsed.free[0].name,), (thruster,)))
    pushing = {
        "push": {
            "link": thruster.link,
            "position": thruster.position,
            "direction": thruster.direction,
            "torque": thruster.torque,
        }
    }
    reference = Reference(
        {"robot": path, "actuated": plant.inputs[:1], "thrusters": pushing}, plant.joints
    )
    q, qd = np.random.default_rng(seed).uniform(-2, 2, (2, moving))
    expected = reference.acceleration(q, qd, [1.5, -2.0])
    assert acceleration(plant, q, qd, [1.5, -2.0]) == pytest.approx(expected, rel=1e-8, abs=1e-8)
    assert simulated_acceleration(plant, q, qd, [1.5, -2.0]) == pytest.approx(
        expected, rel=1e-3, abs=1e-3
    )


@given(
    st.tuples(
        st.floats(-4, 4), st.sampled_from([0.3, np.pi / 2, -np.pi / 2, 2.0]), st.floats(-4, 4)
    )
)
def test_roll_pitch_yaw_round_trip(rpy):
    turn = rotations.from_rpy(rpy)
    assert rotations.from_rpy(rotations.to_rpy(turn)) == pytest.approx(turn, abs=1e-14)


def test_a_mimic_joint_adds_its_geared_inertia(tmp_path):
    geared = '<mimic joint="drive" multiplier="-3" offset="0.2"/><dynamics damping="0.1"/>'
    path = write(
        tmp_path / "gears.urdf",
        robot(
            link("arm", 2, (0, 0, 0.5), (0.1, 0.1, 0.1)),
            joint("drive", "world", "arm"),
            link("rotor", 1, (0, 0, 0), (0.01, 0.01, 0.01)),
            joint("gear", "world", "rotor", extra=geared),
        ),
    )
    spec = {"robot": path, "actuated": "drive"}
    plant = load_spec(spec).plant
    assert plant.joints == ["drive"]
    assert plant.linearisation.mass[0, 0] == pytest.approx(0.6 + 9 * 0.01)
    assert plant.viscous == pytest.approx([0.9])
    plant = load_spec(spec | {"friction": {"drive": {"viscous": 0}}}).plant
    state = np.array([0.3]), np.array([0.0]), np.array([1.0])
    assert simulated_acceleration(plant, *state, 1e-4, 100) == pytest.approx(
        acceleration(plant, *state), rel=1e-2
    )


def test_a_rotation_gives_scipys_quaternion():
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    for turn in (*Rotation.random(20, random_state=0), *half_turns):
        found = rotations.to_quaternion(turn.as_matrix())
        assert abs(found[[1, 2, 3, 0]] @ turn.as_quat()) == pytest.approx(1)
