"""A running rig behind its topics, for a command that drives it in place of the node."""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import rclpy
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from idapbc_ros._arrays import Array
from idapbc_ros._calibration.bench import State
from idapbc_ros._errors import DesignError, InputError
from idapbc_ros._host.messages import Matcher, UnusableError
from idapbc_ros._ros import imu_messages, names, plumbing
from idapbc_ros._ros.stop_signals import Stop

# ros2_control listens at best effort, so the last command is repeated.
_REPEATS, _REPEAT_PERIOD = 10, 0.015
_SPIN, _LOOKING_PERIOD = 0.02, 0.2
# Where ros2_control puts an IMU. That one is taken before any other.
_BROADCAST_IMU = f"imu_sensor_broadcaster/{names.IMU}"
# A state counts only within so many seconds of an IMU's reading, by the states' stamps.
_IMU_AGE = 0.1
_HOW_TO_START = "start the rig's launch file with calibrate:=true"


class RigTopics:
    """A calibration's ``Link``. It raises KeyboardInterrupt for any signal that ``stop`` notes."""

    def __init__(self, node: Node, joints: list[str], stop: Stop, has_imu: bool) -> None:
        self._node, self._stop, self._matcher = node, stop, Matcher(joints)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._commands = node.create_publisher(Float64MultiArray, names.COMMANDS, plumbing.RELIABLE)
        states = node.create_subscription(JointState, names.STATES, self._on_state, plumbing.LATEST)
        self._silence = f"no state of {', '.join(joints)} comes on {states.topic_name}"
        self.absence = f"{self._silence}; {_HOW_TO_START}"
        self._state: State | None = None
        self._time = self._looked = -np.inf
        self._last: Array | None = None
        self.imu_frame, self._imu_topic, self._imu_topics = "", "", []
        self._imu, self._imu_time = np.zeros(0), -np.inf
        for topic in (names.IMU, _BROADCAST_IMU) if has_imu else ():
            heard = partial(self._on_imu, topic)
            listener = node.create_subscription(Imu, topic, heard, plumbing.LATEST)
            self._imu_topics.append(listener.topic_name)

    def _on_imu(self, topic: str, message: Imu) -> None:
        reading = np.array(imu_messages.numbers(message))
        if self._imu_topic in ("", names.IMU, topic) and (np.abs(reading) < 1e12).all():
            self._imu_topic, self.imu_frame = topic, message.header.frame_id
            self._imu, self._imu_time = reading, np.inf

    def _on_state(self, message: JointState) -> None:
        stamp = message.header.stamp
        seconds = (stamp.sec + 1e-9 * stamp.nanosec) or time.monotonic()
        try:
            if not (read := self._matcher.read(message.name, message.position, message.velocity)):
                return
            if not (np.abs(read[0]) < 1e12).all():
                raise UnusableError(f"the positions are {read[0]}")
            if seconds <= self._time:
                raise UnusableError("the stamps stand still or go back")
            self._imu_time = min(self._imu_time, seconds)
            if self._imu_topics and seconds > self._imu_time + _IMU_AGE:
                raise UnusableError(f"no IMU with a gyro is on {' or '.join(self._imu_topics)}")
        except UnusableError as error:
            self.absence = f"{self._silence} that can be used: {error}"
            self._repeat()
            return
        self._state = State(seconds, np.array(read[0]), np.array(read[1]), self._imu)
        self._time = seconds
        self.absence = f"{self._silence} any more"

    def _repeat(self) -> None:
        """A simulator in lock-step asks again if an answer was lost."""
        if self._last is not None:
            self.send(self._last)

    def _require_sole_control(self) -> None:
        if (now := time.monotonic()) - self._looked > _LOOKING_PERIOD:
            self._looked, topic = now, self._commands.topic_name
            if self._node.count_publishers(topic) > 1:
                raise DesignError(f"a controller already publishes on {topic}; {_HOW_TO_START}")

    def receive(self, seconds: float) -> State | None:
        """Wait at most so long for a state that is newer than the last, and finite."""
        end, self._state = time.monotonic() + seconds, None
        while self._state is None and time.monotonic() < end:
            self._executor.spin_once(_SPIN)
            if self._stop.reason:
                raise KeyboardInterrupt
            self._require_sole_control()
        return self._state

    def send(self, command: Array) -> None:
        """Publish a command, once the rig has been heard from."""
        if self._time > -np.inf:
            self._last = command
            self._commands.publish(Float64MultiArray(data=command.tolist()))

    def close(self) -> None:
        """Make sure that the last command has arrived."""
        for _ in range(_REPEATS):
            time.sleep(_REPEAT_PERIOD)
            self._repeat()
        self._executor.shutdown()


@contextmanager
def connected(joints: list[str], namespace: str, has_imu: bool) -> Iterator[RigTopics]:
    """Yield the rig. Until the block ends, every signal that would end the process is caught."""
    with Stop() as stop:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        try:
            try:
                node = Node(f"idapbc_calibrate_{secrets.token_hex(2)}", namespace=namespace)
            except InvalidNamespaceException as error:
                raise InputError(f"--namespace: {error}") from error
            rig = RigTopics(node, joints, stop, has_imu)
            try:
                yield rig
            finally:
                rig.close()
                node.destroy_node()
        finally:
            rclpy.try_shutdown()
    if stop.reason:
        raise KeyboardInterrupt
