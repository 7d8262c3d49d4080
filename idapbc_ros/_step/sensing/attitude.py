"""Which way is up, from an IMU's orientation or from its gyro and accelerometer.

All vectors are in the frame of the body that carries the IMU.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._graphs.program import Program
from idapbc_ros._plant.drives import clip

# The fusion's three poles in rad/s. At first they are faster, by 1 / (age + this many seconds).
_BANDWIDTH, _YOUTH = 1.5, 0.3
# Beside an orientation, the gyro's bias is found with this time constant in seconds.
_BIAS_TIME = 2.0
_LARGEST_BIAS = 0.2
# Fusion starts only once the accelerometer is within this share of gravity.
_NEARLY_STILL = 0.5
# No IMU reads more than this many rad/s, or this many times gravity.
_FASTEST, _HARDEST = 70.0, 60.0
# An orientation this many radians from where the gyro leads says nothing of the gyro's bias.
_UNRELATED = 0.2


def _unit(vector: ca.SX) -> ca.SX:
    return vector / (ca.norm_2(vector) + 1e-300)


class Attitude:
    """``imu`` is the quaternion (x, y, z, w), the gyro and the accelerometer, in the IMU's frame.

    It counts only if ``imu_fresh``. ``mounting`` is the rotation from that frame to the body's, by
    columns, and ``lever`` is the IMU's place. The results are ``up`` and ``spin``.
    """

    def __init__(self, program: Program, turn: Array, lever: Array, g: float) -> None:
        self.m, self.gravity, zeros = program.variables, g, np.zeros(3)
        program.declare(imu=np.zeros(10), imu_fresh=0, mounting=turn.T, lever=lever)
        program.declare(up=zeros, spin=zeros, gyro=zeros, gyro_bias=zeros, felt=zeros, glide=zeros)
        program.declare(oriented=0, attitude_known=0, attitude_age=0)

    def reset(self) -> None:
        """Start again from the next reading, with no bias."""
        self.m.attitude_known = self.m.gyro_bias = 0

    def _parts(self) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """Return whether there is an orientation, then its up, the gyro and the accelerometer.

        Drivers with no orientation leave the message's default, the identity. A level IMU that
        does have one loses nothing by being fused, or passed over, for a moment.
        """
        turn = ca.reshape(self.m.mounting, 3, 3)
        quaternion, gyro, felt = ca.vertsplit(self.m.imu, [0, 4, 7, 10])
        x, y, z, w = ca.vertsplit(_unit(quaternion))
        felt = ca.if_else(ca.norm_2(felt) < _HARDEST * self.gravity, felt, 0)
        default = ca.norm_1(quaternion[:3]) == 0
        oriented = (ca.fabs(ca.norm_2(quaternion) - 1) < 0.1) * (1 - default)
        up = ca.vertcat(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
        return oriented, turn @ up, turn @ gyro, turn @ felt

    def usable(self) -> ca.SX:
        """Return whether the reading is new, finite, and enough to go on with or to start from."""
        oriented, _, gyro, felt = self._parts()
        size = ca.norm_2(felt) / self.gravity
        fusable = ca.if_else(self.m.attitude_known, size > 0, ca.fabs(size - 1) < _NEARLY_STILL)
        return self.m.imu_fresh * (ca.norm_2(gyro) < _FASTEST) * ca.logic_or(oriented, fusable)

    def turn(self, step: ca.SX) -> None:
        """Carry ``up`` on by u̇ = −ω × u for ``step`` seconds, and take any new orientation."""
        m, new = self.m, self.usable()
        oriented, up, gyro, felt = self._parts()
        last = ca.if_else(m.attitude_known, m.gyro, gyro)
        m.gyro, m.felt = ca.if_else(new, gyro, m.gyro), ca.if_else(new, felt, m.felt)
        m.oriented = ca.if_else(new, oriented, m.oriented)
        carried = _unit(m.up - step * ca.cross((last + m.gyro) / 2 - m.gyro_bias, m.up))
        comparable = new * oriented * m.attitude_known * (ca.norm_2(up - carried) < _UNRELATED)
        missed = ca.if_else(comparable, ca.cross(carried, up), 0)
        m.gyro_bias = clip(m.gyro_bias + missed / _BIAS_TIME, -_LARGEST_BIAS, _LARGEST_BIAS)
        m.up = ca.if_else(new * oriented, up, ca.if_else(m.attitude_known, carried, _unit(felt)))
        m.spin = m.gyro - m.gyro_bias

    def fuse(self, velocity: ca.SX, step: ca.SX) -> None:
        """Correct ``up`` from the accelerometer, given the ``velocity`` of the body's origin.

        A balancing robot accelerates just as it leans, so the accelerometer f is no plumb line.
        But v̇ = f − g u − ω × v, and the joints tell v, so an error in u shows as a drift of v.
        """
        m = self.m
        velocity = velocity + ca.cross(m.spin, m.lever)
        fusing = m.attitude_known * (1 - m.oriented)
        expected = m.glide + step * (m.felt - self.gravity * m.up - ca.cross(m.spin, m.glide))
        error = ca.if_else(fusing, velocity - expected, 0)
        m.attitude_age = (m.attitude_age + step) * m.attitude_known
        speed = ca.fmin(_BANDWIDTH + 1 / (m.attitude_age + _YOUTH), 0.2 / (step + 1e-9))
        m.glide = ca.if_else(fusing, expected + 3 * speed * step * error, velocity)
        learnt = _BANDWIDTH * speed**2 * step / self.gravity * ca.cross(error, m.up)
        m.gyro_bias = clip(m.gyro_bias + learnt, -_LARGEST_BIAS, _LARGEST_BIAS)
        m.up = _unit(m.up - 3 * speed**2 * step / self.gravity * error)
        m.attitude_known = 1
