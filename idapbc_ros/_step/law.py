"""The balancing law as a routine, which the step and its predictions share."""

from __future__ import annotations

from dataclasses import astuple

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, not_
from idapbc_ros._graphs.stage import Input, Output, routine
from idapbc_ros._law.law import Law
from idapbc_ros._plant import drives
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.references.setpoint import Setpoint
from idapbc_ros._step.sensing.observer import Observer


class BalancingLaw(StepStage):
    """The outputs belong to the last state that was evaluated.

    Attributes:
        weights: The values of the law's free symbols, while it is being tuned.
        error: That state, as (q − q*, q̇ − q̇*).
        effort: The law's effort, less the load that trim found, and within the limits.
        friction: The part of it that only overcomes dry friction.
        energy: Ĥ.
        inside: Whether the state is in the domain.
        stuck: Whether dry friction holds every passive joint.
    """

    weights = Input()
    error = Output()
    effort = Output()
    friction = Output()
    energy = Output()
    inside = Output()
    stuck = Output()

    def __init__(
        self,
        context: Context,
        law: Law,
        free_symbols: ca.SX,
        observer: Observer,
        setpoint: Setpoint,
    ) -> None:
        super().__init__(context, "law")
        self._law = law
        self._free_symbols = free_symbols
        self._observer = observer
        self._setpoint = setpoint
        self.weights = np.zeros(free_symbols.numel())
        self.error = np.zeros(2 * self.plant.n)
        self.effort = self.friction = np.zeros(self.plant.m)
        self.energy = 0
        self.inside = self.stuck = False

    def evaluate(self, error: ca.SX) -> None:
        """Evaluate the law at (q − q*, q̇ − q̇*)."""
        self.error = error
        self._evaluate()

    def evaluate_now(self) -> None:
        """Evaluate the law at the robot's present state."""
        state, setpoint = self._observer, self._setpoint
        offset = self.design.error(state.position, setpoint.position)
        self.evaluate(ca.vertcat(offset, state.velocity - setpoint.velocity))

    def lifts_off(self, effort: ca.SX, velocity: ca.SX) -> ca.SX:
        """Return whether an effort takes a wheel off the floor, in the last pose evaluated."""
        return self._law.lifts_off(effort, self.error[: self.plant.n], velocity)

    def operations(self) -> int:
        """Return how many operations one evaluation takes."""
        name = self.routine_name("evaluate")
        if name not in self.program.routines:
            self._evaluate()
        return self.program.operations(name)

    @routine
    def _evaluate(self) -> None:
        law, design, setpoint = self._law, self.design, self._setpoint
        anchor_symbols, anchor_values = setpoint.anchoring.substitution()
        demand, self.stuck, self.energy, self.inside = ca.substitute(
            [*self._demand(), law.energy, ca.SX(law.inside)],
            [ca.vertcat(law.q, law.qd, self._free_symbols, anchor_symbols)],
            [ca.vertcat(self.error - setpoint.lean, self.weights, anchor_values)],
        )
        offset, velocity = ca.vertsplit(self.error, self.plant.n)
        offset += setpoint.anchor.offset
        if not setpoint.velocity.is_zero():  # Friction opposes the true motion, not the error.
            demand += design.friction(velocity + setpoint.velocity) - design.friction(velocity)
            velocity += setpoint.velocity
        demand += setpoint.effort
        sliding = design.dry_friction(velocity)
        breakaway = self._breakaway(offset, velocity, demand - sliding)
        self.effort = law.limited(demand - self._observer.load + breakaway, offset, velocity)
        self.friction = sliding + breakaway

    def _demand(self) -> tuple[ca.SX, ca.SX]:
        """Return the effort before limits, and whether it is that for stuck passive joints."""
        law, stiction = self._law, self.design.stiction
        if stiction is None:
            return law.demand, ca.SX(0)
        state = ca.vertcat(law.q, law.qd)
        feedback, holding, stopping = (ca.DM(matrix) @ state for matrix in astuple(stiction))
        anchor = self._setpoint.anchor
        stuck = ca.mmax(ca.fabs(holding) + ca.fabs(stopping)) < 1
        stuck = both(stuck, anchor.tuned, not_(self._setpoint.led))
        while_stuck = anchor.holding - feedback + law.friction
        return ca.if_else(stuck, while_stuck, law.demand), stuck

    def _breakaway(self, offset: ca.SX, velocity: ca.SX, effort: ca.SX) -> ca.SX:
        """Return the effort that cancels dry friction at rest, the way that each joint should go.

        The law itself cancels it only in motion.
        """
        plant, extra = self.plant, ca.SX.zeros(self.plant.m)
        if not (plant.dry * plant.driven).any():
            return extra
        to_joints = np.linalg.inv(plant.gearing)
        inertia = np.diag(to_joints.T @ plant.linearisation.mass @ to_joints)
        wanted = plant.at_shafts(plant.acceleration(offset, velocity, 0, effort)) * inertia
        stillness = 1 - ca.fabs(self.design.sliding(velocity))
        for shaft, j, gear in plant.motors:
            extra[j] = stillness[shaft] * drives.jump(wanted[shaft], float(plant.dry[shaft])) / gear
        return extra
