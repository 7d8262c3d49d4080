"""A model of the robot that follows a course. Its motion and its effort are what the law is given.

The lean for a course comes from the linearised plant, and does not quite obey the true equations.
The model does. It is kept on the course by a loop that is quicker than a real robot would bear.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose
from idapbc_ros._graphs.stage import Output, State, routine
from idapbc_ros._plant.drives import clip
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.moving.legs import Legs
from idapbc_ros._step.moving.stations import Stations

# So that no number overflows, it never strays by more than this many times the envelope.
_MOST_STRAY = 10.0


class Progress(NamedTuple):
    """What the model carries from one moment to the next. Each has an entry for each joint.

    Attributes:
        lean: How far it is from the equilibrium that the course is passing.
        velocity: Its own.
        planned: The acceleration of the course, with its lean.
        further: Its acceleration beside that.
    """

    lean: Any
    velocity: Any
    planned: Any
    further: Any


class Model(StepStage):
    """Call ``follow`` once the legs have been added up, and the stations have found their place.

    Attributes:
        stray: Its (q, q̇) less that of the course with its lean.
        push: Its effort beside the one that holds the equilibrium, without driven friction.
    """

    stray = Output()
    push = Output()
    _progress = State()
    _before = State()
    _seconds = State()
    _kept = State()
    _harshness = State()

    def __init__(self, context: Context, stations: Stations, legs: Legs) -> None:
        super().__init__(context, "model")
        self.stations = stations
        self.legs = legs
        self.at_rest = np.zeros(4 * self.plant.n)
        self.stray = np.zeros(2 * self.plant.n)
        self.push = np.zeros(self.plant.m)
        self._progress = self.at_rest
        self._before = np.zeros(self.plant.n)
        self._seconds = self._kept = self._harshness = 0

    @property
    def numbers(self) -> ca.SX:
        """Its ``progress``, to be kept for the next ``follow``."""
        return self._progress

    @property
    def progress(self) -> Progress:
        """Where it has come to."""
        return Progress(*ca.vertsplit(self._progress, self.plant.n))

    def follow(
        self, progress: ca.SX, before: ca.SX, seconds: Any, kept: Any, harshness: float = 1.0
    ) -> None:
        """Move on from the equilibrium ``before``, and keep a share of the stray.

        ``harshness`` multiplies all by which the true equations differ from the linearised ones.
        """
        self._harshness = harshness
        self._progress = progress
        self._before = before
        self._seconds = seconds
        self._kept = kept
        self._follow()

    def _planned(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return the lean, the velocity and the acceleration of the linearised plant."""
        stations, flat = self.stations, self.legs.values
        chart, tangent, like = stations.chart, stations.station.tangent, stations.likeness
        degree = flat.size2()
        leans = stations.atlas.pick(
            stations.family, lambda sheet: np.hstack(list(sheet.leans(degree)))
        )
        pace = (like.there @ tangent)[chart.leading, :] @ flat
        lean, velocity, acceleration = (
            like.back @ (leans @ ca.vec(pace[:, order : order + degree - 2])) for order in range(3)
        )
        bend = chart.bend(stations.position - self.plant.equilibrium, flat[:, 1])
        velocity += tangent @ flat[:, 1]
        return (
            choose(self.plant.held, lean, 0),
            velocity,
            acceleration + tangent @ flat[:, 2] + bend,
        )

    @routine
    def _follow(self) -> None:
        """Integrate the planned acceleration as a straight line, and the rest by Verlet's rule."""
        plant, stations, last, step = self.plant, self.stations, self.progress, self._seconds
        lean, velocity, planned = self._planned()
        moved = step * (
            last.velocity + step * ((2 * last.planned + planned) / 6 + last.further / 2)
        )
        stray = ca.vertcat(
            last.lean + moved - (stations.position - self._before) - lean,
            last.velocity + step * ((last.planned + planned) / 2 + last.further) - velocity,
        )
        most = _MOST_STRAY * self.design.envelope
        counts = both(plant.linearisation.kept, self._kept > 0)
        self.stray = stray = choose(counts, self._kept * clip(stray, -most, most), 0)
        stray, like = ca.reshape(stray, plant.n, 2), stations.likeness
        loop = stations.atlas.pick(stations.family, lambda sheet: sheet.quick_loop.acceleration)
        correction = like.back @ (loop @ ca.vec(like.there @ stray))
        lean, velocity = lean + stray[:, 0], velocity + stray[:, 1]
        self.push, slip = self._push_for(lean, velocity, planned + correction)
        slip *= self._harshness
        velocity += choose(self._kept > 0, step / 2 * (correction + slip - last.further), 0)
        self._progress = ca.vertcat(lean, velocity, planned, correction + slip)

    def _push_for(self, lean: ca.SX, velocity: ca.SX, acceleration: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return the push that accelerates the driven joints so, and what the others miss by."""
        plant, stations = self.plant, self.stations
        pose, slip = stations.position - plant.equilibrium + lean, ca.SX.zeros(plant.n)
        q, qd = ca.SX.sym("q", plant.n), ca.SX.sym("qd", plant.n)
        mass, _, inputs = plant.terms(pose)
        force = (
            mass @ acceleration + graphs.template([q, qd], [plant.bias(q, qd)])(pose, velocity)[0]
        )
        force += ca.DM(plant.gearing.T) @ self._passive_friction(plant.at_shafts(velocity))
        if plant.n > plant.m:
            passive = stations.chart.passive(inputs)
            slip = -passive @ graphs.solve_definite(passive.T @ mass @ passive, passive.T @ force)
        return graphs.least_squares(inputs, force + mass @ slip) - stations.station.holding, slip

    def _passive_friction(self, speeds: ca.SX) -> ca.SX:
        """Dry friction sets in no more steeply than a rehearsal can integrate."""
        plant, fastest = self.plant, self.stations.atlas.fastest
        dry = clip(speeds * (fastest / 2 / plant.shaft_mobility), -plant.dry, plant.dry)
        return choose(plant.driven, 0, speeds * plant.viscous + choose(plant.dry > 0, dry, 0))
