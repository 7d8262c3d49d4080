"""What gazebo.launch.py starts, with real Gazebo and the real step, but a pipe in place of ROS."""

import json
import os
import subprocess
import uuid
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation
from support import ROOT, edited, write

from idapbc_ros import load_controller
from idapbc_ros._controller import storage
from idapbc_ros._ros import names
from idapbc_ros._ros.plans import LAUNCHERS

# The conda environment that holds Gazebo. `make test-slow` creates it, and sets this.
GAZEBO_ENV = os.environ.get("GAZEBO_ENV", "")


class WorldError(Exception):
    """Gazebo stopped, or the world lacks something that the bridge names."""


@dataclass
class Run:
    """For each control period: its time, each link's true pose, and the step's mode and command.

    ``odometry`` is the step's at the end, and ``log`` holds Gazebo's warnings and errors.
    """

    times: list[float] = field(default_factory=list)
    poses: list[dict[str, list[float]]] = field(default_factory=list)
    modes: list[str] = field(default_factory=list)
    commands: list[list[float]] = field(default_factory=list)
    odometry: np.ndarray | None = None
    log: str = ""

    def position(self, link):
        return np.array([poses[link][:3] for poses in self.poses])

    def rotation(self, link):
        return Rotation.from_quat([poses[link][3:] for poses in self.poses])

    def mode_changes(self):
        return [mode for mode, _ in groupby(self.modes)]


class Launch:
    """The files and the node's parameters that gazebo.launch.py makes of its arguments."""

    def __init__(self, folder, **arguments):
        texts = {name: str(value) for name, value in arguments.items()}
        plan = LAUNCHERS["gazebo"].plan(texts | {"gazebo": "gz", "gui": "false"}, folder)
        processes = {process.executable: process for process in plan.processes}
        self.folder = folder
        self.log = folder / "gazebo.log"
        self.world = Path(processes["gz"].arguments[-1])
        self.bridge = Path(processes["parameter_bridge"].parameters["config_file"])
        self.parameters = {}
        for file in processes["idapbc_controller"].files(folder / "node.yaml"):
            self.parameters |= yaml.safe_load(Path(file).read_text())["/**"]["ros__parameters"]

    def edit(self, file, *pairs):
        """Replace text in one of the files, to make the world wrong."""
        write(self.folder / file, edited((self.folder / file).read_text(), *pairs))

    def run(self, seconds, drive=None, watch=lambda machine, time: None):
        """Close the loop for some simulated seconds. ``drive`` is sent as cmd_vel throughout.

        ``watch`` is given the step's machine and the simulated time after each step.
        """
        file = self.parameters["controller"]
        controller = load_controller(file)
        runner = controller.start(self.parameters)
        period = 1 / storage.read(Path(file)).design.rate
        topics = [f"/{topic}" for topic in names.joint_topics(controller.inputs)]
        bridge = yaml.safe_load(self.bridge.read_text())
        run = Run()
        with self._gazebo() as exchange:
            request = {"world": str(self.world), "bridge": bridge, "period": period}
            for _ in range(round(seconds / period)):
                answer = exchange(request)
                messages = answer["messages"]
                states = messages[f"/{names.STATES}"]
                q, qd = np.transpose([states[joint] for joint in controller.encoders])
                if drive:
                    runner.drive(*drive)
                if imu := messages.get(f"/{names.IMU}"):
                    command = runner.step_imu(q, qd, imu, period)
                else:
                    command = runner.step(q, qd, period)
                request = dict(zip(topics, command.tolist(), strict=True))
                watch(runner._machine, messages["/clock"])
                run.times.append(messages["/clock"])
                run.poses.append(answer["poses"])
                run.modes.append(runner.mode)
                run.commands.append(command.tolist())
        run.odometry = runner.odometry
        run.log = self.log.read_text()
        return run

    @contextmanager
    def _gazebo(self):
        """Start Gazebo, and give a function that sends it a request and returns the answer."""
        # Nothing is inherited, since a sourced ROS would bring its own Gazebo and Python packages.
        environment = {
            "GZ_IP": "127.0.0.1",
            "GZ_PARTITION": f"idapbc-{uuid.uuid4().hex}",
            "HOME": str(self.folder),
        }
        with self.log.open("w") as printed:
            server = subprocess.Popen(
                [Path(GAZEBO_ENV, "bin/python"), "-I", ROOT / "test/gazebo_server.py"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=printed,
                env=environment,
                text=True,
            )

        def exchange(request):
            print(json.dumps(request), file=server.stdin, flush=True)
            line = server.stdout.readline()
            answer = json.loads(line) if line else {"fault": "Gazebo stopped"}
            if "fault" in answer:
                raise WorldError(f"{answer['fault']}\n{self.log.read_text()}")
            return answer

        with server:
            try:
                yield exchange
            finally:
                server.kill()
