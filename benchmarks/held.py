"""A miswired two-wheeler on MuJoCo's contacts, and an owner whose hand does as asked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.owner import Owner
from benchmarks.two_wheelers import ROUGH
from idapbc_ros._arrays import Array
from idapbc_ros._calibration.bench import State
from idapbc_ros._description import rotations
from idapbc_ros._host.machine import Machine
from idapbc_ros._law.design import TURN, Design
from idapbc_ros._plant.rolling import HEADING, PITCH
from idapbc_ros._simulation.rig import Rig
from idapbc_ros._simulation.rolling_physics import RollingPhysics

_G, _DEGREE = 9.80665, TURN / 360
# The IMU's noise in rad, rad/s and m/s², and the deviation of its accelerometer's zero.
_NOISE, _ZERO = (0.002, 0.01, 0.2), 0.1
# The deviations in radians with which the owner finds the balance, and stops at a mark.
_BALANCE, _MARK = 0.02, 0.05
# The hand's tremor in radians, and its frequencies in rad/s.
_TREMOR, _TREMBLING = 0.005, np.array([1.3, 3.1, 7.0])
# In rad/s: how firmly the hand carries the robot.
_FIRM = 20.0


def _rotation(vector: Array) -> Array:
    size = float(np.linalg.norm(vector)) + 1e-300
    return np.asarray(rotations.about(vector / size, np.cos(size), np.sin(size)))


@dataclass(frozen=True, eq=False)
class Miswiring:
    """How a rig differs from its spec. A true figure is a factor times the rig's own.

    Attributes:
        turn: The rotation from the IMU to its link.
        gyro: A factor for each axis.
        wheels: A factor for each wheel's reading, which wraps at ``wrap`` unless that is zero.
        motors: A factor for each drive's command.
        oriented: Whether the IMU gives an orientation.
    """

    turn: Array = field(default_factory=lambda: np.eye(3))
    gyro: Any = (1, 1, 1)
    accelerometer: float = 1.0
    wheels: Any = (1, 1)
    wrap: float = 0.0
    motors: Any = (1, 1)
    oriented: bool = False
    encoders_swapped: bool = False
    motors_swapped: bool = False

    @staticmethod
    def random(design: Design, seed: int) -> Miswiring:
        """Draw all but the swaps. A third of the IMUs are turned anyhow, the rest by quarters."""
        random = np.random.default_rng([seed, 1])
        turn = rotations.from_rpy(TURN / 4 * random.integers(0, 4, 3))
        if random.random() < 1 / 3:
            turn = Rotation.random(random_state=seed).as_matrix()
        gyro = random.choice([1, _DEGREE, _DEGREE / 131, _DEGREE / 16.4]) * random.choice([-1, 1])
        one_axis = np.where(np.arange(3) == random.integers(6), -1, 1)
        count = design.plant.hardware.resolution[0] or TURN / 1320
        units = [(1, 0), (TURN, 0), (TURN, 1), (count, 0), (count, 65536), (1 / 9.6, 0)]
        scale, wrap = units[random.integers(len(units))]
        motors = random.choice([-1, 1], 2)
        if design.plant.hardware.drives[0].command == "velocity":
            motors = motors * random.choice([1, TURN])
        return Miswiring(
            turn,
            gyro * one_axis,
            random.choice([1, _G, _G / 16384, -_G / 4096]),
            scale * random.choice([-1, 1], 2),
            wrap,
            motors,
            oriented=random.random() < 0.25,
        )


class Hand:
    """It carries the body along a path, or holds it loosely by its top, with a tremor.

    Attributes:
        aim: The axle's x, y and lift, and the heading, the roll about the heading, and the pitch.
        grip: ``carry``, ``hold``, or empty for no touch.
    """

    def __init__(self, physics: RollingPhysics, random: np.random.Generator) -> None:
        self._physics, self._rolling = physics, physics.rolling
        self._body = physics.model.jnt_bodyid[0]
        self._phases, self.firmness = random.uniform(0, TURN, (3, 3)), random.uniform(0.6, 1.6)
        self._mass, moment, inertia = self._rolling.rigid
        self._centre = moment / self._mass
        shift = rotations.skew(self._centre)
        self._inertia = inertia + self._mass * shift @ shift
        self.grip, self.aim = "", np.zeros(6)
        self.take("")

    def take(self, grip: str) -> None:
        """Change the grip, where the robot is."""
        pose = self._physics.state
        self.grip = grip
        self.aim = np.array([*self._physics.place, 0, pose[HEADING], 0, pose[PITCH]])
        self._last = self._wanted(self._physics.data.time)

    def _wanted(self, time: float) -> tuple[Array, Array]:
        """Return the rotation of the axle's frame, and the centre of mass."""
        x, y, lift, heading, roll, pitch = self.aim
        tremor = _TREMOR * np.sin(_TREMBLING * time + self._phases).sum(axis=1)
        turn = rotations.from_rpy((roll, 0, heading + tremor[2]))
        turn = turn @ rotations.from_rpy((0, pitch + tremor[1], 0))
        height = (
            self._rolling.wheels.radius + lift + self._rolling.axle.half_track * abs(np.sin(roll))
        )
        return turn, np.array([x, y, height]) + turn @ self._centre

    def press(self, period: float) -> None:
        """Apply its force for the coming period."""
        data, axle, mass = self._physics.data, self._rolling.axle, self._mass
        data.xfrc_applied[self._body] = 0
        if not self.grip:
            return
        root = rotations.from_quaternion(data.qpos[3:7])
        turn, spin = root @ axle.turn, root @ data.qvel[3:6]
        arm = root @ axle.origin + turn @ self._centre
        centre, velocity = data.qpos[:3] + arm, data.qvel[:3] + rotations.skew(spin) @ arm
        (wanted, place), (before, was) = self._wanted(data.time), self._last
        self._last = wanted, place
        twist, twisting = (_small(wanted @ x.T) for x in (turn, before))
        pull, pulling = place - centre, (place - was) / period - velocity
        twisting, inertia = twisting / period - spin, turn @ self._inertia @ turn.T
        weight, height = mass * _G, self._rolling.height
        if self.grip == "carry":
            borne = 1.0 if self.aim[2] or self.aim[4] else 0.5
            force = mass * _FIRM * (_FIRM * pull + 2 * pulling) + (0, 0, borne * weight)
            torque = inertia @ (_FIRM * (_FIRM * twist + 2 * twisting))
            torque -= (1 - borne) * weight * rotations.skew(turn @ self._centre) @ (0, 0, -1)
        else:
            # It goes along with the robot within half a second, and keeps it upright.
            self.aim[[0, 1, 3]] += (
                2
                * period
                * (
                    np.append(self._physics.place, self._physics.state[HEADING])
                    - self.aim[[0, 1, 3]]
                )
            )
            top, seconds = turn @ self._centre / 2, np.sqrt(height / _G)
            pull = pull + (wanted - turn) @ self._centre / 2
            pulling = pulling + rotations.skew(twisting) @ top
            force = self.firmness * weight / height * (pull + 0.5 * seconds * pulling) * (1, 1, 0)
            torque = (
                weight * height * (twist + 0.3 * seconds * twisting) * (1.5, 1.5, self.firmness / 2)
            )
            torque += rotations.skew(top) @ force
        torque += rotations.skew(centre - data.xipos[self._body]) @ force
        data.xfrc_applied[self._body] = *force, *torque


