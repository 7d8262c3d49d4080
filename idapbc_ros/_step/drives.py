"""The step's last stage: an effort turned into each drive's command."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.graphs import finite, limit
from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.sensing.observer_design import typical_effort
from idapbc_ros._step.sensing.plausibility import Possible
from idapbc_ros._step.sensing.sensors import SHORTEST_STEP

# A velocity command may lead its joint by the speed that full effort gives in this many seconds.
_LEAD = 0.05


def command_limits(plant: Plant, possible: Possible) -> Array:
    """Return the least and the most command of each drive, in its own units."""
    limits = np.array(
        [np.minimum(plant.effort_limits[0], 0), np.maximum(plant.effort_limits[1], 0)]
    )
    sides = np.array([-1.0, 1.0])
    for j, drive in enumerate(plant.hardware.drives):
        limits[:, j] += sides * drive.dead_zone
        if drive.supply is not None:
            limits[:, j] = sides * drive.supply
    for shaft, j in drives.speed_loops(plant):
        fastest = possible.through(plant.gearing).speed[shaft]
        limits[:, j] = sides * (plant.hardware.velocity_limits[shaft] or fastest)
    return limits


class Output:
    """From ``effort`` to ``command``. Unless ``powered``, no state is trusted."""

    def __init__(self, program: Program, design: Design, possible: Possible) -> None:
        self.m, self.design, self.plant = program.variables, design, design.plant
        efforts = np.zeros(self.plant.m)
        program.declare(effort=efforts, command=efforts, cruise=efforts, powered=0, drive_time=0)
        program.declare(last_effort=efforts, friction=efforts, ramp_time=0, taking_over=0)
        self._limits = command_limits(design.plant, possible)

    def rest(self) -> None:
        """Ask for the safe effort."""
        self.m.effort, self.m.powered = self.m.motor_safe_effort, 0

    def apply(self, effort: ca.SX, friction: ca.SX | float = 0.0) -> None:
        """Ask for an effort, of which the part ``friction`` only overcomes dry friction."""
        self.m.effort, self.m.friction, self.m.powered = effort, friction, 1

    def take_over(self) -> None:
        """Start each velocity command from its joint's speed."""
        self.m.taking_over = 1

    def let_time_pass(self, dt: ca.SX) -> None:
        """Count a step's time. A ramp to zero must end even if the clock has stopped."""
        m, period = self.m, 1 / self.design.rate
        m.drive_time = ca.fmin(ca.fmax(dt, 0), m.state_timeout)
        m.ramp_time = ca.if_else(m.drive_time >= SHORTEST_STEP * period, m.drive_time, period)

    def drive(self) -> None:
        """command = sign × scale × the drive's inverse. This is the only way to a drive.

        A command is sent only if it, its effort and the state behind it are all finite. Otherwise,
        and in a dry run, the safe command is. Either is then held within the drive's limits.
        It also sets ``sent``, the effort that the observer should expect, less dry friction's.
        """
        m, plant, gain = self.m, self.plant, self.m.motor_sign * self.m.motor_scale
        wanted = drives.command_for(plant, m.effort, m.velocity)
        safe = drives.command_for(plant, m.motor_safe_effort, ca.SX.zeros(plant.n))
        idle = drives.delivered(plant, safe, m.velocity, 1.0)
        for joint, j in drives.speed_loops(plant):
            wanted[j], safe[j] = self._velocity_commands(joint, j)
            idle[j] = plant.linearisation.holding[j]
        sound = finite(ca.vertcat(gain * wanted, m.effort, m.position, m.velocity))
        live = m.powered * sound * (1 - m.dry_run)
        m.cruise = limit(ca.if_else(live, wanted, safe), *self._limits)
        m.sent = ca.if_else(live, m.effort - m.friction, idle)
        m.last_effort = ca.if_else(sound, m.effort, m.motor_safe_effort)
        m.command = gain * m.cruise + 0.0
        m.drive_time = m.ramp_time = m.taking_over = 0

    def _velocity_commands(self, joint: int, j: int) -> tuple[ca.SX, ca.SX]:
        """Return the integral of the acceleration that the effort gives, and a ramp to zero."""
        m, plant = self.m, self.plant
        strength = plant.shaft_mobility[joint] * typical_effort(self.design)[j]
        acceleration = plant.acceleration(
            m.position - plant.equilibrium,
            m.velocity,
            plant.viscous_force(m.velocity),
            m.effort + m.load,
        )
        speed = plant.at_shafts(m.velocity)[joint]
        start = ca.if_else(m.taking_over, speed, m.cruise[j])
        onward = start + plant.at_shafts(acceleration)[joint] * m.drive_time
        onward = limit(onward, speed - _LEAD * strength, speed + _LEAD * strength)
        most = strength * m.ramp_time
        return onward, m.cruise[j] - limit(m.cruise[j], -most, most)
