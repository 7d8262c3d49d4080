"""What a robot's footing shows with no fit: reversed sensors, a lift, a push, slip or top speed."""

from __future__ import annotations

import numpy as np

from idapbc_ros._diagnosis import symptoms
from idapbc_ros._diagnosis.finding import Finding
from idapbc_ros._diagnosis.flight import Flight
from idapbc_ros._diagnosis.footing import Footing, Signs
from idapbc_ros._diagnosis.suppositions import sign_words

# In √(g l): a tyre slips at the first, has begun to at the second, and none is sure of the third.
_SLIPS, _BEGUN, _NOISE = 0.25, 0.08, 0.02
# Other signs must cut the usual slip to this share. Each reversal counts by this factor.
_BETTER, _DOUBTED = 0.5, 1.2
# A robot in a hand pitches at under this many times the rate at which it would fall.
_HELD = 0.25
# A push is as much as gravity gives at this lean in rad, and this share of all the other moments.
_SHOVE, _OF_THE_REST = 0.25, 0.4
# What comes at a larger lean than this is an effect of the fall.
_UPRIGHT = 0.35
# At top speed, a rim stays within this share of its peak, which is over so many √(g l), for so
# many radians of the robot's fall.
_FLAT, _BRISK, _LASTING = 0.1, 0.2, 1.0

_WHEELS = (Signs(left=-1), Signs(right=-1), Signs(left=-1, right=-1))
_GYROS = (Signs(pitch=-1), Signs(yaw=-1), Signs(pitch=-1, yaw=-1))
_BACKWARD = Signs(left=-1, right=-1, yaw=-1)


def _sign_words(flight: Flight, signs: Signs) -> tuple[str, str]:
    if signs in _GYROS:
        axes = " and ".join(x for x in ("pitch", "yaw") if getattr(signs, x) < 0)
        advice = "run 'idapbc calibrate', which finds the imu.gyro_sign parameters"
        swapped = ", or the wheels are swapped" * (signs.pitch > 0)
        return f"the gyro is reversed in {axes}{swapped}", advice
    if signs == _BACKWARD:
        summary = "both wheels' readings are reversed and swapped, or the IMU faces backward"
        return summary, "run 'idapbc calibrate'"
    names = [name for name, sign in zip(flight.plant.inputs, signs, strict=False) if sign < 0]
    return sign_words(flight.parameters, "wheels", names)


def with_best_signs(flight: Flight) -> tuple[Footing, Finding | None]:
    """Return the footing with the signs under which the tyres roll, and any that were reversed."""
    given = Footing(flight, Signs())
    others = {signs: Footing(flight, signs) for signs in (*_WHEELS, *_GYROS, _BACKWARD)}
    # A robot that lies or leans far shows its pitch's sign to the accelerometer, slip or no slip.
    ratio = (others[_GYROS[0]].sinking + _NOISE) / (given.sinking + _NOISE)
    if plain := not _BETTER < ratio < 1 / _BETTER:
        others = {signs: x for signs, x in others.items() if (signs.pitch < 0) == (ratio < 1)}
    # A sign that the flight does not tell is left as it is.
    costs = {s: (x.misfit + x.sinking) * _DOUBTED ** s.count(-1) for s, x in others.items()}
    signs = min(costs, key=costs.__getitem__)
    best = others[signs]
    if plain and signs.pitch < 0:
        evidence = "as it fell, the accelerometer leant one way and the gyro turned the other"
        summary, advice = _sign_words(flight, signs)
        return best, Finding("sign", summary, evidence, advice)
    if not max(best.misfit, _NOISE / 2) < _BETTER * given.misfit:
        return given, None
    summary, advice = _sign_words(flight, signs)
    evidence = (
        f"with that, the wheels and the IMU disagree by {best.misfit * best.speed:.1g} m/s, "
        f"and not by {given.misfit * best.speed:.1g}"
    )
    # Until a robot falls, reversed wheels look much like a reversed gyro.
    rivals = [x for x in costs if x[:2] != signs[:2] and costs[x] < _DOUBTED * costs[signs]]
    if rivals:
        evidence += f". It may instead be that {_sign_words(flight, rivals[0])[0]}"
    return best, Finding("sign", summary, evidence, advice, best.misfit < _BEGUN and not rivals)


