"""The drives as graphs: what they can give, what a command gives, and the command for an effort.

An effort drive gives u = dz(c), where dz takes the dead zone off either side of zero. A voltage
drive gives u = dz(k V) − k b q̇. A velocity drive gives whatever effort makes its joint follow.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._plant import traction
from idapbc_ros._plant.plant import Plant

# A drive's push fades out over this last share of its velocity limit.
_FADE = 0.02
# A dead zone or dry friction is jumped within this share of its size.
_JUMP = 1e-3


def clip(value: ca.SX, lower: ca.SX | Array | float, upper: ca.SX | Array | float) -> ca.SX:
    """Hold a value between two bounds."""
    return ca.fmin(ca.fmax(value, lower), upper)


def jump(direction: ca.SX, size: float) -> ca.SX:
    """Return ±``size`` with the sign of ``direction``, and zero at zero."""
    return clip(direction / _JUMP, -size, size)


def emf_damping(plant: Plant) -> Array:
    """Return k b for each shaft: back-EMF acts as viscous friction while the voltage is held."""
    damping = np.zeros(plant.n)
    for joint, index, _ in plant.motors:
        drive = plant.hardware.drives[index]
        damping[joint] += drive.effort_per_volt * drive.back_emf
    return damping


def emf_effort(plant: Plant, velocity: ca.SX) -> ca.SX:
    """Return the effort that each drive loses to back-EMF."""
    return ca.DM(plant.shaft_inputs.T * emf_damping(plant)) @ plant.at_shafts(velocity)


def effort_bounds(plant: Plant, velocity: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return the least and the most effort at a velocity. Both stay within the motor's limits."""
    lower, upper = traction.effort_limits(plant, velocity)
    emf = emf_effort(plant, velocity)
    for joint, j, gear in plant.motors:
        drive, least, most = plant.hardware.drives[j], lower[j], upper[j]
        if drive.back_emf:
            lower[j], upper[j] = (clip(s * drive.stall - emf[j], least, most) for s in (-1, 1))
        if top := plant.hardware.velocity_limits[joint]:
            speed = np.sign(gear) * plant.at_shafts(velocity)[joint] / top
            left = clip(ca.vertcat(1 + speed, 1 - speed) / _FADE, 0, 1)
            lower[j] = ca.fmax(lower[j], ca.fmin(left[0] * ca.fmax(least, -1e12), upper[j]))
            upper[j] = ca.fmin(upper[j], ca.fmax(left[1] * ca.fmin(most, 1e12), lower[j]))
    return lower, upper


def nearest_effort(plant: Plant, offset: ca.SX, velocity: ca.SX, demand: ca.SX) -> ca.SX:
    """Return the nearest effort that the drives can give, and that the ground can take."""
    bounds, drag = effort_bounds(plant, velocity), traction.drag(plant, velocity)
    effort = clip(demand, *bounds)
    effort = drag + (effort - drag) * traction.gripping_share(plant, offset, velocity, effort)
    return effort if drag.is_zero() else clip(effort, *bounds)


def command_for(plant: Plant, effort: ca.SX, velocity: ca.SX) -> ca.SX:
    """Return the command that gives an effort. A velocity drive's entry is left as the effort."""
    command = effort + emf_effort(plant, velocity)
    for j, drive in enumerate(plant.hardware.drives):
        if drive.dead_zone:
            command[j] += jump(command[j], drive.dead_zone)
        if drive.supply is not None:
            command[j] = clip(command[j] / drive.effort_per_volt, -drive.supply, drive.supply)
    return command


def delivered(plant: Plant, command: ca.SX, velocity: ca.SX, lag: float) -> ca.SX:
    """Return the effort that a command gives. A speed loop has the time constant ``lag``."""
    effort = ca.SX(command)
    for j, drive in enumerate(plant.hardware.drives):
        if drive.supply is not None:
            effort[j] = drive.effort_per_volt * clip(effort[j], -drive.supply, drive.supply)
        if drive.dead_zone:
            effort[j] -= clip(effort[j], -drive.dead_zone, drive.dead_zone)
    for joint, j in speed_loops(plant):
        error = command[j] - plant.at_shafts(velocity)[joint]
        effort[j] = plant.linearisation.holding[j] + error / plant.shaft_mobility[joint] / lag
    return clip(effort - emf_effort(plant, velocity), *effort_bounds(plant, velocity))


def speed_loops(plant: Plant) -> list[tuple[int, int]]:
    """Return the shaft and the input of each velocity drive."""
    drives = plant.hardware.drives
    return [(joint, j) for joint, j, _ in plant.motors if drives[j].command == "velocity"]


def holding_command(plant: Plant) -> Array:
    """Return the command that holds the equilibrium."""
    holding = ca.SX(ca.DM(plant.linearisation.holding))
    command = ca.evalf(command_for(plant, holding, ca.SX.zeros(plant.n))).full()[:, 0]
    command[[j for _, j in speed_loops(plant)]] = 0
    return np.asarray(command)


def too_fast(plant: Plant, speeds: Array) -> list[str]:
    """Warn of each driven shaft whose ``speeds`` pass a limit that only its description states."""
    stated = [joint for joint in plant.mechanism.described_joints if joint.leader is None]
    return [
        f"'{joint.name}' reaches a speed of {speeds[i]:.3g}, past the {joint.velocity:g} in its "
        "description; if its drive really stops pushing there, say so under 'velocity_limits'"
        for i, joint in ((plant.shafts.index(joint.name), joint) for joint in stated)
        if plant.driven[i]
        and speeds[i] > (joint.velocity or np.inf)
        and not plant.hardware.velocity_limits[i]
    ]
