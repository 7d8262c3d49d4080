"""A stage before the sensors, for a robot with an IMU: its readings turned into coordinates."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import Input, Output, State
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._step.bases.base import Base
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.clock import Clock
from idapbc_ros._step.context import Context, StepStage
from idapbc_ros._step.sensing.attitude import Attitude
from idapbc_ros._step.sensing.screen import Channels, Screen
from idapbc_ros._step.sensing.sensors import LARGEST, Sensors

# An encoder's change is divided by no fewer seconds than these.
_SHORTEST_SPAN = 1e-4
# Changes of the turn rate that are quicker than this many seconds are taken from the gyro.
_TURN_TIME = 0.2


class Inertial(StepStage):
    """Gives the sensors their readings, from the encoders and the IMU.

    Attributes:
        encoder: Each encoder's position.
        encoder_speed: Its velocity, or NaN.
        lost: Whether the IMU has given nothing to go on.
    """

    encoder = Input()
    encoder_speed = Input()
    lost = Output()
    _encoders_usable = State()
    # Seconds since the encoders, and since the IMU, could last be used.
    _span = State()
    _silence = State()
    # The hinges that the IMU measures.
    _angles = State()
    _rates = State()
    # The average of how much faster the gyro turns about the vertical than the encoders say.
    _turn_bias = State()

    def __init__(self, context: Context, clock: Clock, sensors: Sensors, base: Base) -> None:
        super().__init__(context, "inertial")
        plant = self.plant
        self._clock = clock
        self._sensors = sensors
        self._base = base
        self._chain = ImuChain(plant)
        self._attitude = Attitude(context, self._chain)
        self._encoders = [plant.shafts.index(name) for name in plant.encoders]
        self._to_joints = ca.sparsify(ca.DM(np.linalg.inv(plant.gearing)), 1e-15)
        self._channels = Channels.of_shafts(self.design, sensors.possible, self._encoders)
        self._screen = Screen(context, "encoder_screen", clock, self._channels)
        self.encoder = self.encoder_speed = np.zeros(len(self._encoders))
        self._angles = plant.equilibrium[self._chain.measured]
        self._rates = np.zeros(len(self._chain.measured))
        self.lost = self._encoders_usable = False
        self._span = self._silence = self._turn_bias = 0

    @property
    def timed_out(self) -> ca.SX:
        """Whether the IMU has been silent or unusable for too long."""
        return self._silence > self.parameters.state_timeout

    @property
    def loss(self) -> ca.SX:
        """The record of why the IMU is ``lost``."""
        silent = Cause(Reason.SILENT_IMU, bound=self.parameters.state_timeout)
        return choose(self._attitude.imu_fresh, Cause(Reason.BAD_IMU).record, silent.record)

    def reset(self) -> None:
        """Start the fusion again."""
        self._attitude.reset()
        self._screen.restart()
        self._silence = self._rates = self._turn_bias = 0

    def use_up(self) -> None:
        """Note that the IMU's reading is no longer new."""
        self._attitude.use_up()

    def move_origin(self, shift: ca.SX) -> None:
        """Take a shift of the coordinates off the encoders and the hinges, if they are in use."""
        fall = choose(self._screen.ever_read, self.parameters.joint_sign * shift, 0)
        shafts, (scale, wrap, _) = self.plant.at_shafts(fall), self._base.encoder_units()
        self._screen.move_origin(self._base.signed(shafts[self._encoders]), scale * wrap)
        self._angles -= shafts[self._chain.measured]
        self._sensors.expect_fall(fall)

    def update(self) -> None:
        """Take in the readings. Unusable encoders are passed on as NaN, for the step to judge."""
        attitude, dt, timeout = self._attitude, self._clock.pace.step, self.parameters.state_timeout
        self._span = ca.fmin(self._span + choose(dt >= 0, ca.fmin(dt, timeout), 0), timeout)
        attitude.forget_if(not_(dt <= timeout))
        self._check_encoders()
        attitude.look(ca.fmax(dt, 0))
        heard = attitude.usable()
        self._silence = choose(heard, 0, self._silence + ca.fmax(dt, 0))
        attitude.forget_if(self.timed_out)
        self.lost = not_(either(heard, attitude.known))
        self._sensors.give(np.nan, np.nan)
        with self.when(both(self._encoders_usable, not_(self.lost))):
            self._read()

    @property
    def _speed(self) -> ca.SX:
        """Each encoder's given speed in radians or metres a second, or NaN."""
        return self._base.encoder_units()[0] * self.encoder_speed

    def _check_encoders(self) -> None:
        """Refuse readings that no robot could give. After a jump that lasts, start again there."""
        screen, sensors, (scale, wrap, home) = (
            self._screen,
            self._sensors,
            self._base.encoder_units(),
        )
        numbers = ca.norm_1(self.encoder) + ca.norm_1(scale * self.encoder) < LARGEST
        velocity = self.parameters.joint_sign * sensors.expected_velocity
        expected = self._base.signed(self.plant.at_shafts(velocity)[self._encoders])
        position = screen.unwrapped(scale * self.encoder, scale * wrap, home)
        screen.judge(position, self._span, expected, self._attitude.known, sensors.modelled)
        too_fast = some(ca.fabs(self._speed) >= self._channels.possible.after(expected).speed)
        too_fast = both(too_fast, not_(self.parameters.estimate_velocity))
        self._attitude.forget_if(both(numbers, screen.lasting))
        possible = either(not_(some(screen.impossible)), screen.lasting)
        self._encoders_usable = both(numbers, not_(too_fast), possible)
        screen.refuse(both(numbers, not_(self._encoders_usable)))

    def _joints(self, encoders: ca.SX, angles: ca.SX) -> ca.SX:
        """Return the coordinates, or their rates, from the encoders' and the measured hinges'."""
        shafts = ca.SX.zeros(self.plant.n)
        shafts[self._encoders] = encoders
        shafts[self._chain.measured] = angles
        return self._to_joints @ shafts

    def _best_speed(self, change: ca.SX) -> ca.SX:
        """Return each encoder's given speed, or else its change over the time that it took."""
        given = both(ca.fabs(self._speed) < LARGEST, not_(self.parameters.estimate_velocity))
        stepped = choose(self._attitude.known, change / ca.fmax(self._span, _SHORTEST_SPAN), 0)
        return choose(given, self._speed, stepped)

    def _read(self) -> None:
        """Find the hinges' angles from ``up``, and their rates from the spin that is left over."""
        attitude, chain, base, seconds = self._attitude, self._chain, self._base, self._span
        screen = self._screen
        waited_out = either(some(both(screen.doubted, not_(screen.stale))), attitude.waited_out)
        self._sensors.note_earlier_screening(screen, attitude.glitch, waited_out)
        screen.accept(seconds)
        position, change = base.signed(screen.value), screen.change
        true_position, true_speed = base.calibrated(position, base.signed(self._best_speed(change)))
        self._span = 0
        attitude.turn(seconds)
        angles = self._tilts(true_position)
        jacobians = chain.jacobians(self._joints(true_position, angles))
        to_spin = jacobians[0] @ self._to_joints
        axes = to_spin[:, chain.measured]
        left_over = attitude.spin - to_spin[:, self._encoders] @ true_speed
        gram = axes.T @ axes + 1e-9 * ca.SX.eye(len(chain.measured))
        rates = graphs.solve_definite(gram, axes.T @ left_over)
        # Gravity cannot show an angle about the vertical, so that is the integral of its rate.
        integrated = both(np.isin(chain.imu.joints, chain.upright), attitude.known)
        self._angles = angles + choose(integrated, seconds * (rates + self._rates) / 2, 0)
        self._rates = rates
        turn_rate = ca.dot(left_over - axes @ rates, attitude.up)
        self._fuse(jacobians[1], self._joints(true_speed, rates), turn_rate, seconds)
        self._sensors.give(
            self._joints(position, self._angles),
            self._joints(base.signed(self._speed), rates),
        )

    def _fuse(self, jacobian: ca.SX, velocity: ca.SX, turn_rate: ca.SX, seconds: ca.SX) -> None:
        """Correct ``up`` from q̇, and a moving base's q̇ from the IMU.

        The wheels of a robot that is in a hand may spin freely, and so say nothing of its speed.
        """
        attitude, on_floor, turns = self._attitude, self.plant.base.on_floor, self.plant.revolute
        velocity = choose(both(on_floor & ~turns, self._base.in_hand()), 0, velocity)
        attitude.fuse(jacobian @ velocity, seconds)
        unfelt = jacobian.T @ attitude.unfelt_velocity
        self._base.compare_with_imu(turn_rate, attitude.felt, unfelt)
        if self.plant.base.mobile:
            self._turn_bias += (turn_rate - self._turn_bias) * seconds / (_TURN_TIME + seconds)
            unfelt = choose(turns, (self._turn_bias - turn_rate) * on_floor, unfelt)
            self._sensors.feel(attitude.felt, velocity - unfelt)

    def _tilts(self, encoders: ca.SX) -> ca.SX:
        """Solve for one hinge at a time, the outermost first, and twice over if there are two."""
        chain, angles = self._chain, ca.SX(self._angles)
        names = [name for name in chain.imu.joints if name not in chain.upright]
        for name in names[::-1] * len(names):
            pose = self._joints(encoders, angles)
            angles[chain.imu.joints.index(name)] = chain.angle(name, pose, self._attitude.up)
        return angles
