"""The figures of a flexible drivetrain: each motor drives its joint through a spring with play."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.flaws import Flaws

# On a slide, a radian of play or of cogging stands for this many metres.
METRES_PER_RADIAN = 0.1
# With play and no belt, the spring rings at this many times the rate at which the robot falls.
STIFF = 50.0
# The spring's damping ratio, with the motor held.
DAMPING_RATIO = 0.02
# A motor whose inertia is not stated has this share of its joint's.
MOTOR_SHARE = 0.1


def driven_shafts(plant: Plant) -> list[int]:
    """Return the shaft of each motor. The motors are the first inputs, before any thrusters."""
    flaws = "belt, play, cogging and worn"
    tree = plant.mechanism.as_tree(f"{flaws} need a URDF; the spec gives a 'model' instead")
    if not tree.actuated:
        raise InputError(f"{flaws} need a motor on a joint; this robot has only thrusters")
    return [plant.shafts.index(name) for name in tree.actuated]


def radian(plant: Plant) -> Array:
    """Return what a radian of a flaw amounts to on each motor's shaft, in rad or m."""
    return np.where(plant.revolute_shafts, 1.0, METRES_PER_RADIAN)[driven_shafts(plant)]


@dataclass(frozen=True, eq=False)
class Drivetrain:
    """Outside the play, a joint gets k (|twist| − play / 2) and c times the twist's rate.

    The twist is the motor's position less the joint's. Arrays have an entry for each motor.

    Attributes:
        shafts: Which of the plant's shafts it drives.
        inertia: The motor's own.
        stiffness: k = I ω², where I is the inertia that the spring feels with the motor held.
        damping: c = 2 ζ I ω.
        play: The whole width of the gap.
    """

    shafts: list[int]
    inertia: Array
    stiffness: Array
    damping: Array
    play: Array

    @staticmethod
    def of(plant: Plant, flaws: Flaws) -> Drivetrain | None:
        """Return the drivetrain that the flaws ask for, or None if it is rigid."""
        if not (flaws.belt or flaws.play):
            return None
        shafts = driven_shafts(plant)
        frequency = (flaws.belt or STIFF) * plant.linearisation.falling_rate
        if not frequency:
            raise InputError("belt, play and worn need a robot that falls or swings")
        whole = (1 + flaws.mass_error) / plant.shaft_mobility[shafts]
        stated = (1 + flaws.mass_error) * plant.hardware.rotor_inertia[shafts]
        motor = np.where(stated > 0, stated, MOTOR_SHARE * whole)
        load = whole - motor
        return Drivetrain(
            shafts,
            inertia=motor,
            stiffness=load * frequency**2,
            damping=2 * DAMPING_RATIO * load * frequency,
            play=(flaws.play or 0.0) * radian(plant),
        )

    def updates(self, plant: Plant, step: float) -> int:
        """Return how often in a rigid robot's time step the drives' effort must be found anew.

        Back-EMF and a speed loop act on the motor alone, so they are quicker than on a rigid joint.
        """
        drag = drives.emf_damping(plant)
        for shaft, _ in drives.speed_loops(plant):
            drag[shaft] += 1 / plant.shaft_mobility[shaft] / (2 * step)
        return max(1, int(np.ceil(2 * step * (drag[self.shafts] / self.inertia).max() - 1e-9)))
