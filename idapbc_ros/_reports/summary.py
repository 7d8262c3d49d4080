"""A controller described in labelled lines, for the terminal and for the report."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from idapbc_ros._law.kinds import KINDS
from idapbc_ros._plant.hardware import Drive
from idapbc_ros._reports.drivetrain_text import drivetrain_text
from idapbc_ros._reports.moving_text import moving_lines
from idapbc_ros._simulation import sag
from idapbc_ros._simulation.margins import LONGEST_DELAY, WIDEST_MASS_FACTOR, Margins, margins
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.sensing.observer_design import observer_for, trusted_bandwidth


def _named(names: list[str], values: Iterable[float]) -> str:
    return "{" + ", ".join(f"{n}: {v + 0.0:.4g}" for n, v in zip(names, values, strict=False)) + "}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


@lru_cache(maxsize=1)
def present_margins(blueprint: Blueprint) -> Margins:
    """Return the margins with this release's observer. A file's may be those of another."""
    found = blueprint.findings
    if blueprint.design.observed:
        return margins(blueprint.law, np.array(found.tolerances))
    return Margins(found.delay_margin, found.lowest_rate, *found.mass_range)


def margin_texts(blueprint: Blueprint) -> dict[str, str]:
    """Word each margin. The end of a search is no finding, and is not shown as one."""
    found, present = blueprint.findings, present_margins(blueprint)
    delay, lightest, heaviest = present.delay, present.lightest, present.heaviest
    longest = f"beyond {LONGEST_DELAY:g} s" if delay >= LONGEST_DELAY else f"{1e3 * delay:.3g} ms"
    low = f"below {lightest:g}" if lightest <= 1 / WIDEST_MASS_FACTOR else f"{lightest:.2f}"
    high = f"beyond {heaviest:g}" if heaviest >= WIDEST_MASS_FACTOR else f"{heaviest:.2f}"
    known = blueprint.design.plant.hardware.delay
    if known:
        longest += f" more than the spec's {1e3 * known:.3g} ms"
    texts = {
        "delay": f"up to {longest} at {blueprint.design.rate:g} Hz",
        "rate": f"down to {present.lowest_rate:.3g} Hz",
        "masses": f"from {low} to {high} times the model's",
    }
    if sag.weight(blueprint.design.plant).any():
        texts["sag"] = _sag_text(blueprint)
    if found.stable_share is not None:
        texts["the fit's uncertainty"] = (
            f"stable on {found.stable_share:.1%} of the robots within it"
        )
    return texts


def _sag_text(blueprint: Blueprint) -> str:
    """Name the joint that a heavier robot moves most, for its tolerance."""
    plant = blueprint.design.plant
    sizes = np.abs(sag.Sag(blueprint.law)(sag.HEAVIER))
    cause = f"with {sag.HEAVIER - 1:.0%} more mass"
    if blueprint.design.trim:
        cause += ", until trim finds the load"
    if not np.isfinite(sizes).all():
        return f"without end {cause}"
    allowed = np.array(blueprint.findings.tolerances)[sag.sagging(plant)]
    worst = int((sizes / allowed).argmax())
    pace = "" if plant.held[worst] else " a second"
    return f"of {sizes[worst]:.3g}{pace} in '{plant.joints[worst]}' {cause}"


def _rig(blueprint: Blueprint) -> dict[str, str]:
    """Return a line for each way in which the rig is not ideal."""
    design, plant = blueprint.design, blueprint.design.plant
    hardware, lines = plant.hardware, {}
    for title, values in (
        ("rotor inertia", hardware.rotor_inertia),
        ("springs", hardware.stiffness),
        ("velocity limits", hardware.velocity_limits),
        ("resolution", hardware.resolution),
    ):
        if values.any():
            lines[title] = _named(list(np.array(plant.shafts)[values > 0]), values[values > 0])
    lines |= plant.base.summary
    if imu := hardware.imu:
        lines["IMU"] = f"on {imu.link}, for {', '.join(imu.joints)}"
    if set(hardware.drives) != {Drive()}:
        lines["drives"] = "; ".join(
            f"{name}: {drive.command} commands"
            + (f" of up to {drive.supply:g} V" if drive.supply else "")
            + (f", a dead zone of {drive.dead_zone:g}" if drive.dead_zone else "")
            + f", an effort of up to {limit:.4g} at rest"
            for name, drive, limit in zip(
                plant.inputs, hardware.drives, plant.effort_limits[1], strict=True
            )
        )
    if design.observed:
        unknowns = observer_for(design).names
        lines["observer"] = (
            "estimates velocities"
            + (f", predicts {1e3 * hardware.delay:.3g} ms ahead" if hardware.delay else "")
            + (f", finds {', '.join(unknowns)}" if unknowns else "")
        )
    return lines


def summary(blueprint: Blueprint) -> dict[str, str]:
    """Return what synthesis found, by heading."""
    design, found = blueprint.design, blueprint.findings
    plant, n = design.plant, design.plant.n
    joints, sizes = plant.joints, found.tolerances
    poles = (
        f"{re:.4g}" + (f" +/- {im:.4g}j" if im > 1e-9 else "")
        for re, im in found.poles
        if im >= -1e-9
    )
    kind = KINDS[design.kind].description
    if design.kind == "linear" and plant.is_linear:
        kind += ", exact for this linear plant"
    lines = {
        "verdict": f"{found.verdict}: {found.reason}",
        "design": kind + ("; tuned" if found.tuned else "; not tuned"),
        "equilibrium": _named(joints, plant.equilibrium),
        **({"free": ", ".join(joints[i] for i in plant.free)} if plant.free else {}),
        "holding effort": _named(plant.inputs, np.round(plant.linearisation.holding, 9)),
        "tolerances": f"position {_named(joints, sizes)}, velocity {_named(joints, sizes[n:])}, "
        f"effort {_named(plant.inputs, sizes[2 * n :])}",
        "envelope": f"position {_named(joints, design.envelope)}, "
        f"velocity {_named(joints, design.envelope[n:])}",
        "closed-loop poles": ", ".join(poles),
        "cost": f"{found.cost_ratio:.4g} times LQR's, near the equilibrium",
        "domain": f"{found.quarter_coverage:.0%} of the quarter box, "
        f"{found.envelope_coverage:.0%} of the envelope",
        "residual": f"median {found.residual_median:.1e}, maximum {found.residual_maximum:.1e}",
        "margins": "; ".join(f"{name} {text}" for name, text in margin_texts(blueprint).items()),
        "drivetrain": drivetrain_text(design),
        "bandwidth": f"{trusted_bandwidth(design):.3g} Hz, "
        + ("from the spec" if design.bandwidth else "by default"),
        "safe region": "none can be estimated for this design",
    }
    lines |= _rig(blueprint) | moving_lines(design)
    if plan := blueprint.plan:
        rest = np.round(plan.rest + plant.equilibrium, 4)
        peaks = np.abs(plan.up[0].knots).max(axis=0)
        lines["swing-up"] = (
            f"{plan.up[0].duration:.1f} s from {_named(joints, rest)}, "
            f"with efforts up to {_named(plant.inputs, peaks[2 * n :])}; "
            f"{len(plan.up) - 1} more trajectories for falls; "
            f"speeds held under {_named(joints, plan.top_speeds)}; "
            f"a try fails after {plan.patience:.0f} s"
        )
    if not design.matches:
        lines["domain"], lines["residual"] = (
            "empty: no energy is shaped beyond the linearisation",
            "does not apply",
        )
    if found.safe_level is not None and found.safe_size is not None:
        rival = "" if found.lqr_safe_size is None else f" (LQR: {_percent(found.lqr_safe_size)})"
        lines["safe region"] = (
            f"energy up to {found.safe_level:.4g}, bounded by {found.safe_bound}; "
            f"{_percent(found.safe_size)} of the envelope's volume{rival}. "
            "A numerical estimate, not a proof"
        )
    return lines
