"""Minimising the error of short predictions.

Each window's first state is unknown too. It is projected out of the errors, so that SciPy sees only
the model's unknowns, and noise in the readings does not bias them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize

from idapbc_ros._arrays import Array
from idapbc_ros._identification.model import Model
from idapbc_ros._identification.windows import JOINED, LEAD_STEPS, Windows

Progress = Callable[[float, str], None]
# Each round has this many evaluations, on this many windows, with this weight on a passed bound.
ROUNDS = ((8, 80, 3.0), (8, 160, 30.0), (6, 1000, 1000.0))
QUICK = ((8, 50, 3.0), (6, 50, 30.0))
# A window counts for less once its errors are this many times the usual ones.
_OUTLIER = 2.0
# Longer windows are used if their errors stay within this many times those of the short ones.
_NOISIER = 3.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit.

    Attributes:
        unknowns: Their values.
        covariance: Theirs, with the doubt that the data has left.
        scatter: The part of that which comes from the data's noise.
        unexplained: The share of each joint's bending that the model misses.
    """

    unknowns: Array
    covariance: Array
    scatter: Array
    unexplained: Array


def _errors(
    model: Model,
    windows: Windows,
    first: Array,
    quantities: Array,
    noise: Array,
    steps: int | None = None,
) -> tuple[Array, Array, Array]:
    """Return the errors in units of ``noise``, their derivatives, and better first states."""
    positions, slopes = model.predict(windows, first, quantities, steps)
    errors = ((positions - windows.position[:, : positions.shape[1]]) / noise).reshape(
        len(first), -1, 1
    )
    slopes = (slopes / noise[:, None]).reshape(len(first), errors.shape[1], -1)
    own, others = np.split(slopes, [first.shape[1]], axis=2)
    inverse = np.linalg.pinv(own)
    shift = inverse @ errors
    return (errors - own @ shift)[..., 0], others - own @ (inverse @ others), first - shift[..., 0]


def _size(errors: Array, n: int) -> Array:
    """Return each joint's rms error, with the worst tenth of the windows held down."""
    squares = (errors.reshape(len(errors), -1, n) ** 2).mean(axis=1)
    return np.asarray(np.sqrt(np.minimum(squares, np.quantile(squares, 0.9, axis=0)).mean(axis=0)))


def _units(windows: Windows) -> Array:
    bending = windows.bending
    return np.asarray(bending + 1e-4 * bending.max() + 1e-12)


def unexplained(model: Model, windows: Windows, unknowns: Array) -> Array:
    """Return the share of each joint's bending that a model does not explain."""
    given = windows.first_states(), model.quantities(unknowns), _units(windows)
    return _size(_errors(model, windows, *given)[0], model.plant.n)


def _round(
    model: Model,
    windows: Windows,
    start: Array,
    evaluations: int,
    report: Callable[[], None],
    wall: float,
) -> Fit:
    n, first, noise = model.plant.n, windows.first_states(), _units(windows)
    for _ in range(2):
        errors, _, first = _errors(model, windows, first, model.quantities(start), noise)
        sizes = np.maximum(_size(errors, n), 1e-4 * _units(windows) / noise)
        errors, noise = errors / np.tile(sizes, windows.steps + 1), noise * sizes
    # Errors that follow one another tell less than their number suggests.
    likeness = np.clip(
        (errors[:, n:] * errors[:, :-n]).sum() / ((errors**2).sum() + 1e-300), 0, 0.95
    )
    weights = np.sqrt(
        (1 - likeness) / (1 + likeness) / np.sqrt(1 + (errors**2).mean(axis=1) / _OUTLIER**2)
    )

    @lru_cache(maxsize=2)
    def evaluate(key: bytes) -> tuple[Array, Array]:
        report()
        errors, slopes, _ = _errors(
            model, windows, first, model.quantities(np.frombuffer(key)), noise
        )
        return errors * weights[:, None], slopes * weights[:, None, None]

    # The unknowns themselves are errors too, so what the data leaves open stays as it was
    # described. So is any step past a bound, far more dearly.
    def beyond(unknowns: Array) -> Array:
        return np.asarray(wall * (unknowns - np.clip(unknowns, *model.bounds)))

    def residuals(unknowns: Array) -> Array:
        return np.concatenate([evaluate(unknowns.tobytes())[0].ravel(), unknowns, beyond(unknowns)])

    def jacobian(unknowns: Array) -> Array:
        slopes = evaluate(unknowns.tobytes())[1]
        by_unknowns = slopes.reshape(-1, slopes.shape[2]) @ model.slopes(unknowns)
        return np.vstack(
            [by_unknowns, np.eye(model.count), np.diag(wall * (beyond(unknowns) != 0))]
        )

    found = optimize.least_squares(residuals, start, jacobian, ftol=1e-4, max_nfev=evaluations)
    errors, slopes = evaluate(found.x.tobytes())
    # Each window is one independent witness, whatever the pattern of its errors.
    pulls = np.einsum("wr,wrk->wk", errors, slopes) @ model.slopes(found.x)
    inverse = np.linalg.inv(found.jac.T @ found.jac)
    scatter, left = inverse @ pulls.T @ pulls @ inverse, _size(errors / weights[:, None], n)
    return Fit(
        np.clip(found.x, *model.bounds),
        scatter + inverse @ inverse,
        scatter,
        left * noise / _units(windows),
    )


def fit(
    model: Model, windows: Windows, rounds: tuple[tuple[int, int, float], ...], progress: Progress
) -> Fit:
    """Fit the model. Each round weighs the joints and the windows by the errors of the last."""
    total, done = sum(count * min(size, len(windows)) for count, size, _ in rounds), 0
    found = Fit(
        np.zeros(model.count), np.eye(model.count), np.eye(model.count), np.ones(model.plant.n)
    )
    for evaluations, size, wall in rounds:
        some = windows.some(size)

        def report(count: int = len(some), last: Fit = found) -> None:
            nonlocal done
            done += count
            progress(
                min(done / total, 1), f"{last.unexplained.max():.1%} of the motion unexplained"
            )

        found = _round(model, some, found.unknowns, evaluations, report, wall)
    return found


def sharpened(model: Model, windows: Windows, found: Fit) -> Fit:
    """Fit once more over longer windows, if the model follows those down to the noise.

    Slight friction shows far better there. A rough model or an unstable motion cannot use them.
    """
    longer, n = windows.joined(), model.plant.n
    if JOINED * len(longer) < len(windows) / 2:
        return found
    noise, first = found.unexplained * _units(windows), longer.first_states()
    for _ in range(3):
        errors, _, first = _errors(model, longer, first, model.quantities(found.unknowns), noise)
    if not _size(errors, n).max() < 2 * _NOISIER:
        return found
    sharper = _round(model, longer, found.unknowns, 5, lambda: None, ROUNDS[-1][2])
    fits = (sharper.unexplained * _units(longer) < _NOISIER * noise).all()
    return replace(sharper, unexplained=found.unexplained) if fits else found


def forecast(model: Model, windows: Windows, quantities: Array) -> Array:
    """Return the positions that a model predicts, from first states that fit each window's lead."""
    first = windows.first_states()
    for _ in range(2):
        first = _errors(model, windows, first, quantities, _units(windows), LEAD_STEPS)[2]
    return model.predict(windows, first, quantities)[0]
