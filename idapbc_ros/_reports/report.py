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
from idapbc_ros._simulation.rig import tilted
from idapbc_ros._simulation.run import simulate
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
        _tag("h2", "Basin, beside LQR's"),
        _tag(
            "p",
            f"Of {len(starts)} starts spread over the envelope, this controller catches "
            f"{shares[0]:.1%} and LQR {shares[1]:.1%}. Caught means within 1% of the envelope in "
            f"{horizon(design):.0f} s, with no trip and clear of the joint limits. Both run in "
            "the node's own step, engaged from the start; dry friction plays no part. In the "
            "maps, all other coordinates start at zero." + remark,
        ),
        _image(figures.basins(design, ours, rival, 71 if quick else 17), "Basin maps"),
    ]


def report(blueprint: Blueprint, title: str) -> str:
    """Return the page."""
    design, found, lines = blueprint.design, blueprint.findings, summary(blueprint)
    del lines["margins"]
    parts = [
        _HEAD + _tag("title", f"Controller report: {title}"),
        _tag("h1", f"Controller report: {title}"),
        *(_tag("p", f"Warning: {text}.", ' class="warning"') for text in found.warnings),
        _table({"theorem": found.theorem} | lines),
        *(_tag("p", f"Note: {text}.") for text in found.notes),
        _tag("h2", "Shaped potential, domain and safe region"),
        _tag("p", "Positions are measured from the equilibrium. All other coordinates are zero."),
        _image(figures.potential(blueprint), "Contours of the shaped potential"),
        *_basin_section(blueprint),
        _tag("h2", "Responses"),
        _tag("p", "Ĥ falls while the state is in the domain and only the damping saturates."),
    ]
    for share in (0.1, 0.25):
        run = simulate(blueprint, tilted(design, share), min(8 * decay_time(design), 20), Flaws())
        parts.append(_tag("p", f"From rest at {share:.0%} of the envelope: {run.outcome()}."))
        parts.append(_image(figures.response(blueprint, run), "Positions, efforts and energy"))
    parts += [
        _tag("h2", "Margins"),
        _tag("p", "Each is where the linearised loop fails, with that one change alone."),
        _table(margin_texts(blueprint)),
    ]
    return "\n".join(parts) + "\n</html>\n"
