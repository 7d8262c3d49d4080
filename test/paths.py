"""JointTrajectory messages as plain tuples, and their bytes by a writer that is not ours."""

import functools

import numpy as np
from rosbags.typesys import Stores, get_typestore


def moment(seconds):
    return divmod(round(seconds * 1e9), 10**9)


def point(time, positions, velocities=(), accelerations=(), effort=()):
    return [*map(float, positions)], velocities, accelerations, effort, moment(time)


def message(names=(), points=(), stamp=0.0):
    return moment(stamp), list(names), list(points)


def move(stamp=0.0, **positions):
    return message(positions, [point(0, positions.values())], stamp)


def smooth(joint, start, end, seconds, count=41, stamp=0.0):
    """A path of least jerk."""
    shares = np.linspace(0, 1, count)
    positions = start + (end - start) * shares**3 * (10 - 15 * shares + 6 * shares**2)
    points = [point(seconds * s, [x]) for s, x in zip(shares, positions, strict=True)]
    return message([joint], points, stamp)


@functools.cache
def _store():
    return get_typestore(Stores.ROS2_JAZZY)


def serialised(given, little_endian=True, frame=""):
    (stamp, names, points), types = given, _store().types
    duration, kind = types["builtin_interfaces/msg/Duration"], "trajectory_msgs/msg/JointTrajectory"
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*stamp), frame)
    points = [
        types[f"{kind}Point"](*(np.array(x, float) for x in lists), duration(*time))
        for *lists, time in points
    ]
    whole = types[kind](header, names, points)
    return bytes(_store().serialize_cdr(whole, kind, little_endian=little_endian))
