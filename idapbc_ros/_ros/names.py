"""Topic names, shared by the nodes and the launch plans."""

from __future__ import annotations

import re
from collections.abc import Sequence

from idapbc_ros._errors import InputError

CONTROLLER = "idapbc_controller"
STATES = "joint_states"
COMMANDS = "effort_controller/commands"
IMU, DRIVING, ODOMETRY = "imu", "cmd_vel", "odom"
SHOWN_EFFORT = "idapbc_controller/effort"


def joint_topics(inputs: Sequence[str]) -> list[str]:
    """Return one command topic for each input, with its name made valid for ROS."""
    tokens = [re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") for name in inputs]
    topics = [f"effort/{token if token[:1].isalpha() else 'joint' + token}" for token in tokens]
    if len(set(topics)) < len(topics):
        raise InputError(f"the inputs {', '.join(inputs)} do not give distinct topic names")
    return topics
