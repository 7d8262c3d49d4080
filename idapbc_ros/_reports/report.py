"""One self-contained HTML page about a controller."""

from __future__ import annotations

from idapbc_ros._law.design import Design
from idapbc_ros._reports import figures, run_plot
from idapbc_ros._reports.markup import image, page, table, tag
from idapbc_ros._reports.moving_text import moving_lines
from idapbc_ros._reports.summary import margin_texts, present_margins, summary
from idapbc_ros._simulation.basin import decay_time
from idapbc_ros._simulation.errands import sample_move, sample_tour
from idapbc_ros._simulation.fates import Fates, Sorted
from idapbc_ros._simulation.flaws import Flaws
from idapbc_ros._simulation.rig import hanging, tilted
from idapbc_ros._simulation.rivals import Rivals, rivals_of
from idapbc_ros._simulation.run import Run, hangs, run_errands, simulate
from idapbc_ros._simulation.sampling import box
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._synthesis.margin_warnings import refreshed

_MAP_SIDE, _LEAST_MAP_SIDE = 71, 17
# Maps are drawn coarser where a run takes more control steps than this, on average.
_STEPS_FOR_A_FINE_MAP = 10_000


def map_side(rivals: Rivals, *samples: Sorted) -> int:
    """Return how many starts a map has each way, given how long some runs took."""
    steps = rivals.design.rate * max(sample.seconds.mean() for sample in samples)
    side = round(_MAP_SIDE * min(1, (_STEPS_FOR_A_FINE_MAP / steps) ** 0.5))
    return max(side * rivals.quick, _LEAST_MAP_SIDE)


def settling_time(design: Design) -> float:
    """Return the seconds for which a response is run."""
    return min(8 * decay_time(design), 20)


def present_warnings(blueprint: Blueprint) -> list[str]:
    """Return the file's warnings, with those about margins worked out again."""
    return refreshed(blueprint.findings.warnings, blueprint.design, present_margins(blueprint))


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
    design, rivals = blueprint.design, rivals_of(blueprint)
    starts = box(design.envelope, rivals.usual_count, seed=0)
    own, lqr = rivals.ours(starts), rivals.lqr(starts)
    remark = ""
    if not rivals.lqr_is_stable:
        remark = " Plain LQR is unstable on this robot, with its friction and at this rate."
    return [
        tag("h2", "What is caught"),
        tag(
            "p",
            f"This controller catches {own.caught.mean():.1%} of {len(starts)} starts, and LQR "
            f"{lqr.caught.mean():.1%}. The starts are spread over the envelope, which is the box "
            f"of states that matter: {summary(blueprint)['envelope']}. Caught means that the robot "
            "comes home, to within 1% of that box, however slowly. Lost means that the controller "
            "lets go or does not engage. Both run in the node's own step, with no swing-up and no "
            "dry friction. In the maps, all other coordinates start at zero." + remark,
        ),
        tag("p", "With this controller, the starts end as follows."),
        table(_fate_texts(rivals.ours, own)),
        image(figures.basins(rivals, design.envelope, map_side(rivals, own, lqr)), "Basin maps"),
    ]


def _run_section(blueprint: Blueprint, title: str, run: Run) -> list[str]:
    text = "; ".join([*run.remarks(), run.outcome()])
    figure = run_plot.response(blueprint, run)
    return [tag("p", f"{title}: {text}."), image(figure, "Positions, efforts and energy")]


def _swing_section(blueprint: Blueprint, settling: float) -> list[str]:
    if blueprint.plan is None:
        return []
    seconds = blueprint.plan.patience + settling
    run = simulate(blueprint, hanging(blueprint), seconds, Flaws(), {"swing_up": True})
    return [
        tag("h2", "Getting up"),
        tag("p", "The swing-up follows planned trajectories. It has no energy argument."),
        tag("p", f"The plan: {summary(blueprint)['swing-up']}."),
        *_run_section(blueprint, "From hanging", run),
    ]


def _moving_section(blueprint: Blueprint) -> list[str]:
    parts = [tag("h2", "Moving"), table(moving_lines(blueprint.design))]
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
    warnings, settling = present_warnings(blueprint), settling_time(design)
    parts = [
        *(tag("p", f"Warning: {text}.", ' class="warning"') for text in warnings),
        "" if warnings else tag("p", "There are no warnings."),
        *_basin_section(blueprint),
        tag("h2", "Margins"),
        tag(
            "p", "How far the rig may differ from the spec, one change at a time, near the target."
        ),
        table(margin_texts(blueprint) | {"drivetrain": lines["drivetrain"]}),
        *_swing_section(blueprint, settling),
        *_moving_section(blueprint),
        tag("h2", "Settling" if hangs(design) else "Balancing"),
        tag("p", "The law makes the shaped energy Ĥ fall. It is least at the target."),
    ]
    for share in (0.1, 0.25):
        run = simulate(blueprint, tilted(design, share), settling, Flaws())
        parts += _run_section(blueprint, f"From rest at {share:.0%} of the envelope", run)
    parts += [
        tag("h2", "Where the energy argument holds"),
        tag(
            "p",
            "V̂ is Ĥ at rest. In the domain the law shapes the energy exactly. From the safe "
            "region it cannot leave the domain or pass a limit, so it comes home if every mode is "
            "damped. Positions are measured from the target, and all other coordinates are zero.",
        ),
        image(figures.potential(blueprint), "Contours of the shaped potential"),
        tag("h2", "The design in detail"),
        table({"theorem": found.theorem} | details),
        *(tag("p", f"Note: {text}.") for text in found.notes),
    ]
    return page(f"Controller report: {title}", parts)
