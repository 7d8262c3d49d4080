"""Checking a design by hand against every condition of the method."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import LinearPart
from idapbc_ros._plant.formulas import Solution
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.sampling import box
from idapbc_ros.theory import Matching, annihilator

_TOLERANCE = 1e-7


def _refuse(condition: str) -> NoReturn:
    raise DesignError(f"the design by hand is refused: {condition}")


def _least_eigenvalue(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(matrix + matrix.T).min() / 2)


def _require_symmetric(matrix: Array, name: str) -> None:
    if (skew := np.abs(matrix - matrix.T).max()) > _TOLERANCE * np.abs(matrix).max():
        _refuse(f"{name} is not symmetric (residual {skew:.3g})")


class Inspection:
    """A plant and a design by hand, with their derivatives."""

    def __init__(self, plant: Plant, solution: Solution) -> None:
        self.plant = plant
        q = ca.SX.sym("q", plant.n)
        mass, force, inputs = plant.terms(q)
        shaped, potential, damping = solution.terms(plant.joints, q + plant.equilibrium)
        curvature, slope = ca.hessian(potential, q)
        slopes = [ca.jacobian(ca.vec(matrix), q).T for matrix in (mass, shaped)]
        self._values = graphs.function([q], [mass, force, inputs, shaped, slope, *slopes, damping])
        self._curvature = graphs.function([q], [curvature])

    def linear_part(self) -> LinearPart:
        """Check the conditions at the equilibrium and close to it, and return the linearisation."""
        zero = np.zeros(self.plant.n)
        _, _, _, shaped, slope, _, _, damping = values = graphs.numbers(self._values, zero)
        curvature = graphs.numbers(self._curvature, zero)[0]
        if not all(np.isfinite(value).all() for value in (*values, curvature)):
            _refuse("it is not finite at the equilibrium")
        for name, matrix in (("the shaped mass", shaped), ("the damping", damping)):
            _require_symmetric(matrix, name)
            if (least := _least_eigenvalue(matrix)) <= 0:
                _refuse(
                    f"{name} is not positive definite at the equilibrium (eigenvalue {least:.4g})"
                )
        self.check_matching(np.full(self.plant.n, 0.3))
        if (least := _least_eigenvalue(curvature)) <= 1e-14 * np.abs(curvature).max():
            _refuse(
                f"the shaped potential has no strict minimum "
                f"(its Hessian has eigenvalue {least:.4g})"
            )
        if np.abs(np.linalg.solve(curvature, slope)).max() > 1e-6:
            _refuse(
                "the minimum of the shaped potential is not at the equilibrium "
                f"(its slope there is {np.abs(slope).max():.4g})"
            )
        part = LinearPart(shaped, curvature, damping, np.zeros(0))
        return replace(part, gain=part.shaping_gain(self.plant.linearisation))

    def check_matching(self, reach: Array) -> None:
        """Check both PDEs, and Kd, at points up to ``reach`` away where M̂ is positive definite."""
        n = self.plant.n
        worst = {"potential": (0.0, 0.0, reach), "kinetic": (0.0, 0.0, reach)}
        for q in box(reach, 96, seed=0) * np.resize([1.0, 1.0, 0.3, 0.03], 96)[:, None]:
            values = graphs.numbers(self._values, q)
            mass, force, inputs, shaped, slope, mass_slope, shaped_slope, damping = values
            if not all(np.isfinite(v).all() for v in values) or _least_eigenvalue(shaped) <= 0:
                continue
            _require_symmetric(shaped, "the shaped mass")
            if (least := _least_eigenvalue(damping)) <= 0:
                _refuse(
                    f"the damping is not positive definite at {self._pose(q)} "
                    f"(eigenvalue {least:.4g})"
                )
            if n == self.plant.m:
                continue
            matching = Matching(
                mass=mass,
                mass_slope=mass_slope.reshape(n, n, n),
                potential_slope=force,
                inputs=inputs,
                shaped_mass=shaped,
                shaped_mass_slope=shaped_slope.reshape(n, n, n),
                shaped_potential_slope=slope,
            )
            passive = np.abs(annihilator(inputs)).sum(axis=0)
            carried = passive @ np.abs(shaped @ np.linalg.inv(mass))
            kinetic_size = carried @ np.abs(shaped_slope) @ np.outer(passive, passive).ravel()
            kinetic_size += passive @ np.abs(mass_slope) @ np.outer(carried, carried).ravel()
            found = {
                "potential": (
                    matching.potential_residual(),
                    (passive @ np.abs(force) + carried @ np.abs(slope))[0],
                ),
                "kinetic": (
                    matching.kinetic_residual(),
                    kinetic_size + 1e-6 * carried.sum() * (passive @ np.abs(shaped) @ passive),
                ),
            }
            for name, (residual, size) in found.items():
                error = float(np.abs(residual).max())
                if error > _TOLERANCE * size and error > worst[name][0]:
                    worst[name] = (error, error / size, q)
        failures = [
            f"the {name} matching condition fails, with a residual of {error:.4g} "
            f"({share:.2g} of its terms) at {self._pose(q)}"
            for name, (error, share, q) in worst.items()
            if error
        ]
        if failures:
            _refuse("; ".join(failures))

    def _pose(self, q: Array) -> str:
        pairs = zip(self.plant.joints, q + self.plant.equilibrium, strict=True)
        return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
