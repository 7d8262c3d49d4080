"""What the bridge does for a board that only reads and writes, and for one that runs the step."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from idapbc_ros._errors import InputError
from idapbc_ros._host import reporting
from idapbc_ros._link.frames import Frame
from idapbc_ros._link.layout import Layout
from idapbc_ros._link.link import Link
from idapbc_ros._link.mirror import Mirror
from idapbc_ros._ros import names, orders, plumbing
from idapbc_ros._ros.telemetry import Telemetry
from idapbc_ros._ros.trajectories import Trajectories
from idapbc_ros._step import settings
from idapbc_ros._step.parameter import Parameter
from idapbc_ros._step.transitions import Mode

_RESTARTING = "the board is started again"
# Seconds from a board's restart until the controller node, which needs states again, is reset.
_RESET_AFTER = 0.3


class Relay:
    """Passes the controller node's commands on to the board."""

    def __init__(self, node: Node, layout: Layout, link: Link) -> None:
        self._node, self._link, self._inputs = node, link, layout.blueprint.design.plant.m
        node.create_subscription(
            Float64MultiArray, names.COMMANDS, self._on_command, plumbing.LATEST
        )
        node.create_service(Trigger, "~/reset", self._on_reset)
        self._controller = node.create_client(Trigger, f"{names.CONTROLLER}/reset")
        self._reset_due = math.inf

    def _on_command(self, message: Float64MultiArray) -> None:
        command = list(message.data)
        if len(command) == self._inputs and all(abs(x) < 1e38 for x in command):
            self._link.command(command)
        else:
            self._link.stop()
            self._node.get_logger().error(
                f"gave the safe command, since {command[:9]} is not {self._inputs} finite numbers",
                throttle_duration_sec=1.0,
            )

    def _on_reset(self, _: Any, response: Any) -> Any:
        released = self._link.release()
        self._reset_due = time.monotonic() + _RESET_AFTER
        response.success, response.message = True, _RESTARTING if released else "it was not held"
        return response

    def on_status(self, status: Frame, stamp: Any) -> None:
        """A board that only reads and writes sends none."""

    def tick(self, now: float, absence: str) -> None:
        """Pass a reset on to the controller node, once the board is back."""
        if now >= self._reset_due:
            self._reset_due = math.inf
            if not absence and self._controller.service_is_ready():
                self._controller.call_async(Trigger.Request())


class StandIn:
    """Gives ROS the controller node's topics and services, for the step on the board."""

    def __init__(
        self,
        node: Node,
        layout: Layout,
        link: Link,
        declared: Mapping[str, Parameter],
        values: Mapping[str, Any],
    ) -> None:
        plant = layout.blueprint.design.plant
        for_step = {p.name: values[p.name] for p in (*settings.GENERAL, *settings.for_plant(plant))}
        self._link, self._mirror = link, Mirror(layout, for_step, link)
        self._telemetry = Telemetry(node, self._mirror)
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/rest", lambda _, reply: orders.rest(self._mirror, reply))
        self._trajectories = Trajectories(node, self._mirror, time.time, with_action=False)
        running = self._trajectories.dispatcher
        node.add_on_set_parameters_callback(
            lambda changes: orders.set_parameters(running, declared, changes, "it is not running")
        )

    def _on_reset(self, _: Any, response: Any) -> Any:
        response.success, response.message = True, _RESTARTING
        if not self._link.release():
            latched = self._mirror.mode is Mode.LATCHED
            response.message = reporting.TRIP_CLEARED if latched else reporting.NO_TRIP
            try:
                self._mirror.reset()
            except InputError as error:
                response.success, response.message = False, str(error)
        return response

    def on_status(self, status: Frame, stamp: Any) -> None:
        """Show a status."""
        if times := self._mirror.take(status):
            self._telemetry.note_state(stamp, *times)

    def tick(self, now: float, absence: str) -> None:
        """Publish what is due."""
        if absence:
            self._mirror.show_absence(absence)
        self._trajectories.advance()
        self._telemetry.tick(now)
