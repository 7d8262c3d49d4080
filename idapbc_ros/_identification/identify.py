"""From a spec and logs to a fitted robot, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError, InputError, unknown
from idapbc_ros._graphs import graphs
from idapbc_ros._identification import (
    excitation,
    fit,
    flexing,
    mistakes,
    rotors,
    wheel_logs,
    windows,
)
from idapbc_ros._identification.logs import Layout, Log
from idapbc_ros._identification.model import Model, Parts
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._identification.regression import Regression
from idapbc_ros._plant import drives
from idapbc_ros._plant.equilibrium import Balance
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._plant.uncertainty import Deviation

# A delay of this many seconds is no reason to refit.
_SLIGHT_DELAY = 0.001
_MOST_JOINTS, _DEVIATIONS, _GUESSED_FROM = 8, 6, 100


@dataclass(frozen=True, eq=False)
class Identified:
    """A fit, and what the models ``before`` and ``after`` it predict on ``held_out``.

    Attributes:
        unknowns: The fit's, with each quantity that is not ``excited`` put back as described.
        covariance: That of the quantities.
        scatter: The part of that which comes from noise.
        bias: The part that comes from what the model lacks.
        misfit: The share of each joint's motion that the fit misses, or NaN if that is unknown.
        flexing: What the rigid model leaves unexplained.
        doubts: What else the user should check.
    """

    model: Model
    unknowns: Array
    excited: Array
    covariance: Array
    scatter: Array
    bias: Array
    misfit: Array
    flexing: list[flexing.Flexing]
    doubts: list[str]
    held_out: windows.Windows
    before: Array
    after: Array

    def errors(self, predicted: Array) -> Array:
        """Return each joint's rms error at the end of the held-out windows."""
        return np.asarray(np.sqrt(((predicted - self.held_out.position)[:, -1] ** 2).mean(axis=0)))

    @cached_property
    def values(self) -> Parts:
        """The fitted quantities."""
        return self.model.parts(self.model.quantities(self.unknowns))

    @cached_property
    def spreads(self) -> Parts:
        """Their standard deviations."""
        return self.model.parts(np.sqrt(np.diag(self.covariance)))

    def significant(self, name: str, least: float) -> Array:
        """Return a part's values, with zero for each under ``least`` or within its noise."""
        values, noise, excited = (
            getattr(self.model.parts(x), name)
            for x in (np.concatenate(self.values), np.sqrt(np.diag(self.scatter)), self.excited)
        )
        return np.asarray(values * excited * (np.abs(values) > np.maximum(least, 3 * noise)))

    @cached_property
    def plant(self) -> Plant:
        """The fitted robot, at its equilibrium nearest to the spec's."""
        plant = self.model.fitted(self.unknowns)
        if (shift := Balance(plant).nearest()) is None:
            raise DesignError("the fitted robot has no equilibrium near the spec's")
        return replace(plant, equilibrium=plant.equilibrium + shift)

    def response_spreads(self) -> Array:
        """Return the deviation that the errors leave in each motor's gain × (M⁻¹)ᵢᵢ, as a share."""
        plant = self.model.plant
        q, quantities = ca.SX.sym("q", plant.n), ca.SX.sym("quantities", len(self.covariance))
        parts, response = self.model.parts(quantities), ca.SX.zeros(plant.n)
        mobility = graphs.solve_definite(self.model.terms(q, parts.sums)[0], ca.SX.eye(plant.n))
        for joint, j, _ in plant.motors:
            response[joint] = ca.log(parts.gain[j] * mobility[joint, joint])
        function = graphs.function([q, quantities], [ca.jacobian(response, quantities)])
        slopes = graphs.numbers(function, plant.equilibrium, np.concatenate(self.values))[0]
        return np.asarray(np.sqrt(np.diag(slopes @ (self.scatter + self.bias) @ slopes.T)))

    def deviations(self, gearing: Array) -> list[Deviation]:
        """Return the main independent ways in which the linearised robot is uncertain.

        ``gearing`` is the matrix from their coordinates to the fit's.
        """
        model, n, linear = self.model, self.plant.n, self.plant.linearisation
        q, quantities = ca.SX.sym("q", n), ca.SX.sym("quantities", len(self.covariance))
        parts = model.parts(quantities)
        mass, gradient, _ = model.terms(q, parts.sums)
        outputs = ca.vertcat(ca.vec(mass), ca.vec(ca.jacobian(gradient, q)), parts.viscous)
        function = graphs.function([q, quantities], [ca.jacobian(outputs, quantities)])
        slopes = graphs.numbers(function, self.plant.equilibrium, np.concatenate(self.values))[0]
        inertia = np.diag(linear.mass)
        squared = np.abs(np.diag(linear.stiffness) / inertia).max() + 1
        both = np.sqrt(np.outer(inertia, inertia)).ravel()
        units = np.concatenate([both, both * squared, inertia * np.sqrt(squared)])
        covariance = self.covariance
        if model.prescribed.sum() == self.plant.m:
            # What velocity drives hide cannot upset their loop either.
            for index in np.flatnonzero(~self.excited & (np.diag(covariance) > 0)):
                covariance = excitation.once_known(covariance, int(index))
        sizes, shapes = np.linalg.eigh(slopes @ covariance @ slopes.T / np.outer(units, units))
        main = (shapes * np.sqrt(np.maximum(sizes, 0))).T[::-1][:_DEVIATIONS] * units
        squares = gearing.T @ main[:, :-n].reshape(-1, 2, n, n) @ gearing
        return [Deviation(x[0], x[1], row[-n:]) for x, row in zip(squares, main, strict=True)]


