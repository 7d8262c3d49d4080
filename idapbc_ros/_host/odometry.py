"""What a robot on wheels publishes of its motion. No ROS is in it.

The node and the serial bridge evaluate ``graph``, and the plugin has it as C.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, cast

import casadi as ca

from idapbc_ros._graphs import graphs
from idapbc_ros._host import reporting
from idapbc_ros._host.frames import Frames, links_of
from idapbc_ros._host.machine import Machine
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import PITCH
from idapbc_ros._step.bases.odometry import MULTIPLIERS, correction


def _turned(quaternion: Any, vector: Any) -> Any:
    twice = 2 * ca.cross(quaternion[:3], vector)
    return vector + quaternion[3] * twice + ca.cross(quaternion[:3], twice)


def _then(first: Any, second: Any) -> Any:
    """Return a pose that is given in the frame of the ``first``, in the frame that that is in."""
    (u, a), (v, b) = (first[3:6], first[6]), (second[3:6], second[6])
    origin = first[:3] + _turned(first[3:], second[:3])
    return ca.vertcat(origin, a * v + b * u + ca.cross(u, v), a * b - ca.dot(u, v))


def _inverse(pose: Any) -> Any:
    back = ca.vertcat(-pose[3:6], pose[6])
    return ca.vertcat(-_turned(back, pose[:3]), back)


def graph(plant: Plant) -> ca.Function:
    """Return the function that gives all the numbers of a ``Report``.

    It takes: x, y, the yaw and the pitch; the velocity; the limited velocity; the multipliers;
    the pose of the child in the axle's frame, or zeros for the footprint; and ``root_first``.
    It gives: the child's pose and twist; the limited speeds; and the upper and lower transforms.
    """
    sizes = {"state": 4, "velocity": 3, "limited": 3, "multipliers": 3, "link": 7, "root_first": 1}
    inputs = [ca.SX.sym(name, size) for name, size in sizes.items()]
    state, velocity, limited, multipliers, link, root_first = inputs
    x, y, yaw, pitch = ca.vertsplit(state)
    radius, root = cast(TwoWheels, plant.base).radius, next(iter(links_of(plant).values()))
    footprint = ca.vertcat(x, y, 0, 0, 0, ca.sin(yaw / 2), ca.cos(yaw / 2))
    axle = ca.vertcat(0, 0, radius, 0, ca.sin(pitch / 2), 0, ca.cos(pitch / 2))
    body, leans = _then(axle, ca.SX(ca.DM(root))), ca.sumsqr(link) > 0
    child = ca.if_else(leans, _then(axle, link), ca.DM([0, 0, 0, 0, 0, 0, 1]))

    corrected = correction(plant, *ca.vertsplit(multipliers))
    speed, turn_rate = ca.vertsplit(corrected @ velocity[:PITCH])
    angular = ca.vertcat(0, ca.if_else(leans, velocity[PITCH], 0), turn_rate)
    linear = ca.vertcat(speed, 0, 0) + ca.cross(angular, child[:3] - axle[:3])
    back = _inverse(child)[3:]
    outputs = [
        _then(footprint, child),
        ca.vertcat(_turned(back, linear), _turned(back, angular)),
        corrected @ limited[:PITCH],
        ca.if_else(root_first, _then(footprint, body), footprint),
        ca.if_else(root_first, _inverse(body), body),
    ]
    return graphs.function(inputs, outputs)


@dataclass(frozen=True)
class Report:
    """One moment's odometry.

    Attributes:
        pose: Of ``child_frame`` in ``frame``.
        twist: Its linear and angular velocity, along its own axes.
        limited: The footprint's speed and turn rate that are aimed for.
        transforms: Each one's parent, child and pose.
    """

    frame: str
    child_frame: str
    footprint: str
    pose: list[float]
    twist: list[float]
    pose_variances: list[float]
    twist_variances: list[float]
    limited: list[float]
    transforms: list[tuple[str, str, list[float]]]


class Odometry:
    """Reads one ``machine``, for a node in ``namespace``."""

    def __init__(self, machine: Machine, namespace: str = "") -> None:
        self._machine, self._graph = machine, graph(machine.plant)
        self._frames = Frames.of(machine.plant, machine.settings, namespace)
        self._reported = -math.inf
        self._limits: list[tuple[str, str]] = []

    def report(self, now: float) -> Report | None:
        """Return the last state's odometry, if there is one and ``publish_rate`` allows it."""
        values, settings, frames = self._machine.values, self._machine.settings, self._frames
        pause = 1 / settings["publish_rate"] - reporting.TICK_PERIOD / 2
        if now - self._reported < pause or not self._machine.count("has_state"):
            return None
        self._reported = now
        numbers = self._graph(
            [*values["odometry"][:2], values["yaw"][0], values["pitch"][0]],
            values["velocity"].tolist(),
            values["limited_velocity"].tolist(),
            [settings[name] for name in MULTIPLIERS],
            frames.link or 0,
            frames.root_first,
        )
        pose, twist, limited, upper, lower = (each.nonzeros() for each in numbers)
        first, second = frames.footprint, frames.root
        if frames.root_first:
            first, second = second, first
        transforms = [(frames.odom, first, upper)] if settings["enable_odom_tf"] else []
        return Report(
            frames.odom,
            frames.child,
            frames.footprint,
            pose,
            twist,
            settings["pose_covariance_diagonal"],
            settings["twist_covariance_diagonal"],
            limited,
            [*transforms, (first, second, lower)],
        )

    def new_limits(self) -> list[tuple[str, str]]:
        """Return the keys and values of the limits, or nothing if they are as before."""
        self._machine.inspect()
        if not (numbers := self._machine.values["limits"]).any():  # A board has yet to say.
            return []
        rows = zip(reporting.LIMITS, numbers.tolist(), strict=True)
        before, self._limits = self._limits, [(k, text.format(value=x)) for (k, text), x in rows]
        return [] if self._limits == before else self._limits
