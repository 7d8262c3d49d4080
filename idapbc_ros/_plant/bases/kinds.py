"""The table of the kinds of base, and finding the one for a spec, a file or a mechanism."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from idapbc_ros._plant.bases.base import Base
from idapbc_ros._plant.bases.fixed import Fixed
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.dynamics import Mechanism
from idapbc_ros._plant.formulas import Formulas

BASES: dict[str, type[Base]] = {
    Fixed.kind: Fixed,
    TwoWheels.kind: TwoWheels,
}


def base_of(mechanism: Mechanism) -> Base:
    """Return the base that a mechanism stands on."""
    return BASES[mechanism.base_kind](mechanism)


def asked_for(keys: Collection[str]) -> type[Base]:
    """Return the kind whose own key is among those of a spec or a stored tree, or else Fixed."""
    return next((base for base in BASES.values() if base.key in keys), Fixed)


def mechanism_from_data(model: dict[str, Any]) -> Mechanism:
    """Invert ``Mechanism.to_data``."""
    if tree := model.get("tree"):
        return asked_for(tree).from_data(tree)
    return Formulas(**model["formulas"])