def require_fittable(plant: Plant, weighed: Sequence[str]) -> Tree:
    """Return the plant's tree, or refuse a plant that logs cannot improve."""
    tree = plant.mechanism.as_tree(
        "identify fits a robot with a URDF; the spec gives a 'model' instead"
    )
    if len(drives.speed_loops(plant)) == plant.n:
        raise InputError("every joint follows a velocity command, so its motion shows no mass")
    if plant.n > _MOST_JOINTS:
        raise InputError(
            f"identify fits at most {_MOST_JOINTS} joints; hold the others under 'locked'"
        )
    for name in weighed:
        if name not in (links := [link.name for link in tree.robot.links]):
            raise InputError(f"--weighed: {unknown('link', name, links)}")
    return tree


def _described_forecast(model: Model, held_out: windows.Windows, delay: float) -> Array:
    """Return what the description predicts, with the delay that suits it.

    Efforts may be logged as asked for, or as they acted. The description gets the better, and any
    delay too short to be worth a new spec.
    """
    options = [
        fit.forecast(model, held_out, np.append(model.described[:-1], each))
        for each in (np.clip(delay, -_SLIGHT_DELAY, _SLIGHT_DELAY), model.plant.hardware.delay)
    ]
    units = held_out.bending + 1e-12
    return min(options, key=lambda x: float(np.abs((x - held_out.position) / units).mean()))


def identify(
    layout: Layout,
    logs: Sequence[Log],
    weighed: list[str],
    progress: fit.Progress,
    trusted: bool = False,
) -> Identified:
    """Fit the layout's plant to the logs. With ``trusted``, no mistake is looked for in them.

    Raises:
        InputError: The logs seem to be mislabelled.
        DesignError: They hold too little motion.
    """
    plant = layout.plant
    tree, every = require_fittable(plant, weighed), windows.cut(logs, plant)
    held = every.number % (windows.JOINED + 1) == windows.JOINED
    held = held if 1 < held.sum() < len(held) / 2 else np.arange(len(held)) % 5 == 4
    if rotor := rotors.weigh(plant, every[~held]):
        every = windows.cut(logs, rotor.put_into(plant))
    fitted, held_out = every[~held], every[held]
    regression = Regression(model := Model(plant, tree, fitted, []))
    progress(0.0, "checking signs, units and order")
    trusted = trusted or all(log.balanced for log in logs)
    doubts = [] if trusted else mistakes.check(model, regression, logs, layout)
    guess = regression.guess(fitted.liveliest(_GUESSED_FROM), bool(weighed))
    model = Model(plant, tree, fitted, weighed, guess, rotor.inertia if rotor else None)
    short = fit.fit(model, fitted, fit.ROUNDS, progress)
    found = fit.sharpened(model, fitted, short)
    left, scatter, bias = found.covariances(model)
    excited = excitation.excited(model, found, left + scatter)
    if rotor:
        last = len(model.lumps.names) - 1
        gain = model.quantities(found.unknowns)[last] / rotor.inertia
        excited[last] = True
        scatter[last, last] += (gain * rotor.spread) ** 2
    changed = excited & ~excitation.still_symmetric(model, found, left + scatter + bias)
    unknowns = excitation.with_the_rest_as_described(model, found, changed)
    if rolls(plant) and (lag := wheel_logs.speed_lag(logs, plant)):
        unknowns, excited[-1] = model.with_delay(unknowns, lag[0]), True
        left[-1, -1], scatter[-1, -1] = 0, lag[1] ** 2
    quantities = model.quantities(unknowns)
    return Identified(
        model,
        unknowns,
        excited,
        left + scatter + bias,
        scatter,
        bias,
        fit.misfit(model, fitted, found),
        flexing.find(model, short),
        doubts,
        held_out,
        _described_forecast(model, held_out, quantities[-1]),
        fit.forecast(model, held_out, quantities),
    )
