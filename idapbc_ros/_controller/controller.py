"""The controller as users hold it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._controller import storage
from idapbc_ros._controller.runner import Runner
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import evaluation
from idapbc_ros._host.machine import Machine
from idapbc_ros._step.blueprint import Blueprint


class Controller:
    """An energy-shaping law, from ``load_controller`` or ``synthesise``.

    Every method takes one state, as arrays of shape (n,), or many, as (N, n). Positions are as the
    robot reports them, in the order of ``joints``. The methods are safe to call from any thread.

    Attributes:
        joints: The names of the coordinates.
        inputs: The names of the efforts: the driven joints, then the thrusters.
        encoders: The joints that have an encoder: all, unless there is an IMU.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        """Wrap a blueprint. Not for direct use."""
        self._blueprint, self._law = blueprint, blueprint.law
        self.joints: list[str] = list(blueprint.design.plant.joints)
        self.inputs: list[str] = list(blueprint.design.plant.inputs)
        self.encoders: list[str] = list(blueprint.design.plant.encoders)
        self._shape = (len(self.joints),)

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
        position, velocity = np.asarray(q, float), np.asarray(qd, float)
        if position.shape == velocity.shape == self._shape:
            return self._single(position, velocity)
        self._check(position, velocity)
        return self._batch(position, velocity)

    def in_domain(self, q: ArrayLike) -> Any:
        """Say whether the matched law applies at q: a bool, or an array of them."""
        finite = np.isfinite(np.asarray(q, float)).all(axis=-1)
        inside = (self._value("inside", q)[..., 0] > 0) & finite
        return inside if inside.ndim else bool(inside)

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

    def _check(self, q: Array, qd: Array) -> None:
        if q.shape != qd.shape or q.ndim not in (1, 2) or q.shape[-1:] != self._shape:
            n = len(self.joints)
            raise InputError(
                f"q and qd must both have shape ({n},) or (N, {n}), for the joints "
                f"{', '.join(self.joints)}; found {q.shape} and {qd.shape}"
            )

    def _value(self, name: str, q: ArrayLike, qd: ArrayLike | None = None) -> Array:
        position = np.asarray(q, float)
        velocity = np.zeros_like(position) if qd is None else np.asarray(qd, float)
        self._check(position, velocity)
        return self._law.value(name, position, velocity)


def load_controller(path: str | os.PathLike[str]) -> Controller:
    """Read and verify a controller file, and build its native code unless that is cached.

    Raises:
        InputError: The file is missing, damaged, or from a newer release.
    """
    controller = Controller(storage.read(Path(path)))
    rest = np.zeros(len(controller.joints))
    controller.effort(rest, rest)
    return controller
