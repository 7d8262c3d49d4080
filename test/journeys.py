"""A closed loop that also records where the step means the robot to be."""

import functools
from dataclasses import replace

import numpy as np
from feed import Loop
from support import ROOT, quick, shipped

from idapbc_ros import Controller
from idapbc_ros._law.law import Law

HARDWARE = {"engage": "gentle", "latch": True, "sensor_check": True}


@functools.cache
def gantry():
    robot = str(ROOT / "test/robots/gantry_crane.urdf")
    return quick({"robot": robot, "actuated": ["x", "y", "rope"]})


def with_plant(name, **changes):
    blueprint = shipped(name)._blueprint
    design = replace(blueprint.design, plant=replace(blueprint.design.plant, **changes))
    return Controller(replace(blueprint, law=Law(design), plan=None))


def smooth(times, seconds):
    """The path of least jerk from 0 to 1."""
    share = np.clip(times / seconds, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


class Journey(Loop):
    """It has balanced for ten steps, which are not recorded. A reading of 0 would be doubted."""

    def __init__(self, name, parameters=None, start=1e-6, **flaws):
        super().__init__(name, start, parameters, **flaws)
        self.n, self.equilibria = self.design.plant.n, []
        self.run(10 / self.design.rate)
        self.rows, self.modes, self.equilibria = self.rows[-1:], [], self.equilibria[-1:]

    def step(self):
        super().step()
        values = self.runner._machine.values
        self.equilibria.append(values["setpoint"] + values["origin"])

    def finish(self, linger=1.0):
        """Run until the order is over, and a little longer."""
        for _ in range(round(60 * self.design.rate)):
            self.step()
            if not self.runner.moving:
                return self.run(linger)
        raise AssertionError("the order never ends")

    @property
    def times(self):
        return (np.arange(len(self.rows)) - 1) / self.design.rate

    @property
    def positions(self):
        return self.states[:, : self.n]

    @property
    def top_speeds(self):
        return np.abs(self.states[:, self.n :]).max(axis=0)

    @property
    def widest_leans(self):
        return np.abs(self.positions - self.equilibria).max(axis=0)

    @property
    def largest_jump(self):
        """The largest change of a command in one step, as a share of its limit."""
        return (np.abs(np.diff(self.commands, axis=0)) / self.design.plant.effort_limits[1]).max()

    def settled_after(self, goal, allowed):
        away = (np.abs(self.positions - goal) > allowed).any(axis=1)
        assert not away[-1], self.positions[-1]
        return self.times[np.flatnonzero(away)[-1] + 1]
