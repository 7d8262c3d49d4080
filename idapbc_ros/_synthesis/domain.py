"""The nonlinear stage: choosing the field, the steps and the domain's edge by measurement."""

from __future__ import annotations

from dataclasses import replace

from idapbc_ros._graphs import graphs
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._simulation.residual import Residual, residual
from idapbc_ros._simulation.sampling import box

# Constant momentum catches the most, so the other two fields are mixed in only as far as needed.
_BLENDS = ([0, 0], [0.3, 0], [0, 0.3], [0.45, 0], [0.6, 0], [0, 0.6], [1, 0], [0, 1])
_TOLERANCES = (5e-4, 2e-4, 7e-5, 2e-5)
_SLACK = 2.5
WANTED_COVERAGE = 0.58
# A floor has no ends, and tyres have little grip to spare. So far from its place, V̂ pulls a mobile
# robot home 0.6 times as hard, and a grows. That widens the safe region. Any softer, and a robot
# with trim takes too long to come home.
_ON_A_FLOOR = {"plane.potential": [3.0, -0.5], "plane.inertia": [0.0, 2.0]}


def draw(design: Design, samples: int = 1024) -> tuple[Design, Residual]:
    """Draw the domain as wide as the residual allows, with room to spare."""
    for tolerance in _TOLERANCES:
        drawn = replace(design, tolerance=tolerance)
        measured = residual(Law(drawn), samples)
        if measured.accurate(_SLACK):
            break
    return drawn, measured


def untuned(design: Design) -> Design:
    """Return the first field whose domain covers enough, or else the best with twice the steps."""
    steps, tried = 4 if design.plant.n <= 3 else 2, []
    for blend in _BLENDS:
        weights = {"field.blend": [float(share) for share in blend]} if any(blend) else {}
        weights |= _ON_A_FLOOR if design.plant.base.mobile else {}
        candidate = replace(design, steps=steps, weights=weights)
        law = Law(candidate)
        poses = box(design.envelope[: design.plant.n] / 4, 256, seed=1)
        coverage = graphs.rows(graphs.function([law.q], [law.inside]), poses)[0].mean()
        if coverage >= WANTED_COVERAGE:
            candidate, measured = draw(candidate, 512)
            if (coverage := measured.quarter_coverage) >= WANTED_COVERAGE:
                return candidate
        tried.append((coverage, candidate))
    return draw(replace(max(tried, key=lambda entry: entry[0])[1], steps=2 * steps), 512)[0]
