"""From a linear design to a fitted one, whose promises are checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design, LinearPart
from idapbc_ros._law.law import Law
from idapbc_ros._law.polynomial import Polynomial
from idapbc_ros._simulation.basin import caught
from idapbc_ros._simulation.residual import residual
from idapbc_ros._simulation.safe_region import Candidate, Rays
from idapbc_ros._simulation.sampling import box
from idapbc_ros._synthesis.fitting.level_set import LEVEL
from idapbc_ros._synthesis.fitting.search import Search
from idapbc_ros._synthesis.fitting.terms import terms_for

MOST_JOINTS = 6
_MOST_TERMS = 520
# The law applies to a little beyond the level that was searched for, and fades out by this factor.
_BEYOND, _FADE = 1.1, 1.3
# A level that breaks a promise is lowered by this factor, and given up at this share of the first.
_LOWER, _LEAST = 0.85, 0.1
_SLACK = 2.0


def fit(design: Design, seed: int, progress: Callable[[float], None]) -> Design:
    """Return the design with a fitted law inside, and its own gain outside.

    Raises:
        DesignError: There is none. The text says why.
    """
    if design.plant.n > MOST_JOINTS:
        raise DesignError(f"that takes too long for more than {MOST_JOINTS} joints")
    try:
        with np.errstate(all="ignore"):
            linear, polynomial = _searched(design, seed, progress)
            fitted = replace(design, kind="fitted", linear=linear, polynomial=polynomial)
            return _checked(fitted, _with_levels(polynomial, fitted), design)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DesignError("its equations are too badly conditioned") from error


def _searched(
    design: Design, seed: int, progress: Callable[[float], None]
) -> tuple[LinearPart, Polynomial]:
    """Return the best Ĥ and its linear part, in units that are on the whole the linear design's."""
    terms, linear = terms_for(design, _MOST_TERMS), design.linear
    scales, theta = Search(design, terms, seed).run(progress)
    factors = terms.factors * scales[design.plant.n :] ** 2
    unit = float(np.exp(-np.log(factors).mean()))
    factors *= unit
    linear = LinearPart(
        linear.shaped_mass / factors,
        linear.shaped_stiffness * factors,
        linear.damping / factors[terms.input_joints],
        linear.gain,
    )
    coefficients = unit * np.append(np.full(terms.squares, 0.5), theta)
    frame, level = scales[:, None] * terms.frame, _BEYOND * unit * LEVEL
    return linear, Polynomial(frame, terms.powers, coefficients, level, np.inf, np.inf)


def _with_levels(polynomial: Polynomial, design: Design) -> Polynomial:
    """Find how far out Ĥ is a bowl, which is where the law must have faded out."""
    n = design.plant.n
    state = ca.SX.sym("state", 2 * n)
    xi, eta = ca.vertsplit(ca.DM(polynomial.frame) @ state, n)
    by_degree, weight = polynomial.parts(xi)
    energy = sum(by_degree) + ca.bilin(weight, eta, eta) / 2
    rules = {"a shaped mass": graphs.smallest_pivot(weight) > 0.05 * polynomial.coefficients[0]}
    rules["a level worth knowing"] = energy < 2 * _FADE * polynomial.level
    rays = Rays(Candidate(design, state, energy, None, rules), design.energy_hessian)
    outer = min(rays.estimate().level, _FADE * polynomial.level)
    poses = np.random.default_rng(0).normal(size=(1024, len(rays.frame)))
    poses[:, -n:] = 0
    furthest = rays.directions(poses) * rays.walk(poses, 4, level=outer)[0][:, None]
    radius = 1.5 * float(np.linalg.norm(furthest @ polynomial.frame.T, axis=1).max())
    level = min(polynomial.level, outer / _FADE**0.5)
    return replace(polynomial, level=level, outer_level=outer, radius=radius)


def _checked(design: Design, first: Polynomial, linear: Design) -> Design:
    """Lower the level until the residual holds below it, and the ``linear`` law catches no more."""
    starts = box(design.envelope, 256, seed=2**20)
    least_caught, share, trouble = caught(linear, starts).sum(), 1.0, ""
    while share > _LEAST:
        level = share * first.level
        lowered = replace(first, level=level, outer_level=min(first.outer_level, _FADE * level))
        design = replace(design, polynomial=lowered)
        measured = residual(Law(design), 1024)
        if not measured.accurate(_SLACK):
            share, trouble = _LOWER * share, "the matching conditions could not be met"
        elif caught(design, starts).sum() < least_caught:
            share, trouble = _LOWER**3 * share, "it would catch fewer starts"
        else:
            return design
    raise DesignError(trouble)
