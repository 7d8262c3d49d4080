"""A plan turned into launch actions. Only this module imports ``launch``."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    Shutdown,
)
from launch_ros.actions import Node

from idapbc_ros._ros.launcher import Process
from idapbc_ros._ros.plans import LAUNCHERS


def _action(process: Process, scratch: Path, file: Path) -> Any:
    def on_exit(event: Any, context: Any) -> list[Any]:
        # An exception is the one way to give the launch an exit code that is not zero.
        ends = not context.is_shutdown and process.ends_launch(event.returncode)
        return [Shutdown(reason=f"{process.executable} has exited")] * ends

    common: dict[str, Any] = {"output": "screen", "on_exit": on_exit}
    common |= {"prefix": process.prefix(scratch), "additional_env": process.environment}
    if not process.package:
        return ExecuteProcess(
            cmd=[process.executable, *process.arguments], name=process.executable, **common
        )
    return Node(
        package=process.package,
        executable=process.executable,
        exec_name=process.executable,
        parameters=process.files(file),
        arguments=list(process.arguments),
        remappings=list(process.remappings),
        **common,
    )


def describe(name: str) -> LaunchDescription:
    """Return the description of one launch file."""
    launcher = LAUNCHERS[name]

    def start(context: Any) -> list[Any]:
        scratch = Path(tempfile.mkdtemp(prefix="idapbc-launch-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        texts = {k: x for k, x in context.launch_configurations.items() if isinstance(x, str)}
        processes = launcher.plan(texts, scratch).processes
        return [
            _action(each, scratch, scratch / f"node{i}.yaml") for i, each in enumerate(processes)
        ]

    declared = [
        DeclareLaunchArgument(
            argument.name,
            default_value="",
            description=argument.description
            + (f" Left empty: {argument.default}." if argument.default != "" else ""),
        )
        for argument in launcher.arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
