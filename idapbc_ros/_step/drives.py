"""The step's last stage: an effort turned into each drive's command, through one gate."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.graphs import finite, limit
from idapbc_ros._graphs.logic import both, choose, not_
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._plant import drives, traction
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.clock import SHORTEST_STEP
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.observer import Observer
from idapbc_ros._step.sensing.observer_design import typical_effort
from idapbc_ros._step.sensing.plausibility import Possible

# A velocity command may lead its joint by the speed that full effort gives in this many seconds.
_LEAD = 0.05


def command_limits(plant: Plant, possible: Possible) -> Array:
    """Return the least and the most command of each drive, in its own units."""
    lower, upper = traction.motor_limits(plant)
    limits = np.array([np.minimum(lower, 0), np.maximum(upper, 0)])
    sides = np.array([-1.0, 1.0])
    for j, drive in enumerate(plant.hardware.drives):
        limits[:, j] += sides * drive.dead_zone
        if drive.supply is not None:
            limits[:, j] = sides * drive.supply
    for shaft, j in drives.speed_loops(plant):
        fastest = possible.through(plant.gearing).speed[shaft]
        limits[:, j] = sides * (plant.hardware.velocity_limits[shaft] or fastest)
    return limits


class Drives(StepStage):
    """Other stages ask for an effort, and ``send`` alone writes the command.

    Attributes:
        effort: What was asked for, in N or N m.
        powered: Whether that was worked out from a good state, and is not the safe effort.
        last_effort: What was asked for when the last command was sent.
        given: The effort that the last command should give.
        sent: That effort without what dry friction takes, as the observer should expect it.
        command: What each drive gets, in its own units.
    """

    effort = Output()
    powered = Output()
    last_effort = Output()
    given = Output()
    sent = Output()
    command = Output()
    _friction = State()
    _unscaled_command = State()
    _taking_over = State()
    _told = State()
    _told_speeds = State()
    _drive_time = State()
    _ramp_time = State()

    def __init__(self, context: Context, observer: Observer, possible: Possible) -> None:
        super().__init__(context, "drives")
        self._observer = observer
        self._limits = self.processor.within(command_limits(self.plant, possible))
        zeros = np.zeros(self.plant.m)
        self.effort = self.last_effort = self.given = self.sent = self.command = zeros
        self._friction = self._unscaled_command = self._told_speeds = zeros
        self.powered = self._taking_over = self._told = False
        self._drive_time = self._ramp_time = 0

    def rest(self) -> None:
        """Ask for the safe effort."""
        self.effort = self.parameters.motor_safe_effort
        self.powered = False

    def apply(self, effort: ca.SX, friction: Any = 0) -> None:
        """Ask for an effort, of which the part ``friction`` only overcomes dry friction."""
        self.effort = effort
        self._friction = friction
        self.powered = True

    def run_at(self, speeds: ca.SX) -> None:
        """Give each velocity drive its entry as its command, if this step is powered."""
        self._told_speeds = speeds
        self._told = True

    def scale(self, shares: ca.SX) -> None:
        """Ask for only these shares of the effort."""
        self.effort *= shares

    def take_over(self) -> None:
        """Have the next velocity command start from its joint's speed."""
        self._taking_over = True

    def count_step(self, dt: ca.SX) -> None:
        """Count a step's time. A ramp to zero must end even if the clock has stopped."""
        self._drive_time = ca.fmin(ca.fmax(dt, 0), self.parameters.state_timeout)
        timed = self._drive_time >= SHORTEST_STEP * self.period
        self._ramp_time = choose(timed, self._drive_time, self.period)

    def count_wait(self, waited: ca.SX) -> None:
        """Count time that has passed with no state, in which only a ramp to zero moves on."""
        self._ramp_time = waited

    @routine
    def send(self) -> None:
        """Set command = sign × scale × the drive's inverse.

        That is sent only if it, its effort and the state behind it are all finite. Otherwise, and
        in a dry run, the safe command is. Either is then held within the drive's limits.
        """
        plant, parameters, state = self.plant, self.parameters, self._observer
        gain = parameters.motor_sign * parameters.motor_scale
        wanted = drives.command_for(plant, self.effort, state.velocity)
        safe = drives.command_for(plant, parameters.motor_safe_effort, ca.SX.zeros(plant.n))
        idle_effort = drives.delivered(plant, safe, state.velocity, 1.0)
        for shaft, j in drives.speed_loops(plant):
            wanted[j] = choose(self._told, self._told_speeds[j], self._speeding_up(shaft, j))
            safe[j] = self._slowing_down(shaft, j)
            idle_effort[j] = plant.linearisation.holding[j]
        sound = finite(ca.vertcat(gain * wanted, self.effort, state.position, state.velocity))
        live = both(self.powered, sound, not_(parameters.dry_run))
        self._unscaled_command = limit(choose(live, wanted, safe), *self._limits)
        self.command = gain * self._unscaled_command + 0.0
        self.given = choose(live, self.effort, idle_effort)
        self.sent = choose(live, self.effort - self._friction, idle_effort)
        self.last_effort = choose(sound, self.effort, parameters.motor_safe_effort)
        self._drive_time = self._ramp_time = 0
        self._taking_over = self._told = False

    def _strength(self, shaft: int, j: int) -> float:
        """Return the acceleration that full effort gives a shaft."""
        return float(self.plant.shaft_mobility[shaft] * typical_effort(self.design)[j])

    def _speeding_up(self, shaft: int, j: int) -> ca.SX:
        """Return a velocity command: the integral of the acceleration that the effort gives."""
        plant, state = self.plant, self._observer
        acceleration = plant.acceleration(
            state.position - plant.equilibrium,
            state.velocity,
            plant.viscous_force(state.velocity),
            self.effort + state.load,
        )
        speed = plant.at_shafts(state.velocity)[shaft]
        start = choose(self._taking_over, speed, self._unscaled_command[j])
        onward = start + plant.at_shafts(acceleration)[shaft] * self._drive_time
        lead = _LEAD * self._strength(shaft, j)
        return limit(onward, speed - lead, speed + lead)

    def _slowing_down(self, shaft: int, j: int) -> ca.SX:
        """Return a velocity command that ramps to zero, as steeply as the effort limit allows."""
        last, most = self._unscaled_command[j], self._strength(shaft, j) * self._ramp_time
        return last - limit(last, -most, most)
