"""What a user should know before running a controller that was nonetheless written."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.margins import Margins
from idapbc_ros._simulation.residual import LEAST_COVERAGE, Residual
from idapbc_ros._synthesis import defaults, gain, stiction
from idapbc_ros._synthesis.feasibility import Feasibility
from idapbc_ros._synthesis.margin_warnings import margin_warnings

_SMALL_TILT = 0.05


def cautions(
    design: Design, feasibility: Feasibility, measured: Residual, margins: Margins
) -> list[str]:
    """Return the warnings for one design."""
    plant, found = design.plant, []
    if not feasibility.modelled:
        found.append(f"this controller will not hold the real robot: {feasibility.reason}")
    if feasibility.kind == "lyapunov":
        found.append(f"the loop is Lyapunov stable but never asymptotically: {feasibility.reason}")
    if design.kind in ("lqr", "corrected"):
        found.append(
            f"viscous friction on {', '.join(gain.passive_friction(plant))} is too strong for "
            "energy shaping, so its gain is LQR's for the plant with that friction, and "
            "it may fail without it. If the description's damping is a placeholder, give the real "
            "value under 'friction'"
        )
    if design.kind == "matched" and measured.quarter_coverage < LEAST_COVERAGE:
        found.append(
            f"the domain covers only {measured.quarter_coverage:.0%} of the quarter box, so the "
            "linear law does much of the work; the envelope may be too wide for this robot"
        )
    if design.kind == "matched" and not measured.accurate():
        found.append("the residual exceeds its bounds; the plant is badly conditioned")
    if (passive := gain.passive_friction(plant)) and design.has_safe_region:
        found.append(
            f"friction on {', '.join(passive)} cannot be cancelled. The linearised loop is stable "
            "with its viscous part, but the energy need not fall, which voids the safe region's "
            "argument"
        )
    found += margin_warnings(design, margins)
    return found + _stiction(design) + _weakness(design) + _speeding(design)


def linear_only(why: str) -> str:
    """Return the warning for a nonlinear plant that got no nonlinear law."""
    return (
        "this is the linear design, whose energy is exact only for the linearised plant. No "
        f"nonlinear law was fitted, since {why}"
    )


def _stiction(design: Design) -> list[str]:
    """Dry friction can hold the robot wherever the restoring force is smaller than it."""
    plant, band = design.plant, stiction.hunting(design)
    worst = int((band / design.envelope[: plant.n]).argmax())
    if band[worst] < 0.01 * design.envelope[worst]:
        return []
    sticking = ", ".join(
        name for name, dry in zip(plant.joints, plant.dry * ~plant.driven, strict=True) if dry
    )
    outcome = (
        "may prevent balancing"
        if band[worst] > stiction.HARMFUL * design.envelope[worst]
        else "keeps it from settling exactly"
    )
    return [
        f"dry friction on {sticking} {outcome}: '{plant.joints[worst]}' can stick or hunt about "
        f"{band[worst]:.2g} from its target. "
        + (
            "The controller lets that friction hold the robot where it can. "
            if design.stiction
            else ""
        )
        + "If the description's value is a placeholder, give the real one under 'friction'"
    ]


def _speeding(design: Design) -> list[str]:
    """Follow the linear loop from each joint's offset that just saturates a motor."""
    plant, n = design.plant, design.plant.n
    loop = Loop.real(plant, design.linear.gain)
    closed, speeds = replace(loop, a=loop.a - loop.b @ loop.gain), np.abs(loop.poles())
    load = (np.abs(design.linear.gain[:, :n]) / defaults.headroom(plant)[:, None]).max(axis=0)
    starts = np.minimum(design.envelope[:n], 1.5 / (load + 1e-300))
    times = np.geomspace(0.1 / speeds.max(), 10 / speeds.min(), 40)
    swings = [plant.gearing @ closed.held(time)[0][n:, :n] * starts for time in times]
    peaks = np.abs(swings).max(axis=(0, 2))
    return [f"while catching a fall, {text}" for text in drives.too_fast(plant, peaks)]


def _weakness(design: Design) -> list[str]:
    """An unstable mode z̈ = −λz + b·u cannot be brought back from beyond |b| u_max / |λ|."""
    plant, linear = design.plant, design.plant.linearisation
    values, shapes = np.linalg.eig(np.linalg.solve(linear.mass, linear.stiffness))
    angles, room = plant.swinging, np.minimum(defaults.headroom(plant), 1e100)
    if not angles.any() or np.linalg.cond(shapes) > 1e10:
        return []
    push = np.abs(np.linalg.solve(linear.mass @ shapes, linear.inputs)) @ room
    tilts = [
        push[i] / -value.real * np.abs(shapes[angles, i]).max()
        for i, value in enumerate(values)
        if value.real < -1e-9 * np.abs(values).max()
    ]
    if min(tilts, default=np.inf) > _SMALL_TILT:
        return []
    return [
        f"the effort limit of {', '.join(plant.inputs)} is weak for this robot: no controller can "
        f"recover from a tilt of more than about {min(tilts):.2g} rad"
    ]
