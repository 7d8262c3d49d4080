"""Ranking the causes of a trip."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from idapbc_ros._diagnosis import contacts, symptoms, wheel_symptoms
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._diagnosis.finding import Finding
from idapbc_ros._diagnosis.fitting import Fit, Fitter
from idapbc_ros._diagnosis.flight import Flight
from idapbc_ros._diagnosis.footing import has_footing
from idapbc_ros._diagnosis.slices import Slices, Trace, slice_seconds
from idapbc_ros._diagnosis.suppositions import Faults, Weighed, WheelFaults, ordinary_doubts, weigh

# The most slices' lengths before the trip that are fitted.
_LOOKING_BACK = 20
# A fit explains a flight if its usual error is under this share of the accelerations.
_FITS = 0.15
# A fault is named if it has this chance, and is called likely from the second.
_POSSIBLE, _LIKELY = 0.05, 0.95
# A fault must gain this much evidence over no fault.
_TELLING = 3.0


@dataclass(frozen=True, eq=False)
class Explanation:
    """``findings`` has the likeliest first, and may be empty.

    ``plain`` is the fit with no fault and ``best`` that of the first finding, if either was made.
    """

    flight: Flight
    findings: list[Finding]
    slices: Slices | None = None
    plain: Fit | None = None
    best: Fit | None = None

    @property
    def model_fits(self) -> bool:
        """Whether the robot moved as the model says, for the most part."""
        return self.plain is not None and self.plain.misfit < _FITS


def _slices(flight: Flight, trace: Trace) -> Slices | None:
    """Return the slices from the step's taking over, less those in which a joint is on a stop."""
    plant = flight.plant
    departures = Departures(flight.blueprint.design)
    earliest = flight.time[flight.last] - _LOOKING_BACK * slice_seconds(departures)
    since = max(flight.time[flight.first], earliest)
    if np.count_nonzero(trace.time >= since) < 20:
        return None
    slices = Slices(departures, trace, plant.equilibrium, since)
    lower, upper = plant.equilibrium + 0.98 * (plant.joint_limits - plant.equilibrium)
    slices.keep(((slices.positions > lower) & (slices.positions < upper)).all(axis=(1, 2)))
    return slices if len(slices) else None


def _faults(plain: Fit, weighed: list[Weighed]) -> list[tuple[Finding, Fit]]:
    """Return the likeliest fault of each cause, if it explains what the model does not."""
    chances = {each.supposition.cause: 0.0 for each in weighed}
    for each in weighed:
        chances[each.supposition.cause] += each.chance
    found = []
    for cause in sorted(chances, key=lambda cause: -chances[cause]):
        each = next(each for each in weighed if each.supposition.cause == cause)
        if chances[cause] > _POSSIBLE and each.fit.evidence > plain.evidence + _TELLING:
            summary, advice = each.supposition.words(each.fit)
            evidence = (
                f"with that, the model's usual error falls from {plain.misfit:.0%} of the "
                f"accelerations to {max(each.fit.misfit, 0.01):.0%}"
            )
            likely = bool(chances[cause] > _LIKELY) and each.fit.misfit < _FITS
            found.append((Finding(cause, summary, evidence, advice, likely), each.fit))
    return found


def _truly_still(flight: Flight, fitter: Fitter) -> bool:
    """Return whether the other joints bear out the readings that froze, as with a dead motor."""
    plant, since = flight.plant, symptoms.standstills(flight)
    joints = [plant.shafts.index(name) for name in np.array(plant.encoders)[np.isfinite(since)]]
    if len(joints) == len(since) or not plant.driven[joints].all():
        return False
    held, blind = contacts.held_or_blind(fitter, joints, float(since.min()))
    return held.misfit < _FITS and held.evidence > blind.evidence + _TELLING


def _in_order(ranked: Iterable[Finding | None]) -> list[Finding]:
    """Keep the first finding of each cause. Only the very first can be likely."""
    findings: list[Finding] = []
    for finding in filter(None, ranked):
        if finding.cause not in (each.cause for each in findings):
            findings.append(replace(finding, likely=False) if findings else finding)
    return findings


