"""Telling which quantities the logs determine, and putting the others back as described."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from idapbc_ros._arrays import Array
from idapbc_ros._identification.fit import Fit
from idapbc_ros._identification.model import Model

# A quantity is excited if its deviation is under this share of its doubt, or of its change.
_EXCITED = 0.35
# The weight, for each unit of doubt, that holds a quantity in its place or within its bounds.
_HELD = 1e4


def once_known(covariance: Array, index: int) -> Array:
    """Return the covariance that is left if one quantity is given."""
    row = covariance[index]
    return np.asarray(covariance - np.outer(row, row) / (row[index] + 1e-300))


def excited(model: Model, found: Fit, covariance: Array) -> Array:
    """Return true for each quantity that is known, once the least known are taken as described.

    They are taken one at a time. So a free swing, which shows only the ratios of the masses,
    gives all of them but one.
    """
    doubts = np.linalg.norm(model.prior, axis=1)
    change = np.abs(model.quantities(found.unknowns) - model.described)
    known, sizes = doubts > 0, np.maximum(doubts, change) + 1e-300
    while (shares := known * np.sqrt(np.abs(np.diag(covariance))) / sizes).max() > _EXCITED:
        worst = shares.argmax()
        known[worst] = False
        covariance = once_known(covariance, int(worst))
    return np.asarray(known)


def still_symmetric(model: Model, found: Fit, covariance: Array) -> Array:
    """Return true for each sum that the description has at zero, and the fit all but at zero.

    The least such offset would make a wheel's angle matter, to the law and to a swing-up.
    """
    doubts, fitted = np.linalg.norm(model.prior, axis=1), model.quantities(found.unknowns)
    slight = np.abs(fitted) < np.maximum(3 * np.sqrt(np.diag(covariance)), _EXCITED * doubts)
    is_a_sum = np.arange(len(fitted)) < len(model.lumps.names)
    return np.asarray(is_a_sum & slight & (np.abs(model.described) < 1e-9 * doubts))


def with_the_rest_as_described(model: Model, found: Fit, known: Array) -> Array:
    """Return the best unknowns that leave each quantity that is not ``known`` as described.

    The errors are taken as linear in the quantities, so nothing is simulated again.
    """
    errors, fitted = found.weighted.ravel(), model.quantities(found.unknowns)
    data = np.column_stack([found.slopes.reshape(len(errors), -1), errors])
    data = np.asarray(np.linalg.qr(data, mode="r"))
    doubts = np.linalg.norm(model.prior, axis=1)
    held = np.diag(_HELD / np.where(doubts > 0, doubts, np.inf))[~known]

    def beyond(unknowns: Array) -> Array:
        return np.asarray(unknowns - np.clip(unknowns, *model.bounds))

    def residuals(unknowns: Array, share: float) -> Array:
        quantities = model.quantities(unknowns)
        missed = data @ np.append(quantities - fitted, 1)
        moved = share * held @ (quantities - model.described)
        return np.concatenate([missed, moved, unknowns, share * _HELD * beyond(unknowns)])

    def jacobian(unknowns: Array, share: float) -> Array:
        slopes, walls = model.slopes(unknowns), share * _HELD * np.diag(beyond(unknowns) != 0)
        return np.vstack([data[:, :-1] @ slopes, share * held @ slopes, np.eye(model.count), walls])

    unknowns = found.unknowns
    for share in (0.01, 1.0):
        unknowns = optimize.least_squares(
            residuals, unknowns, jacobian, ftol=1e-5, max_nfev=15, args=(share,)
        ).x
    return model.as_described(np.clip(unknowns, *model.bounds), ~known)
