"""One self-contained HTML page about a controller."""

from __future__ import annotations

import base64
from html import escape

from matplotlib.figure import Figure

from idapbc_ros._law.law import Law
from idapbc_ros._reports import figures
from idapbc_ros._reports.summary import margin_texts, summary
from idapbc_ros._runtime.blueprint import Blueprint
from idapbc_ros._simulation.basin import Runs, decay_time, horizon, lqr_design, without_dry_friction
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.run import Run, simulate
from idapbc_ros._simulation.sampling import box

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
_MAP_SIDE = 71


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(text)}</{name}>"


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(figures.png(figure)).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'


def _table(rows: dict[str, str]) -> str:
    cells = (f"<tr>{_tag('th', name)}{_tag('td', text)}</tr>" for name, text in rows.items())
    return f"<table>{''.join(cells)}</table>"


def _basin_section(blueprint: Blueprint) -> list[str]:
    design, plain = blueprint.design, lqr_design(blueprint)
    ours, rival = (Runs(Law(without_dry_friction(d))) for d in (design, plain))
    quick = ours.native and design.plant.n <= 3
    starts = box(design.envelope, 1024 if quick else 128, seed=0)
    shares = [runs(starts).caught.mean() for runs in (ours, rival)]
    remark = ""
    if not Loop.real(design.plant, plain.linear.gain).stable(design.rate):
        remark = " Plain LQR is unstable on this robot, with its friction and at this rate."
    return [
        _tag("h2", "What is caught"),
        _tag(
            "p",
            f"This controller catches {shares[0]:.1%} of {len(starts)} starts, and LQR "
            f"{shares[1]:.1%}. The starts are spread over the envelope, which is the box of states "
            f"that matter: {summary(blueprint)['envelope']}. Caught means within 1% of that box in "
            f"{horizon(design):.0f} s, clear of the joint limits and without letting go. Both run "
            "in the node's own step, with no swing-up and no dry friction. In the maps, all other "
            "coordinates start at zero." + remark,
        ),
        _image(figures.basins(design, ours, rival, _MAP_SIDE if quick else 17), "Basin maps"),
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


def report(blueprint: Blueprint, title: str) -> str:
    """Return the page. What a user must decide on comes first."""
    design, found, lines = blueprint.design, blueprint.findings, summary(blueprint)
    details = {key: text for key, text in lines.items() if key not in ("margins", "swing-up")}
    settling = min(8 * decay_time(design), 20)
    parts = [
        _HEAD + _tag("title", f"Controller report: {title}"),
        _tag("h1", f"Controller report: {title}"),
        *(_tag("p", f"Warning: {text}.", ' class="warning"') for text in found.warnings),
        _tag("p", "There are no warnings.") * (not found.warnings),
        *_basin_section(blueprint),
        _tag("h2", "Margins"),
        _tag(
            "p", "How far the rig may differ from the spec, one change at a time, near the target."
        ),
        _table(margin_texts(blueprint)),
        *_swing_section(blueprint, settling),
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
            "region it cannot leave the domain or pass a limit, so it comes home. Positions are "
            "measured from the target, and all other coordinates are zero.",
        ),
        _image(figures.potential(blueprint), "Contours of the shaped potential"),
        _tag("h2", "The design in detail"),
        _table({"theorem": found.theorem} | details),
        *(_tag("p", f"Note: {text}.") for text in found.notes),
    ]
    return "\n".join(parts) + "\n</html>\n"
