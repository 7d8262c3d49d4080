"""What the step does on two wheels: keep odometry, and notice being lifted or misread."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import cast

import casadi as ca
import numpy as np

from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import State
from idapbc_ros._plant.bases.two_wheels import TwoWheels
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import HEADING, TRAVEL
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.bases.odometry import Odometer, odometry_parameters
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.context import Context
from idapbc_ros._step.core import Core
from idapbc_ros._step.parameter import Parameter, sign, units
from idapbc_ros._step.safety.engaging import engages
from idapbc_ros._step.transitions import Mode

# Seconds: after which an unexplained change of speed is forgotten, and that a wheel may spin.
_MEMORY, _PATIENCE = 0.15, 0.2
# Shares: of √(g l) at which a wheel spins, and of its top speed at which a drive is spent.
_SPINNING, _SPENT = 0.3, 0.75
# Gyro and wheels may differ by this share of the turn rate, and so many radians in so many seconds.
_TRACK_ERROR, _MOST_VEERED, _VEERING_TIME = 0.25, 0.3, 1.0
_NO_TOP_SPEED = 1e9


@dataclass(frozen=True)
class Proportions:
    """In metres and seconds.

    Attributes:
        height: l, from the axle to the centre of mass, and no less than the wheels' radius.
        top_speed: The speed of a rim at which the slower drive has nothing left to give.
    """

    radius: float
    half_track: float
    height: float
    gravity: float
    top_speed: float

    @staticmethod
    def of(plant: Plant) -> Proportions:
        """Measure a plant on two wheels."""
        base, hardware = cast(TwoWheels, plant.base), plant.hardware
        tops = [limit for limit in hardware.velocity_limits if limit]
        tops += [d.supply / d.back_emf for d in hardware.drives if d.supply and d.back_emf]
        top_speed = float(min(tops, default=_NO_TOP_SPEED) * base.radius)
        height = max(base.height, base.radius)
        return Proportions(base.radius, base.half_track, height, base.gravity, top_speed)


class OnTwoWheels(Base):
    """The base's own stage."""

    _counts_wheels = State()
    # Each rim's last speed, the part of it that the model missed, and the seconds spent spinning.
    _last_rim_speeds = State()
    _unexplained_speeds = State()
    _spinning_time = State()
    # How much faster the gyro turns than the wheels say, and the angle that this has added up to.
    _veering_rate = State()
    _veered = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, core)
        self._sizes = Proportions.of(self.plant)
        self._odometer = Odometer(context, core)
        self._last_rim_speeds = self._unexplained_speeds = np.zeros(2)
        self._spinning_time = self._veering_rate = self._veered = 0
        self._counts_wheels = False

    @staticmethod
    def own_parameters(plant: Plant) -> list[Parameter]:
        """Return those of ``cmd_vel``, of the odometry and of each wheel."""
        timeout, positive = (1e-3, 60), (1e-3, 100)
        return [
            Parameter(
                "cmd_vel_timeout", 0.5, "Seconds without a command before stopping.", timeout
            ),
            Parameter("max_speed", 1.0, "The most m/s that a command can ask for.", positive),
            Parameter("max_turn_rate", 3.0, "The most rad/s that a command can ask for.", positive),
            Parameter("max_acceleration", 1.0, "How fast the speed changes, in m/s^2.", positive),
            *odometry_parameters(plant),
            *(
                sign(f"wheels.{name}.sign", "The joint's angle is sign * scale * reading.")
                for name in plant.inputs
            ),
            *(each for name in plant.inputs for each in units(f"wheels.{name}")),
        ]

    def encoder_units(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Return each wheel's scale and wrap. Its count starts from zero."""
        return self.parameters.wheel_scale, self.parameters.wheel_wrap, ca.SX.zeros(2)

    def signed(self, encoders: ca.SX) -> ca.SX:
        """Apply each wheel's sign."""
        return self.parameters.wheel_sign * encoders

    def calibrated(self, position: ca.SX, speed: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Return them as they are, since a wheel has no zero."""
        return position, speed

    def note_unexplained_turn(self, rate: ca.SX) -> None:
        """Keep it for the next ``update``."""
        self._counts_wheels = True
        self._veering_rate = rate

    def stays_put(self) -> ca.SX:
        """A robot that a hand has set down is held where it stands."""
        set_down = either(engages(self.parameters, "gentle"), self.core.modes.trips > 0)
        return both(self._counts_wheels, set_down)

    def on_engaging(self) -> None:
        """Start from standing still. Wheels' counts mark no place, so none is driven back to."""
        setpoint = self.core.setpoint
        self._unexplained_speeds = self._spinning_time = self._veered = 0
        self._last_rim_speeds = self._at_rims(self.core.sensors.velocity)
        setpoint.aim(choose(self._counts_wheels, setpoint.position, setpoint.joint_target))

    def update(self) -> None:
        """Add to the odometry. Nothing shows that a robot has been put down, so trips latch."""
        self._odometer.update()
        with self.when(self.core.modes.among(Mode.ENGAGED)):
            self._watch_for_spinning()
            self._watch_for_veering()
            self.core.modes.let_go_if(self._troubles, latch=True)

    def _at_rims(self, rates: ca.SX) -> ca.SX:
        """Return the speed of each tyre's rim against the body, or its acceleration."""
        return self.plant.at_shafts(rates)[:2] * self._sizes.radius

    def _watch_for_spinning(self) -> None:
        """Count the time for which a wheel spins as it could not on the ground.

        Either its rim has gained or missed √(g l) of speed beside the model, which is more than
        any push that could be caught. Or it is near its top speed.
        """
        core, plant, sizes = self.core, self.plant, self._sizes
        velocity, seconds = core.sensors.velocity, core.sensors.interval
        expected = plant.acceleration(
            core.observer.position - plant.equilibrium,
            velocity,
            plant.viscous_force(velocity),
            core.drives.sent + core.observer.load,
        )
        speeds, large = self._at_rims(velocity), math.sqrt(sizes.gravity * sizes.height)
        missed = speeds - self._last_rim_speeds - seconds * self._at_rims(expected)
        self._unexplained_speeds = (self._unexplained_speeds + missed) / (1 + seconds / _MEMORY)
        self._last_rim_speeds = speeds
        loose = both(ca.fabs(self._unexplained_speeds) > large, ca.fabs(speeds) > _SPINNING * large)
        spinning = some(either(loose, ca.fabs(speeds) > _SPENT * sizes.top_speed))
        self._spinning_time = ca.fmax(self._spinning_time + choose(spinning, seconds, -seconds), 0)

    def _watch_for_veering(self) -> None:
        """Add up what the gyro and the wheels disagree by, beyond what a wrong track explains."""
        sensors = self.core.sensors
        allowed = _TRACK_ERROR * ca.fabs(sensors.velocity[HEADING])
        excess = self._veering_rate - clip(self._veering_rate, -allowed, allowed)
        total = self._veered + excess * sensors.interval
        self._veered = total / (1 + sensors.interval / _VEERING_TIME)

    def _troubles(self) -> list[Cause]:
        """A bump also spins a wheel, so that must last. Running far away counts at once."""
        core, driving = self.core, not_(self.parameters.dry_run)
        away = core.rules.fallen(core.observer.position, core.setpoint.position)[TRAVEL].condition
        lifted = either(self._spinning_time > _PATIENCE, away)
        misread = both(ca.fabs(self._veered) > _MOST_VEERED, self.parameters.sensor_check)
        return [
            Cause(Reason.LIFTED, both(lifted, driving)),
            Cause(Reason.VEERING, both(misread, driving), value=self._veered),
        ]
