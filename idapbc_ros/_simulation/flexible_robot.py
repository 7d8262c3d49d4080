"""The linearised robot with some motors parted from their joints, and the encoders on the motors.

With θ those motors' positions, s = S q their shafts', and f the forces between them,

    J θ̈ = u − E θ̇ − f,    (M − SᵀJ S) q̈ + D q̇ + K q = Sᵀf + the other inputs,

where E is back-EMF as damping and D the viscous friction. A spring gives f = k (θ − s) + c (θ̇ − ṡ).
As k grows this becomes the rigid model.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from idapbc_ros._arrays import Array
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.drivetrain import DAMPING_RATIO, MOTOR_SHARE
from idapbc_ros._simulation.linear_step import TrueRobot

# A rotor or a load with less than this share of the inertia is no body of its own.
_LEAST_SHARE = 1e-3


def _rotors(plant: Plant, shafts: list[int]) -> Array:
    """Return the spec's rotors, or a share of the inertia where those leave nothing to part."""
    whole, stated = 1 / plant.shaft_mobility[shafts], plant.hardware.rotor_inertia[shafts]
    rotors = np.where(stated > _LEAST_SHARE * whole, stated, MOTOR_SHARE * whole)
    along = plant.gearing[shafts]
    shares = linalg.eigvalsh(along.T * rotors @ along, plant.linearisation.mass)
    return rotors if shares.max() < 1 - _LEAST_SHARE else MOTOR_SHARE * whole


class FlexibleRobot:
    """Its state is x = (q, θ, q̇, θ̇).

    Attributes:
        shafts: Those whose motors are parted.
        rotors: J of each, in kg m² or kg.
        loads: The inertia that each spring moves, with all other joints free.
        parted: The robot with f = 0.
        twist: The map from x to (θ − s, θ̇ − ṡ).
        push: The map from f to what it adds to ẋ.
    """

    def __init__(self, plant: Plant, shafts: list[int]) -> None:
        linear, n, count = plant.linearisation, plant.n, len(shafts)
        self.shafts = shafts
        self.rotors = _rotors(plant, shafts)
        self.loads: Array = 1 / plant.shaft_mobility[shafts] - self.rotors

        along, driving = plant.gearing[shafts], plant.shaft_inputs[shafts]
        stretch = np.hstack([-along, np.eye(count)])
        mass = linalg.block_diag(linear.mass - along.T * self.rotors @ along, np.diag(self.rotors))
        emf = drives.emf_damping(plant)
        rigid_emf = np.where(np.isin(np.arange(n), shafts), 0, emf)
        a, b = replace(
            linear,
            mass=mass,
            stiffness=np.pad(linear.stiffness, (0, count)),
            inputs=np.vstack([linear.inputs - along.T @ driving, driving]),
            gearing=linalg.block_diag(plant.gearing, np.eye(count)),
        ).state_space(np.append(plant.viscous + rigid_emf, emf[shafts]))

        encoded = np.isin(plant.shafts, plant.encoders)[shafts]
        misread = np.linalg.inv(plant.gearing)[:, shafts] @ np.where(encoded[:, None], stretch, 0)
        readings = np.eye(n, n + count) + misread
        self.parted = TrueRobot(a, b, linalg.block_diag(readings, readings))
        self.twist: Array = linalg.block_diag(stretch, stretch)
        self.push: Array = np.vstack([np.zeros_like(stretch.T), -np.linalg.solve(mass, stretch.T)])

    def springs(self, ringing: float) -> tuple[Array, Array]:
        """Return k and c of the springs that ring at this many Hz with their motors held."""
        pace = 2 * np.pi * ringing
        return self.loads * pace**2, 2 * DAMPING_RATIO * self.loads * pace

    def joined(self, ringing: float) -> TrueRobot:
        """Return the robot with those springs."""
        forces = np.hstack([np.diag(each) for each in self.springs(ringing)]) @ self.twist
        return replace(self.parted, a=self.parted.a + self.push @ forces)
