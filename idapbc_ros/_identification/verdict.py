"""Whether a fit should be used, judged joint by joint, and what its user should know."""

from __future__ import annotations

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._identification.fit import MOST_MISFIT
from idapbc_ros._identification.identify import Identified
from idapbc_ros._identification.on_wheels import rolls

# A fit must cut the held-out error to this share. An error of this share of the motion is none.
_BETTER, _NEGLIGIBLE = 0.95, 0.05
# It may raise no joint's held-out error by more than this factor.
_WORSE = 2.0
# A misfit of this share is worth a word, and so is an inertia this many times off.
_ROUGH, _SURPRISING = 0.15, 2.5
# If every inertia is this many times off, the efforts are in other units.
_ABSURD = 8.0
# A motor's joint must answer an effort in a way that is known to this share.
_VAGUEST = 0.15
_SHAKE = "a robot that only balances or chatters shows too little, so add a log from 'record'"


def _inertias(found: Identified) -> Array:
    """Return each joint's fitted inertia over its described one, at the equilibrium."""
    plant, fitted = found.model.plant, found.model.fitted(found.unknowns)
    mass = graphs.numbers(fitted.terms, np.zeros(plant.n))[0]
    return np.asarray(np.diag(mass) / np.diag(plant.linearisation.mass))


def _held_out_ratios(found: Identified) -> Array:
    """Return each joint's held-out error after the fit, over that before it.

    The worst window in five is held down, since no model foresees a knock.
    """
    sizes = []
    for predicted in (found.after, found.before):
        squares = (predicted - found.held_out.position)[:, -1] ** 2
        squares = np.minimum(squares, np.quantile(squares, 0.8, axis=0, method="lower"))
        sizes.append(np.sqrt(squares.mean(axis=0) + (_NEGLIGIBLE * found.held_out.bending) ** 2))
    return np.asarray(sizes[0] / (sizes[1] + 1e-300))


def objection(found: Identified, trusted: bool = False) -> str:
    """Say why the fit should not be used, if it should not."""
    plant, judged = found.model.plant, np.isfinite(found.misfit)
    if not judged.any():
        return (
            "no joint that tells of the masses moves by much more than its noise; shake it harder"
        )
    if (left := np.nanmax(found.misfit)) > MOST_MISFIT:
        cause = "check its column's units, sign and zero, and that nothing touched the robot"
        cause += f". Or else {_SHAKE}"
        if not found.held_out.impulse.any() and not found.model.prescribed.any():
            cause = "the logs have no effort, so if a motor was on, they need its column"
        return (
            f"even the fit leaves {left:.0%} of the motion of "
            f"'{plant.joints[np.nanargmax(found.misfit)]}' unexplained; {cause}"
        )
    inertias = _inertias(found)
    if not trusted and (inertias.min() > _ABSURD or inertias.max() < 1 / _ABSURD):
        factor = np.exp(np.log(inertias).mean())
        flags = " ".join(f"effort:{name}={1 / factor:.3g}" for name in plant.inputs)
        return (
            f"every mass comes out about {factor:.3g} times the described one. If the efforts are "
            f"not in N or N m, convert them, as with --scale {flags}, or read volts with --column "
            "voltage:INPUT=NAME. If the described masses are that far off, give --trust-logs"
        )
    spreads = found.response_spreads() * ~found.model.prescribed
    if spreads.max() > _VAGUEST:
        return (
            f"the logs fix the inertia at '{plant.joints[spreads.argmax()]}' only to within "
            f"{spreads.max():.0%}; {_SHAKE}"
        )
    ratios = np.where(judged, _held_out_ratios(found), np.nan)
    if np.nanmax(ratios) > _WORSE:
        name = plant.joints[np.nanargmax(ratios)]
        return f"on the held-out data, the fit predicts '{name}' worse than the description does"
    # A rig that flexes needs a new spec for its bandwidth alone.
    if not (np.nanmean(ratios) < _BETTER or found.flexing):
        return "on the held-out data, the fit predicts no better than the description does"
    return ""


def warnings(found: Identified) -> list[str]:
    """Return what is doubtful in a fit that is used."""
    lines = list(found.doubts)
    rows = zip(found.model.plant.joints, found.misfit, _inertias(found), strict=True)
    for name, misfit, inertia in rows:
        if misfit > _ROUGH:
            lines.append(
                f"the fit leaves {misfit:.0%} of the motion of '{name}' unexplained, so the rig "
                "has something that the model lacks, such as stiction, a cable or a weak drive"
            )
        if not 1 / _SURPRISING < inertia < _SURPRISING:
            lines.append(
                f"the inertia at '{name}' is {inertia:.2g} times the described one; if that "
                "cannot be, check the units of the efforts"
            )
    plays = rolls(found.model.plant) and any(each.play for each in found.flexing)
    if (
        plays
        and not found.model.prescribed.any()
        and found.values.sums[-1] < found.spreads.sums[-1]
    ):
        lines.append(
            "no rotor shows, but one that rattles in the play can hide by far more than its "
            "deviation; if a datasheet gives its inertia, put that under 'rotor_inertia'"
        )
    return lines
