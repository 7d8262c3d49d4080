"""What acts on the robot and is in no model: a push, a stop, or slack in a drivetrain."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.finding import Finding
from idapbc_ros._diagnosis.fitting import Fit, Fitter
from idapbc_ros._diagnosis.suppositions import Supposition, ordinary_doubts

# A force matters if it is this share of all that moves the robot in its slice.
_UNEXPLAINED = 0.3
# A push changes a speed by this share of the envelope's, and spans at most so many slices.
_HARD, _LONGEST_PUSH = 0.03, 6
# A joint comes to a stop from this share of its envelope, and touches within a share of that.
_APPROACH, _TOUCHING = 0.01, 0.15


def _impulses(fitter: Fitter, fit: Fit) -> Array:
    """Return the impulse on each joint that each slice leaves unexplained."""
    # The weights count a blow in the middle of a slice 15/8 times.
    change = (fit.errors * fitter.units)[:, 0] * fitter.slices.length * 8 / 15
    return np.asarray(np.einsum("sij,sj->si", fitter.slices.masses, change))


def _touching(places: Array, least_approach: float) -> Array:
    """Return whether each slice comes near the highest of ``places``, if that was approached."""
    highest = places.max(axis=1)
    approach = highest.max() - places[: highest.argmax() + 1].min()
    return np.asarray(
        (highest > highest.max() - _TOUCHING * approach) & (approach > least_approach)
    )


def _stop_words(name: str, places: list[float], fit: Fit) -> tuple[str, str]:
    where = " and ".join(f"{place:.3g}" for place in places)
    advice = "clear its way, or correct its zero or the spec's 'joint_limits'"
    return f"'{name}' ran into something at {where}", advice


def stops(fitter: Fitter, plain: Fit) -> Iterator[Supposition]:
    """Suppose for each joint that something pushes it back from the ends of its travel."""
    slices, departures = fitter.slices, fitter.slices.departures
    impulses, mobility = _impulses(fitter, plain), np.linalg.inv(slices.masses)
    for i, name in enumerate(departures.plant.joints):
        touches, places = np.zeros(len(slices), bool), []
        for side in (-1, 1):
            along = side * slices.positions[:, :, i]
            near = _touching(along, _APPROACH * min(departures.design.envelope[i], np.pi))
            near &= (side * impulses[:, i] < 0) & (plain.by_slice > _UNEXPLAINED / 2)
            if near.any():
                touches |= near
                places.append(side * float(along.max()))
        if places:
            words, excused = partial(_stop_words, name, places), mobility[:, i] * touches[:, None]
            yield Supposition("stop", words, departures.vector(), excused=excused)


def _slack_words(name: str, fit: Fit) -> tuple[str, str]:
    advice = "look for a soft belt, play or a loose coupling; or lower 'bandwidth' in the spec"
    return f"the motor of '{name}' shakes without taking its joint along", advice


def slack(fitter: Fitter, plain: Fit) -> Iterator[Supposition]:
    """Suppose for each motor that its encoder moves without its joint, in the worse slices.

    The rotor's inertia J is then left behind, so q̈ errs along e − J M⁻¹e, for that joint's e.
    """
    slices, departures = fitter.slices, fitter.slices.departures
    plant, poor = departures.plant, plain.by_slice > _UNEXPLAINED / 2
    if poor.sum() > _LONGEST_PUSH:
        for i, _, _ in plant.motors:
            rotor = plant.hardware.rotor_inertia[i] * np.linalg.inv(slices.masses)[:, i]
            excused = (np.eye(plant.n)[i] - rotor) * poor[:, None]
            words = partial(_slack_words, plant.shafts[i])
            yield Supposition("chatter", words, departures.vector(), excused=excused)


def held_or_blind(fitter: Fitter, joints: list[int], since: float) -> tuple[Fit, Fit]:
    """Fit joints that read the same after a time: as held still, and as moving unseen."""
    slices, departures = fitter.slices, fitter.slices.departures
    later, plant = (slices.starts + slices.length > since)[:, None], departures.plant
    held = blind = fitter
    for i in joints:
        held = held.excusing(np.linalg.inv(slices.masses)[:, i] * later)
        blind = blind.excusing(np.eye(plant.n)[i] * later)
    doubts, signs = ordinary_doubts(departures), np.ones(plant.n + plant.m)
    return held.fit(doubts, signs), blind.fit(doubts, signs)


def push(fitter: Fitter, fit: Fit, until: float) -> Finding | None:
    """Find the first hard force before a time that the fit leaves unexplained."""
    slices, design = fitter.slices, fitter.slices.departures.design
    plant, impulses, mobility = design.plant, _impulses(fitter, fit), np.linalg.inv(slices.masses)
    change = np.einsum("sij,sj->si", mobility, impulses) / design.envelope[plant.n :]
    size = np.abs(change).max(axis=1) * (slices.starts < until) * (fit.by_slice > _UNEXPLAINED)
    struck = np.flatnonzero(size > max(_HARD, size.max() / 8))
    if not len(struck):
        return None
    first = struck[struck < struck[0] + _LONGEST_PUSH]
    k = int(first[size[first].argmax()])
    i = int((impulses[k] ** 2 * np.diag(mobility[k])).argmax())
    when, unit = slices.starts[k] + slices.length / 2, "N m s" if plant.revolute[i] else "N s"
    return Finding(
        "push",
        f"'{plant.joints[i]}' was pushed",
        f"at about {when:.1f} s, an impulse of {abs(impulses[k, i]):.1g} {unit} came from outside",
        "if nothing touched it, look for a cable that catches or a belt that skips",
        likely=len(first) == len(struck) and struck[0] > 0,
    )
