"""Maps of the energy and of basins. Names from a robot are drawn as plain text."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from idapbc_ros._arrays import Array
from idapbc_ros._controller.region import RegionTest
from idapbc_ros._law.design import Design
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.tree import Tree
from idapbc_ros._simulation.rivals import Rivals
from idapbc_ros._step.blueprint import Blueprint

Plane = tuple[int, int]
"""The places in (q, q̇) of what is drawn across, and up. All else is at the equilibrium."""

_CONTOURS, _DOMAIN, _SAFE = "#08519c", "#deebf7", "#009e73"
_ENERGY_SIDE = 161
# The width of a legend's entry without its text, and that of a letter.
_KEY_INCHES, _LETTER_INCHES = 0.55, 0.06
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


def _main_coordinates(design: Design) -> list[int]:
    """Give each joint's place in (q, q̇), first those that can fall. A free one shows its speed."""
    plant = design.plant
    order = sorted(range(plant.n), key=lambda i: (bool(plant.driven[i]), bool(plant.cyclic[i])))
    order.sort(key=lambda i: i in plant.free)
    return [i + plant.n * (i in plant.free) for i in order]


def basin_planes(design: Design) -> list[Plane]:
    """Return the main joint against its own speed, and against the next joint if there is one."""
    first, *others = _main_coordinates(design)
    first %= design.plant.n
    return [(first, design.plant.n + first), *((first, other) for other in others[:1])]


def energy_plane(design: Design) -> Plane:
    """Return the two main joints, or the only one and its speed."""
    return basin_planes(design)[-1]


def _grid(half_widths: Array, plane: Plane, count: int) -> tuple[Array, Array, Array]:
    across, up = np.meshgrid(*(half_widths[i] * np.linspace(-1, 1, count) for i in plane))
    states = np.zeros((count * count, len(half_widths)))
    states[:, plane[0]], states[:, plane[1]] = across.ravel(), up.ravel()
    return across, up, states


def _label(axes: Axes, design: Design, plane: Plane) -> None:
    joints = list(zip(design.plant.joints, units_of(design.plant)[0], strict=True))
    names = [*joints, *((f"{name} velocity", unit and f"{unit}/s") for name, unit in joints)]
    axes.set(xlabel=with_unit(*names[plane[0]]), ylabel=with_unit(*names[plane[1]]))


def legend_above(axes: Axes, keys: Sequence[Artist]) -> None:
    """Put a legend where it hides nothing, in as many columns as there is room for."""
    inches = axes.get_window_extent().width / axes.figure.dpi
    widest = max(len(str(key.get_label())) for key in keys)
    columns = int(np.clip(inches / (_KEY_INCHES + _LETTER_INCHES * widest), 1, len(keys)))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
    axes.legend(handles=keys, ncols=columns, fontsize="small", frameon=False, **place)


def _legend_below(figure: Figure, keys: Sequence[Artist], columns: int) -> None:
    height = (0.08 + 0.25 * np.ceil(len(keys) / columns)) / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, height, 1, 1 - height))
    figure.legend(handles=keys, loc="lower center", ncols=columns)


def draw_energy(axes: Axes, blueprint: Blueprint, plane: Plane, zoom: float) -> float:
    """Draw Ĥ's contours, the domain and the safe region, over a share of the envelope.

    Return the share of the envelope that the safe region reaches on this plane.
    """
    law, design = blueprint.law, blueprint.design
    across, up, states = _grid(zoom * design.envelope, plane, _ENERGY_SIDE)
    offset, qd = np.hsplit(states, 2)
    q = offset + design.plant.equilibrium
    inside = law.value("inside", q, qd).reshape(up.shape) > 0
    energy = law.value("energy", q, qd).reshape(up.shape)
    shown = np.ma.masked_where(~inside & inside.any(), energy)
    axes.contourf(across, up, inside, [0.5, 1.5], colors=[_DOMAIN])
    levels = np.unique(np.quantile(shown.compressed(), np.linspace(0.03, 0.95, 10)))
    axes.contour(across, up, shown, levels, colors=_CONTOURS, linewidths=0.7)
    level = blueprint.findings.safe_level
    safe = (inside & (energy <= (level or 0))).ravel()
    safe[safe] = RegionTest(law, level)(q[safe], qd[safe])
    axes.contourf(across, up, safe.reshape(up.shape), [0.5, 1.5], colors=[_SAFE], alpha=0.7)
    _label(axes, design, plane)
    return float(np.abs(states / design.envelope)[safe].max(initial=0))


def energy_keys(design: Design, plane: Plane) -> list[Artist]:
    """Return the legend of ``draw_energy``. At rest, Ĥ is V̂."""
    energy = "V̂" if max(plane) < design.plant.n else "Ĥ"
    return [
        Line2D([], [], color=_CONTOURS, label=f"contours of {energy}"),
        Patch(color=_DOMAIN, label="domain"),
        Patch(color=_SAFE, label="safe region"),
    ]


def potential(blueprint: Blueprint) -> Figure:
    """Draw the energy on the ``energy_plane``, over the envelope and close up."""
    figure, plane = Figure((10, 4.2), layout="constrained"), energy_plane(blueprint.design)
    whole, close = figure.subplots(1, 2)
    reach = draw_energy(whole, blueprint, plane, 1.0)
    draw_energy(close, blueprint, plane, float(np.clip(1.6 * reach, 0.03, 0.5)))
    whole.set_title("the envelope")
    close.set_title("close up")
    _legend_below(figure, energy_keys(blueprint.design, plane), 3)
    return figure


def draw_basin(axes: Axes, rivals: Rivals, half_widths: Array, plane: Plane, count: int) -> None:
    """Map which starts each law catches, however slowly, on a slice through a box of states."""
    across, up, states = _grid(half_widths, plane, count)
    outcome = (2 * rivals.ours(states).caught + rivals.lqr(states).caught).reshape(up.shape)
    colours = ListedColormap([*_OUTCOMES.values()])
    axes.pcolormesh(across, up, outcome, cmap=colours, vmin=0, vmax=3)
    _label(axes, rivals.design, plane)


def basin_keys() -> list[Artist]:
    """Return the legend of ``draw_basin``."""
    outcomes = reversed(_OUTCOMES.items())
    return [Patch(color=colour, label=f"caught by {name}") for name, colour in outcomes]


def basins(rivals: Rivals, half_widths: Array, count: int) -> Figure:
    """Map each of the ``basin_planes``."""
    planes = basin_planes(rivals.design)
    figure = Figure((5 * len(planes), 4.2), layout="constrained")
    for axes, plane in zip(figure.subplots(1, len(planes), squeeze=False)[0], planes, strict=True):
        draw_basin(axes, rivals, half_widths, plane, count)
    _legend_below(figure, basin_keys(), 2 * len(planes))
    return figure
