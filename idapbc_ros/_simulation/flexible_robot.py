"""The linearised robot with one motor parted from its joint, and the encoder on that motor.

With θ the motor's position, s = g·q its shaft's, and f the force between them,

    J θ̈ = u − e θ̇ − f,    (M − J g gᵀ) q̈ + D q̇ + K q = g f + the other inputs,

where e is back-EMF as damping and D the viscous friction. A spring gives f = k (θ − s) + c (θ̇ − ṡ).
As k grows this becomes the rigid model.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from idapbc_ros._arrays import Array
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.linear_step import TrueRobot

# The rotor's share of the inertia that the motor feels, if the spec gives none.
_ROTOR_SHARE = 0.1
# The spring's damping ratio, with the motor held.
_DAMPING_RATIO = 0.02


class FlexibleRobot:
    """Its state is x = (q, θ, q̇, θ̇).

    Attributes:
        rotor: J, in kg m² or kg.
        load: The inertia that the spring moves, with all other joints free.
        parted: The robot with f = 0.
        twist: The map from x to (θ − s, θ̇ − ṡ).
        push: What a unit of f adds to ẋ.
    """

    def __init__(self, plant: Plant, shaft: int) -> None:
        linear, n = plant.linearisation, plant.n
        whole, stated = 1 / plant.shaft_mobility[shaft], plant.hardware.rotor_inertia[shaft]
        # A rotor that is next to nothing, or all that there is, leaves no two bodies to part.
        self.rotor = float(stated if 1e-3 < stated / whole < 1 - 1e-3 else _ROTOR_SHARE * whole)
        self.load = float(whole - self.rotor)

        along = plant.gearing[shaft]
        stretch = np.append(-along, 1.0)
        mass = linalg.block_diag(linear.mass - self.rotor * np.outer(along, along), self.rotor)
        driving = plant.shaft_inputs[shaft]
        emf = drives.emf_damping(plant)
        damping = np.append(plant.viscous + np.where(np.arange(n) == shaft, 0, emf), emf[shaft])
        a, b = replace(
            linear,
            mass=mass,
            stiffness=linalg.block_diag(linear.stiffness, 0.0),
            inputs=np.vstack([linear.inputs - np.outer(along, driving), driving]),
            gearing=linalg.block_diag(plant.gearing, 1.0),
        ).state_space(damping)

        readings = np.eye(n, n + 1)
        if plant.shafts[shaft] in plant.encoders:
            readings += np.outer(np.linalg.inv(plant.gearing)[:, shaft], stretch)
        self.parted = TrueRobot(a, b, linalg.block_diag(readings, readings))
        self.twist: Array = linalg.block_diag(stretch, stretch)
        self.push: Array = np.append(np.zeros(n + 1), -np.linalg.solve(mass, stretch))

    def spring(self, ringing: float) -> Array:
        """Return (k, c) of the spring that rings at this many Hz with the motor held."""
        pace = 2 * np.pi * ringing
        return self.load * np.array([pace**2, 2 * _DAMPING_RATIO * pace])

    def joined(self, ringing: float) -> TrueRobot:
        """Return the robot with that spring."""
        pull = np.outer(self.push, self.spring(ringing) @ self.twist)
        return replace(self.parted, a=self.parted.a + pull)
