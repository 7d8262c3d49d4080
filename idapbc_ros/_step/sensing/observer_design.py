"""The observer's gain, from the spec alone: a steady Kalman filter that measures positions.

Its state is (q, q̇) as the sensors read them, and with ``trim`` some constant unknowns. An encoder's
noise is that of rounding, resolution²/12. The model's noise is made as large as it can be before
that rounding shows in the effort, since a filter that trusts its sensors minds a wrong model least.
The law's filter is then slowed to the bandwidth up to which a rigid model can be trusted.
This uses NumPy alone, so that the node need not import SciPy.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives

# A joint with no stated resolution is taken to have this many counts in its envelope.
_COUNTS = 4000
# The effort's noise may reach this share of its limit, rms. A reading that flips between two counts
# makes over twice as much as rounding at random would.
_EFFORT_NOISE = 0.012
# The filter is no faster than this share of the rate, in rad/s, and no slower than this.
_FASTEST, _SLOWEST = 0.6, 15.0
# A rigid model is trusted up to this many times the rate at which the robot falls, and at least
# to this many times the geometric mean of the loop's poles.
_TIMES_THE_FALL, _TIMES_THE_LOOP = 4.0, 2.0
_ROUNDS, _MOST_DISTRUST = 12, 1e12
# Most of the model's noise enters with the inputs. This share acts on each joint alone.
_SEPARATE = 0.03
# The unknowns are found with this time constant in seconds, or that of this many of the loop's.
_TRIM_TIME, _TRIM_DECAYS = 1.0, 2.0
# A burden that changes is found in this many times the time in which the robot falls.
_TRIM_FALLS, _QUICKEST_TRIM = 2.5, 0.25


@dataclass(frozen=True, eq=False)
class Observer:
    """A design for one controller.

    Attributes:
        names: Each unknown, as ``offset:JOINT`` or ``load:INPUT``.
        offsets: The matrix from the unknowns to reading − true position.
        loads: The matrix from the unknowns to the effort that acts beside each input's.
        bounds: The largest size of each unknown.
        trim_time: The time constant in seconds with which they are found.
        gain: The correction of (q, q̇, unknowns) for each innovation, in one period.
        quick_gain: The same, for a filter that only the encoders' rounding holds back.
    """

    names: list[str]
    offsets: Array
    loads: Array
    bounds: Array
    trim_time: float
    gain: Array
    quick_gain: Array


def typical_effort(design: Design) -> Array:
    """Return each input's room to its limits, or without one, what the envelope would ask of it."""
    lower, upper = design.plant.effort_limits - design.plant.linearisation.holding
    return np.minimum(np.minimum(-lower, upper), np.abs(design.linear.gain) @ design.envelope)


def trusted_bandwidth(design: Design) -> float:
    """Return the Hz up to which the rigid model is trusted: the spec's, or else a default.

    That is a multiple of the rate at which the robot falls or swings, unless the loop is so quick
    that it needs more.
    """
    if design.bandwidth:
        return design.bandwidth
    linear = design.plant.linearisation
    a, b = linear.state_space()
    poles = np.sort(np.abs(np.linalg.eigvals(a - b @ design.linear.gain)))[linear.neutral :]
    loop = np.exp(np.log(poles + 1e-9).mean())
    fastest = max(_TIMES_THE_FALL * linear.falling_rate, _TIMES_THE_LOOP * loop, _SLOWEST)
    return float(fastest / (2 * np.pi))


