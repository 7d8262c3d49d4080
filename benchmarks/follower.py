"""Record the commands that a path follower sends: ``python -m benchmarks.follower FILE``.

The follower is a pure pursuit with the defaults of Nav2's Regulated Pure Pursuit, behind a
smoother with those of Nav2's velocity smoother. It steers an ideal differential drive, from a pose
that localisation keeps correcting, along a path that is planned anew each second.
"""

from __future__ import annotations

import math
import sys
from pathlib import Path

import numpy as np

from idapbc_ros._arrays import Array

PERIOD, DURATION = 0.05, 30.0
# Each route's corners in m, and the heading at its goal. The robot starts at (0, 0), facing +x.
ROUTES = (
    ([(0.0, 0.0), (0.3, 1.8), (2.0, 1.8), (2.8, 0.9), (3.8, 0.9)], math.pi / 2),
    ([(3.8, 0.9), (2.9, -0.2), (1.5, -0.2), (1.5, 0.9)], math.pi),
)
_WAIT = 1.5
# The follower's, in m, rad and s.
_SPEED, _LOOKAHEAD, _TIGHT_RADIUS, _APPROACH, _CREEP = 0.5, 0.6, 0.9, 0.6, 0.05
_SPIN_BEYOND, _SPIN_RATE, _SPIN_ACCELERATION, _TOLERANCE = 0.785, 1.8, 3.2, 0.25
# The smoother's, for the speed and the turn rate.
_FASTEST, _STEEPEST = np.array([0.5, 2.0]), np.array([2.5, 3.2])
# Standard deviations: of a new plan's corners, and of localisation's error in x, y and the yaw.
_REPLANNING, _MISLOCATION = 0.04, np.array([0.02, 0.02, 0.02])
# Seconds between plans, and between corrections of the pose.
_PLAN_PERIOD, _FIX_PERIOD = 1.0, 0.5


def _plan(corners: list[tuple[float, float]], random: np.random.Generator) -> Array:
    """Return points 1 cm apart, through corners that differ a little from plan to plan."""
    points = np.array(corners)
    points[:-1] += random.normal(0, _REPLANNING, points[:-1].shape)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    wanted = np.linspace(0, along[-1], round(along[-1] / 0.01))
    return np.column_stack([np.interp(wanted, along, each) for each in points.T])


def _spin(angle: float, turn_rate: float) -> Array:
    """Turn on the spot, no faster than still allows a stop within ``angle``."""
    rate = math.copysign(min(_SPIN_RATE, math.sqrt(2 * _SPIN_ACCELERATION * abs(angle))), angle)
    most = _SPIN_ACCELERATION * PERIOD
    return np.array([0, np.clip(rate, turn_rate - most, turn_rate + most)])


def _pursue(path: Array, heading: float, pose: Array, turn_rate: float) -> Array | None:
    """Return a speed and a turn rate, or nothing once the goal is reached."""
    distances = np.linalg.norm(path - pose[:2], axis=1)
    if distances[-1] < _TOLERANCE:
        left = math.remainder(heading - pose[2], math.tau)
        return _spin(left, turn_rate) if abs(left) > _TOLERANCE else None
    nearest = int(distances.argmin())
    beyond = np.flatnonzero(distances[nearest:] >= _LOOKAHEAD)
    aim = nearest + beyond[0] if len(beyond) else -1
    east, north = path[aim] - pose[:2]
    bearing = math.remainder(math.atan2(north, east) - pose[2], math.tau)
    if abs(bearing) > _SPIN_BEYOND:
        return _spin(bearing, turn_rate)
    curvature = 2 * math.sin(bearing) / distances[aim]
    speed = _SPEED / max(1, abs(curvature) * _TIGHT_RADIUS)
    speed = max(speed * min(1, distances[-1] / _APPROACH), _CREEP)
    return np.array([speed, speed * curvature])


def record(seed: int = 0) -> Array:
    """Return a row for each command: its time in s, speed in m/s and turn rate in rad/s."""
    random, routes, rows = np.random.default_rng(seed), list(ROUTES), []
    pose, error, sent, resume, planned = np.zeros(3), np.zeros(3), np.zeros(2), _WAIT / 2, -math.inf
    for tick in range(round(DURATION / PERIOD)):
        now, wanted = tick * PERIOD, None
        if tick % round(_FIX_PERIOD / PERIOD) == 0:
            error = random.normal(0, _MISLOCATION)
        if routes and now >= resume:
            corners, heading = routes[0]
            if now - planned >= _PLAN_PERIOD:
                path, planned = _plan(corners, random), now
            if (wanted := _pursue(path, heading, pose + error, sent[1])) is None:
                routes, resume = routes[1:], now + _WAIT
        wanted = np.zeros(2) if wanted is None else np.clip(wanted, -_FASTEST, _FASTEST)
        sent = np.clip(wanted, sent - _STEEPEST * PERIOD, sent + _STEEPEST * PERIOD)
        rows.append([now, *sent])
        middle = pose[2] + sent[1] * PERIOD / 2
        pose += PERIOD * np.array([sent[0] * math.cos(middle), sent[0] * math.sin(middle), sent[1]])
    return np.array(rows)


if __name__ == "__main__":
    header, formats = "time,speed,turn_rate", ["%.2f", "%.4f", "%.4f"]
    np.savetxt(Path(sys.argv[1]), record(), formats, ",", header=header, comments="")
