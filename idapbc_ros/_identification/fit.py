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
from idapbc_ros._identification.on_wheels import rolls
from idapbc_ros._identification.windows import JOINED, LEAD_STEPS, Windows

Progress = Callable[[float, str], None]
# Each round has this many evaluations, on this many windows, with this weight on a passed bound.
ROUNDS = ((8, 80, 3.0), (8, 160, 30.0), (6, 1000, 1000.0))
QUICK = ((8, 50, 3.0), (6, 50, 30.0))
# A window counts for less once its errors are this many times the usual ones.
_OUTLIER = 2.0
# Longer windows are used if their errors stay within this many times those of the short ones.
_NOISIER = 3.0
# In the last round, one whose errors are well over this many times the usual ones hardly counts.
_KNOCKED = 4.0
# A fit may miss this share of a joint's motion. One that moves this many times its noise is judged.
MOST_MISFIT, _ABOVE_NOISE = 0.35, 4.0
# What the model lacks does not average out: such errors count as this many independent windows.
_FEW = 6
# Nor is a mass ever known better than to this share, or a friction, which follows no exact law.
_BEST_MASS, _BEST_FRICTION = 0.0015, 0.05


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit.

    Attributes:
        unknowns: Their values.
        unexplained: The share of each joint's bending that the model misses.
        windows: Those that it was last fitted to.
        first: Their first states.
        errors: What it misses of them, by window, step and joint.
        weights: By which each window's errors were multiplied, for each joint.
        slopes: Of the weighted errors by the quantities, for each window.
    """

    unknowns: Array
    unexplained: Array
    windows: Windows
    first: Array
    errors: Array
    weights: Array
    slopes: Array

    @property
    def weighted(self) -> Array:
        """The weighted errors, with a row for each window."""
        return np.asarray((self.errors * self.weights[:, None]).reshape(len(self.errors), -1))

    def covariances(self, model: Model) -> tuple[Array, Array, Array]:
        """Return three parts of the covariance of the quantities.

        They are the doubt that the data has left, the scatter from its noise, and the bias that
        the model's own faults may cause. A bound, such as a friction of zero, shrinks none.
        """
        by_unknowns, errors = model.slopes(self.unknowns), self.weighted
        slopes = self.slopes.reshape(errors.size, -1)
        information = by_unknowns.T @ (slopes.T @ slopes) @ by_unknowns
        answer = by_unknowns @ np.linalg.inv(information + np.eye(model.count))
        # Each window is one independent witness, whatever the pattern of its errors.
        pulls = np.einsum("wr,wrk->wk", errors, self.slopes) @ by_unknowns @ answer.T
        noise = (self.windows.noise * self.weights) ** 2 * self.errors.shape[1]
        beyond_noise = np.clip(1 - _ABOVE_NOISE * noise.sum() / ((errors**2).sum() + 1e-300), 0, 1)
        scatter = pulls.T @ pulls
        least = model.parts(np.zeros(len(scatter)))
        least.sums[:], least.viscous[:], least.dry[:] = _BEST_MASS, _BEST_FRICTION, _BEST_FRICTION
        floor = np.diag(np.concatenate(least) * model.quantities(self.unknowns)) ** 2
        return answer @ answer.T, scatter, scatter * beyond_noise * len(errors) / _FEW + floor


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


def misfit(model: Model, windows: Windows, found: Fit) -> Array:
    """Return the share of each joint's motion that is missed, beyond its noise.

    It is NaN for a joint that moves too little to tell, or whose motion was imposed.
    """
    noise, bending = windows.noise, _units(windows)
    missed = np.sqrt(np.maximum(found.unexplained**2 - (noise / bending) ** 2, 0))
    judged = (windows.bending > _ABOVE_NOISE * noise) & (windows.bending > 1e-9)
    return np.where(judged & ~model.prescribed, missed, np.nan)


def _round(
    model: Model,
    windows: Windows,
    start: Array,
    evaluations: int,
    report: Callable[[], None],
    wall: float,
    last: bool,
) -> Fit:
    n, first, noise = model.plant.n, windows.first_states(), _units(windows)
    # From a rough first state, a robot that balances falls within a window. So its span is grown.
    for steps in (LEAD_STEPS, 2 * LEAD_STEPS) if rolls(model.plant) else ():
        first = _errors(model, windows, first, model.quantities(start), noise, steps)[2]
    for _ in range(2):
        errors, _, first = _errors(model, windows, first, model.quantities(start), noise)
        sizes = np.maximum(_size(errors, n), 1e-4 * _units(windows) / noise)
        # An imposed motion is followed exactly, which is no reason to trust its readings more.
        sizes[model.prescribed] = np.maximum(sizes, windows.noise / noise)[model.prescribed]
        errors, noise = errors / np.tile(sizes, windows.steps + 1), noise * sizes
    # Errors that follow one another tell less than their number suggests.
    likeness = np.clip(
        (errors[:, n:] * errors[:, :-n]).sum() / ((errors**2).sum() + 1e-300), 0, 0.95
    )
    squares = (errors**2).mean(axis=1)
    weights = np.sqrt((1 - likeness) / (1 + likeness) / np.sqrt(1 + squares / _OUTLIER**2))
    if last:
        weights /= 1 + squares / _KNOCKED**2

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
    errors = errors / weights[:, None]
    return Fit(
        np.clip(found.x, *model.bounds),
        _size(errors, n) * noise / _units(windows),
        windows,
        first,
        errors.reshape(len(windows), -1, n) * noise,
        weights[:, None] / noise,
        slopes,
    )


def fit(
    model: Model, windows: Windows, rounds: tuple[tuple[int, int, float], ...], progress: Progress
) -> Fit:
    """Fit the model. Each round weighs the joints and the windows by the errors of the last."""
    total, done = sum(count * min(size, len(windows)) for count, size, _ in rounds), 0
    unknowns, left = model.start, 1.0
    for number, (evaluations, size, wall) in enumerate(rounds, start=1):
        some = windows.some(size)

        def report(count: int = len(some), left: float = left) -> None:
            nonlocal done
            done += count
            progress(min(done / total, 1), f"{left:.1%} of the motion unexplained")

        found = _round(model, some, unknowns, evaluations, report, wall, number == len(rounds))
        unknowns, left = found.unknowns, found.unexplained.max()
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
    sharper = _round(model, longer, found.unknowns, 5, lambda: None, ROUNDS[-1][2], True)
    fits = (sharper.unexplained * _units(longer) < _NOISIER * noise).all()
    return replace(sharper, unexplained=found.unexplained) if fits else found


def forecast(model: Model, windows: Windows, quantities: Array) -> Array:
    """Return the positions that a model predicts, from first states that fit each window's lead."""
    first = windows.first_states()
    for _ in range(2):
        first = _errors(model, windows, first, quantities, _units(windows), LEAD_STEPS)[2]
    return model.predict(windows, first, quantities)[0]
