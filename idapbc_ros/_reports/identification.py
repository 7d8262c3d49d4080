"""What a fit found, as a table and as a plot."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from idapbc_ros._identification.identify import Identified
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._identification.windows import HORIZON, LEAD, STEP, STEPS
from idapbc_ros._reports.figures import plain

_SHOWN_WINDOWS = 12
_CURES = {
    "sums": "drive the motors harder, through large swings and at several frequencies. A centre "
    "to one side looks like an encoder's zero, which only a measurement can settle",
    "viscous": "let the joint move both fast and slowly, or swing freely until it stops",
    "dry": "let the joint move both fast and slowly, or swing freely until it stops",
    "zero": "swing the joint to both sides of hanging",
    "gain": "weigh more links, so that the masses that the motor moves are known",
    "delay": "change the efforts quickly, as the node's record mode does",
}
_ON_WHEELS = _CURES | {
    "sums": "nothing gentle does, and balancing hardly depends on them",
    "viscous": "drive both fast and slowly, as the node's record mode does",
    "dry": "drive both fast and slowly, as the node's record mode does",
}
_HIDDEN = "log the motor's effort, which a drive that takes velocities hides"
_PROPORTIONS = (
    ("centre of mass: above the axle", "mass × centre z", "m"),
    ("centre of mass: ahead of the axle", "mass × centre x", "m"),
    ("inertia about the axle ÷ mass", "inertia yy", "m²"),
)


def _names(found: Identified) -> list[tuple[str, str, str]]:
    """Return each quantity's part, name and unit."""
    plant = found.model.plant
    rows = [("sums", name, unit) for name, unit in found.model.lumps.names]
    for part, title, of_angle, of_length in (
        ("viscous", "viscous friction", "N m s/rad", "N s/m"),
        ("dry", "dry friction", "N m", "N"),
        ("zero", "encoder's zero", "rad", "m"),
    ):
        pairs = zip(plant.joints, plant.revolute, strict=True)
        rows += [
            (part, f"{name}: {title}", of_angle if angle else of_length) for name, angle in pairs
        ]
    return [
        *rows,
        *(("gain", f"{name}: drive's gain", "") for name in plant.inputs),
        *[("play", "", "rad")] * len(found.values.play),
        ("delay", "delay", "s"),
    ]


def _hidden(found: Identified) -> list[str]:
    """Return the names of what no motion of a velocity drive can show."""
    model = found.model
    joints = np.array(model.plant.joints)[model.prescribed].tolist()
    owners = (*joints, *model.bodies.tree.links_moved_by(joints))
    every = len(joints) == model.plant.m
    return [
        name
        for part, name, _ in _names(found)
        if name.partition(": ")[0] in owners or (every and part in ("sums", "delay"))
    ]


def _proportions(found: Identified) -> list[tuple[str, float, float, float, str]]:
    """Return the ratios to the mass that a robot on wheels balances by, as rows of the table.

    These show even where the mass does not, as with drives that take velocities.
    """
    model, rows = found.model, []
    names = [name.partition(": ")[2] for name, _ in model.lumps.names]
    before, after = model.parts(model.described).sums, found.values.sums
    for title, name, unit in _PROPORTIONS if rolls(model.plant) else ():
        i = names.index(name)
        slopes = np.array([-after[i] / after[0], 1]) / after[0]
        spread = np.sqrt(slopes @ found.covariance[np.ix_([0, i], [0, i])] @ slopes)
        rows.append((title, before[i] / before[0], after[i] / after[0], spread, unit))
    return rows


def table(found: Identified) -> list[str]:
    """Return the quantities before and after, the held-out errors, and what was not excited."""
    model, doubts = found.model, np.linalg.norm(found.model.prior, axis=1)
    before, after = model.described, np.concatenate(found.values)
    spreads = np.concatenate(found.spreads)
    names, missed = _names(found), dict[str, list[str]]()
    hidden, rows = _hidden(found), _proportions(found)
    cures = _ON_WHEELS if rolls(model.plant) else _CURES
    for (part, name, unit), old, new, spread, doubt, excited in zip(
        names, before, after, spreads, doubts, found.excited, strict=True
    ):
        if name and excited:
            rows.append((name, old, new, spread, unit))
        elif name and doubt > 0:
            missed.setdefault(_HIDDEN if name in hidden else cures[part], []).append(name)
    width = max(*(len(name) for _, name, _ in names), *(len(row[0]) for row in rows))
    lines = [f"{'':{width}} {'before':>11} {'after':>11}   standard deviation"]
    for name, old, new, spread, unit in rows:
        lines.append(f"{name:{width}} {old:11.4g} {new:11.4g}   {spread:.2g} {unit}".rstrip())
    lines.append(f"error after {HORIZON:g} s, rms, on {len(found.held_out)} held-out windows:")
    errors = zip(
        model.plant.joints,
        model.plant.revolute,
        found.errors(found.before),
        found.errors(found.after),
        strict=True,
    )
    for name, angle, old, new in errors:
        lines.append(f"  {name:{width - 2}} {old:11.3g} {new:11.3g}   {'rad' if angle else 'm'}")
    return lines + [
        f"not excited: {'; '.join(each)}. Left as described. To excite: {cure}"
        for cure, each in missed.items()
    ]


def predictions(found: Identified) -> Figure:
    """Plot both models against the measurements, on held-out windows set side by side."""
    plant, count = found.model.plant, len(found.held_out)
    chosen = np.linspace(0, count - 1, min(count, _SHOWN_WINDOWS)).astype(int)
    figure = Figure((11, 0.8 + 2 * plant.n), layout="constrained")
    times = (
        STEP * np.arange(STEPS + 1) + 1.15 * (LEAD + HORIZON) * np.arange(len(chosen))[:, None]
    ).T
    curves = {
        "measured": (found.held_out.position, "#999999", 4),
        "description": (found.before, "#d55e00", 1),
        "fit": (found.after, "#0072b2", 1),
    }
    for i, axes in enumerate(figure.subplots(plant.n, squeeze=False, sharex=True)[:, 0]):
        first = found.held_out.position[chosen, :1, i]
        for label, (positions, colour, width) in curves.items():
            axes.plot(times, (positions[chosen, :, i] - first).T, color=colour, linewidth=width)[
                0
            ].set_label(label)
        axes.set_ylabel(f"{plain(plant.joints[i])} ({'rad' if plant.revolute[i] else 'm'})")
    figure.axes[0].legend(ncols=3, fontsize="small")
    figure.axes[0].set_title(
        f"Held-out windows: each model starts from the first {LEAD:g} s, and predicts the rest"
    )
    figure.axes[-1].set_xlabel("time (s); each window starts from zero")
    return figure
