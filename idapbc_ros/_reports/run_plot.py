"""A run against time, with axes of its own for each unit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import within_half_a_turn
from idapbc_ros._reports.figures import legend_above, plain, units_of
from idapbc_ros._simulation.run import Run
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.transitions import Mode

ENERGY = "energy"
# A limit is drawn once the effort reaches this share of it. Otherwise it would flatten the curve.
_NEAR_LIMIT = 0.4
# Quantities of no known unit have axes of their own, unless there are more than this.
_MOST_UNITLESS = 4
_BANDS = {"moving": "#e3f1e3", "swinging": "#fdf0d5"}


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity, with the ``limits`` that it may not pass."""

    label: str
    values: Array
    limits: Sequence[float] = ()


@dataclass(frozen=True, eq=False)
class Chart:
    """All that is drawn of a run, as plain data.

    Attributes:
        times: Of the rows.
        panels: The curves for each pair of axes, by a name such as ``position (rad)``.
        from_target: Whether positions are measured from the target.
        bands: For each of ``moving`` and ``swinging``, the rows in which it holds.
        pushed: The time of a push.
    """

    times: Array
    panels: dict[str, list[Curve]]
    from_target: bool
    bands: dict[str, Array]
    pushed: float | None


def _panel_names(kind: str, names: Sequence[str], units: Sequence[str]) -> list[str]:
    apart = len(names) > 1 and units.count("") <= _MOST_UNITLESS
    return [
        f"{kind} ({unit})" if unit else f"{kind} of {name}" if apart else kind
        for name, unit in zip(names, units, strict=True)
    ]


def _joint_curves(run: Run) -> list[tuple[str, Curve]]:
    """A free joint's position does not matter, so its speed is shown."""
    design, plant, n = run.design, run.design.plant, run.design.plant.n
    positions, units = run.errors[:, :n].copy(), units_of(plant)[0]
    if run.errands:
        positions = within_half_a_turn(run.states[:, :n], design.wrapped & ~plant.cyclic)
    positions[1:][(np.abs(np.diff(positions, axis=0)) > np.pi) & design.wrapped] = np.nan
    places = _panel_names("position", plant.joints, units)
    speeds = _panel_names("speed", plant.joints, [unit and f"{unit}/s" for unit in units])
    # The many turns of a reaction wheel would flatten the other angles.
    for i in np.flatnonzero(plant.revolute & plant.cyclic & (design.envelope[:n] > 2 * np.pi)):
        places[i] = "turning (rad)"
    held = [
        (places[i], Curve(plant.joints[i], positions[:, i])) for i in np.flatnonzero(plant.held)
    ]
    return held + [(speeds[i], Curve(plant.joints[i], run.states[:, n + i])) for i in plant.free]


def chart_of(blueprint: Blueprint, run: Run, energy: Array | None = None) -> Chart:
    """Sort a run's curves by their units. ``energy`` is Ĥ along it, if that is known already."""
    plant, curves = run.design.plant, _joint_curves(run)
    for j, place in enumerate(_panel_names("effort", plant.inputs, units_of(plant)[1])):
        limits = [limit for limit in plant.effort_limits[:, j].tolist() if np.isfinite(limit)]
        curves.append((place, Curve(plant.inputs[j], run.efforts[:, j], limits)))
    swinging = np.array([mode is Mode.SWINGING for mode in run.modes], bool)
    height = np.abs(
        (run.energy(blueprint) if energy is None else energy) - blueprint.law.least_energy
    )
    # Ĥ means nothing while the balancing law is not the one in charge.
    height[np.flatnonzero(swinging)] = np.nan
    if (known := height[np.isfinite(height)]).size:
        height = np.maximum(height, 1e-9 * known.max() or 1e-12)
    curves.append((ENERGY, Curve("shaped energy Ĥ, above its least", height)))
    panels: dict[str, list[Curve]] = {}
    for place, curve in curves:
        panels.setdefault(place, []).append(curve)
    bands = {"moving": np.array(run.moving, bool), "swinging": swinging}
    return Chart(run.times, panels, not run.errands, bands, run.pushed)


def _draw_curve(axes: Axes, times: Array, curve: Curve, prefix: str) -> None:
    values, label = curve.values[: len(times)], prefix + curve.label
    if len(curve.limits) == 2 and curve.limits[0] == -curve.limits[1]:
        label += f", limit ±{curve.limits[1]:.3g}"
    elif curve.limits:
        label += f", limited at {' and '.join(f'{limit:.3g}' for limit in curve.limits)}"
    line = axes.plot(times, values, label=plain(label))[0]
    for limit in curve.limits:
        if (values * np.sign(limit)).max() >= _NEAR_LIMIT * abs(limit):
            axes.axhline(limit, color=line.get_color(), linestyle="--", linewidth=0.8)


def _mark_phases(axes: Axes, chart: Chart, times: Array, labelled: bool) -> None:
    """A label that starts with an underscore stays out of the legend."""
    hide, band = "" if labelled else "_", axes.get_xaxis_transform()
    for name, rows in chart.bands.items():
        if (rows := rows[: len(times)]).any():
            axes.fill_between(
                times, 0, 1, rows, color=_BANDS[name], transform=band, label=hide + name
            )
    if chart.pushed is not None and chart.pushed < times[-1]:
        axes.axvline(chart.pushed, color="#d55e00", linewidth=1, label=hide + "push")


def draw(
    chart: Chart, places: Mapping[str, Axes], label: str = "", rows: int | None = None
) -> None:
    """Draw each panel that has a place, over whatever is there. ``label`` names the run."""
    times = chart.times[:rows]
    for index, (name, axes) in enumerate(places.items()):
        for curve in chart.panels[name]:
            _draw_curve(axes, times, curve, label and f"{label}: ")
        _mark_phases(axes, chart, times, labelled=index == 0)
        relative = chart.from_target and name.startswith(("position", "turning"))
        axes.set_ylabel(plain(name) + "\nfrom the target" * relative)
        if name == ENERGY:
            if not any(np.isfinite(line.get_ydata()).any() for line in axes.get_lines()):
                axes.set_ylim(0.1, 1)
            axes.set_yscale("log")
        axes.set_xlabel("time (s)")
        axes.grid(alpha=0.3)
        keys = {key.get_label(): key for key in axes.get_legend_handles_labels()[0]}
        legend_above(axes, list(keys.values()))


def stacked(figure: Figure, names: Sequence[str]) -> dict[str, Axes]:
    """Give an empty figure axes for these panels, one above the other."""
    figure.set_size_inches(10, 0.4 + 1.6 * len(names))
    figure.set_layout_engine("constrained")
    column = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes in column[:-1]:
        axes.xaxis.label.set_visible(False)
    return dict(zip(names, column, strict=True))


def response(blueprint: Blueprint, run: Run) -> Figure:
    """Plot positions, efforts with their limits, and Ĥ, until the robot has settled."""
    figure, chart = Figure(), chart_of(blueprint, run)
    known = np.isfinite(chart.panels[ENERGY][0].values).any()
    names = [name for name in chart.panels if known or name != ENERGY]
    draw(chart, stacked(figure, names), rows=run.lively)
    return figure
