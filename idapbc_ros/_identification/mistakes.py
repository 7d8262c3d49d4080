"""Noticing logs that are mislabelled, by trying the usual corrections on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError, InputError
from idapbc_ros._identification import fit, windows
from idapbc_ros._identification.logs import Log
from idapbc_ros._identification.model import Model
from idapbc_ros._plant.plant import Plant

_ROWS, _LOGS, _WINDOWS = 10_000, 4, 50
# A correction is believed if the fit then leaves this share, or less, of what it left unexplained.
_BETTER = 0.6
_Correction = Callable[[Log], Log]


def _mapped(key: str, matrix: Array, shift: Array | float = 0.0) -> _Correction:
    return lambda log: replace(log, **{key: getattr(log, key) @ matrix + shift})


def _corrections(plant: Plant) -> Iterator[tuple[str, _Correction]]:
    for key, names in (("effort", plant.inputs), ("position", plant.joints)):
        same = np.eye(len(names))
        for unit, name in zip(same, names, strict=True):
            text = f"the sign of {key}:{name} seems reversed; if so, give --scale {key}:{name}=-1"
            yield text, _mapped(key, same - 2 * np.diag(unit))
        for (i, one), (j, other) in combinations(enumerate(names), 2):
            swapped = same.copy()
            swapped[[i, j]] = same[[j, i]]
            yield (
                f"{key}:{one} and {key}:{other} seem to be swapped; --column maps them",
                _mapped(key, swapped),
            )
    angles = [np.eye(plant.n, dtype=bool)[i] for i in np.flatnonzero(plant.revolute)]
    for chosen in [plant.revolute] * (len(angles) > 1) + angles:
        flags = " ".join(f"position:{name}=pi/180" for name in np.array(plant.joints)[chosen])
        yield (
            f"angles seem to be in degrees; if so, give --scale {flags}",
            _mapped("position", np.diag(np.where(chosen, np.pi / 180, 1))),
        )
    for i in np.flatnonzero(plant.swinging).tolist():
        name = f"position:{plant.joints[i]}"
        text = f"the zero of {name} seems half a turn off; if so, give --offset {name}=pi"
        yield text, _mapped("position", same, np.pi * same[i])


def check(model: Model, logs: Sequence[Log]) -> None:
    """Raise InputError if the logs fit far better with one correction.

    The description picks the likeliest few, and a quick fit with and without each decides.
    """
    excerpts, options = [log.excerpt(_ROWS) for log in logs[:: 1 + (len(logs) - 1) // _LOGS]], {}
    for text, correct in [("", lambda log: log), *_corrections(model.plant)]:
        with suppress(DesignError):
            options[text] = windows.cut([correct(log) for log in excerpts], model.plant).some(
                _WINDOWS
            )
    left = {
        text: fit.unexplained(model, each, np.zeros(model.count)).mean()
        for text, each in options.items()
    }
    suspects = sorted(
        (x for x in left if left[x] < 0.9 * left.get("", np.inf)), key=lambda x: round(left[x], 4)
    )

    def fitted(text: str) -> float:
        quick = Model(model.plant, model.bodies.tree, options[text], [])
        return float(
            fit.fit(quick, options[text], fit.QUICK, lambda share, text: None).unexplained.mean()
        )

    if suspects and "" in options:
        plain, results = fitted(""), {text: fitted(text) for text in suspects[:3]}
        if (least := min(results.values())) < _BETTER * plain:
            alike = [text for text, result in results.items() if result < 1.1 * least]
            raise InputError("the logs do not match the robot: " + ". Or else ".join(alike))
