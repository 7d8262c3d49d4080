"""URDF's roll, pitch and yaw, and rotations about an axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array


def skew(v: Sequence[float] | Array) -> Array:
    """Return the matrix of the cross product with ``v``."""
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


def about(axis: Sequence[float] | Array, cosine: Any, sine: Any, matrix: Any = np.asarray) -> Any:
    """Rodrigues' formula for a unit axis; ``matrix`` makes constants of the angle's kind."""
    along = np.outer(axis, axis)
    return matrix(along) + cosine * matrix(np.eye(3) - along) + sine * matrix(skew(axis))


def from_rpy(rpy: Sequence[float]) -> Array:
    """Return Rz(yaw) Ry(pitch) Rx(roll)."""
    rotation = np.eye(3)
    for axis, angle in zip(np.eye(3), rpy, strict=True):
        if angle:
            rotation = about(axis, math.cos(angle), math.sin(angle)) @ rotation
    return rotation


def to_rpy(rotation: Array) -> tuple[float, float, float]:
    """Invert ``from_rpy``, accurately at a pitch of 90 degrees too."""
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    rest = from_rpy((0.0, 0.0, -yaw)) @ rotation
    return math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw


def from_quaternion(quaternion: Sequence[float] | Array) -> Array:
    """Return the rotation of (w, x, y, z), which need not be of unit length."""
    unit = np.asarray(quaternion) / np.linalg.norm(quaternion)
    cross = skew(unit[1:])
    return np.asarray(np.eye(3) + 2 * unit[0] * cross + 2 * cross @ cross)


def to_quaternion(rotation: Array) -> Array:
    """Return (w, x, y, z), with w ≥ 0. That is the largest row of 4 q qᵀ, normalised."""
    trace, spin = np.trace(rotation), (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    vectors = rotation + rotation.T + (1 - trace) * np.eye(3)
    square = np.vstack([np.append(1 + trace, spin), np.column_stack([spin, vectors])])
    row = square[np.diag(square).argmax()]
    return np.asarray(row / np.copysign(np.linalg.norm(row), row[0]))
