"""A numerical estimate, not a proof, of the largest safe level set of an energy.

Rays leave the equilibrium until they first break a rule, or until the energy stops rising. The
level is the least energy met at such a point: first over sampled rays, then by optimising the ray.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import linalg, optimize, special

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.loop import cancelling_gain, lqr

# Room for what the search missed, and for efforts being held between samples.
_SHARE_KEPT = 0.95
_STRIDE = 1.4


@dataclass(frozen=True)
class Region:
    """The set around the equilibrium where the energy is at most ``level``.

    ``size`` is its volume over the envelope's, and ``bound`` names the rule that ends it.
    """

    level: float
    size: float
    bound: str


class Rays:
    """Rays in coordinates where the energy is ½|z|² near the equilibrium."""

    def __init__(
        self, design: Design, state: ca.SX, energy: ca.SX, effort: ca.SX, rules: dict[str, ca.SX]
    ) -> None:
        plant, n = design.plant, design.plant.n
        self.envelope, bounds = design.envelope, design.bounds
        position = state[:n] + plant.equilibrium

        def within(values: ca.SX, limits: Array) -> ca.SX:
            return ca.mmin((values >= limits[0]) * (values <= limits[1]))

        self.rules = rules | {
            "the effort limits": within(effort, plant.effort_limits),
            "the joint limits": within(position, plant.joint_limits),
            "the range searched": within(state, np.array([-bounds, bounds])),
        }
        self.base = float(ca.evalf(ca.substitute(energy, state, 0 * state)))
        self.function = graphs.function(
            [state], [energy - self.base, ca.vertcat(*self.rules.values())]
        )
        self.frame: Array = np.eye(2 * n)
        self.nearest = 0.0

    def whiten(self, hessian: Array) -> Rays:
        """Take the energy's Hessian at the equilibrium."""
        self.frame = np.linalg.inv(np.linalg.cholesky(hessian))
        self.nearest = 1e-4 / (np.linalg.norm(self.frame, axis=0) / self.envelope).max()
        return self

    def directions(self, raw: Array) -> Array:
        """Turn any vectors into states at unit distance."""
        return np.asarray(raw / (np.linalg.norm(raw, axis=1, keepdims=True) + 1e-300) @ self.frame)

    def walk(
        self, rays: Array, level: float = np.inf, halvings: int = 10
    ) -> tuple[Array, Array, Array]:
        """Return each ray's last good radius, its energy above rest, and its first bad radius."""
        good, energy = np.zeros(len(rays)), np.zeros(len(rays))
        bad = np.full(len(rays), np.inf)

        def probe(rows: Array, radii: Array) -> None:
            values, kept = graphs.rows(self.function, rays[rows] * radii[:, None])
            fine = kept.all(axis=1) & (values[:, 0] > energy[rows]) & (values[:, 0] <= level)
            good[rows[fine]], energy[rows[fine]] = radii[fine], values[fine, 0]
            bad[rows[~fine]] = radii[~fine]

        while len(rows := np.flatnonzero(np.isinf(bad))):
            probe(rows, np.maximum(_STRIDE * good[rows], self.nearest))
        for _ in range(halvings):
            probe(np.arange(len(rays)), (good + bad) / 2)
        return good, energy, bad

    def estimate(self) -> Region:
        """Search for the level."""
        size = len(self.frame)
        random = np.random.default_rng(0)
        self.nearest = max(
            self.nearest, self.walk(self.directions(random.normal(size=(32, size))))[0].min() / 8
        )
        raw = random.normal(size=(512, size))
        raw /= np.linalg.norm(raw, axis=1, keepdims=True)
        sampled = self.walk(self.directions(raw), halvings=3)[1]
        best = optimize.differential_evolution(
            lambda columns: self.walk(self.directions(columns.T), halvings=6)[1],
            [(-1, 1)] * size,
            init=raw[np.argsort(sampled)[:32]],
            maxiter=20 + 5 * size,
            tol=2e-3,
            seed=0,
            polish=False,
            updating="deferred",
            vectorized=True,
        ).x
        worst = self.directions(best[None])
        _, energy, bad = self.walk(worst)
        kept = graphs.rows(self.function, worst * bad[:, None])[1][0]
        broken = [name for name, is_kept in zip(self.rules, kept, strict=True) if not is_kept]
        level = _SHARE_KEPT * float(energy[0])
        radii = self.walk(self.directions(raw[:256]), level, halvings=7)[0]
        ball = np.pi ** (size / 2) / special.gamma(size / 2 + 1)
        volume = ball * abs(np.linalg.det(self.frame / (2 * self.envelope))) * np.mean(radii**size)
        return Region(
            self.base + level, float(volume), broken[0] if broken else "a ridge of the energy"
        )


def energy_rays(law: Law) -> Rays:
    """Rays of Ĥ, which may not leave the domain."""
    design, mass = law.design, law.design.plant.linearisation.mass
    kinetic = mass @ np.linalg.solve(design.linear.shaped_mass, mass)
    rays = Rays(
        design, ca.vertcat(law.q, law.qd), law.energy, law.demand, {"the domain": law.inside}
    )
    return rays.whiten(linalg.block_diag(design.linear.shaped_stiffness, kinetic))


def lqr_rays(design: Design, tolerances: Array) -> Rays:
    """Rays of LQR's cost-to-go, which must keep falling on the nonlinear plant."""
    plant, n = design.plant, design.plant.n
    gain, cost = lqr(plant.linearisation, tolerances)
    state = ca.SX.sym("state", 2 * n)
    effort = plant.linearisation.holding - ca.DM(gain) @ state
    slope = ca.vertcat(state[n:], plant.acceleration(state[:n], state[n:], 0, effort))
    falling = {"a rising cost": ca.bilin(ca.DM(cost), state, slope) < 0}
    effort -= ca.DM(cancelling_gain(plant)) @ state
    return Rays(design, state, ca.bilin(ca.DM(cost), state, state) / 2, effort, falling).whiten(
        cost
    )