def _small(turn: Array) -> Array:
    return np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]]) / 2


class HeldRig(Owner):
    """Both the ``Link`` and the ``User`` of a calibration. It starts upright, in the hand.

    Attributes:
        agrees: Whether the owner lets the motors move.
        commands: Each command that came, in the spec's units.
    """

    absence, imu_frame = "the rig is silent", ""

    def __init__(self, design: Design, wiring: Miswiring, seed: int = 0, **flaws: Any) -> None:
        super().__init__()
        self.design, self.wiring, self._period = design, wiring, 1 / design.rate
        self.rig = Rig(design, np.zeros(6), replace(ROUGH, seed=seed, **flaws))
        self.physics = cast(RollingPhysics, self.rig.physics)
        self._random = np.random.default_rng([seed, 2])
        self._zero = self._random.normal(0, _ZERO, 3)
        self.hand = Hand(self.physics, self._random)
        self.hand.take("carry")
        self.agrees = True
        self.commands: list[Array] = [np.zeros(2)]

    def receive(self, seconds: float = 0.0) -> State:
        """Let a period pass."""
        wiring = self.wiring
        self.work()
        self.hand.press(self._period)
        self.rig.advance(self.commands[-1])
        position, _, imu = self.rig.read()
        reading = np.round(position / wiring.wheels, 9)[:: -1 if wiring.encoders_swapped else 1]
        reading = reading % wiring.wrap if wiring.wrap else reading
        return State(self.rig.time, reading, np.full(2, np.nan), self._imu(cast(Array, imu)))

    def _imu(self, true: Array) -> Array:
        wiring, quaternion = self.wiring, np.zeros(4)
        noise = self._random.standard_normal((3, 3)) * np.array(_NOISE)[:, None]
        if wiring.oriented:
            turn = rotations.from_quaternion(true[[3, 0, 1, 2]]) @ wiring.turn @ _rotation(noise[0])
            quaternion = self.physics.quaternion(turn)[[1, 2, 3, 0]]
        gyro = (true[4:7] @ wiring.turn + noise[1]) / wiring.gyro
        force = (true[7:] @ wiring.turn + noise[2] + self._zero) / wiring.accelerometer
        return np.concatenate([quaternion, gyro, force])

    def send(self, command: Array) -> None:
        """Take a command."""
        order = -1 if self.wiring.motors_swapped else 1
        self.commands.append(np.asarray(command)[::order] * self.wiring.motors)

    def _by(self, seconds: float, change: Any) -> Iterator[None]:
        start = self.hand.aim.copy()
        for share in np.linspace(0, np.pi, round(seconds / self._period)):
            self.hand.aim = start + np.array(change) * (1 - np.cos(share)) / 2
            yield

    def _lean(self, seconds: float, angle: float) -> Iterator[None]:
        """Wheels that their drives hold roll as the body tips."""
        change = self.design.plant.equilibrium[PITCH] + angle - self.hand.aim[5]
        held = self.design.plant.hardware.drives[0].command == "velocity"
        return self._by(seconds, self._ahead(held * change) + np.eye(6)[5] * change)

    def _ahead(self, radians: float) -> Array:
        way = np.array([np.cos(self.hand.aim[3]), np.sin(self.hand.aim[3]), 0, 0, 0, 0])
        return np.asarray(self.physics.rolling.wheels.radius * radians * way)

    def _obey(self, text: str) -> Iterator[None]:
        random, radius = self._random, self.physics.rolling.wheels.radius
        if self.hand.grip != "carry":
            self.hand.take("carry")
        if "Lay the robot" in text:
            yield from self._lean(1.5, -1.5)
            self.hand.take("")
            yield from self._by(1.5, 0)
        if "rock the robot" in text:
            for angle in (0.3, -0.3):
                yield from self._lean(1.2, angle)
        if "balances" in text or "old it upright" in text:
            yield from self._lean(1.5, random.normal(0, _BALANCE))
        if "45°" in text:
            yield from self._lean(1.5, random.uniform(0.55, 0.95))
        if "side to side" in text:
            for swing in random.uniform(0.2, 0.35) * np.array([1, -2, 2, -2, 1]):
                yield from self._by(1.0, np.eye(6)[4] * swing)
        if "once around" in text:
            lift = np.eye(6)[2] * radius * ("Lift" in text)
            for seconds, change in (
                (0.5, lift),
                (4, np.eye(6)[3] * random.normal(TURN, _MARK)),
                (0.5, -lift),
            ):
                yield from self._by(seconds, change)
        if "one turn" in text or "Roll it back" in text:
            radians = -2.7 * TURN if "back" in text else random.normal(TURN, _MARK)
            yield from self._by(3.0, self._ahead(radians))
        if "loosely" in text or "rock the robot" in text:
            self.hand.take("hold")
        yield from self._by(0.5, 0)
        self._typed = "ny"[self.agrees] if "[y/n]" in text else ""

    def run(self, machine: Machine, seconds: float, command: Any = None) -> None:
        """Let a controller drive it, until the time is up or that latches."""
        for _ in range(round(seconds / self._period)):
            state = self.receive()
            if command:
                machine.steer(*command)
            machine.take_imu(state.imu)
            machine.sense(state.reading, state.speed, self._period, self._period)
            self.send(machine.command)
            if machine.mode_name == "latched":
                return
