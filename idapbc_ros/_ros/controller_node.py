"""``idapbc_controller``: the lifecycle node that carries messages to and from the supervisor."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger

from idapbc_ros import _bundled
from idapbc_ros._controller import storage
from idapbc_ros._errors import IdapbcError, InputError
from idapbc_ros._host import reporting
from idapbc_ros._host.flight_recorder import FlightRecorder
from idapbc_ros._host.supervisor import Command, Supervisor
from idapbc_ros._ros import imu_messages, names, orders, plumbing
from idapbc_ros._ros.stop_signals import Stop
from idapbc_ros._ros.telemetry import Telemetry
from idapbc_ros._ros.trajectories import Trajectories
from idapbc_ros._step import settings

# On stopping, a velocity command ramps down for at most a second, and then drops to zero.
_RAMP_PERIOD, _RAMP_PIECES = 0.004, 250
# ros2_control listens at best effort, and drops what it has not read once we are gone. So the last
# command is repeated.
_REPEATS, _REPEAT_PERIOD = 10, 0.015


class ControllerNode(LifecycleNode):
    """Commands go through ordinary publishers: a lifecycle one would drop the last safe effort."""

    def __init__(self) -> None:
        super().__init__("idapbc_controller", parameter_overrides=plumbing.demanded("dry_run"))
        self.supervisor: Supervisor | None = None
        self.failure: Exception | None = None
        self.tick_period = reporting.TICK_PERIOD
        self._telemetry: Telemetry | None = None
        self._recorder: FlightRecorder | None = None
        self.trajectories: Trajectories | None = None
        self._outputs: list[Any] = []
        self._array: Float64MultiArray | None = None
        self._inputs: list[Any] = []
        self._declared = {parameter.name: parameter for parameter in settings.GENERAL}
        self.autostart = plumbing.declare(self, settings.GENERAL)["autostart"]
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, "~/rest", self._on_rest)
        self.create_service(Trigger, "~/save_flight", self._on_save_flight)

    def _transition(self, action: Callable[[], None]) -> TransitionCallbackReturn:
        """rclpy would swallow an exception here without a word."""
        try:
            action()
        except Exception as error:
            self.failure = error
            if not self.autostart or not isinstance(error, IdapbcError):
                self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        """Load the controller and build its native code."""
        return self._transition(self._configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        """Start watching the states."""
        return self._transition(self._activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        """Send the safe effort."""
        return self._transition(lambda: self.let_go(reporting.DEACTIVATED))

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        """Drop the controller, so that another can be configured."""
        return self._transition(self._release)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        """Send the safe effort."""
        return self._transition(lambda: self.let_go("shut down"))

    def on_error(self, state: Any) -> TransitionCallbackReturn:
        """Send the safe effort, and return to the unconfigured state."""
        self.let_go("a lifecycle transition failed")
        return self._transition(self._release)

    def _configure(self) -> None:
        path = self.get_parameter("controller").value
        if not path:
            raise InputError("the parameter 'controller' must name a controller file")
        blueprint = storage.read(_bundled.controller_path(path))
        plant = blueprint.design.plant
        parameters = [*settings.GENERAL, *settings.for_plant(plant)]
        self._declared = {parameter.name: parameter for parameter in parameters}
        values = plumbing.declare(self, parameters)
        plumbing.refuse_misspelt(self, list(values))
        supervisor = Supervisor(blueprint, values)
        self._recorder = FlightRecorder(supervisor.machine, storage.text_without_plan(blueprint))
        self._array = Float64MultiArray() if values["output"] == "array" else None
        kind = Float64 if self._array is None else Float64MultiArray
        topics = names.joint_topics(plant.inputs) if self._array is None else [names.COMMANDS]
        self._outputs = [self.create_publisher(kind, topic, plumbing.RELIABLE) for topic in topics]
        self._telemetry = Telemetry(self, supervisor)
        # Of two messages that wait together, the first subscription's is taken first.
        inputs: list[tuple[Any, str, Any]] = []
        if plant.hardware.imu:
            inputs.append((Imu, names.IMU, self._on_imu))
        inputs.append((JointState, names.STATES, self._on_state))
        self._inputs = [self.create_subscription(*each, plumbing.LATEST) for each in inputs]
        self.trajectories = Trajectories(self, supervisor, supervisor.state_time, with_action=True)
        self.tick_period = min(reporting.TICK_PERIOD, values["state_timeout"] / 4)
        self.supervisor = supervisor
        self.get_logger().info(
            f"ready: {', '.join(plant.joints)} -> {', '.join(plant.inputs)} "
            f"at {blueprint.design.rate:g} Hz"
        )
        # A full collection of everything loaded so far would stall the loop for milliseconds.
        gc.collect()
        gc.freeze()

    def _activate(self) -> None:
        if self.supervisor:
            self.supervisor.activate()

    def _release(self) -> None:
        self.finish()
        self.supervisor = None
        if self._telemetry:
            self._telemetry.close()
        for subscription in self._inputs:
            self.destroy_subscription(subscription)
        for publisher in self._outputs:
            self.destroy_publisher(publisher)
        self._telemetry, self._inputs, self._outputs = None, [], []
        for name in self._declared.keys() - {parameter.name for parameter in settings.GENERAL}:
            if self.has_parameter(name):
                self.undeclare_parameter(name)
        gc.unfreeze()

    def _publish(self, command: Command) -> None:
        if command is None:
            return
        if self._array is not None:
            self._array.data = command
            self._outputs[0].publish(self._array)
        else:
            for publisher, value in zip(self._outputs, command, strict=True):
                publisher.publish(Float64(data=value))

    def _on_imu(self, message: Imu) -> None:
        if self.supervisor:
            self.supervisor.on_imu(imu_messages.numbers(message), message.header.frame_id)

    def _on_state(self, message: JointState) -> None:
        if self.supervisor and self._telemetry:
            now, stamp = time.monotonic(), message.header.stamp
            seconds = stamp.sec + 1e-9 * stamp.nanosec
            self._publish(
                self.supervisor.on_state(
                    message.name, message.position, message.velocity, seconds, now
                )
            )
            self._telemetry.note_state(stamp, time.monotonic() - now)

    def tick(self) -> None:
        """Do the periodic work. A ROS timer would stop with a paused simulation clock."""
        if self.supervisor and self._telemetry and self._recorder:
            now = time.monotonic()
            self._publish(self.supervisor.on_tick(now))
            self._telemetry.tick(now)
            self._telemetry.log(self._recorder.tick(now))
        if self.trajectories:
            self.trajectories.tick()

    def finish(self) -> None:
        """Take no more trajectories, write any trip that is not on the disk, and stop recording."""
        if self.trajectories:
            self.trajectories.close()
        if self._recorder and self._telemetry:
            self._telemetry.log(self._recorder.close())
        self._recorder = self.trajectories = None

    def let_go(self, reason: str) -> None:
        """Send the safe effort, say why, and wait until it has been received."""
        if self.supervisor and self._telemetry:
            self._publish(self.supervisor.deactivate(reason))
            if self.trajectories:
                self.trajectories.advance()
            for piece in range(_RAMP_PIECES + 1):
                command = self.supervisor.ramp_down(_RAMP_PERIOD if piece < _RAMP_PIECES else 1e9)
                if command is None:
                    break
                time.sleep(_RAMP_PERIOD)
                self._publish(command)
            for _ in range(_REPEATS):
                time.sleep(_REPEAT_PERIOD)
                self._publish(self.supervisor.deactivate(reason))
            self._telemetry.report(time.monotonic())
            for publisher in self._outputs:
                publisher.wait_for_all_acked(Duration(seconds=0.5))

    def _on_reset(self, _: Any, response: Any) -> Any:
        response.success = self.supervisor is not None
        cleared = self.supervisor is not None and self.supervisor.reset()
        response.message = reporting.TRIP_CLEARED if cleared else reporting.NO_TRIP
        return response

    def _on_rest(self, _: Any, response: Any) -> Any:
        return orders.rest(self.supervisor.machine if self.supervisor else None, response)

    def _on_save_flight(self, _: Any, response: Any) -> Any:
        try:
            if self._recorder is None:
                raise InputError(reporting.NO_FLIGHT)
            response.message = reporting.WRITING_FLIGHT.format(file=self._recorder.save())
            response.success = True
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    def _on_parameters(self, changes: list[Any]) -> SetParametersResult:
        running = self.trajectories.dispatcher if self.trajectories else None
        return orders.set_parameters(running, self._declared, changes, "the node is unconfigured")


def run(stop: Stop) -> int:
    """Spin on one thread until a signal or an exception, and end with the safe effort."""
    node, executor = ControllerNode(), SingleThreadedExecutor()
    executor.add_node(node)
    reason = "stopped"
    try:
        if node.autostart:
            node.trigger_configure()
            if node.failure:
                raise node.failure
            node.trigger_activate()
        due = 0.0
        while not stop.reason:
            executor.spin_once(node.tick_period)
            if node.trajectories:
                node.trajectories.advance()
            if (now := time.monotonic()) >= due:
                due = now + node.tick_period
                node.tick()
        reason = stop.reason
    except Exception as error:
        reason = f"exception: {error}"
        raise
    finally:
        node.let_go(reason)
        node.finish()
        executor.shutdown()
        node.destroy_node()
        # A frozen node is never collected, and on Kilted its DDS participant would then stay open.
        gc.unfreeze()
    return 0
