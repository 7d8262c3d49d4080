"""Making a straight leg to a goal: its shape from the table of profiles, its time by rehearsals."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from idapbc_ros._graphs.graphs import ceiling, rough_log
from idapbc_ros._graphs.logic import both, choose, either, every
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._moving import profiles
from idapbc_ros._moving.atlas import atlas_for
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.moving.legs import LINE, NONE, Leg, Legs
from idapbc_ros._step.moving.rehearsal import Rehearsal
from idapbc_ros._step.references.setpoint import Setpoint

_TABLE = "profiles"
# Stretching aims at this share of the nearest limit, and is content from this one on.
_AIM, _NEAR = 0.99, 0.96
# After so many rehearsals it is content with any that passes, and after so many it gives up.
_ENOUGH, _MOST_TRIES = 6, 20
# A rehearsal that passes a limit by this factor is broken off.
HOPELESS = 4.0
# When a line ends, the rehearsed model may be this share of its length from the goal. That shrinks
# with the line's time about as the square of a limit's share does.
_ARRIVED = 0.012


class Line(StepStage):
    """Call ``draw``, and then rehearse its ``leg`` and ``stretch`` it until it is ``ready``.

    Attributes:
        goal: Where it ends.
        ready: Whether it keeps the limits, and is about as quick as they allow.
    """

    goal = Output()
    ready = Output()
    _start = State()
    _leg = State()
    # Drawing: one joint's profile, how many times as far as that the joint must go, and the longest
    # seconds that any joint needs so far.
    _row = State()
    _profile = State()
    _excess = State()
    _longest_ramp = State()
    _longest_hold = State()
    # Stretching: the logarithms of the last spacing and share, and the spacings that bracket it.
    _tries = State()
    _last_try = State()
    _too_close = State()
    _wide_enough = State()

    def __init__(self, context: Context, setpoint: Setpoint, legs: Legs) -> None:
        super().__init__(context, "line")
        atlas = atlas_for(self.design)
        self._setpoint = setpoint
        self._legs = legs
        self._leading = atlas.chart.leading
        self._reach = atlas.chart.reach[self._leading]
        # Dry friction can hold a passive joint this far off, in units of the envelope.
        plant, pull = self.plant, np.abs(self.plant.linearisation.stiffness) @ atlas.chart.reach
        self._play = 1e-5 + float(
            (plant.dry * ~plant.driven / np.where(pull > 0, pull, np.inf)).max()
        )
        self.program.tabulate(_TABLE, atlas.profiles)
        self.goal = self._start = np.zeros(len(self._leading))
        self.ready = False
        self._leg = legs.none
        self._profile = np.zeros(4)
        self._row = self._excess = self._longest_ramp = self._longest_hold = 0
        self._tries = self._too_close = self._wide_enough = 0
        self._last_try = np.zeros(2)

    @property
    def leg(self) -> Leg:
        """The line as a leg that is about to begin."""
        return self._legs.leg(self._leg)

    @property
    def hopeless(self) -> ca.SX:
        """Whether stretching has given up."""
        return both(self.ready == 0, self._tries >= _MOST_TRIES)

    def starts_at(self, start: ca.SX) -> ca.SX:
        """Return whether there is a line, and it starts exactly there."""
        return both(self.leg.kind != NONE, every(self._start == start))

    def length_squared(self) -> ca.SX:
        """Return that in units of the envelope."""
        return ca.sumsqr((self.goal - self._start) / self._reach)

    def forget(self) -> None:
        """Have no line."""
        self._leg = self.leg._replace(kind=NONE).numbers

    def move_origin(self, shift: ca.SX) -> None:
        """Take ``shift`` off its positions."""
        self.goal -= shift[self._leading]
        self._start -= shift[self._leading]

    def draw(self, start: ca.SX, goal: ca.SX) -> None:
        """Take the longest ramps that any joint needs, and the longest time between them."""
        self._start = start
        self.goal = goal
        self.ready = False
        self._tries = self._longest_ramp = self._longest_hold = self._too_close = 0
        self._wide_enough = np.inf
        growth = math.log(profiles.GROWTH)
        for axis, reach in enumerate(self._reach.tolist()):
            # A share of every limit is as good as all of them for a move that is so much longer.
            distance = ca.fabs(self.goal - self._start)[axis] / self.parameters.move_speed
            distance /= profiles.SHORTEST * reach
            row = clip(ca.floor(rough_log(distance + 1e-9) / growth + 0.5), 0, profiles.ROWS - 1)
            self._row = (self._setpoint.family * len(self._reach) + axis) * profiles.ROWS + row
            self._excess = distance / ca.exp(growth * row)
            self.look_up("profile", _TABLE, "row")
            self._consider_profile()
        hold = ca.fmax(ceiling(self._longest_hold / self.leg.spacing - 1e-3), 1)
        leg = self.leg._replace(kind=LINE, hold=hold)
        self._leg = leg.with_column(0, (self.goal - self._start) / hold).numbers

    def _consider_profile(self) -> None:
        """A joint that must go further than its profile cruises for so much longer."""
        (hold, rise, ease, spacing), excess = ca.vertsplit(self._profile), self._excess
        leg = self._legs.leg(self._legs.none)._replace(spacing=spacing, rise=rise, ease=ease)
        cruises = either(hold >= rise + ease + leg.degree, excess > profiles.GROWTH)
        # One that is far below the table, or stays where it is, counts for less.
        weight = ca.sqrt(ca.sqrt(ca.fmin(excess * profiles.GROWTH, 1)))
        ramp = weight * (rise + ease + leg.degree) * spacing
        held = weight * choose(cruises, excess, 1) * hold * spacing
        self._leg = choose(ramp > self._longest_ramp, leg.numbers, self._leg)
        self._longest_ramp = ca.fmax(ramp, self._longest_ramp)
        self._longest_hold = ca.fmax(held, self._longest_hold)

    def stretch(self, rehearsal: Rehearsal) -> None:
        """Take the next spacing from a line through the logarithms of the last two rehearsals."""
        spacing, closest = self.leg.spacing, profiles.closest_knots(self.design.rate)
        left_over = ca.norm_inf(rehearsal.left_over[self._leading] / self._reach)
        left_over /= _ARRIVED * ca.sqrt(self.length_squared()) + self._play
        worst = choose(rehearsal.over, ca.fmax(rehearsal.worst, ca.sqrt(left_over)), HOPELESS)
        self._tries += 1
        self._too_close = choose(worst <= 1, self._too_close, spacing)
        self._wide_enough = choose(worst <= 1, spacing, self._wide_enough)
        near = both(worst <= 1, either(worst > _NEAR, spacing <= 1.001 * closest))
        self.ready = either(near, both(self._tries >= _ENOUGH, self._wide_enough < ca.inf))

        now = rough_log(ca.vertcat(spacing, worst / _AIM + 1e-9))
        steepness = (self._last_try[1] - now[1]) / (now[0] - self._last_try[0])
        steepness = clip(choose(self._tries > 1, steepness, 2), 0.7, self.leg.degree)
        self._last_try = now
        spacing *= ca.exp(clip(now[1] / steepness, -0.7, 0.7))
        spacing = ca.fmax(spacing, ca.fmax(closest, 1.01 * self._too_close))
        halfway = ca.sqrt(self._too_close * self._wide_enough)
        spacing = choose(spacing < self._wide_enough, spacing, halfway)
        self._leg = self.leg._replace(
            spacing=choose(self.ready, self._wide_enough, spacing)
        ).numbers
