"""The plugin's C++ in plugin_driver.cpp, and the node's Python as its twin on the same run."""

import json
import subprocess
import time
from dataclasses import astuple

import numpy as np
import pytest
from feed import named
from paths import serialised
from support import ROOT

from idapbc_ros._host import reporting
from idapbc_ros._host.dispatcher import Dispatcher
from idapbc_ros._host.health import Health
from idapbc_ros._host.odometry import Odometry
from idapbc_ros._host.reporter import Reporter
from idapbc_ros._host.supervisor import Supervisor
from idapbc_ros._host.trajectory import RefusedError, read_trajectory

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
# With the flags that the package's CMakeLists.txt gives to the step.
OPTIMISED = ["-O2", "-fno-math-errno", "-ffp-contract=off"]
LEVELS = ["OK", "WARN", "ERROR"]
# The driver's.
NAMESPACE = "/fleet/one"
SAVED = reporting.FLIGHT_SAVED.format(file="")


def built(package):
    """Compile an exported package, and return a function from the driver's lines to its answers."""
    build = {"cwd": package, "check": True}
    subprocess.run(["cc", "-std=c99", *STRICT, *OPTIMISED, "-c", "src/law.c"], **build)
    sources = [ROOT / "test/plugin_driver.cpp", "law.o", "-Isrc", "-DIDAPBC_PACKAGE=tried"]
    subprocess.run(["c++", "-std=c++17", *STRICT, *sources, "-pthread", "-o", "driver"], **build)

    def run(lines, *arguments):
        command = [package / "driver", *arguments]
        output = subprocess.check_output(command, input="\n".join(lines), text=True, timeout=120)
        return [json.loads(line) for line in output.splitlines()]

    return run


def words(parameters):
    return " ".join(
        f"{name} {type(value).__name__} {str(value).replace(', ', ',')}"
        for name, value in parameters.items()
    )


def step(q=(0, 0.05), qd=(0, 0), imu=(), period=0.002):
    return f"step {' '.join(repr(float(x)) for x in (*q, *qd, *imu, period))}"


def message_words(message, goal=None):
    """A list is its length, and then its items."""
    stamp, names, points = message
    items = [*stamp, len(names), *names, len(points)]
    for *lists, moment in points:
        items += [*(x for numbers in lists for x in (len(numbers), *numbers)), *moment]
    if goal:
        items += [goal.number, goal.goal_time_tolerance, int(goal.has_multi_dof)]
        for tolerances in (goal.path_tolerance, goal.goal_tolerance):
            items += [len(tolerances), *(x for each in tolerances for x in each)]
    return " ".join(map(str, items))


def close_to(numbers):
    return pytest.approx(np.asarray(numbers).tolist(), abs=1e-6, nan_ok=True)


def roughly(value):
    """Nested lists of names and numbers, to compare with what JSON gives."""
    if isinstance(value, (list, tuple)):
        return [roughly(item) for item in value]
    return value if isinstance(value, str) else close_to(value)


def untimed(pairs):
    return [[key, "" if key.startswith("compute_time") else value] for key, value in pairs]


