"""The nodes' executables. Signals are caught before anything slow is imported."""

from __future__ import annotations

import os
import sys
from importlib import import_module
from importlib.util import find_spec

from idapbc_ros._errors import DesignError, IdapbcError, missing_extra
from idapbc_ros._ros.stop_signals import Stop


def stay_on_loopback() -> None:
    """Keep this process's ROS traffic, and its children's, on this machine."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    # Humble reads only this variable, and later releases warn of it.
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def require_ros() -> None:
    """Say how to get rclpy if it is missing."""
    if find_spec("rclpy") is None:
        raise missing_extra("ROS 2 is not sourced, and rclpy", "ros")


def run(module: str) -> int:
    """Run one node's ``run`` inside a ROS context, and return the exit code."""
    stop = Stop()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A thread that reads a long path must hand the interpreter back well within a period.
    sys.setswitchinterval(1e-4)
    try:
        require_ros()
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
        try:
            return int(import_module(f"idapbc_ros._ros.{module}").run(stop))
        finally:
            rclpy.try_shutdown()
    except IdapbcError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, DesignError) else 2
    except Exception as error:
        if os.environ.get("IDAPBC_DEBUG"):
            raise
        print(f"error: {type(error).__name__}: {error}", file=sys.stderr)
        return 1


def controller() -> int:
    """``idapbc_controller``."""
    return run("controller_node")


def simulator() -> int:
    """``idapbc_simulator``."""
    return run("simulator_node")


def serial_bridge() -> int:
    """``idapbc_serial_bridge``."""
    return run("bridge_node")


def gazebo_starter() -> int:
    """The helper that gazebo.launch.py starts."""
    return run("gazebo_starter")


if __name__ == "__main__":
    sys.exit(run(sys.argv.pop(1)))
