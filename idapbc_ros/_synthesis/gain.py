"""Choosing the linear design that the real loop, with friction and sampling, can run."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.spec import Spec
from idapbc_ros._simulation import sag
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._simulation.margins import lowest_rate, stable
from idapbc_ros._step.safety.rules import LATENCY
from idapbc_ros._synthesis import defaults
from idapbc_ros._synthesis.linear import LinearStage
from idapbc_ros.theory import Verdict

_SPEED_FACTORS = (2.0, 1.0, 0.5, 0.25, 0.1)
_COST_ALLOWED = 1.02
_COST_ALLOWED_FOR_FRICTION = 3.0
# Sags of a robot that is 10% heavier than its model, as shares of its tolerances. Stiffness costs
# delay margin and envelope, so the first is left alone. A larger one is brought down to the second.
_SAG_BORNE, _SAG_WANTED = 0.15, 0.1
# The effort tolerances that are tried for that, as shares of each input's load.
_LOAD_SHARES = np.geomspace(0.25, 4, 17)
# No gain removes all the sag of a springy joint. This many times the least sag is then enough.
_NEARLY_LEAST = 1.2


@dataclass(frozen=True, eq=False)
class Choice:
    """A linear design, the tolerances behind it, and how it departs from plain LQR.

    Where passive friction upsets LQR's gain, ``frictional`` has M̂, K̂ and Kd for the plant without
    that friction, beside LQR's gain for the plant with it.
    """

    part: LinearPart
    tolerances: Array
    stage: LinearStage
    notes: list[str]
    frictional: LinearPart | None = None

    @property
    def shaped(self) -> bool:
        """Whether the gain comes from the design's M̂, K̂ and Kd."""
        return self.part is not self.frictional

    def cost_ratio(self, gain: Array) -> float:
        """Return a gain's cost over LQR's, on the plant that was designed for."""
        return self.stage.cost_ratio(gain, self.frictional is not None)


def choose(spec: Spec, verdict: Verdict) -> Choice:
    """Design for the spec's tolerances. Defaults are fitted to the rate, and then to the load."""
    choice = _soft_enough(spec, verdict)
    for sizes in reversed(_stiffer_tolerances(spec, verdict, choice)):
        with suppress(DesignError):
            stiffer = _design(spec.plant, verdict, sizes, spec.rate)
            keeps_shaping = stiffer.shaped or not choice.shaped
            if keeps_shaping and _sturdy(spec, stiffer):
                note = "the default tolerances are raised, so that the robot's load sags less"
                return replace(stiffer, notes=[*stiffer.notes, note])
    return choice


def _bears_half_the_rate(plant: Plant, gain: Array, rate: float) -> bool:
    return Loop.real(plant, gain).stable(rate / 2, 1 / rate)


def _soft_enough(spec: Spec, verdict: Verdict) -> Choice:
    """Soften the default effort tolerances until half the rate would do."""
    plant, choices = spec.plant, []
    factors = [x for x in _SPEED_FACTORS if x <= plant.base.defaults.speed_factor]
    for speed_factor in factors if np.isnan(spec.tolerances[2 * plant.n :]).any() else factors[:1]:
        sizes = defaults.tolerances(plant, spec.rate, spec.tolerances, speed_factor)
        choices.append(_design(plant, verdict, sizes, spec.rate))
        if _bears_half_the_rate(plant, choices[-1].part.gain, spec.rate):
            return choices[-1]
    usable = [c for c in choices if Loop.real(plant, c.part.gain).stable(spec.rate)]
    chosen = (usable or choices)[-1]
    require_stable(plant, chosen.part.gain, spec.rate)
    return chosen


