"""Checking a plant at the pose to hold, and finding the true equilibrium near that pose."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import InputError
from idapbc_ros._graphs import graphs
from idapbc_ros._plant.plant import Plant

# Wide enough for 3.14 in two places, too narrow to hide a pose that was meant to be tilted.
ROUNDING = 5e-3


def check_terms(plant: Plant) -> None:
    """Refuse a plant whose M is not positive definite or whose inputs repeat one another."""
    values = graphs.numbers(plant.terms, np.zeros(plant.n))
    for name, value in zip(
        ("mass matrix", "potential's slope", "input matrix"), values, strict=True
    ):
        if not np.isfinite(value).all():
            raise InputError(f"the {name} is not finite at the equilibrium")
    mass, _, inputs = values
    near = graphs.numbers(plant.terms, np.linspace(0.01, 0.03, plant.n))[0]
    if any(np.abs(m - m.T).max() > 1e-9 * np.abs(m).max() for m in (mass, near)):
        raise InputError("the mass matrix is not symmetric")
    diagonal = np.diag(mass)
    weak = diagonal <= plant.mechanism.least_mass_share * diagonal.max()
    if not weak.any():
        scale = np.sqrt(diagonal)
        sizes, shapes = np.linalg.eigh(mass / np.outer(scale, scale))
        weak = (np.abs(shapes[:, 0]) > 0.1) & (sizes[0] < 1e-12)
    if weak.any():
        joints = [name for name, is_weak in zip(plant.joints, weak, strict=True) if is_weak]
        cause = f"the mass matrix is not positive definite along {', '.join(joints)}"
        if links := ", ".join(plant.mechanism.links_moved_by(joints)):
            cause += f": the moving links {links} lack mass or inertia; check their <inertial>"
        raise InputError(cause)
    if plant.m and (rank := _rank(inputs / scale[:, None])) < plant.m:
        remedy = "leave it out"
        if plant.mechanism.thrusters and _rank(_with_any_torques(plant) / scale[:, None]) > rank:
            remedy = (
                "if the thrusters are rotors, give each its reaction 'torque' in N m for each "
                "newton, with opposite signs for neighbours that spin opposite ways; or else "
                + remedy
            )
        raise InputError(
            f"the inputs {', '.join(plant.inputs)} are not independent at the equilibrium: "
            f"one does nothing, or only what the others do; {remedy}"
        )


def _rank(columns: Array) -> int:
    units = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    return int(np.linalg.matrix_rank(units, tol=1e-9))


def _with_any_torques(plant: Plant) -> Array:
    """Return G at the equilibrium, had each thruster a reaction torque unlike any other's."""
    tree, random = plant.mechanism.as_tree("only a robot has thrusters"), np.random.default_rng(0)
    thrusters = tuple(replace(each, torque=random.normal(0, 0.02)) for each in tree.thrusters)
    inputs = replace(tree, thrusters=thrusters).terms(graphs.constant(plant.equilibrium))[2]
    return np.asarray(ca.evalf(inputs).full())


