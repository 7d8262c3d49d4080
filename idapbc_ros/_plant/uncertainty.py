"""The spec's ``uncertainty``: how far the real robot may be from its fitted model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.fields import Field
from idapbc_ros._plant.keys import KEYS


@dataclass(frozen=True, eq=False)
class Deviation:
    """One standard deviation in one independent direction, of M, K and the viscous friction."""

    mass: Array
    stiffness: Array
    viscous: Array


def read_uncertainty(section: Field, n: int) -> list[Deviation]:
    """Read a list of deviations. A part that is left out is zero."""

    def row(field: Field) -> list[float]:
        return [item.number() for item in field.items(n)] if field else [0.0] * n

    def square(field: Field) -> Array:
        return np.array([row(each) for each in field.items(n)]) if field else np.zeros((n, n))

    deviations = []
    for each in section.items():
        KEYS["uncertainty"].read(each)
        deviations.append(
            Deviation(
                square(each["mass"]), square(each["stiffness"]), np.array(row(each["viscous"]))
            )
        )
    return deviations
