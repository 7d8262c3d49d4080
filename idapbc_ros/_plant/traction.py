"""How much of a motor's effort reaches the ground, and how much the ground can take.

The rest goes into the drivetrain: u = τ + drag(q̇) + I q̈, where I is the rotor's inertia. Only τ
counts against a tyre's grip.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._plant.plant import Plant

# Dry friction has its full size from this many rad/s.
_SLIDING = 0.1
# A motor with no limit has this many times the traction to spare.
_MOST_SPARE = 100.0


def within_traction(plant: Plant) -> Plant:
    """Hold the effort limits to what the base can put through the ground, from rest."""
    if not np.isfinite(plant.base.traction):
        return plant
    shafts = plant.gearing @ np.linalg.solve(plant.linearisation.mass, plant.linearisation.inputs)
    to_rotors = plant.shaft_inputs.T @ (plant.hardware.rotor_inertia[:, None] * shafts)
    forward = np.sign(plant.linearisation.inputs[0])
    most = plant.base.traction / (1 - forward * (to_rotors @ forward))
    spare = np.clip(np.abs(plant.effort_limits).min(axis=0) - most, 0, _MOST_SPARE * most)
    spare *= plant.viscous.any() or plant.dry.any()
    hardware = replace(plant.hardware, spare_effort=tuple(spare.tolist()))
    return replace(
        plant, effort_limits=np.clip(plant.effort_limits, -most, most), hardware=hardware
    )


def motor_limits(plant: Plant) -> Array:
    """Return the least and the most effort that each motor may be asked for, at any speed."""
    return np.asarray(plant.effort_limits + np.outer((-1, 1), plant.hardware.spare_effort or 0.0))


def drag(plant: Plant, velocity: ca.SX) -> ca.SX:
    """Return the effort that friction takes before the ground gets any."""
    if plant.hardware.spare_effort is None:
        return ca.SX.zeros(plant.m)
    speeds = plant.at_shafts(velocity)
    sliding = ca.fmin(ca.fmax(speeds / _SLIDING, -1), 1)
    return ca.DM(plant.shaft_inputs.T) @ (speeds * plant.viscous + sliding * plant.dry)


def effort_limits(plant: Plant, velocity: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return the effort limits, widened by the drag as far as the motors allow."""
    lower, upper = (ca.SX(ca.DM(limits)) for limits in plant.effort_limits)
    lost, spare = drag(plant, velocity), ca.DM(plant.hardware.spare_effort or 0.0)
    if lost.is_zero() or spare.is_zero():
        return lower, upper
    return lower - ca.fmin(ca.fmax(-lost, 0), spare), upper + ca.fmin(ca.fmax(lost, 0), spare)


def gripping_share(plant: Plant, offset: ca.SX, velocity: ca.SX, effort: ca.SX) -> ca.SX:
    """Return the largest share, up to 1, of an effort beyond the drag with which nothing slips."""
    excess = effort - drag(plant, velocity)
    rotors = plant.hardware.rotor_inertia * (plant.hardware.spare_effort is not None)

    def passage(share: float) -> tuple[ca.SX, ca.SX]:
        acceleration = plant.acceleration(offset, velocity, 0, share * excess)
        to_rotors = ca.DM(plant.shaft_inputs.T * rotors) @ plant.at_shafts(acceleration)
        return acceleration, share * excess - to_rotors

    return plant.base.gripping_share(offset + plant.equilibrium, velocity, passage)
