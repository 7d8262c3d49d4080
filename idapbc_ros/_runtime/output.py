"""The step's last stage: an effort turned into each drive's command."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.program import Program
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._plant.drives import clip
from idapbc_ros._runtime.observer_design import typical_effort

# A velocity command may lead its joint by the speed that full effort gives in this many seconds.
_LEAD = 0.05


class Output:
    """From ``effort`` to ``command``. Unless ``powered``, no state is trusted."""

    def __init__(self, program: Program, design: Design) -> None:
        self.m, self.design, self.plant = program.variables, design, design.plant
        efforts = np.zeros(self.plant.m)
        program.declare(effort=efforts, command=efforts, cruise=efforts, powered=0, drive_time=0)
        program.declare(last_effort=efforts)

    def rest(self) -> None:
        """Ask for the safe effort."""
        self.m.effort, self.m.powered = self.m.motor_safe_effort, 0

    def apply(self, effort: ca.SX) -> None:
        """Ask for an effort that was worked out from a good state."""
        self.m.effort, self.m.powered = effort, 1

    def take_over(self) -> None:
        """Start each velocity command from its joint's speed."""
        cruise = self.m.cruise
        for joint, j in drives.speed_loops(self.plant):
            cruise[j] = self.plant.at_shafts(self.m.velocity)[joint]
        self.m.cruise = cruise

    def drive(self) -> None:
        """command = sign × scale × the drive's inverse. A dry run, or an overflow, is not powered.

        It also sets ``sent``, the effort that the observer should expect, less dry friction's.
        """
        m, plant, gain = self.m, self.plant, self.m.motor_sign * self.m.motor_scale
        live = m.powered * (ca.norm_1(gain * m.effort) < ca.inf) * (1 - m.dry_run)
        effort = ca.if_else(live, m.effort, m.motor_safe_effort)
        command = drives.command_for(plant, effort, ca.if_else(live, m.velocity, 0))
        sent = ca.if_else(live, effort - m.rub, drives.delivered(plant, command, m.velocity, 1.0))
        for joint, j in drives.speed_loops(plant):
            command[j] = self._velocity_command(joint, j, effort, live)
            sent[j] = ca.if_else(live, sent[j], plant.linearisation.holding[j])
        m.cruise, m.sent, m.drive_time, m.last_effort = command, sent, 0, m.effort
        m.command = gain * command + 0.0

    def _velocity_command(self, joint: int, j: int, effort: ca.SX, live: ca.SX) -> ca.SX:
        """Integrate the acceleration that the effort gives the model, or else ramp down to zero."""
        m, plant = self.m, self.plant
        strength = plant.shaft_mobility[joint] * typical_effort(self.design)[j]
        acceleration = plant.acceleration(
            m.position - plant.equilibrium,
            m.velocity,
            plant.viscous_force(m.velocity),
            effort + m.load,
        )
        onward = m.cruise[j] + plant.at_shafts(acceleration)[joint] * m.drive_time
        speed = plant.at_shafts(m.velocity)[joint]
        onward = clip(onward, speed - _LEAD * strength, speed + _LEAD * strength)
        top = plant.hardware.velocity_limits[joint] or 1e12
        slower = m.cruise[j] - clip(m.cruise[j], -strength * m.drive_time, strength * m.drive_time)
        return ca.if_else(live, clip(onward, -top, top), slower)
