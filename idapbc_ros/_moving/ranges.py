"""How far each target may go from the centre of a family."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import evaluation, graphs
from idapbc_ros._law.design import Design, Family
from idapbc_ros._moving.chart import Chart
from idapbc_ros._moving.likeness import carried, least_change, likeness, passive_rows
from idapbc_ros._plant.linearisation import Linearisation

# A joint with no stop is followed for half a turn, or for this many times its envelope.
_TIMES_THE_ENVELOPE = 4.0
_POINTS, _CORNER_POINTS, _CORNERS, _ITERATIONS = 48, 12, 24, 12
# The inputs' hold on the passive joints may change by this factor.
_VOLUME = 3.0
# Holding must leave this share of the room that an effort has at the centre.
_ROOM = 0.2
# A joint that gives way must keep this share of its room to a stop.
_MARGIN = 0.15
# The loop's slowest mode must keep this share of its rate of decay.
_DECAY = 0.4


class _Survey:
    """Walks along straight lines of the leading joints, until the law could no longer follow."""

    def __init__(self, design: Design, chart: Chart, family: Family) -> None:
        self.plant = plant = design.plant
        self.chart, self.centre = chart, family.centre
        pose, goal = ca.SX.sym("pose", plant.n), ca.SX.sym("goal", len(chart.leading))
        centre, station = chart.station(graphs.constant(family.centre)), chart.station(pose)
        rows = ca.evalf(passive_rows(centre)).full()
        inverse = ca.DM(least_change(rows, chart.reach))
        like = likeness(ca.SX(ca.DM(rows)), inverse, station, chart.reach)
        gain = carried(family.linear, centre, station, like)[-1]
        parts = [
            like.volume,
            station.holding,
            station.mass,
            station.stiffness,
            station.inputs,
            gain,
        ]
        self._shapes = [each.shape for each in parts]
        self._step = evaluation.buffered(graphs.function([pose, goal], [chart.toward(pose, goal)]))
        self._look = evaluation.buffered(graphs.function([pose, goal], [ca.veccat(*parts)]))
        _, self._holding, self._decay = self._measure(family.centre)

    def _measure(self, pose: Array) -> tuple[float, Array, float]:
        """Return X's determinant, the effort that holds a pose, and the loop's slowest decay."""
        plant, ends = self.plant, np.cumsum([rows * columns for rows, columns in self._shapes])
        numbers = self._look(pose, pose[self.chart.leading])
        if not np.isfinite(numbers).all():
            return 0.0, np.zeros(plant.m), 0.0
        volume, holding, mass, stiffness, inputs, gain = (
            each.reshape(shape, order="F")
            for each, shape in zip(np.split(numbers, ends[:-1]), self._shapes, strict=True)
        )
        linear = Linearisation(mass, stiffness, inputs, holding, gearing=plant.gearing)
        a, b = linear.state_space(plant.viscous * ~plant.driven)
        decay = np.sort(-np.linalg.eigvals(a - b @ gain).real)[plant.linearisation.neutral]
        return volume.item(), holding[:, 0], float(decay)

    def _is_sound(self, pose: Array) -> bool:
        plant, yielding = self.plant, self.chart.yielding
        volume, holding, decay = self._measure(pose)
        lowest, highest = plant.effort_limits * (1 - _ROOM) + _ROOM * self._holding
        stops = (plant.joint_limits - plant.equilibrium) * (1 - _MARGIN) + _MARGIN * self.centre
        return bool(
            1 / _VOLUME < volume < _VOLUME
            and ((lowest < holding) & (holding < highest)).all()
            and ((stops[0] < pose) & (pose < stops[1]))[yielding].all()
            and decay >= min(_DECAY * self._decay, self._decay - 1e-9)
        )

    def walk(self, travel: Array, points: int) -> tuple[float, list[Array]]:
        """Return the share of a ``travel`` of the joints that is sound, and the poses on it."""
        leading, poses = self.chart.leading, [self.centre]
        for share in np.linspace(0, 1, points + 1)[1:]:
            pose, goal = poses[-1].copy(), (self.centre + share * travel)[leading]
            for _ in range(_ITERATIONS):
                pose += (step := self._step(pose, goal))
                if found := bool((np.abs(step) < 1e-9 * self.chart.reach).all()):
                    break
            if not (found and self._is_sound(pose)):
                break
            poses.append(pose)
        return (len(poses) - 1) / points, poses


def target_range(design: Design, chart: Chart, family: Family) -> Array:
    """Return the lowest and the highest target of each joint, as the robot reports positions.

    Any mix of the leading joints' values is an equilibrium that the law can hold, though the step
    must still keep those clear of their stops. A joint that gives way has the values it passes.
    """
    plant, sides = design.plant, np.array([[-1.0], [1.0]])
    travel = np.where(plant.movable, sides * np.inf, 0.0)
    if chart.bending:
        travel = np.where(plant.cyclic, travel, _curved_travel(_Survey(design, chart, family)))
    return np.asarray(plant.equilibrium + family.centre + travel)


def _curved_travel(survey: _Survey) -> Array:
    plant, chart, sides = survey.plant, survey.chart, np.array([[-1.0], [1.0]])
    widest = sides * np.where(plant.angular, np.pi, _TIMES_THE_ENVELOPE * chart.reach)
    stops = plant.joint_limits - plant.equilibrium - survey.centre
    widest = np.where(np.isfinite(stops), stops, widest)
    axes, travel = np.eye(plant.n), np.zeros((2, plant.n))
    for side, i in ((side, i) for side in range(2) for i in chart.bending):
        travel[side, i] = widest[side, i] * survey.walk(widest[side] * axes[i], _POINTS)[0]
    corners = np.random.default_rng(0).integers(2, size=(_CORNERS, plant.n))
    if len(chart.bending) > 1:
        for corner in np.unique(
            np.where(np.isin(range(plant.n), chart.bending), corners, 0), axis=0
        ):
            travel *= survey.walk(np.choose(corner, travel), _CORNER_POINTS)[0] or 1 / _POINTS
    lines = [travel[side] * axes[i] for side in range(2) for i in chart.bending]
    passed = np.vstack([survey.walk(line, _CORNER_POINTS)[1] for line in lines]) - survey.centre
    travel[:, chart.yielding] = np.array([passed.min(axis=0), passed.max(axis=0)])[
        :, chart.yielding
    ]
    # An endless joint that can make a whole turn, with nothing that gives way, can make any number.
    endless = plant.angular & ~plant.limited & (travel == widest).all(axis=0)
    endless &= chart.headings | (not chart.yielding)
    return np.where(endless, sides * np.inf, travel)
