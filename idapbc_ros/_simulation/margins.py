"""How much delay, how low a rate and how wrong a mass the linearised loop tolerates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation.loop import Loop

_MOST_DELAYED_EFFORTS = 200
# Where the searches end. A margin that reaches one of these lies somewhere beyond it.
LONGEST_DELAY = 10.0
WIDEST_MASS_FACTOR = 10.0


@dataclass(frozen=True)
class Margins:
    """Each margin alone, with viscous friction.

    The mass factors scale every mass together, and end where the loop turns unstable or the pose
    can no longer be held within the effort limits.
    """

    delay: float
    lowest_rate: float
    lightest: float
    heaviest: float


def _reach(stable: Callable[[float], bool], first: float, last: float) -> float:
    """Walk from ``first`` toward ``last``, and return where stability is first lost."""
    good = first
    for bad in np.geomspace(first, last, 2 + int(4 * abs(np.log(last / first))))[1:]:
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
    return _reach(loop.stable, 100 * speeds.max(), speeds.min() / 100)


def margins(plant: Plant, gain: Array, rate: float) -> Margins:
    """Measure the loop under ``gain``, sampled at ``rate``."""
    loop, linear = Loop.real(plant, gain), plant.linearisation

    def with_delay(delay: float) -> bool:
        # A long delay is judged at a lower rate, which bounds the work and errs on the safe side.
        return loop.stable(min(rate, _MOST_DELAYED_EFFORTS / plant.m / delay), delay)

    def with_mass(factor: float) -> bool:
        changed = replace(linear, mass=factor * linear.mass, stiffness=factor * linear.stiffness)
        lower, upper = plant.effort_limits
        held = ((lower < factor * linear.holding) & (factor * linear.holding < upper)).all()
        return bool(held) and Loop.real(plant, gain, changed).stable(rate)

    return Margins(
        _reach(with_delay, 1e-7, LONGEST_DELAY),
        lowest_rate(loop),
        _reach(with_mass, 1.0, 1 / WIDEST_MASS_FACTOR),
        _reach(with_mass, 1.0, WIDEST_MASS_FACTOR),
    )
