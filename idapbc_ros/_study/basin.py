"""``basin``: which starts a controller catches, beside LQR."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from idapbc_ros._arrays import Array
from idapbc_ros._controller.arguments import states
from idapbc_ros._controller.controller import Controller
from idapbc_ros._errors import InputError
from idapbc_ros._law.law import Law
from idapbc_ros._reports import figures
from idapbc_ros._simulation.fates import Sorted
from idapbc_ros._simulation.rivals import rivals_of
from idapbc_ros._simulation.sampling import box
from idapbc_ros._study import arguments

# A start on the envelope's edge is drawn in by this share, so that no rounding puts it outside.
_EDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Basin:
    """What became of N starts.

    Attributes:
        share: That of the starts which were caught.
        q: Their positions, of shape (N, n).
        qd: Their velocities.
        caught: Whether each comes home, to within 1% of the envelope, however slowly.
        lost: Whether the step let go or did not engage. A start may be neither caught nor lost.
        seconds: How long each took to come home. It is NaN if that was not seen.
        lqr: The same for plain LQR with the same tolerances. Its own ``lqr`` is None.
    """

    share: float
    q: Array = field(repr=False)
    qd: Array = field(repr=False)
    caught: Array = field(repr=False)
    lost: Array = field(repr=False)
    seconds: Array = field(repr=False)
    lqr: Basin | None


def _basin(q: Array, qd: Array, fates: Sorted, lqr: Basin | None) -> Basin:
    seconds = np.where(fates.prompt | fates.slow, fates.seconds, np.nan)
    share = float(fates.caught.mean())
    return Basin(share, q.copy(), qd.copy(), fates.caught, fates.lost, seconds, lqr)


def _within_envelope(law: Law, q: Array, qd: Array) -> Array:
    """Return the starts as measured from the equilibrium, or refuse one that would not engage."""
    design, plant = law.design, law.design.plant
    starts = np.hstack([law.value("q", q, qd), qd])
    if not len(starts):
        raise InputError("q must hold at least one start")
    for row, i in np.argwhere(~(np.abs(starts) <= (1 + _EDGE) * design.envelope))[:1]:
        kind, value = ("position", q[row, i]) if i < plant.n else ("velocity", starts[row, i])
        raise InputError(
            f"start {row} is outside the envelope, within which a basin is measured: the {kind} of "
            f"'{plant.joints[i % plant.n]}' is {value:g}, and may be {design.envelope[i]:g} from "
            "the equilibrium's. Widen the spec's 'envelope', or use simulate"
        )
    reach = (1 - _EDGE) * design.envelope
    return np.asarray(np.clip(starts, -reach, reach))


def basin(
    controller: Controller,
    q: ArrayLike | None = None,
    qd: ArrayLike | None = None,
    *,
    count: int | None = None,
) -> Basin:
    """Run the node's step from many starts, on the model with no dry friction, as the report does.

    Args:
        controller: The first call for it takes some seconds, to compile the runs.
        q: Starts within the envelope, of shape (N, n). By default they are spread evenly over it.
        qd: Their velocities; by default zero.
        count: How many starts to spread. By default they are the report's: 1,024, or 128 for more
            than three joints or with no compiler.

    Raises:
        InputError: An argument is wrong, or a start lies outside the envelope.
    """
    blueprint = arguments.blueprint_of(controller)
    design, plant = blueprint.design, blueprint.design.plant
    if (qd if q is None else count) is not None:
        raise InputError("give the starts as q, with or without qd, or else give their count")
    if q is None:
        count = rivals_of(blueprint).usual_count if count is None else count
        starts = box(design.envelope, arguments.whole_number(count, "count", 1, 10**7), seed=0)
        position, velocity = starts[:, : plant.n] + plant.equilibrium, starts[:, plant.n :]
    else:
        position, velocity = np.atleast_2d(*states(plant.joints, q, qd))
        starts = _within_envelope(blueprint.law, position, velocity)
    rivals = rivals_of(blueprint)
    lqr = _basin(position, velocity, rivals.lqr(starts), None)
    return _basin(position, velocity, rivals.ours(starts), lqr)


def plot_basin(
    controller: Controller,
    axes: Axes | None = None,
    plane: Sequence[str] | None = None,
    *,
    side: int = 41,
) -> Axes:
    """Draw the report's map of the starts that the controller catches, and that LQR does.

    Args:
        controller: The map covers its envelope, measured from its equilibrium.
        axes: Where to draw; by default a new figure of pyplot's.
        plane: What is drawn across and up, such as ``("hinge", "velocity:hinge")``. All else starts
            at the equilibrium. By default it is the joint that falls, and its velocity.
        side: The number of starts each way.

    Raises:
        InputError: An argument is wrong.
    """
    blueprint = arguments.blueprint_of(controller)
    design, side = blueprint.design, arguments.whole_number(side, "side", 2, 2000)
    pair = arguments.plane_of(plane, design.plant.joints, figures.basin_planes(design)[0])
    axes = arguments.axes_of(axes)
    figures.draw_basin(axes, rivals_of(blueprint), design.envelope, pair, side)
    figures.legend_above(axes, figures.basin_keys())
    return axes