def _stiffer_tolerances(spec: Spec, verdict: Verdict, choice: Choice) -> list[Array]:
    """Return ever stiffer tolerances, up to the first with which LQR sags little enough.

    There are none if ``choice`` is stiff enough, or if the spec states the efforts that matter.
    """
    plant, efforts = spec.plant, slice(2 * spec.plant.n, None)
    allowed = choice.tolerances[sag.sagging(plant)]

    def sag_share(gain: Array) -> float:
        return float(np.abs(sag.linear_sag(plant, gain, sag.HEAVIER) / allowed).max())

    ladder, sags = [choice.tolerances], [sag_share(choice.part.gain)]
    if sags[0] <= _SAG_BORNE:
        return []
    for share in _LOAD_SHARES:
        sizes = defaults.stiffened(plant, spec.rate, choice.tolerances, spec.tolerances, share)
        if (sizes[efforts] > ladder[-1][efforts]).any():
            stage = LinearStage(plant.linearisation, verdict, sizes, plant.viscous * ~plant.driven)
            with suppress(np.linalg.LinAlgError, ValueError):
                sags.append(sag_share(stage.lqr_with_friction()))
                ladder.append(sizes)
        if sags[-1] <= _SAG_WANTED:
            return ladder[1:]
    enough = np.flatnonzero(np.array(sags) <= _NEARLY_LEAST * min(sags))[0]
    return ladder[1 : enough + 1]


def _sturdy(spec: Spec, choice: Choice) -> bool:
    """Say whether the loop, with any observer, bears a real rig's latency and a wrong mass."""
    plant, gain = spec.plant, choice.part.gain
    if not _bears_half_the_rate(plant, gain, spec.rate):
        return False
    envelope = defaults.envelope(plant, gain, choice.tolerances, spec.envelope)
    design = Design(
        plant, "linear", choice.part, spec.rate, envelope, trim=spec.trim, bandwidth=spec.bandwidth
    )
    return all(stable(design, factor, LATENCY) for factor in (1, 1 / sag.HEAVIER, sag.HEAVIER))


def _design(plant: Plant, verdict: Verdict, sizes: Array, rate: float) -> Choice:
    linear, friction = plant.linearisation, plant.viscous * ~plant.driven
    plain = stage = LinearStage(linear, verdict, sizes, friction)
    part, notes = stage.design(), []
    ideal = Loop.ideal(linear, part.gain)
    if not ideal.stable(rate if plant.m == 1 else rate / 2):
        for fastest in (rate / 2, rate):
            slower = LinearStage(linear, verdict, sizes, friction, fastest)
            candidate = slower.design()
            if plain.cost_ratio(candidate.gain) <= _COST_ALLOWED:
                stage, part = slower, candidate
                notes.append(
                    f"LQR's fastest pole, {np.abs(ideal.poles()).max():.4g} /s, is too fast for "
                    f"{rate:g} Hz, so it is held near {fastest:g} /s"
                )
                break
    # A gain that friction leaves with a tenth of its decay rate is no better than an unstable one.
    decay = -Loop.real(plant, part.gain).poles().real.max()
    if not friction.any() or decay >= -ideal.poles().real.max() / 10 - 1e-9:
        return Choice(part, sizes, plain, notes)
    frictional = replace(part, gain=stage.lqr_with_friction())
    if plant.is_linear or plant.n - plant.m == 1:
        with suppress(DesignError):
            candidate = stage.design(with_friction=True)
            if plain.cost_ratio(candidate.gain, with_friction=True) <= _COST_ALLOWED_FOR_FRICTION:
                notes.append("passive friction upsets LQR's gain, so the gain allows for it")
                return Choice(candidate, sizes, plain, notes, frictional)
    return Choice(frictional, sizes, plain, notes, frictional)


def require_stable(plant: Plant, gain: Array, rate: float) -> None:
    """Refuse a gain whose linearised loop, with friction and sampled at ``rate``, is unstable."""
    loop = Loop.real(plant, gain)
    if loop.stable(rate):
        return
    poles = loop.poles()
    if poles.real.max() > 1e-9 * np.abs(poles).max():
        raise DesignError(
            f"viscous friction on {', '.join(passive_friction(plant))} makes the linearised loop "
            f"unstable (a pole at {poles.real.max():+.3g} /s). If the description's damping is a "
            "placeholder, give the real value under 'friction'"
        )
    raise DesignError(
        f"the linearised loop is unstable when sampled at a rate of {rate:g} Hz: its fastest pole, "
        f"{np.abs(poles).max():.4g} /s, needs more than {lowest_rate(loop):.4g} Hz. "
        "Raise 'rate', or ask for less with a smaller effort tolerance"
    )


def passive_friction(plant: Plant) -> list[str]:
    """Return the joints with friction that no input can cancel."""
    uncancelled = (plant.viscous + plant.dry > 0) & ~plant.driven
    return [name for name, rubs in zip(plant.joints, uncancelled, strict=True) if rubs]
