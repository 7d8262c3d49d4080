"""A plan turned into launch actions. Only this module imports ``launch``."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import (
    AppendEnvironmentVariable,
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from idapbc_ros._ros.launcher import Process
from idapbc_ros._ros.plans import LAUNCHERS


def _node(process: Process, file: Path) -> Node:
    return Node(
        package=process.package,
        executable=process.executable,
        parameters=process.files(file),
        arguments=list(process.arguments),
        remappings=list(process.remappings),
        output="screen",
        on_exit=Shutdown() if process.essential else None,
    )


def _gazebo(arguments: str) -> list[Any]:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    shares = os.pathsep.join(str(Path(prefix, "share")) for prefix in prefixes)
    source = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    given = {"gz_args": arguments, "on_exit_shutdown": "true"}
    return [
        *(
            AppendEnvironmentVariable(f"{name}_RESOURCE_PATH", shares)
            for name in ("GZ_SIM", "IGN_GAZEBO")
        ),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(source)), launch_arguments=given.items()
        ),
    ]


def describe(name: str) -> LaunchDescription:
    """Return the description of one launch file."""
    launcher = LAUNCHERS[name]

    def start(context: Any) -> list[Any]:
        scratch = Path(tempfile.mkdtemp(prefix="idapbc-launch-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        texts = {a.name: context.launch_configurations[a.name] for a in launcher.arguments}
        plan = launcher.plan(texts, scratch)
        nodes = [
            _node(process, scratch / f"node{i}.yaml") for i, process in enumerate(plan.processes)
        ]
        return (_gazebo(plan.gazebo_arguments) if plan.gazebo_arguments else []) + nodes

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