def _unknowns(design: Design) -> tuple[list[str], Array, Array]:
    """Choose up to n unknowns whose effects at rest differ, which is what makes them observable.

    An offset o acts as the force K o, and a load l as G l. Where both could explain a force, the
    likelier comes first: a load that is being held, an angle's zero, other loads, other zeros.
    """
    plant, linear, n = design.plant, design.plant.linearisation, design.plant.n
    names = [f"offset:{name}" for name in plant.joints] + [f"load:{name}" for name in plant.inputs]
    effects = np.linalg.solve(
        np.linalg.cholesky(linear.mass), np.hstack([linear.stiffness, linear.inputs])
    )
    holding = np.abs(linear.holding) > 1e-3 * typical_effort(design)
    ranks = np.append(np.where(plant.swinging, 1 + plant.driven / 2, 3), np.where(holding, 0, 2))
    burden = plant.base.burden
    bounds = np.append(
        burden.offset * np.where(plant.revolute, 1, design.envelope[:n]),
        burden.load * np.maximum(typical_effort(design), np.abs(linear.holding)),
    )
    if burden.changes:  # A speed loop bears its load unseen, so an estimate would only wander.
        bounds[[n + j for _, j in drives.speed_loops(plant)]] = 0
    chosen: list[int] = []
    sizes = np.linalg.norm(effects, axis=0)
    for index in np.argsort(ranks, kind="stable").tolist() * design.trim:
        if len(chosen) < n and sizes[index] * bounds[index] > 1e-6 * (sizes * bounds).max():
            tried = [*chosen, index]
            if np.linalg.svd(effects[:, tried] / sizes[tried], compute_uv=False)[-1] > 0.02:
                chosen = tried
    return [names[i] for i in chosen], np.eye(len(names))[:, chosen], bounds[chosen]


def flow(a: Array, b: Array, duration: float) -> tuple[Array, Array]:
    """Return the maps from the state, and from an input held that long, to the next state."""
    size, inputs = b.shape
    step = np.vstack([np.hstack([a, b]), np.zeros((inputs, size + inputs))]) * duration
    halvings = max(0, int(np.log2(np.abs(step).sum(axis=1).max() + 1e-9)) + 3)
    result = term = np.eye(len(step))
    for order in range(1, 12):
        term = term @ step / (2**halvings * order)
        result = result + term
    result = np.linalg.matrix_power(result, 2**halvings)
    return result[:size, :size], result[:size, size:]


def model(design: Design, offsets: Array, loads: Array) -> tuple[Array, Array]:
    """Return A and B of the linearised plant, for the state (q, q̇, unknowns) as it is read."""
    plant, count = design.plant, offsets.shape[1]
    a, b = plant.linearisation.state_space(plant.viscous)
    effects = b @ loads - a[:, : plant.n] @ offsets
    return np.vstack([np.hstack([a, effects]), np.zeros((count, len(a) + count))]), np.vstack(
        [b, np.zeros((count, plant.m))]
    )


def _covariance(a: Array, information: Array, noise: Array) -> Array:
    """Solve P = A P (I + information · P)⁻¹ Aᵀ + noise by doubling."""
    for _ in range(40):
        both = np.eye(len(a)) + noise @ information
        onward, spread = np.linalg.solve(both, a), np.linalg.solve(both, noise)
        a, information, noise = (
            a @ onward,
            information + a.T @ information @ onward,
            noise + a @ spread @ a.T,
        )
        if np.abs(a).max() < 1e-9 or np.abs(a).max() > 1e30:
            break
    return np.asarray((noise + noise.T) / 2)


