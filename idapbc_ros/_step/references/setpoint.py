"""Where the balancing law holds the robot now, and where it should. The references move it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import both, choose, either, some
from idapbc_ros._graphs.stage import Constant, Input, Output, State, routine
from idapbc_ros._law.anchor import Anchor
from idapbc_ros._law.design import TURN
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.moving.anchoring import Anchoring
from idapbc_ros._step.moving.stations import Stations


class Setpoint(StepStage):
    """The law is u = u* + law(q − q* − lean, q̇ − q̇*), and q* is an equilibrium.

    Attributes:
        joint_target: Where the user wants the robot to be.
        pose: The number of the last pose that the user asked for.
        wanted_family: The target's family.
        brisk: Whether to get there with a move, and not a glide.
        staying: Whether the target is wherever the robot can stop.
        family: The one whose design is in force.
        position: q*.
        velocity: q̇*.
        lean: The (q, q̇) beside those at which the robot speeds up as q̇* does.
        effort: u*, the effort that keeps it there, beside the one that holds q*.
        led: Whether a course sets those four.
        origin: The true position from which all of the step's are measured.
    """

    joint_target = Input()
    pose = Output()
    wanted_family = Output()
    brisk = Output()
    staying = Output()
    family = Output()
    position = Output()
    velocity = Output()
    lean = Output()
    effort = Output()
    led = Output()
    origin = Output()
    _origin_turns = State()
    _goal = State()

    def __init__(
        self,
        context: Context,
        target: Sequence[float],
        feeds_forward: bool,
        stations: Stations | None = None,
        anchor: Anchor | None = None,
    ) -> None:
        """What a step has no use for is a constant, and costs nothing.

        Args:
            context: The step's.
            target: The first.
            feeds_forward: Whether any reference sets q̇*, the lean and u*.
            stations: Without them, the step takes no orders.
            anchor: The law's symbols, if it can hold other equilibria than the plant's.
        """
        super().__init__(context, "setpoint")
        self.stations = stations
        self.anchoring = Anchoring(context, stations, anchor)
        self._goal = np.zeros(len(stations.chart.leading) if stations else 0)
        self.joint_target = target
        self.position = self.plant.equilibrium
        self.origin = self._origin_turns = np.zeros(self.plant.n)
        zeros = [np.zeros(size) for size in (self.plant.n, 2 * self.plant.n, self.plant.m)]
        self.velocity, self.lean, self.effort = zeros if feeds_forward else map(Constant, zeros)
        self.pose = self.brisk = self.staying = self.led = 0 if stations else Constant(0)
        self._has_families = bool(stations and self.design.other_families)
        self.family = self.wanted_family = 0 if self._has_families else Constant(0)

    @property
    def anchor(self) -> Anchor:
        """The law's design at q*."""
        return self.anchoring.anchor

    @property
    def steered(self) -> Array:
        """True for each joint that leads."""
        leading = (
            self.stations.chart.leading if self.stations else np.flatnonzero(self.plant.movable)
        )
        return np.isin(np.arange(self.plant.n), leading)

    @property
    def centre(self) -> ca.SX:
        """The equilibrium at which the swings of the family in force begin and end."""
        return self.stations.centre(self.family) if self.stations else ca.SX(self.plant.equilibrium)

    def place(self, position: ca.SX) -> None:
        """Set q*. Joints that give way to the leading ones are put where they must be."""
        if not (self.stations and self.stations.chart.bending):
            self.position = position
            return
        bending, before = self.stations.chart.bending, self.position
        self.position = choose(self.plant.cyclic, position, before)
        self._goal = position[self.stations.chart.leading]
        with self.when(some(position[bending] != before[bending])):
            self._follow()

    def lead_to(self, leading: ca.SX) -> None:
        """Set q* from the leading joints, and leave the stations there."""
        self._goal = leading
        self._follow()

    @routine
    def _follow(self) -> None:
        if self.stations:
            self.stations.find(self.family, self.position, self._goal)
            self.position = self.stations.position
            if self.stations.chart.bending:
                self.anchoring.update()

    def enter(self, family: ca.SX) -> None:
        """Put a family's design in force. If that is a change, q* goes to its centre."""
        if self.stations and self._has_families:
            changed = family != self.family
            self.family = family
            with self.when(changed):
                self.position = choose(self.plant.cyclic, self.position, self.centre)
                self.lead_to(self.position[self.stations.chart.leading])
                self.anchoring.update()

    def aim(self, target: ca.SX) -> None:
        """Move the target, with no change to how it is to be reached."""
        self.joint_target = target

    def order(self, target: ca.SX, brisk: Any) -> None:
        """Set a new target in the family that is wanted."""
        self.joint_target = target
        self.brisk = both(brisk, self.processor.moves, self.steered.any())
        self.staying = False

    def want(self, pose: ca.SX, family: ca.SX) -> None:
        """Note the pose that the target is, and its family."""
        self.pose = pose
        if self._has_families:
            self.wanted_family = family

    def stay(self, balancing: Any) -> None:
        """Make the target wherever q* comes to rest. A swing goes on to its end."""
        if self._has_families:
            self.wanted_family = choose(balancing, self.family, self.wanted_family)
        here = self.family == self.wanted_family
        self.order(choose(here, self.position, self.joint_target), brisk=False)
        self.staying = both(here, self.led)

    def slow_down(self) -> None:
        """Leave the rest of the way to a glide."""
        self.brisk = False

    def be_led(self, led: bool) -> None:
        """Note that a course begins or ends."""
        self.led = led
        self.staying = both(self.staying, led)

    @property
    def ordered(self) -> ca.SX:
        """Whether a move or a path is under way, or about to be."""
        return either(self.led, self.brisk)

    def move_origin(self, shift: ca.SX) -> None:
        """Take a multiple of 2π off q* and the target. A free coordinate has neither."""
        self._origin_turns += ca.floor(shift / TURN + 0.5)
        self.origin = TURN * self._origin_turns
        self.position -= choose(self.plant.held, shift, 0)
        self.joint_target -= choose(self.plant.held, shift, 0)

    def feed_forward(self, velocity: Any, lean: Any, effort: Any) -> None:
        """Set q̇*, the lean and u*."""
        self.velocity = velocity
        self.lean = lean
        self.effort = effort
