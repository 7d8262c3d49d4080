"""Tolerances and an envelope from the robot's own time scale, proportions and limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._law.design import Design
from idapbc_ros._law.law import Law
from idapbc_ros._plant.plant import Plant
from idapbc_ros._simulation import sag
from idapbc_ros._simulation.basin import Runs, decay_time, without_dry_friction
from idapbc_ros._simulation.loop import Loop, cancelling_gain
from idapbc_ros._simulation.sampling import box

_ANGLE = 0.5
_PLAIN_FREQUENCY = 3.0
_LARGEST_SWING = 1.0
_CORNERS_CAUGHT = 0.9
# Stiffening for a load keeps poles near or below this, in 1/s, to bear some 20 ms of delay.
_FASTEST_FOR_A_LOAD = 50.0


def headroom(plant: Plant) -> Array:
    """Return how far each effort can move both ways from the one that holds the equilibrium."""
    lower, upper = plant.effort_limits - plant.linearisation.holding
    return np.minimum(-lower, upper)


def _room(plant: Plant) -> Array:
    return np.asarray(np.abs(plant.joint_limits - plant.equilibrium).min(axis=0))


def _top_speeds(plant: Plant) -> Array:
    """Return the speed at which each coordinate alone brings a drive to its velocity limit."""
    limits = plant.hardware.velocity_limits
    shares = np.abs(plant.gearing) / np.where(limits > 0, limits, np.inf)[:, None]
    return np.asarray(1 / (shares.max(axis=0) + 1e-300))


def _flies(plant: Plant) -> bool:
    """Say whether it travels by tilting the force that holds it up, which no potential can do."""
    return plant.inputs_vary and bool(plant.linearisation.stiffness[plant.cyclic].any())


def _frequency(plant: Plant, rate: float) -> float:
    """The geometric mean of the plant's own frequencies, held well below the control rate."""
    linear = plant.linearisation
    back = np.linalg.inv(np.linalg.cholesky(linear.mass))
    squares = np.linalg.svd(back @ linear.stiffness @ back.T, compute_uv=False)
    squares = squares[squares > 1e-3 * squares.max()]
    own = float(np.exp(np.log(squares).mean() / 2)) if len(squares) else 0.0
    if _flies(plant):
        # The tilt's pull is no mode, and says only how compact the body is.
        falling = -np.linalg.eigvals(back @ linear.stiffness @ back.T).real.min()
        own = max(min(own, _PLAIN_FREQUENCY), float(np.sqrt(max(falling, 0))))
    if plant.m == plant.n:
        push = np.abs(np.linalg.solve(linear.mass, linear.inputs)).max(axis=0) * headroom(plant)
        own = max(own, min(_PLAIN_FREQUENCY, float(np.sqrt(push.min() / _ANGLE))))
    return min(own or _PLAIN_FREQUENCY, rate / 10)


def _positions(plant: Plant, frequency: float) -> Array:
    """Half a radian for angles; other joints travel as far as they must to swing those so much."""
    linear = plant.linearisation
    # A damped frequency meets neither a resonance nor a zero, which lie on the axes.
    s = frequency * np.exp(1j * np.pi / 3)
    unit = np.sqrt(np.diag(linear.inputs.T @ np.linalg.solve(linear.mass, linear.inputs)))
    response = np.linalg.solve(s**2 * linear.mass + linear.stiffness, linear.inputs / unit)
    travel = np.linalg.norm(response, axis=1)
    own = 1 / np.sqrt(np.diag(linear.mass))
    travel = np.where(
        travel / own > 1e-6 * (travel / own).max(), travel, own * (travel / own).max()
    )
    swinging = plant.swinging
    reference = next(
        group for group in (swinging & ~plant.driven, swinging, travel > 0) if group.any()
    )
    sizes = _ANGLE * travel / travel[reference].max()
    if plant.m == plant.n:
        sizes[:] = _ANGLE
    if _flies(plant):  # Its height matters no more than its place.
        slides = plant.cyclic & ~plant.revolute
        sizes[slides] = sizes[slides].max(initial=0)
    sizes = np.where(plant.angular, np.where(swinging, _ANGLE, np.maximum(sizes, _ANGLE)), sizes)
    return np.minimum(sizes, _room(plant) / 2)


def tolerances(plant: Plant, rate: float, given: Array, speed_factor: float = 2.0) -> Array:
    """Fill in the NaN entries. The fastest pole is near ``speed_factor`` × the own frequency."""
    n, linear, frequency = plant.n, plant.linearisation, _frequency(plant, rate)
    position = np.where(np.isnan(given[:n]), _positions(plant, frequency), given[:n])
    velocity = np.minimum(frequency * position, np.where(plant.held, np.inf, _top_speeds(plant)))
    velocity = np.where(np.isnan(given[n : 2 * n]), velocity, given[n : 2 * n])
    position *= np.where(np.isnan(given[:n]), plant.base.defaults.tolerance_factors, 1.0)
    push = np.linalg.norm(np.linalg.solve(linear.mass, linear.inputs) / velocity[:, None], axis=0)
    effort = np.where(np.isnan(given[2 * n :]), speed_factor * frequency / push, given[2 * n :])
    return np.concatenate([position, velocity, effort])


