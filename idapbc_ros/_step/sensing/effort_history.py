"""The efforts that were sent, and which of them act on the robot when."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.logic import choose
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.motion import LONGEST_GAP

_MOST_CHUNKS = 6
_SHORTEST_CHUNK = 0.004


def delay_weights(delay: float, period: float) -> tuple[Array, Array]:
    """Return how past commands, the newest first, make up the efforts that the robot gets.

    The first array is for the period that has just ended. The second has a row for each of the
    equal chunks into which the coming ``delay`` is cut.
    """
    chunks = int(np.clip(delay // max(period, _SHORTEST_CHUNK), delay > 0, _MOST_CHUNKS))
    edges = np.append(-period, np.linspace(0, delay, chunks + 1))[:, None]
    begins = delay - period * np.arange(1, np.ceil(delay / period - 1e-9) + 2)
    overlap = np.minimum(edges[1:], begins + period) - np.maximum(edges[:-1], begins)
    weights = np.where(overlap > 1e-9 * period, overlap, 0) / np.diff(edges, axis=0)
    return weights[0], weights[1:]


class EffortHistory(StepStage):
    """Holds one effort for each period, however often states come.

    The coming delay is cut into ``chunks`` of equal length.
    """

    _efforts = State()
    _newest = State()
    _unshifted = State()
    _shifting = State()

    def __init__(self, context: Context) -> None:
        super().__init__(context, "history")
        self._past, self._coming = delay_weights(self.plant.hardware.delay, self.period)
        self.chunks = len(self._coming)
        self._efforts = np.zeros(self.plant.m * len(self._past))
        self._newest = np.zeros(self.plant.m)
        self._unshifted = 0
        self._shifting = False

    def add(self, sent: ca.SX, seconds: ca.SX, running: ca.SX) -> None:
        """Note an effort that was held for some seconds. Unless ``running``, it always has been."""
        if len(self._past) == 1:
            self._efforts = sent
            return
        self._newest = sent
        self._efforts = choose(running, self._efforts, ca.repmat(sent, len(self._past)))
        self._unshifted = choose(running, self._unshifted + seconds, 0)
        self._shifting = self._unshifted > self.period / 2
        with self.repeat("shifting", LONGEST_GAP + 1):
            self._efforts = ca.vertcat(self._newest, self._efforts[: -self.plant.m])
            self._unshifted -= self.period
            self._shifting = self._unshifted > self.period / 2

    def past(self) -> ca.SX:
        """Return the effort that acted in the period that has just ended."""
        return self._mixed(self._past)

    def coming(self, chunk: int) -> ca.SX:
        """Return the effort that will act in one chunk of the delay."""
        return self._mixed(self._coming[chunk])

    def _mixed(self, weights: Array) -> ca.SX:
        return ca.reshape(self._efforts, self.plant.m, -1) @ ca.DM(weights)
