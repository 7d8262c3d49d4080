"""The node's odometry, frames and limits, over DDS."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from frame_tree import chained, numbers_of, poses_in
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosbags.typesys import Stores, get_typestore

from idapbc_ros._ros.plumbing import LATCHED

VARIANCES = [1, 2, 3, 4, 5, 6]


@pytest.mark.slow
def test_the_node_publishes_a_mobile_base(probe, transforms):
    odometry = probe.listen(Odometry, "odom")
    limited = probe.listen(TwistStamped, "idapbc_controller/cmd_vel_out")
    given = {"pose_covariance_diagonal": VARIANCES, "publish_limited_velocity": True}
    given |= {"linear.x.max_velocity": 0.25, "state_timeout": 30}
    probe.start(controller="two_wheeler", **given)
    probe.start("simulator_node", controller="two_wheeler", lockstep=True)
    commands, twist = probe.node.create_publisher(Twist, "cmd_vel", 1), Twist()
    twist.linear.x = 2.0
    probe.until(lambda: odometry and transforms and limited)
    probe.until(lambda: odometry[-1].pose.pose.position.x > 0.4, lambda: commands.publish(twist))
    assert limited[-1].twist.linear.x == pytest.approx(0.25, abs=0.02)

    message = odometry[-1]
    probe.until(lambda: any(x.transforms[0].header == message.header for x in transforms))
    tree = next(poses_in(x) for x in transforms if x.transforms[0].header == message.header)
    pose = numbers_of(message.pose.pose.position, message.pose.pose.orientation)
    assert tree[message.child_frame_id] == ("odom", pose)
    place, turn = chained(tree, "base_link")
    assert place == pytest.approx([*pose[:2], 0.06])
    # The centre of mass is 4 mm ahead and 140 mm up.
    assert turn.as_euler("ZYX")[1] == pytest.approx(-4 / 140, abs=0.015)
    assert message.pose.covariance.tolist() == np.diag(VARIANCES).ravel().tolist()
    assert message.twist.covariance[::7].min() > 0

    late = probe.listen(DiagnosticStatus, "idapbc_controller/limits", LATCHED)
    probe.until(lambda: late)
    limits = {each.key: float(each.value) for each in late[0].values}
    assert limits["linear.x.max_velocity"] == 0.25
    assert 0 < limits["lag"] * 0.25 / 2 < limits["stopping_distance"] < 0.5


def test_the_transforms_type_is_the_one_that_ros_has(probe, transforms):
    (ours,) = probe.node.get_subscriptions_info_by_topic(f"{probe.namespace}/tf")
    real = get_typestore(Stores.ROS2_JAZZY).hash_rihs01("tf2_msgs/msg/TFMessage")
    assert str(ours.topic_type_hash) == real
