"""Noticing that a wheel turns faster than the robot moves, and easing off it."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import State
from idapbc_ros._step.bases.proportions import Proportions
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.core import Core

# A rim slips from this share of √(g l), or of its top speed if that is less.
_SLIPPING, _OF_TOP_SPEED = 0.2, 0.12
# From this share of that, its effort is eased, and the time counts.
_ONSET = 0.6
# Slip is averaged over this many times √(l / g), so that play does not count.
_SMOOTHING = 0.06
# Seconds: for which a wheel may spin, and after which a speed that the model missed is forgotten.
_PATIENCE, _MEMORY = 0.2, 0.15
# A tall robot bounces for longer: this many times √(l / g).
_TALL_PATIENCE = 1.3
# With no accelerometer, a rim must be at this share of √(g l) to spin.
_SPINNING = 0.3
# A drive is spent at this share of its top speed: with an accelerometer, and with none.
_SPENT, _SEEMS_SPENT = 0.9, 0.75


class Slip(StepStage):
    """An accelerometer tells a slip from a push. Without one, only a great change counts."""

    # Whether the IMU has told how much faster each rim is than the floor, and its average.
    _felt = State()
    _felt_slip = State()
    _slip = State()
    # Each rim's last speed, and the part of it that the model missed.
    _last_speeds = State()
    _unexplained_speeds = State()
    _slipping = State()
    _spinning = State()
    _spinning_time = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, "slip")
        self._core = core
        self._sizes = sizes = Proportions.of(self.plant)
        self._most = min(_SLIPPING * sizes.natural_speed, _OF_TOP_SPEED * sizes.top_speed)
        self._forward = np.sign(self.plant.gearing[:2, 0])
        self._felt_slip = self._slip = self._last_speeds = self._unexplained_speeds = np.zeros(2)
        self._felt = self._slipping = self._spinning = False
        self._spinning_time = 0

    @property
    def lasts(self) -> ca.SX:
        """Whether a wheel has spun for longer than it would on a bump."""
        return self._spinning_time > max(_PATIENCE, _TALL_PATIENCE * self._sizes.natural_time)

    def note(self, felt: ca.SX, speed: ca.SX, turn_rate: ca.SX) -> None:
        """Take how much more speed and turn rate the wheels claim than the IMU has ``felt``."""
        self._felt = felt
        rims = speed + ca.DM([-1, 1]) * self._sizes.half_track * turn_rate
        self._felt_slip = choose(felt, self._forward * rims, 0)

    def begin(self) -> None:
        """Start from standing on the floor."""
        self._slip = self._unexplained_speeds = self._spinning_time = 0
        self._last_speeds = self._at_rims(self._core.sensors.velocity)

    def _at_rims(self, rates: ca.SX) -> ca.SX:
        """Return the speed of each tyre's rim against the body, or its acceleration."""
        return self.plant.at_shafts(rates)[:2] * self._sizes.radius

    def update(self) -> None:
        """Count the time for which a wheel spins, or has no speed left."""
        sensors, sizes = self._core.sensors, self._sizes
        share = sensors.interval / (sensors.interval + _SMOOTHING * sizes.natural_time)
        self._slip += share * (self._felt_slip - self._slip)
        slipping = ca.fabs(self._slip) > _ONSET * self._most
        self._slipping = some(slipping)
        # A wheel that is slower than the floor skids, which a lifted one does not.
        self._spinning = some(both(slipping, self._slip * self._at_rims(sensors.velocity) > 0))
        with self.when(not_(self._felt)):
            self._judge_by_the_model()
        self._last_speeds = self._at_rims(sensors.velocity)
        top = choose(self._felt, _SPENT, _SEEMS_SPENT) * sizes.top_speed
        counts = either(self._spinning, some(ca.fabs(self._last_speeds) > top))
        self._spinning_time = ca.fmax(
            self._spinning_time + choose(counts, 1, -1) * sensors.interval, 0
        )

    def _judge_by_the_model(self) -> None:
        """A rim spins if it has gained or missed √(g l) of speed beside the linearised model."""
        core, plant, large = self._core, self.plant, self._sizes.natural_speed
        velocity, seconds = core.sensors.velocity, core.sensors.interval
        a, b = plant.linearisation.state_space(plant.viscous)
        state = ca.vertcat(core.observer.position - plant.equilibrium, velocity)
        effort = core.drives.sent + core.observer.load
        expected = (ca.sparsify(ca.DM(a)) @ state + ca.DM(b) @ effort)[plant.n :]
        speeds = self._at_rims(velocity)
        missed = speeds - self._last_speeds - seconds * self._at_rims(expected)
        self._unexplained_speeds = (self._unexplained_speeds + missed) / (1 + seconds / _MEMORY)
        loose = ca.fabs(self._unexplained_speeds) > large
        self._spinning = some(both(loose, ca.fabs(speeds) > _SPINNING * large))

    def ease_off(self) -> None:
        """Fade out any effort that would make a wheel slip more. A spin teaches trim nothing."""
        core = self._core
        with self.when(self._spinning_time > _PATIENCE / 5):
            core.observer.trim.hold()
        with self.when(self._slipping):
            along = ca.sign(core.drives.effort) * self._slip / self._most
            core.drives.scale(ca.fmin(ca.fmax((1 - along) / (1 - _ONSET), 0), 1))
