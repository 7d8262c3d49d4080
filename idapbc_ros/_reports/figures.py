"""Plots of a run, of V̂ and of basins. Names from a robot are drawn as plain text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import ndimage

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design, within_half_a_turn
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.fates import Fates
from idapbc_ros._simulation.run import Run
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import Mode

_OUTCOMES = {
    "neither": "#f0f0f0",
    "LQR only": "#d55e00",
    "IDA-PBC only": "#009e73",
    "both": "#9ecae1",
}


def plain(name: str) -> str:
    """Keep Matplotlib from reading a name as mathematics, or hiding it from a legend."""
    return name.replace("$", r"\$").replace("_", " _", name.startswith("_"))


def png(figure: Figure) -> bytes:
    """Render a figure."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()


def units_of(plant: Plant) -> tuple[list[str], list[str]]:
    """Return the unit of each position and each effort. A ``model`` states none but its angles'."""
    tree = isinstance(plant.mechanism, Tree)
    positions = ["rad" if angle else "m" * tree for angle in plant.revolute]
    turning = dict(zip(plant.shafts, plant.revolute_shafts, strict=True))
    return positions, [("N m" if turning.get(name) else "N") * tree for name in plant.inputs]


def with_unit(name: str, unit: str) -> str:
    return f"{plain(name)} ({unit})" if unit else plain(name)


def _mark_phases(axes: Axes, run: Run, times: Array) -> None:
    swinging, band = [mode is Mode.SWINGING for mode in run.modes], axes.get_xaxis_transform()
    for rows, colour, label in (
        (run.moving, "#e3f1e3", "moving"),
        (swinging, "#fdf0d5", "swinging up"),
    ):
        if any(rows := rows[: len(times)]):
            axes.fill_between(times, 0, 1, rows, color=colour, transform=band, label=label)
    if run.pushed is not None and run.pushed < times[-1]:
        axes.axvline(run.pushed, color="#d55e00", linewidth=1, label="push")


def response(blueprint: Blueprint, run: Run) -> Figure:
    """Plot positions, efforts with their limits, and Ĥ, until the robot has settled."""
    plant, count = run.design.plant, run.lively
    figure, times = Figure((10, 3), layout="constrained"), run.times[:count]
    positions, efforts, energy = figure.subplots(1, 3)
    errors, (of_joints, of_inputs) = run.errors[:count, : plant.n].copy(), units_of(plant)
    if run.errands:
        errors = within_half_a_turn(
            run.states[:count, : plant.n], run.design.wrapped & ~plant.cyclic
        )
    errors[1:][(np.abs(np.diff(errors, axis=0)) > np.pi) & run.design.wrapped] = np.nan
    for values, name, unit in zip(errors.T, plant.joints, of_joints, strict=True):
        positions.plot(times, values, label=with_unit(name, unit))
    for j, (name, unit) in enumerate(zip(plant.inputs, of_inputs, strict=True)):
        line = efforts.plot(times, run.efforts[:count, j], label=with_unit(name, unit))[0]
        for limit in filter(np.isfinite, plant.effort_limits[:, j]):
            efforts.axhline(limit, color=line.get_color(), linestyle="--", linewidth=0.8)
    values = np.abs(run.energy(blueprint)[:count] - blueprint.law.least_energy)
    values = np.maximum(values, 1e-9 * values.max() + 1e-300)
    # Ĥ means nothing while the balancing law is not the one in charge.
    values[np.flatnonzero([mode is Mode.SWINGING for mode in run.modes[:count]])] = np.nan
    energy.semilogy(times, np.where(np.isnan(values).all(), 1, values), color="black")
    titles = (
        "position" if run.errands else "position from the target",
        "effort, and its limits",
        "shaped energy Ĥ above its least",
    )
    for axes, title in zip((positions, efforts, energy), titles, strict=True):
        if axes is efforts:
            axes.legend(fontsize="small")
        _mark_phases(axes, run, times)
        axes.set(title=title, xlabel="time (s)")
        axes.grid(alpha=0.3)
    positions.legend(fontsize="small")
    return figure


def _main_joints(design: Design) -> list[int]:
    """Order the joints for plotting: those that can fall come first."""
    plant = design.plant
    return sorted(range(plant.n), key=lambda i: (bool(plant.driven[i]), bool(plant.cyclic[i])))


