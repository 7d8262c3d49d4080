"""A numerical estimate, not a proof, of the largest safe level set of an energy.

Rays leave the equilibrium until they first break a rule, or until the energy stops rising. The
level is the least energy met at such a point: first over sampled rays, then by optimising the ray.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import optimize, special

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.batches import Batch
from idapbc_ros._graphs.logic import both, not_
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant import drives
from idapbc_ros._simulation.loop import cancelling_gain, lqr
from idapbc_ros._simulation.ray_walk import RayWalk
from idapbc_ros._step import settings
from idapbc_ros._step.causes import any_of
from idapbc_ros._step.parameter import resolve
from idapbc_ros._step.safety.rules import Rules

# Room for what the search missed, and for efforts being held between samples.
_SHARE_KEPT = 0.95
_RAYS, _GENERATIONS = 1024, 5
_RIDGE = "a ridge of the energy"
# The model ends where a wheel leaves the floor. Each must keep this share of its usual load.
_LEAST_LOAD = 0.1


@dataclass(frozen=True)
class Region:
    """The set around the equilibrium where the energy is at most ``level``.

    ``size`` is the share of the envelope that it fills, and ``bound`` names the rule that ends it.
    """

    level: float
    size: float
    bound: str


@dataclass(frozen=True)
class Candidate:
    """An energy on the symbols ``state``, zero at rest, and the rules that keep it from rising."""

    design: Design
    state: ca.SX
    energy: ca.SX
    command: ca.SX | None
    rules: dict[str, ca.SX]


def _reasons_to_let_go(candidate: Candidate) -> dict[str, ca.SX]:
    design, state, plant = candidate.design, candidate.state, candidate.design.plant
    if candidate.command is None:
        return {}
    searched = ca.mmax(ca.fabs(state) / design.envelope) <= 10
    rules, margin = Rules(design), resolve(settings.GENERAL, {})["limit_margin"]
    position, velocity = state[: plant.n] + plant.equilibrium, state[plant.n :]
    stops = rules.near_limit(position, margin)
    stops += rules.overrun(position, velocity, candidate.command, margin)
    return {
        "the joint limits": not_(any_of(stops)),
        "a fall": both(searched, not_(any_of(rules.fallen(position, plant.equilibrium)))),
    }


class Rays:
    """Rays in coordinates where the energy is ½|z|² near the equilibrium. No free position moves.

    Args:
        candidate: The energy. If it has a command, the step's reasons to let go are rules too.
        hessian: That of the energy at the equilibrium.
        weights: The candidate's free symbols, if it has any. The rays are then compiled.
    """

    def __init__(self, candidate: Candidate, hessian: Array, weights: ca.SX | None = None) -> None:
        design, state = candidate.design, candidate.state
        plant = design.plant
        self.envelope, self._kept = design.envelope, plant.linearisation.kept
        root = np.linalg.cholesky(hessian[np.ix_(self._kept, self._kept)])
        self.frame = np.linalg.inv(root) @ np.eye(2 * plant.n)[self._kept]
        self.nearest = 1e-4 / (np.linalg.norm(self.frame, axis=0) / self.envelope).max()
        rules = candidate.rules | _reasons_to_let_go(candidate)
        self._names, symbols = [_RIDGE, *rules], ca.SX(0, 1) if weights is None else weights
        walk = RayWalk(state, symbols, candidate.energy, list(rules.values()))
        self._batch = Batch(walk, "probe", ("good", "energy", "broken"), weights is not None)

    def directions(self, raw: Array) -> Array:
        """Turn any vectors into states at unit distance."""
        return np.asarray(raw / (np.linalg.norm(raw, axis=1, keepdims=True) + 1e-300) @ self.frame)

    def walk(self, raw: Array, halvings: int, **values: Array | float) -> Array:
        """Return each ray's last good radius, its energy there, and the rule that it breaks."""
        values = {"nearest": self.nearest, "halvings": halvings} | values
        return self._batch(self.directions(raw), **values).T

    def size(self, raw: Array, level: float, halvings: int = 7, **values: Array | float) -> float:
        """Return the share of the envelope that lies below a level, from rays spread evenly."""
        dimensions = len(self.frame)
        leaving = 1 / np.abs(self.directions(raw) / self.envelope).max(axis=1)
        radii = np.minimum(self.walk(raw, halvings, level=level, **values)[0], leaving)
        ball = np.pi ** (dimensions / 2) / special.gamma(dimensions / 2 + 1)
        scale = abs(np.linalg.det((self.frame / (2 * self.envelope))[:, self._kept]))
        return float(min(ball * scale * np.mean(radii**dimensions), 1.0))

    def estimate(self) -> Region:
        """Search for the level."""
        dimensions, random = len(self.frame), np.random.default_rng(0)
        first = self.walk(random.normal(size=(32, dimensions)), 10)[0]
        self.nearest = max(self.nearest, first.min() / 8)
        raw = random.normal(size=(_RAYS if dimensions <= 6 else _RAYS // 2, dimensions))
        raw /= np.linalg.norm(raw, axis=1, keepdims=True)
        best = optimize.differential_evolution(
            lambda columns: self.walk(columns.T, 6)[1],
            [(-1, 1)] * dimensions,
            init=raw[np.argsort(self.walk(raw, 4)[1])[:32]],
            maxiter=_GENERATIONS * (4 + dimensions),
            tol=2e-3,
            seed=0,
            polish=False,
            updating="deferred",
            vectorized=True,
        ).x
        _, energy, broken = self.walk(best[None], 10)[:, 0]
        level = _SHARE_KEPT * float(energy)
        return Region(level, self.size(raw[: len(raw) // 2], level), self._names[int(broken)])


def _within(values: ca.SX, limits: tuple[ca.SX, ca.SX]) -> ca.SX:
    return ca.mmin((values >= limits[0]) * (values <= limits[1]))


def _damping_effort(law: Law) -> ca.SX:
    """Return −Kd Gᵀv, which is the part of the law's effort that is odd in q̇."""
    return (law.shaping_effort - ca.substitute(law.shaping_effort, law.qd, -law.qd)) / 2


def _rules_of_clipping(law: Law) -> dict[str, ca.SX]:
    design = law.design
    needed = law.demand - _damping_effort(law) if design.clips_each_input else law.demand
    return {"the effort limits": _within(needed, drives.effort_bounds(design.plant, law.qd))}


def _rules_of_tyres(law: Law) -> dict[str, ca.SX]:
    """Tyres scale all efforts down together, so the sign of dĤ/dt itself must be tested."""
    plant, damping = law.design.plant, _damping_effort(law)
    needed = law.demand - damping
    lacking = needed - law.limited(needed, law.q, law.qd)
    # This is Gᵀv, but for the positive gain on Kd.
    velocity = -ca.DM(np.linalg.inv(law.design.linear.damping)) @ damping
    return {
        "the effort limits": _within(needed, drives.effort_bounds(plant, law.qd)),
        "the tyres' grip": ca.norm_1(lacking) <= 1e-9 * ca.norm_1(needed),
        "a rising energy": ca.dot(velocity, law.command - needed) <= 0,
        "the wheels' loads": not_(plant.lifts_off(law.q, law.qd, law.command, _LEAST_LOAD)),
    }


def energy_rays(law: Law, weights: ca.SX | None = None) -> Rays:
    """Rays of Ĥ, which may not leave the domain, and along which the damping may saturate.

    With u_s the effort without its damping, dĤ/dt = (Gᵀv)·(u − u_s) for any applied u.
    """
    design = law.design
    rules = {"the domain": law.inside}
    rules |= _rules_of_tyres(law) if design.plant.base.mobile else _rules_of_clipping(law)
    energy = law.energy - (law.least_energy if weights is None else 0.0)
    candidate = Candidate(design, ca.vertcat(law.q, law.qd), energy, law.command, rules)
    return Rays(candidate, design.energy_hessian, weights)


def lqr_rays(design: Design, tolerances: Array, saturating: bool = False) -> Rays:
    """Rays of LQR's cost-to-go, which must keep falling on the nonlinear plant."""
    plant, n = design.plant, design.plant.n
    gain, cost = lqr(plant.linearisation, tolerances)
    state = ca.SX.sym("state", 2 * n)
    cancelling = -ca.DM(cancelling_gain(plant)) @ state
    demand = plant.linearisation.holding - ca.DM(gain) @ state + cancelling
    bounds = drives.effort_bounds(plant, state[n:])
    command = drives.clip(demand, *bounds)
    slope = ca.vertcat(state[n:], plant.acceleration(state[:n], state[n:], 0, command - cancelling))
    rules = {
        "a rising cost": ca.bilin(ca.DM(cost), state, slope) < 0,
        "the effort limits": ca.SX(1) if saturating else _within(demand, bounds),
    }
    energy = ca.bilin(ca.DM(cost), state, state) / 2
    return Rays(Candidate(design, state, energy, command, rules), cost)
