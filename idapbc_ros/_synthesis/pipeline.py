"""From a spec to a controller."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._controller.controller import Controller
from idapbc_ros._errors import DesignError
from idapbc_ros._law.design import Design, KindName
from idapbc_ros._law.kinds import KINDS
from idapbc_ros._law.law import Law
from idapbc_ros._planning.library import plan_swing
from idapbc_ros._plant.base_key import blaming_the_base
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import Spec, SpecSource, load_spec
from idapbc_ros._simulation import safe_region
from idapbc_ros._simulation.basin import caught
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.margins import margins, stable, stable_share
from idapbc_ros._simulation.residual import residual
from idapbc_ros._simulation.sampling import box
from idapbc_ros._step.blueprint import Blueprint
from idapbc_ros._step.findings import Findings
from idapbc_ros._synthesis import cautions, defaults, domain, families, gain, stiction, tuning
from idapbc_ros._synthesis.by_hand import Inspection
from idapbc_ros._synthesis.feasibility import Feasibility, judge_spec
from idapbc_ros._synthesis.fitting.stage import fit
from idapbc_ros._synthesis.linear import LinearStage
from idapbc_ros._synthesis.objective import CostExcess

# A law that is all energy shaping gives way only to one that catches this many times as much.
_WORTH_A_CORRECTION = 1.1


def synthesise(spec: SpecSource, *, tune: bool = True) -> Controller:
    """Design a controller. What the command line prints as a warning is issued as a UserWarning.

    Args:
        spec: A spec file, or a mapping with the same keys whose values may be SymPy objects.
        tune: Whether to tune for a larger basin and safe region, which takes about a minute.

    Raises:
        InputError: The spec or the robot's description is wrong.
        DesignError: The plant or the design by hand cannot work.
    """
    blueprint = build(load_spec(spec), tune)
    for text in blueprint.findings.warnings:
        warnings.warn(text, stacklevel=2)
    return Controller(blueprint)


@dataclass(frozen=True, eq=False)
class Outline:
    """A design as far as the linear stage, with all that could refuse it already checked."""

    feasibility: Feasibility
    design: Design
    choice: gain.Choice

    @property
    def controllable(self) -> bool:
        """Whether the inputs reach every mode and every momentum."""
        return not (self.feasibility.modes or self.design.plant.linearisation.drifts.size)


def outline(spec: Spec) -> Outline:
    """Judge the plant, and make or check the linear design."""
    plant, feasibility = spec.plant, judge_spec(spec)
    if feasibility.verdict.kind == "impossible":
        raise DesignError(f"{feasibility.kind}: {feasibility.reason}")
    require_holding(plant)
    inspection = Inspection(plant, spec.solution) if spec.solution else None
    if inspection is None:
        choice = gain.choose(spec, feasibility.verdict)
    else:
        sizes = defaults.tolerances(plant, spec.rate, spec.tolerances)
        stage = LinearStage(plant.linearisation, feasibility.verdict, sizes, plant.viscous)
        choice = gain.Choice(inspection.linear_part(), sizes, stage, [])
        gain.require_stable(plant, choice.part.gain, spec.rate)
    envelope = defaults.envelope(plant, choice.part.gain, choice.tolerances, spec.envelope)
    if inspection is not None:
        inspection.check_matching(np.maximum(envelope[: plant.n], np.pi))
    design = Design(
        plant,
        _kind(spec) if choice.shaped else "lqr",
        choice.part,
        spec.rate,
        envelope,
        solution=spec.solution,
        trim=spec.trim,
        bandwidth=spec.bandwidth,
    )
    _require_bandwidth(design)
    _require_prediction(design)
    return Outline(feasibility, design, choice)


def _silent(share: float, text: str) -> None:
    """Show no progress."""


def build(
    spec: Spec,
    tune: bool,
    progress: tuning.Progress = _silent,
    planning: tuning.Progress = _silent,
    fitting: tuning.Progress = _silent,
) -> Blueprint:
    """Run every stage. ``progress`` hears of the tuning, and the others of their own stages."""
    with blaming_the_base(spec.wrong_base):
        start = outline(spec)
    design, notes = start.design, [*spec.notes, *start.choice.notes]
    design = replace(design, envelope=defaults.shrunk_until_caught(design, spec.envelope))
    design = families.with_families(design, lambda plant: _design_at(spec, plant))
    design = _with_nonlinear_law(design, start.choice)
    untuned, lqr_size = design, _lqr_safe_size(design, start)
    exact = design.kind == "linear" and design.matches
    if tune and KINDS[design.kind].tunable and not exact and not start.feasibility.modes:
        excess = None if design.kind == "corrected" else _cost_excess(spec, start.choice)
        design = tuning.tune(design, spec.seed, excess, lqr_size, progress, notes)
    tuned, unfitted = design is not untuned, []
    if design.kind == "linear" and not exact:
        try:
            design = _with_fitted_law(design, start, spec.seed, fitting)
            lqr_size = _lqr_safe_size(design, start)
        except DesignError as error:
            unfitted.append(cautions.linear_only(str(error)))
    law = Law(replace(design, stiction=None if spec.solution else stiction.law_for(design)))
    findings, plan = _findings(law, start, tuned, lqr_size, notes), None
    findings.warnings.extend(unfitted)
    if spec.uncertainty:
        findings = replace(
            findings, stable_share=(share := stable_share(law.design, spec.uncertainty))
        )
        if share < 1:
            findings.warnings.append(
                f"the controller is unstable on {1 - share:.1%} of the robots that the fit cannot "
                "rule out; record more, and identify again"
            )
    try:
        if spec.swing_up:
            centres = [family.centre for family in design.other_families]
            plan = plan_swing(design.plant, spec.seed, planning, centres, spec.quick)
    except DesignError as error:
        findings.warnings.append(f"no swing-up was planned: {error}")
    findings.warnings.extend(families.missing_ways(design, plan, spec.swing_up))
    return Blueprint(law, findings, plan)


def _design_at(spec: Spec, plant: Plant) -> Design:
    """Return the linear design for another pose. One by hand is for the spec's own alone."""
    return outline(replace(spec, plant=plant, solution=None)).design


