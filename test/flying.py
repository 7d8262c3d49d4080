"""A quadrotor, with and without a slung load."""

import functools

import numpy as np
import yaml
from journeys import Journey
from scipy.spatial.transform import Rotation
from support import ROOT, quick

from idapbc_ros import load_controller

PLACE = ["x", "y", "z", "yaw"]


def flyer_spec(name="quadrotor"):
    spec = yaml.safe_load((ROOT / "test/robots/quadrotor.yaml").read_text())
    return spec | {"robot": str(ROOT / f"test/robots/{name}.urdf")}


@functools.cache
def flyer(name):
    """``stored`` is the quadrotor as a sample of its format, since synthesis takes seconds."""
    if name == "stored":
        return load_controller(ROOT / "test/formats/v3/torque.json")
    return quick(flyer_spec(name))


class Flight(Journey):
    """It starts with the joints as given. The rotors follow their commands with a ``lag``."""

    def __init__(self, name, start=(), lag=0.0, **flaws):
        controller = flyer(name)
        state = np.full(2 * len(controller.joints), 1e-6)
        for joint, position in dict(start).items():
            state[controller.joints.index(joint)] = position
        super().__init__(controller, start=state, **flaws)
        if lag:
            self._thrust, self._advance = self.design.plant.linearisation.holding, self.rig.advance
            self._share, self.rig.advance = 1 - np.exp(-1 / lag / self.design.rate), self._lagging

    def _lagging(self, command):
        self._thrust = self._thrust + self._share * (command - self._thrust)
        return self._advance(self._thrust)

    def fly_to(self, goal):
        """Move ``PLACE`` there, and return the joints' positions on the way."""
        first = len(self.rows)
        self.runner.move(dict(zip(PLACE, goal, strict=True)))
        return self.finish().positions[first:]

    def carried(self, positions):
        """Return the place of the slung load as if it hung straight down, or else the body's."""
        if self.n == 6:
            return positions[:, :3]
        turn = Rotation.from_euler("ZYX", positions[:, 3:6])
        rod = turn * Rotation.from_euler("YX", positions[:, 6:])
        hook = positions[:, :3] + turn.apply([0, 0, -0.05])
        return hook + rod.apply([0, 0, -0.8]) + np.array([0, 0, 0.85])
