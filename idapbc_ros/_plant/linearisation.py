"""A plant to first order at its equilibrium."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from idapbc_ros._arrays import Array


@dataclass(frozen=True)
class Linearisation:
    """M q̈ + K q = G (u − u₀), where ``holding`` is u₀ and K = ∂q(∂qV − G u₀)."""

    mass: Array
    stiffness: Array
    inputs: Array
    holding: Array

    def state_space(self, viscous: Array | None = None) -> tuple[Array, Array]:
        """Return A and B for the state (q, q̇)."""
        n, m = self.inputs.shape
        friction = np.zeros((n, n)) if viscous is None else np.diag(viscous)
        lower = np.linalg.solve(self.mass, np.hstack([-self.stiffness, -friction, self.inputs]))
        a, b = np.hsplit(lower, [2 * n])
        return np.vstack([np.eye(n, 2 * n, n), a]), np.vstack([np.zeros((n, m)), b])