def loss_of_grip(flight: Flight, footing: Footing) -> float:
    """Return when the wheels began to part from the IMU for the last time before the trip."""
    size = np.abs(footing.slip).max(axis=1) * footing.up
    # A trip may come before the slip has grown.
    soon = footing.time < flight.time[flight.last] + 1 / footing.frequency
    recent = footing.time > flight.time[flight.last] - 20 / footing.frequency
    if not len(slipping := np.flatnonzero((size > _SLIPS) & soon & recent)):
        return np.inf
    return float(footing.time[np.flatnonzero(size[: slipping[0]] < _BEGUN).max(initial=0)])


def frozen(flight: Flight, footing: Footing) -> Finding | None:
    """Find a reading that stood still while the IMU shows that its wheel went on."""
    since, found = symptoms.standstills(flight), symptoms.frozen_sensors(flight)
    later = (footing.time[:, None] > since) & footing.up[:, None]
    return found if (np.abs(footing.slip) * later > _BEGUN).any() else None


def lifted(footing: Footing, since: float) -> Finding | None:
    """Find wheels that ran free under a body that did not fall, even once it was let go."""
    later = footing.time > since + 1 / footing.frequency
    if later.sum() < 2 or np.ptp(footing.time[later]) < 1 / footing.frequency:
        return None
    if np.abs(footing.pitching[later]).max() > _HELD * footing.frequency or not footing.up.all():
        return None
    return Finding(
        "lifted",
        "the robot was lifted",
        f"from {since:.2f} s its wheels turned without moving it, and it did not fall",
        "set it down, and reset it",
    )


def pushed(flight: Flight, footing: Footing, until: float) -> Finding | None:
    """Find the first hard force from outside on an upright robot, up to a time."""
    time, size = footing.time, np.abs(footing.shove)
    hard = (size > _SHOVE) & (size > _OF_THE_REST * footing.moments) & footing.up
    hard &= (time[0] + 1 / footing.frequency < time) & (time < until)
    hard &= time > flight.time[flight.last] - 20 / footing.frequency
    if not hard.any() or abs(footing.pitch[k := int(hard.argmax())]) > _UPRIGHT:
        return None
    peak = footing.shove[k + size[k:][time[k:] < time[k] + 1 / footing.frequency].argmax()]
    return Finding(
        "push",
        f"the robot was pushed {'forward' if peak > 0 else 'backward'}",
        f"at about {time[k]:.1f} s it was tipped by {abs(peak):.1g} times its weight at the height "
        "of its centre of mass, which no motor can do",
        "if no hand touched it, look for a cable, a sill or something that it ran into",
    )


def slipped(footing: Footing, since: float) -> Finding | None:
    """Describe a loss of grip. It is no likely cause if the robot was falling by then."""
    if not np.isfinite(since):
        return None
    most = np.abs(footing.slip[footing.up]).max() * footing.speed
    return Finding(
        "slip",
        "the tyres slipped",
        f"from {since:.2f} s the wheels and the IMU disagree, by up to {most:.1g} m/s",
        "clean them, or lower 'grip' in the spec and max_acceleration; if they cannot have "
        "slipped, check the wheels' radius and scales",
        bool(abs(np.interp(since, footing.time, footing.pitch)) < _UPRIGHT),
    )


def top_speed(footing: Footing, until: float) -> tuple[float, Finding | None]:
    """Find from when the wheels stopped gaining speed while the robot fell ahead of them."""
    rows = footing.up & (footing.time <= until)
    if not rows.any():
        return np.inf, None
    time, way = footing.time[rows], np.sign(footing.pitch[rows][-1])
    speed = way * footing.driven[rows]
    falling = np.cumsum((way * footing.pitching[rows] <= 0)[::-1])[::-1] == 0
    if not falling.any() or (peak := speed[falling].max()) < _BRISK * footing.speed:
        return np.inf, None
    flat = falling & (speed > (1 - _FLAT) * peak)
    if not flat[-1] or (seconds := np.ptp(time[flat])) < _LASTING / footing.frequency:
        return np.inf, None
    return float(time[flat][0]), Finding(
        "saturation",
        "the wheels were at their top speed",
        f"they stayed at {peak:.2g} m/s for {seconds:.2f} s, while the robot fell ahead of them",
        "charge the battery, or lower max_speed; state their true top speed in the spec",
    )
