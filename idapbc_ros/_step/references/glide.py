"""Holding a target under the balancing law, and gliding gently to a new one."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import Constant, Input, Output
from idapbc_ros._plant import drives
from idapbc_ros._step.context import Context
from idapbc_ros._step.core import Core
from idapbc_ros._step.references.reference import Reference, Shared
from idapbc_ros._step.transitions import Mode


def goal(core: Core) -> ca.SX:
    """Return the target, or before a swing the centre of the family, where that begins."""
    plant, setpoint = core.rules.plant, core.setpoint
    start = choose(plant.may_be_free, setpoint.position, setpoint.centre)
    must_swing = either(core.modes.resting, setpoint.family != setpoint.wanted_family)
    return choose(must_swing, start, setpoint.joint_target)


def at_goal(core: Core) -> ca.SX:
    """Return whether q* has come to rest at the ``goal``."""
    setpoint = core.setpoint
    apart = choose(setpoint.steered, setpoint.position != goal(core), False)
    return not_(either(setpoint.led, some(apart)))


class Glide(Reference):
    """q* moves straight to the goal, at ``target_speed`` times the envelope's velocity at most.

    Attributes:
        saturated: The number of steps in which the law has asked for a limit.
        dither: An effort that a recording adds, on a base that must balance while it is shaken.
    """

    leads_in = (Mode.ENGAGED,)
    saturated = Output()
    dither = Input()

    def __init__(self, context: Context, shared: Shared) -> None:
        super().__init__(context, shared, "glide")
        self.saturated = 0
        zeros = np.zeros(self.plant.m)
        self.dither = zeros if self.plant.base.mobile else Constant(zeros)

    @property
    def seconds(self) -> ca.SX:
        """The time by which q* moves on in this step."""
        return ca.fmin(self.core.clock.span, self.parameters.state_timeout)

    def advance(self) -> None:
        """Take one stride toward the goal."""
        setpoint, speed = self.core.setpoint, self.design.envelope[self.plant.n :]
        here, stride = setpoint.position, self.parameters.target_speed * speed * self.seconds
        there = drives.clip(goal(self.core), here - stride, here + stride)
        setpoint.place(choose(setpoint.ordered, here, there))

    def apply_law(self) -> None:
        """Apply the balancing law, with the sensor check's probe and any handover."""
        core, law, observer = self.core, self.core.law, self.core.observer
        law.evaluate_now()
        lower, upper = drives.effort_bounds(self.plant, observer.velocity)
        at_limit = some(either(law.effort <= lower, law.effort >= upper))
        self.saturated += at_limit
        effort = law.effort + self.shared.sensor_check.probe() + self.shared.handover.fade()
        core.drives.apply(drives.clip(effort + self.dither, lower, upper), law.friction)
        setpoint, live = core.setpoint, not_(self.parameters.dry_run)
        in_control = both(not_(at_limit), live, not_(setpoint.led), setpoint.anchoring.suits_trim)
        observer.trim.allow(in_control, observer.velocity - setpoint.velocity)
