"""What a flight shows with no fit: silence, frozen readings, chatter, saturation and stops."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.departures import natural_frequency
from idapbc_ros._diagnosis.finding import Finding
from idapbc_ros._diagnosis.flight import Flight
from idapbc_ros._graphs import graphs
from idapbc_ros._plant import drives
from idapbc_ros._step.sensing.observer_design import typical_effort

# Saturation is judged over this many radians of the natural frequency before the trip.
_BEFORE_TRIP = 6.0
# An effort chatters at this many natural frequencies or more, and this share of its limit, rms.
_FAST, _LOUD = 1.5, 0.15
_LEAST_CYCLES = 3


def silence(flight: Flight) -> Finding | None:
    """Find a trip for want of usable states."""
    if not flight.trip.startswith("timeout"):
        return None
    plant, last = flight.plant, flight.last
    advice = "check its cable and its driver"
    readings = flight.table("reading", plant.encoders)[last]
    if not flight.columns["usable"][last] and not np.isfinite(readings).all():
        names = ", ".join(f"'{x}'" for x in np.array(plant.encoders)[~np.isfinite(readings)])
        return Finding("dead sensor", f"{names} gave no number", flight.trip, advice)
    if "no usable joint state" in flight.trip and flight.trip.count(":") > 1:
        return Finding("dead sensor", "the readings became unusable", flight.trip, advice)
    advice = "check the cable and the driver, and whether the computer stalled"
    return Finding("dead sensor", "the readings stopped coming", flight.trip, advice)


def standstills(flight: Flight) -> Array:
    """Return for each encoder the time since which it has read the same, to the end.

    It is infinite unless that is well before the trip.
    """
    readings = flight.table("reading", flight.plant.encoders)
    changed = np.vstack([np.ones_like(readings[:1], bool), readings[1:] != readings[:-1]])
    since = np.array([flight.time[np.flatnonzero(column)[-1]] for column in changed.T])
    return np.where(
        since < flight.time[flight.last] - 0.1 / natural_frequency(flight.plant), since, np.inf
    )


def frozen_sensors(flight: Flight) -> Finding | None:
    """Find readings that stood still from before the trip to the end.

    A robot that is let go moves, so these are frozen, unless friction or a stop holds them.
    """
    plant, time, since = flight.plant, flight.time, standstills(flight)
    tripped, calm = time[flight.last], 0.1 / natural_frequency(plant)
    frozen = np.isfinite(since)
    if not (flight.trip and frozen.any()):
        return None
    names = ", ".join(f"'{x}'" for x in np.array(plant.encoders)[frozen])
    evidence = f"it has the very same value from {since[frozen].max():.2f} s to the end"
    if frozen.all():
        summary = "every reading stood still"
        advice = "check the sensors' cable and driver, and that the motors have power"
    else:
        summary, advice = f"the reading of {names} froze", "check its cable, coupling and driver"
        evidence += ", while other joints move"
    return Finding("dead sensor", summary, evidence, advice, bool(time[-1] - tripped > 2 * calm))


def idle_motor(flight: Flight) -> Finding | None:
    """Find a joint that has not moved since the step took over. Its reading must be known good."""
    since = standstills(flight)
    if since.min() > flight.time[flight.first]:
        return None
    return Finding(
        "scale",
        f"the motor of '{flight.plant.encoders[since.argmin()]}' gives next to no effort",
        "its joint never moved, and the other joints moved as they would with it held still",
        "check its power, its enable line and its scale, and that nothing blocks it",
    )


def _last_moments(flight: Flight, seconds: float) -> slice:
    first = np.searchsorted(flight.time, flight.time[flight.last] - seconds)
    return slice(max(int(first), flight.first), flight.last + 1)


def chatter(flight: Flight) -> Finding | None:
    """Find an effort that shook, well above the robot's own frequency, up to the trip."""
    plant, design = flight.plant, flight.blueprint.design
    own = natural_frequency(plant)
    rows = _last_moments(flight, _BEFORE_TRIP / own)
    time, effort = flight.time[rows], flight.table("effort", plant.inputs)[rows]
    if len(time) < 8 or time[-1] <= time[0]:
        return None
    effort = np.nan_to_num(effort - effort.mean(axis=0)) / typical_effort(design)
    power = 2 * np.abs(np.fft.rfft(effort, axis=0) / len(time)) ** 2
    hertz = np.arange(len(power)) / (time[-1] - time[0])
    power[(2 * np.pi * hertz < _FAST * own) | (np.arange(len(power)) < _LEAST_CYCLES)] = 0
    sizes = np.sqrt(power.sum(axis=0))
    j = int(sizes.argmax())
    beyond = np.sign(effort[np.abs(effort[:, j]) > _LOUD / 2, j])
    cycles = np.count_nonzero(np.diff(beyond)) / 2
    if sizes[j] < max(_LOUD, 0.6 * effort[:, j].std()) or cycles < _LEAST_CYCLES:
        return None
    return Finding(
        "chatter",
        f"the effort on '{plant.inputs[j]}' shook at {hertz[power[:, j].argmax()]:.3g} Hz",
        f"that took {sizes[j]:.0%} of its limit, rms; the robot's own pace is "
        f"{own / (2 * np.pi):.2g} Hz",
        "look for a soft belt, play or a loose mounting; or lower 'bandwidth' in the spec",
    )


def saturation(flight: Flight) -> Finding | None:
    """Find an effort that stood at its limit for long before the trip."""
    plant, own = flight.plant, natural_frequency(flight.plant)
    rows = _last_moments(flight, _BEFORE_TRIP / own)
    velocity = ca.SX.sym("velocity", plant.n)
    bounds = graphs.function([velocity], list(drives.effort_bounds(plant, velocity)))
    lower, upper = graphs.rows(bounds, flight.table("estimate_velocity", plant.joints)[rows])
    effort, slack = flight.table("effort", plant.inputs)[rows], 0.01 * (upper - lower).clip(0, 1e12)
    full = ((effort < lower + slack) | (effort > upper - slack)) & np.isfinite(upper - lower)
    seconds = full.sum(axis=0) / flight.blueprint.design.rate
    j = int(seconds.argmax())
    if seconds[j] < 0.3 / own and full[:, j].mean() < 0.3:
        return None
    span = np.ptp(flight.time[rows])
    return Finding(
        "saturation",
        f"the drive of '{plant.inputs[j]}' had no more to give",
        f"it was at its limit for {seconds[j]:.2f} s of the last {span:.2f} s",
        "start nearer to the target, with 'engage: gentle'; or give it more effort or speed",
    )


def out_of_room(flight: Flight) -> Finding | None:
    """Find a trip for a joint limit that the spec states."""
    if "joint limit" not in flight.trip:
        return None
    advice = "start further from it; or a tighter tolerance on that joint makes it use less room"
    return Finding("stop", "a joint ran out of room", flight.trip, advice)
