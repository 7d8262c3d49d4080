"""Moves, paths and poses for the node as a real process, over DDS."""

import os

import numpy as np
import pytest
from dds import PATIENCE
from paths import message, move, point, serialised, smooth
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from support import write
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from idapbc_ros._ros.plans import LAUNCHERS


def simulate(probe, controller="cartpole", lockstep=True, **parameters):
    """Return the node's process and the states, once it balances."""
    states = probe.listen(JointState, "idapbc_controller/state")
    patience = {"state_timeout": 1000} if lockstep else {}
    node = probe.start(controller=controller, **patience, **parameters)
    probe.start("simulator_node", controller=controller, lockstep=lockstep, tilt=0.01)
    probe.until(lambda: probe.shown("state") == "engaged" and states)
    return node, states


def set_together(probe, values):
    changes = [Parameter(name, value=x).to_parameter_msg() for name, x in values.items()]
    answer = probe.call(SetParametersAtomically, "set_parameters_atomically", parameters=changes)
    return answer.result


def test_the_topic_reaches_the_step_and_the_diagnostics_say_so(probe):
    def still():
        probe.send((0.0, 0.0))

    probe.start(state_timeout=1000)
    probe.until(lambda: probe.shown("state") == "engaged", still)
    probe.order(smooth("slider", 0, 1, 600))
    probe.until(lambda: probe.shown("moving") == "True", still)
    probe.order(move(arm=1))
    probe.until(lambda: "unknown joint 'arm'" in probe.shown("last_refusal"), still)
    assert probe.shown("moving") == "True"
    assert probe.shown("pose") == "home"


@pytest.mark.slow
def test_it_moves_follows_refuses_and_stops(probe):
    node, states = simulate(probe)

    def arrives(position):
        probe.until(lambda: abs(states[-1].position[0] - position) < 0.01)
        probe.until(lambda: probe.shown("moving") == "False")

    moved = JointTrajectory(joint_names=["slider"], points=[JointTrajectoryPoint(positions=[0.5])])
    probe.order(serialize_message(moved))
    arrives(0.5)
    probe.order(smooth("slider", 0.5, 0, 3))
    arrives(0)
    probe.order(move(slider=np.nan))
    probe.until(lambda: "must be finite" in probe.shown("last_refusal"))
    probe.order(smooth("slider", 0, 2, 0.5))
    probe.until(lambda: "the path is refused at" in probe.shown("last_refusal"))
    probe.order(smooth("slider", 0, 2, 600))
    probe.until(lambda: probe.shown("moving") == "True")
    probe.order(message())
    probe.until(lambda: probe.shown("moving") == "False")
    assert states[-1].position[0] < 0.5
    assert "must be one of home" in set_together(probe, {"pose": "up"}).reason
    assert probe.shown("trips") == "0"
    node.terminate()
    assert "refused an order: the positions" in node.communicate(timeout=PATIENCE)[0]


def test_launch_files_pass_the_pose_and_the_speed(tmp_path):
    texts = {"controller": "double_cartpole", "pose": "ud", "move_speed": "0.5"}
    (node,) = LAUNCHERS["controller"].plan(texts, tmp_path).processes
    assert node.parameters["pose"] == "ud"
    assert node.parameters["move_speed"] == 0.5


@pytest.mark.slow
def test_the_pose_changes_while_it_runs_and_only_with_targets_that_suit_it(probe):
    _, states = simulate(probe, "double_cartpole", swing_up=True)
    assert "must be from" in set_together(probe, {"pose": "ud", "joints.slider.target": 99}).reason
    probe.spin(0.2)
    assert probe.shown("pose") == "home"
    assert set_together(probe, {"pose": "ud"}).successful
    probe.until(lambda: probe.shown("pose") == "ud" and probe.shown("moving") == "False")
    assert np.cos(states[-1].position[1:]) == pytest.approx([1, -1], abs=0.05)


@pytest.mark.slow
def test_the_longest_path_and_a_far_longer_one_trip_nothing(probe):
    """In real time. rclpy would take seconds to read the longer one."""
    longest = serialised(smooth("slider", 0, 1, 3600, count=10_000))
    longer = serialised(message(["slider"], [point(k, [0]) for k in range(200_000)]))
    simulate(probe, lockstep=False, state_timeout=0.5)
    probe.spin(1)
    trips = probe.shown("trips")
    probe.order(longest)
    probe.until(lambda: probe.shown("moving") == "True")
    probe.order(longer)
    probe.until(lambda: "not 200000" in probe.shown("last_refusal"))
    probe.spin(1)
    assert probe.shown("trips") == trips
    assert probe.shown("moving") == "True"


@pytest.mark.slow
def test_it_starts_without_trajectory_msgs_and_says_so(probe, tmp_path, monkeypatch):
    write(tmp_path / "trajectory_msgs/__init__.py", "raise ImportError")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), os.getenv("PYTHONPATH", "")]))
    node = probe.start(state_timeout=1000)
    probe.engage()
    node.terminate()
    assert "trajectory_msgs is not installed" in node.communicate(timeout=PATIENCE)[0]