class Twin:
    """Runs the node's code, and notes each event for the driver with the answer that it needs."""

    def __init__(self, name, parameters):
        self.supervisor = Supervisor(named(name)._blueprint, parameters)
        self.machine, self.reporter = self.supervisor.machine, Reporter(Health(self.supervisor))
        self.script = [(f"configure {words(parameters)}", "")]
        self.modes, self.messages, self.statuses, self.log = set(), "", [], []
        self.time, self.steps = 1.0, 0
        self.dispatcher, self.outcomes = Dispatcher(self.supervisor), {}
        on_wheels = "odometry" in self.machine.values
        self.odometry, self.reports = on_wheels and Odometry(self.machine, NAMESPACE), []
        self.tick(new_state=False)

    def activate(self):
        self.supervisor.activate()
        self.steps = 0
        self.script.append(("activate", ""))

    def deactivate(self):
        self.script.append(("deactivate", self.supervisor.deactivate(reporting.DEACTIVATED) or []))
        self.time += 1
        self.tick(new_state=False)

    def aim(self, joint, position):
        self.change({f"joints.{joint}.target": position})

    def change(self, parameters):
        self.dispatcher.obey(parameters)
        self.script.append((f"change {words(parameters)}", ""))

    def follow(self, message, goal=None):
        """Its stamp is by the clock ``time``."""
        self._await_check()
        try:
            trajectory = read_trajectory(serialised(message), self.machine.plant.joints)
            self.dispatcher.take(trajectory, self.time, goal)
        except RefusedError as error:
            self.dispatcher.refuse(error, goal and goal.number)
            self.dispatcher.advance()
        self.script.append((f"follow {self.time!r} {message_words(message, goal)}", None))

    def _await_check(self):
        while self.dispatcher.checking:
            time.sleep(0.001)

    def cancel(self, number):
        self.dispatcher.cancel(number)
        self.script.append((f"cancel {number}", None))

    def reset(self):
        message = reporting.TRIP_CLEARED if self.supervisor.reset() else reporting.NO_TRIP
        self.script.append(("reset", [True, message]))

    def rest(self):
        self.machine.rest()
        self.script.append(("rest", [True, reporting.COMING_TO_REST]))

    def drive(self, speed, turn_rate):
        self.machine.steer(speed, turn_rate)
        self.script.append((f"drive {speed} {turn_rate}", close_to(self.machine.command)))

    def step(self, q, qd, imu=(), period=0.002):
        """Return the node's command. A tick follows every tenth step."""
        # Both sides get the very same period, which the node takes from the stamps.
        before, self.time = self.time, self.time + period
        period = self.time - before if self.steps else 1 / self.machine.blueprint.design.rate
        if len(imu):
            self.supervisor.on_imu(imu, "")
        names = self.machine.plant.encoders
        self.supervisor.on_state(names, list(q), list(qd), self.time, self.time)
        command = self.machine.command.copy()
        sent = [] if self.machine.settings["dry_run"] else command
        self.script.append((step(q, qd, imu, period), close_to(sent)))
        self.steps += 1
        if self.steps % 10 == 0:
            self.tick(new_state=True)
        return command

    def tick(self, new_state):
        machine, news = self.machine, {"log": []}
        self._await_check()
        self.dispatcher.advance()
        if new_state and machine.count("has_state"):
            news |= {x: close_to(machine.values[x]) for x in ("position", "velocity", "effort")}
            if np.isfinite(energy := machine.inspect()[0]):
                news["energy"] = close_to(energy)
        if self.odometry and new_state and (report := self.odometry.report(self.time)):
            news["odometry"] = roughly(astuple(report))
            self.reports.append(report)
        if self.odometry and (limits := self.odometry.new_limits()):
            news["limits"] = [list(pair) for pair in limits]
        if self.reporter.due(self.time):
            status, lines = self.reporter.report(self.time)
            news["level"] = LEVELS.index(status.level)
            news["message"] = status.message
            news["values"] = untimed(status.values.items())
            news["log"] = [[line.is_error, line.text] for line in lines]
            self.statuses.append(status)
            self.log += [line.text for line in lines]
            self.modes.add(status.values["state"])
            self.messages += "\n".join(["", status.message, *(line.text for line in lines)])
        self.script.append((f"tick {self.time!r}", news))
        self._note_goals()

    def _note_goals(self):
        ended, progress = (
            [list(astuple(x)) for x in self.dispatcher.outcomes],
            self.dispatcher.progress(),
        )
        self.outcomes |= {number: (code, text) for number, code, text in ended}
        self.dispatcher.outcomes.clear()
        numbers = np.concatenate([np.ravel(x) for x in astuple(progress)]) if progress else []
        self.script.append(("goals", [ended, close_to(numbers)]))

    def compare(self, driver, *arguments, then=()):
        """Replay the run through the plugin, and require the node's answer to every line."""
        answers = driver([*(line for line, _ in self.script), *then], *arguments)
        assert len(answers) == len(self.script) + len(then)
        for (line, expected), answer in zip(self.script, answers, strict=False):
            if isinstance(answer, dict) and "values" in answer:
                answer["values"] = untimed(answer["values"])
            if isinstance(answer, dict):
                # A flight file is finished whenever the disk likes.
                answer["log"] = [x for x in answer["log"] if not x[1].startswith(SAVED)]
            assert answer == expected, f"{line}: the plugin gives {answer}, the node {expected}"
