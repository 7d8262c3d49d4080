"""Real node processes, and a probe that talks to them over DDS."""

import itertools
import os
import subprocess
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from paths import serialised
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from idapbc_ros._ros import children

PATIENCE = 60
_numbers = itertools.count()


class Probe:
    """Lives in a namespace of its own, and ends the processes that it starts."""

    def __init__(self):
        if not rclpy.ok():
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.namespace = f"/test{os.getpid()}_{next(_numbers)}"
        own_tf = ["--ros-args", "-r", f"/tf:={self.namespace}/tf"]
        self.node = Node("probe", namespace=self.namespace, cli_args=own_tf)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.processes, self.count, self.states = [], 0, None
        self.orders = None
        self.commands = self.listen(Float64MultiArray, "effort_controller/commands")
        self.reports = self.listen(DiagnosticArray, "diagnostics")

    def close(self):
        children.end(self.processes)
        for process in self.processes:
            process.stdout.close()
        self.executor.shutdown()
        self.node.destroy_node()

    def start(self, module="controller_node", files=(), remappings=(), **parameters):
        command = [sys.executable, "-m", "idapbc_ros._ros.entry", module, "--ros-args"]
        command += [
            "-r",
            f"__ns:={self.namespace}",
            "-r",
            f"/diagnostics:={self.namespace}/diagnostics",
        ]
        for name, new_name in [("/tf", f"{self.namespace}/tf"), *remappings]:
            command += ["-r", f"{name}:={new_name}"]
        for file in files:
            command += ["--params-file", str(file)]
        for name, value in ({"controller": "cartpole"} | parameters).items():
            command += ["-p", f"{name}:={value}"]
        self.processes.append(
            subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        )
        return self.processes[-1]

    def listen(self, kind, topic, quality=1000):
        received = []
        self.node.create_subscription(kind, topic, received.append, quality)
        return received

    def spin(self, seconds, each=lambda: None):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, each)

    def until(self, condition, each=lambda: None):
        end = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < end, self.status()
            each()
            pause = time.monotonic() + 0.005
            while time.monotonic() < pause:
                self.executor.spin_once(0.002)

    def send(self, q=(0.0, 0.05), qd=(0.0, 0.0), names=("slider", "hinge"), step=0.002):
        self.states = self.states or self.node.create_publisher(JointState, "joint_states", 10)
        self.count += round(step * 1e9)
        message = JointState(name=list(names), position=list(q), velocity=list(qd))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.count, 10**9)
        self.states.publish(message)

    def order(self, message, each=lambda: None):
        """Publish a trajectory from paths.py, or its bytes, once the node listens."""
        if not self.orders:
            topic = "idapbc_controller/joint_trajectory"
            self.orders = self.node.create_publisher(JointTrajectory, topic, 10)
            self.until(self.orders.get_subscription_count, each)
            self.spin(0.3, each)
        self.orders.publish(message if isinstance(message, bytes) else serialised(message))

    def shown(self, key):
        return {x.key: x.value for x in self.status().values}[key] if self.reports else None

    def last(self):
        return list(self.commands[-1].data) if self.commands else None

    def status(self):
        return self.reports[-1].status[0] if self.reports else None

    def says(self, text):
        return any(text in report.status[0].message for report in self.reports)

    def engage(self):
        self.commands.clear()
        self.until(lambda: self.last() not in (None, [0.0]) and self.reports, self.send)

    def call(self, kind, name, node="idapbc_controller", **fields):
        """A reply can be lost while DDS is still matching the client, so give that a moment."""
        client = self.node.create_client(kind, f"{node}/{name}")
        assert client.wait_for_service(PATIENCE)
        self.spin(0.3)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()
