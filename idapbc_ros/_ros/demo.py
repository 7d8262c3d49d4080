"""The controller node and the simulator node, run together without ``ros2 launch``."""

from __future__ import annotations

import json
import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from idapbc_ros._errors import DesignError
from idapbc_ros._ros import children, names
from idapbc_ros._ros.entry import stay_on_loopback
from idapbc_ros._ros.simulator_node import SimulatorNode
from idapbc_ros._simulation.run import Run

_PATIENCE = 120.0


class _Orders:
    """Gives the controller node a rehearsed run's errands, at the same moments."""

    def __init__(self, node: SimulatorNode, rehearsed: Run) -> None:
        self._node, self._rehearsed, self._errands = node, rehearsed, list(rehearsed.errands)
        self._moves = node.create_publisher(
            JointTrajectory, f"{names.CONTROLLER}/joint_trajectory", 1
        )
        self._parameters = node.create_client(SetParameters, f"{names.CONTROLLER}/set_parameters")

    def attend(self, now: float, keep_going: Callable[[], bool]) -> None:
        """Send the next order, if it is due."""
        if (courses := self._rehearsed.courses) is not None:
            self._node.rig.held = courses[
                min(round(now * self._node.design.rate), len(courses) - 1)
            ]
        if not self._errands or now < self._errands[0][0]:
            return
        while keep_going() and not (
            self._moves.get_subscription_count() and self._parameters.service_is_ready()
        ):
            time.sleep(0.01)
        errand = self._errands.pop(0)[1]
        if isinstance(errand, str):
            change = Parameter("pose", value=errand).to_parameter_msg()
            self._parameters.call_async(SetParameters.Request(parameters=[change]))
        else:
            point = JointTrajectoryPoint(positions=list(errand.values()))
            self._moves.publish(JointTrajectory(joint_names=list(errand), points=[point]))


def perform(
    controller: Path,
    scene: Mapping[str, Any],
    progress: Callable[[float], None],
    rehearsed: Run | None = None,
) -> Run:
    """Run in lock-step, on this machine only and in a namespace that no real robot listens to.

    ``scene`` holds the simulator's parameters. A ``rehearsed`` run's errands become orders.
    """
    stay_on_loopback()
    namespace = f"/idapbc_demo_{secrets.token_hex(4)}"
    command = [sys.executable, "-m", "idapbc_ros._ros.entry", "controller_node", "--ros-args"]
    command += ["-r", f"__ns:={namespace}", "--log-level", "warn", "-p", "state_timeout:=10.0"]
    command += ["-p", f"controller:={json.dumps(str(controller.resolve()), ensure_ascii=False)}"]
    # The push is a trip, which must not crowd out the flights of a real robot.
    flights = TemporaryDirectory(prefix="idapbc-")
    command += ["-p", f"flight_folder:={json.dumps(flights.name, ensure_ascii=False)}"]
    command += ["-p", "swing_up:=true"] * scene.get("hanging", False)
    values = {"controller": str(controller), "lockstep": True, **scene}
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    child = subprocess.Popen(command, cwd=Path(__file__).parents[2])
    answered = time.monotonic()

    def keep_going() -> bool:
        if child.poll() is not None:
            raise DesignError(f"the controller node exited with code {child.returncode}")
        if time.monotonic() - answered > _PATIENCE:
            raise DesignError(
                "the controller node does not answer; is DDS traffic on loopback blocked?"
            )
        return True

    def advance(orders: _Orders | None, simulated: float) -> None:
        nonlocal answered
        answered = time.monotonic()
        progress(simulated)
        if orders:
            orders.attend(simulated, keep_going)

    try:
        overrides = [Parameter(name, value=value) for name, value in values.items()]
        node = SimulatorNode(namespace=namespace, parameter_overrides=overrides)
        try:
            return node.record(
                keep_going, partial(advance, _Orders(node, rehearsed) if rehearsed else None)
            )
        finally:
            node.destroy_node()
    finally:
        children.end([child])
        flights.cleanup()
        rclpy.try_shutdown()