def _kind(spec: Spec) -> KindName:
    if spec.solution is not None:
        return "by_hand"
    if spec.plant.n == spec.plant.m and not spec.plant.is_linear:
        return "fully_actuated"
    return "matched" if _has_characteristics(spec.plant) else "linear"


def _has_characteristics(plant: Plant) -> bool:
    """They need one passive direction, with a force along it."""
    return plant.n - plant.m == 1 and not plant.is_linear and not plant.linearisation.drifts.size


def require_holding(plant: Plant) -> None:
    """Refuse a pose that takes all that an input has, or more."""
    for index in np.flatnonzero(defaults.headroom(plant) <= 0):
        lower, upper = plant.effort_limits[:, index]
        raise DesignError(
            f"holding the equilibrium takes an effort of {plant.linearisation.holding[index]:.4g} "
            f"from '{plant.inputs[index]}', which leaves no room within its effort limits, "
            f"{lower:g} to {upper:g}"
        )


def _require_bandwidth(design: Design) -> None:
    """Refuse a model that is not trusted even at the pace of the motion that it must control."""
    if design.bandwidth is None:
        return
    loop = Loop.real(design.plant, design.linear.gain)
    falling = np.linalg.eigvals(loop.a).real.max() / (2 * np.pi)
    settling = np.abs(loop.poles()).min() / (2 * np.pi)
    if design.bandwidth < (least := max(falling, settling)):
        motion = "the robot falls" if falling > settling else "the loop's slowest mode moves"
        raise DesignError(
            f"a 'bandwidth' of {design.bandwidth:g} Hz is too low to balance this robot: {motion} "
            f"at {least:.3g} Hz, and the model must be trusted well above that. Raise it, or leave "
            "it out"
        )


def _require_prediction(design: Design) -> None:
    if design.observed and not stable(design):
        raise DesignError(
            "the linearised loop is unstable with the observer in it: the delay is too long, or "
            "the encoders too coarse, for this robot"
            + ("; or 'bandwidth' is too low" if design.bandwidth else "")
        )


def _with_nonlinear_law(design: Design, choice: gain.Choice) -> Design:
    """Solve the PDEs. Where friction upsets their gain, correct the law if that catches more."""
    design = domain.untuned(design) if design.kind == "matched" else design
    plant = design.plant
    if choice.frictional is None or not _has_characteristics(plant):
        return design
    rival = domain.untuned(replace(design, kind="corrected", linear=choice.frictional))
    starts = box(design.envelope, 256, seed=2**20)
    wanted = caught(design, starts).mean() * (_WORTH_A_CORRECTION if choice.shaped else 1)
    return rival if stable(rival) and caught(rival, starts).mean() > wanted else design


def _with_fitted_law(
    design: Design, start: Outline, seed: int, progress: tuning.Progress
) -> Design:
    if not start.controllable:
        raise DesignError("the robot has a mode or a momentum that no input can change")
    return fit(design, seed, lambda share: progress(share, "the matching conditions"))


def _cost_excess(spec: Spec, choice: gain.Choice) -> CostExcess | None:
    if spec.cost_factor == 1 or not choice.shaped:
        return None
    return lambda part: choice.cost_ratio(part.gain) / spec.cost_factor - 1


def _lqr_safe_size(design: Design, start: Outline) -> float | None:
    # A plant that is nearly uncontrollable can have level sets too thin for double precision.
    with suppress(np.linalg.LinAlgError):
        if design.has_safe_region and start.controllable:
            return safe_region.lqr_rays(design, start.choice.tolerances).estimate().size
    return None


def _region(law: Law) -> safe_region.Region | None:
    with suppress(np.linalg.LinAlgError):
        if law.design.has_safe_region:
            return safe_region.energy_rays(law).estimate()
    return None


def _findings(
    law: Law, start: Outline, tuned: bool, lqr_size: float | None, notes: list[str]
) -> Findings:
    design, feasibility = law.design, start.feasibility
    plant, linear_gain = design.plant, design.linear.gain
    measured, margin = residual(law, 1024), margins(law, start.choice.tolerances)
    region = _region(law)
    poles: Array = Loop.real(plant, linear_gain).poles()
    return Findings(
        verdict=feasibility.kind,
        theorem=feasibility.theorem,
        reason=feasibility.reason,
        tolerances=start.choice.tolerances.tolist(),
        poles=np.column_stack([poles.real, poles.imag]).tolist(),
        cost_ratio=min(start.choice.cost_ratio(linear_gain), 1e300),
        quarter_coverage=measured.quarter_coverage,
        envelope_coverage=measured.envelope_coverage,
        residual_median=measured.median,
        residual_maximum=measured.maximum,
        delay_margin=margin.delay,
        lowest_rate=margin.lowest_rate,
        mass_range=[margin.lightest, margin.heaviest],
        safe_level=law.least_energy + region.level if region else None,
        safe_size=region.size if region else None,
        safe_bound=region.bound if region else None,
        lqr_safe_size=lqr_size,
        tuned=tuned,
        notes=notes,
        warnings=cautions.cautions(design, feasibility, measured, margin),
    )
