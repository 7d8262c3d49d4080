"""Logs cut into short windows on an even grid, over which the model has to predict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy import interpolate

from idapbc_ros._arrays import Array
from idapbc_ros._errors import DesignError
from idapbc_ros._graphs import graphs
from idapbc_ros._identification import cleaning, play
from idapbc_ros._identification.logs import Log
from idapbc_ros._plant import drives
from idapbc_ros._plant.plant import Plant

# A window's first state is taken from its lead, and judged after its horizon. Both are in seconds.
LEAD, HORIZON, STEP = 0.1, 0.2, 0.005
LEAD_STEPS, STEPS = round(LEAD / STEP), round((LEAD + HORIZON) / STEP)
# Efforts are kept this long on either side of a window, for a delay, in pieces of this length.
LONGEST_DELAY, _PIECE = 0.08, 0.001
# Of each run of windows, this many are fitted and the next is held out.
JOINED = 4
_MOST_WINDOWS = 1000
# A hole of this many usual time steps is a gap, and a joint this near to a stop may be on it.
_GAP, _NEAR_STOP = 8, 0.01


@dataclass(frozen=True, eq=False)
class Windows:
    """Stretches of equal length.

    Attributes:
        position: By window, step and joint.
        impulse: The running integral of the effort, by window, piece and input.
        number: Windows that follow one another in a log have numbers that do.
        in_volts: By window and input, whether the effort lacks the loss to back-EMF.
        spacing: The usual seconds between the rows that each was made from.
        sides: Those of ``play``, by window, step, input and side, with a step more at each end.
    """

    position: Array
    impulse: Array
    number: Array
    in_volts: Array
    spacing: Array
    sides: Array

    def __len__(self) -> int:
        """Count the windows."""
        return len(self.position)

    def __getitem__(self, chosen: Array | slice) -> Windows:
        """Pick some."""
        return Windows(*(values[chosen] for values in vars(self).values()))

    @property
    def steps(self) -> int:
        """The number of steps in each."""
        return int(self.position.shape[1] - 1)

    def joined(self) -> Windows:
        """Return windows that each span several that follow one another."""
        firsts: list[int] = []
        for i in np.flatnonzero(
            self.number[JOINED - 1 :] - self.number[: 1 - JOINED] == JOINED - 1
        ):
            if not firsts or i >= firsts[-1] + JOINED:
                firsts.append(int(i))
        *parts, last = (self[np.array(firsts, int) + k] for k in range(JOINED))
        position = [*(x.position[:, :STEPS] for x in parts), last.position]
        impulse = [*(x.impulse[:, : round(STEPS * STEP / _PIECE)] for x in parts), last.impulse]
        sides = np.hstack([*(x.sides[:, :STEPS] for x in parts), last.sides])
        return replace(last, position=np.hstack(position), impulse=np.hstack(impulse), sides=sides)

    def some(self, count: int) -> Windows:
        """Pick at most that many, evenly."""
        return self[np.linspace(0, len(self) - 1, min(count, len(self))).astype(int)]

    def liveliest(self, count: int) -> Windows:
        """Pick at most that many, evenly, from the half in which the joints move most."""
        motion = np.ptp(self.position, axis=1)
        motion = np.minimum(motion / (np.quantile(motion, 0.9, axis=0) + 1e-300), 1).sum(axis=1)
        return self[np.sort(np.argsort(-motion)[: max(count, len(self) // 2)])].some(count)

    def efforts(self, delay: float) -> tuple[Array, Array]:
        """Return each step's mean effort under a delay, and its derivative by the delay."""
        whole, part = divmod(np.clip(LONGEST_DELAY - delay, 0, 2 * LONGEST_DELAY) / _PIECE, 1)
        places = int(whole) + round(STEP / _PIECE) * np.arange(self.steps + 1)
        before, rise = (
            self.impulse[:, places],
            self.impulse[:, places + 1] - self.impulse[:, places],
        )
        return np.diff(before + part * rise, axis=1) / STEP, -np.diff(rise, axis=1) / (
            STEP * _PIECE
        )

    @property
    def velocity(self) -> Array:
        """By window, step and joint, from differences."""
        return np.asarray(np.gradient(self.position, STEP, axis=1, edge_order=2))

    @property
    def acceleration(self) -> Array:
        """The mean in each step, by window, step and joint."""
        return np.diff(self.velocity, axis=1) / STEP

    def from_motion(self, plant: Plant) -> Array:
        """Return the part of each step's input that follows from the motion, with no delay.

        For volts, that is the loss to back-EMF. For a velocity drive, it is the whole input: the
        acceleration that its joint was seen to have.
        """
        inputs = np.zeros((len(self), self.steps, plant.m))
        for joint, j, _ in plant.motors:
            drive, speed = plant.hardware.drives[j], np.diff(self.position[..., joint]) / STEP
            drag = drive.effort_per_volt * drive.back_emf * self.in_volts[:, j, None]
            inputs[..., j] = -drag * speed
        for joint, j in drives.speed_loops(plant):
            inputs[..., j] = self.acceleration[..., joint]
        return inputs

    def twisting(self) -> Array:
        """Return the sides' acceleration in each step, by the differences of ``from_motion``."""
        return np.asarray(np.diff(self.sides[:, 2:] - self.sides[:, :-2], axis=1) / (2 * STEP**2))

    @property
    def bending(self) -> Array:
        """How far each joint strays from a straight line within a window, rms."""
        line = np.linalg.qr(np.vander(np.arange(self.steps + 1.0), 2))[0]
        return np.asarray(
            np.sqrt(((self.position - line @ (line.T @ self.position)) ** 2).mean(axis=(0, 1)))
        )

    @property
    def noise(self) -> Array:
        """Each reading's rms noise, from the fourth differences, which a smooth motion lacks."""
        stride = max(1, round(min(np.median(self.spacing), 0.04) / STEP))
        rough = np.diff(self.position[:, ::stride], 4, axis=1)
        return np.asarray(np.sqrt(np.median((rough**2).mean(axis=1), axis=0) / 70))

    def first_states(self) -> Array:
        """Return a rough (q, q̇) at each window's start, from a cubic through its lead."""
        fit = np.linalg.pinv(np.vander(STEP * np.arange(LEAD_STEPS + 1), 4, increasing=True))
        return np.asarray((fit[:2] @ self.position[:, : LEAD_STEPS + 1]).reshape(len(self), -1))


