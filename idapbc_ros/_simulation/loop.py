"""The linearised closed loop: poles, LQR cost, and stability once sampled and delayed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from idapbc_ros._arrays import Array
from idapbc_ros._plant import drives
from idapbc_ros._plant.linearisation import Linearisation
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.sensing.observer_design import flow


def cancelling_gain(plant: Plant, emf: Array | float = 0.0) -> Array:
    """Return what cancelling viscous friction and ``emf`` on the driven joints adds to the gain."""
    damping = plant.viscous * plant.driven + emf
    velocity = -np.linalg.pinv(plant.shaft_inputs) * damping @ plant.gearing
    return np.hstack([np.zeros_like(velocity), velocity])


@dataclass(frozen=True, eq=False)
class Loop:
    """ẋ = A x + B u under u = −K x, where ``neutral`` poles stay at zero by design."""

    a: Array
    b: Array
    gain: Array
    neutral: int = 0

    @staticmethod
    def ideal(linear: Linearisation, gain: Array) -> Loop:
        """The loop without friction."""
        return Loop(*linear.state_space(), gain, linear.neutral)

    @staticmethod
    def real(plant: Plant, gain: Array) -> Loop:
        """The loop with friction and back-EMF cancelled."""
        emf = drives.emf_damping(plant)
        a, b = plant.linearisation.state_space(plant.viscous + emf)
        return Loop(a, b, gain + cancelling_gain(plant, emf), plant.linearisation.neutral)

    def poles(self) -> Array:
        """Return the continuous poles, slowest first, without the neutral ones."""
        poles = np.linalg.eigvals(self.a - self.b @ self.gain)
        harmless = poles.real <= 1e-7 * np.abs(poles).max()
        poles = np.delete(poles, np.lexsort((np.abs(poles), ~harmless))[: self.neutral])
        return np.array(sorted(poles, key=lambda pole: (-round(pole.real, 9), -pole.imag)))

    def held(self, duration: float) -> tuple[Array, Array]:
        """Return the maps from the state, and from an effort held that long, to the next state."""
        return flow(self.a, self.b, duration)

    def stable(self, rate: float, delay: float = 0.0) -> bool:
        """Say whether nothing grows when efforts are held for 1/rate and arrive ``delay`` late."""
        (size, m), period = self.b.shape, 1 / rate
        whole, part = divmod(delay, period)
        with np.errstate(all="ignore"):
            (first, early), (second, late) = self.held(part), self.held(period - part)
            waiting = (int(whole) + 1) * m
            # The rows of ``efforts`` give this sample's effort, then the earlier ones.
            efforts = linalg.block_diag(-self.gain, np.eye(waiting))
            state = np.hstack([second @ first, np.zeros((size, waiting))])
            state += late @ efforts[-2 * m : -m] + second @ early @ efforts[-m:]
        if not np.isfinite(state).all():
            return False
        growth = np.abs(np.linalg.eigvals(np.vstack([state, efforts[:-m]]))).max()
        return bool(growth <= 1 + 1e-10)


def lqr(plant: Linearisation, tolerances: Array) -> tuple[Array, Array]:
    """Return LQR's gain and cost matrix for Q, R = diag(1/tolerance²), without friction."""
    a, b = plant.state_space()
    state, effort = np.split(tolerances, [len(a)])
    a, b = a * state / state[:, None], b * effort / state[:, None]
    cost, kept = np.zeros_like(a), np.ix_(plant.kept, plant.kept)
    cost[kept] = linalg.solve_continuous_are(
        a[kept], b[plant.kept], np.eye(len(a))[kept], np.eye(len(effort))
    )
    return b.T @ cost * effort[:, None] / state, cost / np.outer(state, state)
