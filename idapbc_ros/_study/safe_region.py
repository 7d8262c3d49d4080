"""``safe_region``: where the energy argument holds, beside where LQR's cost-to-go falls."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.axes import Axes

from idapbc_ros._arrays import Array
from idapbc_ros._controller.controller import Controller
from idapbc_ros._plant.plant import Plant
from idapbc_ros._reports import figures
from idapbc_ros._simulation.safe_region import Rays, energy_rays, lqr_rays
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._study import arguments

_HALVINGS = 16


@dataclass(frozen=True, eq=False)
class SafeRegion:
    """The states around the equilibrium from which no run leaves: an estimate, not a proof.

    Attributes:
        level: Ĥ at its edge, or None if the design has no such region. For LQR it is ½ xᵀP x,
            where P solves the Riccati equation.
        share: That of the envelope's volume which it fills.
        bound: What keeps it from being larger, such as ``the effort limits``.
        q: Points just inside its edge, in random but repeatable directions, of shape (N, n).
        qd: Their velocities.
        lqr: That of plain LQR with the same tolerances, within which no effort saturates. It is
            None where the robot is not controllable, and in an LQR's own region.
        saturating_lqr: The same, for an LQR that may saturate.
    """

    level: float | None
    share: float
    bound: str | None
    q: Array = field(repr=False)
    qd: Array = field(repr=False)
    lqr: SafeRegion | None = None
    saturating_lqr: SafeRegion | None = None


def _edge(plant: Plant, rays: Rays, depth: float, count: int) -> tuple[Array, Array]:
    raw = np.random.default_rng(0).normal(size=(count, len(rays.frame)))
    states = rays.walk(raw, _HALVINGS, level=depth)[0][:, None] * rays.directions(raw)
    return states[:, : plant.n] + plant.equilibrium, states[:, plant.n :]


def _of_lqr(blueprint: Blueprint, count: int, saturating: bool) -> SafeRegion | None:
    design, found = blueprint.design, blueprint.findings
    if blueprint.controllable:
        # A plant that is nearly uncontrollable can have level sets too thin for double precision.
        with suppress(np.linalg.LinAlgError):
            rays = lqr_rays(design, np.array(found.tolerances), saturating)
            region = rays.estimate()
            edge = _edge(design.plant, rays, region.level, count)
            return SafeRegion(region.level, region.size, region.bound, *edge)
    return None


def safe_region(controller: Controller, *, count: int = 256) -> SafeRegion:
    """Return the safe region that synthesis found, and search for LQR's in the same way.

    ``Controller.in_safe_region`` tests a state.

    Args:
        controller: If it has no safe region, the result is empty, but still has LQR's.
        count: The number of points on each edge.

    Raises:
        InputError: An argument is wrong.
    """
    blueprint = arguments.blueprint_of(controller)
    law, found, plant = blueprint.law, blueprint.findings, blueprint.design.plant
    count = arguments.whole_number(count, "count", 1, 10**6)
    region = SafeRegion(None, 0.0, None, np.zeros((0, plant.n)), np.zeros((0, plant.n)))
    if found.safe_level is not None:
        edge = _edge(plant, energy_rays(law), found.safe_level - law.least_energy, count)
        region = SafeRegion(found.safe_level, found.safe_size or 0.0, found.safe_bound, *edge)
    lqr, saturating = (_of_lqr(blueprint, count, saturates) for saturates in (False, True))
    return replace(region, lqr=lqr, saturating_lqr=saturating)


def plot_safe_region(
    controller: Controller,
    axes: Axes | None = None,
    plane: Sequence[str] | None = None,
    *,
    zoom: float = 1.0,
) -> Axes:
    """Draw the report's contours of the shaped energy, with the domain and the safe region.

    Args:
        controller: Positions are measured from its equilibrium.
        axes: Where to draw; by default a new figure of pyplot's.
        plane: What is drawn across and up, such as ``("hinge", "velocity:hinge")``. All else is at
            the equilibrium. By default it is the joint that falls, and the next.
        zoom: The share of the envelope to show.

    Raises:
        InputError: An argument is wrong.
    """
    blueprint = arguments.blueprint_of(controller)
    design, zoom = blueprint.design, arguments.number(zoom, "zoom", 1e-6, 100)
    pair = arguments.plane_of(plane, design.plant.joints, figures.energy_plane(design))
    axes = arguments.axes_of(axes)
    figures.draw_energy(axes, blueprint, pair, zoom)
    figures.legend_above(axes, figures.energy_keys(design, pair))
    return axes
