"""One self-contained HTML page that sets several controllers side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from idapbc_ros._arrays import Array
from idapbc_ros._plant.plant import Plant
from idapbc_ros._reports import figures, run_plot
from idapbc_ros._reports.markup import image, page, side_by_side, tag
from idapbc_ros._reports.report import map_side, present_warnings, settling_time
from idapbc_ros._reports.summary import margin_texts, summary
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rivals import rivals_of
from idapbc_ros._simulation.run import Run, simulate
from idapbc_ros._simulation.sampling import box
from idapbc_ros._step.blueprint import Blueprint

_TILT = 0.1


@dataclass(frozen=True, eq=False)
class _Group:
    """Controllers that can be given the same starts."""

    members: dict[str, Blueprint]

    @property
    def shared(self) -> Array:
        """The box that lies in every envelope. Outside its own, a controller would not engage."""
        return np.asarray(np.min([x.design.envelope for x in self.members.values()], axis=0))


def _alike(first: Plant, second: Plant) -> bool:
    return first.joints == second.joints and np.allclose(first.equilibrium, second.equilibrium)


def _groups(blueprints: Mapping[str, Blueprint]) -> list[_Group]:
    groups: dict[Plant, _Group] = {}
    for name, blueprint in blueprints.items():
        plant = blueprint.design.plant
        key = next((other for other in groups if _alike(other, plant)), plant)
        groups.setdefault(key, _Group({})).members[name] = blueprint
    return list(groups.values())


def _box_text(plant: Plant, half_widths: Array) -> str:
    names = [*plant.joints, *(f"{name} velocity" for name in plant.joints)]
    return ", ".join(f"{name} ±{x:.3g}" for name, x in zip(names, half_widths, strict=True))


def _basins(group: _Group) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Return each member's column of the table, and its maps."""
    columns, maps = {}, []
    every = {name: rivals_of(blueprint) for name, blueprint in group.members.items()}
    starts = box(group.shared, min(rivals.usual_count for rivals in every.values()), seed=0)
    fates = {name: (rivals.ours(starts), rivals.lqr(starts)) for name, rivals in every.items()}
    for name, (own, lqr) in fates.items():
        home = own.prompt | own.slow
        columns[name] = {
            "caught": f"{own.caught.mean():.1%} of {len(starts)} starts",
            "caught by LQR": f"{lqr.caught.mean():.1%}"
            + ("" if every[name].lqr_is_stable else "; it is unstable at this rate"),
            "median time to come home": f"{np.median(own.seconds[home]):.3g} s"
            if home.any()
            else "none came home in time",
            "starts": _box_text(every[name].design.plant, group.shared),
        }
        if others := [theirs.caught for other, (theirs, _) in fates.items() if other != name]:
            alone = own.caught & ~np.any(others, axis=0)
            columns[name]["caught by no other here"] = f"{alone.mean():.1%}"
        figure = figures.basins(every[name], group.shared, map_side(every[name], own, lqr))
        maps += [tag("h3", name), image(figure, f"Basin maps of {name}")]
    return columns, maps


def _response_lines(run: Run) -> dict[str, str]:
    arrival, plant = run.arrival(0), run.design.plant
    peaks = zip(plant.inputs, np.abs(run.efforts).max(axis=0), strict=True)
    return {
        "outcome": run.outcome(),
        "near the target": "not yet" if run.fell or arrival is None else f"after {arrival:.2f} s",
        "largest effort": ", ".join(f"{name} {peak:.3g}" for name, peak in peaks),
    }


def _responses(group: _Group) -> list[str]:
    """Draw the runs over each other. Each design has an Ĥ of its own, so that is left out."""
    offset = _TILT * np.split(group.shared, 2)[0]
    start = np.append(offset, 0 * offset)
    seconds = max(settling_time(each.design) for each in group.members.values())
    runs = {name: simulate(x, start, seconds, Flaws()) for name, x in group.members.items()}
    charts = {name: run_plot.chart_of(group.members[name], run) for name, run in runs.items()}
    names = dict.fromkeys(panel for chart in charts.values() for panel in chart.panels)
    figure = Figure()
    places = run_plot.stacked(figure, [name for name in names if name != run_plot.ENERGY])
    shown = max(run.times[run.lively - 1] for run in runs.values())
    for name, chart in charts.items():
        own = {panel: axes for panel, axes in places.items() if panel in chart.panels}
        run_plot.draw(chart, own, name, int(np.searchsorted(chart.times, shown, "right")))
    return [
        side_by_side(list(runs), [_response_lines(run) for run in runs.values()]),
        image(figure, f"Responses of {', '.join(runs)}"),
    ]


def comparison(blueprints: Mapping[str, Blueprint]) -> str:
    """Return the page for some controllers, by their names."""
    names, groups = list(blueprints), _groups(blueprints)
    caught: dict[str, dict[str, str]] = {}
    maps = []
    for group in groups:
        columns, pictures = _basins(group)
        caught |= columns
        maps += pictures
    details = [summary(each) for each in blueprints.values()]
    margins = [
        margin_texts(each) | {key: lines.pop(key) for key in ("drivetrain", "safe region")}
        for each, lines in zip(blueprints.values(), details, strict=True)
    ]
    warnings = [
        tag("p", f"Warning for {name}: {text}.", ' class="warning"')
        for name, each in blueprints.items()
        for text in present_warnings(each)
    ]
    apart = (
        " These controllers differ in their joints or their equilibrium, so not all of them get "
        "the same starts, and their shares are not shares of one box."
    )
    parts = [
        *(warnings or [tag("p", "There are no warnings.")]),
        tag("h2", "What is caught"),
        tag(
            "p",
            "Controllers with the same joints and equilibrium get the same starts, spread over the "
            "box that their envelopes share. Each runs in the node's own step on its own file's "
            "robot, with no swing-up and no dry friction. Caught means that the robot comes home, "
            "however slowly. Each LQR is for the tolerances of the controller in its column."
            + apart
            * (len(groups) > 1),
        ),
        side_by_side(names, [caught[name] for name in names]),
        tag("h2", "Margins and safe regions"),
        tag("p", "Each margin is for one change at a time, near the target."),
        side_by_side(names, margins),
        tag("h2", "Responses"),
        tag("p", f"From rest, with every joint {_TILT:.0%} of the box away."),
        *(part for group in groups for part in _responses(group)),
        tag("h2", "Maps of what is caught"),
        tag("p", "All other coordinates start at the target."),
        *maps,
        tag("h2", "The designs in detail"),
        side_by_side(names, [{k: x for k, x in d.items() if k != "margins"} for d in details]),
    ]
    return page(f"Controllers compared: {', '.join(names)}", parts)
