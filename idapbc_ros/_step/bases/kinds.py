"""The table of the kinds of base, by the names that plants give them."""

from __future__ import annotations

from dataclasses import dataclass

from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.bases.two_wheels import OnTwoWheels
from idapbc_ros._step.references.driving import Driving
from idapbc_ros._step.references.glide import Glide


@dataclass(frozen=True)
class Kind:
    """A base's own stage, and the reference that it follows while engaged."""

    stage: type[Base]
    reference: type[Glide]


BASES = {
    "fixed": Kind(Base, Glide),
    "two_wheels": Kind(OnTwoWheels, Driving),
}
