"""Shaking a resting robot with a rich, bounded signal, and writing the log that a fit needs."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs import graphs
from idapbc_ros._host.log_writer import LogWriter
from idapbc_ros._law.design import Design
from idapbc_ros._plant import drives
from idapbc_ros._step.sensing.observer_design import typical_effort

# Sine waves for each motor, between these multiples of the robot's own frequency.
_WAVES, _BAND = 16, (0.25, 6.0)
# The signal grows to full size in this many seconds, and ends with this share of the time to spare.
_GROWTH, _COASTING = 4.0, 0.15
# A joint's reach is this share of its room, or these radians. The signal shrinks beyond it.
_ROOM, _SWING = 0.4, 1.2
# The run stops at this many reaches. That is well inside any limit, with room to coast.
_TOO_FAR = 1.9
# The signal accelerates a joint by at most this many reaches times the square of the frequency.
_HARDEST = 3.0
# The damper ignores motion above this many times the frequency, where it would shake a belt.
_DAMPED = 4.0
# A reading that stands still for this many seconds, and then moves, was held by friction.
_STUCK = 0.02


class Recording(LogWriter):
    """It works in efforts.

    For a drive that takes velocities, the step turns each into the acceleration that the rough
    model expects, and a fit reads that joint's motion instead.

    Args:
        design: The controller, of which only the rough model is used.
        path: The CSV. If that file exists, a number is added to its name.
        seconds: How long to record.
        share: The most effort, as a share of the limit.
    """

    def __init__(self, design: Design, path: Path, seconds: float, share: float) -> None:
        super().__init__(design.plant, path)
        self._design, self._seconds = design, seconds
        plant, linear = design.plant, design.plant.linearisation
        squares = np.abs(np.linalg.eigvals(np.linalg.solve(linear.mass, linear.stiffness)))
        self._frequency = max(
            float(np.sqrt(np.median(squares[squares >= 1e-4 * squares.max()]))), 2.0
        )
        random = np.random.default_rng(0)
        band = np.geomspace(*_BAND, _WAVES) * random.uniform(0.92, 1.08, (plant.m, _WAVES))
        self._waves = np.minimum(self._frequency * band, design.rate / 4)
        self._phases = random.uniform(0, 2 * np.pi, band.shape)
        limits = np.abs(plant.effort_limits).max(axis=0)
        self._most = share * np.where(np.isfinite(limits), limits, typical_effort(design))
        self._follows = np.isin(np.arange(plant.n), [i for i, _ in drives.speed_loops(plant)])
        self._level = 0.0

    def _begin(self, position: Array) -> None:
        plant = self._plant
        self._home = self._last = position
        room = np.abs(plant.joint_limits - position).min(axis=0)
        free = np.where(
            plant.revolute, np.inf if plant.m < plant.n else np.pi, self._design.envelope[: plant.n]
        )
        self._reach = np.minimum(_ROOM * room, np.where(plant.swinging, _SWING, free)) + 1e-9
        mass, _, self._inputs = graphs.numbers(plant.terms, position - plant.equilibrium)
        self._mobility = np.linalg.solve(mass, self._inputs)
        self._inertia = 1 / np.diag(self._inputs.T @ self._mobility)
        # A light joint gets no more than would soon take it across its reach.
        fastest = np.abs(self._mobility / self._reach[:, None]).max(axis=0)
        self._size = np.minimum(self._most, _HARDEST * self._frequency**2 / fastest)
        self._unseen, self._still = np.zeros((2, plant.n)), np.zeros(plant.n)
        self._held, self._peak = np.zeros((2, plant.m))
        self._drift = np.zeros(plant.n)

    def _frozen(self, position: Array, effort: Array, elapsed: float) -> Array:
        """While a motor's reading stands still, follow where its effort would take it unseen.

        Friction is allowed for: at first generously, and then as much as it has been seen to hold.
        It neither holds nor slows a joint that follows a velocity command.
        """
        still = (position == self._last) & self._plant.driven
        stuck = np.abs(self._inputs.T) @ (self._still > _STUCK) > 0
        moved = np.abs(self._inputs.T) @ ~still > 0
        self._held = np.where(stuck & moved, np.maximum(self._held, self._peak), self._held)
        self._peak = np.maximum(self._peak, np.abs(effort)) * ~moved
        self._still, self._last = (self._still + elapsed) * still, position
        allowed = np.where(
            self._time < _GROWTH / 2, np.maximum(0.5 * self._size, self._held), 1.3 * self._held
        )
        friction = 1.5 * np.abs(self._inputs.T) @ self._plant.dry + allowed
        friction *= np.abs(self._inputs.T) @ self._follows == 0
        push = self._mobility @ (effort - np.clip(effort, -friction, friction))
        self._unseen = still * (self._unseen + elapsed * np.array([self._unseen[1], push]))
        self._unseen[1] += ~still * self._follows * self._drift
        return np.asarray(np.abs(self._unseen[0]) > 0.25 * np.minimum(self._reach, np.pi))

    def _step(
        self, position: Array, velocity: Array, applied: Array, commands: Array, elapsed: float
    ) -> Array | None:
        plant, position = self._plant, position.copy()
        if not self.begun:
            self._begin(position)
        self._write(position, velocity, applied, commands, elapsed)
        away = position - self._home
        use = np.maximum(np.abs(away), np.abs(away + velocity / self._frequency / 2)) / self._reach
        if (frozen := self._frozen(position, applied, elapsed)).any():
            self.result = (
                f"recording stopped: '{plant.joints[frozen.argmax()]}' does not answer its motor"
            )
        elif (far := (use > _TOO_FAR) & (plant.limited | ~plant.revolute)).any():
            self.result = (
                f"recording stopped: '{plant.joints[far.argmax()]}' moved too far; check the signs"
            )
        elif self._time >= self._seconds:
            self._succeed()
        if self.result:
            return None
        shaking = use.max() < 1 and self._time < (1 - _COASTING) * self._seconds
        self._level = (
            min(self._level + elapsed / _GROWTH, 1)
            if shaking
            else self._level / (1 + self._frequency * elapsed / 2)
        )
        signal = np.sin(self._waves * self._time + self._phases).sum(axis=1) / np.sqrt(2 * _WAVES)
        # A soft spring and damper keep each motor's joint near where it began.
        stretch = self._frequency**2 * away * np.where(plant.limited, 1, 0.1) * ~plant.swinging
        self._drift += (velocity - self._drift) * min(_DAMPED * self._frequency * elapsed, 1)
        centring = self._inertia * (
            self._inputs.T
            @ (stretch + self._frequency * self._drift * np.where(plant.limited, 1, 0.3))
        )
        effort = np.clip(self._level * self._size * signal - centring, -self._most, self._most)
        return np.asarray(np.clip(effort, *plant.effort_limits))
