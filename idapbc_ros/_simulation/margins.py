"""How much delay, how low a rate and how wrong a mass the loop tolerates near its target."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant import drives
from idapbc_ros._plant.linearisation import Linearisation
from idapbc_ros._plant.uncertainty import Deviation
from idapbc_ros._simulation import sag
from idapbc_ros._simulation.linear_step import TrueRobot, estimated, is_stable, linear_step
from idapbc_ros._simulation.loop import Loop
from idapbc_ros._step.sensing.observer_design import observer_for

_MOST_DELAYED_EFFORTS = 200
_DRAWS = 200
# Where the searches end. A margin that reaches one of these lies somewhere beyond it.
LONGEST_DELAY = 10.0
WIDEST_MASS_FACTOR = 10.0


@dataclass(frozen=True)
class Margins:
    """Each margin alone, with viscous friction, back-EMF and the observer if it is in the loop.

    ``delay`` is on top of the spec's. The mass factors scale every mass together, and end where
    the loop turns unstable, the pose can no longer be held within the effort limits, or a joint
    sags by more than its tolerance or as far as a stop.
    """

    delay: float
    lowest_rate: float
    lightest: float
    heaviest: float


def reach(stable: Callable[[float], bool], first: float, last: float, density: int = 4) -> float:
    """Walk from ``first`` toward ``last``, and return where stability is first lost.

    It takes ``density`` steps for each factor of e.
    """
    good = first
    for bad in np.geomspace(first, last, 2 + int(density * abs(np.log(last / first))))[1:]:
        if not stable(bad):
            for _ in range(10):
                middle = np.sqrt(good * bad)
                good, bad = (middle, bad) if stable(middle) else (good, middle)
            break
        good = bad
    return float(good)


def lowest_rate(loop: Loop) -> float:
    """Return the rate below which a loop that is stable in continuous time first fails."""
    speeds = np.abs(loop.poles())
    return reach(loop.stable, 100 * speeds.max(), speeds.min() / 100)


def _bears(loop: Loop, rate: float, delay: float) -> bool:
    # A long delay is judged at a lower rate, which bounds the work and errs on the safe side.
    return loop.stable(min(rate, _MOST_DELAYED_EFFORTS / len(loop.gain) / (delay + 1e-300)), delay)


def bare_delay_margin(design: Design) -> float:
    """Return the delay that the law bears on exact states, with nothing to predict across it."""
    loop = Loop.real(design.plant, design.linear.gain)
    return reach(lambda delay: _bears(loop, design.rate, delay), 1e-7, LONGEST_DELAY)


def stable(design: Design, mass_factor: float = 1.0, extra_delay: float = 0.0) -> bool:
    """Say whether the linearised step is stable on a robot that differs from its model."""
    plant, linear = design.plant, design.plant.linearisation
    springs = np.diag(plant.hardware.stiffness)
    stiffness = mass_factor * (linear.stiffness - springs) + springs
    true = replace(linear, mass=mass_factor * linear.mass, stiffness=stiffness)
    return _stable_on(design, true, plant.viscous, extra_delay)


def stable_share(design: Design, deviations: Sequence[Deviation]) -> float:
    """Return the share of robots on which the linearised step is stable.

    They are drawn around the model at twice its deviations, since a fit knows only its own noise.
    """
    plant, linear, results = design.plant, design.plant.linearisation, []
    for draw in np.random.default_rng(0).normal(0, 2, (_DRAWS, len(deviations))):
        mass, stiffness, viscous = (
            np.tensordot(draw, [getattr(each, name) for each in deviations], 1)
            for name in ("mass", "stiffness", "viscous")
        )
        true = replace(linear, mass=linear.mass + mass, stiffness=linear.stiffness + stiffness)
        real = np.linalg.eigvalsh(true.mass)[0] > 0
        results.append(real and _stable_on(design, true, np.maximum(plant.viscous + viscous, 0), 0))
    return float(np.mean(results))


def _stable_on(design: Design, true: Linearisation, viscous: Array, extra_delay: float) -> bool:
    plant = design.plant
    a, b = true.state_space(viscous + drives.emf_damping(plant))
    if not design.observed:
        return _bears(
            Loop(a, b, Loop.real(plant, design.linear.gain).gain), design.rate, extra_delay
        )
    if extra_delay * design.rate * plant.m > _MOST_DELAYED_EFFORTS:
        return False
    robot = TrueRobot(a, b, np.eye(len(a)))
    step = linear_step(design, observer_for(design), estimated(design), robot, extra_delay)
    return is_stable(design, step)


def margins(law: Law, tolerances: Array) -> Margins:
    """Measure a law. ``tolerances`` are those on q, q̇ and u, and bound the sag."""
    design, plant = law.design, law.design.plant
    weakest, strongest = plant.effort_limits
    allowed = tolerances[sag.sagging(plant)]
    lowest = np.maximum(-allowed, plant.joint_limits[0] - plant.equilibrium)
    highest = np.minimum(allowed, plant.joint_limits[1] - plant.equilibrium)
    sag_at = sag.Sag(law)

    def with_mass(factor: float) -> bool:
        holding = plant.linearisation.holding + (factor - 1) * sag.load(plant)
        if not ((weakest < holding) & (holding < strongest)).all() or not stable(design, factor):
            return False
        offset = sag_at(factor)
        return bool(((lowest < offset) & (offset < highest)).all())

    first = 1e-2 / design.rate if design.observed else 1e-7
    return Margins(
        reach(lambda delay: stable(design, extra_delay=delay), first, LONGEST_DELAY),
        lowest_rate(Loop.real(plant, design.linear.gain)),
        reach(with_mass, 1.0, 1 / WIDEST_MASS_FACTOR),
        reach(with_mass, 1.0, WIDEST_MASS_FACTOR),
    )
