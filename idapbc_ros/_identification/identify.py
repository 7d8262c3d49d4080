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
from idapbc_ros._identification import fit, mistakes, windows
from idapbc_ros._identification.logs import Log
from idapbc_ros._identification.model import Model, Parts
from idapbc_ros._plant import drives
from idapbc_ros._plant.equilibrium import Balance
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._plant.uncertainty import Deviation

# A fit must cut the held-out error to this share, and leave at most this share of the motion.
_BETTER, _MOST_UNEXPLAINED = 0.95, 0.5
# An error of this share of the motion, and a delay of this many seconds, are no reason to refit.
_NEGLIGIBLE, _SLIGHT_DELAY = 0.05, 0.001
_MOST_JOINTS, _DEVIATIONS = 8, 6


@dataclass(frozen=True, eq=False)
class Identified:
    """A fit, and what the models ``before`` and ``after`` it predict on ``held_out``."""

    model: Model
    fit: fit.Fit
    held_out: windows.Windows
    before: Array
    after: Array

    def errors(self, predicted: Array) -> Array:
        """Return each joint's rms error at the end of the held-out windows."""
        return np.asarray(np.sqrt(((predicted - self.held_out.position)[:, -1] ** 2).mean(axis=0)))

    def objection(self) -> str:
        """Say why the fit should not be used, if it should not."""
        bending = self.held_out.bending
        moving = bending > 1e-3 * bending.max()
        after, before = (
            np.hypot(self.errors(x), _NEGLIGIBLE * bending) for x in (self.after, self.before)
        )
        gain = np.mean(after[moving] / before[moving])
        if not gain < _BETTER:
            return "on the held-out data, the fit predicts no better than the description does"
        if (left := self.fit.unexplained[moving].min()) > _MOST_UNEXPLAINED:
            return (
                f"even the fit leaves {left:.0%} of the motion unexplained; "
                "check the logs' units, signs and zeros, or shake the robot harder"
            )
        return ""

    @cached_property
    def covariance(self) -> Array:
        """That of the quantities."""
        slopes = self.model.slopes(self.fit.unknowns)
        return np.asarray(slopes @ self.fit.covariance @ slopes.T)

    @cached_property
    def values(self) -> Parts:
        """The fitted quantities."""
        return self.model.parts(self.model.quantities(self.fit.unknowns))

    @cached_property
    def spreads(self) -> Parts:
        """Their standard deviations."""
        return self.model.parts(np.sqrt(np.diag(self.covariance)))

    def significant(self, name: str, least: float) -> Array:
        """Return a part's values, with zero for each under ``least`` or within its noise."""
        values, slopes = getattr(self.values, name), self.model.slopes(self.fit.unknowns)
        noise = self.model.parts(np.sqrt(np.diag(slopes @ self.fit.scatter @ slopes.T)))
        return np.asarray(values * (np.abs(values) > np.maximum(least, 3 * getattr(noise, name))))

    @cached_property
    def plant(self) -> Plant:
        """The fitted robot, at its equilibrium nearest to the spec's."""
        plant = self.model.fitted(self.fit.unknowns)
        if (shift := Balance(plant).nearest()) is None:
            raise DesignError("the fitted robot has no equilibrium near the spec's")
        return replace(plant, equilibrium=plant.equilibrium + shift)

    def deviations(self) -> list[Deviation]:
        """Return the main independent ways in which the linearised robot is uncertain."""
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
        sizes, shapes = np.linalg.eigh(slopes @ self.covariance @ slopes.T / np.outer(units, units))
        main = (shapes * np.sqrt(np.maximum(sizes, 0))).T[::-1][:_DEVIATIONS] * units
        return [
            Deviation(x[: n * n].reshape(n, n), x[n * n : -n].reshape(n, n), x[-n:]) for x in main
        ]


def require_fittable(plant: Plant, weighed: Sequence[str]) -> Tree:
    """Return the plant's tree, or refuse a plant that logs cannot improve."""
    tree = plant.mechanism.as_tree(
        "identify fits a robot with a URDF; the spec gives a 'model' instead"
    )
    if why := plant.base.refusal("identify"):
        raise InputError(why)
    if drives.speed_loops(plant):
        raise InputError("a drive that takes velocities hides its effort, so no mass can be fitted")
    if plant.n > _MOST_JOINTS:
        raise InputError(
            f"identify fits at most {_MOST_JOINTS} joints; hold the others under 'locked'"
        )
    for name in weighed:
        if name not in (links := [link.name for link in tree.robot.links]):
            raise InputError(f"--weighed: {unknown('link', name, links)}")
    return tree


def identify(
    plant: Plant, logs: Sequence[Log], weighed: list[str], progress: fit.Progress
) -> Identified:
    """Fit the plant to the logs.

    Raises:
        InputError: The logs seem to be mislabelled.
        DesignError: They hold too little motion.
    """
    tree, every = require_fittable(plant, weighed), windows.cut(logs, plant)
    held = every.number % (windows.JOINED + 1) == windows.JOINED
    held = held if 1 < held.sum() < len(held) / 2 else np.arange(len(held)) % 5 == 4
    model = Model(plant, tree, every[~held], weighed)
    progress(0.0, "checking signs, units and order")
    mistakes.check(model, logs)
    found = fit.sharpened(model, every[~held], fit.fit(model, every[~held], fit.ROUNDS, progress))
    described = model.quantities(np.zeros(model.count))
    # Efforts may be logged as asked for, or as they acted. The description gets the better, and
    # any delay too short to be worth a new spec.
    slight = float(np.clip(model.quantities(found.unknowns)[-1], -_SLIGHT_DELAY, _SLIGHT_DELAY))
    options = [
        fit.forecast(model, every[held], np.append(described[:-1], delay))
        for delay in (slight, plant.hardware.delay)
    ]
    before = min(
        options,
        key=lambda x: float(np.abs((x - every[held].position) / (every.bending + 1e-12)).mean()),
    )
    return Identified(
        model,
        found,
        every[held],
        before,
        fit.forecast(model, every[held], model.quantities(found.unknowns)),
    )
