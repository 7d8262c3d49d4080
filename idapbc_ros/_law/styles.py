"""What a swing-up is planned for: thrift, or time. The planner and the step both go by it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Weights:
    """The cost of a second, beside 1 for the time itself. Values count in their usual sizes.

    Attributes:
        effort: On the square of the effort.
        speed: On the squares of the speeds, and of a cart's distance from the centre.
        smoothness: On the square of the effort's rate of change.
        power: On the motors' power.
        hurry: What a recovery pays beyond a start from rest.
        relief: What is let off near the goal's pose.
    """

    effort: float
    speed: float
    smoothness: float
    power: float
    hurry: float
    relief: float


@dataclass(frozen=True)
class Coverage:
    """How the libraries are filled with recoveries.

    Attributes:
        knots: They are full at this many knots.
        work: Or else after this many of the solver's operations for each joint.
        speeds: A start's are at most this many times the usual ones.
        energy: Its energy above the highest goal's is at most this many times that of a swing-up.
        pushes: How many guesses push the robot at random, beside the one that damps it.
        solved: How many of all those are optimised.
        price: In choosing the knot that a guess joins, a second counts as this much distance².
        grain: A recovery's steps are a multiple of this.
    """

    knots: int
    work: float
    speeds: float
    energy: float
    pushes: int
    solved: int
    price: float
    grain: int


@dataclass(frozen=True)
class Choice:
    """How the step chooses among trajectories.

    Attributes:
        searches: The most searches in one step.
        cost_left: In finding a knot, the cost that is left counts for this much beside the error.
        first_error: In comparing ways, the error at the start counts for this much beside the cost.
        better: Another way must cost less than this share of the present one.
        restless: Whether it also searches while on track, and changes its way with no fade.
    """

    searches: int
    cost_left: float
    first_error: float
    better: float
    restless: bool


@dataclass(frozen=True)
class Style:
    """A trajectory uses the share ``usable`` of each effort limit.

    Its knots are at most ``stride`` radians of the slowest swing apart.
    """

    usable: float
    stride: float
    weights: Weights
    coverage: Coverage
    choice: Choice


THRIFTY = Style(
    usable=0.75,
    stride=0.22,
    weights=Weights(effort=12.0, speed=1.0, smoothness=2.0, power=3.0, hurry=6.0, relief=0.0),
    coverage=Coverage(
        knots=6000, work=4e7, speeds=2.5, energy=0.8, pushes=0, solved=1, price=0.0, grain=24
    ),
    choice=Choice(searches=1, cost_left=0.2, first_error=1.0, better=0.7, restless=False),
)
QUICK = Style(
    usable=0.95,
    stride=0.14,
    weights=Weights(effort=0.02, speed=0.002, smoothness=0.001, power=0.0, hurry=0.0, relief=0.8),
    coverage=Coverage(
        knots=20000, work=6e8, speeds=4, energy=1.5, pushes=10, solved=3, price=3.0, grain=8
    ),
    choice=Choice(searches=4, cost_left=1.0, first_error=0.05, better=0.9, restless=True),
)
