"""The controller as users hold it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._controller import arguments, pickling, storage
from idapbc_ros._controller.findings import Findings
from idapbc_ros._controller.model import Model
from idapbc_ros._controller.region import RegionTest
from idapbc_ros._controller.runner import Runner
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._host.machine import Machine
from idapbc_ros._step.blueprint import Blueprint


class Controller:
    """An energy-shaping law, from ``load_controller`` or ``synthesise``.

    Every method takes one state, as arrays of shape (n,), or many, as (N, n). Positions are as the
    robot reports them, in the order of ``joints``. The methods are safe to call from any thread.
    Every result is the caller's own copy. A controller can be pickled, as for a pool of processes.

    Attributes:
        joints: The names of the coordinates.
        inputs: The names of the efforts: the driven joints, then the thrusters.
        encoders: The joints that have an encoder: all, unless there is an IMU.
        model: The robot's equations of motion.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        """Wrap a blueprint. Not for direct use."""
        self._blueprint, self._law = blueprint, blueprint.law
        self.joints: list[str] = list(blueprint.design.plant.joints)
        self.inputs: list[str] = list(blueprint.design.plant.inputs)
        self.encoders: list[str] = list(blueprint.design.plant.encoders)
        self.model: Model = Model(blueprint)
        self._shape = (len(self.joints),)

    def __reduce__(self) -> pickling.Recipe:
        return pickling.recipe(Controller, self._blueprint)

    @property
    def equilibrium(self) -> Array:
        """The q that the law holds, of shape (n,)."""
        return self._blueprint.design.plant.equilibrium.copy()

    @property
    def envelope(self) -> Array:
        """Half the widths of the box of (q − equilibrium, q̇) that matters, of shape (2n,)."""
        return self._blueprint.design.envelope.copy()

    @property
    def gain(self) -> Array:
        """K in u = u₀ − K x at the equilibrium, where x = (q − equilibrium, q̇), of shape (m, 2n).

        It is the slope of ``effort``, so it includes the cancelling of viscous friction.
        """
        design = self._blueprint.design
        qd = ca.SX.sym("qd", design.plant.n)
        slope = graphs.function([qd], [ca.jacobian(design.friction(qd), qd)])
        cancelling = graphs.numbers(slope, np.zeros(design.plant.n))[0]
        return design.linear.gain - np.hstack([0 * cancelling, cancelling])

    @property
    def findings(self) -> Findings:
        """What synthesis measured, as the controller file holds it."""
        return Findings(**asdict(self._blueprint.findings))

    @cached_property
    def _region(self) -> RegionTest:
        return RegionTest(self._law, self._blueprint.findings.safe_level)

    @cached_property
    def _single(self) -> evaluation.Evaluator:
        return evaluation.single(self._law.effort)

    @cached_property
    def _batch(self) -> evaluation.Evaluator:
        return evaluation.batch(self._law.effort)

    def effort(self, q: ArrayLike, qd: ArrayLike) -> Array:
        """Return the command: finite, within the limits, and with driven friction cancelled.

        Outside the domain it is the linear law. For a state that is not finite it is the effort
        nearest to zero.
        """
        try:
            position, velocity = np.asarray(q, float), np.asarray(qd, float)
        except (TypeError, ValueError):
            position, velocity = self._states(q, qd)
        if position.shape == velocity.shape == self._shape:
            return self._single(position, velocity)
        return self._batch(*self._states(position, velocity))

    def in_domain(self, q: ArrayLike) -> Any:
        """Say whether the matched law applies at q: a bool, or an array of them."""
        inside = self._value("inside", q)[..., 0] > 0
        inside &= np.isfinite(np.asarray(q, float)).all(axis=-1)
        return inside if inside.ndim else bool(inside)

    def in_safe_region(self, q: ArrayLike, qd: ArrayLike) -> Any:
        """Say whether a state is in the safe region around the equilibrium: a bool, or an array.

        This is the test of ``engage: safe_region``. It is false everywhere for a design that has
        no such region.
        """
        position, velocity = self._states(q, qd)
        inside = self._region(np.atleast_2d(position), np.atleast_2d(velocity))
        return inside if position.ndim == 2 else bool(inside[0])

    def energy(self, q: ArrayLike, qd: ArrayLike) -> Any:
        """Return Ĥ. Where the nonlinear Ĥ is not defined, it is that of the linear design."""
        return self._value("energy", q, qd)[..., 0][()]

    def shaped_mass(self, q: ArrayLike) -> Array:
        """Return M̂, of shape (n, n) or (N, n, n)."""
        flat = self._value("mass", q)
        return flat.reshape(flat.shape[:-1] + 2 * self._shape)

    def shaped_potential(self, q: ArrayLike) -> Any:
        """Return V̂."""
        return self._value("potential", q)[..., 0][()]

    def start(self, parameters: Mapping[str, Any] | None = None) -> Runner:
        """Return a new runner: all that the node does, without ROS.

        The first call builds the step's native code, unless that is cached. Later ones are cheap.

        Args:
            parameters: The node's parameters by name, such as ``{"engage": "gentle"}``.

        Raises:
            InputError: A parameter is unknown or out of range.
        """
        return Runner(Machine(self._blueprint, parameters or {}))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a controller file, atomically."""
        storage.write(Path(path), self._blueprint)

    def _states(self, q: ArrayLike, qd: ArrayLike | None) -> tuple[Array, Array]:
        return arguments.states(self._blueprint.design.plant.joints, q, qd)

    def _value(self, name: str, q: ArrayLike, qd: ArrayLike | None = None) -> Array:
        return self._law.value(name, *self._states(q, qd))


def load_controller(path: str | os.PathLike[str]) -> Controller:
    """Read and verify a controller file, and build its native code unless that is cached.

    Raises:
        InputError: The file is missing, damaged, or from a newer release.
    """
    controller = Controller(storage.read(Path(path)))
    rest = np.zeros(len(controller.joints))
    controller.effort(rest, rest)
    return controller
