"""A stage before the step, for a robot with an IMU: its readings turned into the coordinates'."""

from __future__ import annotations

import casadi as ca
import numpy as np

from idapbc_ros._graphs import graphs
from idapbc_ros._graphs.program import Program
from idapbc_ros._plant.imu_chain import ImuChain
from idapbc_ros._plant.plant import Plant
from idapbc_ros._step.causes import Cause, Reason
from idapbc_ros._step.drives import Output
from idapbc_ros._step.sensing.attitude import Attitude
from idapbc_ros._step.sensing.plausibility import Doubts, Possible
from idapbc_ros._step.sensing.sensors import LARGEST, seam


class Inertial:
    """Records ``step_imu``, which is ``step`` for ``encoder``, ``encoder_speed`` and the IMU.

    It sets ``encoders_seen``, which the caller declares.
    """

    def __init__(self, program: Program, plant: Plant, possible: Possible, output: Output) -> None:
        self.program, self.m, self.plant = program, program.variables, plant
        self.chain = chain = ImuChain(plant)
        self._encoders = [plant.shafts.index(name) for name in plant.encoders]
        self._to_joints = ca.sparsify(ca.DM(np.linalg.inv(plant.gearing)), 1e-15)
        self._attitude = Attitude(program, *chain.mountings[chain.imu.link], chain.gravity)
        zeros = np.zeros(len(self._encoders))
        program.declare(encoder=zeros, encoder_speed=zeros, last_encoder=zeros, encoder_turns=zeros)
        program.declare(imu_angles=plant.equilibrium[chain.measured], imu_silence=0, imu_step=0)
        program.declare(imu_rates=np.zeros(len(chain.measured)), imu_lost=0, last_imu=np.zeros(10))
        program.declare(encoder_span=0, counted=0)
        self._possible, self._output = possible.through(plant.gearing[self._encoders]), output
        self._doubts = Doubts(program, "doubted_encoder", self._possible)

    def record(self) -> None:
        """Record ``step_imu``, once the step itself has been."""
        with self.program.routine("step_imu"):
            self._step()

    def reset(self) -> None:
        """Start the fusion again."""
        self._attitude.reset()
        self.m.imu_silence = self.m.imu_rates = 0

    def _seams(self) -> tuple[ca.SX, ca.SX]:
        """Return each encoder's change since it was last read, and the seams in that."""
        m = self.m
        before = ca.if_else(m.encoders_seen, m.last_encoder, m.encoder)
        turning = 1.0 if self.plant.rolling else 1.0 * self.plant.revolute[self._encoders]
        return m.encoder - before, seam(m.encoder, before) * turning

    def _check_encoders(self) -> None:
        """Set ``counted``. After a jump that lasts, the fusion starts again from there."""
        m, (step, seams) = self.m, self._seams()
        numbers = ca.norm_1(m.encoder) < LARGEST
        last = self.plant.at_shafts(ca.if_else(m.seen, m.measured_velocity, 0))[self._encoders]
        possible = self._possible.after(last)
        racing = ca.mmax(ca.fabs(m.encoder_speed) >= possible.speed)
        jumped = numbers * ca.mmax(possible.exceeded(step - seams, m.encoder_span))
        lasting = jumped * self._doubts.confirmed_by(m.encoder, m.dt)
        self._doubts.keep(m.encoder, jumped)
        m.attitude_known *= 1 - lasting
        m.counted = numbers * (1 - racing * (1 - m.estimate_velocity)) * (1 - jumped + lasting)

    def _step(self) -> None:
        """Bad encoders, or a bad time step, are passed on for the step to deal with."""
        program, m = self.program, self.m
        m.imu_step = ca.if_else(m.dt >= 0, ca.fmin(m.dt, m.state_timeout), 0)
        m.encoder_span = ca.fmin(m.encoder_span + m.imu_step, m.state_timeout)
        m.attitude_known *= m.dt <= m.state_timeout
        self._check_encoders()
        # A driver or ros2_control may repeat a dead IMU's last reading. A live one has noise.
        m.imu_fresh *= 1 - m.sensor_check * (ca.sum1(ca.fabs(m.imu - m.last_imu) > 0) == 0)
        heard, m.last_imu = self._attitude.usable(), m.imu
        m.imu_silence = ca.if_else(heard, 0, m.imu_silence + ca.fmax(m.dt, 0))
        m.attitude_known *= m.imu_silence <= m.state_timeout
        m.imu_lost = (1 - heard) * (1 - m.attitude_known)
        m.reading = np.nan
        with program.when(m.counted * (1 - m.imu_lost)):
            self._read()
        with program.when(m.imu_lost):
            self._lose()
        with program.when(1 - m.imu_lost):
            program.call("step")
        m.imu_fresh = 0

    def _lose(self) -> None:
        m = self.m
        silent = Cause(Reason.SILENT_IMU, bound=m.state_timeout).record
        m.cause = ca.if_else(m.imu_fresh, Cause(Reason.BAD_IMU).record, silent)
        m.silence, m.usable = 0, 0
        self._output.let_time_pass(m.dt)
        with self.program.when(ca.logic_or(m.imu_silence > m.state_timeout, m.powered)):
            self.program.call("fault")
        self.program.call("drive")

    def _joints(self, encoders: ca.SX, angles: ca.SX) -> ca.SX:
        shafts = ca.SX.zeros(self.plant.n)
        shafts[self._encoders], shafts[self.chain.measured] = encoders, angles
        return self._to_joints @ shafts

    def _read(self) -> None:
        m, chain, step = self.m, self.chain, self.m.encoder_span
        change, seams = self._seams()
        m.last_encoder, m.encoders_seen, m.encoder_span = m.encoder, 1, 0
        given = (ca.fabs(m.encoder_speed) < LARGEST) * (1 - m.estimate_velocity)
        stepped = (change - seams) / ca.fmax(step, 1e-4) * m.attitude_known
        position, speed, sure = (
            m.encoder,
            m.encoder_speed,
            ca.if_else(given, m.encoder_speed, stepped),
        )
        if self.plant.rolling:
            m.encoder_turns -= seams
            position += m.encoder_turns
            position, speed, sure = (m.wheel_sign * x for x in (position, speed, sure))
            true, true_speed = position, sure
        else:
            sign, offset = m.joint_sign[self._encoders], m.joint_offset[self._encoders]
            true, true_speed = sign * position + offset, sign * sure
        self._attitude.turn(step)
        angles = self._tilts(true)
        spin, velocity = (j @ self._to_joints for j in chain.jacobians(self._joints(true, angles)))
        axes, unexplained = spin[:, chain.measured], m.spin - spin[:, self._encoders] @ true_speed
        gram = axes.T @ axes + 1e-9 * ca.SX.eye(len(chain.measured))
        rates = graphs.solve_definite(gram, axes.T @ unexplained)
        upright = np.isin(chain.imu.joints, chain.upright).astype(float)
        m.imu_angles = angles + upright * step * (rates + m.imu_rates) / 2 * m.attitude_known
        m.imu_rates = rates
        if self.plant.rolling:
            m.veering = ca.dot(unexplained - axes @ rates, m.up)
        moving = velocity[:, self._encoders] @ true_speed + velocity[:, chain.measured] @ rates
        self._attitude.fuse(moving, step)
        m.reading, m.speed = self._joints(position, m.imu_angles), self._joints(speed, rates)

    def _tilts(self, encoders: ca.SX) -> ca.SX:
        """Solve for one hinge at a time, the outermost first, and twice over if there are two."""
        chain, angles = self.chain, self.m.imu_angles
        names = [name for name in chain.imu.joints if name not in chain.upright]
        for name in names[::-1] * len(names):
            pose = self._joints(encoders, angles)
            angles[chain.imu.joints.index(name)] = chain.angle(name, pose, self.m.up)
        return angles
