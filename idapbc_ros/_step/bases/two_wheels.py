"""What the step does on two wheels: keep odometry, and notice being lifted, held or misread."""

from __future__ import annotations

import casadi as ca

from idapbc_ros._graphs.logic import both, choose, either, not_
from idapbc_ros._graphs.stage import Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.plant import Plant
from idapbc_ros._plant.rolling import HEADING, TRAVEL
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.bases.hand import Hand
from idapbc_ros._step.bases.odometry import Odometer, odometry_parameters
from idapbc_ros._step.bases.slip import Slip
from idapbc_ros._step.causes import Cause, Reason, is_for
from idapbc_ros._step.context import Context
from idapbc_ros._step.core import Core
from idapbc_ros._step.parameter import Parameter, sign, units
from idapbc_ros._step.references.driving_limits import DRIVING
from idapbc_ros._step.safety.engaging import engages
from idapbc_ros._step.transitions import Mode

# Gyro and wheels may differ by this share of the turn rate, and so many radians in so many seconds.
_TRACK_ERROR, _MOST_VEERED, _VEERING_TIME = 0.25, 0.3, 1.0


class OnTwoWheels(Base):
    """The base's own stage."""

    _counts_wheels = State()
    has_stood = Output()
    _trips_seen = State()
    # How much faster the gyro turns than a wrong track explains, and the angle that it adds up to.
    _veering_rate = State()
    _veered = State()

    def __init__(self, context: Context, core: Core) -> None:
        super().__init__(context, core)
        self._odometer = Odometer(context, core)
        self._slip = Slip(context, core)
        self._hand = Hand(context, core)
        self._veering_rate = self._veered = self._trips_seen = 0
        self._counts_wheels = self.has_stood = False

    @staticmethod
    def own_parameters(plant: Plant) -> list[Parameter]:
        """Return those of ``cmd_vel``, of the odometry and of each wheel."""
        return [
            *DRIVING,
            Parameter("restart", False, "After a fall or a lift, start when stood up and let go."),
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

    def compare_with_imu(self, turn_rate: ca.SX, felt: ca.SX, speeds: ca.SX) -> None:
        """Keep what the wheels and the IMU disagree by, for the next ``update``."""
        allowed = _TRACK_ERROR * ca.fabs(self.core.sensors.velocity[HEADING])
        self._counts_wheels = True
        self._veering_rate = turn_rate - clip(turn_rate, -allowed, allowed)
        self._slip.note(felt, speeds[TRAVEL], -self._veering_rate)

    def stays_put(self) -> ca.SX:
        """A robot that a hand has set down is held where it stands."""
        set_down = either(engages(self.parameters, "gentle"), self.has_stood)
        return both(self._counts_wheels, set_down)

    def in_hand(self) -> ca.SX:
        """It has been lifted, or must be stood up to restart."""
        return self._hand.in_hand

    def objections(self) -> list[Cause]:
        """A hand may still hold it."""
        return [self._hand.objection()]

    def forgives(self, cause: ca.SX) -> ca.SX:
        """With ``restart``, a fall or a lift is no reason to latch."""
        mishap = either(is_for(cause, Reason.FELL), is_for(cause, Reason.LIFTED))
        return both(self.parameters.restart, mishap)

    def on_engaging(self) -> None:
        """Start from standing on the floor."""
        self._veered = 0
        self._slip.begin()
        self._hand.expect(ca.SX(0))
        with self.when(self._counts_wheels):
            self._choose_target()
        self.has_stood = True

    def _choose_target(self) -> None:
        """Wheels' counts mark no place, so none is driven back to.

        Only a target that was given before it first stood is kept. If the counts start far from
        zero, that is measured from there.
        """
        setpoint, home = self.core.setpoint, self.plant.equilibrium
        given = both(not_(self.has_stood), setpoint.joint_target + setpoint.origin != home)
        far = ca.fabs(setpoint.position + setpoint.origin) > self.design.envelope[: self.plant.n]
        target = setpoint.joint_target + choose(far, setpoint.position + setpoint.origin, 0)
        setpoint.aim(choose(given, target, setpoint.position))

    def update(self) -> None:
        """Add to the odometry, and watch the wheels or the hand."""
        modes = self.core.modes
        self._odometer.update()
        with self.when(modes.among(Mode.ENGAGED)):
            self._slip.update()
            self._add_up_veering()
            modes.let_go_if(self._troubles, latch=True)
        with self.when(not_(self.core.modes.among(Mode.ENGAGED))):
            self._watch_for_hand()

    def _add_up_veering(self) -> None:
        seconds = self.core.sensors.interval
        self._veered = (self._veered + self._veering_rate * seconds) / (1 + seconds / _VEERING_TIME)

    def _watch_for_hand(self) -> None:
        modes = self.core.modes
        with self.when(modes.trips != self._trips_seen):
            lifted = is_for(modes.last_trip, Reason.LIFTED)
            self._hand.expect(either(lifted, self.forgives(modes.last_trip)))
            self._trips_seen = modes.trips
        self._hand.update()

    def on_balanced(self) -> None:
        """Ease off a wheel that slips."""
        self._slip.ease_off()

    def _troubles(self) -> list[Cause]:
        """A bump also spins a wheel, so that must last. Running far away counts at once."""
        core, driving = self.core, not_(self.parameters.dry_run)
        away = core.rules.fallen(core.observer.position, core.setpoint.position)[TRAVEL].condition
        misread = both(ca.fabs(self._veered) > _MOST_VEERED, self.parameters.sensor_check)
        return [
            Cause(Reason.LIFTED, both(either(self._slip.lasts, away), driving)),
            Cause(Reason.VEERING, both(misread, driving), value=self._veered),
        ]
