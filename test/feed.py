"""A supervisor fed by hand or by a simulated robot, with no ROS."""

import numpy as np
from support import shipped

from idapbc_ros._runtime.supervisor import Supervisor
from idapbc_ros._simulation.rig import Flaws, Rig


class Feed:
    def __init__(self, name="cartpole", settings=None):
        self.controller = shipped(name) if isinstance(name, str) else name
        self.supervisor = Supervisor(self.controller, settings or {})
        self.supervisor.activate()
        self.time = 1.0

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
        rig, history = (
            Rig(self.controller._blueprint.design, np.array(start, float), flaws or Flaws()),
            [],
        )
        for _ in range(round(seconds * 500)):
            q, qd = sense(*np.split(rig.sense(), 2))
            rig.advance(motor * np.array(self.send(list(q), list(qd))))
            history.append(rig.physics.state)
        return np.array(history)
