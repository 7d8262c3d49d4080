"""The numbers that, with a plant, fix a controller."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._plant.formulas import Solution
from idapbc_ros._plant.plant import Plant

KindName = Literal["matched", "fully_actuated", "linear", "by_hand", "lqr"]


@dataclass(frozen=True, eq=False)
class LinearPart:
    """M̂, the Hessian K̂ of V̂ and Kd at the equilibrium, and their gain on (q, q̇)."""

    shaped_mass: Array
    shaped_stiffness: Array
    damping: Array
    gain: Array


@dataclass(frozen=True, eq=False)
class Design:
    """A controller for ``plant``.

    The kind ``lqr`` is the last resort where passive friction defeats energy shaping: its gain
    is LQR's for the plant with friction, and does not come from its M̂ and K̂.

    ``steps`` is the number of RK4 steps along a characteristic, and ``tolerance`` the relative
    residual at which the domain ends. ``weights`` shape the free functions; none means untuned.
    """

    plant: Plant
    kind: KindName
    linear: LinearPart
    rate: float
    envelope: Array
    steps: int = 2
    tolerance: float = 5e-4
    weights: dict[str, list[float]] = field(default_factory=dict)
    solution: Solution | None = None

    @property
    def matches(self) -> bool:
        """Whether the law solves the matching conditions anywhere but at the equilibrium."""
        return self.plant.is_linear if self.kind == "linear" else self.kind != "lqr"

    @property
    def wrapped(self) -> Array:
        """True for each angle that is taken modulo 2π.

        An angle whose envelope is π or more, such as a reaction wheel's, counts its turns.
        """
        return np.asarray(self.plant.angular & (self.envelope[: self.plant.n] < np.pi))

    @property
    def bounds(self) -> Array:
        """The size of each of q and q̇ past which a run counts as lost."""
        bounds = 10 * self.envelope
        bounds[: self.plant.n][self.wrapped] = np.pi
        return bounds