def _integral(time: Array, values: Array, at: Array, sloping: bool) -> Array:
    """Integrate values that hold from each time to the next, or that run in straight lines."""
    spans = np.diff(time)[:, None]
    rises = np.diff(values, axis=0) * sloping
    sums = np.vstack([0 * values[0], np.cumsum((values[:-1] + rises / 2) * spans, axis=0)])
    at = np.clip(at, time[0], time[-1])
    row = np.minimum(np.searchsorted(time, at, side="right") - 1, len(spans) - 1)
    since = (at - time[row])[..., None]
    return np.asarray(sums[row] + since * (values[row] + rises[row] * since / (2 * spans[row])))


def _in_volts(log: Log, plant: Plant) -> Array:
    given = np.isin(np.arange(plant.m), log.volts) | log.commands
    return np.asarray(given & [drive.command == "voltage" for drive in plant.hardware.drives])


def _efforts(log: Log, position: Array, plant: Plant) -> Array:
    """Turn commands into what the spec's drives give for them, before any back-EMF."""
    efforts = log.effort.copy()
    if log.commands:
        command, velocity = ca.SX.sym("command", plant.m), ca.SX.sym("velocity", plant.n)
        effort = drives.delivered(plant, command, velocity, 1.0)
        given = graphs.function([command, velocity], [effort])
        speeds = np.gradient(position, log.time, axis=0)
        parts = (np.array_split(x, 1 + len(speeds) // 100_000) for x in (log.effort, speeds))
        efforts = np.vstack([graphs.rows(given, *part)[0] for part in zip(*parts, strict=True)])
    for j in np.flatnonzero(_in_volts(log, plant)):
        drive = plant.hardware.drives[j]
        supply = drive.supply or np.inf
        effort = drive.effort_per_volt * np.clip(log.effort[:, j], -supply, supply)
        efforts[:, j] = effort - np.clip(effort, -drive.dead_zone, drive.dead_zone)
    efforts[:, [j for _, j in drives.speed_loops(plant)]] = 0
    return efforts


def _sides(log: Log, position: Array, efforts: Array, plant: Plant, starts: Array) -> Array:
    if not play.count(plant):
        return np.zeros((len(starts), STEPS + 3, plant.m, 0))
    edges = STEP * (np.arange(round(log.time[-1] / STEP) + 3) - 0.5)
    position, efforts = (
        np.diff(_integral(log.time, values, edges, sloping), axis=0) / STEP
        for values, sloping in ((position, True), (efforts, False))
    )
    # The first and the last steps reach beyond the log.
    position[0], position[-3:] = position[1], position[-4]
    sides = play.sides(plant, position, efforts, _in_volts(log, plant), STEP)
    return np.asarray(sides[np.round(starts / STEP).astype(int) + np.arange(-1, STEPS + 2)])


def _cut(log: Log, plant: Plant, periods: Array, most: int, first_number: int) -> Windows:
    time, position = log.time, log.position.copy()
    for i in np.flatnonzero(periods):
        position[:, i] = np.unwrap(position[:, i], period=periods[i])
    starts = np.arange(STEP, time[-1] - LEAD - HORIZON - STEP, LEAD + HORIZON)
    first, last = np.searchsorted(time, [starts - LONGEST_DELAY, starts + LEAD + HORIZON])
    lower, upper = plant.joint_limits
    near = np.where(plant.limited, _NEAR_STOP * np.minimum(upper - lower, 1e3), 0)
    stopped = (np.abs(log.position - lower) < near) | (np.abs(log.position - upper) < near)
    steps = np.diff(time, append=time[-1])
    spacing = np.median(steps)
    changes = np.abs(np.diff(position, axis=0, append=position[-1:]))
    leaps = changes > np.outer(np.maximum(steps / spacing, 1), list(map(cleaning.leap, position.T)))
    faults = np.cumsum((stopped | leaps).any(axis=1) | (steps > _GAP * spacing))
    moves = np.cumsum(np.append(False, np.diff(position, axis=0).any(axis=1)))
    usable = (faults[last] == faults[np.maximum(first - 1, 0)]) & (moves[last] > moves[first] + 3)
    # A long log is thinned by whole runs of windows.
    runs = np.arange(len(starts)) // (JOINED + 1)
    number = np.flatnonzero(usable & (runs % (1 + usable.sum() // most) == 0))
    starts = starts[number, None]
    # Averaging over a step keeps what the finer rows know. Its blur is far below any noise.
    edges = starts + STEP * (np.arange(STEPS + 2) - 0.5)
    if spacing > 1.5 * STEP:
        # Straight lines between such rows would cut the corners of the motion.
        means = interpolate.CubicSpline(time, position)(edges[:, 1:] - STEP / 2)
    else:
        means = np.diff(_integral(time, position, edges, sloping=True), axis=1) / STEP
    pieces = np.arange(-LONGEST_DELAY, LEAD + HORIZON + LONGEST_DELAY + 2 * _PIECE, _PIECE)
    efforts = _efforts(log, position, plant)
    impulse = _integral(time, efforts, starts + pieces, sloping=False)
    sides = _sides(log, position, efforts, plant, starts)
    in_volts = np.tile(_in_volts(log, plant), (len(number), 1))
    spacings = np.full(len(number), spacing)
    return Windows(means, impulse, first_number + number, in_volts, spacings, sides)


def cut(logs: Sequence[Log], plant: Plant, periods: Array | None = None) -> Windows:
    """Return the windows in which the robot moves, clear of its stops and of any gap or leap.

    Each position wraps at its entry of ``periods``: by default where it is seen to, and
    an angle at a whole turn at the latest.

    Raises:
        DesignError: There are too few.
    """
    if periods is None:
        periods = cleaning.wrap_periods(logs)
        geared = (periods > 0) & (periods < 0.9 * 2 * np.pi)
        periods = np.where(plant.revolute & ~geared, 2 * np.pi, periods)
    total = sum(log.time[-1] for log in logs)
    parts = [
        _cut(log, plant, periods, 1 + int(_MOST_WINDOWS * log.time[-1] / total), 10**9 * k)
        for k, log in enumerate(logs)
    ]
    windows = Windows(*(np.concatenate([vars(x)[key] for x in parts]) for key in vars(parts[0])))
    if len(windows) < 10:
        raise DesignError(
            f"the logs have only {len(windows) * (LEAD + HORIZON):.1f} s in which the robot moves, "
            "with no gap and clear of its stops; record ten seconds or more"
        )
    return windows
