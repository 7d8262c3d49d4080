"""The parts of a linearised plant that do not act on one another, such as a gantry's two axes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from idapbc_ros._arrays import Array
from idapbc_ros._plant.linearisation import Linearisation

_NO_COUPLING = 1e-10


class Block(NamedTuple):
    """The places of a block's coordinates, and of its inputs."""

    joints: Array
    inputs: Array


def blocks_of(plant: Linearisation) -> list[Block]:
    """Return the smallest blocks between which M, K and G have no entry."""
    scale = np.sqrt(np.diag(plant.mass))
    inputs = np.abs(plant.inputs / scale[:, None])
    driven = inputs > _NO_COUPLING * inputs.max(axis=0)
    coupled = driven @ driven.T
    for matrix in (plant.mass, plant.stiffness):
        sizes = np.abs(matrix / np.outer(scale, scale))
        coupled |= sizes > _NO_COUPLING * sizes.max()
    count, labels = connected_components(coupled, directed=False)
    return [
        Block(np.flatnonzero(labels == i), np.flatnonzero(driven[labels == i].any(axis=0)))
        for i in range(count)
    ]
