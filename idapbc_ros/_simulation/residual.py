"""How much of a box the domain covers, and how well the law matches in it."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.safe_region import Candidate, Rays
from idapbc_ros._simulation.sampling import box

MEDIAN_BOUND, MAXIMUM_BOUND, LEAST_COVERAGE = 1e-5, 1e-3, 0.5


@dataclass(frozen=True)
class Residual:
    """The domain's share of the quarter box and of the envelope, and the error within it.

    The error is the part of dĤ/dt that is odd in q̇, over the sum of the sizes of its terms.
    Each figure is the worse of those in the quarter box, in the whole envelope, and at the edge of
    a fitted law's domain.
    """

    quarter_coverage: float
    envelope_coverage: float
    median: float
    maximum: float

    def accurate(self, slack: float = 1.0) -> bool:
        """Say whether the errors, multiplied by ``slack``, stay within the promised bounds."""
        return slack * self.median < MEDIAN_BOUND and slack * self.maximum < MAXIMUM_BOUND


def _near_the_edge(law: Law, count: int) -> Array:
    """Return states in the outer part of a domain that is a level set, which a box may miss."""
    design, random = law.design, np.random.default_rng(1)
    state = ca.vertcat(law.q, law.qd)
    candidate = Candidate(design, state, law.energy, None, {"the domain": law.inside})
    rays = Rays(candidate, design.energy_hessian)
    raw = random.normal(size=(count, len(rays.frame)))
    raw[::2, -design.plant.n :] *= random.uniform(size=(len(raw[::2]), 1))
    return np.asarray(rays.directions(raw) * rays.walk(raw, 5)[0][:, None])


def residual(law: Law, samples: int = 512) -> Residual:
    """Measure a law on the frictionless plant, without effort limits."""
    design, n = law.design, law.design.plant.n
    state = ca.vertcat(law.q, law.qd)
    acceleration = design.plant.acceleration(law.q, law.qd, 0, law.shaping_effort)
    terms = ca.gradient(law.energy, state) * ca.vertcat(law.qd, acceleration)
    measure = law.of_state(terms, law.inside)
    coverages, medians, maxima = [], [], []
    # A fitted law's domain can fill so little of a box that a median needs many more samples.
    fitted = design.kind == "fitted"
    count = 8 * samples if fitted else samples
    sets = [box(share * design.envelope, count, seed=1) for share in (0.25, 1.0)]
    for states in sets + ([_near_the_edge(law, samples)] if fitted else []):
        forward, inside = graphs.rows(measure, states)
        kept = inside[:, 0] > 0
        backward = graphs.rows(measure, states[kept] * np.repeat([1, -1], n))[0]
        size = np.abs(forward[kept]).sum(axis=1) + np.abs(backward).sum(axis=1) + 1e-300
        errors = np.abs((forward[kept] - backward).sum(axis=1)) / size
        coverages.append(float(kept.mean()))
        medians.append(float(np.median(errors)) if kept.any() else 0.0)
        maxima.append(float(errors.max(initial=0.0)))
    return Residual(coverages[0], coverages[1], max(medians), max(maxima))