class _Filters:
    """The filters for any size of the model's noise, in units of the envelope."""

    def __init__(
        self, design: Design, offsets: Array, loads: Array, bounds: Array, trim_time: float
    ) -> None:
        plant, n, self.period = design.plant, design.plant.n, 1 / design.rate
        self.n, self.scale, self.room = (
            n,
            np.append(design.envelope, bounds),
            typical_effort(design),
        )
        self.trim_time = trim_time
        a, b = model(design, offsets, loads)
        a, b = a * self.scale / self.scale[:, None], b * self.room / self.scale[:, None]
        self.a, self.b = flow(a, b, self.period)
        counts = np.where(
            plant.resolution > 0,
            plant.resolution / design.envelope[:n],
            1 / _COUNTS,
        )
        self.rounding = np.diag(counts**2 / 12)
        pushes = b[n : 2 * n] @ b[n : 2 * n].T
        pushes += _SEPARATE * np.diag(np.maximum(np.diag(pushes), 0.01 * np.diag(pushes).max()))
        drift = np.linalg.pinv(a[n : 2 * n, 2 * n :]) / trim_time
        self.noise = np.zeros_like(a)
        self.noise[n : 2 * n, n : 2 * n], self.noise[2 * n :, 2 * n :] = (
            pushes,
            drift @ pushes @ drift.T,
        )
        self.law = design.linear.gain * design.envelope / self.room[:, None]
        self.ahead = flow(a, b, plant.hardware.delay)[0][: 2 * n]

    def gain(self, level: float, distrust: Array | float = 1.0) -> Array:
        """Return the Kalman gain, with each reading's variance multiplied by its ``distrust``."""
        noise = self.rounding * distrust
        n, information = self.n, np.zeros_like(self.a)
        information[:n, :n] = np.linalg.inv(noise)
        spread = _covariance(self.a, information, level * self.period * self.noise)
        return np.asarray(spread[:, :n] @ np.linalg.inv(spread[:n, :n] + noise))

    def held_to(self, level: float, fastest: float) -> Array:
        """Return the gain that distrusts each reading enough to follow it at ``fastest`` rad/s.

        A filter's speed falls as the fourth root of its reading's variance.
        """
        distrust = np.ones(self.n)
        for _ in range(_ROUNDS):
            gain = self.gain(level, distrust)
            excess = self.speeds(gain) / fastest
            distrust = np.clip(distrust * excess**4, 1, _MOST_DISTRUST)
        return self._with_trim_in_time(gain)

    def _with_trim_in_time(self, gain: Array) -> Array:
        """Rescale the unknowns' rows, so that each is still found with the time constant τ.

        An error e in them leaves the steady innovation S e, and their rows L must give L S = T / τ.
        """
        n, size = self.n, 2 * self.n
        a, effects = self.a[:size, :size], self.a[:size, size:]
        steady = np.linalg.solve(np.eye(size) - a + a @ gain[:size] @ np.eye(n, size), effects)[:n]
        rows = np.linalg.pinv(gain[size:] @ steady) @ gain[size:] * self.period / self.trim_time
        return np.vstack([gain[:size], rows])

    def speeds(self, gain: Array) -> Array:
        """Return each joint's bandwidth in rad/s."""
        ratio = self.scale[self.n : 2 * self.n] / self.scale[: self.n]
        return np.asarray(np.sqrt(np.abs(np.diag(gain[self.n : 2 * self.n])) * ratio / self.period))

    def effort_noise(self, gain: Array) -> float:
        """Return the largest share of its room that an effort moves, rms, because of rounding."""
        n, size = self.n, len(self.a)
        seen, kick = np.eye(n, size), self.ahead @ gain
        closed = self.a[: 2 * n, : 2 * n] - self.b[: 2 * n] @ self.law
        # The error of the prediction, then the state that the law is given.
        loop = np.block(
            [[self.a - self.a @ gain @ seen, np.zeros((size, 2 * n))], [kick @ seen, closed]]
        )
        entry = np.vstack([-self.a @ gain, kick])
        spread = _covariance(loop, np.zeros_like(loop), entry @ self.rounding @ entry.T)
        return float(np.sqrt(np.abs(np.diag(self.law @ spread[size:, size:] @ self.law.T)).max()))


def _trim_time(design: Design) -> float:
    linear = design.plant.linearisation
    if design.plant.base.burden.changes and linear.falling_rate:
        return max(_TRIM_FALLS / linear.falling_rate, _QUICKEST_TRIM)
    a, b = linear.state_space()
    decay = np.sort(-np.linalg.eigvals(a - b @ design.linear.gain).real)[linear.neutral]
    return float(np.clip(_TRIM_DECAYS / max(decay, 1e-9), _TRIM_TIME, 4.0))


@lru_cache(maxsize=8)
def observer_for(design: Design) -> Observer:
    """Design the observer."""
    plant, (names, chosen, bounds) = design.plant, _unknowns(design)
    offsets, loads = np.vsplit(chosen, [plant.n])
    trim_time = _trim_time(design)
    filters = _Filters(design, offsets, loads, bounds, trim_time)
    low, high = -14.0, 6.0
    for _ in range(12):
        gain = filters.gain(10 ** (middle := (low + high) / 2))
        slowest = filters.speeds(gain).min()
        quiet = slowest < _SLOWEST or filters.effort_noise(gain) < _EFFORT_NOISE
        low, high = (middle, high) if quiet and slowest < _FASTEST * design.rate else (low, middle)
    calm = filters.held_to(10**low, 2 * np.pi * trusted_bandwidth(design))
    units = filters.scale[:, None] / design.envelope[: plant.n]
    return Observer(
        names, offsets, loads, bounds, trim_time, calm * units, filters.gain(10**low) * units
    )
