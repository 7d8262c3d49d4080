"""A robot's equations of motion, as users hold them."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._controller import arguments, pickling
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._step.blueprint import Blueprint


class Model:
    """M(q) q̈ + C(q, q̇) q̇ + ∂qV = G(q) u − D q̇: the robot for which a controller was designed.

    It has the spec's rotors, springs and viscous friction D. It has no dry friction, limits or
    delay, and u is the effort itself, whatever command a drive takes. Positions are as the robot
    reports them. ``Controller.model`` is one.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        """Wrap a blueprint. Not for direct use."""
        self._blueprint, self._plant = blueprint, blueprint.design.plant

    def __reduce__(self) -> pickling.Recipe:
        return pickling.recipe(Model, self._blueprint)

    def mass(self, q: ArrayLike) -> Array:
        """Return M, of shape (n, n) for a q of shape (n,), or (N, n, n) for (N, n)."""
        plant = self._plant
        position = arguments.states(plant.joints, q, None)[0]
        flat = graphs.rows(plant.terms, np.atleast_2d(position - plant.equilibrium))[0]
        return flat.reshape((*position.shape, plant.n))

    def acceleration(self, q: ArrayLike, qd: ArrayLike, u: ArrayLike) -> Array:
        """Return q̈, of the shape of q.

        Args:
            q: Of shape (n,) or (N, n).
            qd: Of the same shape.
            u: The efforts, of shape (m,), or (N, m) for one row to each state.
        """
        plant = self._plant
        state = np.hstack(arguments.states(plant.joints, q, qd))
        effort = np.atleast_1d(arguments.numbers(u, "u"))
        if effort.shape not in ((plant.m,), (*state.shape[:-1], plant.m)):
            raise InputError(
                f"u must have shape ({plant.m},), or such a row for each state, for the inputs "
                f"{', '.join(plant.inputs)}; found {effort.shape}"
            )
        if state.ndim == 1:
            return self._single(state, effort)
        if not len(state):
            return np.zeros((0, plant.n))
        return graphs.rows(self._acceleration, state, effort)[0]

    def linearisation(self) -> tuple[Array, Array]:
        """Return A and B of ẋ = A x + B (u − u₀), where x = (q − equilibrium, q̇).

        The effort u₀ holds the equilibrium. With K the controller's ``gain``, the closed loop is
        A − B K.
        """
        return self._plant.linearisation.state_space(self._plant.viscous)

    @cached_property
    def _acceleration(self) -> ca.Function:
        plant = self._plant
        state, effort = ca.SX.sym("state", 2 * plant.n), ca.SX.sym("effort", plant.m)
        offset, velocity = state[: plant.n] - plant.equilibrium, state[plant.n :]
        result = plant.acceleration(offset, velocity, plant.viscous_force(velocity), effort)
        return graphs.function([state, effort], [result])

    @cached_property
    def _single(self) -> evaluation.Evaluator:
        return evaluation.buffered(self._acceleration)
