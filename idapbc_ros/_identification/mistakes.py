"""Noticing logs that are mislabelled, by searching the combinations of mistakes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from idapbc_ros._errors import InputError
from idapbc_ros._identification import cleaning, fit, windows
from idapbc_ros._identification.logs import Layout, Log, as_measured
from idapbc_ros._identification.model import Model
from idapbc_ros._identification.readings import USUAL, Reading, Readings
from idapbc_ros._identification.regression import Balance, Regression
from idapbc_ros._plant.plant import Plant

_WINDOWS = 40
# The search goes on from this many readings at a time, and tries this many for two joints at most.
_BEAM, _MOST_TRIED = 3, 6000
# Equations are met if they miss by this share, with sums this near to the description's.
_MET, _NO_SURPRISE = 0.07, 8.0
# A correction is advised if it lowers the cost by this much. Two this close are both named.
_MARGIN, _ALIKE = 8.0, 1.0
# Equations that miss by less than this may do so for noise or stiction, so a fit must judge them.
# A correction must then cut what the fit misses to this share.
_NEARLY_MET, _BETTER = 0.25, 0.6
# A gain this many times off is no error in the masses.
_GROSS = 10.0


def _nearly_met(found: Balance) -> bool:
    return bool(found.missed.max() < _NEARLY_MET and found.surprise < _NO_SURPRISE)


class _Search:
    """A beam search from the reading that was given, for the one of least cost."""

    def __init__(self, plant: Plant, regression: Regression, readings: Readings) -> None:
        self._plant, self._regression, self._readings = plant, regression, readings
        self.tried: dict[Reading, Balance] = {}
        self.costs: dict[Reading, float] = {}
        self._try(readings.given)

    def _try(self, reading: Reading) -> float:
        if reading not in self.tried:
            self.tried[reading] = found = self._regression.balance(self._readings.windows(reading))
            against = self._readings.unlikelihood(reading) + USUAL * (found.gain < 0).sum()
            self.costs[reading] = float(
                np.nan_to_num(found.cost + against, nan=np.inf, posinf=np.inf)
            )
        return self.tried[reading].cost

    @property
    def ranked(self) -> list[Reading]:
        """What was tried, the likeliest first."""
        return sorted(self.costs, key=lambda reading: round(self.costs[reading], 3))

    def _done(self) -> bool:
        best = min(self.costs, key=self.costs.__getitem__)
        met = self.tried[best].missed.max() < _MET and self.tried[best].surprise < _NO_SURPRISE
        met = met and self._readings.is_usual(best)
        return bool(met) or len(self.tried) > _MOST_TRIED * 4 / self._plant.n**2

    def _polish(self, reading: Reading) -> None:
        """Try the best scale of each column, and the best zero of each angle, near the present."""
        for joint in range(self._plant.n):
            for way in [(1, 0), (0, 1)][: 1 + int(self._plant.swinging[joint])]:

                def moved(
                    size: float, at: Reading = reading, i: int = joint, way: tuple[int, int] = way
                ) -> Reading:
                    return self._readings.nudged(at, i, size * way[0], size * way[1])

                found = optimize.minimize_scalar(
                    lambda size: self._try(moved(size)), bounds=(-0.6, 0.6), options={"xatol": 3e-3}
                )
                reading = min(reading, moved(found.x), key=self.costs.__getitem__)

    def _spread(self, steps: Callable[[Reading], Iterator[Reading]], starts: list[Reading]) -> None:
        for reading in starts:
            if not self._done():
                for step in steps(reading):
                    self._try(step)

    def _unlike(self, count: int) -> list[Reading]:
        """Return the likeliest readings, of which no two differ only a little."""
        found: dict[tuple[tuple[int, bool, int], ...], Reading] = {}
        for reading in self.ranked:
            kind = ((x.source, x.vertical, round(np.log(abs(x.scale)))) for x in reading.columns)
            found.setdefault(tuple(kind), reading)
            if len(found) == count:
                break
        return list(found.values())

    def run(self) -> None:
        """Try the usual mistakes while that helps, then any scale or zero, and so on in turn."""
        readings, least = self._readings, np.inf
        if self._done():
            return
        if _nearly_met(self.tried[readings.given]):
            # Only a slight mistake is left to find.
            self._spread(readings.usual_steps, [readings.given])
            self._polish(readings.given)
            least = -np.inf
        while not self._done() and min(self.costs.values()) < least - 1:
            least = min(self.costs.values())
            self._spread(readings.usual_steps, self._unlike(1))
            self._spread(readings.usual_steps, self._unlike(_BEAM))
            if min(self.costs.values()) > least - _MARGIN:
                self._spread(readings.wide_steps, [readings.given, *self._unlike(_BEAM)])
                best = self.ranked[0]
                if not (readings.is_usual(best) and _nearly_met(self.tried[best])):
                    self._spread(readings.usual_steps, list(readings.swaps(readings.given)))
                    self._spread(readings.wide_steps, list(readings.swaps(readings.given)))
                for reading in self._unlike(_BEAM):
                    self._polish(reading)
        if self.ranked[0] == readings.given:
            return
        # The simplest of the readings that fit alike may be a step away, or its mirror image.
        for _ in range(3):
            self._polish(self.ranked[0])
            for step in readings.usual_steps(self.ranked[0]):
                self._try(step)
            self._try(self._mirrored(self.ranked[0]))

    def simplest(self) -> Reading:
        """Return the reading with the fewest usual mistakes that no other clearly beats."""
        usual = [x for x in self.ranked if x == self._readings.given or self._readings.is_usual(x)]
        near = [x for x in usual if self.costs[x] < self.costs[usual[0]] + _MARGIN] or usual
        return min(near, key=lambda x: round(self.costs[x] - self.tried[x].cost))

    def _mirrored(self, reading: Reading) -> Reading:
        """Return it with every sign reversed. Most robots move alike in a mirror."""
        columns = (
            replace(x, scale=-x.scale, offset=x.offset if x.offset == np.pi else -x.offset + 0.0)
            for x in reading.columns
        )
        return replace(reading, columns=tuple(columns))


def _seem_volts(plant: Plant, logs: Sequence[Log], found: Balance) -> list[int]:
    """Return the inputs whose gain and drag are those of volts, and not those of an effort."""
    seeming = []
    for joint, j, _ in plant.motors:
        drive, gain = plant.hardware.drives[j], abs(found.gain[j])
        as_efforts = not any(log.commands or j in log.volts for log in logs)
        if drive.command == "voltage" and as_efforts and gain > 0:
            scores = np.log([gain, gain / drive.effort_per_volt]) ** 2
            if drive.back_emf:
                drag = (found.viscous[joint] / gain - plant.viscous[joint]) / drive.back_emf
                scores += (np.clip(drag, 0, 1) - np.array([0, 1])) ** 2
            if scores[1] < scores[0] - 0.3:
                seeming.append(j)
    return seeming


def _misfit(model: Model, regression: Regression, some: windows.Windows, found: Balance) -> float:
    """Return the most that a quick fit misses of a joint, once each input has its gain."""
    some = replace(some, impulse=some.impulse * np.nan_to_num(found.gain, nan=1.0))
    quick = Model(model.plant, model.bodies.tree, some, [], regression.guess(some, False))
    fitted = fit.fit(quick, some, fit.QUICK, lambda share, text: None)
    return float(np.nanmax(fit.misfit(quick, some, fitted), initial=0))


def _readings(logs: Sequence[Log], layout: Layout) -> Readings:
    measured = as_measured(layout.plant, layout.from_vertical)
    logs = [replace(log, position=log.position @ measured.T) for log in logs]
    periods = cleaning.wrap_periods(logs)
    return Readings(layout, windows.cut(logs, layout.plant, periods).liveliest(_WINDOWS), periods)


def check(model: Model, regression: Regression, logs: Sequence[Log], layout: Layout) -> list[str]:
    """Raise InputError if the logs fit well, and far better, with other flags.

    Return any lesser doubt about them.
    """
    plant, readings = model.plant, _readings(logs, layout)
    search = _Search(plant, regression, readings)
    search.run()

    @cache
    def misfit(reading: Reading) -> float:
        return _misfit(model, regression, readings.windows(reading), search.tried[reading])

    # Each reading is judged with the best sign for each input, so the given one may need some.
    given = best = readings.given
    costs = search.costs
    for other in (search.simplest(), search.ranked[0]):
        if costs[other] < costs[best] - _MARGIN and (
            not _nearly_met(search.tried[best]) or misfit(other) < _BETTER * misfit(best)
        ):
            best = other
    found = search.tried[best]
    volts = _seem_volts(plant, logs, found)
    # A column that bears our own name for an effort is believed, unless that is absurd.
    mapped = any(f"effort:{plant.inputs[j]}" in layout.sources for j in volts)
    absurd = (np.abs(np.log(np.abs(found.gain[volts]))) > np.log(_GROSS)).any()

    def advice(reading: Reading) -> str:
        return readings.advice(reading, search.tried[reading].gain < 0, volts)

    if best == given and not ((found.gain < 0).any() or mapped or absurd):
        return [advice(given)] if volts else []
    # Enough freedom fits anything, so a scale or a zero that was searched for must fit closely.
    close = found.missed.max() < _NEARLY_MET and found.surprise < 2 * _NO_SURPRISE
    if not ((close or readings.is_usual(best)) and misfit(best) < fit.MOST_MISFIT):
        return []
    alike = [x for x in search.ranked if abs(costs[x] - costs[best]) < _ALIKE]
    texts = dict.fromkeys(map(advice, [best, *filter(readings.is_usual, alike)]))
    raise InputError("the logs do not match the robot: " + "\nOr else ".join(list(texts)[:3]))
