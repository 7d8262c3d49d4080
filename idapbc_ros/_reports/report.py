"""One self-contained HTML page about a controller."""

from __future__ import annotations

import base64
from html import escape

from matplotlib.figure import Figure

from idapbc_ros._reports import figures
from idapbc_ros._reports.moving_text import moving_lines
from idapbc_ros._reports.summary import margin_texts, present_margins, summary
from idapbc_ros._simulation.basin import decay_time, lqr_design
from idapbc_ros._simulation.errands import sample_move, sample_tour
from idapbc_ros._simulation.fates import Fates, Sorted
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.run import Run, run_errands, simulate
from idapbc_ros._simulation.sampling import box
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._synthesis.margin_warnings import refreshed

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: anywhere; }
img { max-width: 100%; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0;
         border-bottom: 1px solid #ddd; }
th { white-space: nowrap; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem 1rem; }
</style>
"""
_MAP_SIDE, _LEAST_MAP_SIDE = 71, 17
# Maps are drawn coarser where a run takes more control steps than this, on average.
_STEPS_FOR_A_FINE_MAP = 10_000


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(text)}</{name}>"


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(figures.png(figure)).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'


def _table(rows: dict[str, str]) -> str:
    cells = (f"<tr>{_tag('th', name)}{_tag('td', text)}</tr>" for name, text in rows.items())
    return f"<table>{''.join(cells)}</table>"


def _fate_texts(fates: Fates, starts: Sorted) -> dict[str, str]:
    """Word the share of the starts that meets each fate, leaving out rare fates that none meets."""
    texts = {f"home within {fates.horizon:.0f} s": f"{starts.prompt.mean():.1%}"}
    if starts.slow.any():
        texts["slow"] = (
            f"{starts.slow.mean():.1%} come home later, "
            f"the last after {starts.seconds[starts.slow].max():.0f} s"
        )
    if starts.safe.any():
        texts["slower still"] = (
            f"{starts.safe.mean():.1%} are on their way after {fates.patience:.0f} s, "
            "within the safe region"
        )
    if starts.unsettled.any():
        texts["unsettled"] = (
            f"{starts.unsettled.mean():.1%} are neither home nor lost after {fates.patience:.0f} s"
        )
    return texts | {"lost": f"{starts.lost.mean():.1%}"}


def _basin_section(blueprint: Blueprint) -> list[str]:
    design, plain = blueprint.design, lqr_design(blueprint)
    ours, rival = Fates(design, blueprint.findings.safe_level), Fates(plain)
    quick = ours.native and design.plant.n <= 3
    starts = box(design.envelope, 1024 if quick else 128, seed=0)
    own, lqr = ours(starts), rival(starts)
    steps = design.rate * max(own.seconds.mean(), lqr.seconds.mean())
    side = round(_MAP_SIDE * min(1, (_STEPS_FOR_A_FINE_MAP / steps) ** 0.5)) if quick else 0
    remark = ""
    if not Loop.real(design.plant, plain.linear.gain).stable(design.rate):
        remark = " Plain LQR is unstable on this robot, with its friction and at this rate."
    return [
        _tag("h2", "What is caught"),
        _tag(
            "p",
            f"This controller catches {own.caught.mean():.1%} of {len(starts)} starts, and LQR "
            f"{lqr.caught.mean():.1%}. The starts are spread over the envelope, which is the box "
            f"of states that matter: {summary(blueprint)['envelope']}. Caught means that the robot "
            "comes home, to within 1% of that box, however slowly. Lost means that the controller "
            "lets go or does not engage. Both run in the node's own step, with no swing-up and no "
            "dry friction. In the maps, all other coordinates start at zero." + remark,
        ),
        _tag("p", "With this controller, the starts end as follows."),
        _table(_fate_texts(ours, own)),
        _image(figures.basins(design, ours, rival, max(side, _LEAST_MAP_SIDE)), "Basin maps"),
    ]


def _run_section(blueprint: Blueprint, title: str, run: Run) -> list[str]:
    text = "; ".join([*run.remarks(), run.outcome()])
    figure = figures.response(blueprint, run)
    return [_tag("p", f"{title}: {text}."), _image(figure, "Positions, efforts and energy")]


def _swing_section(blueprint: Blueprint, settling: float) -> list[str]:
    if blueprint.plan is None:
        return []
    seconds = blueprint.plan.patience + settling
    run = simulate(blueprint, hanging(blueprint), seconds, Flaws(), {"swing_up": True})
    return [
        _tag("h2", "Getting up"),
        _tag("p", "The swing-up follows planned trajectories. It has no energy argument."),
        _tag("p", f"The plan: {summary(blueprint)['swing-up']}."),
        *_run_section(blueprint, "From hanging", run),
    ]


def _moving_section(blueprint: Blueprint) -> list[str]:
    parts = [_tag("h2", "Moving"), _table(moving_lines(blueprint.design))]
    for title, errands in (
        ("A move", sample_move(blueprint)[:1]),
        ("Poses", sample_tour(blueprint)),
    ):
        if errands:
            parts += _run_section(blueprint, title, run_errands(blueprint, errands))
    return parts


def report(blueprint: Blueprint, title: str) -> str:
    """Return the page. What a user must decide on comes first."""
    design, found, lines = blueprint.design, blueprint.findings, summary(blueprint)
    shown_earlier = ("margins", "drivetrain", "swing-up", *moving_lines(design))
    details = {key: text for key, text in lines.items() if key not in shown_earlier}
    warnings = refreshed(found.warnings, design, present_margins(blueprint))
    settling = min(8 * decay_time(design), 20)
    parts = [
        _HEAD + _tag("title", f"Controller report: {title}"),
        _tag("h1", f"Controller report: {title}"),
        *(_tag("p", f"Warning: {text}.", ' class="warning"') for text in warnings),
        "" if warnings else _tag("p", "There are no warnings."),
        *_basin_section(blueprint),
        _tag("h2", "Margins"),
        _tag(
            "p", "How far the rig may differ from the spec, one change at a time, near the target."
        ),
        _table(margin_texts(blueprint) | {"drivetrain": lines["drivetrain"]}),
        *_swing_section(blueprint, settling),
        *_moving_section(blueprint),
        _tag("h2", "Balancing"),
        _tag("p", "The law makes the shaped energy Ĥ fall. It is least at the target."),
    ]
    for share in (0.1, 0.25):
        run = simulate(blueprint, tilted(design, share), settling, Flaws())
        parts += _run_section(blueprint, f"From rest at {share:.0%} of the envelope", run)
    parts += [
        _tag("h2", "Where the energy argument holds"),
        _tag(
            "p",
            "V̂ is Ĥ at rest. In the domain the law shapes the energy exactly. From the safe "
            "region it cannot leave the domain or pass a limit, so it comes home if every mode is "
            "damped. Positions are measured from the target, and all other coordinates are zero.",
        ),
        _image(figures.potential(blueprint), "Contours of the shaped potential"),
        _tag("h2", "The design in detail"),
        _table({"theorem": found.theorem} | details),
        *(_tag("p", f"Note: {text}.") for text in found.notes),
    ]
    return "\n".join(parts) + "\n</html>\n"
