"""Each lasting fault that could make a flight depart from the model, fitted and weighed.

Every supposition allows for the ordinary errors of a model too. So a fault gets the credit only for
what those cannot explain, and the simplest one that explains it weighs most.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._diagnosis.departures import Departures
from idapbc_ros._diagnosis.finding import Cause
from idapbc_ros._diagnosis.fitting import Fit, Fitter

# The factors, as logarithms, and the zeros in radians, from which a fit may start.
_FACTORS = np.log([1 / 12, 1 / 6, 1 / 3.5, 1 / 2.4, 1 / 1.6, 1.6, 2.4, 3.5, 6, 12])
_ZEROS = (-1.2, -0.6, -0.3, -0.15, 0.15, 0.3, 0.6, 1.2)
# A drive that gives under this share of its commands is dead, and not just weak.
_DEAD = 0.05
# A load, a slope or a gyro's drift moves the balance of a robot on wheels by this many radians.
_LOADED = 0.03

Words = Callable[[Fit], tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Supposition:
    """One fault.

    Attributes:
        cause: Its kind.
        words: Gives its summary and the advice, from its fit.
        doubts: The doubts that it adds to the ordinary ones.
        starts: The departures from which its fit may start.
        reversed: The shafts, and counting on from those the motors, whose signs it reverses.
        excused: For each slice, the direction in which it lets the accelerations be anything.
    """

    cause: Cause
    words: Words
    doubts: Array
    starts: Sequence[Array] = field(default_factory=list)
    reversed: tuple[int, ...] = ()
    excused: Array | None = None


def ordinary_doubts(departures: Departures) -> Array:
    """Return by how much the model of a rig that works is usually off."""
    plant = departures.plant
    return departures.vector(
        mass=0.07,
        length=0.05,
        spin=0.1,
        zero=(_LOADED if plant.base.mobile else 0.01) * plant.swinging,
        gain=0.04,
        delay=0.002 + 0.5 / departures.design.rate,
        **departures.friction(0.005),
    )


def sign_words(parameters: Mapping[str, Any], group: str, names: list[str]) -> tuple[str, str]:
    """Return the summary and the advice for reversed ``joints``, ``wheels`` or ``motors``."""
    what = "the motor" if group == "motors" else "the reading of"
    summary = " and ".join(f"{what} '{name}'" for name in names)
    signs = (f"{group}.{name}.sign" for name in names)
    changes = " and ".join(f"{sign} to {-parameters[sign]:g}" for sign in signs)
    verb = "are" if len(names) > 1 else "is"
    return f"{summary} {verb} reversed", f"set {changes}; or run 'idapbc calibrate'"


class Faults:
    """Makes the suppositions of a wrong number, for a robot whose node has these ``parameters``."""

    def __init__(self, departures: Departures, parameters: Mapping[str, Any]) -> None:
        self._departures, self._plant, self._parameters = departures, departures.plant, parameters

    def _one(self, part: str, index: int, value: float) -> Array:
        vector = self._departures.vector()
        getattr(self._departures.parts(vector), part)[index] = value
        return vector

    def _factor(self, fit: Fit, part: str, index: int) -> float:
        return float(np.exp(getattr(self._departures.parts(fit.vector), part)[index]))

    def _starts(self, part: str, index: int, values: Any = _FACTORS) -> list[Array]:
        return [self._one(part, index, value) for value in values]

    def all(self) -> Iterator[Supposition]:
        """Yield every supposition."""
        plant, one = self._plant, self._one
        yield from self._of_sensors()
        for i in np.flatnonzero(plant.swinging).tolist():
            starts = self._starts("zero", i, _ZEROS)
            yield Supposition("zero", partial(self._zero, i), one("zero", i, 0.4), starts)
        for j in range(plant.m):
            yield self._reversing("motors", [j])
            starts = self._starts("gain", j, [*_FACTORS, -5])
            yield Supposition("scale", partial(self._motor_scale, j), one("gain", j, 1.5), starts)
            starts = self._starts("ceiling", j, -np.linspace(0.4, 4, 10))
            words = partial(self._ceiling, j)
            yield Supposition("saturation", words, one("ceiling", j, 1.5), starts)
        longest = 1 / self._departures.frequency
        starts = self._starts("delay", 0, longest * np.geomspace(0.03, 1.5, 16))
        yield Supposition("delay", self._delay, one("delay", 0, longest / 2), starts)
        for k in range(len(self._departures.bodies)):
            for part, doubt in (("mass", 0.8), ("length", 0.5)):
                words = partial(self._link, part, k)
                yield Supposition("model", words, one(part, k, doubt), self._starts(part, k))
        wide = {"mass": 0.5, "length": 0.4, "spin": 0.7, **self._departures.friction(0.05)}
        yield Supposition("model", self._whole_model, self._departures.vector(**wide))

    def _of_sensors(self) -> Iterator[Supposition]:
        for i in range(self._plant.n):
            # A zero that was set while hanging moves with a wrong sign or scale.
            zero = self._one("zero", i, 0.03 * self._plant.swinging[i])
            yield replace(self._reversing("joints", [i]), doubts=zero)
            doubts, starts = self._one("scale", i, 1.2) + zero, self._starts("scale", i)
            yield Supposition("scale", partial(self._joint_scale, i), doubts, starts)

    def _reversing(self, group: str, chosen: list[int]) -> Supposition:
        plant, motors = self._plant, group == "motors"
        names = [(plant.inputs if motors else plant.shafts)[i] for i in chosen]
        words = sign_words(self._parameters, group, names)
        places = tuple(i + plant.n * motors for i in chosen)
        return Supposition("sign", lambda fit: words, self._departures.vector(), (), places)

    def _joint_scale(self, i: int, fit: Fit) -> tuple[str, str]:
        name, factor = self._plant.joints[i], self._factor(fit, "scale", i)
        scale = self._parameters[f"joints.{name}.scale"] * factor
        advice = f"joints.{name}.scale should be about {scale:.3g}; 'idapbc calibrate' measures it"
        return f"'{name}' moves {factor:.2g} times as far as it reads", advice

    def _zero(self, i: int, fit: Fit) -> tuple[str, str]:
        name, zero = self._plant.joints[i], self._departures.parts(fit.vector).zero[i]
        offset = self._parameters[f"joints.{name}.offset"] + zero
        advice = f"set joints.{name}.offset to {offset:.3f}, unless the base leans by that much"
        return f"the zero of '{name}' is off by {-zero:.2f} rad", advice

    def _motor_scale(self, j: int, fit: Fit) -> tuple[str, str]:
        name, factor = self._plant.inputs[j], self._factor(fit, "gain", j)
        if factor < _DEAD:
            return f"the motor '{name}' gives next to no effort", "check its power and its units"
        scale = self._parameters[f"motors.{name}.scale"] / factor
        advice = (
            f"motors.{name}.scale should be about {scale:.3g}, "
            f"unless every mass is {1 / factor:.2g} times the model's"
        )
        return f"the motor '{name}' is {factor:.2g} times as strong as it is taken to be", advice

    def _ceiling(self, j: int, fit: Fit) -> tuple[str, str]:
        name, share = self._plant.inputs[j], self._factor(fit, "ceiling", j)
        advice = "check its supply and its current limit, or lower 'effort_limits' in the spec"
        return f"the drive of '{name}' gives out at {share:.0%} of its effort limit", advice

    def _delay(self, fit: Fit) -> tuple[str, str]:
        stated = self._plant.hardware.delay
        delay = stated + fit.vector[-1]
        summary = f"commands take {1e3 * delay:.0f} ms to act, and the spec says {1e3 * stated:.0f}"
        return (
            summary,
            f"shorten that, or put 'delay: {delay:.3f}' in the spec and synthesise again",
        )

    def _link(self, part: str, k: int, fit: Fit) -> tuple[str, str]:
        how, factor = "heavy" if part == "mass" else "long", self._factor(fit, part, k)
        summary = f"{self._departures.bodies[k]} moves as if it were {factor:.2g} times as {how}"
        return summary, "check the description, or fit it with 'idapbc identify'"

    def _whole_model(self, fit: Fit) -> tuple[str, str]:
        summary = "the masses, sizes or friction are not the model's"
        return summary, "fit them with 'idapbc identify'"


class WheelFaults(Faults):
    """Both sides may be wired alike. ``compared`` sensors have been held against each other."""

    def __init__(
        self, departures: Departures, parameters: Mapping[str, Any], compared: bool
    ) -> None:
        super().__init__(departures, parameters)
        self._compared = compared

    def all(self) -> Iterator[Supposition]:
        """Yield every supposition."""
        yield from super().all()
        yield self._reversing("motors", [0, 1])

    def _of_sensors(self) -> Iterator[Supposition]:
        if not self._compared:
            yield from (self._reversing("wheels", chosen) for chosen in ([0], [1], [0, 1]))
            words = "the IMU's pitch is reversed", "run 'idapbc calibrate'"
            yield Supposition("sign", lambda fit: words, self._departures.vector(), (), (2,))

    def _zero(self, i: int, fit: Fit) -> tuple[str, str]:
        zero = self._departures.parts(fit.vector).zero[i]
        advice = "look for a load or a crooked IMU, and fit it with 'idapbc identify'"
        return f"it balances at a pitch {-zero:.2f} rad from the model's", advice


@dataclass(frozen=True, eq=False)
class Weighed:
    """A supposition with its fit. ``chance`` is its share of the weight of all, and of no fault."""

    supposition: Supposition
    fit: Fit
    chance: float


def weigh(fitter: Fitter, plain: Fit, suppositions: list[Supposition]) -> list[Weighed]:
    """Return the suppositions, the likeliest first. ``plain`` is the fit with no fault."""
    ordinary, count, fits = ordinary_doubts(fitter.slices.departures), len(plain.signs), []
    for each in suppositions:
        signs = np.where(np.isin(np.arange(count), each.reversed), -1.0, 1.0)
        starts = [*each.starts, plain.vector, *(start + plain.vector for start in each.starts)]
        own = fitter if each.excused is None else fitter.excusing(each.excused)
        fits.append(own.fit(np.hypot(ordinary, each.doubts), signs, starts))
    # Beforehand each cause is as likely as another, and as no lasting fault.
    causes = [each.cause for each in suppositions]
    logs = np.array([fit.evidence for fit in fits]) - np.log([causes.count(x) for x in causes])
    weights = np.exp(np.append(logs, plain.evidence) - max(logs.max(), plain.evidence))
    weighed = map(Weighed, suppositions, fits, weights / weights.sum())
    return sorted(weighed, key=lambda each: -each.chance)