class Balance:
    """The part of ∂qV that no input can cancel, and Newton's method to make it zero."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        q = ca.SX.sym("q", plant.n)
        _, force, inputs = plant.terms(q)
        if plant.m:
            force = force - inputs @ graphs.solve_definite(inputs.T @ inputs, inputs.T @ force)
        self._function = graphs.function([q], [force, ca.jacobian(force, q)])
        probes = np.random.default_rng(0).uniform(-1, 1, (8, plant.n))
        self._noise = 1e-12 * np.abs(np.nan_to_num(graphs.rows(plant.terms, probes)[1])).max()
        self._noise += plant.round_off

    def force(self, q: Array) -> Array:
        """Return the unbalanced force on each joint."""
        return graphs.numbers(self._function, q)[0][:, 0]

    def solve(self, start: Array, movable: Array) -> Array | None:
        """Return an equilibrium reached by moving only the ``movable`` joints, if any."""
        q = start.copy()
        for _ in range(60):
            force, slope = graphs.numbers(self._function, q)
            if not (np.isfinite(force).all() and np.isfinite(slope).all()):
                break
            if np.abs(force).max() <= self._noise:
                return q
            step = np.linalg.lstsq(slope * movable, force[:, 0], rcond=1e-10)[0]
            q -= step / max(1.0, np.abs(step).max() / 0.4)
        return None

    def nearest(self) -> Array | None:
        """Return the nearest equilibrium found, leaving the driven joints alone if it can."""
        n = self.plant.n
        ways = (~self.plant.driven, np.ones(n, dtype=bool))
        for movable in ways:
            found = self.solve(np.zeros(n), movable)
            if found is not None and np.abs(found).max() <= ROUNDING:
                return found
        starts = np.vstack([np.zeros(n), np.random.default_rng(0).normal(0, 0.5, (8, n))])
        for movable in ways:
            tries = (
                self.solve(start * (movable & ~self.plant.cyclic), movable) for start in starts
            )
            if reached := [q for q in tries if q is not None]:
                return min(reached, key=lambda q: float(np.linalg.norm(q)))
        return None


def settle(plant: Plant, named: Collection[str], notes: list[str]) -> Plant:
    """Move the plant to its true equilibrium, or explain why the pose is none.

    ``named`` are the joints whose position the user gave.
    """
    check_terms(plant)
    balance = Balance(plant)
    shift = balance.nearest()
    if shift is None or np.abs(shift).max() > ROUNDING:
        force = balance.force(np.zeros(plant.n))
        worst = int(np.abs(force).argmax())
        hint = "No equilibrium was found nearby"
        if shift is not None:
            pose = zip(plant.joints, np.round(plant.equilibrium + shift, 6) + 0.0, strict=True)
            hint = f"The nearest equilibrium is {{{', '.join(f'{n}: {v:.7g}' for n, v in pose)}}}"
        raise InputError(
            f"the pose is not an equilibrium: a torque or force of {-force[worst]:.4g} acts on "
            f"'{plant.joints[worst]}', and no input can hold it. {hint}"
        )
    if shift.any():
        plant = replace(plant, equilibrium=plant.equilibrium + shift)
    for name, moved, position in zip(plant.joints, shift, plant.equilibrium, strict=True):
        if abs(moved) > 1e-9:
            notes.append(f"moved '{name}' by {moved:.2g} to the true equilibrium, {position:.10g}")
    return _fit_limits(plant, named, notes)


def _fit_limits(plant: Plant, named: Collection[str], notes: list[str]) -> Plant:
    bounds, pose = plant.joint_limits.copy(), plant.equilibrium.copy()
    for index, name in enumerate(plant.joints):
        lower, upper = bounds[:, index]
        outside = max(lower - pose[index], pose[index] - upper)
        if outside > ROUNDING and plant.angular[index] and np.isfinite(upper - lower):
            turns = np.round(((lower + upper) / 2 - pose[index]) / (2 * np.pi))
            turned = pose[index] + 2 * np.pi * turns
            if (outside := max(lower - turned, turned - upper)) <= ROUNDING:
                notes.append(f"holding '{name}' at {turned:.10g}, the same angle within its limits")
                pose[index] = turned
        if outside <= -min(ROUNDING, (upper - lower) / 100):
            continue
        if plant.cyclic[index] and name not in named and np.isfinite(upper - lower):
            pose[index] = (lower + upper) / 2
            notes.append(
                f"holding '{name}' at {pose[index]:.6g}, midway between its limits, {lower:.6g} "
                f"and {upper:.6g}, since 0 leaves it no room; 'equilibrium' can name another place"
            )
        elif outside > ROUNDING:
            raise InputError(
                f"the equilibrium {pose[index]:.6g} of '{name}' is outside its limits, "
                f"{lower:.6g} to {upper:.6g}"
            )
        elif plant.swinging[index] and 2 * (np.pi - ROUNDING) < upper - lower < np.inf:
            bounds[:, index] = -np.inf, np.inf
            notes.append(
                f"the limits of '{name}' span a whole turn and end at its equilibrium; that "
                "limit is ignored, so make sure that the joint can pass it"
            )
        else:
            raise InputError(
                f"the equilibrium {pose[index]:.6g} of '{name}' lies at one of its limits, "
                f"{lower:.6g} to {upper:.6g}, and a controller needs room on both sides; "
                "choose another 'equilibrium', or correct the limit"
            )
    if (bounds == plant.joint_limits).all() and (pose == plant.equilibrium).all():
        return plant
    return replace(plant, equilibrium=pose, joint_limits=bounds)