def _grid(
    design: Design, pair: tuple[int, int], count: int, zoom: float = 1.0
) -> tuple[Array, Array, Array]:
    across, up = np.meshgrid(*(zoom * design.envelope[i] * np.linspace(-1, 1, count) for i in pair))
    states = np.zeros((count * count, len(design.envelope)))
    states[:, pair[0]], states[:, pair[1]] = across.ravel(), up.ravel()
    return across, up, states


def _label(axes: Axes, design: Design, pair: tuple[int, int]) -> None:
    joints = list(zip(design.plant.joints, units_of(design.plant)[0], strict=True))
    names = [*joints, *((f"{name} velocity", unit and f"{unit}/s") for name, unit in joints)]
    axes.set(xlabel=with_unit(*names[pair[0]]), ylabel=with_unit(*names[pair[1]]))


def _legend_below(figure: Figure, keys: Sequence[Artist], columns: int) -> None:
    height = 0.02 + 0.06 * np.ceil(len(keys) / columns)
    figure.set_layout_engine("constrained", rect=(0, height, 1, 1 - height))
    figure.legend(handles=keys, loc="lower center", ncols=columns)


def potential(blueprint: Blueprint) -> Figure:
    """Draw contours of V̂ with the domain and the safe region, over the envelope and close up.

    A robot with one joint shows Ĥ against position and velocity instead.
    """
    law, design, level = blueprint.law, blueprint.design, blueprint.findings.safe_level
    order = [*_main_joints(design), 1]
    pair, zoom = (order[0], order[1]), 1.0
    figure = Figure((10, 4.2), layout="constrained")
    for axes, title in zip(figure.subplots(1, 2), ("the envelope", "close up"), strict=True):
        across, up, states = _grid(design, pair, 161, zoom)
        q, qd = np.hsplit(states, 2)
        inside = law.value("inside", q + design.plant.equilibrium, qd).reshape(up.shape) > 0
        energy = law.value("energy", q + design.plant.equilibrium, qd).reshape(up.shape)
        shown = np.ma.masked_where(~inside & inside.any(), energy)
        axes.contourf(across, up, inside, [0.5, 1.5], colors=["#deebf7"])
        levels = np.unique(np.quantile(shown.compressed(), np.linspace(0.03, 0.95, 10)))
        axes.contour(across, up, shown, levels, colors="#08519c", linewidths=0.7)
        pieces = ndimage.label(inside & (energy <= (level or 0)), np.ones((3, 3)))[0]
        safe = (pieces == pieces[80, 80]) & (pieces > 0)
        axes.contourf(across, up, safe, [0.5, 1.5], colors=["#009e73"], alpha=0.7)
        axes.set_title(title)
        _label(axes, design, pair)
        zoom = float(
            np.clip(1.6 * np.abs(states / design.envelope)[safe.ravel()].max(initial=0), 0.03, 0.5)
        )
    keys = [
        Line2D(
            [],
            [],
            color="#08519c",
            label="contours of V̂" if design.plant.n > 1 else "contours of Ĥ",
        ),
        Patch(color="#deebf7", label="domain"),
        Patch(color="#009e73", label="safe region"),
    ]
    _legend_below(figure, keys, 3)
    return figure


def basins(design: Design, ours: Fates, rival: Fates, count: int) -> Figure:
    """Map which starts each law catches, however slowly, on two slices through the envelope."""
    first, *others = _main_joints(design)
    pairs = [(first, design.plant.n + first), *((first, other) for other in others[:1])]
    figure = Figure((5 * len(pairs), 4.2), layout="constrained")
    for axes, pair in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        across, up, states = _grid(design, pair, count)
        outcome = (2 * ours(states).caught + rival(states).caught).reshape(up.shape)
        axes.pcolormesh(
            across, up, outcome, cmap=ListedColormap([*_OUTCOMES.values()]), vmin=0, vmax=3
        )
        _label(axes, design, pair)
    keys = [Patch(color=colour, label=f"caught by {name}") for name, colour in _OUTCOMES.items()]
    _legend_below(figure, keys[::-1], 2 * len(pairs))
    return figure