def stiffened(plant: Plant, rate: float, sizes: Array, given: Array, share: float) -> Array:
    """Raise each derived effort tolerance in ``sizes`` to ``share`` of its input's load.

    LQR gives a coordinate a pole near the acceleration that the effort tolerances cause in it,
    over its velocity tolerance. So a light joint's derived velocity tolerance is raised as well.
    """
    n, linear = plant.n, plant.linearisation
    position, velocity, effort = np.split(sizes, [n, 2 * n])
    effort = np.where(
        np.isnan(given[2 * n :]), np.maximum(effort, share * np.abs(sag.load(plant))), effort
    )
    acceleration = np.linalg.norm(np.linalg.solve(linear.mass, linear.inputs) * effort, axis=1)
    fastest = max(min(_FASTEST_FOR_A_LOAD, rate / 10), 2 * _frequency(plant, rate))
    velocity = np.where(
        np.isnan(given[n : 2 * n]), np.maximum(velocity, acceleration / fastest), velocity
    )
    return np.concatenate([position, velocity, effort])


def envelope(plant: Plant, gain: Array, sizes: Array, given: Array) -> Array:
    """Fill in the NaN entries, with twice the position tolerances and the velocity tolerances.

    That box is then shrunk until, in the linear loop, no start in a tenth of it asks for more
    than 1.5 times an effort limit, swings an angle past a radian or uses half of a joint's room.
    The coordinates that do the most harm shrink first.
    """
    n, room = plant.n, _room(plant)
    swinging = plant.swinging
    lean = plant.base.defaults.widest_lean
    widths = np.append(
        np.minimum(2 * sizes[:n], np.where(swinging, lean, np.inf)), sizes[n : 2 * n]
    )
    widths[n:] = np.minimum(widths[n:], _top_speeds(plant))
    loop = Loop.real(plant, gain)
    closed = Loop(loop.a - loop.b @ loop.gain, loop.b, loop.gain)
    speeds = np.abs(loop.poles())
    times = np.append(0, np.geomspace(0.1 / speeds.max(), 10 / speeds.min(), 40))
    watched = np.vstack([np.eye(n, 2 * n), gain + cancelling_gain(plant), gain])
    swings = np.array([np.abs(watched @ closed.held(time)[0]) for time in times])
    allowed = np.minimum(room / 2, np.where(swinging, _LARGEST_SWING, np.inf))
    # What a motor has beyond the ground's grip pays for its drag, and for nothing else.
    spare, effort = np.array(plant.hardware.spare_effort or 0.0), headroom(plant)
    efforts = np.append(effort + spare, np.where(spare > 0, effort, np.inf))
    use = swings / np.append(allowed, 1.5 * efforts)[:, None] / 10 + 1e-300
    widths = np.minimum(widths, 0.6 / use.max(axis=(0, 1)))
    widths /= max(1.0, (use @ widths).max())
    # A wheel that needs turns to do its work must count them.
    wheel = plant.angular & plant.cyclic & (sizes[:n] > np.pi / 2)
    widths[:n] = np.minimum(np.where(wheel, np.maximum(widths[:n], 3.2), widths[:n]), 0.9 * room)
    return np.where(np.isnan(given), widths, given)


def shrunk_until_caught(design: Design, given: Array) -> Array:
    """Shrink the derived entries until the linear law catches most corners of a tenth of the box.

    A robot that is nearly uncontrollable leaves its linearisation far sooner than that suggests.
    """
    plant, derived = design.plant, np.isnan(given)
    if plant.is_linear or plant.m == plant.n or not derived.any() or decay_time(design) > 10:
        return design.envelope
    derived[: plant.n] &= design.wrapped | ~plant.angular
    law = Law(without_dry_friction(replace(design, kind="linear", trim=False)))
    # One threshold serves every size of box, so it is tiny, and the runs get the time to reach it.
    # A drift bends the pose a little, for good.
    settled = 2e-3 if plant.linearisation.drifts.size else 2e-5
    runs = Runs(law, settled=settled, seconds=20 * decay_time(design))
    corners = np.sign(box(design.envelope, 32, seed=0)) / 10
    best, most = design.envelope, 0.0
    for factor in 0.7 ** np.arange(18):
        smaller = design.envelope * np.where(derived, factor, 1)
        if (share := runs(corners * smaller).caught.mean()) > most:
            best, most = smaller, share
        if most >= _CORNERS_CAUGHT:
            break
    return best
