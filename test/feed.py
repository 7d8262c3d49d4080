"""The step fed by hand or by a simulated robot, with no ROS."""

import functools

import numpy as np
from support import ROOT, SMALL_CART, quick, shipped

from idapbc_ros import load_controller
from idapbc_ros._host.supervisor import Supervisor
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import Rig


@functools.cache
def small_cart():
    return quick(SMALL_CART)


@functools.cache
def swinging_cart():
    """The small cart as a stored sample of its format, since planning takes seconds."""
    return load_controller(ROOT / "test/formats/v2/swing_up.json")


def named(name):
    if not isinstance(name, str):
        return name
    return small_cart() if name == "small_cart" else shipped(name)


class Feed:
    """Messages, as the node gets them."""

    def __init__(self, name="cartpole", settings=None):
        self.controller = named(name)
        self.supervisor = Supervisor(self.controller._blueprint, settings or {})
        self.supervisor.activate()
        self.machine, self.time = self.supervisor.machine, 1.0

    def send(self, q=(0.0, 0.05), qd=(0.0, 0.0), names=None, stamp=None, step=0.002):
        self.time += step
        names = self.controller.joints if names is None else names
        return self.supervisor.on_state(
            names, q, qd, self.time if stamp is None else stamp, self.time
        )

    def wait(self, seconds):
        self.time += seconds
        return self.supervisor.on_tick(self.time)

    def drive(self, start, seconds, sense=lambda q, qd: (q, qd), motor=1.0, flaws=None):
        """Close the loop through MuJoCo, and return the true states."""
        design = self.controller._blueprint.design
        rig, history = Rig(design, np.array(start, float), flaws or Flaws()), []
        for _ in range(round(seconds * 500)):
            q, qd = sense(*np.split(rig.sense(), 2))
            rig.advance(motor * np.array(self.send(list(q), list(qd))))
            history.append(rig.physics.state)
        return np.array(history)


class Loop:
    """A runner in closed loop with MuJoCo. It records true states, commands and modes."""

    def __init__(self, name, start, parameters=None, motor=1.0, sense=None, **flaws):
        self.controller = named(name)
        self.design, self.runner = (
            self.controller._blueprint.design,
            self.controller.start(parameters),
        )
        self.rig = Rig(self.design, np.array(start, float), Flaws(**flaws))
        self.motor, self.sense = motor, sense or (lambda q, qd: (q, qd))
        self.rows, self.modes = [], []

    def step(self):
        state, period = self.rig.physics.state, 1 / self.design.rate
        command = self.runner.step(*self.sense(*self.rig.sense().reshape(2, -1)), period)
        self.rig.advance(self.motor * command)
        self.rows.append(np.append(state, command))
        self.modes.append(self.runner.mode)

    def run(self, seconds, until=None, **options):
        for _ in range(round(seconds * self.design.rate)):
            self.step(**options)
            if self.runner.mode == until:
                break
        return self

    def push(self, change):
        self.rig.physics.state = self.rig.physics.state + change
        return self

    def lift(self, joint, origin, speed, rest=0.0):
        """Carry one joint toward its target as a hand would, until the motor takes over."""
        n = self.design.plant.n
        for position in np.append(
            np.arange(origin, 0, -np.sign(origin) * speed / self.design.rate), np.zeros(200)
        ):
            offset = np.append(np.full(n, rest), np.zeros(n))
            offset[[joint, n + joint]] = position, -np.sign(position) * speed
            self.rig.physics.state = self.rig.rest + offset
            self.step()
            if self.runner.mode == "engaged":
                return position
        raise AssertionError(self.runner.reason)

    @property
    def states(self):
        return np.array(self.rows)[:, : len(self.rig.rest)]

    @property
    def commands(self):
        return np.array(self.rows)[:, len(self.rig.rest) :]

    def error(self):
        return np.abs((self.rig.physics.state - self.rig.rest) / self.design.envelope).max()


class ImuLoop(Loop):
    """The same from encoders and an IMU, which may be ``raw``, slow or ``spoil``ed."""

    def __init__(self, *arguments, raw=False, every=1, **options):
        super().__init__(*arguments, **options)
        self.every, self.spoil = every, lambda imu: imu * ([not raw] * 4 + [1] * 6)

    def step(self, drive=()):
        (q, qd, imu), state = self.rig.read(), self.rig.physics.state
        imu = None if imu is None or len(self.rows) % self.every else self.spoil(imu)
        if drive:
            self.runner.drive(*drive)
        command = self.runner.step_imu(*self.sense(q, qd), imu, 1 / self.design.rate)
        self.rig.advance(command)
        self.rows.append(np.append(state, command))
        self.modes.append(self.runner.mode)
