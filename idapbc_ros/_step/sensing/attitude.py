"""Which way is up, from an IMU's orientation or from its gyro and accelerometer.

All vectors are in the frame of the body that carries the IMU.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from idapbc_ros._description import rotations
from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.logic import both, choose, either, not_, some
from idapbc_ros._graphs.stage import Input, Output, State
from idapbc_ros._plant.drives import clip
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._step.context import Context, StepStage

# The fusion's three poles in rad/s. At first they are faster, by 1 / (age + this many seconds).
_BANDWIDTH, _YOUTH = 1.5, 0.3
# Beside an orientation, the gyro's bias is found with this time constant in seconds.
_BIAS_TIME = 2.0
LARGEST_BIAS = 0.2
# Fusion starts only once the accelerometer is within this share of gravity.
_NEARLY_STILL = 0.5
# No IMU reads more than this many rad/s, or this many times gravity.
_FASTEST, _HARDEST = 70.0, 60.0
# An orientation this many radians from where the gyro leads says nothing of the gyro's bias.
_UNRELATED = 0.2
# A sample is odd if it leaps by this many radians, rad/s, or times gravity.
_ODD_TILT, _ODD_SPIN, _ODD_JOLT = 0.025, 3.0, 5.0
# A reading that repeats is carried on by its gyro for at most this many seconds.
_LONGEST_HOLD = 0.06


def _unit(vector: ca.SX) -> ca.SX:
    return vector / (ca.norm_2(vector) + 1e-300)


class _Reading(NamedTuple):
    """An IMU's reading in the body's frame. ``up`` counts only if it is ``oriented``."""

    oriented: ca.SX
    up: ca.SX
    gyro: ca.SX
    accelerometer: ca.SX


class Attitude(StepStage):
    """The upward direction and the body's spin.

    Attributes:
        imu: The quaternion (x, y, z, w), the gyro and the accelerometer, in the IMU's frame.
        imu_fresh: Whether that reading is new.
        mounting: The rotation from the IMU's link to the body, by columns.
        imu_turn: The same from the IMU's own frame, which the parameters turn in its link. Each
            start works it out, so whoever changes ``mounting`` later must change this too.
        lever: The IMU's place in the body, in metres.
        up: The upward unit vector.
        spin: The angular velocity in rad/s, without the gyro's bias.
        unfelt_velocity: The IMU's velocity by the joints, less what its accelerometer has ``felt``.
        known: Whether those two have been started from a reading.
        glitch: Whether this reading is passed over as a single wrong sample.
        waited_out: Whether it is taken though it is odd, since the one before was too.
    """

    imu = Input()
    imu_fresh = Input()
    mounting = Input()
    imu_turn = Input()
    lever = Input()
    up = Output()
    spin = Output()
    unfelt_velocity = Output()
    known = Output()
    glitch = Output()
    waited_out = Output()
    # Each scale times its sign.
    _gyro_factors = State()
    _accelerometer_factor = State()
    _new = State()
    _doubted = State()
    _standing = State()
    _last_imu = State()
    _gyro = State()
    _gyro_bias = State()
    _accelerometer = State()
    _imu_velocity = State()
    _oriented = State()
    _age = State()

    def __init__(self, context: Context, chain: ImuChain) -> None:
        super().__init__(context, "attitude")
        self._gravity = chain.gravity
        turn, self.lever = chain.mountings[chain.imu.link]
        self.mounting = self.imu_turn = turn.T
        self._gyro_factors, self._accelerometer_factor = np.ones(3), 1
        self.imu = self._last_imu = np.zeros(10)
        self.up = self.spin = self._gyro = self._gyro_bias = np.zeros(3)
        self._accelerometer = self._imu_velocity = self.unfelt_velocity = np.zeros(3)
        self.imu_fresh = self.known = self._oriented = False
        self.glitch = self.waited_out = self._new = self._doubted = False
        self._age = self._standing = 0

    def forget_if(self, condition: Any) -> None:
        """Start again from the next reading, if a condition holds."""
        self.known = both(self.known, not_(condition))

    def reset(self) -> None:
        """Start again from the next reading, with no bias."""
        self.known = self._doubted = False
        self._gyro_bias = 0
        self._mount()

    def _mount(self) -> None:
        """Fold the parameters into a rotation and four factors, so that no step has to."""
        given, turn = self.parameters, ca.reshape(self.mounting, 3, 3)
        angles = given.imu_yaw, given.imu_pitch, given.imu_roll
        for axis, angle in zip(np.eye(3)[::-1], angles, strict=True):
            turn = turn @ rotations.about(axis, ca.cos(angle), ca.sin(angle), graphs.constant)
        self.imu_turn = ca.vec(turn)
        signs = ca.vertcat(given.imu_gyro_sign_x, given.imu_gyro_sign_y, given.imu_gyro_sign_z)
        self._gyro_factors = given.imu_gyro_scale * signs
        self._accelerometer_factor = given.imu_accelerometer_scale * given.imu_accelerometer_sign

    def look(self, seconds: ca.SX) -> None:
        """Decide whether the reading is news, a repeat or a single wrong sample.

        A driver or ros2_control may repeat a slow IMU's last reading, or a dead one's. A live one
        has noise, so with the sensor check a repeat counts as silence.
        """
        repeated = not_(some(ca.fabs(self.imu - self._last_imu) > 0))
        self.imu_fresh = both(self.imu_fresh, not_(both(self.parameters.sensor_check, repeated)))
        self._last_imu = self.imu
        self._standing = choose(repeated, self._standing + seconds, 0)
        stale = both(self.known, repeated, self._standing < _LONGEST_HOLD)
        arrived = both(self.usable(), not_(stale))
        odd = both(arrived, self.known, self._odd(seconds))
        self.glitch = both(odd, not_(self._doubted))
        self.waited_out = both(odd, self._doubted)
        self._doubted = choose(arrived, self.glitch, self._doubted)
        self._new = both(arrived, not_(self.glitch))

    def _odd(self, seconds: ca.SX) -> ca.SX:
        """Return whether the reading is further from the last than a knock would take it."""
        reading = self._reading()
        expected_up = self.up - seconds * ca.cross(self.spin, self.up)
        tilted = ca.norm_2(reading.up - expected_up) > _ODD_TILT
        jolted = ca.norm_2(reading.accelerometer - self._accelerometer) > _ODD_JOLT * self._gravity
        spun = ca.norm_2(reading.gyro - self._gyro) > _ODD_SPIN
        return either(spun, choose(reading.oriented, tilted, jolted))

    def use_up(self) -> None:
        """Note that the reading is no longer new."""
        self.imu_fresh = False

    def _reading(self) -> _Reading:
        """Return the reading, with zeros for an accelerometer that is absent or impossible.

        Drivers with no orientation leave the message's default, the identity. A level IMU that
        does have one loses nothing by being fused, or passed over, for a moment.
        """
        turn = ca.reshape(self.imu_turn, 3, 3)
        quaternion, gyro, force = ca.vertsplit(self.imu, [0, 4, 7, 10])
        gyro, force = self._gyro_factors * gyro, self._accelerometer_factor * force
        x, y, z, w = ca.vertsplit(_unit(quaternion))
        up = ca.vertcat(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
        force = choose(ca.norm_2(force) < _HARDEST * self._gravity, force, 0)
        identity = ca.norm_1(quaternion[:3]) == 0
        oriented = both(ca.fabs(ca.norm_2(quaternion) - 1) < 0.1, not_(identity))
        return _Reading(oriented, turn @ up, turn @ gyro, turn @ force)

    def usable(self) -> ca.SX:
        """Return whether the reading is new, possible, and enough to go on with or start from."""
        reading = self._reading()
        size = ca.norm_2(reading.accelerometer) / self._gravity
        fusable = choose(self.known, size > 0, ca.fabs(size - 1) < _NEARLY_STILL)
        possible = ca.norm_2(reading.gyro) < _FASTEST
        return both(self.imu_fresh, possible, either(reading.oriented, fusable))

    def turn(self, seconds: ca.SX) -> None:
        """Carry ``up`` on by u̇ = −ω × u, and take any new orientation."""
        new, reading = self._new, self._reading()
        last_gyro = choose(self.known, self._gyro, reading.gyro)
        self._gyro = choose(new, reading.gyro, self._gyro)
        self._accelerometer = choose(new, reading.accelerometer, self._accelerometer)
        self._oriented = choose(new, reading.oriented, self._oriented)
        mean_spin = (last_gyro + self._gyro) / 2 - self._gyro_bias
        carried = _unit(self.up - seconds * ca.cross(mean_spin, self.up))
        told = both(new, reading.oriented)
        comparable = both(told, self.known, ca.norm_2(reading.up - carried) < _UNRELATED)
        self._learn_bias(choose(comparable, ca.cross(carried, reading.up), 0) / _BIAS_TIME)
        self.up = choose(
            told, reading.up, choose(self.known, carried, _unit(reading.accelerometer))
        )
        self.spin = self._gyro - self._gyro_bias

    @property
    def felt(self) -> ca.SX:
        """Whether there is an accelerometer."""
        return ca.norm_1(self._accelerometer) > 0

    def fuse(self, origin_velocity: ca.SX, seconds: ca.SX) -> None:
        """Correct ``up`` from the accelerometer, given the velocity of the body's origin.

        A balancing robot accelerates just as it leans, so the accelerometer f is no plumb line.
        But v̇ = f − g u − ω × v, and the joints tell v, so an error in u shows as a drift of v.
        """
        gravity, tracking = self._gravity, both(self.known, self.felt)
        velocity = origin_velocity + ca.cross(self.spin, self.lever)
        slope = self._accelerometer - gravity * self.up - ca.cross(self.spin, self._imu_velocity)
        expected = self._imu_velocity + seconds * slope
        self.unfelt_velocity = error = choose(tracking, velocity - expected, 0)
        self._age = choose(self.known, self._age + seconds, 0)
        pole = ca.fmin(_BANDWIDTH + 1 / (self._age + _YOUTH), 0.2 / (seconds + 1e-9))
        self._imu_velocity = choose(tracking, expected + 3 * pole * seconds * error, velocity)
        error = choose(self._oriented, 0, error)
        self._learn_bias(_BANDWIDTH * pole**2 * seconds / gravity * ca.cross(error, self.up))
        self.up = _unit(self.up - 3 * pole**2 * seconds / gravity * error)
        self.known = True

    def _learn_bias(self, change: ca.SX) -> None:
        self._gyro_bias = clip(self._gyro_bias + change, -LARGEST_BIAS, LARGEST_BIAS)
