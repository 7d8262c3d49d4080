"""What the planner and the step agree on: the motion between knots, its cost, and distances."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose, every, not_
from idapbc_ros._law.design import whole_turns, within_half_a_turn
from idapbc_ros._law.plan import Plan
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant

# Dry friction on a passive joint is smoothed over this share of its usual speed.
_SMOOTHING = 0.15
# Within this many usual sizes of a goal's pose, half of the style's relief is given.
_NEAR = 0.6
# The guard stops a joint this share of the way to its limit, with this share of the effort limit.
_GUARD_LINE, _BRAKING, _GUARD_TIME = 0.88, 0.7, 0.02
# On a trajectory, a joint may be this share of the way nearer to its limit than was planned.
_SLACK = 0.08
# An input with no limit is counted on for this many times its usual size.
_STRONGEST = 4.0


class SwingModel:
    """States are (q, q̇) about the equilibrium. Efforts leave out a motor's own dry friction."""

    def __init__(self, plant: Plant, plan: Plan) -> None:
        self.plant, self.plan, self.n = plant, plan, plant.n
        self.ignored = plant.cyclic & ~plant.limited
        self.turning = plant.swinging & ~plant.limited
        self.room = np.abs(plant.joint_limits - plant.equilibrium).min(axis=0)

    def goal(self, number: int) -> Array:
        """Return the knot that holds one of the plan's goals."""
        pose = self.plan.goals[number]
        _, gradient, inputs = graphs.numbers(self.plant.terms, pose)
        holding = np.linalg.lstsq(inputs, gradient[:, 0], rcond=None)[0]
        return np.concatenate([pose, 0 * pose, holding])

    def is_at(self, knot: Array, number: int) -> bool:
        """Return whether a knot's pose is that of a goal, to a hundredth of its usual size."""
        gap = within_half_a_turn(knot[: self.n] - self.plan.goals[number], self.turning)
        return bool((np.abs(gap * ~self.ignored) < 0.01 * self.plan.sizes[: self.n]).all())

    def difference(self, state: ca.SX, reference: ca.SX) -> ca.SX:
        """Return state − reference, without whole turns or the ``ignored`` positions."""
        error = state - reference
        for i in range(self.n):
            if self.ignored[i]:
                error[i] = 0
            elif self.turning[i]:
                error[i] -= whole_turns(error[i])
        return error

    @cached_property
    def glide(self) -> ca.Function:
        """The function state, first effort, last effort, seconds → state: one RK4 step."""
        plant, n = self.plant, self.n
        state, span = ca.SX.sym("state", 2 * n), ca.SX.sym("span")
        first, last = ca.SX.sym("first", plant.m), ca.SX.sym("last", plant.m)
        smooth = _SMOOTHING * self.plan.sizes[n : 2 * n]

        def slope(x: ca.SX) -> ca.SX:
            q, qd, effort = x[:n], x[n : 2 * n], x[2 * n :]
            dry = qd / ca.sqrt(qd**2 + smooth**2) * (plant.dry * ~plant.driven)
            qdd = plant.acceleration(q, qd, -qd * plant.viscous - dry, effort)
            return ca.vertcat(qd * span, qdd * span, last - first)

        end = graphs.runge_kutta(slope, ca.vertcat(state, first), 1.0)
        return graphs.function([state, first, last, span], [end[: 2 * n]])

    def guarded(self, state: ca.SX, effort: ca.SX, error: ca.SX | None = None) -> ca.SX:
        """Return the nearest effort that keeps each motor's joint able to stop before its limit.

        With the room r and the deceleration a, the speed toward a stop may be about √(2 a r). The
        effort may take the joint to that speed within the time τ, and no further. A trajectory
        stops by other means too, so a joint whose ``error`` from one can be braked away is let be.
        """
        plant, (q, qd), effort = self.plant, ca.vertsplit(state, self.n), ca.SX(effort)
        mass, strength = plant.terms(q)[0], _STRONGEST * self.plan.sizes[2 * self.n :]
        for i, j, gear in (motor for motor in plant.motors if plant.limited[motor[0]]):
            mobility = graphs.solve_definite(mass, ca.SX.eye(self.n)[:, i])[i]
            slowing = _BRAKING * abs(gear) * min(*np.abs(plant.effort_limits[:, j]), strength[j])
            slowing /= mass[i, i]
            for side, stop in zip((-1, 1), plant.joint_limits[:, i].tolist(), strict=True):
                if np.isfinite(stop):
                    room = side * (_GUARD_LINE * (stop - plant.equilibrium[i]) - q[i])
                    lag = slowing * _GUARD_TIME
                    top = (
                        2
                        * slowing
                        * room
                        / (ca.sqrt(2 * slowing * ca.fmax(room, 0) + lag**2) + lag)
                    )
                    coming = plant.acceleration(q, qd, 0, effort)[i]
                    excess = side * coming - (top - side * qd[i]) / _GUARD_TIME
                    if error is not None:
                        drift = ca.fmax(side * error[self.n + i], 0)
                        beyond = side * error[i] + drift * _GUARD_TIME + drift**2 / (2 * slowing)
                        excess *= beyond > _SLACK * abs(stop - plant.equilibrium[i])
                    effort[j] -= side * ca.fmax(excess, 0) / (mobility * gear)
        return graphs.limit(effort, *drives.effort_bounds(plant, qd))

    def damped(self, state: ca.SX) -> ca.SX:
        """Return u = u_rest − Kp Gᵀ(q − q_rest) − Kd Gᵀq̇, which only takes energy out."""
        plan, (q, qd) = self.plan, ca.vertsplit(state, self.n)
        inputs, stretch = self.plant.terms(q)[2], (q - plan.rest) * self.plant.limited
        pull = plan.stiffness * (inputs.T @ stretch) + plan.damping * (inputs.T @ qd)
        return self.goal(plan.resting)[2 * self.n :] - pull

    def out_of_bounds(self, state: ca.SX) -> ca.SX:
        """Return whether a joint is too fast, past its guard's line, or not a number."""
        lower, upper = _GUARD_LINE * (self.plant.joint_limits - self.plant.equilibrium)
        q, qd = ca.vertsplit(state, self.n)
        return not_(every(both(lower < q, q < upper, ca.fabs(qd) < self.plan.top_speeds)))

    def cost_rate(self, state: ca.SX, effort: ca.SX, pose: ca.SX) -> ca.SX:
        """Return what a second costs on the way to ``pose``: time, efforts, speeds and offsets."""
        _, speeds, efforts = np.split(self.plan.sizes, [self.n, 2 * self.n])
        weights, centred = self.plan.style.weights, self.plant.cyclic / self.room
        return (
            self._time_rate(state, pose)
            + weights.effort * ca.sumsqr((effort - self.plant.linearisation.holding) / efforts)
            + weights.speed * ca.sumsqr(state[self.n :] / speeds)
            + weights.speed * ca.sumsqr(state[: self.n] * centred)
        )

    def _time_rate(self, state: ca.SX, pose: ca.SX) -> ca.SX:
        """Return 1 − relief / (1 + d⁴), where d is the distance from ``pose`` over ``_NEAR``.

        So a quick way hurries to get near, and then takes the time to arrive gently.
        """
        gap = state[: self.n] - pose
        gap = choose(self.turning, 2 * ca.sin(gap / 2), gap) * ~self.plant.cyclic
        square = ca.sumsqr(gap / (_NEAR * self.plan.sizes[: self.n]))
        return 1 - self.plan.style.weights.relief / (1 + square**2)
