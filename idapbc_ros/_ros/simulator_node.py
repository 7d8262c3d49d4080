"""``idapbc_simulator``: the rig behind the same topics as a real robot."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from idapbc_ros import _bundled
from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._ros import imu_messages, names, plumbing
from idapbc_ros._ros.simulator_settings import SIMULATOR, of_joints, of_wear
from idapbc_ros._ros.stop_signals import Stop
from idapbc_ros._simulation.flaws import OF_WEAR, Flaws
from idapbc_ros._simulation.mujoco_physics import MujocoPhysics
from idapbc_ros._simulation.rig import Rig, hanging, tilted
from idapbc_ros._simulation.run import Run
from idapbc_ros._simulation.transit import Bursts

_RESEND = 0.06
_MOST_ROWS_KEPT = 100_000
_VIEWER_PERIOD = 1 / 60


class SimulatorNode(Node):
    """Holds the robot at its start until the first command, and then holds the last command."""

    def __init__(self, **options: Any) -> None:
        super().__init__("idapbc_simulator", **options)
        # The defaults of wear depend on the other parameters, so those are declared first.
        self.settings = settings = plumbing.declare(
            self, (p for p in SIMULATOR if p not in OF_WEAR)
        )
        if not settings["controller"]:
            raise InputError("the parameter 'controller' must name a controller file")
        blueprint = storage.read(_bundled.controller_path(settings["controller"]))
        self.design = design = blueprint.design
        plant = design.plant
        start = hanging(blueprint) if settings["hanging"] else tilted(design, settings["tilt"])
        own = of_joints(plant, (plant.equilibrium + start[: plant.n]).tolist())
        values = settings | plumbing.declare(self, [*own, *of_wear(plant, settings)])
        plumbing.refuse_misspelt(self, list(values))
        pose = np.array([values[f"joints.{name}.start"] for name in plant.joints])
        start[: plant.n] = pose - plant.equilibrium
        self.rig = Rig(design, start, Flaws.of(values, plant))
        self.command, self.released = np.zeros(plant.m), False
        self._answered, self._samples = False, 0
        self._bursts: Bursts[list[JointState | Imu]] = Bursts(settings["burst"], design.rate)
        self._states = self.create_publisher(JointState, names.STATES, plumbing.RELIABLE)
        self._imu: Any = plant.hardware.imu and self.create_publisher(
            Imu, names.IMU, plumbing.RELIABLE
        )
        self.create_subscription(
            Float64MultiArray, names.COMMANDS, self._on_command, plumbing.RELIABLE
        )
        self._spinner = SingleThreadedExecutor(context=self.context)
        self._spinner.add_node(self)

    def _on_command(self, message: Float64MultiArray) -> None:
        command = np.array(message.data)
        if command.shape == self.command.shape and np.isfinite(command).all():
            self.command, self.released, self._answered = command, True, True
        else:
            self.get_logger().error(f"ignored the command {command}", throttle_duration_sec=1.0)

    def _messages(self) -> list[JointState | Imu]:
        self._samples += 1
        (position, speed, reading), plant = self.rig.read(), self.design.plant
        velocity = speed.tolist() if self.settings["publish_velocity"] else []
        messages = [JointState(name=plant.encoders, position=position.tolist(), velocity=velocity)]
        if plant.hardware.imu and reading is not None:
            frame, oriented = plant.hardware.imu.link, self.settings["publish_orientation"]
            messages.insert(0, imu_messages.message_of(reading.tolist(), frame, oriented))
        return messages

    def _arrivals(self) -> list[list[JointState | Imu]]:
        """Read the rig, and return the messages of each reading that arrives now, stamped."""
        arrivals = self._bursts.arrivals(self._messages())
        nanoseconds = round(1e9 * self._samples / self.design.rate)
        for index, (messages, dt) in enumerate(arrivals):
            if index:
                nanoseconds += round(1e9 * dt)
            for stamp in (message.header.stamp for message in messages):
                stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)
        loss = self.settings["loss"]
        return [messages for messages, _ in arrivals if self.rig.random.random() >= loss]

    def _publish(self, messages: list[JointState | Imu]) -> None:
        for message in messages:
            (self._imu if isinstance(message, Imu) else self._states).publish(message)

    def _wait(self, until: float, for_answer: bool) -> None:
        while (left := until - time.monotonic()) > 0 and not (for_answer and self._answered):
            self._spinner.spin_once(min(left, 0.1))

    def _publish_until_answered(
        self, messages: list[JointState | Imu], keep_going: Callable[[], bool]
    ) -> None:
        # A late second answer to the last state must not pass for the answer to this one.
        self._spinner.spin_once(0)
        self._answered = False
        while not self._answered and keep_going():
            self._publish(messages)
            self._wait(time.monotonic() + _RESEND, for_answer=True)

    def steps(self, keep_going: Callable[[], bool]) -> Iterator[Array]:
        """Simulate each control period once its command is in, and yield its state and effort."""
        period, deadline = 1 / self.design.rate, time.monotonic()
        while keep_going():
            if self.settings["lockstep"]:
                for messages in self._arrivals():
                    self._publish_until_answered(messages, keep_going)
            else:
                for messages in self._arrivals():
                    self._publish(messages)
                # Make up for a late step, but not for a stall: that would outrun the controller.
                deadline = max(deadline + period, time.monotonic() - 3 * period)
                self._spinner.spin_once(0)
                self._wait(deadline, for_answer=False)
            if self.released:
                state = self.rig.physics.state
                yield np.append(state, self.rig.advance(self.command))

    def record(self, keep_going: Callable[[], bool], progress: Callable[[float], None]) -> Run:
        """Run for the duration, or until it fails if there is a duration, and keep the last rows.

        A robot that starts hanging may be down until the end.
        """
        total = round(self.settings["duration"] * self.design.rate)
        rows = np.zeros((min(total + 1, _MOST_ROWS_KEPT), len(self.rig.rest) + len(self.command)))
        count = 0
        for count, row in enumerate(self.steps(keep_going), start=1):
            rows[(count - 1) % len(rows)] = row
            progress(count / self.design.rate)
            if total and (count > total or self.rig.failure(self.settings["hanging"])):
                break
        rows = np.roll(rows, -count, axis=0) if count > len(rows) else rows[:count]
        states, efforts = np.hsplit(rows, [len(self.rig.rest)])
        cause = self.rig.failure()
        failure = cause and f"{cause} after {max(count - 1, 0) / self.design.rate:.2f} s"
        pushed = self.rig.flaws.push_time if self.rig.flaws.push else None
        return Run(self.design, states, efforts, failure, pushed=pushed)


def _viewer(node: SimulatorNode) -> Any:
    physics = node.rig.physics
    if not isinstance(physics, MujocoPhysics):
        raise InputError("the viewer needs a robot with a URDF")
    try:
        from mujoco import viewer
    except ImportError as error:
        raise InputError(
            f"MuJoCo's viewer cannot be loaded ({error}): pip install mujoco"
        ) from error
    return viewer.launch_passive(physics.model, physics.data)


def run(stop: Stop) -> int:
    """Simulate until a signal, or for the duration."""
    node = SimulatorNode()
    window, drawn = _viewer(node) if node.settings["viewer"] else None, 0.0

    def keep_going() -> bool:
        nonlocal drawn
        if window and time.monotonic() - drawn > _VIEWER_PERIOD:
            drawn = time.monotonic()
            window.sync()
        return not stop.reason and (window is None or window.is_running())

    try:
        node.get_logger().info("holding the robot until the first command")
        result = node.record(keep_going, lambda _: None)
        if not node.settings["duration"] or stop.reason:
            return 0
        node.get_logger().info(result.outcome())
        return int(result.fell)
    finally:
        if window:
            window.close()
            # Python would crash if it exited while the viewer's thread still held the window.
            for thread in set(threading.enumerate()) - {threading.current_thread()}:
                thread.join(5)
        node.destroy_node()
