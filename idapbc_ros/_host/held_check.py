"""The bring-up check on wheels: a hand rocks the robot and holds it, and each wheel is nudged."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._host import tilting
from idapbc_ros._host.bringup import Check
from idapbc_ros._host.nudging import IDLE, Answer, Held, Nudging
from idapbc_ros._host.tilting import FORCE, GYRO
from idapbc_ros._law.design import Design
from idapbc_ros._plant.rolling import LEFT, UP
from idapbc_ros._step.sensing.observer_design import typical_effort

REQUEST = "with its wheels on the floor, rock the robot forward and back, and hold it upright"
# In seconds: to wait for the hand, between looks at it, for which it must be still, and for
# which an IMU may then seem to be mounted wrongly.
_PATIENCE, _LOOKING, _STILL, _LINGERING = 60.0, 0.25, 1.5, 5.0
# No more than one reading is kept in so many seconds, so that a look is quick.
_SPACING = 0.02
# In radians: enough rocking, a hand that is still, and an IMU that is mounted wrongly.
_ROCKED, _STEADY, _ASKEW = 0.25, 0.06, 0.35
# No hand rocks a robot at this many rad/s.
_TOO_FAST = 6.0
# A response may be so many times too large or too small. A hand and friction both take from it.
_GYRO_FACTOR, _WHEEL_FACTOR, _STRONG, _WEAK = 3.0, 2.5, 2.5, 0.15
_FIRST = 1 / 16
_MOUNTING = "imu.roll, imu.pitch and imu.yaw, which 'idapbc calibrate' finds"


class HeldCheck(Check):
    """``inputs`` are live views of the step's, of which it reads the IMU's."""

    request = f": {REQUEST}"

    def __init__(self, design: Design, share: float, inputs: Mapping[str, Array]) -> None:
        self._plant = plant = design.plant
        self._held, self._inputs = Held(plant), inputs
        limits = np.abs(plant.effort_limits).min(axis=0)
        self._most = share * np.where(np.isfinite(limits), limits, typical_effort(design))
        for j in filter(self._held.takes_speed, range(plant.m)):
            self._most[j] *= plant.shaft_mobility[j] * self._held.pulse
        self._rows: list[Array] = []
        self._answers: list[Answer] = []
        self._nudging: Nudging | None = None
        self._time = self._looked = 0.0
        self._bias, self._doubt, self._doubted = np.zeros(3), "", 0.0

    def step(self, position: list[float], elapsed: float) -> list[float] | None:
        """Return each drive's effort, or its speed if it takes one. None ends the check."""
        self._time += elapsed
        inputs, wanted = self._inputs, np.zeros(self._plant.m)
        imu = np.array(inputs["imu"])
        imu[GYRO] *= [inputs["imu_gyro_scale"][0] * inputs[f"imu_gyro_sign_{x}"][0] for x in "xyz"]
        imu[FORCE] *= inputs["imu_accelerometer_scale"] * inputs["imu_accelerometer_sign"]
        if self._nudging:
            motor = len(self._answers)
            wanted[motor] = self._nudge(self._nudging, self._held.rolling @ position, imu)
        elif elapsed > 0:
            self._watch(imu)
        return None if self.result else list(wanted.tolist())

    def suspicion(self) -> str:
        """The travel is made of the wheels and the pitch, so it leaps if the IMU is misread."""
        if self._rows and (self._to_level @ tilting.up_of(self._rows[-1][None, 1:])[0])[2] < -0.7:
            return f"; the IMU reads upside down, so check {_MOUNTING}"
        return "; check imu.gyro_scale and each wheel's scale, which 'idapbc calibrate' finds"

    @property
    def _to_level(self) -> Array:
        return np.asarray(self._held.level @ self._inputs["imu_turn"].reshape(3, 3).T)

    def _fail(self, *faults: str) -> None:
        self.result = "bring-up check failed: " + "; and ".join(faults)

    def _watch(self, imu: Array) -> None:
        """Wait until the robot has been rocked, and is still again."""
        due = not self._rows or self._time > self._rows[-1][0] + _SPACING
        if due and np.isfinite(imu).all():
            self._rows.append(np.append(self._time, imu))
        if self._time < self._looked + _LOOKING or self._time < _STILL:
            return
        self._looked = self._time
        self._doubted += _LOOKING * bool(self._doubt)
        if self._doubted > _LINGERING:
            self._fail(f"if you rocked the robot and held it upright, {self._doubt}")
            return
        self._doubt = ""
        if self._time > _PATIENCE or len(self._rows) < 10:
            self.result = f"bring-up check undecided: the IMU showed no rocking; {REQUEST}"
            return
        rows = np.array(self._rows)
        time, imu = rows[:, 0], rows[:, 1:]
        up, recent = tilting.upward(time, imu), time > time[-1] - _STILL
        if np.linalg.norm(imu[recent, GYRO], axis=1).mean() > _TOO_FAST:
            self._fail("the gyro reads far too much, so check imu.gyro_scale")
        elif np.ptp(up[recent], axis=0).max() < _STEADY and np.ptp(up, axis=0).max() > _ROCKED:
            self._bias = imu[recent, GYRO].mean(axis=0)
            self._judge_imu(time, up, imu[:, GYRO] - self._bias)

    def _judge_imu(self, time: Array, up: Array, gyro: Array) -> None:
        """A robot may still be lying down, so a wrong mounting is at first only a doubt."""
        level = self._to_level
        axle = np.linalg.eigh(up.T @ up)[1][:, 0]
        said = tilting.changes(time, tilting.swept(time, up, gyro).sum(axis=2))
        gain = tilting.gain(tilting.changes(time, up), said)
        if abs(axle @ (LEFT @ level)) < np.cos(_ASKEW):
            self._doubt = f"the IMU did not rock about the axle, so check {_MOUNTING}"
        elif (lean := tilting.angle(level @ up[-1], UP)) > _ASKEW:
            self._doubt = f"the IMU is {np.degrees(lean):.0f}° from upright, so check {_MOUNTING}"
        elif gain < -1 / _GYRO_FACTOR:
            self._fail(
                "the gyro is reversed: it turns against the tilt, so reverse "
                f"imu.gyro_sign_{'xyz'[np.abs(axle).argmax()]}, and perhaps the other two"
            )
        elif not 1 / _GYRO_FACTOR < gain < _GYRO_FACTOR:
            self._fail(f"the gyro reads {gain:.2g} times the tilt, so check imu.gyro_scale")
        else:
            self._begin(0)

    def _begin(self, motor: int) -> None:
        most = float(self._most[motor])
        self._nudging = Nudging(self._held, motor, _FIRST * most, most, self._inputs["lever"])

    def _nudge(self, nudging: Nudging, wheels: Array, imu: Array) -> float:
        level, name = self._to_level, self._plant.inputs[len(self._answers)]
        force = imu[FORCE]
        if not force.any():
            force = self._held.chain.gravity * tilting.told_up(imu[None])[0]
        command = nudging.step(self._time, wheels, level @ (imu[GYRO] - self._bias), level @ force)
        if nudging.failure:
            self.result = f"bring-up check undecided: {nudging.failure} while '{name}' was nudged"
            if nudging.failure == IDLE:
                self.result += "; check that motor, or raise check_effort"
        elif nudging.answer:
            self._answers.append(nudging.answer)
            if len(self._answers) < self._plant.m:
                self._begin(len(self._answers))
            else:
                self._conclude()
        return command or 0.0

    def _conclude(self) -> None:
        """The IMU has been checked, so it judges both the motors and the encoders."""
        motors = [each.felt.driven for each in self._answers if each.felt.driven]
        if len({wheel for wheel, _ in motors}) < len(self._answers):
            self.result = (
                "bring-up check undecided: the IMU did not feel each wheel move the robot; "
                "hold it loosely, with its wheels on the floor, or raise check_effort"
            )
            return
        read = np.array([each.read.wheels for each in self._answers])
        felt = np.array([each.felt.wheels for each in self._answers])
        # How much of each wheel's turn each encoder shows.
        shown = np.linalg.solve(felt, read)
        crossed = abs(shown[0, 1] * shown[1, 0]) > abs(shown[0, 0] * shown[1, 1])
        felt = felt[:, ::-1] if crossed else felt
        ratios = np.array([tilting.gain(x, y) for x, y in zip(felt.T, read.T, strict=True)])
        if faults := self._wiring(motors, bool(crossed), ratios) or self._strengths(read):
            self._fail(*faults)
        else:
            self.passed = True
            self.result = "bring-up check passed: the IMU and both wheels move as the model expects"

    def _wiring(self, motors: list[tuple[int, float]], crossed: bool, ratios: Array) -> list[str]:
        """Left and right come first, since they change what each sign should be."""
        names, swapped = self._plant.inputs, motors[0][0] == 1
        signs = np.array([sign for _, sign in motors]) * self._held.senses
        if swapped and crossed:
            if (signs < 0).all() and (ratios < 0).all():
                return [f"the IMU faces backward, so check {_MOUNTING}"]
            axis = "xyz"[np.abs(UP @ self._to_level).argmax()]
            return [f"left and right are swapped, or else reverse imu.gyro_sign_{axis}"]
        if odd := [
            f"'{name}' reads {ratio:.2g} times the motion that the IMU feels, so check "
            f"its encoder, wheels.{name}.scale and the wheels' radius"
            for name, ratio in zip(names, np.abs(ratios), strict=True)
            if not 1 / _WHEEL_FACTOR < ratio < _WHEEL_FACTOR
        ]:
            return odd
        if swapped or crossed:
            return [f"the left and the right {'motor' if swapped else 'encoder'} are swapped"]
        every = [f"{group}.{name}.sign" for group in ("wheels", "motors") for name in names]
        wrong = np.array(every)[np.append(ratios, signs) < 0]
        return [f"reverse {', '.join(wrong)}"] if len(wrong) else []

    def _strengths(self, read: Array) -> list[str]:
        faults = []
        for j, (name, answer) in enumerate(zip(self._plant.inputs, self._answers, strict=True)):
            strength = abs(read[j].sum()) / self._held.expected(j, answer.size)
            if not _WEAK < strength < _STRONG:
                faults.append(
                    f"the motor '{name}' moves the robot {strength:.2g} times as far as the model "
                    f"expects, so check motors.{name}.scale, and the description's masses"
                )
        return faults
