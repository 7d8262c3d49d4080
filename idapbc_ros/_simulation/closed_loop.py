"""The step and the plant's own equations in one program, so that whole runs can be compiled."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either
from idapbc_ros._graphs.stage import Input, Output, Stage, State, routine
from idapbc_ros._plant import drives, motion
from idapbc_ros._step.sensing.effort_history import delay_weights
from idapbc_ros._step.step import Step
from idapbc_ros._step.transitions import Mode

# A start that has not engaged after this many steps counts as refused.
PATIENCE = 10
_LONGEST_STEP = 0.0125
# A wheel that bears less than this share of its usual load counts as off the floor.
_LEAST_LOAD = 0.3


class ClosedLoop(Stage):
    """A robot with the spec's drives, behind the spec's delay and a further one.

    Attributes:
        start: Its (q, q̇) from the equilibrium, at first and then as it moves.
        mass_factor: Multiplies its masses.
        done: 1 once it is within ``settled`` of the envelope, and −1 once it is lost.
        engaged: Whether the step has ever engaged.
        steps: The periods so far.
    """

    start = Input()
    mass_factor = Input()
    done = Output()
    engaged = Output()
    steps = Output()
    _in_transit = State()
    _always = State()

    def __init__(self, step: Step, delay: float, settled: float, most_steps: int) -> None:
        super().__init__(step.program, "robot")
        self._step = step
        self._settled = settled
        self._most_steps = most_steps
        self._lateness = delay_weights(step.plant.hardware.delay + delay, step.period)[0]
        self.start = np.zeros(2 * step.plant.n)
        self.mass_factor = 1
        self.done = self.steps = 0
        self.engaged = False
        self._in_transit = np.tile(drives.holding_command(step.plant), len(self._lateness))
        self._always = True

    @routine
    def run_period(self) -> None:
        """Give the step the state, and move the robot on by one period."""
        step, core, plant = self._step, self._step.core, self._step.plant
        core.sensors.give(self.start[: plant.n] + plant.equilibrium, self.start[plant.n :])
        core.clock.give(step.period)
        step.answer()
        self._in_transit = ca.vertcat(core.drives.command, self._in_transit)[: -plant.m]
        count = motion.substeps(plant, step.period, _LONGEST_STEP)
        with self.repeat("always", count):
            command = ca.reshape(self._in_transit, plant.m, -1) @ ca.DM(self._lateness)
            effort = drives.delivered(plant, command, self.start[plant.n :], step.period)
            seconds = step.period / count
            self.start = motion.advance(plant, self.start, effort, seconds, 0.0, self.mass_factor)
        self.steps += 1
        self._judge()

    def _judge(self) -> None:
        step, core = self._step, self._step.core
        tripped = core.modes.trips > 0
        self.engaged = either(self.engaged, core.modes.among(Mode.ENGAGED), tripped)
        home = both(self.engaged, step.design.distance(self.start) < self._settled)
        out_of_time = self.steps >= choose(self.engaged, self._most_steps, PATIENCE)
        error, velocity = ca.vertsplit(self.start, step.plant.n)
        hopping = step.plant.lifts_off(error, velocity, core.drives.effort, _LEAST_LOAD)
        self.done = choose(
            either(tripped, hopping), -1, choose(home, 1, choose(out_of_time, -1, 0))
        )