def _seen_by_the_imu(flight: Flight) -> tuple[Trace, list[Finding | None], Finding | None]:
    """Return the rows in which the tyres roll, the causes that need no model, and any slip."""
    if not has_footing(flight):
        return flight.trace, [symptoms.frozen_sensors(flight)], None
    footing, sign = wheel_symptoms.with_best_signs(flight)
    lost, tripped = wheel_symptoms.loss_of_grip(flight, footing), flight.time[flight.last]
    spent, top_speed = wheel_symptoms.top_speed(footing, min(lost, tripped))
    causes = [
        wheel_symptoms.frozen(flight, footing),
        wheel_symptoms.lifted(footing, lost),
        sign,
        wheel_symptoms.pushed(flight, footing, min(lost + 1 / footing.frequency, spent, tripped)),
        top_speed,
    ]
    return footing.trace(lost), causes, wheel_symptoms.slipped(footing, lost)


def _on_wheels(flight: Flight) -> Explanation:
    """The IMU tells what the wheels cannot, and the model is fitted only while they roll."""
    trace, causes, slip = _seen_by_the_imu(flight)
    causes, slices = [symptoms.silence(flight), *causes], _slices(flight, trace)
    first = next(filter(None, causes), None)
    if slices is None or (first and first.cause != "sign"):
        return Explanation(flight, _in_order([*causes] if first else [slip]), slices)
    departures, signs = slices.departures, np.ones(flight.plant.n + flight.plant.m)
    fitter = Fitter(slices, departures.vector(), signs)
    plain = fitter.fit(ordinary_doubts(departures), signs)
    suppositions = [*WheelFaults(departures, flight.parameters, has_footing(flight)).all()]
    faults = _faults(plain, weigh(fitter, plain, suppositions))
    fitted, best = [finding for finding, _ in faults], faults[0][1] if faults else plain
    if first:
        # A joint's axis that points the other way reverses its reading and its motor alike.
        both = [x for x in fitted[:1] if x.cause == "sign" and x.likely and first.likely]
        return Explanation(flight, [first, *both], slices, plain, best)
    sure = [each for each in (*fitted[:1], slip) if each and each.likely]
    end = symptoms.saturation(flight)
    end = end and replace(end, likely=plain.misfit < _FITS)
    ranked = [*sure, *fitted, symptoms.chatter(flight), end, slip]
    return Explanation(flight, _in_order(ranked), slices, plain, best)


def explain(flight: Flight) -> Explanation:
    """Put a cause before its effects: a push or a wrong sign, say, before the saturation."""
    if flight.plant.base.mobile:
        return _on_wheels(flight)
    silent, frozen = symptoms.silence(flight), symptoms.frozen_sensors(flight)
    slices = _slices(flight, flight.trace)
    if silent or slices is None:
        dead = silent or frozen
        return Explanation(flight, [dead] if dead else [], slices)
    plant, departures = flight.plant, slices.departures
    signs = np.ones(plant.n + plant.m)
    fitter = Fitter(slices, departures.vector(), signs)
    if frozen and not _truly_still(flight, fitter):
        return Explanation(flight, [frozen], slices)
    if frozen and (idle := symptoms.idle_motor(flight)):
        return Explanation(flight, [idle, replace(frozen, likely=False)], slices)
    plain = fitter.fit(ordinary_doubts(departures), signs)
    suppositions = [*Faults(departures, flight.parameters).all()]
    suppositions += [*contacts.stops(fitter, plain), *contacts.slack(fitter, plain)]
    faults = _faults(plain, weigh(fitter, plain, suppositions))
    best = faults[0][1] if faults else plain
    push, chatter = contacts.push(fitter, best, flight.time[flight.last]), symptoms.chatter(flight)
    ranked: list[Finding | None] = [finding for finding, _ in faults]
    ranked += [push, chatter] if push and push.likely else [chatter, push]
    # These end most falls. They are the cause only if the robot moved as the model says.
    for end in filter(None, (symptoms.saturation(flight), symptoms.out_of_room(flight))):
        ranked.append(replace(end, likely=plain.misfit < _FITS))
    findings = _in_order([*ranked, frozen and replace(frozen, likely=False)])
    return Explanation(flight, findings, slices, plain, best)
