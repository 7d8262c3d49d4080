"""``idapbc_serial_bridge``: a board on a serial port, behind the topics of a rig."""

from __future__ import annotations

import gc
import math
import threading
import time
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState

from idapbc_ros import _bundled
from idapbc_ros._controller import storage
from idapbc_ros._errors import InputError
from idapbc_ros._host import reporting
from idapbc_ros._host.health import Status
from idapbc_ros._link import greeting, starts
from idapbc_ros._link.frames import Frame
from idapbc_ros._link.layout import Kind, Layout
from idapbc_ros._link.link import Link
from idapbc_ros._link.port import Port, ports_found
from idapbc_ros._link.stamps import Stamps
from idapbc_ros._ros import imu_messages, names, plumbing
from idapbc_ros._ros.bridge_roles import Relay, StandIn
from idapbc_ros._ros.stop_signals import Stop
from idapbc_ros._ros.telemetry import diagnostics
from idapbc_ros._step.parameter import Parameter

_OWN = (
    Parameter("controller", "", "The controller file."),
    Parameter("step_on", "computer", "Where the step runs.", choices=("computer", "board")),
    *starts.LINK,
)
_STOPS, _STOP_PERIOD = 3, 0.005


class Bridge:
    """One thread waits on the port, and publishes readings the moment that they come."""

    def __init__(self, node: Node, layout: Layout, port: Port, values: dict[str, Any]) -> None:
        self._node, self._port, self._plant = node, port, layout.blueprint.design.plant
        start = starts.start_frame(layout, values, values["step_on"] == "board")
        self.link, self._stamps = Link(layout, start, port.write), Stamps()
        self._states = node.create_publisher(JointState, names.STATES, plumbing.RELIABLE)
        self._imu: Any = layout.has_imu and node.create_publisher(Imu, names.IMU, plumbing.RELIABLE)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._reported, self._said = -math.inf, ""

    def pump(self, role: Relay | StandIn) -> None:
        """Wait a moment for bytes, and pass on what they say."""
        for frame in self.link.read(self._port.read(), time.monotonic()):
            seconds = self._stamps.time(frame.stamp, time.time())
            stamp = Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))
            if frame.kind == Kind.STATUS:
                role.on_status(frame, stamp)
            else:
                self._publish(frame, stamp)

    def _publish(self, readings: Frame, stamp: Time) -> None:
        numbers, count = readings.reals, len(self._plant.encoders)
        if (imu := numbers[2 * count :]) and self._plant.hardware.imu:
            message = imu_messages.message_of(imu, self._plant.hardware.imu.link, any(imu[:4]))
            message.header.stamp = stamp
            self._imu.publish(message)
        velocity = numbers[count : 2 * count]
        state = JointState(name=self._plant.encoders, position=numbers[:count])
        state.velocity = [] if all(map(math.isnan, velocity)) else velocity
        state.header.stamp = stamp
        self._states.publish(state)

    def absence(self, now: float) -> str:
        """Say why the board is not at work, if that is a fault."""
        if self.link.held:
            service = f"{self._node.get_fully_qualified_name()}/reset"
            return f"{self.link.held}. It is kept stopped; once all is well, call {service}"
        silent = f"the board on {self._port.path} has gone silent" if self.link.silence(now) else ""
        return self._port.problem or silent

    def report(self, now: float) -> None:
        """Publish the link's diagnostics when they are due or have changed, and log a change."""
        absence, troubles = self.absence(now), self.link.troubles.recent(now)
        well = self.link.running and not troubles
        message = absence or "; ".join(troubles) or ("connected" if well else "starting the board")
        if message == self._said and now - self._reported < reporting.REPORT_PERIOD:
            return
        counts = {name: str(count) for name, count in self.link.troubles.counts.items()}
        status = Status("ERROR" if absence else "OK" if well else "WARN", message, counts)
        name, logger = f"{self._node.get_name()}: link", self._node.get_logger()
        self._diagnostics.publish(diagnostics(self._node, name, self._port.path, status))
        if message != self._said and (absence or troubles):
            logger.error(message)
        elif message != self._said:
            logger.info(message)
        self._reported, self._said = now, message


def _connect(node: Node, own: dict[str, Any]) -> tuple[Layout, Port]:
    if not own["controller"]:
        raise InputError("the parameter 'controller' must name a controller file")
    if not own["port"]:
        raise InputError(f"the parameter 'port' must name the board's port. {ports_found()}")
    path = _bundled.controller_path(own["controller"])
    layout = Layout(storage.read(path), storage.fingerprint(path))
    greeting.check_baud(baud := own["baud"] or layout.baud, layout, own["step_on"] == "board")
    return layout, Port(own["port"], baud)


def _as_for_the_node(parameters: list[Parameter]) -> dict[str, Any]:
    """Return what this process's parameter files would give a controller node beside it."""
    twin = Node(names.CONTROLLER, start_parameter_services=False, enable_rosout=False)
    try:
        return plumbing.declare(twin, parameters)
    finally:
        twin.destroy_node()


def _serve(node: Node, bridge: Bridge, role: Relay | StandIn, stop: Stop) -> None:
    """Run both threads until a signal, or until either fails."""
    executor, ended, failures = SingleThreadedExecutor(), threading.Event(), []

    def pump() -> None:
        try:
            while not ended.is_set():
                bridge.pump(role)
        except Exception as error:
            failures.append(error)

    executor.add_node(node)
    # A full collection of everything loaded so far would stall the link for milliseconds.
    gc.collect()
    gc.freeze()
    (thread := threading.Thread(target=pump)).start()
    try:
        due = 0.0
        while not (stop.reason or failures):
            executor.spin_once(reporting.TICK_PERIOD)
            if (now := time.monotonic()) >= due:
                due = now + reporting.TICK_PERIOD
                role.tick(now, bridge.absence(now))
                bridge.report(now)
    finally:
        ended.set()
        thread.join()
        for _ in range(_STOPS):
            bridge.link.stop()
            time.sleep(_STOP_PERIOD)
        executor.shutdown()
        gc.unfreeze()
    if failures:
        raise failures[0]


def run(stop: Stop) -> int:
    """Greet the board, start it, and serve it. However that ends, it gives the safe command."""
    node = Node("idapbc_serial_bridge", parameter_overrides=plumbing.demanded("dry_run"))
    try:
        own = plumbing.declare(node, _OWN)
        (layout, port), on_board = _connect(node, own), own["step_on"] == "board"
        if (said := greeting.greet(port, layout, on_board, lambda: stop.reason)) is None:
            return 0
        declared = [*_OWN, *starts.with_the_boards_defaults(layout, said.parameters * on_board)]
        values = plumbing.declare(node, declared) if on_board else _as_for_the_node(declared) | own
        plumbing.refuse_misspelt(node, list(values))
        bridge = Bridge(node, layout, port, values)
        role = (
            StandIn(node, layout, bridge.link, {each.name: each for each in declared}, values)
            if on_board
            else Relay(node, layout, bridge.link)
        )
        _serve(node, bridge, role, stop)
    finally:
        node.destroy_node()
    return 0
