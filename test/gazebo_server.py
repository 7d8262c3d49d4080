"""Headless Gazebo, in lock-step with a pipe. The Python of Gazebo's own environment runs this.

It stands in for ros_gz_bridge, and knows Gazebo's topics only from the bridge's configuration.
Each line in and out is JSON. The first line in has the ``world`` file, the ``bridge``'s rows and
the control ``period`` in seconds. Every later one maps ROS topics to commands. Each line is
answered one period of simulated time later, with the ``messages`` of that instant by ROS topic,
and the true ``poses`` of the robot's links as x, y, z and a quaternion (x, y, z, w).

Gazebo shares this process, so a command has reached its plugin once ``publish`` returns. Readings
come on another thread, and are waited for by their stamps. So no result depends on the wall clock.
Every reading must fall on the period, which holds for 250, 500, 1000 and 2000 Hz, but not for 400.
"""

import importlib
import json
import os
import signal
import sys
import threading
from datetime import timedelta

import gz.math
from gz import sim, transport

# Seconds of wall time. Only a message that never comes, or a Gazebo that hangs, takes this long.
PATIENCE = 120


def message_class(row):
    name = row["gz_type_name"].removeprefix("gz.msgs.")
    return getattr(importlib.import_module(f"gz.msgs.{name.lower()}_pb2"), name)


def as_time(stamp):
    return timedelta(seconds=stamp.sec, microseconds=stamp.nsec / 1000)


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def read_clock(clock):
    return as_time(clock.sim), as_time(clock.sim).total_seconds()


def read_joint_states(model):
    states = {joint.name: [joint.axis1.position, joint.axis1.velocity] for joint in model.joint}
    return as_time(model.header.stamp), states


def read_imu(imu):
    orientation = [*xyz(imu.orientation), imu.orientation.w]
    numbers = orientation + xyz(imu.angular_velocity) + xyz(imu.linear_acceleration)
    return as_time(imu.header.stamp), numbers


READERS = {
    "rosgraph_msgs/msg/Clock": read_clock,
    "sensor_msgs/msg/JointState": read_joint_states,
    "sensor_msgs/msg/Imu": read_imu,
}


class Reading:
    """The latest message on a topic that the bridge carries from Gazebo to ROS."""

    def __init__(self, node, row):
        self.topic = row["gz_topic_name"]
        if self.topic not in node.topic_list():
            raise LookupError(f"nothing in the world publishes {self.topic}")
        self.read = READERS[row["ros_type_name"]]
        self.arrival = threading.Condition()
        self.stamp = None
        self.content = None
        node.subscribe(message_class(row), self.topic, self.receive)

    def receive(self, message):
        with self.arrival:
            self.stamp, self.content = self.read(message)
            self.arrival.notify()

    def at(self, time):
        with self.arrival:
            if not self.arrival.wait_for(lambda: self.stamp == time, PATIENCE):
                raise LookupError(f"{self.topic} has no message of {time}; its last: {self.stamp}")
            return self.content


class Command:
    """A topic that the bridge carries from ROS to Gazebo."""

    def __init__(self, node, row):
        self.kind = message_class(row)
        self.publisher = node.advertise(row["gz_topic_name"], self.kind)
        if not self.publisher.has_connections():
            raise LookupError(f"nothing in the world listens to {row['gz_topic_name']}")

    def send(self, value):
        self.publisher.publish(self.kind(data=value))


class World:
    """The server, with the simulated time and the true poses after its last step."""

    def __init__(self, file):
        # The gyro's noise is then the same in each run.
        gz.math.Rand.seed(1)
        self.time = timedelta()
        self.poses = {}
        self.fixture = sim.TestFixture(file)
        self.fixture.on_post_update(self.look)
        self.fixture.finalize()

    def look(self, update, entities):
        world = sim.World(sim.world_entity(entities))
        robot = sim.Model(world.model_by_name(entities, "robot"))
        self.time = update.sim_time
        for entity in robot.links(entities):
            link = sim.Link(entity)
            pose = link.world_pose(entities)
            turn = pose.rot()
            place = [pose.x(), pose.y(), pose.z()]
            self.poses[link.name(entities)] = [*place, turn.x(), turn.y(), turn.z(), turn.w()]

    def step(self):
        # The alarm ends this process if the next step never comes.
        signal.alarm(2 * PATIENCE)
        if not self.fixture.server().run(True, 1, False):
            raise RuntimeError("Gazebo cannot run this world")

    def run_until(self, time):
        while self.time < time:
            self.step()


def serve(requests, answer):
    setup = json.loads(next(requests))
    period = timedelta(seconds=setup["period"])
    world = World(setup["world"])
    # The plugins advertise their topics in the first step.
    world.step()
    node = transport.Node()
    rows = {"GZ_TO_ROS": [], "ROS_TO_GZ": []}
    for row in setup["bridge"]:
        rows[row["direction"]].append(row)
    readings = {row["ros_topic_name"]: Reading(node, row) for row in rows["GZ_TO_ROS"]}
    commands = {row["ros_topic_name"]: Command(node, row) for row in rows["ROS_TO_GZ"]}
    due = (world.time // period + 1) * period
    while True:
        world.run_until(due)
        messages = {topic: reading.at(due) for topic, reading in readings.items()}
        answer({"messages": messages, "poses": world.poses})
        if not (line := next(requests, "")):
            return
        for topic, value in json.loads(line).items():
            commands[topic].send(value)
        due += period


def main():
    # Gazebo prints to standard output, so the answers get a copy of it and Gazebo gets the log.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)

    def answer(content):
        print(json.dumps(content), file=answers, flush=True)

    try:
        serve(sys.stdin, answer)
    except LookupError as error:
        answer({"fault": str(error)})


if __name__ == "__main__":
    main()
